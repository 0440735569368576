"""Every formula for a day's variance: realized measures and range estimators."""
