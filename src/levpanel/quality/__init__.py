"""Which days and prices can be trusted, and the findings that say why."""
