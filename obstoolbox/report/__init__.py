"""Comparison tables, plots, HTML and export."""
