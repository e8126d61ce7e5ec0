"""Running an observer over a log: speed against python-control, and memory in chunks."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import pandas as pd

import obstoolbox as ot
from benchmarks.harness import Result, figure, growth, race, user_time

SAMPLES = 200_000
PERIOD = 0.01


def design(discrete: bool) -> Any:
    """A Kalman filter of a stable plant with 10 states, 2 inputs and 2 outputs."""
    rng = np.random.default_rng(0)
    A, B, C = (rng.standard_normal(shape) for shape in ((10, 10), (10, 2), (2, 10)))
    plant = ct.ss(A - 4 * np.eye(10), B, C, 0)
    return ot.kalman_observer(plant.sample(PERIOD) if discrete else plant, np.eye(10), np.eye(2))


def record(samples: int) -> tuple[Any, Any, Any]:
    y, u = np.random.default_rng(1).standard_normal((2, 2, samples))
    return y, u, PERIOD * np.arange(samples)


def run() -> Iterator[Result]:
    y, u, T = record(SAMPLES)
    for domain in ("discrete", "continuous"):
        observer = design(domain == "discrete")
        yield race(
            f".estimate, {domain}, 10 states, 200,000 samples",
            partial(observer.estimate, y, u, T),
            "ct.forced_response",
            partial(ct.forced_response, observer, T, np.vstack([y, u])),
            agree=lambda ours, theirs: np.allclose(ours, theirs.outputs, rtol=0, atol=1e-10),
            at_least=50,
        )
    yield from scaling(design(True))
    yield figure(
        ".estimate, ten million samples in chunks, peak memory of the process",
        float(
            subprocess.check_output([sys.executable, "-m", __name__], cwd=Path(__file__).parents[1])
        ),
        "MB",
        at_most=500,
    )


def scaling(observer: Any) -> Iterator[Result]:
    """Time and memory at ten times the length, and the price of gaps."""
    short, long = (partial(observer.estimate, *record(n)) for n in (SAMPLES, 10 * SAMPLES))
    yield from growth(".estimate", short, long)
    y, u, T = record(SAMPLES)
    y[np.random.default_rng(2).random(y.shape) < 0.01] = np.nan
    slower = user_time(partial(observer.estimate, y, u, T)) / user_time(short)
    yield figure(".estimate, time with 1 % of the measurements missing", slower, "times")


def peak_in_chunks() -> float:
    """The peak resident memory of this process in MB, after 100 tables of 100,000 rows."""
    observer, rng, rows = design(True), np.random.default_rng(1), 100_000
    chunks = (
        pd.DataFrame(
            rng.standard_normal((rows, 4)),
            index=PERIOD * np.arange(k * rows, (k + 1) * rows),
            columns=observer.input_labels,
        )
        for k in range(100)
    )
    if sum(len(estimates) for estimates in observer.estimate(chunks)) != 10**7:
        raise RuntimeError("rows were lost")
    if (status := Path("/proc/self/status")).exists():  # Linux's getrusage counts the parent too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    print(peak_in_chunks())
