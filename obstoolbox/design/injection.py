"""The output injection L that gives ``A - L C`` the poles asked for, if its modes allow."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from obstoolbox.design.poles import PoleCountError, PoleRequest, rounded_to_deadbeat
from obstoolbox.design.refusals import moved_states, require_clear_rank, require_lasting
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.default_gain import default_gain, time_scales
from obstoolbox.linalg.excitation import design_scale
from obstoolbox.linalg.peaking import natural_units, peak_response
from obstoolbox.linalg.placement import nilpotent_feedback, place_staircase
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.spectra import pole_scales
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import POLE_LIMIT, Array, decays
from obstoolbox.systems.arguments import format_poles

#: A pair is well scaled while its state scales differ by no more than the first ratio, and the
#: condition number of C is under the second. It then keeps the user's units.
_SCALE_SPREAD, _OUTPUT_CONDITION = 4, 10


class Injection(NamedTuple):
    """A gain, all the poles that it is meant to give (None if free), and those it cannot move."""

    gain: Array
    requested: Array | None
    fixed: Array


def injection_gain(
    A: Array, C: Array, request: PoleRequest, exact: bool, B: Array, plant: Any
) -> Injection:
    """L for ``A - L C``, in any units. Unless `exact`, a sequence may hold more than is needed.

    B tells which states the inputs barely move. A refusal names the states of `plant`.
    """
    discrete = request.period > 0
    s = design_scale(A, B, C, None, discrete, request.speed_factor, request.scaling_rate)
    mix = np.eye(len(C))
    conditioned = C.size and np.linalg.cond(C) < _OUTPUT_CONDITION
    if request.free or s.max(initial=1) > _SCALE_SPREAD * s.min(initial=1) or not conditioned:
        mix = orthonormal_outputs(C * s)
    else:
        s = np.ones(len(A))  # well scaled as it is, so the least gain is least in the user's terms
    A, C = A * s / s[:, None], mix @ (C * s)
    stair = staircase(A, C)
    gain, requested, fixed = staircase_gain(A, C, stair, request, exact, plant)
    return Injection(s[:, None] * (stair.Q @ gain @ mix), requested, fixed)


def staircase_gain(
    A: Array,
    C: Array,
    whole: Staircase,
    request: PoleRequest,
    exact: bool,
    plant: Any,
    reduced: bool = False,
) -> Injection:
    """L in the coordinates of `whole`, the staircase of (A, C); if `reduced`, for (A22, A12)."""
    stair = whole.unmeasured() if reduced else whole
    n, discrete = stair.dimension, request.period > 0
    fixed = rounded_to_deadbeat(stair.unobservable_poles, discrete)
    _refuse_fixed(fixed, request, whole, plant)
    gain = np.zeros(stair.C.T.shape)
    if request.free:
        if n:
            gain[:n] = _free_pole_gain(A, C, whole, stair, request)
        return Injection(gain, None, fixed)
    poles = _movable(request, n, fixed, exact, plant)
    if len(fixed) and discrete and not poles.any() and not fixed.any():
        gain = nilpotent_feedback(stair.A.T, stair.C.T).T
    else:
        gain[:n] = place_staircase(stair, poles, discrete, request.low_gain)
    return Injection(gain, np.concatenate([poles, fixed]), fixed)


def require_detectable(A: Array, C: Array, discrete: bool, plant: Any = None) -> Array:
    """The unobservable poles of a pair in any units; an error if one of them does not decay.

    The error names the states of the `plant` that the pair stands for.
    """
    s = state_scales(A, C)
    stair = staircase(A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s))
    request = PoleRequest.parse(None, None, float(discrete))
    _refuse_fixed(stair.unobservable_poles, request, stair, plant)
    return stair.unobservable_poles


def _free_pole_gain(
    A: Array, C: Array, whole: Staircase, stair: Staircase, request: PoleRequest
) -> Array:
    n, discrete = stair.dimension, request.period > 0
    seen, measured = slice(whole.dimension), whole.dimension - n
    speed, settling = time_scales(whole.A[seen, seen], discrete, float(np.linalg.norm(whole.A)))
    speed, decay = speed * request.speed_factor, request.decay * (request.period or 1)
    unit = max(speed, decay) if measured else 1.0  # A12 plays the part of C, and is a rate
    sizes = natural_units(A, C, max(settling, decay), discrete)
    to_x, from_x = whole.Q[:, seen] / sizes[:, None], whole.Q[:, seen].T * sizes
    to_x, A, C = to_x[:, measured:], stair.A[:n, :n], stair.C[:, :n] / unit
    start = np.linalg.norm(to_x @ from_x[measured:])

    def peaking(L: Array) -> float:
        T = from_x[measured:] - L @ from_x[:measured] / unit if measured else from_x
        return peak_response(A - L @ C, T, to_x, discrete, points=2) / float(start)

    try:
        return default_gain(A, C, speed, decay, discrete, peaking) / unit
    except np.linalg.LinAlgError:
        goal = f"decay at the rate {request.decay:g}" if decay else "stabilise the error"
        raise AccuracyError(
            f"no gain to {goal} could be computed in double precision: some mode is barely "
            f"observable (the weakest coupling to the outputs is {stair.smallest_kept:.1e} of the "
            f"strongest). {'Lower decay or measure' if decay else 'Measure'} more outputs"
        ) from None


def _refuse_fixed(fixed: Array, request: PoleRequest, stair: Staircase, plant: Any) -> None:
    def states(modes: Array) -> str:
        return "" if plant is None else moved_states(plant, modes)

    def reason(modes: Array) -> str:
        require_clear_rank(stair, modes)
        return f"no output sees the mode at {format_poles(modes)}"

    discrete, size = request.period > 0, float(np.linalg.norm(stair.A))
    if len(unstable := fixed[~decays(fixed, discrete, size)]):
        require_lasting(unstable, discrete, size)
        raise NoObserverError(
            f"the plant is not detectable: {reason(unstable)}, and it does not decay. "
            f"{states(unstable)}Add a sensor that sees it, or use functional_observer to "
            "estimate a part of the state that it does not affect"
        )
    advice, others = "or add a sensor that sees it", "poles for the observable modes alone"
    request.check_fixed(fixed, reason, states, advice, others)


def _movable(request: PoleRequest, count: int, fixed: Array, exact: bool, plant: Any) -> Array:
    """The poles for the observable part. A sequence may also list the fixed ones."""
    given = request.sequence
    if given is not None and len(fixed) and len(given) == count + len(fixed):
        scales = pole_scales(fixed, request.period > 0)
        distance = np.abs(fixed[:, None] - given) / scales[:, None]
        rows, columns = linear_sum_assignment(distance)
        rest = np.delete(given, columns)
        moved = fixed[distance[rows, columns] > POLE_LIMIT]
        if not len(moved) and np.sum(rest.imag > 0) == np.sum(rest.imag < 0):
            return rest
        if exact:
            moved = moved if len(moved) else fixed
            raise NoObserverError(
                f"the mode at {format_poles(moved)} is unobservable and cannot be moved, but "
                f"poles asks to move it. {moved_states(plant, moved)}Give {count} poles for "
                "the observable modes, or list the fixed ones as they are"
            )
    poles = request.first(count)
    if poles is None or (exact and given is not None and len(given) != count):
        also = f" (or {count + len(fixed)} with the fixed {format_poles(fixed)})" * bool(len(fixed))
        got = "the callable gave none that fit" if given is None else f"got {len(given)}"
        raise PoleCountError(f"poles must hold {count} values{also}, conjugate pairs whole; {got}")
    return poles
