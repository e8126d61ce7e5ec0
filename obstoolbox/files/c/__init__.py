"""Observers as C source."""
