"""Observers made by hand, and `verify`."""
