"""What is run on each plant. An entrant returns what is wrong with its answer, or None.

It raises `NotApplicableError` for a kind of plant that it does not claim to treat.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.scoreboard import judges
from tests import plants
from tests.checks import twice_the_speed

ALPHA = 0.7
SAMPLES = 6  # of the log that a filter is given


class NotApplicableError(Exception):
    """The plant is of another kind, or nothing is known to judge the answer by."""


def ordinary(name: str) -> Any:
    if hasattr(plant := plants.load(name), "E"):
        raise NotApplicableError
    return plant


def dimension(name: str, find: Callable[[Any], int]) -> str | None:
    if (known := plants.known(name, "observable_dimension")) is None:
        raise NotApplicableError
    found = find(ordinary(name))
    return None if found == known else f"dimension {found}, not {known}"


def state(name: str, design: Callable[[Any], Any]) -> str | None:
    plant = plants.load(name)
    return judges.linear(design(plant), plant)


def placement(name: str, peer: Callable[..., Any] | None = None) -> str | None:
    plant = ordinary(name)
    poles = np.sort_complex(twice_the_speed(plant))  # place_varga needs conjugates side by side
    if peer is not None:
        return judges.placed(plant.A - peer(plant, poles).T @ plant.C, poles)
    observer = ot.luenberger_observer(plant, poles)
    return judges.placed(observer.A, poles) or judges.linear(observer, plant)


def functional(name: str, method: str) -> str | None:
    plant = plants.load(name)
    K = np.random.default_rng(0).standard_normal((2, plant.nstates))
    return judges.linear(ot.functional_observer(plant, K, method=method), plant, K)


def unknown_input(name: str) -> str | None:
    plant = plants.load(name)
    observer = ot.unknown_input_observer(plant, [0])
    return "it reads the input" if 0 in observer.known_inputs else judges.linear(observer, plant)


def perfect(name: str, kind: str) -> str | None:
    plant = plants.load(name)
    return judges.perfect(ot.perfect_observer(plant, kind), plant)


def lipschitz(name: str) -> str | None:
    """A nonlinearity at the first input that depends on the first state; the largest gamma."""
    linear = ordinary(name)
    G, H = linear.B[:, :1], np.eye(linear.nstates)[:1]
    plant = ot.lipschitz_system(linear, lambda x, u: np.zeros(1), G=G, H=H)
    return judges.lipschitz(ot.lipschitz_observer(plant), plant)


def lmi(name: str) -> str | None:
    plant = ordinary(name)
    return judges.linear(ot.lmi_observer(plant, objective="h2"), plant)


def fractional(name: str) -> str | None:
    """The plant's matrices in a difference of order `ALPHA`, at a step short enough for them."""
    model = plants.load(name)
    E = getattr(model, "E", np.eye(model.nstates))
    A = model.A - E if model.dt else model.A / (np.abs(model.poles()).max() or 1)
    plant = ot.fractional_system(A, model.B, model.C, model.D, alpha=ALPHA, E=E)
    return judges.fractional(ot.fractional_observer(plant), plant, ALPHA)


def kalman_filter(name: str) -> str | None:
    """Unit covariances, on a log with gaps that is sampled at the speed of the fastest pole."""
    plant, rng = ordinary(name), np.random.default_rng(0)
    step = plant.dt or 1 / (np.abs(plant.poles()).max() or 1)
    y, u = (rng.standard_normal((size, SAMPLES)) for size in (plant.noutputs, plant.ninputs))
    y[rng.random(y.shape) < 0.2] = np.nan
    result = ot.kalman_filter(plant, 1, 1, P0=1).filter(y, u, step * np.arange(SAMPLES))
    return judges.filtered(result, plant, y, u, step)


def nonlinear(name: str) -> str | None:
    """The linear plant itself, for which the proof can be checked exactly."""
    plant = ordinary(name)
    return judges.contracting(ot.nonlinear_observer(plant, (-np.inf, np.inf)), plant)


def canonical(name: str, form: str) -> str | None:
    plant = ordinary(name)
    return judges.canonical(ot.observable_canonical_form(plant, form), plant, form)


OURS: dict[str, Callable[[str], str | None]] = {
    "observability": partial(dimension, find=lambda plant: ot.observability(plant).dimension),
    "Luenberger, given poles": placement,
    "Luenberger": partial(state, design=ot.luenberger_observer),
    "reduced": partial(state, design=ot.reduced_observer),
    "Kalman": partial(state, design=lambda plant: ot.kalman_observer(plant, 1, 1)),
    "Kalman filter": kalman_filter,
    "functional": partial(functional, method="best"),
    "functional, Kaczorek": partial(functional, method="kaczorek"),
    "functional, Zhang-Chen": partial(functional, method="zhang_chen"),
    "unknown input": unknown_input,
    "perfect, reduced": partial(perfect, kind="reduced"),
    "perfect, full": partial(perfect, kind="full"),
    "perfect, polynomial": partial(perfect, kind="polynomial"),
    "Lipschitz": lipschitz,
    "LMI, H2": lmi,
    "fractional": fractional,
    "nonlinear": nonlinear,
    "canonical, Luenberger": partial(canonical, form="luenberger"),
    "canonical, block": partial(canonical, form="block"),
    "canonical, observability": partial(canonical, form="observability"),
}

PEERS: dict[str, Callable[[str], str | None]] = {
    "matrix_rank(obsv)": partial(
        dimension, find=lambda plant: np.linalg.matrix_rank(ct.obsv(plant.A, plant.C))
    ),
    "ct.place": partial(placement, peer=lambda plant, poles: ct.place(plant.A.T, plant.C.T, poles)),
    "ct.place_varga": partial(
        placement,
        peer=lambda plant, poles: ct.place_varga(plant.A.T, plant.C.T, poles, bool(plant.dt)),
    ),
}
