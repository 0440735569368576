"""From days to the panel of annualised variance proxies."""
