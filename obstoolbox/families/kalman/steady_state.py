"""The steady-state Kalman filter."""

from typing import Any

import numpy as np

from obstoolbox.design.injection import require_detectable
from obstoolbox.design.problem import Problem, standard_problem
from obstoolbox.design.retries import FAILURES
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.kalman.model import AffineModel
from obstoolbox.families.kalman.noise import Noise, as_noise
from obstoolbox.families.kalman.observer import KalmanObserver
from obstoolbox.families.luenberger.full_order import full_order_observer, is_current
from obstoolbox.linalg.riccati import Filter, filter_gain
from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.tolerances import Array, numerical_rank, stability_margin
from obstoolbox.observers.certificate import require
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.observers.sampled import as_period
from obstoolbox.systems.arguments import format_poles, listing
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.observability import pair_observability
from obstoolbox.systems.operating import at_point, operating_point
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import names_of, state_space

_ADVICE = "Bring Q and R closer in size, or add a little noise on every state"
_ZERO_DEVIATION = 1e-7  # a deviation that is zero, relative to the others in a factor
_ON_BOUNDARY = 1e-12  # a pole this near the stability boundary, relative to A, lies on it
_SCATTER = 1e-7  # rounding parts a double pole by this much, relative to A, and keeps its mean
_SINGULAR = 1e-13  # a system matrix of this inverse condition number has dependent rows
#: A noise floor allows so many times the plant's speed, and lies so far under a state's own noise.
_FLOOR_SPEED, _FLOOR_DEPTH = 100, 10


class _SingularNoiseError(ValueError):
    """A continuous-time measurement has no noise, so its optimal gain is infinite."""


def kalman_observer(
    plant: Any,
    Q: Any,
    R: Any,
    *,
    G: Any = None,
    N: Any = None,
    form: str = "predictor",
    dt: float | None = None,
) -> LinearObserver:
    """Design the steady-state Kalman filter for ``x' = A x + B u + G w``, ``y = C x + D u + v``.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    Q, R : array_like
        The covariances (in continuous time, the intensities) of w and v: a matrix, its diagonal,
        or one number for every channel. In continuous time R must be positive definite.
    G : array_like, optional
        How w enters. The default is the identity, not B.
    N : array_like, optional
        The covariance of w with v; 0 by default.
    form : {"predictor", "current"}
        In discrete time, whether the estimate of ``x[k]`` uses the outputs up to ``y[k-1]`` or
        also ``y[k]``. The `gain` of the current form is the measurement-update gain.
    dt : float, optional
        A sample period for a continuous plant. The filter is then the discrete one of the plant
        sampled exactly, under held inputs. Q is still an intensity, but R is the covariance of one
        sample, and N is as in `kalman_filter`.

    Returns
    -------
    LinearObserver
        A verified `control.StateSpace` from ``[y, u]`` to the estimate, with its `gain` and the
        `covariance` of its error.

    Raises
    ------
    NoObserverError
        If the plant is not detectable, if no noise drives a mode on the stability boundary, or if
        R is singular and the noise reaches y through a zero on that boundary.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> ot.kalman_observer(([[0]], [[1]], [[1]]), Q=4, R=1).gain.round(9)
    array([[2.]])
    """
    plant = as_plant(plant, "kalman_observer")
    if (period := as_period(dt, plant)) and not plant.dt:
        plant, (Q, R, G, N) = _sampled(plant, as_noise(plant, Q, R, G, N), period)
    current = is_current(form, plant)
    problem = standard_problem(plant, filtered=not current)
    state_noise, output_noise = noise_factors(problem, Q, R, G, N)
    A, C = problem.A, problem.C
    fixed = require_detectable(A, C, problem.discrete, plant)
    try:
        predictor, P, _ = _solve(problem, state_noise, output_noise)
    except (*FAILURES, _SingularNoiseError):
        if problem.state_map.any(axis=1).all():  # no output was integrated, so Q and R are at fault
            raise
        state_noise, output_noise = _with_noise_floor(problem, state_noise, output_noise)
        predictor, P, _ = _solve(problem, state_noise, output_noise)
    update = None
    if current:
        innovation = C @ P @ C.T + output_noise @ output_noise.T
        rows = row_scales(np.sqrt(np.diag(innovation))[:, None])[:, None]
        update = (rows * np.linalg.solve(rows * innovation * rows.T, rows * C @ P)).T
        P = P - update @ C @ P
    covariance = problem.K @ P @ problem.K.T
    direct = problem.K @ (0 * predictor if update is None else update)
    observer = full_order_observer(
        problem,
        predictor,
        update,
        KalmanObserver,
        method="kalman",
        fixed_poles=fixed,
        covariance=(covariance + covariance.T) / 2,
        state_noise=state_noise,
        output_noise=output_noise,
        innovation=(C, predictor, direct) if model_of(plant).is_implicit else None,
    )
    require(observer.certificate, "The Kalman filter", _ADVICE)
    return observer


