"""Descriptor systems ``E x' = A x + B u``."""
