"""Singular and regular fractional-order plants in discrete time, and their observers."""
