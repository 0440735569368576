"""Table contracts, snapshots and SQL access."""
