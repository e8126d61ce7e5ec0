"""The time-varying Kalman filter of a linear plant."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.design.refusals import moved_states
from obstoolbox.errors import NoObserverError, ObserverError
from obstoolbox.families.kalman.base import Filter
from obstoolbox.families.kalman.checks import certify_filter
from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.model import AffineModel
from obstoolbox.families.kalman.noise import Noise
from obstoolbox.families.kalman.runner import Piece
from obstoolbox.families.kalman.steady_state import kalman_observer
from obstoolbox.families.kalman.stream import FilterStream
from obstoolbox.families.kalman.watches import contradicted
from obstoolbox.linalg.covariance import covariance_roots, lower_root
from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import ROUNDING, Array, decays
from obstoolbox.observers.certificate import Certificate, require
from obstoolbox.observers.filter_code import FilterCode
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.systems.arguments import format_poles, listing
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import StateSpaceModel, model_of


def kalman_filter(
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
) -> "KalmanFilter":
    """Design the time-varying Kalman filter for ``x' = A x + B u + G w``, ``y = C x + D u + v``.

    Its gain follows the data, so it is right for logs with gaps, several rates and uneven times.
    The estimate at a sample uses that sample's y, and inputs are held between samples.

    Parameters
    ----------
    plant : system
        A linear plant. A continuous one is sampled exactly over each step of a log.
    Q : array_like
        The covariance of w, or for a continuous plant its intensity: a matrix, its diagonal, or one
        number for every channel.
    R : array_like
        The covariance of one sample of v, also for a continuous plant. It may be singular.
    G : array_like, optional
        How w enters. The default is the identity, not B.
    N : array_like, optional
        The covariance of a sample's v with w, from that sample to the next; 0 by default.
    x0, P0 : array_like, optional
        The mean and the covariance of the state at the first sample, before its measurement.
        Without P0 the start is diffuse: nothing is assumed of what the outputs can tell.
    angles : sequence or mapping, optional
        The outputs that wrap at 2 pi, by label or position; or a mapping to their periods.
    gate : float, optional
        A probability, such as 0.999. Where a sample's normalised innovation squared is beyond that
        quantile of chi-square, the measurements at fault are left out, and marked as rejected.
    dt : float, optional
        A fixed sample period for a continuous plant, which makes the filter a discrete system.

    Returns
    -------
    KalmanFilter

    Raises
    ------
    NoObserverError
        If the start is diffuse and the plant is not detectable.

    See Also
    --------
    fit_noise, kalman_observer

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot
    >>> level = ot.kalman_filter(([[0]], [], [[1]]), Q=0, R=4)
    >>> result = level.filter([1, 3, np.nan, 5, 7], T=[0, 0.4, 1, 1, 2.5])
    >>> result.mean.round(2), result.std.round(2)
    (array([[1., 2., 2., 3., 4.]]), array([[2.  , 1.41, 1.41, 1.15, 1.  ]]))
    """
    plant = as_plant(plant, "kalman_filter", StateSpaceModel)
    design = KalmanFilter(
        plant=plant, Q=Q, R=R, G=G, N=N, x0=x0, P0=P0, angles=angles, gate=gate, dt=dt
    )
    require(design.certificate, "The Kalman filter", "Bring the plant's entries closer in size")
    return design


class _LinearStream(FilterStream):
    """A linear filter's stream, which also warns of bands that rest on an assumption."""

    _largest: Array | float = 0.0  # the terms of each output so far, against which a misfit counts
    _consistent = True  # until it has warned

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        first = self.samples == len(piece.time)
        if first and len(results.covariance) and (unseen := self.design._unseen):
            yield (
                f"the outputs never show a part of {listing(unseen)}, so no diffuse start is "
                "possible there. Those bands assume that it started at x0, give or take only what "
                "Q sustains, and are too narrow until any other start has decayed. Give P0"
            )
        if self._consistent and (message := self._contradiction(piece, results)):
            self._consistent = False
            yield message
        yield from super()._concerns(piece, results)

    def _contradiction(self, piece: Piece, results: Results) -> str | None:
        """A warning, if an output without noise disagrees with what is known exactly."""
        recursion = self.design._recursion
        roots = recursion.measurement_root[None] if piece.roots is None else piece.roots
        if (noisy := roots.any(axis=2)).all():
            return None
        table, periods, _ = recursion.sensors
        known = np.vstack([results.mean.T, piece.u, np.ones(len(piece.time))])
        misfit, turn = piece.y - table @ known, periods[periods > 0, None]
        misfit[periods > 0] -= turn * np.rint(misfit[periods > 0] / turn)
        sizes = np.fmax(np.abs(table) @ np.abs(known), results.deviation.T)
        self._largest = np.fmax(self._largest, sizes.max(axis=1, keepdims=True))
        exact = ~noisy.T & ~self._rejected(piece, results)
        return contradicted(piece, misfit, exact, self._largest, self.design.plant.output_labels)

    def _terms(self, piece: Piece, results: Results) -> Array:
        return np.asarray(np.abs(self.design.plant.C) @ np.abs(results.mean.T))


