"""Private copies of python-control's nonlinear systems."""

import copy
from typing import Any

import control as ct
import numpy as np


def private_copy(system: Any) -> Any:
    """A copy with its own `params` and labels, and its own parts if it is an interconnection."""
    twin = copy.copy(system)
    for key, value in vars(system).items():
        if isinstance(value, dict | np.ndarray):
            setattr(twin, key, _own(value))
    if isinstance(system, ct.InterconnectedSystem):
        twin.syslist = [private_copy(part) for part in system.syslist]
        # The original's functions are closures over the original.
        twin.updfcn, twin.outfcn = twin.dynamics, twin.output
    return twin


def sized_copy(system: Any, name: str) -> Any:
    """A private copy with all its sizes, which python-control lets a system leave open."""
    if system.nstates is None:
        raise ValueError(f"{name} does not say how many states it has; give control.nlsys states=")
    twin = private_copy(system)
    if twin.ninputs is None:
        twin.set_inputs(0, prefix="u")
    if twin.noutputs is None:
        try:
            with np.errstate(all="ignore"):
                y = twin.output(0.0, np.ones(twin.nstates), np.ones(twin.ninputs))
        except Exception as error:
            error.add_note(f"raised by {name} in a trial call; give it inputs= and outputs=")
            raise
        twin.set_outputs(len(y), prefix="y")
    return twin


def _own(value: Any) -> Any:
    """A deep copy, which shares what cannot be copied, such as a module or an open file."""
    if type(value) is dict:
        return {key: _own(item) for key, item in value.items()}
    try:
        return copy.deepcopy(value)
    except (TypeError, copy.Error):
        return value
