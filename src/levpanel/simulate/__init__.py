"""Heston paths and synthetic archives."""
