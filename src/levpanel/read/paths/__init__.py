"""What a file's path says about its symbol and its date."""
