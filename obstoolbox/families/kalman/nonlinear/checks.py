"""The certificate of a nonlinear filter: its own steps against the plant's own functions.

A very narrow belief must move as a few nearby states do. The reference calls the user's functions
as they are, with central differences and a classical Runge-Kutta method, and no trace.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, Array, nonzero
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.systems.nonlinear.checking import value_or_nan
from obstoolbox.systems.plant import model_of

NO_PROOF = (
    "This is no proof of convergence: it shows that the filter's steps follow the plant near its "
    "prior. Judge each run by its diagnostics()."
)
#: The points that are tried. The median counts, since one may lie on a kink.
_POINTS = 3
#: The width of the belief, relative to the state; and the share of that by which it may miss.
_NARROW, _LIMIT = 1e-5, 1e-3
#: The Runge-Kutta steps of the reference, and how often its interval may be cut to a quarter.
_STEPS, _CUTS = 4, 20

Function = Callable[[float, Array, Array], Array]


@dataclass(frozen=True, repr=False)
class LocalCertificate(Certificate, tag="local certificate"):
    """The checks of an estimator that has no proof of convergence, which it says when printed."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{NO_PROOF}"


def certify(design: Any, recursion: Recursion, plant: Any) -> LocalCertificate:
    """Check a `recursion` of the design, which adds no noise, against `plant`."""
    model, n, p = model_of(plant), plant.nstates, plant.noutputs
    f, g = (
        partial(value_or_nan, function, size=size)
        for function, size in ((model.dynamics, n), (model.output, p))
    )
    transition, observation = recursion.model.functions(False)
    misses = []
    with np.errstate(all="ignore"):
        for t, x, u, width in islice(_points(design, f, g), _POINTS):
            h = float(plant.dt) or _interval(design, f, t, x, u, width)
            (table,), _ = recursion.steps(np.array([h]))
            ahead = partial(f, t) if plant.dt else partial(_runge_kutta, f, t, h, 2 * _STEPS)
            misses.append(
                [
                    _miss(partial(transition, table, t, h), ahead, x, u, width),
                    _miss(
                        partial(observation, recursion.sensors.table, t, 0.0),
                        partial(g, t),
                        x,
                        u,
                        width,
                    ),
                ]
            )
    prediction, output = np.sort(misses, axis=0)[(len(misses) - 1) // 2].tolist()
    against = "for a narrow belief, against the plant's own function (no proof of convergence),"
    limit = max(_LIMIT, 100 * design.tol)
    return LocalCertificate(
        (
            Check("prediction", prediction, limit, f"the error of one prediction {against}"),
            Check("output", output, _LIMIT, f"the error of the expected output {against}"),
        )
    )


def _points(design: Any, f: Function, g: Function) -> Iterator[tuple[float, Array, Array, Array]]:
    """Times, states and inputs where the model is defined, near the prior if it is there."""
    random, x0, found = np.random.default_rng(0), design.x0, False
    size, deviation = nonzero(np.abs(x0)), np.sqrt(np.diag(design.P0))
    near = np.where(deviation > 0, np.minimum(deviation, size), size) / 10
    for centre, scale in ((x0, near), *((0, np.full(len(x0), s)) for s in (1, 1e-3, 1e3))):
        for reach in (1, 1, 1, 0, 0, 0, 100, 100, 100):  # of the inputs, whose size is unknown
            x, t = centre + scale * random.uniform(0.1, 1, len(x0)), float(bool(reach))
            u = reach * random.uniform(0.1, 1, design.plant.ninputs)
            if np.isfinite(f(t, x, u)).all() and np.isfinite(g(t, x, u)).all():
                found = True
                yield t, x, u, _NARROW * np.maximum(scale, _NARROW * np.abs(x))
    if not found:
        plant, u = model_of(design.plant), np.zeros(design.plant.ninputs)
        sizes = [
            np.size(function(0.0, x0.copy(), u)) for function in (plant.dynamics, plant.output)
        ]
        wanted = [len(x0), design.plant.noutputs]
        raise ValueError(
            f"the plant's update and output functions must return {wanted[0]} and {wanted[1]} "
            f"values; they return {sizes[0]} and {sizes[1]}"
            if sizes != wanted
            else f"the plant gives NaN at x0 = {x0}, and at every other state that was tried"
        )


def _interval(design: Any, f: Function, t: float, x: Array, u: Array, width: Array) -> float:
    """A step of about the fastest time constant, or as much of it as the reference can follow."""
    J = _differences(lambda z: f(t, z, u), x, width) / width[:, None]
    fastest = np.abs(np.linalg.eigvals(np.abs(np.nan_to_num(J, posinf=0, neginf=0)))).max()
    h = 1 / fastest if fastest else float(design.dt or 1)
    for _ in range(_CUTS):
        coarse, fine = (_runge_kutta(f, t, h, count, x, u) for count in (_STEPS, 2 * _STEPS))
        if (np.abs(coarse - fine) <= _LIMIT * width + ACCUMULATED_ROUNDING * np.abs(fine)).all():
            break
        h /= 4
    return h


def _runge_kutta(f: Function, t: float, h: float, count: int, x: Array, u: Array) -> Array:
    h = h / count
    for start in t + h * np.arange(count):
        a = f(start, x, u)
        b = f(start + h / 2, x + h / 2 * a, u)
        c = f(start + h / 2, x + h / 2 * b, u)
        x = x + h / 6 * (a + 2 * b + 2 * c + f(start + h, x + h * c, u))
    return x


def _differences(function: Callable[[Array], Array], x: Array, width: Array) -> Array:
    return np.transpose([(function(x + d) - function(x - d)) / 2 for d in np.diag(width)])


def _miss(step: Any, reference: Any, x: Array, u: Array, width: Array) -> float:
    """How far a step's value and spread are from the reference's, relative to that spread."""
    wanted, n = reference(x, u), len(x)
    slopes = _differences(lambda z: reference(z, u), x, width)
    value, spread = np.zeros(len(wanted)), np.zeros((len(wanted), 3 * n))
    step(u, x, np.diag(width), value, spread)
    error = np.abs(value - wanted) + np.abs(spread[:, :n] - slopes).sum(axis=1)
    # Where a slope is 0 or rounding shows, the sizes of the terms set the scale.
    terms = np.abs(wanted) + np.abs(slopes) @ (np.abs(x) / width)
    scale = np.abs(slopes).sum(axis=1) + _NARROW * terms
    return float(np.nan_to_num(error / nonzero(scale), nan=math.inf).max())
