"""Disturbances of known shape, as extra states of the plant."""

import numbers
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_choice, as_matrix, as_number
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.nonlinear.augmented import with_more_states
from obstoolbox.systems.operating import at_point, operating_point
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.statespace import period_of


def with_disturbance(
    plant: Any,
    inputs: Any = None,
    *,
    outputs: Any = None,
    model: str = "constant",
    frequency: float | None = None,
) -> Any:
    """Add the states of a constant, ramp or sinusoidal disturbance to a plant.

    Any observer of the result estimates the disturbance d too, and has no steady error from it::

        x' = A x + B u + E d,    y = C x + D u + F d,    d' = 0, d'' = 0 or d'' = -frequency^2 d

    The new states follow the plant's: first ``d[i]`` for each disturbance, those of `inputs`
    before those of `outputs`, and then their rates ``d_rate[i]``. In discrete time the model is
    sampled exactly. Call it again for a second model; its states are named ``d2[i]``.

    Parameters
    ----------
    plant : system
        A plant of any kind. The g of a Lipschitz plant does not see d; the functions of a
        `control.nlsys` receive ``u + d`` at the listed `inputs`.
    inputs : list or 2-D array_like, optional
        The indices or names of the inputs to which a disturbance is added, or the matrix E.
    outputs : list or 2-D array_like, optional
        The indices or names of the outputs to which one is added, such as a sensor's bias, or
        the matrix F.
    model : {"constant", "ramp", "sine"}
        Its shape. Level, slope, amplitude and phase are what the observer finds.
    frequency : float, optional
        For "sine", in radians per unit time.

    Returns
    -------
    system
        A plant of the same kind, with the same inputs and outputs.

    Examples
    --------
    >>> import control as ct, obstoolbox as ot
    >>> motor = ct.ss(-1, 2, 1, 0, inputs="torque", states="speed")
    >>> loaded = ot.with_disturbance(motor, ["torque"])
    >>> ot.luenberger_observer(loaded).output_labels
    ['speed_hat', 'd_hat[0]']
    """
    plant = as_plant(plant, "with_disturbance", PlantModel)
    shape = _generator(as_choice(model, "model", ("constant", "ramp", "sine")), frequency, plant)
    entries = _entries(plant, inputs, outputs)
    count = entries[0].shape[1]
    if not count:
        raise ValueError("say where the disturbance acts: give inputs, outputs or both")
    size, prefix = count * len(shape), fresh_prefix("d", plant)
    labels = [f"{prefix}{part}[{i}]" for part in ("", "_rate")[: len(shape)] for i in range(count)]
    S, E, F = (np.pad(M, ((0, 0), (0, size - count))) for M in entries)
    generator = np.kron(shape, np.eye(count))
    if not model_of(plant).has_linear_part:
        return with_more_states(plant, labels, generator, (S, E, F))
    A = scipy.linalg.block_diag(plant.A, generator)
    A[: plant.nstates, plant.nstates :] = plant.B @ S + E
    C = np.hstack([plant.C, plant.D @ S + F])
    larger = model_of(plant).with_states(A, np.pad(plant.B, ((0, size), (0, 0))), C, labels)
    return at_point(larger, operating_point(plant))


def as_entry(value: Any, plant: Any, name: str, side: str = "input") -> tuple[int, ...] | Array:
    """Where a signal enters: indices of inputs or outputs, or a matrix if `value` is 2-D."""
    labels = plant.input_labels if side == "input" else plant.output_labels
    rows, what = (plant.nstates, "state") if side == "input" else (plant.noutputs, "output")
    if getattr(value, "ndim", 0) == 2:
        return as_matrix(value, name, rows=rows, why=f"one for each {what}")
    items = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if any(np.iterable(item) and not isinstance(item, str) for item in items):
        return as_matrix(items, name, rows=rows, why=f"one for each {what}")
    hint = "A distribution matrix must be 2-D, such as [[1], [0]]"
    indices = []
    for item in items:
        if isinstance(item, str):
            if item not in labels:
                raise ValueError(f"{name} names {item!r}, but the plant's {side}s are {labels}")
            item = labels.index(item)
        if isinstance(item, bool) or not isinstance(item, numbers.Integral):
            raise TypeError(f"{name} must list {side} indices or names; got {item!r}. {hint}")
        if not 0 <= int(item) < len(labels):
            raise ValueError(
                f"{name} has the index {item}, but the plant has {len(labels)} {side}s. {hint}"
            )
        if item in indices:
            raise ValueError(f"{name} lists the {side} {labels[item]!r} twice. {hint}")
        indices.append(int(item))
    return tuple(indices)


def fresh_prefix(base: str, plant: Any) -> str:
    """`base`, with a number after it if the plant has states of that name."""
    taken = {label.split("[")[0].removesuffix("_rate") for label in plant.state_labels}
    choices = (base, *(f"{base}{k}" for k in range(2, len(taken) + 2)))
    return next(choice for choice in choices if choice not in taken)


def _entries(plant: Any, inputs: Any, outputs: Any) -> list[Array]:
    """The matrices through which d is added to u, to x' and to y."""
    n, m, p = plant.nstates, plant.ninputs, plant.noutputs
    entry = as_entry([] if inputs is None else inputs, plant, "inputs")
    if isinstance(entry, tuple):
        first = np.eye(m + n, m)[:, list(entry)]
    else:
        first = np.pad(entry, ((m, 0), (0, 0)))
    entry = as_entry([] if outputs is None else outputs, plant, "outputs", "output")
    F = np.eye(p)[:, list(entry)] if isinstance(entry, tuple) else entry
    return np.split(scipy.linalg.block_diag(first, F), [m, m + n])


def _generator(model: str, frequency: Any, plant: Any) -> Array:
    """The state matrix of one disturbance, in the states (d, rate of d)."""
    if (model == "sine") != (frequency is not None):
        raise ValueError('frequency goes with model="sine": give both or neither')
    period = period_of(plant)
    omega = 0.0 if frequency is None else as_number(frequency, "frequency", positive=True)
    if omega * period >= np.pi:
        raise ValueError(
            f"frequency must be under the Nyquist frequency {np.pi / period:g}, in radians per "
            f"unit time; got {omega:g}"
        )
    if model == "constant":
        return np.array([[float(period > 0)]])
    if not period:
        return np.array([[0, 1], [-(omega**2), 0]])
    cos, sinc = np.cos(omega * period), period * np.sinc(omega * period / np.pi)
    return np.array([[cos, sinc], [-(omega**2) * sinc, cos]])
