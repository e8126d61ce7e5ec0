"""A plant and its observer, run together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.errors import gathers_warnings, warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, as_design
from obstoolbox.observers.growing_plants import error_alone, follows
from obstoolbox.observers.origin import warn_of_another_origin
from obstoolbox.observers.scenario import (
    as_deviation,
    as_guess,
    as_seed,
    as_state_map,
    as_true_plant,
    as_true_state,
    check_memory,
    truth_labels,
)
from obstoolbox.signals.labels import as_table, by_label
from obstoolbox.signals.limits import check_length
from obstoolbox.signals.metrics import error_metrics, lost_in_rounding, outgrows, warn_of_rounding
from obstoolbox.signals.plots import plot_estimates
from obstoolbox.signals.records import as_inputs, as_signal
from obstoolbox.signals.times import as_times
from obstoolbox.simulation.engine import run
from obstoolbox.simulation.network.assembly import add_system, timebase_of
from obstoolbox.simulation.network.elements import NO_SIGNALS, Index, Network
from obstoolbox.simulation.network.waveforms import Samples, recorded
from obstoolbox.simulation.solvers.lsoda import TOLERANCE, as_tolerance
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.operating import origin_of
from obstoolbox.systems.plant import model_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: How far a time may miss a sample instant, in periods; and more for rounding, relative to T[0].
_OFF_INSTANT, _TIME_ROUNDING = 1e-7, 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. All arrays but `time` are signal by time.

    Attributes
    ----------
    time : ndarray
        The times.
    truth, estimate, error : ndarray
        The estimated quantity ``K x``, the observer's output, and ``truth - estimate``.
    x, y, u : ndarray
        The plant's state, its outputs as measured, noise included, and its inputs.
    """

    time: Array
    truth: Array
    estimate: Array
    error: Array
    x: Array
    y: Array
    u: Array
    _labels: dict[str, list[str]] = field(default_factory=dict)

    def metrics(self, *, tolerance: float | None = None) -> "pd.Series":
        """Figures of the error's Euclidean norm.

        Parameters
        ----------
        tolerance : float, optional
            The size under which the error has settled. The default is 2 % of its peak.

        Returns
        -------
        pandas.Series
            ``rms_error``, ``peak_error``, ``final_error`` and ``settling_time``, which counts
            from the first time and is inf if the error has not settled by the last.
        """
        import pandas as pd

        if tolerance is not None:
            tolerance = as_number(tolerance, "tolerance", nonnegative=True)
        return pd.Series(error_metrics(self.time, self.error, self.truth, tolerance))

    def to_pandas(self) -> "pd.DataFrame":
        """A table of ``time``, ``truth``, ``estimate``, ``error``, ``y`` and ``u``.

        A column is named like ``error.angle``, or like ``error[0]`` where the plant gave no names.
        """
        signals = {key: (getattr(self, key), labels) for key, labels in self._labels.items()}
        return as_table(self.time, signals)

    def plot(self, signals: Sequence[int | str] | int | str | None = None) -> "Figure":
        """Draw truth and estimate, with the error beside them, one row an estimated signal.

        Parameters
        ----------
        signals : sequence of int or str, optional
            Which to draw, by position or name. The default is all, or the six with the largest
            errors where there are more.
        """
        labels = self._labels["truth"]
        return plot_estimates(self.time, self.truth, self.estimate, self.error, labels, signals)

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self.error)} estimates at {len(self.time)} times, "
            f"from {self.time[0]:g} to {self.time[-1]:g}>"
        )


