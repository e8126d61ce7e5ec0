"""What the `poles` and `decay` arguments ask for, and the injection gain that gives it."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from obstoolbox.design.problem import Problem
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.balancing import balance, higher_levels, orthonormal_outputs
from obstoolbox.linalg.default_gain import default_gain, typical_speed
from obstoolbox.linalg.excitation import design_scale, slowest_speed
from obstoolbox.linalg.placement import nilpotent_feedback, place_staircase
from obstoolbox.linalg.spectra import match_poles, pole_scales
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import (
    FORWARD_LIMIT,
    POLE_LIMIT,
    Array,
    decay_rates,
    decays,
    stability_margin,
)
from obstoolbox.observers.certificate import require
from obstoolbox.observers.linear import LinearObserver
from obstoolbox.systems.arguments import as_number, format_poles

Design = TypeVar("Design", bound=LinearObserver)

#: What to try when a design with given poles fails its certificate.
PLACEMENT_ADVICE = (
    "Ask for poles nearer the plant's own and further apart, measure more outputs, or leave "
    "poles=None for well-conditioned ones"
)


@dataclass(frozen=True)
class PoleRequest:
    """Checked `poles` and `decay` arguments. At most one of the first three fields is set."""

    sequence: Array | None
    repeated: float | None
    rule: Callable[[int], Any] | None
    decay: float
    period: float
    pace: float = 1.0  # of free poles, relative to the plant's speed
    level: float = 0.0  # the least rate to balance at; per sample in discrete time
    frugal: bool = False  # whether to place given poles with little gain, not robustly

    @classmethod
    def parse(cls, poles: Any, decay: Any, period: float) -> "PoleRequest":
        rate = 0.0 if decay is None else as_number(decay, "decay", nonnegative=True)
        if poles is None or callable(poles):
            return cls(None, None, poles, rate, period)
        if isinstance(poles, str):
            if poles != "deadbeat":
                raise ValueError(
                    f"poles must be numbers, a callable, 'deadbeat' or None; got {poles!r}"
                )
            if not period:
                raise ValueError(
                    "poles='deadbeat' needs a discrete-time plant; sample this one with "
                    "control.c2d, or use perfect_observer"
                )
            poles = 0.0
        values = _checked(poles, rate, period)
        if np.ndim(poles) == 0:
            return cls(None, float(values[0].real), None, rate, period)
        return cls(values, None, None, rate, period)

    @property
    def free(self) -> bool:
        """Whether the choice of poles is left to the toolbox."""
        return self.sequence is None and self.repeated is None and self.rule is None

    @property
    def deadbeat(self) -> bool:
        return self.repeated == 0

    def speed(self, order: int) -> float:
        """That of the slowest pole asked for, or else `decay`; per sample in discrete time."""
        poles = self.first(order) if self.sequence is None else self.sequence
        if poles is None:
            return self.decay * (self.period or 1)
        return slowest_speed(poles, self.period > 0)

    def first(self, order: int) -> Array | None:
        """The poles for this order, conjugates side by side; None if the request has none.

        A pair that would be split is passed over for the next real pole.
        """
        if self.repeated is not None or not order:
            return np.full(order, self.repeated or 0, complex)
        values = self.sequence
        if self.rule is not None:
            values = _checked(self.rule(order), self.decay, self.period)
        if values is None:
            return None
        units = [[z, z.conjugate()] if z.imag else [z] for z in values if z.imag >= 0]
        chosen: list[complex] = []
        for k, unit in enumerate(units):
            missing = order - len(chosen) - len(unit)
            reals = sum(len(later) == 1 for later in units[k + 1 :])
            pairs = len(units) - k - 1 - reals
            if 0 <= missing <= reals + 2 * pairs and (reals or missing % 2 == 0):
                chosen += unit
        return np.array(chosen, complex) if len(chosen) == order else None


class Injection(NamedTuple):
    """A gain, all the poles that it is meant to give (None if free), and those it cannot move."""

    gain: Array
    requested: Array | None
    fixed: Array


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


def injection_gain(
    A: Array, C: Array, request: PoleRequest, exact: bool = True, B: Array | None = None
) -> Injection:
    """L for ``A - L C``, in any units. Unless `exact`, a sequence may hold more than is needed.

    B, if given, tells which states the inputs barely move.
    """
    inputs = np.zeros((len(A), 0)) if B is None else B
    s = design_scale(A, inputs, C, None, request.period > 0, request.pace, request.level)
    mix = np.eye(len(C))
    if request.free or s.max(initial=1) > 4 * s.min(initial=1) or not _tame(C):
        mix = orthonormal_outputs(C * s)
    else:
        s = np.ones(len(A))  # well scaled as it is, so the least gain is least in the user's terms
    stair = staircase(A * s / s[:, None], mix @ (C * s))
    gain, requested, fixed = staircase_gain(stair, request, exact)
    return Injection(s[:, None] * (stair.Q @ gain @ mix), requested, fixed)


def staircase_gain(
    stair: Staircase, request: PoleRequest, exact: bool, whole: Staircase | None = None
) -> Injection:
    """The gain in a staircase's coordinates. `whole` is the plant, if `stair` is its tail."""
    n, discrete = stair.dimension, request.period > 0
    size = float(np.linalg.norm((whole or stair).A))
    fixed = stair.unobservable_poles
    if discrete and match_poles(fixed, np.zeros(len(fixed)), True)[0] < 1e-6:
        fixed = np.zeros(len(fixed), complex)
    _refuse_fixed(fixed, request, size)
    gain = np.zeros(stair.C.T.shape)
    if request.free:
        if n:
            gain[:n] = _default(stair, request, whole)
        return Injection(gain, None, fixed)
    poles = _movable(request, n, fixed, exact)
    if len(fixed) and discrete and not poles.any() and not fixed.any():
        gain = nilpotent_feedback(stair.A.T, stair.C.T).T
    else:
        gain[:n] = place_staircase(stair, poles, discrete, request.frugal)
    return Injection(gain, np.concatenate([poles, fixed]), fixed)


