"""From a file's bytes to its table, with a module for each format."""
