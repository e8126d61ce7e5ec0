"""The errors that a design or a simulation can end in, and how warnings reach the user."""

import functools
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

__all__ = ["AccuracyError", "DivergenceError", "NoObserverError", "NotFoundError", "ObserverError"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
#: The warnings of the tool that is running. Unlike `warnings.catch_warnings`, it suits threads.
_GATHERED: ContextVar[list[str] | None] = ContextVar("gathered warnings", default=None)


class ObserverError(ValueError):
    """A design was refused. The base of `NoObserverError`, `NotFoundError` and `AccuracyError`."""


class NoObserverError(ObserverError):
    """No observer exists by this method.

    The message names the mode or the condition that failed, and what to try. One that is also
    a `NotFoundError` proves nothing, so catch that first.
    """


class NotFoundError(ObserverError):
    """A search found no observer, which leaves open whether one exists.

    The message gives the best that was found, or what to relax.
    """


class NoObserverFoundError(NotFoundError, NoObserverError):
    """A `NotFoundError` from a search for which released programs catch `NoObserverError`."""


class AccuracyError(ObserverError):
    """An observer may exist, but not in double precision.

    The message gives the figure that was reached and the one that was needed.
    """


class NotApplicableError(TypeError, ValueError):
    """A tool does not apply to this kind of plant, design or loop. The message says why."""


class DivergenceError(ValueError):
    """A simulation left the range of floating-point numbers, or its integrator could not go on.

    Attributes
    ----------
    time : float
        When it happened. A simulation that ends earlier shows how.
    cause : str
        What was seen.
    """

    def __init__(self, time: float, cause: str = "a signal became infinite or NaN") -> None:
        super().__init__(time, cause)
        self.time, self.cause = time, cause

    def __str__(self) -> str:
        return (
            f"the simulation diverged at t = {self.time:.6g}: {self.cause}. Simulate a shorter "
            "time to see how"
        )


def warn(message: str, stacklevel: int) -> None:
    """As `warnings.warn`, unless it happens under a tool that `gathers_warnings`."""
    if (gathered := _GATHERED.get()) is None:
        warnings.warn(message, stacklevel=stacklevel + 1)
    else:
        gathered.append(message)


def gathers_warnings(tool: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give each warning of a tool once, at its caller's line, from however deep it comes."""

    @functools.wraps(tool)
    def gathering(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        gathered: list[str] = []
        token = _GATHERED.set(gathered)
        try:
            return tool(*arguments, **options)
        finally:
            _GATHERED.reset(token)
            for message in dict.fromkeys(gathered):
                warn(message, stacklevel=2)

    return gathering
