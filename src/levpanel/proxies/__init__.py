"""From retained days to the panel of variance proxies."""
