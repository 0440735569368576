"""From bars to days: cleaning, the compiled pass, and which days are retained."""
