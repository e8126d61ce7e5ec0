"""The point at which a network is linearised: one that is stated, or where it comes to rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.elements import Function, Lag, Network, Part
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.piecewise_linear import Clip, Piecewise
from obstoolbox.simulation.network.static_functions import evaluator
from obstoolbox.systems.arguments import as_vector
from obstoolbox.systems.nonlinear.tracing import Traced, trace

#: The most Newton steps, and how often one may be halved.
_STEPS, _HALVINGS = 50, 20
#: The most flat pieces, such as dead zones, that the search crosses one after another.
_FLAT_PIECES = 5
#: A state is at rest if its rate is under this share of its terms; a typed point has few digits.
_AT_REST = 1e-4
#: Newton's method stops at this share.
_SOLVED = 1e-14
#: A scaled state or singular value under this share of the largest is 0.
_ROUNDING = 1e-13
#: How long the motion is followed across a flat piece, in its shortest time constants.
_DRIFTS = 3.0 ** np.arange(0.5, 30)


@dataclass(frozen=True)
class Point:
    """The slope of each function at a point, and what is amiss there, by the owners' names."""

    slopes: dict[Function, Array]
    moving: list[str]
    limited: list[str]
    switching: list[str]


def is_limit(f: Function) -> bool:
    """Whether it passes on its argument unless that is out of bounds."""
    return type(f.function) is Clip


def point_of(network: Network, stated: Mapping[str, Any]) -> Point:
    """The point with the `stated` states and sources, and all else as near to rest as it can be.

    The search starts from the initial states. Sources are as at time 0, and limits are ignored.
    """
    rates = _Rates(network, stated)
    x = _newton(rates, rates.start)
    first = point = rates.point(x)
    for _ in range(_FLAT_PIECES):
        if not point.moving or (onward := _drift(rates, x)) is None:
            break
        point = rates.point(x := _newton(rates, onward))
    return first if point.moving else point


def _newton(rates: "_Rates", x: Array) -> Array:
    """As near to rest as Newton's method comes from x."""
    for _ in range(_STEPS):
        rate, jacobian, terms = rates.linearised(x)
        if not np.isfinite(jacobian).all() or not np.isfinite(rate).all():
            raise NotApplicableError("the diagram has no finite slope at this point; state another")
        if (np.abs(rate) <= _SOLVED * terms).all() or not rates.free.any():
            break
        if (better := _newton_step(rates, x, rate, jacobian[:, rates.free])) is None:
            break
        x = better
    return x


def _drift(rates: "_Rates", x: Array) -> Array | None:
    """Where the motion from x first meets other slopes, by one implicit Euler step.

    On a flat piece, as within a dead zone, Newton's method cannot see that an integral winds on.
    """
    rate, jacobian, terms = rates.linearised(x)
    free = rates.free
    if not (np.abs(rate) > _AT_REST * terms)[free].any():
        return None
    own, step = jacobian[np.ix_(free, free)], np.zeros(len(x))
    speed = np.abs(np.linalg.eigvals(own)).max() or 1.0
    for length in _DRIFTS / speed:
        step[free] = np.linalg.solve(np.eye(len(own)) / length - own, rate[free])
        surprise = np.abs(rates(x + step) - rate - jacobian @ step)
        if not np.isfinite(surprise).all():
            break
        if (surprise > _AT_REST * (terms + np.abs(jacobian) @ np.abs(step))).any():
            return x + step
    return None


def _newton_step(rates: "_Rates", x: Array, rate: Array, jacobian: Array) -> Array | None:
    """A point that is nearer to rest, as measured by the length of Newton's step from it."""
    rows, columns = np.ones(len(jacobian)), np.ones(jacobian.shape[1])
    for _ in range(3):  # so that units do not decide the rank
        columns = _inverse(np.abs(rows[:, None] * jacobian).max(axis=0))
        rows = _inverse(np.abs(jacobian * columns).max(axis=1))
    inverse = np.linalg.pinv(rows[:, None] * jacobian * columns, _ROUNDING) * rows
    step, scaled = -inverse @ rate, x[rates.free] / columns
    for share in 0.5 ** np.arange(_HALVINGS):
        trial = x.copy()
        moved = scaled + share * step
        noise = _ROUNDING * np.abs(np.r_[scaled, moved]).max()
        trial[rates.free] = np.where(np.abs(moved) > noise, columns * moved, 0)
        if np.linalg.norm(inverse @ rates(trial)) < (1 - share / 4) * np.linalg.norm(step):
            return trial
    return None