@gathers_warnings
def simulate(
    observer: ObserverDesign,
    T: Any,
    U: Any = None,
    *,
    x0: Any = None,
    observer_x0: Any = None,
    plant: Any = None,
    state_map: Any = None,
    measurement_noise: Any = 0,
    process_noise: Any = 0,
    seed: Any = 0,
    unknown: Any = None,
    derivatives: Any = None,
    memory: Any = None,
    tol: float = TOLERANCE,
) -> Simulation:
    """Run a plant and its observer together, for a design of any family.

    With ``x'`` the derivative or the next sample::

        x' = f(x, u) + w,    y = h(x, u) + v,    error = K x - observer(y, known u)

    Linear systems are solved exactly, for inputs that are linear between the times `T`. The
    defaults of `U`, `x0` and `observer_x0` are 0, or the point of a model from `linearize`.

    Parameters
    ----------
    observer : ObserverDesign
        The design.
    T : array_like
        Increasing times, even or not. For a discrete plant they must be sample instants. A filter
        without a period samples at them, and the inputs are then held in between.
    U : array_like, DataFrame or callable, optional
        All the plant's inputs, known to the observer or not: signal by time, one value for each
        input or for all, a table with a row for each time, or a function of time.
    x0 : array_like, optional
        The plant's initial state. One that breaks algebraic equations is projected, with a
        warning.
    observer_x0 : array_like, optional
        The observer's initial state, or a guess of the plant's.
    plant : system, optional
        The true plant, of any kind, where it differs from the design model. A continuous one
        under a discrete design is sampled, and its known inputs are held between samples.
    state_map : array_like, optional
        The matrix from the true plant's state to the model's. By default states are matched by
        name, or else by position.
    measurement_noise, process_noise : array_like or callable, optional
        v and w. A number, or one a channel, is the standard deviation of white Gaussian samples,
        each held until the next. For an intensity Q at steps h, that is ``sqrt(Q / h)``. A 2-D
        array or a function of time is the signal itself.
    seed : int or numpy.random.Generator, optional
        The same number gives the same noise; None gives new noise.
    unknown : array_like or callable, optional
        The unknown inputs of a design that was made with a distribution matrix, given as `U` is.
    derivatives : list, optional
        ``[U', U'', ...]`` for a descriptor plant, each given as `U` is. Those needed beyond it
        come from a spline.
    memory : int, optional
        How many past samples fractional systems remember. The default is all.
    tol : float, optional
        The relative tolerance of the integrator, for continuous nonlinear systems.

    Returns
    -------
    Simulation

    Raises
    ------
    DivergenceError
        If a signal overflows. It gives the time.

    See Also
    --------
    compare, plot_errors, blocks.closed_loop

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot
    >>> observer = ot.luenberger_observer(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]), [-4, -5])
    >>> result = ot.simulate(observer, np.linspace(0, 5, 501), np.sin, x0=[1, 0])
    >>> result.error.shape, bool(result.metrics()["final_error"] < 1e-6)
    ((2, 501), True)
    """
    design, time, tol = as_design(observer, "observer"), as_times(T), as_tolerance(tol)
    model = design.plant
    plant = model if plant is None else as_true_plant(plant, design, "simulate")
    state_map = as_state_map(design, plant, state_map)
    K, seed = design.functional @ state_map, as_seed(seed)
    n, p = plant.nstates, plant.noutputs
    check_length(len(time), 2 * n + 2 * len(K) + p + plant.ninputs, "this simulation")
    check_memory(memory, plant, design)
    network = Network(time, [timebase_of(plant), timebase_of(design) or model.dt])
    if plant.dt:
        _require_instants(network, network.clock(plant.dt, "the plant"))

    U = _at_rest(model, time) if U is None else U
    u = _inputs(network, design, plant, U, derivatives)
    v = _noise(network, measurement_noise, "measurement_noise", model.output_labels, [seed, 0])
    w = _noise(network, process_noise, "process_noise", plant.state_labels, [seed, 1])
    if unknown is not None:
        w = _plus(network, w, _distributed(network, design, unknown, n))
    x, output = network.signal(n, "the plant"), network.signal(p, "the plant")
    x0 = as_true_state(x0, plant, design, state_map)
    start, sources = as_guess(observer_x0, design, "observer_x0"), network.copy()
    add_system(network, "the plant", plant, x0, u, output, states=x, disturbance=w, memory=memory)
    y = _plus(network, output, v)
    read = np.r_[y, u[list(design.known_inputs)]]
    if not (afterwards := _samples_at(design, time)):
        estimate = network.signal(len(K), "the observer")
        add_system(network, "the observer", design, start, read, estimate, memory=memory, free=True)

    trace = run(network, tol)
    states, inputs = trace[x], trace[u]
    estimates = design.estimate(trace[y], inputs, time, start) if afterwards else trace[estimate]
    names = truth_labels(design)
    labels = {"truth": names, "estimate": names, "error": names}
    labels |= {"y": model.output_labels, "u": model.input_labels}
    with np.errstate(all="ignore"):
        truth = K @ states
        error = truth - estimates
    warn_of_another_origin(model, plant, state_map, states, inputs, time[0])
    known = {"u": inputs, "truth": truth}
    for message in design._remarks(time, known.__getitem__, known.keys()):
        warn(message, stacklevel=2)
    if outgrows(truth) or lost_in_rounding(error, truth):
        own = error_alone(sources, design, x0, start, v, w) if plant is model else None
        if own is not None and follows(truth, error, own):
            error = own
        else:
            warn_of_rounding(error, truth, "error", stacklevel=3)
    return Simulation(time, truth, estimates, error, states, trace[y], inputs, labels)


