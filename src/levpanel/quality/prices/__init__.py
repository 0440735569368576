"""Telling wrong prices from true moves, with the neighbouring days at hand."""
