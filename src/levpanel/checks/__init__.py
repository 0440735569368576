"""Every finding and contradiction."""
