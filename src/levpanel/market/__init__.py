"""Calendars, symbols, universes, splits and exclusions."""
