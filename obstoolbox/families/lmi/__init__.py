"""Observers of linear plants by linear matrix inequalities."""
