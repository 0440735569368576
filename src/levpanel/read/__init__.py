"""From files to bars, each with a symbol and a timestamp in the exchange's local time."""
