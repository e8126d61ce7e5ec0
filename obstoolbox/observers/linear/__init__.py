"""Ordinary linear observers, which most families return."""

from obstoolbox.observers.linear.observer import LinearObserver

__all__ = ["LinearObserver"]