def noise_factors(problem: Problem, Q: Any, R: Any, G: Any, N: Any) -> tuple[Array, Array]:
    """How one unit white noise enters the problem's state equation and its measurement."""
    noise, p = as_noise(problem.plant, Q, R, G, N), problem.plant.noutputs
    w, v = np.split(noise.joint_root(), [len(noise.Q)])
    w = noise.G @ w
    direct = problem.noise_feedthrough
    output_noise = problem.measurement[:, :p] @ v + (0 if direct is None else direct @ w)
    return problem.noise_map @ w - problem.B[:, :p] @ v, output_noise


def _with_noise_floor(
    problem: Problem, state_noise: Array, output_noise: Array
) -> tuple[Array, Array]:
    """The noise factors, with a little more where a descriptor plant's outputs are integrated.

    The optimal filter would differentiate the measurements that are made of u alone, and would
    never correct an added state whose noise the outputs give away. Both get noise of their own.
    """
    computed = np.flatnonzero(~problem.measurement[:, : problem.plant.noutputs].any(axis=1))
    added = ~problem.state_map.any(axis=1)
    own = np.diag(np.linalg.norm(state_noise, axis=1) / _FLOOR_DEPTH)[:, added]
    state_noise = np.hstack([state_noise, own])
    output_noise = np.pad(output_noise, ((0, 0), (0, own.shape[1])))
    speed = _FLOOR_SPEED * (np.abs(np.linalg.eigvals(problem.A)).max(initial=0) or 1.0)
    floor = np.zeros((len(problem.C), len(computed)))
    for column, row in enumerate(computed):
        seen = problem.C[row] / speed
        for _ in problem.A:  # down the chain, to where the noise enters
            floor[row, column] = np.linalg.norm(seen @ state_noise)
            if floor[row, column]:
                break
            seen = seen @ problem.A / speed
    return np.pad(state_noise, ((0, 0), (0, len(computed)))), np.hstack([output_noise, floor])


def _sampled(plant: Any, noise: Noise, period: float) -> tuple[Any, Noise]:
    """A continuous plant and its noise as they are from one sample to the next."""
    if not model_of(plant).is_state_space:
        raise TypeError("dt needs a state-space plant; convert a descriptor plant with to_ss()")
    n, steps = plant.nstates, AffineModel(plant, noise).steps(np.array([period]))
    table, root, cross = (M[0] for M in steps)
    sampled = state_space(table[:, :n], table[:, n:-1], plant.C, plant.D, period, **names_of(plant))
    return at_point(sampled, operating_point(plant)), Noise(
        root @ root.T, noise.R, np.eye(n), cross
    )


