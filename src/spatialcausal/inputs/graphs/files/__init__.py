"""File formats that hold a graph and not a table."""
