"""What a design is tried against: a true plant, and noise."""

from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.outputs import combination
from obstoolbox.signals.labels import by_label, misplaced, numbered, only_numbered
from obstoolbox.systems.arguments import as_array, as_count, as_matrix, as_vector
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.operating import operating_point, origin_of
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.rational import is_improper


def as_true_plant(plant: Any, design: ObserverDesign, caller: str) -> Any:
    """A plant of any kind with the inputs and outputs of the one that the design is for."""
    plant, model = as_plant(plant, caller, PlantModel), design.plant
    if (plant.ninputs, plant.noutputs) != (model.ninputs, model.noutputs):
        raise ValueError(
            f"plant has {plant.ninputs} inputs and {plant.noutputs} outputs, but the observer was "
            f"designed for {model.ninputs} and {model.noutputs}"
        )
    for side in ("input", "output"):
        given, wanted = (getattr(one, f"{side}_labels") for one in (plant, model))
        if not only_numbered(wanted) and misplaced(given, wanted):
            raise ValueError(
                f"plant has the {side}s {given}, but the observer was designed for {wanted}; "
                "put them in that order"
            )
        if _are_other_signals(given, wanted):
            warn(
                f"plant has the {side}s {given}, but the observer was designed for {wanted}. They "
                "are matched by position; if they are the same signals, give them the same names",
                stacklevel=3,
            )
    return plant


def _are_other_signals(given: list[str], wanted: list[str]) -> bool:
    """Whether the names differ, where neither list is the default beside names of another kind."""
    if only_numbered(given) or only_numbered(wanted):
        stems = {label.rpartition("[")[0] for label in (*given, *wanted)}
        return given != wanted and len(stems) == 1 and not only_numbered(given)
    return given != wanted


def as_any_system(sys: Any, caller: str) -> Any:
    """A checked copy of any system. An improper transfer function becomes a descriptor system."""
    return as_plant(dss(sys) if is_improper(sys) else sys, caller, PlantModel, name="sys")


def as_state(x0: Any, system: Any) -> Array:
    """The initial state of a system; by default its operating point, or 0."""
    x0 = by_label(origin_of(system).states.copy() if x0 is None else x0, system.state_labels, "x0")
    return as_vector(x0, "x0", system.nstates, "one for each state")


def as_true_state(x0: Any, plant: Any, design: ObserverDesign, state_map: Array) -> Array:
    """The same for a true plant, which starts by default at the design's operating point."""
    if x0 is None and (point := operating_point(design.plant)) is not None:
        return nearest_state(origin_of(plant).states, state_map, point.states)
    return as_state(x0, plant)


def nearest_state(x: Array, state_map: Array, wanted: Array) -> Array:
    """The true state x, changed as little as makes the model's state the `wanted` one."""
    inverse = np.linalg.pinv(state_map)
    return inverse @ wanted + (x - inverse @ (state_map @ x))


def as_guess(value: Any, design: ObserverDesign, name: str) -> Array:
    """The initial state of an observer, from that or from a guess of the plant's."""
    return design._initial_state(by_label(value, design.plant.state_labels, name), name)


def check_memory(memory: Any, *systems: Any) -> None:
    """Refuse a `memory` that none of these systems could use."""
    if memory is not None and not any(model_of(system).has_memory for system in systems):
        raise ValueError("memory applies to fractional systems only, and there is none here")


def as_state_map(design: ObserverDesign, plant: Any, state_map: Any) -> Array:
    """The matrix that takes the state of the true plant to that of the design's model."""
    wanted, present = design.plant.state_labels, plant.state_labels
    if state_map is not None:
        why = "the design model's states by the true plant's"
        return as_matrix(state_map, "state_map", len(wanted), len(present), why)
    if not only_numbered(wanted) and set(wanted) <= set(present):
        return np.eye(len(present))[[present.index(key) for key in wanted]]
    if len(wanted) != len(present):
        raise ValueError(
            f"the true plant has {len(present)} states and the design model {len(wanted)}; give "
            "the shared states the same names, or pass state_map, the matrix that takes the true "
            "state to the model's"
        )
    if not only_numbered(wanted) and (key := misplaced(present, wanted)):
        warn(
            f"the true plant's states {present} are matched to the model's {wanted} by position, "
            f"although {key!r} has another place there; rename them, or pass state_map",
            stacklevel=3,
        )
    return np.eye(len(wanted))


def weight_of(design: ObserverDesign, K: Any, name: Any) -> Array | None:
    """The matrix that takes the estimate of the design so named to ``K x``; None without a K."""
    if K is None:
        return None
    K = as_matrix(K, "K", columns=design.plant.nstates, why="one for each state")
    if (weight := combination(design.functional, K)) is None:
        raise ValueError(
            f"the design {name!r} does not estimate K x: the rows of K are not combinations of "
            "those of its functional"
        )
    return weight


def truth_labels(design: ObserverDesign) -> list[str]:
    """Names for the entries of ``K x``: those of the states, where it is the state."""
    K = design.functional
    if np.array_equal(K, np.eye(K.shape[1])):
        return list(design.plant.state_labels)
    return numbered("z", len(K))


def as_deviation(value: Any, name: str, width: int) -> Array | None:
    """Standard deviations, from one number or one a channel; None if `value` is a whole signal."""
    if callable(value):
        return None
    deviation = as_array(0 if value is None else value, name)
    if deviation.ndim > 1:
        if width > 1 and deviation.shape == (width, width) and np.allclose(deviation, deviation.T):
            raise ValueError(
                f"{name} takes standard deviations, not a covariance; give np.sqrt(np.diag(...)), "
                "or correlated samples as an array of signal by time"
            )
        return None
    if width == 1 < deviation.size:
        return None
    why = "a standard deviation for each channel; a recorded signal must be 2-D"
    deviation = as_vector(deviation, name, width, why)
    if (deviation < 0).any():
        raise ValueError(f"{name} is a standard deviation, so it cannot be negative; got {value}")
    return deviation


def as_seed(seed: Any) -> int:
    """A whole number; a generator is asked for one, and None takes one from the system."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return as_count(seed, "seed")
