"""Observers whose error does not depend on some of the inputs, and estimates of those inputs."""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import standard_problem
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.functional.design import as_functional
from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.families.functional.order_search import OrderSearch
from obstoolbox.families.unknown_input.estimator import InputEstimator
from obstoolbox.families.unknown_input.problem import (
    DoubtfulRankError,
    RankError,
    unknown_input_specification,
)
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_count, as_number
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.disturbance import as_entry, fresh_prefix
from obstoolbox.systems.operating import at_point, operating_point, origin_of
from obstoolbox.systems.plant import model_of

#: The most samples of delay, or stages of filtering, in an estimate of the unknown input.
_LONGEST_LAG = 8
#: The default bandwidth is at least these multiples of the plant's speed and of `decay`.
_OVER_SPEED, _OVER_DECAY = 10, 2


def unknown_input_observer(
    plant: Any,
    unknown: Any,
    K: Any = None,
    poles: Any = None,
    *,
    order: int | None = None,
    decay: float | None = None,
    effort: float = 1.0,
) -> FunctionalObserver:
    """Design an observer of x, or of ``K x``, whose error does not depend on an unknown input.

    For ``x' = A x + B u + E d``, ``y = C x + D u + F d``, the observer reads y and u alone, and
    its error decays whatever d does. With F = 0, one of the whole state exists exactly when
    ``rank(C E) = rank(E)`` and the invariant zeros from d to y are stable. Those zeros are its
    `fixed_poles`. One of ``K x`` may exist when neither holds.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    unknown : list or 2-D array_like
        The indices or names of the inputs that are unknown, with their columns of B and D as E
        and F; or the matrix E, with a row for each state, for inputs that the plant does not list.
    K : array_like, optional
        The functional to estimate; by default the whole state.
    poles : sequence, number, callable, "deadbeat" or None
        The poles that can be moved; see `functional_observer`.
    order : int, optional
        Design at this order, and not at the lowest that is found.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    effort : float
        Scales the search for a lower order; see `functional_observer`.

    Returns
    -------
    FunctionalObserver
        A verified `control.StateSpace` from the outputs and the known inputs to the estimate.

    Raises
    ------
    NoObserverError
        Names the rank condition that fails, or the invariant zero that does not decay.
    NotFoundError
        If no observer is found at `order` or with so few `poles`. It is a `NoObserverError` too.
    AccuracyError
        If rounding may have decided a rank, or no design passes the certificate.

    See Also
    --------
    unknown_input_estimator, with_disturbance

    Examples
    --------
    >>> import obstoolbox as ot
    >>> A, C = [[-1, 1, 0], [-1, 0, 0], [0, -1, -1]], [[1, 0, 0], [0, 0, 1]]
    >>> observer = ot.unknown_input_observer((A, None, C), [[-1], [0], [0]], poles=[-2])
    >>> observer.order, observer.output_labels
    (1, ['xhat[0]', 'xhat[1]', 'xhat[2]'])
    """
    plant = as_plant(plant, "unknown_input_observer")
    entry = as_entry(unknown, plant, "unknown")
    K = None if K is None else as_functional(K, plant)
    order = None if order is None else as_count(order, "order")
    try:
        search = _order_search(plant, entry, K, poles, decay, effort)
    except RankError as error:
        raise NoObserverError(str(error)) from None
    except DoubtfulRankError as error:
        raise AccuracyError(str(error)) from None
    return (search.lowest() if order is None else search.of_order(order)).observer


