"""From cells to bars: each row's symbol, clock and length, and their order."""
