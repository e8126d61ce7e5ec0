"""The errors that a design can end in."""

__all__ = ["AccuracyError", "NoObserverError", "ObserverError"]


class ObserverError(ValueError):
    """A design was refused. The base of `NoObserverError` and `AccuracyError`."""


class NoObserverError(ObserverError):
    """No observer exists by this method.

    The message names the mode or the condition that failed, and what to try.
    """


class AccuracyError(ObserverError):
    """An observer may exist, but not in double precision.

    The message gives the figure that was reached and the one that was needed.
    """
