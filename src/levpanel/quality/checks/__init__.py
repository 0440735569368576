"""The functions that find what `quality.table` lists, a module for each subject."""
