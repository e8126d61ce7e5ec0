"""`moving_horizon_estimator`."""

from typing import Any

from obstoolbox.families.horizon.observer import MovingHorizonEstimator
from obstoolbox.families.kalman.nonlinear.design import verified


def moving_horizon_estimator(
    plant: Any,
    Q: Any,
    R: Any,
    *,
    horizon: int,
    bounds: Any = None,
    x0: Any,
    P0: Any,
    G: Any = None,
    N: Any = None,
    angles: Any = (),
    gate: float | None = None,
    dt: float | None = None,
    tol: float = 1e-5,
    max_iterations: int = 100,
) -> MovingHorizonEstimator:
    """Design a moving horizon estimator for ``x' = f(t, x, u) + G w``, ``y = h(t, x, u) + v``.

    At each sample it finds the most likely states of a window of recent samples, within bounds.
    Older samples count through an arrival cost, which Kalman's equations keep up to date. Without
    bounds on a linear plant it equals `kalman_filter`. Otherwise its convergence is not proven, and
    a window that cannot be solved draws a warning.

    Parameters
    ----------
    plant : system
        Linear or a `control.nlsys`, discrete or continuous.
    Q, R, G, N, angles, gate, dt
        As for `kalman_filter`. Q and R may be singular.
    horizon : int
        How many steps the window reaches back. It holds one more sample than that.
    bounds : (lower, upper) or mapping, optional
        On the state at every sample: each a number or a vector, with infinity or None for no bound.
        A mapping gives a pair for some of the states, by label.
    x0, P0 : array_like
        The mean and the covariance of the state at the first sample, before its measurement.
    tol : float
        The accuracy of the search and of any integration, in standard deviations of the state.
    max_iterations : int
        How many times one window may be linearised.

    Returns
    -------
    MovingHorizonEstimator

    See Also
    --------
    extended_kalman_filter

    Examples
    --------
    >>> import obstoolbox as ot
    >>> level = ot.moving_horizon_estimator(
    ...     ([[0]], [], [[1]]), Q=0, R=1, horizon=3, bounds=(0, None), x0=0, P0=1e6
    ... )
    >>> level.filter([-2, 1, 4, 5], T=1).mean.round(2)
    array([[0., 0., 1., 2.]])
    """
    noise = {"Q": Q, "R": R, "G": G, "N": N, "x0": x0, "P0": P0}
    window = {"horizon": horizon, "bounds": bounds, "tol": tol, "max_iterations": max_iterations}
    options = {"angles": angles, "gate": gate, "dt": dt}
    return verified(MovingHorizonEstimator, plant, **noise, **window, **options)
