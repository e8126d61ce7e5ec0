"""Checking any observer, ours or hand-made, against a plant."""

from typing import Any

import control as ct
import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.fractional.observer import FractionalObserver
from obstoolbox.families.fractional.system import FractionalModel
from obstoolbox.families.lipschitz.observer import LipschitzObserver
from obstoolbox.families.lipschitz.system import LipschitzModel
from obstoolbox.families.nonlinear.design import with_gain
from obstoolbox.families.perfect.observer import PerfectObserver
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.observers.sampled import PERIOD_TOLERANCE
from obstoolbox.systems.arguments import as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import LinearModel, MatrixModel, PlantModel, model_of
from obstoolbox.systems.statespace import period_of

#: The class of the full-order observer, for the models that are not state-space.
_FULL_ORDER: dict[type, type] = {
    LipschitzModel: LipschitzObserver,
    FractionalModel: FractionalObserver,
}


def verify(
    observer: Any,
    plant: Any = None,
    *,
    K: Any = None,
    bounds: Any = None,
    input_bounds: Any = None,
    decay: float | None = None,
) -> Certificate:
    """Check an observer against a plant. A failed check is reported, not raised.

    Parameters
    ----------
    observer : ObserverDesign, system or array_like
        A design; a hand-made linear system whose inputs are the plant's outputs and then its
        inputs; or the gain L of a full-order observer, in the sign of ``A - L C``.
    plant : system, optional
        Needed for a hand-made observer. A design is checked against its own plant by default.
    K : array_like, optional
        What a hand-made system estimates, if that is ``K x`` and not the state.
    bounds, input_bounds, decay : optional
        For the gain of a nonlinear plant, as for `nonlinear_observer`: the box in which it is to be
        proven, and the rate. The default rate is about the highest that is proven.

    Returns
    -------
    Certificate
        True when every check passes.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> ot.verify([[4], [4]], plant).passed
    True
    >>> [check.name for check in ot.verify([[4], [-4]], plant).failures]
    ['stability']
    """
    claim = bounds, input_bounds, decay
    if not isinstance(observer, ObserverDesign):
        if plant is None:
            raise TypeError("verify needs the plant as well, for an observer made by hand")
        return _hand_made(observer, plant, K, claim, "verify").certificate
    if any(part is not None for part in claim):
        raise ValueError(
            "bounds, input_bounds and decay are for a gain; a design carries its own. To prove its "
            "gain in another box, call verify(design.gain, design.plant, bounds=...)"
        )
    if K is not None:
        raise ValueError("K is for hand-made observers; a design carries its own, as .functional")
    if plant is None:
        return observer._certify(observer.plant)
    own, model = observer.plant, model_of(observer.plant)
    accepts = LinearModel if model.is_linear else type(model)
    plant = as_plant(plant, "verify with this observer", accepts)
    if (other := model_of(plant)).is_implicit and not model.has_linear_part:
        raise TypeError(f"verify with this observer cannot treat {other.description}")
    ours, theirs = ((s.nstates, s.ninputs, s.noutputs) for s in (own, plant))
    if ours != theirs:
        raise ValueError(
            f"plant must have the (states, inputs, outputs) of the observer's own, {ours}; "
            f"got {theirs}"
        )
    _check_timebase(own, plant)
    return observer._certify_other(plant)


def custom_observer(
    plant: Any,
    observer: Any,
    K: Any = None,
    *,
    bounds: Any = None,
    input_bounds: Any = None,
    decay: float | None = None,
) -> ObserverDesign:
    """Turn a hand-made observer into a design, for `compare`, `simulate` and diagrams.

    Parameters
    ----------
    plant : system
        The plant that it observes.
    observer : system or array_like
        A linear system from ``[y, u]`` to the estimate, or the gain L of a full-order observer.
    K : array_like, optional
        What the system estimates, if that is ``K x`` and not the state.
    bounds, input_bounds, decay : optional
        For the gain of a nonlinear plant, as for `nonlinear_observer`: the box in which it is to be
        proven, and the rate. The default rate is about the highest that is proven.

    Returns
    -------
    ObserverDesign

    Raises
    ------
    ObserverError
        If it fails `verify`.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> ot.custom_observer(plant, [[3], [2]]).error_poles.real.round(9)
    array([-2., -1.])
    """
    design = _hand_made(observer, plant, K, (bounds, input_bounds, decay), "custom_observer")
    if not design.certificate:
        reasons = "; ".join(str(check) for check in design.certificate.failures)
        raise ObserverError(f"this is not an observer of the plant: {reasons}")
    return design


