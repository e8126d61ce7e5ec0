"""Each measurement of a log, as a design predicts it before it has seen that sample."""

from typing import Any, NamedTuple

import numpy as np
import scipy.integrate

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.outputs import combination
from obstoolbox.simulation.solvers.discretisation import Discretiser
from obstoolbox.systems.operating import origin_of
from obstoolbox.systems.plant import model_of

#: Numbers in the matrices of uneven steps that are held at one time.
_BATCH_SIZE = 500_000
#: Of the integrator over one sample, relative to the range of each state.
_TOLERANCE = 1e-9


class LogRun(NamedTuple):
    """A design's run over a log. Signals are signal by time, and `time` starts at 0."""

    time: Array
    y: Array
    u: Array
    estimates: Array
    hold_inputs: bool = False
    x0: Any = None


def innovations(design: Any, run: LogRun) -> Array:
    """y less its prediction from the samples before; NaN where either is missing.

    The estimate of a discrete predictor has not seen its own sample. Any other has, so the plant's
    equations carry the estimate of the sample before over one step.
    """
    plant, model, own = design.plant, model_of(design.plant), model_of(design)
    if own.is_implicit or design.delay:
        raise design._refusal("looks ahead in the measurements, and so predicts none")
    outputs, time, u = design._output_map(), run.time, run.u
    if design.dt and own.has_linear_part and not own.linear_part().D[:, : plant.noutputs].any():
        estimates = run.estimates
    elif len(design.known_inputs) < plant.ninputs:
        raise design._refusal("does not know all the inputs, which a prediction needs")
    elif (to_state := combination(design.functional, np.eye(plant.nstates))) is None:
        raise design._refusal("does not estimate the whole state, which a prediction needs")
    elif model.is_implicit or model.has_memory:
        raise design._refusal(f"has {model.description}, whose state gives no prediction")
    else:
        inputs = u[np.argsort(design.known_inputs)]
        ends = inputs[:, :-1], inputs[:, :-1] if run.hold_inputs else inputs[:, 1:]
        step = _linear_steps if model.is_state_space else _nonlinear_steps
        estimates = design.functional @ step(plant, time, (to_state @ run.estimates)[:, :-1], *ends)
        estimates = np.hstack([np.full((len(estimates), 1), np.nan), estimates])
    predicted = np.full(run.y.shape, np.nan)
    if outputs.matrices is not None:
        predicted[:, 1:] = outputs.matrices[0] @ estimates[:, 1:] + outputs.matrices[1] @ u[:, 1:]
        predicted += np.reshape(outputs.bias, (-1, 1))
    else:
        for k in range(1, len(time)):
            predicted[:, k] = outputs.predict(time[k], estimates[:, k], u[:, k])
    return np.asarray(run.y - predicted)


def _linear_steps(plant: Any, time: Array, x: Array, start: Array, end: Array) -> Array:
    """Each state one step later, under inputs that go from `start` to `end`."""
    x0, u0 = (part[:, None] for part in origin_of(plant))
    return x0 + _deviation_steps(plant, time, x - x0, start - u0, end - u0)


def _deviation_steps(plant: Any, time: Array, x: Array, start: Array, end: Array) -> Array:
    if plant.dt:
        return np.asarray(plant.A @ x + plant.B @ start)
    discretiser, steps, after = Discretiser(plant.A, plant.B), np.diff(time), x.copy()
    moving = np.flatnonzero(steps)
    length = max(_BATCH_SIZE // (len(x) * (len(x) + 2 * len(start))), 1)
    for first in range(0, len(moving), length):
        at = moving[first : first + length]
        terms = zip(discretiser(steps[at]), (x, start, end), strict=True)
        after[:, at] = sum(np.einsum("kij,jk->ik", M, signal[:, at]) for M, signal in terms)
    return after


def _nonlinear_steps(plant: Any, time: Array, x: Array, start: Array, end: Array) -> Array:
    dynamics, after = model_of(plant).dynamics, x.copy()
    sizes = np.abs(x).max(axis=1, initial=0)
    tolerances = {"rtol": _TOLERANCE, "atol": _TOLERANCE * np.where(sizes > 0, sizes, 1)}

    def rate(t: float, state: Array, k: int) -> Array:
        share = (t - time[k]) / (time[k + 1] - time[k])
        return np.ravel(dynamics(t, state, start[:, k] + share * (end[:, k] - start[:, k])))

    for k in np.flatnonzero(np.diff(time)).tolist():
        if plant.dt:
            after[:, k] = rate(time[k], x[:, k], k)
        else:
            span = time[k : k + 2]
            run = scipy.integrate.solve_ivp(rate, span, x[:, k], "LSODA", args=(k,), **tolerances)
            after[:, k] = run.y[:, -1] if run.success else np.inf
    return after
