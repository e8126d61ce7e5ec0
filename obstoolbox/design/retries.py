"""Retrying a design in other scalings, while its certificate has little to spare."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem
from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.scaling import higher_levels
from obstoolbox.linalg.tolerances import (
    FORWARD_LIMIT,
)
from obstoolbox.observers.certificate import require
from obstoolbox.observers.linear.observer import LinearObserver

Design = TypeVar("Design", bound=LinearObserver)

#: What to try when a design with given poles fails its certificate.
PLACEMENT_ADVICE = (
    "Ask for poles nearer the plant's own and further apart, measure more outputs, or leave "
    "poles=None for well-conditioned ones"
)


def attempts(problem: Problem, request: PoleRequest) -> Iterator[PoleRequest]:
    """The request, and then the variants to try while the certificate has little to spare.

    Free poles are slowed down, and given ones are placed with less gain. And since a plant of leaky
    integrators is badly scaled at the rate of its own poles, it is balanced at that of the
    observer, or that which its outputs suggest.
    """
    yield request
    for pace in (1 / 2, 1 / 4, 1 / 16) if request.free else ():
        yield replace(request, pace=pace)
    if not request.free and len(problem.C) > 1:
        yield replace(request, frugal=True)
    speed = request.speed(len(problem.A))
    for level in higher_levels(problem.A, problem.C, speed, problem.discrete):
        yield replace(request, level=level)


def verified_design(
    problem: Problem, request: PoleRequest, build: Callable[[PoleRequest], Design], what: str
) -> Design:
    """Build and verify, going through `attempts`. Only the first may say that none exists."""
    designs: list[Design] = []
    errors: list[ValueError] = []
    for variant in attempts(problem, request):
        try:
            designs.append(build(variant))
        except ValueError as error:
            if variant is request and not isinstance(error, AccuracyError):
                raise
            errors.append(error)
        if designs and _worst_error(designs[-1]) < FORWARD_LIMIT / 30:
            break
    if not designs:
        raise errors[0]
    least = min(map(_worst_error, designs))
    close = (design for design in designs if _worst_error(design) <= 3 * least)
    best = min(close, key=_own_error) if least < np.inf else designs[0]
    if not request.free:
        advice = PLACEMENT_ADVICE
    else:
        advice = f"{'Lower decay or measure' if request.decay else 'Measure'} more outputs"
    require(best.certificate, what, advice)
    return best


def _worst_error(design: LinearObserver) -> float:
    if not design.certificate:
        return np.inf
    return max(design.certificate["forward_error"].value, _own_error(design) / 10)


def _own_error(design: LinearObserver) -> float:
    return design.certificate["own_units"].value
