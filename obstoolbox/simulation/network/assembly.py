"""Writing a system into a network, by what its model says of it."""

from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import NO_SIGNALS, Function, Index, Network, Part
from obstoolbox.simulation.network.waveforms import offset
from obstoolbox.systems.operating import operating_point
from obstoolbox.systems.plant import model_of


def timebase_of(system: Any) -> float | bool | None:
    """Its ``dt``; None for a system without states or period, which fits any time base."""
    return system.dt or (0 if system.nstates else None)


def add_system(
    network: Network,
    name: str,
    system: Any,
    x0: Array,
    inputs: Index,
    outputs: Index,
    *,
    states: Index = NO_SIGNALS,
    disturbance: Index = NO_SIGNALS,
    memory: Any = None,
    free: bool = False,
) -> None:
    """Add a system as a linear part, with whatever is nonlinear as functions around it.

    `states`, if given, receive its state, and `disturbance` is added to its state equation.
    `free` says that it has no initial state of its own if it is a descriptor system. All signals
    and `x0` are absolute values, also where the system has an operating point.
    """
    A, B, C, D, E, terms, past = model_of(system).realisation(name, memory)
    n, dt = len(x0), timebase_of(system)
    clock = None if dt is None else network.clock(dt, name)
    whole = None if len(states) or len(disturbance) else system
    point, m, shown = operating_point(system), len(inputs), len(states)
    # Terms read deviations, which are further outputs of the part unless they are its states.
    read, arguments = states, inputs
    if terms and (point is not None or not shown):
        read = network.signal(n, name)
        states = np.r_[states, read]
    if point is not None:
        one = network.add_source(f"the operating point of {name}", offset(np.ones(1)), 1)
        if terms:
            arguments, less = network.signal(m, name), np.c_[np.eye(m), -point.inputs]
            network.add_gain(name, np.r_[inputs, one], arguments, less)
    for term in terms:
        given, values = (read, arguments[list(term.inputs)]), network.signal(term.size, name)
        network.functions.append(
            Function(term.name, term.function, given, values, clock, term.timed)
        )
        inputs, arguments = np.r_[inputs, values], np.r_[arguments, values]
    B = np.hstack([B, np.eye(n, len(disturbance))])
    C = np.vstack([C, np.eye(shown, n), np.eye(len(states) - shown, n)])
    D = np.pad(D, ((0, len(states)), (0, B.shape[1] - D.shape[1])))
    inputs = np.r_[inputs, disturbance]
    if point is not None:  # the state is absolute, so the point is a constant in each equation
        x, u = point.states, point.inputs
        kept = (x if E is None else E @ x) * bool(dt)
        rest = np.r_[point.outputs, x[:shown], np.zeros(len(states) - shown)]
        B, D = np.c_[B, kept - A @ x - B[:, :m] @ u], np.c_[D, rest - C @ x - D[:, :m] @ u]
        inputs = np.r_[inputs, one]
    if E is not None and len(states) and x0.any():
        network.constrained.append((name, states, x0))
    labels = tuple((name, label) for label in system.state_labels)
    signals = inputs, np.r_[outputs, states]
    mask = None if E is None else np.full(n, free)
    network.parts.append(Part(name, *signals, A, B, C, D, clock, x0, labels, E, mask, past, whole))
