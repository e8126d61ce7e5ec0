"""Whether a linear design's origin is where a nonlinear true plant rests.

A linearised model is in deviations from its operating point, while the true plant may be written in
absolute values. The estimate is then off by that point, however good the observer is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import TINY, Array
from obstoolbox.observers.scenario import nearest_state
from obstoolbox.systems.operating import operating_point, origin_of, without_remainders
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

#: A drift under this share of an equation's terms is what trimming a plant leaves.
_TRIMMED = 1e-6
#: Slopes are taken over this share of the way from the origin to a point of the run.
_DIFFERENCE = 1e-6
#: The model belongs to another point if its slopes miss those at the origin by the first share,
#: which is a factor of about 2, and fit there better by the second factor.
_MISFIT, _BETTER = 0.3, 4

#: A plant's rates and its outputs less the model's, at a move from the model's origin.
Equations = Callable[[Array], Array]


def warn_of_another_origin(
    model: Any, plant: Any, state_map: Array, x: Array, u: Array, t: float = 0.0
) -> bool:
    """Warn, and return True, unless the linear `model` is that of `plant` at rest at its origin.

    That is its operating point, or else x = 0, u = 0. x and u are what is known of the run that
    starts at `t`, signal by time. `state_map` takes the plant's state to the model's.
    """
    placed = operating_point(model) is not None
    if not _is_linear(model) or (_is_linear(plant) and not placed and not operating_point(plant)):
        return False
    point = origin_of(model)
    rest = nearest_state(x[:, 0] * placed, state_map, point.states)
    origin = np.r_[rest, point.inputs]
    points = np.vstack([x, u]) - origin[:, None]

    def equations(move: Array, start: Array = origin) -> Array:
        return _equations(plant, t, start + move) - np.r_[0 * rest, point.outputs]

    with np.errstate(all="ignore"):
        if placed:  # a plant with other parameters rests beside the point, and is a fair trial
            rests = any(
                _rests(partial(equations, start=one), one, _MISFIT, _DIFFERENCE)
                for one in (origin, without_remainders(origin, 1))
            )
        else:
            rests = _rests(equations, np.r_[np.abs(x[:, 0]), np.abs(u).max(axis=1)], _TRIMMED)
        misfits = (_fits_better(model, plant, equations, state_map, points[:, k]) for k in (0, -1))
        if rests and not any(misfits):
            return False
    if placed:
        fault = "has other slopes" if rests else "is far from rest, or has other outputs,"
        message = (
            f"the true plant {fault} at x = {point.states}, u = {point.inputs}, which is the "
            "operating point of this linear design. The design reads absolute values, so the true "
            "plant must give them too; if it works at another point, linearize it there"
        )
    else:
        fault = "is not at rest with a zero output at x = 0, u = 0"
        if rests:
            fault = "has the model's slopes where it runs, but not at x = 0, u = 0"
        message = (
            f"the true plant {fault}, which is the origin of this linear design. If the model is "
            "in deviations from an operating point, the estimate is off by that point: design on "
            "obstoolbox.linearize(plant, x, u), which keeps it"
        )
    warn(message, stacklevel=3)
    return True


def _is_linear(system: Any) -> bool:
    return model_of(system).is_linear or model_of(system).has_memory


def _equations(plant: Any, t: float, point: Array) -> Array:
    """The state's rate of change and the outputs at ``point = [x; u]``; NaN outside the domain."""
    x, u = np.split(point.copy(), [plant.nstates])
    try:
        rate, y = model_of(plant).dynamics(t, x, u), model_of(plant).output(t, x, u)
    except (ArithmeticError, LookupError, ValueError):  # as from math.log(0)
        return np.full(plant.nstates + plant.noutputs, np.nan)
    rate = (np.ravel(rate) - x) / period_of(plant) if plant.dt else rate
    return np.r_[np.ravel(rate), np.ravel(y)]


def _rests(equations: Equations, sizes: Array, share: float, step: float = 1.0) -> bool:
    """Whether the equations at the origin are under this share of their change over `sizes`.

    That change is found from this `step` of the way.
    """
    drift = equations(0 * sizes)
    if not drift.any():
        return True

    def terms(moves: Array) -> Array:
        return np.nansum([np.abs(equations(move) - drift) for move in moves], axis=0)

    known = terms(step * np.diag(sizes))
    scale = np.where(known > 0, known, terms(step * np.eye(len(sizes))))
    return bool((np.abs(drift) <= share * scale / step).all())


def _fits_better(
    model: Any, plant: Any, equations: Equations, state_map: Array, point: Array
) -> bool:
    """Whether the model has the plant's slopes at `point` but not at 0, along the line between."""
    if not model_of(model).is_state_space or _is_linear(plant) or not point.any():
        return False
    n, period = model.nstates, period_of(model)
    M = np.block([[model.A - bool(period) * np.eye(n), model.B], [model.C, model.D]])
    own = np.r_[state_map @ point[: plant.nstates], point[plant.nstates :]]
    # What a rate of change comes to over one sample; by the trapezoidal rule, if it is continuous.
    gained = (period or 1) * ((np.eye(n) + model.A) / 2 if period and not plant.dt else np.eye(n))

    def misfit(share: float) -> float:
        # Both points are to one side, so that a jump at the origin, as of friction, is no slope.
        near, far = (equations((share + k * _DIFFERENCE) * point) for k in (1, 2))
        rate, y = np.split((far - near) / _DIFFERENCE, [plant.nstates])
        slope = np.r_[gained @ state_map @ rate, y]
        terms = np.abs(M) @ np.abs(own)
        return float(np.max((terms > 0) * np.abs(slope - M @ own) / (terms + abs(slope) + TINY)))

    return misfit(0) > max(_MISFIT, _BETTER * misfit(1))
