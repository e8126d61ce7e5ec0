"""The one way in for plants: every public function passes its plant through `as_plant`."""

import copy
from typing import Any

import control as ct
import scipy.signal

from obstoolbox.errors import warn
from obstoolbox.systems.arguments import as_system_matrices, as_timebase
from obstoolbox.systems.nonlinear.copies import sized_copy
from obstoolbox.systems.operating import at_point, has_lost_point, operating_point
from obstoolbox.systems.plant import LinearModel, PlantModel, model_of
from obstoolbox.systems.rational import TRANSFER_FUNCTIONS, entries_of
from obstoolbox.systems.realisation import realise
from obstoolbox.systems.statespace import names_of, state_space

#: Most states of a plant. All methods are dense: cubic in time and quadratic in memory.
MAX_STATES = 2000


def as_plant(
    plant: Any, caller: str, accepts: type[PlantModel] = LinearModel, name: str = "plant"
) -> Any:
    """A checked private copy of `plant`: a `StateSpace`, or an instance of its own class.

    A `dt` of None becomes 0. A plant whose model is not an instance of `accepts` is refused in
    the name of `caller`, with a pointer to the function that treats it.
    """
    system = _convert(plant, name)
    model = model_of(system)
    if not isinstance(model, accepts):
        raise TypeError(f"{caller} cannot treat {model.description}; {model.advice}")
    if has_lost_point(plant):
        warn(
            f"{name} comes from arithmetic on a linearised plant, which loses the operating point, "
            "so its signals are deviations. For absolute values, connect the nonlinear systems "
            "first and call linearize on the whole; control.ss(system) accepts deviations",
            stacklevel=3,
        )
    return system


def check_size(states: int, name: str = "plant") -> None:
    """Refuse a model that is too large for dense methods."""
    if states > MAX_STATES:
        raise ValueError(
            f"{name} has {states} states, past the limit of {MAX_STATES} for dense methods; "
            "reduce the model first"
        )


def _convert(plant: Any, name: str) -> Any:
    if isinstance(plant, TRANSFER_FUNCTIONS):
        return _realised(plant, name)
    if isinstance(plant, ct.StateSpace):
        system = _build((plant.A, plant.B, plant.C, plant.D), plant.dt, name, **names_of(plant))
        return at_point(system, operating_point(plant))
    if isinstance(plant, scipy.signal.StateSpace):
        return _build((plant.A, plant.B, plant.C, plant.D), plant.dt, name)
    if isinstance(plant, tuple | list):
        if len(plant) not in (3, 4, 5):
            raise ValueError(
                f"{name} as a tuple must be (A, B, C), (A, B, C, D) or (A, B, C, D, dt); "
                f"got {len(plant)} items"
            )
        return _build(tuple(plant[:4]), plant[4] if len(plant) == 5 else 0, name)
    if hasattr(plant, "plant_model"):
        check_size(plant.nstates, name)
        return copy.deepcopy(plant)
    if isinstance(plant, ct.NonlinearIOSystem):
        return sized_copy(plant, name)
    raise TypeError(
        f"{name} must be a python-control or scipy.signal system, a tuple (A, B, C[, D[, dt]]), "
        f"or come from dss, lipschitz_system or fractional_system; got {type(plant).__name__}"
    )


def _build(matrices: tuple[Any, ...], dt: Any, argument: str, **names: Any) -> ct.StateSpace:
    shape = getattr(matrices[0], "shape", ())
    check_size(shape[0] if shape else 0, argument)  # before a sparse A is made dense
    A, B, C, D = as_system_matrices(*matrices)
    check_size(len(A), argument)
    return state_space(A, B, C, D, as_timebase(dt), **names)


def _realised(model: Any, name: str) -> ct.StateSpace:
    entries = entries_of(model, name)
    if not all(entry.is_proper for entry in entries.flat):
        raise ValueError(
            f"{name} is an improper transfer function, so it has no state-space form; "
            f"convert it with dss({name})"
        )
    check_size(max(len(entry.denominator) for entry in entries.flat) - 1, name)
    if isinstance(model, ct.TransferFunction):
        matrices = realise(entries, bool(model.dt), name, lambda: ct.ss(model))
        names = {**names_of(model), "states": len(matrices.A)}
    else:
        matrices, names = realise(entries, bool(model.dt), name, model.to_ss), {}
    return _build(matrices[1:], model.dt, name, **names)
