"""`nonlinear_observer`: a constant gain for an ordinary nonlinear plant, with a proof."""

from typing import Any

import numpy as np

from obstoolbox.families.nonlinear.box import Box, as_box
from obstoolbox.families.nonlinear.diagnosis import refusal
from obstoolbox.families.nonlinear.model import BoxedModel, as_ordinary_plant
from obstoolbox.families.nonlinear.observer import NonlinearObserver
from obstoolbox.families.nonlinear.search import Search
from obstoolbox.families.nonlinear.synthesis import Proof
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_matrix, as_number


def nonlinear_observer(
    plant: Any, bounds: Any, input_bounds: Any = None, *, decay: float | None = None
) -> NonlinearObserver:
    """Design a constant gain for a nonlinear plant, and prove that the estimate converges.

    With ``x'`` the derivative or the next sample::

        xhat' = f(t, xhat, u) + L (y - h(t, xhat, u)),
        sqrt(e' P e) <= exp(-decay t) sqrt(e0' P e0),    e = x - xhat.

    That holds from any first estimate, while the true state and the inputs stay within their
    bounds. Outside the bounds the observer continues f and h in straight lines. The slopes of f
    and h are bounded by interval arithmetic, and among the gains that one P proves for all those
    slopes it takes that with the least bound on the noise gain.

    Parameters
    ----------
    plant : control.NonlinearIOSystem
        Continuous or discrete, of at most 20 states and 80 slopes that vary. It may have kinks and
        tables, but no jump with the state.
    bounds : (lower, upper), mapping or None
        The box of the true state. Each side is a number or one for each state, and may be
        infinite where the slopes stay bounded. A mapping gives ``(lower, upper)`` by label.
    input_bounds : (lower, upper) or mapping, optional
        The same for the inputs. They are needed only where an input changes a slope.
    decay : float, optional
        The rate of the error's decay, per unit time. The default suits the plant's slower modes,
        and is at most half of a rate that can be proven.

    Returns
    -------
    NonlinearObserver
        With its ``gain``, its ``lyapunov`` matrix P and its ``decay``.

    Raises
    ------
    NoObserverError
        If the plant's linearisation is unobservable somewhere in the box. It says where.
    NotFoundError
        If no proof is found. It says what rate or smaller box has one.
    ObserverError
        If a term jumps, has no bounded slope or cannot be traced.

    See Also
    --------
    verify : Prove a gain of your own.

    Examples
    --------
    >>> import control as ct, numpy as np, obstoolbox as ot
    >>> def swing(t, x, u, params):
    ...     return [x[1], -9.81 * np.sin(x[0]) + u[0]]
    >>> plant = ct.nlsys(swing, lambda t, x, u, params: x[0], states=2, inputs=1, outputs=1)
    >>> observer = ot.nonlinear_observer(plant, (-np.inf, np.inf), decay=2)
    >>> run = ot.simulate(observer, np.linspace(0, 10, 101), x0=[3, 0], observer_x0=-50)
    >>> bool(run.metrics()["final_error"] < 1e-5)
    True
    """
    plant = as_ordinary_plant(plant, "nonlinear_observer")
    box, rate = as_box(plant, bounds, input_bounds), _as_decay(decay)
    search = Search(BoxedModel(plant, box))
    if (found := search.suitable() if rate is None else search.quietest(rate)) is None:
        raise refusal(search, rate)
    observer = _observer(plant, box, *found, method="nonlinear")
    require(observer.certificate, "The nonlinear observer", "Try a lower decay or a smaller box")
    return observer


def with_gain(
    gain: Any, plant: Any, bounds: Any, input_bounds: Any, decay: Any, caller: str
) -> NonlinearObserver:
    """The observer with a user's gain. Its certificate fails if no proof is found."""
    plant = as_ordinary_plant(plant, caller)
    box, rate, n = as_box(plant, bounds, input_bounds), _as_decay(decay), plant.nstates
    L = as_matrix(gain, "the gain", n, plant.noutputs, why="states by outputs")
    proof = Search(BoxedModel(plant, box)).for_gain(L, rate)
    proof = proof or Proof(L, np.full((n, n), np.nan), np.zeros(0), rate or 0.0)
    return _observer(plant, box, proof, False, method="custom")


def _as_decay(decay: Any) -> float | None:
    return None if decay is None else as_number(decay, "decay", nonnegative=True)


def _observer(plant: Any, box: Box, proof: Proof, measured: bool, method: str) -> NonlinearObserver:
    return NonlinearObserver(
        plant=plant,
        bounds=box.states,
        input_bounds=box.inputs,
        measured=measured,
        method=method,
        **proof._asdict(),
    )
