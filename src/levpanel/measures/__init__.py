"""Every formula for a day's variance: realized measures and range estimators.

A measure is its formula here and its column in schemas/panel.toml. The rest follows from those.
"""

FLOOR = 1e-12
"""The least annualised value of a proxy, which a day at one price has."""