def _samples_at(design: Any, time: Array) -> bool:
    """Whether it is a filter whose samples are these times, so that it can run on the record."""
    if not model_of(design).takes_samples:
        return False
    return not design.dt or np.allclose(np.diff(time), design.dt, rtol=_OFF_INSTANT, atol=0)


def _require_instants(network: Network, period: float) -> None:
    time = network.time
    assert time is not None
    samples = (time - time[0]) / period
    slack = _OFF_INSTANT + _TIME_ROUNDING * abs(time[0] / period)
    if (wrong := np.abs(samples - np.rint(samples)) > slack).any():
        k = int(np.argmax(wrong))
        raise ValueError(
            f"T must step by multiples of the plant's sample period dt = {period:g}; "
            f"T[{k}] is {samples[k]:.10g} periods after T[0]"
        )


def _at_rest(model: Any, time: Array) -> Array:
    """The inputs of the model's operating point at these times, or zeros."""
    return np.broadcast_to(origin_of(model).inputs[:, None], (model.ninputs, len(time)))


def _inputs(network: Network, design: Any, plant: Any, U: Any, derivatives: Any) -> Index:
    """The plant's inputs. Those that a sampled observer knows pass a hold."""
    time, m = network.time, plant.ninputs
    assert time is not None
    samples, *rates = as_inputs(U, derivatives, design.plant.input_labels, time, plant.dt)
    if model_of(design).takes_samples and not design.dt:
        return network.add_source("U", Samples(time, samples, held=True), m)
    u = network.add_source("U", recorded(time, samples, tuple(rates)), m).copy()
    if design.dt and design.dt != plant.dt:
        known, clock = list(design.known_inputs), network.clock(design.dt, "the observer")
        held = network.signal(len(known), "the hold")
        network.add_gain("the hold", u[known], held, np.eye(len(known)), clock)
        u[known] = held
    return u


def _noise(network: Network, value: Any, name: str, labels: list[str], seed: list[int]) -> Index:
    value, width = by_label(value, labels, name), len(labels)
    time, deviation = network.time, as_deviation(value, name, width)
    assert time is not None
    if deviation is None:
        return network.add_source(name, recorded(time, as_signal(value, name, width, time)), width)
    if not deviation.any():
        return NO_SIGNALS
    return network.add_source(name, network.noise(deviation, seed), width)


def _distributed(network: Network, design: Any, unknown: Any, n: int) -> Index:
    """What the unknown inputs add to the state equation."""
    time, matrix = network.time, design._unknown
    assert time is not None
    if matrix is None or len(matrix) != n:
        raise ValueError(
            "unknown needs a design made with a distribution matrix that fits the plant. Unknown "
            "inputs of the plant itself are rows of U, and process_noise takes any other signal"
        )
    samples = matrix @ as_signal(unknown, "unknown", matrix.shape[1], time)
    return network.add_source("unknown", recorded(time, samples), n)


def _plus(network: Network, first: Index, second: Index) -> Index:
    """The sum of two signals, either of which may be absent."""
    if not len(first) or not len(second):
        return np.r_[first, second]
    total = network.signal(len(first), network.owners[first[0]])
    network.add_gain("sum", np.r_[first, second], total, np.tile(np.eye(len(first)), 2))
    return total