def _hand_made(
    observer: Any, plant: Any, K: Any, claim: tuple[Any, Any, Any], caller: str
) -> ObserverDesign:
    is_system = hasattr(observer, "dt") or (
        isinstance(observer, tuple) and np.ndim(observer[0]) == 2
    )
    if any(part is not None for part in claim):
        if is_system or K is not None:
            raise ValueError("bounds, input_bounds and decay are for a gain L, and without K")
        return with_gain(observer, plant, *claim, caller)
    if not is_system and not model_of(as_plant(plant, caller, PlantModel)).has_linear_part:
        raise TypeError(
            f"{caller} needs bounds=(lower, upper) for the gain of a general nonlinear system: the "
            "box of states in which it is to be proven, which may be infinite"
        )
    plant = as_plant(plant, caller, LinearModel if is_system else MatrixModel)
    if K is not None:
        K = as_matrix(K, "K", columns=plant.nstates, why="one for each state")
    if is_system:
        return _from_system(observer, plant, K, caller)
    L = as_matrix(observer, "the gain", plant.nstates, plant.noutputs, why="states by outputs")
    model = model_of(plant)
    if model.is_state_space:
        return _from_gain(L, plant, K)
    if type(model) not in _FULL_ORDER:
        raise TypeError(f"for a {model.label} plant give the observer as a system, not as a gain")
    if K is not None:
        raise ValueError(
            f"K is not available for a {model.label} plant, whose observers are full-order"
        )
    return _FULL_ORDER[type(model)](plant=plant, gain=L, method="custom")


def _from_gain(L: Array, plant: ct.StateSpace, K: Array | None) -> LinearObserver:
    identity = np.eye(plant.nstates)
    C = identity if K is None else K
    B = np.hstack([L, plant.B - L @ plant.D])
    matrices = {"A": plant.A - L @ plant.C, "B": B, "C": C, "D": np.zeros((len(C), B.shape[1]))}
    return _custom(plant, K, identity, gain=L, form="predictor", **matrices)


def _from_system(observer: Any, plant: Any, K: Array | None, caller: str) -> ObserverDesign:
    system = as_plant(observer, f"{caller} (as a hand-made observer)", LinearModel, "observer")
    states_no_period = isinstance(observer, tuple) and len(observer) < 5
    if system.nstates and not states_no_period:
        _check_timebase(system, plant)
    inputs, outputs = plant.noutputs + plant.ninputs, plant.nstates if K is None else len(K)
    if system.ninputs != inputs:
        raise ValueError(
            f"observer must have {inputs} inputs, the plant's outputs and then its inputs; "
            f"got {system.ninputs}"
        )
    if system.noutputs != outputs:
        why = "one a state (give K if it estimates K x)" if K is None else "one a row of K"
        raise ValueError(f"observer must have {outputs} outputs, {why}; got {system.noutputs}")
    if model_of(system).is_implicit and len(system.poles()):
        system = system.to_ss()
    matrices = {"A": system.A, "B": system.B, "C": system.C, "D": system.D}
    if model_of(system).is_implicit:
        return PerfectObserver(**matrices, E=system.E, plant=plant, functional=K, kind="custom")
    unknown = np.zeros((system.nstates, plant.nstates))
    design = _custom(plant, K, unknown, certificate=Certificate(()), **matrices)
    design._refit(plant)
    return design


def _custom(plant: Any, K: Array | None, T: Array, **rest: Any) -> LinearObserver:
    inputs = range(plant.ninputs)
    return LinearObserver(
        plant=plant, functional=K, transform=T, method="custom", known_inputs=inputs, **rest
    )


def _check_timebase(observer: Any, plant: Any) -> None:
    ours, theirs = period_of(observer), period_of(plant)
    unspecified = observer.dt is True or plant.dt is True
    if bool(ours) != bool(theirs) or not (
        unspecified or np.isclose(ours, theirs, PERIOD_TOLERANCE, 0)
    ):
        raise ValueError(
            f"the observer has dt={observer.dt} and the plant dt={plant.dt}; they must agree"
        )