def require_detectable(A: Array, C: Array, discrete: bool) -> Array:
    """The unobservable poles of a pair in any units; an error if one of them does not decay."""
    s = balance(A, C)
    stair = staircase(A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s))
    request = PoleRequest.parse(None, None, float(discrete))
    _refuse_fixed(stair.unobservable_poles, request, float(np.linalg.norm(stair.A)))
    return stair.unobservable_poles


def _tame(C: Array) -> bool:
    values = np.linalg.svd(C, compute_uv=False) if C.size else np.zeros(1)
    return bool(values[0] < 10 * values[-1])


def _default(stair: Staircase, request: PoleRequest, whole: Staircase | None) -> Array:
    n, discrete = stair.dimension, request.period > 0
    plant = whole or stair
    seen = slice(plant.dimension)
    speed = typical_speed(plant.A[seen, seen], discrete, float(np.linalg.norm(plant.A)))
    speed, decay = speed * request.pace, request.decay * (request.period or 1)
    unit = 1.0 if whole is None else max(speed, decay)  # a part is measured through a rate
    try:
        return default_gain(stair.A[:n, :n], stair.C[:, :n] / unit, speed, decay, discrete) / unit
    except np.linalg.LinAlgError:
        goal = f"decay at the rate {request.decay:g}" if decay else "stabilise the error"
        raise AccuracyError(
            f"no gain to {goal} could be computed in double precision: some mode is barely "
            f"observable (the weakest coupling to the outputs is {stair.smallest_kept:.1e} of the "
            f"strongest). {'Lower decay or measure' if decay else 'Measure'} more outputs"
        ) from None


def _refuse_fixed(fixed: Array, request: PoleRequest, size: float) -> None:
    stuck = fixed[~decays(fixed, request.period > 0, size)]
    if len(stuck):
        raise NoObserverError(
            f"the plant is not detectable: no output sees the mode at {format_poles(stuck)}, and "
            "it does not decay. Add a sensor that sees it, or use functional_observer to estimate "
            "a part of the state that it does not affect"
        )
    slow = fixed[decay_rates(fixed, request.period) < request.decay * (1 - 1e-9)]
    if len(slow):
        raise NoObserverError(
            f"decay={request.decay:g} cannot be met: no output sees the mode at "
            f"{format_poles(slow)}, so it cannot be moved. Lower decay to "
            f"{decay_rates(slow, request.period).min():.4g} or less, or add a sensor that sees it"
        )
    if request.deadbeat and fixed.any():
        raise NoObserverError(
            f"there is no deadbeat observer: no output sees the mode at "
            f"{format_poles(fixed[fixed != 0])}, so it cannot be moved to 0. Give poles for the "
            "observable modes alone, or add a sensor that sees it"
        )


def _movable(request: PoleRequest, count: int, fixed: Array, exact: bool) -> Array:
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
            raise NoObserverError(
                f"the mode at {format_poles(moved if len(moved) else fixed)} is unobservable and "
                f"cannot be moved, but poles asks to move it. Give {count} poles for the "
                "observable modes, or list the fixed ones as they are"
            )
    poles = request.first(count)
    if poles is None or (exact and given is not None and len(given) != count):
        also = f" (or {count + len(fixed)} with the fixed {format_poles(fixed)})" * bool(len(fixed))
        got = "the callable gave none that fit" if given is None else f"got {len(given)}"
        raise ValueError(f"poles must hold {count} values{also}, conjugate pairs whole; {got}")
    return poles


def _checked(poles: Any, decay: float, period: float) -> Array:
    """Finite stable poles, each complex one followed by its exact conjugate."""
    values = np.asarray(poles, dtype=object)
    if not all(isinstance(z, numbers.Number) and not isinstance(z, bool) for z in values.flat):
        raise TypeError(f"poles must be numbers, a callable, 'deadbeat' or None; got {poles!r}")
    if values.ndim > 1 and values.size != max(values.shape):
        raise ValueError(f"poles must be a flat sequence; got shape {values.shape}")
    values = values.astype(complex).ravel()
    if not np.isfinite(values).all():
        raise ValueError(f"poles must be finite; got {values[~np.isfinite(values)][0]}")
    if len(unstable := values[stability_margin(values, period > 0) <= 0]):
        region = "inside the unit circle" if period else "in the open left half-plane"
        raise ValueError(
            f"poles must be stable, {region} for this {'discrete' if period else 'continuous'} "
            f"plant; got the unstable {format_poles(unstable)}"
        )
    if len(slow := values[decay_rates(values, period) < decay * (1 - 1e-9)]):
        raise ValueError(
            f"poles has {format_poles(slow)}, slower than decay={decay:g}; give only one of the two"
        )
    left, paired = list(values), []
    while left:
        pole = left.pop(0)
        if abs(pole.imag) <= 1e-12 * abs(pole):
            paired.append(complex(pole.real))
            continue
        gaps = [abs(other - pole.conjugate()) for other in left]
        if not gaps or min(gaps) > 1e-9 * abs(pole):
            raise ValueError(
                f"complex poles must come in conjugate pairs; {format_poles([pole])} has no partner"
            )
        del left[int(np.argmin(gaps))]
        paired += [pole, pole.conjugate()]
    return np.array(paired, complex)
