"""Readers of Python objects: NetworkX graphs, arrays, Arrow tables and pandas frames."""
