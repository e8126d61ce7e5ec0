"""Observers of ordinary nonlinear plants, proven on a box by interval arithmetic."""
