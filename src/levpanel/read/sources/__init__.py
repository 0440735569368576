"""Where files are, and their bytes."""
