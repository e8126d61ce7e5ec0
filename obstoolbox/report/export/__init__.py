"""Observers as C source and as MATLAB files."""
