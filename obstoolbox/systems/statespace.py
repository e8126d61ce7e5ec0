"""Building `control.StateSpace` objects, and reading what all systems share."""

from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array


def state_space(A: Array, B: Array, C: Array, D: Array, dt: Any, **names: Any) -> ct.StateSpace:
    """A `StateSpace` of exactly these matrices, whichever of its dimensions are 0 or 1."""
    system = ct.StateSpace.__new__(ct.StateSpace)
    initialise(system, A, B, C, D, dt, **names)
    return system


def initialise(system: Any, A: Array, B: Array, C: Array, D: Array, dt: Any, **names: Any) -> None:
    """The constructor of `StateSpace`, for all sizes.

    python-control reads a 1 x 0 matrix as 0 x 0, and then refuses a system with one output or
    one state and no input.
    """
    m, p = B.shape[1], C.shape[0]
    if m and p:
        ct.StateSpace.__init__(system, A, B, C, D, dt, remove_useless_states=False, **names)
        return
    inputs, outputs = names.pop("inputs", m), names.pop("outputs", p)
    n = len(A)
    filler = np.zeros((n, 1)), np.zeros((1, n)), np.zeros((1, 1))
    ct.StateSpace.__init__(system, A, *filler, dt, remove_useless_states=False, **names)
    system.B, system.C, system.D = B.copy(), C.copy(), D.copy()
    system.set_inputs(inputs)
    system.set_outputs(outputs)


def names_of(system: ct.InputOutputSystem) -> dict[str, Any]:
    """The keywords that give another system the name and the labels of this one."""
    return {
        "name": system.name,
        "inputs": list(system.input_labels),
        "outputs": list(system.output_labels),
        "states": list(system.state_labels),
    }


def period_of(system: ct.InputOutputSystem) -> float:
    """The sample time: 0 in continuous time, and 1 where it is unspecified."""
    return float(system.dt or 0)
