"""A network for small signals, as one linear system: limits inactive, functions by their slopes."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError, warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import (
    NO_SIGNALS,
    WHOLE_RATIO,
    Index,
    Lag,
    Network,
    Once,
    Part,
)
from obstoolbox.simulation.network.waveforms import constant
from obstoolbox.simulation.rest import Point, is_limit
from obstoolbox.simulation.to_system import condense, pruned
from obstoolbox.systems.conversion import check_size

#: The order of the Padé approximant of a continuous delay. Its phase is right to 1e-6 radians up
#: to a lag of as many radians.
PADE_ORDER = 20


def break_loop(network: Network, signal: Index, readers: list[Index]) -> tuple[Index, Index]:
    """Feed `readers`, so far sources, with the signal plus a probe. Return probe and sum."""
    m = len(signal)
    network.sources = [one for one in network.sources if not any(one.outputs is r for r in readers)]
    probe, total = network.add_source("probe", constant(np.zeros(m)), m), network.signal(m, "probe")
    onward = total
    # A delay commutes with a change of gain, and only its input may be in step with a clock.
    for lag in [lag for lag in network.lags if np.array_equal(lag.outputs, signal)]:
        signal, onward = lag.inputs, network.signal(m, lag.name)
        network.lags.append(replace(lag, inputs=total, outputs=onward))
    network.add_gain("probe", np.r_[signal, probe], total, np.c_[np.eye(m), np.eye(m)])
    for reader in readers:
        network.add_gain("probe", onward, reader, np.eye(m))
    return probe, total


def is_linear(network: Network, outputs: Index = NO_SIGNALS) -> bool:
    """Whether only limits keep its states and these signals from being linear."""
    return all(map(is_limit, pruned(network, outputs).functions))


def linear_system(
    network: Network, point: Point | None, probe: Index = NO_SIGNALS, total: Index = NO_SIGNALS
) -> Any:
    """The system from `probe` to `total`, of what is on a loop through them; or else all states."""
    network = pruned(network, total)
    if len(probe):
        _keep_loop(network, probe, total)
    if memories := {part.name: part.memory.label for part in network.parts if part.memory}:
        raise NotApplicableError(
            f"poles and margins are for loops of whole order, and {min(memories)} is "
            f"{memories[min(memories)]}; to_system().is_stable() tests the loop"
        )
    if point and (names := [f.name for f in network.functions if f.name in point.switching]):
        raise NotApplicableError(
            f"{_listed(names)} is about to switch at this point, so it has no slope there; "
            "simulate the diagram, or put its equivalent gain in its place"
        )
    for f in network.functions:
        slope = np.eye(len(f.inputs)) if is_limit(f) or point is None else point.slopes[f]
        network.add_gain(f.name, f.inputs, f.outputs, slope)
    network.functions, period = [], _period(network)
    for lag in network.lags:
        if period and _clocks(network, lag.inputs, backwards=True) <= {period}:
            _add_register(network, lag, period)
        else:
            _add_pade(network, lag)
    network.lags = []
    if period and len(probe):
        _check_sampled(network, probe, total, period)
    several = len({part.clock for part in network.parts} - {None}) > 1
    return condense(network, probe, total, period if several else None)[0]


def judge(point: Point, is_stated: bool, stacklevel: int) -> None:
    """Refuse a point of rest that was not found, and warn of a point that is no good one."""
    if point.moving and not is_stated:
        raise NotApplicableError(
            "the diagram is nonlinear, and no point of rest was found from its initial states: "
            f"{_listed(point.moving)} would go on moving. State the point, as in at={{block: x}}"
        )
    faults = [f"{_listed(point.moving)} is not at rest"] * bool(point.moving)
    faults += [f"{_listed(point.limited)} is past its limit"] * bool(point.limited)
    if faults:
        warn(
            f"at the point of linearisation {' and '.join(faults)}, so the result does not say "
            "how the diagram behaves there",
            stacklevel=stacklevel + 1,
        )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _reached(
    network: Network, start: Index, backwards: bool, passes: Callable[[Any], bool] = bool
) -> list[Any]:
    """The elements that these signals reach or come from, by way of those that it `passes`."""
    found: list[Any] = []
    marked, left = np.zeros(len(network.owners), dtype=bool), [*network.clocked(), *network.lags]
    marked[start] = True
    while new := [e for e in left if marked[e.outputs if backwards else e.inputs].any()]:
        found, left = found + new, [e for e in left if e not in new]
        for element in filter(passes, new):
            marked[element.inputs if backwards else element.outputs] = True
    return found


def _keep_loop(network: Network, probe: Index, total: Index) -> None:
    kept = set(_reached(network, probe, False)) & set(_reached(network, total, True))
    network.parts = [part for part in network.parts if part in kept]
    network.functions = [f for f in network.functions if f in kept]
    network.lags = [lag for lag in network.lags if lag in kept]


def _clocks(network: Network, signals: Index, backwards: bool) -> set[Any]:
    """The clocks of the nearest elements with one, before or after these signals; 0 for a lag."""
    found = _reached(network, signals, backwards, lambda e: getattr(e, "clock", 0) is None)
    return {getattr(element, "clock", 0) for element in found} - {None}


def _period(network: Network) -> float:
    """The time after which all clocks tick together again, or 0 if there are none."""
    periods = {part.clock: part.name for part in network.parts if isinstance(part.clock, float)}
    longest = max(periods, default=0.0)
    for period, name in periods.items():
        ratio = longest / period if period else 1
        if abs(ratio - round(ratio)) > WHOLE_RATIO * ratio:
            raise NotApplicableError(
                f"the period of {periods[longest]} or of {name} must be a multiple of the other; "
                f"got {longest:g} and {period:g}"
            )
    return longest


def _check_sampled(network: Network, probe: Index, total: Index, period: float) -> None:
    """A sampled loop has a transfer function only at a signal that is held or is only sampled."""
    sides = _clocks(network, total, backwards=True), _clocks(network, probe, backwards=False)
    if not any(clocks <= {period} for clocks in sides):
        raise NotApplicableError(
            f"the loop is sampled every {period:g}, but this signal is neither held nor only read "
            "at that period, so it has no transfer function. Break the loop at a port of a block "
            "with that period"
        )


def _add_register(network: Network, lag: Lag, period: float) -> None:
    """The delay of a held signal, exactly: it passes to a later sample within each period."""
    m, count = len(lag.inputs), lag.time / period
    samples = int(np.ceil(count * (1 - WHOLE_RATIO)))
    n, late = m * samples, count - (samples - 1)
    check_size(n, lag.name)
    past, one = network.signal(2 * m, lag.name), np.eye(m)
    # The outputs are the input of so many samples ago, and its change over the next sample.
    outputs = np.kron([[0, 1], [1, -1]], one) @ np.eye(2 * m, n + m, n - m)
    matrices = np.eye(n, k=-m), np.eye(n, m), outputs[:, m:], outputs[:, :m]
    network.parts.append(Part(lag.name, lag.inputs, past, *matrices, period, np.zeros(n)))
    if late > 1 - WHOLE_RATIO * samples:
        network.add_gain(lag.name, past[:m], lag.outputs, one)
    else:
        change = network.signal(m, lag.name)
        network.add_gain(lag.name, past[m:], change, one, Once(late * period))
        network.add_gain(lag.name, np.r_[past[:m], change], lag.outputs, np.c_[one, one])


def _add_pade(network: Network, lag: Lag) -> None:
    A, B = _pade_sections()
    one, scale = np.eye(len(lag.inputs)), lag.time**-0.5
    A, B = np.kron(one, A / lag.time), np.kron(one, B * scale)
    part = Part(lag.name, lag.inputs, lag.outputs, A, B, -B.T, one, 0.0, np.zeros(len(A)))
    network.parts.append(part)


def _pade_sections() -> tuple[Array, Array]:
    """A and B of a unit delay as all-pass sections in series. C is ``-B.T``, and D is 1."""
    from scipy.signal import besselap

    poles = 2 * besselap(PADE_ORDER, norm="delay")[1]
    poles = poles[poles.imag > 0]
    B = np.kron(2 * np.sqrt(-poles.real), [1, 0])[:, None]
    turning = np.kron(np.diag(np.abs(poles)), [[0, -1], [1, 0]])
    return turning - np.tril(B @ B.T, -1) - np.diag(B[:, 0] ** 2 / 2), B
