"""From bytes to typed cells, with a module for each format."""
