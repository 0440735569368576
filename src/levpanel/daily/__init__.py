"""From bars to days. A day depends on its own bars and on nothing else."""
