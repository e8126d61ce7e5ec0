"""Writing a system into a network, by what its model says of it."""

from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import NO_SIGNALS, Function, Index, Network, Part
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
    `free` says that it has no initial state of its own if it is a descriptor system.
    """
    A, B, C, D, E, terms, past = model_of(system).realisation(name, memory)
    n, dt = len(x0), timebase_of(system)
    clock = None if dt is None else network.clock(dt, name)
    whole = None if len(states) or len(disturbance) else system
    if terms and not len(states):
        states = network.signal(n, name)
    for term in terms:
        arguments, values = (states, inputs[list(term.inputs)]), network.signal(term.size, name)
        function = Function(term.name, term.function, arguments, values, clock, term.timed)
        network.functions.append(function)
        inputs = np.r_[inputs, values]
    B = np.hstack([B, np.eye(n, len(disturbance))])
    C = np.vstack([C, np.eye(len(states), n)])
    D = np.pad(D, ((0, len(states)), (0, B.shape[1] - D.shape[1])))
    if E is not None and len(states) and x0.any():
        network.constrained.append((name, states, x0))
    labels = tuple((name, label) for label in system.state_labels)
    signals = np.r_[inputs, disturbance], np.r_[outputs, states]
    mask = None if E is None else np.full(n, free)
    network.parts.append(Part(name, *signals, A, B, C, D, clock, x0, labels, E, mask, past, whole))
