"""Comparison tables, plots and HTML."""
