"""The tables' contracts, and how tables of older formats meet them."""
