"""Heston, log-normal and market-like paths, and synthetic archives."""