def _inverse(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)


def _as_rates(part: Part) -> Part:
    """A continuous part that rests where this one does."""
    E = np.eye(len(part.A)) if part.E is None else part.E
    return replace(part, A=part.A - E if part.clock else part.A, E=None, clock=0.0)


class _Rates:
    """How fast the states of a network change, or by how much a sample."""

    def __init__(self, network: Network, stated: Mapping[str, Any]) -> None:
        self._given, network = network.functions, network.copy()
        network.parts = [_as_rates(part) for part in network.parts]
        wires: list[Lag | Function] = [*network.lags, *filter(is_limit, self._given)]
        for one in wires:
            network.add_gain(one.name, one.inputs, one.outputs, np.eye(len(one.inputs)))
        self._kept = [f for f in self._given if not is_limit(f)]
        network.lags, network.functions = [], [replace(f, clock=None) for f in self._kept]
        self._equations = equations = Equations(network)
        self._functions = equations.stage().functions
        self._evaluate, self._z = evaluator(self._functions), np.zeros(equations.width)
        self._owners = np.array([part.name for part in network.parts for _ in part.A], dtype=object)
        self._traces: dict[Function, Traced] = {}
        self.start, self.free = equations.start.copy(), np.ones(equations.n, dtype=bool)
        for source in network.sources:
            if not getattr(source.waveform, "noise", False):
                self._z[equations.columns[source]] = source.waveform.values(np.zeros(1), 0)[:, 0]
        for name, value in stated.items():
            if (own := self._owners == name).any():
                self.start[own] = as_vector(value, f"the state of {name}", own.sum())
                self.free[own] = False
            for source in network.sources:
                if source.name == name:
                    level = as_vector(value, f"the value of {name}", len(source.outputs))
                    self._z[equations.columns[source]] = level

    def __call__(self, x: Array) -> Array:
        self._z[: len(x)] = x
        with np.errstate(all="ignore"):
            self._evaluate(0.0, self._z)
            return self._equations.slope @ self._z

    def linearised(self, x: Array) -> tuple[Array, Array, Array]:
        """The rates, their Jacobian, and the size of the terms that make up each."""
        rate, equations = self(x), self._equations
        direct = np.zeros((equations.width, equations.width))
        for f, placed in zip(self._kept, self._functions, strict=True):
            direct[placed.outputs] = self._slope(f) @ np.vstack(placed.arguments)
        whole = np.linalg.solve((np.eye(len(direct)) - direct).T, equations.slope.T).T
        sizes = np.abs(self._z)
        sizes[: len(x)] = np.maximum(np.abs(x), np.abs(self.start))
        return rate, whole[:, : len(x)], np.abs(whole) @ sizes

    def point(self, x: Array) -> Point:
        """The point at the state x."""
        rate, _, terms = self.linearised(x)
        moving = self._owners[np.abs(rate) > _AT_REST * terms].tolist()
        limited, switching = [], []
        for f in self._given:
            v, function = self._arguments(f), f.function
            if is_limit(f) and not np.allclose(function(v), v, rtol=_AT_REST, atol=0):
                limited.append(f.name)
            if isinstance(switch := getattr(function, "__self__", function), Comparator):
                v = v[: len(f.outputs)]  # a sampled one also reads its last value
                switching += [f.name] * bool(((switch.off <= v) & (v <= switch.on)).any())
        return Point({f: self._slope(f) for f in self._kept}, moving, limited, switching)

    def _arguments(self, f: Function) -> Array:
        return self._equations.stage().signals[f.inputs] @ self._z

    def _slope(self, f: Function) -> Array:
        v = self._arguments(f)
        if isinstance(f.function, Piecewise):
            return f.function.piece(v)[0]
        if f not in self._traces:
            ends = np.cumsum([0, *map(len, f.arguments)]).tolist()
            spans = list(map(slice, ends, ends[1:]))

            def function(t: float, x: Array, u: Array) -> Any:
                return f.function(*[t] * f.timed, *[x[span] for span in spans])

            self._traces[f] = trace(function, len(v), 0, len(f.outputs), [(0.0, v, v[:0])])
        return self._traces[f].linearised(0.0, v, v[:0])[1]
