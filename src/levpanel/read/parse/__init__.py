"""From a table's column names and cells to roles, timestamps and numbers."""