class KalmanFilter(Filter, tag="kalman filter"):
    """The time-varying Kalman filter of a linear plant, from `kalman_filter`. See `Filter`.

    Attributes
    ----------
    error_poles : ndarray
        Those of the steady filter that it settles to, if it has a period and no sample is missing.
    """

    method = "kalman filter"
    _stream_class = _LinearStream
    #: The states that have a part in a mode which a diffuse start takes to be at rest.
    _unseen: tuple[str, ...] = ()

    @property
    def error_poles(self) -> Array:  # type: ignore[override]
        """The error poles of the steady filter; empty where there is none."""
        return super().error_poles if self._steady is None else self._steady.error_poles

    @cached_property
    def _steady(self) -> LinearObserver | None:
        if not self.dt:
            return None
        period = None if self.dt is True else self.dt
        try:
            steady = kalman_observer(self.plant, **self._noise._asdict(), form="current", dt=period)
        except ObserverError:
            return None
        steady.name = "steady"
        return steady

    def _settled(self) -> LinearObserver:
        self._require_period()
        if self._steady is None:
            raise self._refusal("settles to no steady filter, so its loop has no poles or margins")
        return self._steady

    def _model(self, noise: Noise) -> AffineModel:
        # At x = 0, u = 0 only the constants of an operating point are left.
        model, (x, u) = model_of(self.plant), map(np.zeros, self.plant.B.shape)
        return AffineModel(self.plant, noise, model.dynamics(0, x, u), model.output(0, x, u))

    def _start(self) -> tuple[Array, Array]:
        """A diffuse start could never narrow an unobservable mode, so that starts at rest."""
        if self._P0 is not None:
            return super()._start()
        A, C, discrete = self.plant.A, self.plant.C, bool(self.plant.dt)
        n, s = len(A), state_scales(A, C)
        stair = staircase(A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s))
        if (k := stair.dimension) == n:
            return np.zeros((n, n)), np.diag(s / np.exp(np.log(s).mean()))
        poles = stair.unobservable_poles
        if len(lasting := poles[~decays(poles, discrete, float(np.linalg.norm(stair.A, 1)))]):
            raise NoObserverError(
                f"the outputs never show the mode at {format_poles(lasting)}, which does not "
                "decay, so from a diffuse start its error would stay infinite. "
                f"{moved_states(self.plant, lasting)}Give x0 and P0, or add a sensor"
            )
        basis = s[:, None] * np.where(np.abs(stair.Q) > ROUNDING, stair.Q, 0)
        self._unseen = tuple(
            np.compress(basis[:, k:].any(axis=1), self.plant.state_labels).tolist()
        )
        noise = stair.Q[:, k:].T / s @ self._noise.process_root()
        at_rest = lyapunov(stair.A[k:, k:], noise @ noise.T, discrete)
        root = basis[:, k:] @ covariance_roots((at_rest + at_rest.T) / 2)[0]
        return lower_root(np.pad(root, ((0, 0), (0, k)))), np.ascontiguousarray(basis[:, :k])

    def _certify(self, plant: Any) -> Certificate:
        return certify_filter(self, plant)

    def _code(self, dt: Any, hold_inputs: bool) -> FilterCode:
        return replace(super()._code(dt, hold_inputs), steady=self._at_period(dt)._steady)

    def _variables(self) -> dict[str, Any]:
        variables, plant = super()._variables(), self.plant
        matrices = {key: getattr(plant, key) for key in "ABCD"}
        variables["design"] |= {
            "equation": "x' = A x + B u + G w, y = C x + D u + v, with A to D in design.plant",
            "plant": matrices | {"Ts": -1.0 if plant.dt is True else float(plant.dt)},
        }
        return variables

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        return {} if self._steady is None else self._steady._figures(weight)