def _solve(problem: Problem, state_noise: Array, output_noise: Array) -> Filter:
    """Solve the algebraic Riccati equation in scaled states and outputs."""
    A, C, discrete = problem.A, problem.C, problem.discrete
    s = state_scales(A, C, B=np.linalg.norm(state_noise, axis=1)[:, None])
    noisy = output_noise.any(axis=1)
    rows = np.where(noisy, row_scales(output_noise), row_scales(C * s))[:, None]
    A, C, W, V = A * s / s[:, None], rows * C * s, state_noise / s[:, None], rows * output_noise
    singular = np.linalg.matrix_rank(V, _ZERO_DEVIATION) < len(V)
    if singular and not discrete:
        raise _SingularNoiseError(
            "R must be positive definite in continuous time; for outputs without noise use "
            "reduced_observer"
        )
    if singular:
        _refuse_boundary_zeros(A, C, W, V)
    else:
        _refuse_undriven(A, C, W, V, problem)
    try:
        L, P, residual = filter_gain(A, C, W @ W.T, V @ V.T, W @ V.T, discrete)
    except np.linalg.LinAlgError:
        if singular:
            raise AccuracyError(
                "no stable Kalman filter could be computed with this singular R; give every "
                "output a little noise"
            ) from None
        raise AccuracyError(
            "the Riccati equation has no stabilising solution in double precision: its "
            f"terms span {np.linalg.norm(W) * np.linalg.norm(C):.1e} against a plant of norm "
            f"{np.linalg.norm(A):.1e}. {_ADVICE}"
        ) from None
    return Filter(s[:, None] * L * rows.T, P * np.outer(s, s), residual)


def _refuse_undriven(A: Array, C: Array, W: Array, V: Array, problem: Problem) -> None:
    """A mode on the boundary that no noise drives gets no gain, so its error never decays."""
    explained = W @ np.linalg.pinv(V)  # the part of the process noise that v gives away
    rest = W - explained @ V
    rest[np.abs(rest) < _ZERO_DEVIATION * np.linalg.norm(W, axis=1, keepdims=True)] = 0
    A, discrete = A - explained @ C, problem.discrete
    undriven = pair_observability(A.T, rest.T, None, None, discrete)
    if len(marginal := _on_boundary(undriven.unobservable_poles, A, discrete)):
        where = "it"
        if not model_of(problem.plant).is_implicit:  # the mode's left eigenvector names them
            U, values, _ = np.linalg.svd(np.hstack([A - marginal[0] * np.eye(len(A)), rest]))
            shares = np.linalg.norm(U[:, values <= max(values[-1], _SINGULAR * values[0])], axis=1)
            where = listing(np.array(problem.plant.state_labels)[shares > _SCATTER].tolist())
        raise NoObserverError(
            f"no process noise drives the mode at {format_poles(marginal)}, which lies on the "
            "stability boundary, so the optimal filter would never correct it. Add noise on "
            f"{where} through Q or G"
        )


def _refuse_boundary_zeros(A: Array, C: Array, W: Array, V: Array) -> None:
    """The optimal filter has the zeros from the noise to y, or their mirror images, as poles."""
    system = np.block([[A - np.exp(1j) * np.eye(len(A)), W], [C, V]])  # at a point that is no zero
    system = row_scales(system)[:, None] * system
    if numerical_rank(system, tol=_SINGULAR) < len(system):
        return  # some outputs can be predicted exactly, so many gains are optimal
    zeros = state_space(A, W * (units := row_scales(W.T)), C, V * units, True).zeros()
    if len(marginal := _on_boundary(zeros, A, True)):
        raise NoObserverError(
            "there is no stable Kalman filter with this singular R: the noise reaches the outputs "
            f"through a zero at {format_poles(marginal)}, on the unit circle, which the optimal "
            "filter would have as a pole. Give every output a little noise"
        )


def _on_boundary(poles: Array, A: Array, discrete: bool) -> Array:
    """Those of the poles that lie on the stability boundary, to the rounding in A."""
    size = np.linalg.norm(A)
    near = np.abs(poles[:, None] - poles) <= _SCATTER * size
    for values in (poles, near @ poles / near.sum(axis=1)):
        if (on := np.abs(stability_margin(values, discrete)) <= _ON_BOUNDARY * size).any():
            break
    return values[on]
