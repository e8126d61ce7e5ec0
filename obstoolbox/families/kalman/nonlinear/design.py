"""`extended_kalman_filter` and `unscented_kalman_filter`."""

from typing import Any, TypeVar

from obstoolbox.families.kalman.nonlinear.filters import (
    ExtendedKalmanFilter,
    NonlinearFilter,
    UnscentedKalmanFilter,
)
from obstoolbox.observers.certificate import require
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import PlantModel, model_of

Made = TypeVar("Made", bound=NonlinearFilter)


def extended_kalman_filter(
    plant: Any,
    Q: Any,
    R: Any,
    *,
    G: Any = None,
    N: Any = None,
    x0: Any = None,
    P0: Any = None,
    angles: Any = (),
    gate: float | None = None,
    dt: float | None = None,
    tol: float = 1e-5,
) -> NonlinearFilter:
    """Design the extended Kalman filter for ``x' = f(t, x, u) + G w``, ``y = h(t, x, u) + v``.

    It linearises f and h about each estimate, with exact derivatives from a trace of your own
    functions, or with finite differences where they cannot be traced. Nothing proves that it
    converges, so a run whose innovations contradict its covariance warns.

    Parameters
    ----------
    plant : system
        A `control.nlsys`, or a Lipschitz or linear plant. A continuous one may be stiff.
    Q, R, G, N, angles, gate, dt
        As for `kalman_filter`: Q is an intensity for a continuous plant, and R is the covariance of
        one sample.
    x0, P0 : array_like
        The mean and the covariance of the state at the first sample, before its measurement. P0 is
        required, and x0 is 0 by default.
    tol : float
        For a continuous plant: the error that a step of the integration may make, as a share of
        each state's standard deviation.

    Returns
    -------
    NonlinearFilter

    See Also
    --------
    unscented_kalman_filter, fit_noise, with_parameters

    Examples
    --------
    >>> import control as ct, obstoolbox as ot
    >>> tank = ct.nlsys(lambda t, x, u, params: u - x**0.5, states="level", inputs=1, outputs=1)
    >>> ekf = ot.extended_kalman_filter(tank, Q=1e-4, R=0.01, x0=3, P0=1)
    >>> ekf.estimate([4.1, 3.9, 4.0, 4.05], u=2, T=0.5).round(2)
    array([[4.09, 4.  , 4.  , 4.01]])
    >>> ekf.derivatives
    'exact, from a trace of the model'
    """
    noise = {"Q": Q, "R": R, "G": G, "N": N, "x0": x0, "P0": P0}
    return verified(ExtendedKalmanFilter, plant, **noise, angles=angles, gate=gate, dt=dt, tol=tol)


def unscented_kalman_filter(
    plant: Any,
    Q: Any,
    R: Any,
    *,
    G: Any = None,
    N: Any = None,
    x0: Any = None,
    P0: Any = None,
    angles: Any = (),
    gate: float | None = None,
    dt: float | None = None,
    tol: float = 1e-5,
    alpha: float = 1.0,
    beta: float = 2.0,
    kappa: float = 0.0,
) -> NonlinearFilter:
    """Design the unscented Kalman filter for ``x' = f(t, x, u) + G w``, ``y = h(t, x, u) + v``.

    It passes 2 n + 1 sigma points through f and h, and so sees their curvature across its own
    uncertainty. Like the extended filter, it has no proof of convergence.

    Parameters
    ----------
    plant, Q, R, G, N, x0, P0, angles, gate, dt, tol
        As for `extended_kalman_filter`.
    alpha, beta, kappa : float
        The points lie ``alpha * sqrt(n + kappa)`` standard deviations from the mean, so a smaller
        alpha keeps them within a model's domain. ``1 - alpha**2 + beta`` is added to the weight of
        the centre in a covariance; a beta of 2 suits a Gaussian.

    Returns
    -------
    NonlinearFilter

    Examples
    --------
    The mean of the square of a unit Gaussian is 1, where a linearisation gives 0:

    >>> import control as ct, numpy as np, obstoolbox as ot
    >>> square = ct.nlsys(lambda t, x, u, params: x**2, states=1, outputs=1, dt=1)
    >>> result = ot.unscented_kalman_filter(square, Q=0, R=1, P0=1).filter([np.nan, np.nan, 2])
    >>> result.mean[0, :2], result.covariance[:2, 0, 0].round(12)
    (array([0., 1.]), array([1., 2.]))
    """
    noise = {"Q": Q, "R": R, "G": G, "N": N, "x0": x0, "P0": P0}
    options = {"angles": angles, "gate": gate, "dt": dt, "tol": tol}
    weights = {"alpha": alpha, "beta": beta, "kappa": kappa}
    return verified(UnscentedKalmanFilter, plant, **noise, **options, **weights)


def verified(kind: type[Made], plant: Any, **arguments: Any) -> Made:
    """A filter of this kind, if the plant is fit for it and its certificate passes."""
    caller = kind.method.replace(" ", "_")
    plant = as_plant(plant, caller, PlantModel)
    if (model := model_of(plant)).is_implicit or model.has_memory:
        raise TypeError(f"{caller} cannot treat {model.description}; {model.advice}")
    design = kind(plant=plant, **arguments)
    advice = "The plant's functions must give the same values whenever they have the same arguments"
    require(design.certificate, f"The filter of {caller}", advice)
    return design
