"""The Kalman filter and its smoother against statsmodels, and their growth with the length."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import (
    SMOOTHER_STATE,
    SMOOTHER_STATE_COV,
    KalmanSmoother,
)

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure, peak_memory, race, user_time
from obstoolbox.systems.statespace import state_space

SAMPLES = 100_000
FIRST_CALL = """
import time, numpy as np, obstoolbox as ot
design, start = ot.kalman_filter(([[0]], [], [[1]]), 1, 1), time.perf_counter()
design.filter(np.zeros(100_000), T=1)
print(time.perf_counter() - start)
"""


def problem(n: int, samples: int) -> tuple[Any, np.ndarray]:
    """A filter with two outputs, and a log that lacks 5 % of its entries."""
    rng = np.random.default_rng(n)
    A, C, y = rng.normal(size=(n, n)), rng.normal(size=(2, n)), rng.normal(size=(2, samples))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    y[rng.random(y.shape) < 0.05] = np.nan
    plant = state_space(A, np.zeros((n, 0)), C, np.zeros((2, 0)), 1)
    return ot.kalman_filter(plant, 0.1, 0.5, P0=1), y


def peer(design: Any, y: np.ndarray) -> KalmanSmoother:
    """The same in statsmodels, asked to smooth no more than we do."""
    model = KalmanSmoother(2, design.order, smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    model.bind(np.ascontiguousarray(y.T))
    model["design"], model["transition"] = design.plant.C, design.plant.A
    model["selection"], model["state_cov"], model["obs_cov"] = design.G, design.Q, design.R
    model.initialize_known(design.x0, design.P0)
    return model


def agree(name: str, ours: Any, theirs: Any) -> bool:
    mean, covariance = getattr(theirs, f"{name}_state"), getattr(theirs, f"{name}_state_cov")
    return np.allclose(ours.mean, mean, atol=1e-6) and np.allclose(ours.covariance, covariance.T)


def first_call(cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))


def run() -> Iterator[Result]:
    for n in (4, 10):
        design, y = problem(n, SAMPLES)
        design.smooth(y)  # Numba compiles here, or loads its cache.
        for method, name in (("filter", "filtered"), ("smooth", "smoothed")):
            yield race(
                f"{method}, {n} states",
                partial(getattr(design, method), y),
                "statsmodels",
                getattr(peer(design, y), method),
                agree=partial(agree, name),
                at_least=2 if (n, method) == (4, "filter") else 1,
            )
    design, y = problem(4, 10 * SAMPLES)
    short, long = (user_time(partial(design.smooth, part)) for part in (y[:, :SAMPLES], y))
    yield figure("smoothing ten times the length", long / short, "times as long", at_most=20)

    def in_chunks(count: int) -> float:
        chunks = (y[:, :10_000] for _ in range(count))
        return sum(part.log_likelihood for part in design.filter(chunks))

    growth = peak_memory(partial(in_chunks, 100)) / peak_memory(partial(in_chunks, 10))
    yield figure("filtering ten times the chunks", growth, "times the memory", at_most=1.1)
    each = best_time(partial(design.filter, y[:, :1000]), 0.5)[0] * 1000
    yield figure("a short log, in Python", each, "microseconds a sample")
    with tempfile.TemporaryDirectory() as cache:
        yield figure("the first long log ever", first_call(cache), "s")
        yield figure("the first long log of a later program", first_call(cache), "s")
