"""Which file gave which day, and what has to be read to keep that true."""
