"""Writing a system of any kind into a network."""

from typing import Any

import numpy as np

from obstoolbox.families.fractional.kernel import as_memory
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import NO_SIGNALS, Function, Index, Network, Part
from obstoolbox.systems.conversion import kind_of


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
    kind, n, dt = kind_of(system), len(x0), timebase_of(system)
    clock = None if dt is None else network.clock(dt, name)
    if kind in ("lipschitz", "nonlinear") and not len(states):
        states = network.signal(n, name)
    if kind == "nonlinear":
        p = len(outputs)
        slope, measured = network.signal(n, name), network.signal(p, name)
        for function, values in ((system.dynamics, slope), (system.output, measured)):
            if len(values):
                network.functions.append(
                    Function(name, function, (states, inputs), values, clock, timed=True)
                )
        A, B, C, D = np.zeros((n, n)), np.eye(n, n + p), np.zeros((p, n)), np.eye(p, n + p, n)
        inputs = np.r_[slope, measured]
    else:
        A, B, C, D = system.A, system.B, system.C, system.D
    if kind == "lipschitz":
        values = network.signal(system.G.shape[1], name)
        arguments = states, inputs[list(system._g_inputs)]
        network.functions.append(Function(f"g of {name}", system.g, arguments, values, clock))
        inputs, B = np.r_[inputs, values], np.hstack([B, system.G])
    B = np.hstack([B, np.eye(n, len(disturbance))])
    C = np.vstack([C, np.eye(len(states), n)])
    D = np.pad(D, ((0, len(states)), (0, B.shape[1] - D.shape[1])))
    extras: dict[str, Any] = {}
    if kind == "descriptor":
        extras = {"E": system.E, "free": np.full(n, free)}
    if kind == "fractional":
        extras = {"E": system.E, "alpha": system.alpha, "memory": as_memory(memory, n)}
    if extras and len(states) and x0.any():
        network.constrained.append((name, states, x0))
    labels = tuple((name, label) for label in system.state_labels)
    signals = np.r_[inputs, disturbance], np.r_[outputs, states]
    network.parts.append(Part(name, *signals, A, B, C, D, clock, x0, labels, **extras))
