"""Which settings suit an archive."""