def unknown_input_estimator(
    plant: Any,
    unknown: Any,
    poles: Any = None,
    *,
    bandwidth: float | None = None,
    decay: float | None = None,
    effort: float = 1.0,
) -> InputEstimator:
    """Design an observer of the unknown input d itself.

    An input shows in the outputs only after some samples or integrations, so the estimate
    converges to d with the least `lag` k that the plant allows::

        discrete time      d[t - k]
        continuous time    (bandwidth / (s + bandwidth)) ** k  applied to d

    k is 0 where d has a feedthrough of full column rank. No model of d is needed.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    unknown : list or 2-D array_like
        As for `unknown_input_observer`.
    poles : sequence, number, callable, "deadbeat" or None
        The poles that can be moved; see `functional_observer`.
    bandwidth : float, optional
        In radians per unit time, for a continuous plant; by default ten times its typical speed.
        The noise gain grows as ``bandwidth ** k``.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    effort : float
        Scales the search for a lower order; see `functional_observer`.

    Returns
    -------
    InputEstimator
        A verified `control.StateSpace` from the outputs and the known inputs to the estimate.

    Raises
    ------
    NoObserverError
        If the outputs cannot tell the unknown inputs apart, or an invariant zero does not decay.
    AccuracyError
        If rounding may have decided a rank, or no design passes the certificate.

    Examples
    --------
    >>> import control as ct, obstoolbox as ot
    >>> plant = ct.ss([[0.5, 1], [0, 0.8]], [[0], [1]], [[1, 0]], 0, dt=1, inputs="load")
    >>> estimator = ot.unknown_input_estimator(plant, ["load"])
    >>> estimator.lag, estimator.output_labels
    (2, ['load_hat'])
    """
    plant = as_plant(plant, "unknown_input_estimator")
    entry = as_entry(unknown, plant, "unknown")
    count = len(entry) if isinstance(entry, tuple) else entry.shape[1]
    if not count:
        raise ValueError("unknown is empty, so there is no input to estimate")
    bandwidth = _bandwidth(plant, bandwidth, decay)
    doubt, too_many = None, count > plant.noutputs
    for lag in range(_LONGEST_LAG + 1):
        longer, moved = _with_lag(plant, entry, count, lag, bandwidth)
        K = np.eye(longer.nstates)[-count:]
        try:
            search = _order_search(longer, moved, K, poles, decay, effort)
        except RankError:
            continue
        except DoubtfulRankError as error:
            doubt = doubt or AccuracyError(str(error))
            continue
        arguments = search.lowest().observer._arguments()
        estimator = InputEstimator(**arguments, lag=lag, bandwidth=bandwidth if lag else None)
        names = [plant.input_labels[i] for i in entry] if isinstance(entry, tuple) else []
        estimator._name_estimates(names)
        return estimator
    if doubt and not too_many:
        raise doubt
    raise NoObserverError(
        f"the unknown input cannot be estimated with a lag of {_LONGEST_LAG} or less: the transfer "
        f"from its {count} components to the outputs does not have rank {count}, or is of a higher "
        "relative degree. Add sensors near where it enters, or model it by with_disturbance"
    )


def _order_search(
    plant: Any, entry: tuple[int, ...] | Array, K: Array | None, poles: Any, decay: Any, effort: Any
) -> OrderSearch:
    specify = partial(unknown_input_specification, plant, entry, K)
    return OrderSearch(specify, standard_problem(plant, K), poles, decay, effort, "unknown_input")


def _bandwidth(plant: Any, bandwidth: Any, decay: Any) -> float | None:
    if plant.dt:
        if bandwidth is not None:
            raise ValueError(
                "bandwidth is for continuous plants; in discrete time the estimate is exact, after "
                "a delay"
            )
        return None
    least = PoleRequest.parse(None, decay, 0).decay
    if bandwidth is None:
        speed = typical_speed(standard_problem(plant).scaled().A, False)
        return max(_OVER_SPEED * speed, _OVER_DECAY * least)
    if (bandwidth := as_number(bandwidth, "bandwidth", positive=True)) < least:
        raise ValueError(f"bandwidth must be at least decay={least:g}; got {bandwidth:g}")
    return bandwidth


def _with_lag(
    plant: Any, entry: tuple[int, ...] | Array, count: int, lag: int, bandwidth: float | None
) -> tuple[Any, tuple[int, ...] | Array]:
    """The plant with more states, the last of which are d after `lag` stages, and its `unknown`."""
    size, eye = max(lag, 1) * count, np.eye(count)
    gain = bandwidth if lag and bandwidth else 1.0
    own = -np.eye(size) if bandwidth or not lag else np.zeros((size, size))
    A = scipy.linalg.block_diag(plant.A, gain * (own + np.eye(size, k=-count)))
    drive = gain * np.pad(eye, ((0, size - count), (0, 0)))
    B = np.pad(plant.B, ((0, size), (0, 0)))
    if isinstance(entry, tuple):
        B[-size:, list(entry)] = drive
    else:
        entry = np.vstack([entry, drive])
    labels = [f"{fresh_prefix('lagged', plant)}[{i}]" for i in range(size)]
    C = np.pad(plant.C, ((0, 0), (0, size)))
    larger = model_of(plant if lag else dss(plant)).with_states(A, B, C, labels)
    if not lag:  # the new states are algebraic: 0 = d - state
        larger.E[-size:] = 0
    rest = np.resize(origin_of(plant).inputs[list(entry)], size) if isinstance(entry, tuple) else 0
    return at_point(larger, operating_point(plant), rest), entry
