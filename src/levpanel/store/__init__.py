"""Snapshots: their layout, publishing and repair."""
