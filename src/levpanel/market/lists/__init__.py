"""The small tables that users keep by hand: their headers, rows, dates and ratios."""
