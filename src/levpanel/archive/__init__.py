"""Finding, reading and normalising the files that users have."""
