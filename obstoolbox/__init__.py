"""Verified observer design for python-control."""

from obstoolbox.errors import AccuracyError, NoObserverError, ObserverError

__all__ = ["AccuracyError", "NoObserverError", "ObserverError"]
