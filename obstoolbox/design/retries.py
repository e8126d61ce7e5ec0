"""The one retry policy: a design that only just passes its certificate is tried in variants."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from obstoolbox.design.poles import PoleCountError, PoleRequest
from obstoolbox.design.problem import Problem, Result
from obstoolbox.errors import AccuracyError, ObserverError
from obstoolbox.linalg.scaling import faster_scaling_rates
from obstoolbox.linalg.tolerances import SAFE_ERROR
from obstoolbox.observers.certificate import require
from obstoolbox.observers.linear.observer import LinearObserver

Design = TypeVar("Design")

#: How a variant may fail. Another scaling can change a rank, and so the number of poles needed.
FAILURES = (ObserverError, PoleCountError, np.linalg.LinAlgError)
_SLOWDOWNS = (1 / 2, 1 / 4, 1 / 16)  # slower free poles need less gain, which amplifies rounding
_TIE = 3  # errors within this factor differ by chance, so the user's units decide between them
_OWN_UNITS_ALLOWANCE = 10  # the user's units cost digits, so an error in them counts for less
#: What to try when a design with given poles fails its certificate.
PLACEMENT_ADVICE = (
    "Ask for poles nearer the plant's own and further apart, measure more outputs, or leave "
    "poles=None for well-conditioned ones"
)


def attempts(
    problem: Problem, request: PoleRequest, build: Callable[[PoleRequest], Design]
) -> Iterator[Design]:
    """Yield the design for the request and then for each variant, until the caller has enough.

    Only the request itself may be refused for a cause other than accuracy: a variant that fails
    is passed over. If all of them fail, the first error is raised.
    """
    errors, built = [], False
    for variant in _variants(problem, request):
        try:
            yield build(variant)
            built = True
        except FAILURES as error:
            if variant is request and not isinstance(error, AccuracyError):
                raise
            errors.append(error)
    if not built:
        raise errors[0]


def _variants(problem: Problem, request: PoleRequest) -> Iterator[PoleRequest]:
    """The request; then with slower free poles, or given ones placed with less gain; then rescaled.

    A plant of leaky integrators is badly scaled at the rate of its own poles, so it is scaled at
    the rate of the observer, or at that which its outputs suggest.
    """
    yield request
    if request.free:
        yield from (replace(request, speed_factor=factor) for factor in _SLOWDOWNS)
    elif len(problem.C) > 1:
        yield replace(request, low_gain=True)
    speed = request.speed(len(problem.A))
    for rate in faster_scaling_rates(problem.A, problem.C, speed, problem.discrete):
        yield replace(request, scaling_rate=rate)


def verified_design(
    problem: Problem, request: PoleRequest, build: Callable[[PoleRequest], Result], what: str
) -> Result:
    """The most accurate of the `attempts` up to the first safe one; an error if none verifies."""
    designs = []
    for design in attempts(problem, request, build):
        designs.append(design)
        if _worst_error(design) < SAFE_ERROR:
            break
    least = min(map(_worst_error, designs))
    close = (design for design in designs if _worst_error(design) <= _TIE * least)
    best = min(close, key=_own_error) if least < np.inf else designs[0]
    advice = f"{'Lower decay or measure' if request.decay else 'Measure'} more outputs"
    require(best.certificate, what, advice if request.free else PLACEMENT_ADVICE)
    return best


def _worst_error(design: LinearObserver) -> float:
    if not design.certificate:
        return np.inf
    return max(design.certificate["forward_error"].value, _own_error(design) / _OWN_UNITS_ALLOWANCE)


def _own_error(design: LinearObserver) -> float:
    return design.certificate["own_units"].value
