"""A fractional plant with its observer, against summing the memory directly."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import binom

import obstoolbox as ot
from benchmarks.harness import Result, figure, race, user_time

SAMPLES = 100_000
ALPHA = 0.7
X0 = np.array([1.0, -1.0, 0.5, 2.0])


def design() -> ot.FractionalObserver:
    """Of a stable plant with 4 states, 1 input and 2 outputs."""
    rng = np.random.default_rng(0)
    A = 0.1 * rng.standard_normal((4, 4)) - 0.5 * np.eye(4)
    B, C = rng.standard_normal((4, 1)), rng.standard_normal((2, 4))
    return ot.fractional_observer(ot.fractional_system(A, B, C, alpha=ALPHA))


def simulated(observer: ot.FractionalObserver, u: np.ndarray) -> np.ndarray:
    result = ot.simulate(observer, np.arange(len(u)), u, x0=X0)
    return np.vstack([result.truth, result.estimate])


def summed(observer: ot.FractionalObserver, u: np.ndarray) -> np.ndarray:
    """The definition, with one BLAS product a sample for the memory of all eight states."""
    plant, injection, count = observer.plant, observer.gain @ observer.plant.C, len(u)
    A = np.block([[plant.A, np.zeros((4, 4))], [injection, plant.A - injection]])
    B, lags = np.tile(plant.B[:, 0], 2), np.arange(count, 0, -1)
    weights = (-1.0) ** lags * binom(ALPHA, lags)
    X = np.zeros((8, count))
    X[:4, 0] = X0
    for k in range(1, count):
        X[:, k] = A @ X[:, k - 1] + B * u[k - 1] - X[:, :k] @ weights[-k:]
    return X


def run() -> Iterator[Result]:
    observer = design()
    long = np.random.default_rng(1).standard_normal(10 * SAMPLES)
    u = long[:SAMPLES]
    yield race(
        f"fractional plant and observer, 4 states, {SAMPLES:,} samples",
        lambda: simulated(observer, u),
        "direct summation",
        lambda: summed(observer, u),
        agree=lambda ours, theirs: np.abs(ours - theirs).max() < 1e-9,
        at_least=10,
    )
    seconds = [user_time(partial(simulated, observer, signal)) for signal in (u, long)]
    yield figure(
        "fractional plant and observer, ten times the samples",
        seconds[1] / seconds[0],
        "times the time",
        at_most=15,
    )
