"""A store as a DuckDB database: views, named queries and exports."""
