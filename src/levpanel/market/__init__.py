"""Calendars, symbols, universes and splits."""
