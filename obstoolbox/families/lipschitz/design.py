"""Observers for Lipschitz nonlinear plants."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from obstoolbox.design.injection import require_detectable
from obstoolbox.design.refusals import moved_states, require_size
from obstoolbox.errors import AccuracyError, NoObserverError, NoObserverFoundError
from obstoolbox.families.lipschitz.checks import certified_gamma
from obstoolbox.families.lipschitz.conditions import CONDITIONS
from obstoolbox.families.lipschitz.observer import LipschitzObserver, WitczakObserver
from obstoolbox.families.lipschitz.system import LipschitzModel, LipschitzSystem
from obstoolbox.families.lipschitz.witczak import Procedure, Proof
from obstoolbox.linalg.lmi import MAX_LMI_STATES, check_lmi_size, solver_name
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.small_gain import SmallGain, shifted, small_gain
from obstoolbox.linalg.tolerances import (
    Array,
    decay_rates,
    decays,
    numerical_rank,
    row_and_null_space,
)
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_choice, as_count, as_number, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.statespace import period_of, state_space

#: Most states of the Riccati design, which solves some forty equations to maximise gamma.
MAX_RICCATI_STATES = 500
_NEAR_MISS = 1.001  # the search for the largest gamma may end this much above that for a given one
_Loop = tuple[Array, Array, Array, Array]  # A, C, G and H


def lipschitz_observer(
    plant: Any,
    *,
    method: str = "optimal",
    decay: float | None = None,
    solver: str | None = None,
    max_states: int | None = None,
) -> LipschitzObserver:
    """Design an observer that converges from any start, for a plant from `lipschitz_system`.

    The observer is ``xhat' = A xhat + B u + G g(xhat, u) + L (y - C xhat - D u)``. Whatever the
    method, it is certified by the small-gain condition ``gamma |H (zI - A + L C)^-1 G|inf < 1``.

    Parameters
    ----------
    plant : LipschitzSystem
        If it states its constant gamma, the gain is a modest one that tolerates it. If not,
        the gain is the one found to tolerate the largest gamma, and g is not checked.
    method : {"optimal", "witczak1", "witczak2", "witczak3"}
        ``"optimal"`` solves Riccati equations, in either time domain, and approaches the
        largest gamma that a quadratic Lyapunov function can prove. The others are Witczak's three
        LMI procedures for discrete time, which are slower and more conservative.
    decay : float, optional
        The error, nonlinearity included, falls at least as fast as ``exp(-decay * t)``.
    solver : str, optional
        For Witczak's methods, any SDP solver that PICOS finds installed; CVXOPT by default.
    max_states : int, optional
        A larger plant is refused at once: by default 500 for ``"optimal"`` and 30 for the LMIs.

    Returns
    -------
    LipschitzObserver
        A `control.NonlinearIOSystem` from ``[y, u]`` to the estimate, with L as its `gain` and
        the certified constant as its `gamma`. Witczak's methods also give their P as `lyapunov`.

    Raises
    ------
    NoObserverError
        If the plant is not detectable.
    NotFoundError
        If the method finds no gain for its gamma; the message gives the largest gamma found. It is
        a `NoObserverError` too.
    AccuracyError
        If a gain exists for every gamma, but none for this one in double precision.

    See Also
    --------
    witczak_tests, estimate_lipschitz

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot
    >>> linear = ([[0, 1], [0, -0.1]], [[0], [1]], [[1, 0]])
    >>> gravity = lambda x, u: -9.81 * np.sin(x[0])
    >>> pendulum = ot.lipschitz_system(linear, gravity, 9.81, G=[0, 1], H=[1, 0])
    >>> observer = ot.lipschitz_observer(pendulum, decay=2)
    >>> observer.gamma > 9.81
    True
    """
    plant = as_plant(plant, "lipschitz_observer", LipschitzModel)
    method = as_choice(method, "method", ("optimal", *CONDITIONS))
    decay = 0.0 if decay is None else as_number(decay, "decay", nonnegative=True)
    solver = solver_name(solver)
    _check_size(plant.nstates, method, max_states)
    if not plant.noutputs:
        raise ValueError("the plant has no outputs, so there is nothing to observe it by")
    period = period_of(plant)
    fixed = require_detectable(plant.A, plant.C, period > 0, plant)
    if len(slow := fixed[decay_rates(fixed, period) <= decay]):
        raise NoObserverError(
            f"decay={decay:g} cannot be met: no output sees the mode at {format_poles(slow)}, so "
            f"it cannot be moved. {moved_states(plant, slow)}Lower decay to under "
            f"{decay_rates(slow, period).min():.4g}, or add a sensor that sees it"
        )
    # The gain that keeps the error times exp(decay t) bounded gives the error that rate.
    A, G = shifted(plant.A, plant.G, period, decay)
    loop = A, shifted(plant.A, plant.C, period, decay)[1], G, plant.H
    found = _optimal(plant, loop) if method == "optimal" else _witczak(plant, loop, method, solver)
    gamma = certified_gamma(plant.A - found.gain @ plant.C, plant.G, plant.H, period, decay)
    build: Callable[..., LipschitzObserver] = LipschitzObserver
    if isinstance(found, Proof):
        gamma, build = min(gamma, found.gamma), partial(WitczakObserver, lyapunov=found.P)
    if not gamma:
        raise AccuracyError(
            "no gain that makes the linear part of the error decay could be computed in double "
            f"precision. {'Lower decay or measure' if decay else 'Measure'} more outputs"
        )
    if plant.gamma is not None and gamma < plant.gamma:
        message = _too_large(plant, method, gamma, decay)
        if not period and _has_no_limit(*loop[:3]):
            raise AccuracyError(f"{message}. A gain exists, but is too large for double precision")
        raise NoObserverFoundError(message)
    observer = build(
        plant=plant, gain=found.gain, gamma=gamma, method=method, decay=decay, fixed_poles=fixed
    )
    require(observer.certificate, "The Lipschitz observer", "Measure more outputs")
    return observer


def _check_size(states: int, method: str, max_states: int | None) -> None:
    default = MAX_RICCATI_STATES if method == "optimal" else MAX_LMI_STATES
    limit = default if max_states is None else as_count(max_states, "max_states", 1)
    if method != "optimal":
        check_lmi_size(states, limit, "method='optimal'")
    else:
        require_size(states, limit, "the Riccati design")


def _optimal(plant: LipschitzSystem, loop: _Loop) -> SmallGain:
    found = small_gain(*loop, bool(plant.dt), plant.gamma)
    if plant.gamma is not None and found.gamma < plant.gamma < _NEAR_MISS * found.gamma:
        # A gamma that a refusal has reported as the largest found must be granted.
        return max(found, small_gain(*loop, bool(plant.dt)), key=lambda one: one.gamma)
    return found


def _witczak(plant: LipschitzSystem, loop: _Loop, method: str, solver: str) -> Proof:
    if not plant.dt:
        raise NoObserverError(
            f"method={method!r} is for discrete time, and this plant is continuous; use "
            "method='optimal'"
        )
    procedure = Procedure(method, *loop, solver)
    proof = None if plant.gamma is None else procedure.solve(plant.gamma)
    proof = proof or procedure.maximise(plant.gamma or small_gain(*loop, True).gamma)
    if proof is None:
        needs = " (it needs every error pole within 0.707 of 0)" if method == "witczak1" else ""
        raise NoObserverFoundError(
            f"the LMI of method={method!r} has no solution that passes the check, even at "
            f"gamma = 0{needs}; use method='optimal'"
        )
    return proof


def _has_no_limit(A: Array, C: Array, G: Array) -> bool:
    """Whether the outputs determine g through stable zeros, so that a high gain meets any gamma."""
    s = state_scales(A, C, B=G)
    A, C, G = A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s), G / s[:, None]
    A, G = A / (np.linalg.norm(A, 2) or 1.0), row_and_null_space(G.T)[0].T
    D = np.zeros((len(C), G.shape[1]))
    system = np.block([[A - np.exp(1j) * np.eye(len(A)), G], [C, D]])  # at a point that is no zero
    if numerical_rank(system) < system.shape[1]:
        return False
    return bool(decays(state_space(A, G, C, D, 0).zeros(), False, 1.0).all())


def _too_large(plant: LipschitzSystem, method: str, largest: float, decay: float) -> str:
    digit = 10.0 ** (math.floor(math.log10(largest)) - 3)
    shown = math.floor(largest / digit) * digit  # rounded down, so that it can itself be met
    if min(np.linalg.matrix_rank(plant.G), np.linalg.matrix_rank(plant.H)) == plant.nstates:
        advice = ["give lipschitz_system the matrices G (where g acts) and H (what it depends on)"]
    else:
        advice = ["narrow G and H further"]
    advice.append("move the mean slope of g into A")
    advice += ["use method='optimal'"] * (method != "optimal") + ["lower decay"] * bool(decay)
    return (
        f"no gain for gamma = {plant.gamma:g} was found by method={method!r}"
        f"{f' with decay={decay:g}' if decay else ''}; the largest gamma found is {shown:.4g}. "
        f"To raise it, {', '.join(advice)}, or measure more outputs"
    )
