"""What every time-varying filter is as a design, whatever its model."""

import math
from collections.abc import Mapping
from typing import Any, Self

import control as ct
import numpy as np

from obstoolbox.families.kalman.filtering import Filtering
from obstoolbox.families.kalman.model import FilterModel
from obstoolbox.families.kalman.network import FilterSystem, Packed, PackedFilter, Packing
from obstoolbox.families.kalman.noise import Noise, as_covariance, as_noise, root_of
from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.families.kalman.runner import FilterRunner, Piece
from obstoolbox.linalg.covariance import lower_root
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.filter_code import FilterCode
from obstoolbox.observers.prediction import LogRun
from obstoolbox.observers.sampled import as_period
from obstoolbox.signals.labels import by_label, positions
from obstoolbox.signals.tables import row_namer
from obstoolbox.systems.arguments import as_number, as_vector, listing
from obstoolbox.systems.operating import origin_of


class Filter(Filtering, ObserverDesign, ct.NonlinearIOSystem):
    """A filter that carries its covariance from sample to sample. See `ObserverDesign` too.

    Attributes
    ----------
    Q, R, G, N : ndarray
        Its noise model, as matrices that cannot be written to.
    x0, P0 : ndarray
        The prior at the first sample. P0 is None for a diffuse start.
    angles : dict
        The period of each output that wraps, by its position.
    gate : float or None
        The probability of the chi-square quantile beyond which a sample is rejected.
    fit : pandas.DataFrame or None
        For a filter from `fit_noise`, each fitted variance with its standard error.
    """

    def __init__(
        self,
        *,
        plant: Any,
        Q: Any,
        R: Any,
        G: Any = None,
        N: Any = None,
        x0: Any = None,
        P0: Any = None,
        angles: Any = (),
        gate: Any = None,
        dt: Any = None,
        fit: dict[str, list[Any]] | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        """It checks all but the `plant`. A subclass gives `method`, `_model` and `_certify`."""
        n, why = plant.nstates, "one for each state"
        if not (n and plant.noutputs):
            raise ValueError(f"a filter needs a plant with {'outputs' if n else 'states'}")
        self.plant, self._noise, self._fit = plant, as_noise(plant, Q, R, G, N), fit
        if self.N.any() and plant.dt:
            self._noise.joint_root()
        x0 = origin_of(plant).states.copy() if x0 is None else x0
        self._x0 = as_vector(by_label(x0, plant.state_labels, "x0"), "x0", n, why)
        self._P0 = None if P0 is None else as_covariance(P0, "P0", n, why)
        for M in (*self._noise, self._x0, *([] if self._P0 is None else [self._P0])):
            M.flags.writeable = False
        self._angles, self._gate = _as_angles(angles, plant.output_labels), _as_gate(gate)
        self._recursion = self._made_ready(self._noise, self._gate)
        self._prior = self._recursion.belief(self.x0, *self._start())
        self._packing = Packing(self._prior)
        names = self._names(self._packed(self._recursion).length)
        dt = as_period(dt, plant)
        ct.NonlinearIOSystem.__init__(self, self._update, self._estimate, dt=dt, **names)
        self.certificate = self._certify(plant) if certificate is None else certificate

    Q = property(lambda self: self._noise.Q, doc="The covariance, or the intensity, of w.")
    R = property(lambda self: self._noise.R, doc="The covariance of one sample of v.")
    G = property(lambda self: self._noise.G, doc="How w enters the state equation.")
    N = property(lambda self: self._noise.N, doc="The covariance of w with v.")
    x0 = property(lambda self: self._x0, doc="The mean of the prior.")
    P0 = property(lambda self: self._P0, doc="The covariance of the prior; None if it is diffuse.")
    angles = property(lambda self: dict(self._angles), doc="The periods of the outputs that wrap.")
    gate = property(lambda self: self._gate, doc="The probability at which the gate stands.")

    @property
    def order(self) -> int:
        """The number of states that it estimates."""
        return self.plant.nstates

    @property
    def fit(self) -> Any:
        """The table of `fit_noise`; None for a filter that was not fitted."""
        import pandas as pd

        return None if self._fit is None else pd.DataFrame(self._fit).set_index("parameter")

    @property
    def derivatives(self) -> str:
        """Whether those of its model are exact or finite differences; empty if it needs none."""
        return ""

    def plant_model(self) -> FilterSystem:
        """How the tools treat it as a system."""
        return FilterSystem(self)

    def _model(self, noise: Noise) -> FilterModel:
        """The plant under this noise, as the recursion takes it. `fit_noise` asks many times."""
        raise NotImplementedError

    def _start(self) -> tuple[Array, Array]:
        """A root of the prior's covariance, and its diffuse directions."""
        if self._P0 is None:
            raise ValueError(f"this filter ({self.method}) needs P0, the covariance of x0's error")
        return lower_root(root_of(self._P0, "P0")), np.zeros((len(self._P0), 0))

    def _current(self) -> Recursion:
        """The recursion for a run that starts now. A model that can go stale renews it here."""
        return self._recursion

    def _made_ready(self, noise: Noise, gate: float | None) -> Recursion:
        periods = np.array([self._angles.get(k, 0.0) for k in range(self.plant.noutputs)])
        return Recursion(self._model(noise), noise, periods, gate)

    def _packed(self, recursion: Recursion) -> Packed:
        """Its steps as a discrete system."""
        return PackedFilter(recursion, self._prior)

    def _watched(self, packed: Packed) -> Any:
        """Those steps for one simulation, with any watch that they need."""
        return packed

    def _trial(self, noise: Noise, gate: float | None, state: Array) -> FilterRunner:
        """For `fit_noise`: a runner from `state`, under another noise."""
        belief, labels = self._packing.unpack(state), self.plant.state_labels
        return FilterRunner(self._made_ready(noise, gate), belief, float(self.dt), labels)

    def _arguments(self) -> dict[str, Any]:
        public = ("plant", *Noise._fields, "x0", "P0", "angles", "gate", "certificate")
        period = None if self.dt is True else self.dt or None
        return {**{key: getattr(self, key) for key in public}, "dt": period, "fit": self._fit}

    def _with(self, **changes: Any) -> Self:
        """A filter like this one, with other arguments."""
        return type(self)(**self._arguments() | changes)

    def _at_period(self, dt: Any) -> Self:
        period = as_period(dt, self)
        return self if period == self.dt else self._with(dt=period, certificate=None)

    def _settled(self) -> Any:
        """The linear observer that it settles to, where it has one; or else itself."""
        return self

    def _require_period(self, name: str = "a system") -> None:
        if not self.dt:
            raise self._refusal(
                f"has a continuous plant, so it needs a sample period to run as {name}: pass dt= "
                "to blocks.Observer, to closed_loop or where the filter is made"
            )

    def _state_from_plant(self, x: Array) -> Array:
        return np.pad(x, (0, self.nstates - len(x)))

    def _initial_state(self, x0: Any, name: str) -> Array:
        x0 = self.x0 if x0 is None else by_label(x0, self.plant.state_labels, name)
        if np.size(x0) == self.nstates:
            return as_vector(x0, name, self.nstates)
        return self._state_from_plant(as_vector(x0, name, self.order, "one for each state"))

    def _runner(self, state: Array) -> FilterRunner:
        belief, labels = self._packing.unpack(state), self.plant.state_labels
        return FilterRunner(self._current(), belief, float(self.dt or 0), labels)

    def _corrected(self, t: float, z: Array, signals: Array) -> tuple[Array, Array]:
        self._require_period()
        y, u = np.split(np.array(signals, dtype=float), [self.plant.noutputs])
        return self._packed(self._recursion).corrected(np.asarray(z, float), t, y, u), u

    def _update(self, t: float, z: Array, signals: Array, params: Any) -> Array:
        z, u = self._corrected(t, z, signals)
        return self._packed(self._recursion).predicted(z, t, float(self.dt), u)

    def _estimate(self, t: float, z: Array, signals: Array, params: Any) -> Array:
        return self._corrected(t, z, signals)[0][: self.order]

    def _innovations(self, run: LogRun) -> Array:
        runner, row = self._runner(self._initial_state(run.x0, "x0")), row_namer(0)
        return runner.run(Piece(run.time, run.time, run.y, run.u, row)).innovation.T

    def _code(self, dt: Any, hold_inputs: bool) -> FilterCode:
        if not (period := as_period(dt, self)):
            raise ValueError(
                "the filter's plant is continuous, so export_c needs the sample time dt"
            )
        return self._current().code(self._prior, period)

    def _variables(self) -> dict[str, Any]:
        noise, start = self._noise._asdict(), np.zeros((0, 0)) if self._P0 is None else self._P0
        about = {
            "equation": "x' = f(x, u) + G w, y = h(x, u) + v; the plant's f and h are not stored",
            "periods": self._recursion.sensors.periods,
            "gate": self._gate or 1.0,
        }
        return {**noise, "x0": self.x0, "P0": start, "design": about}

    def _details(self) -> list[tuple[str, str]]:
        def diagonal(M: Array) -> str:
            return listing([f"{value:.4g}" for value in np.diag(M)]) or "none"

        start = "diffuse" if self._P0 is None else f"variances {diagonal(self._P0)}"
        rows = [("diagonal of Q", diagonal(self.Q)), ("diagonal of R", diagonal(self.R))]
        optional = {
            "start": start,
            "angles": listing([self.plant.output_labels[k] for k in self._angles]),
            "gate": f"{self._gate:g}" if self._gate else "",
        }
        return rows + [(key, text) for key, text in optional.items() if text]


def _as_angles(angles: Any, labels: list[str]) -> dict[int, float]:
    chosen = positions(() if angles is None else angles, labels, "angles")
    periods = angles.values() if isinstance(angles, Mapping) else [math.tau] * len(chosen)
    periods = [as_number(period, "a period in angles", positive=True) for period in periods]
    return dict(zip(chosen, periods, strict=True))


def _as_gate(gate: Any) -> float | None:
    if gate is not None and not 0 < (gate := as_number(gate, "gate")) < 1:
        raise ValueError(
            f"gate is a probability between 0 and 1, such as 0.999, and not a number of standard "
            f"deviations; got {gate:g}"
        )
    return gate
