"""From bars to days, and from days to the panel."""
