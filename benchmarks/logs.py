"""A live loop's step against filterpy, and reading a long file against pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from filterpy.kalman import KalmanFilter

import obstoolbox as ot
from benchmarks.harness import Result, race

PERIOD, STEPS, ROWS = 0.01, 10_000, 500_000
A = [[0, 1, 0, 0], [-4, -0.2, 4, 0], [0, 0, 0, 1], [8, 0, -8, -0.1]]
PLANT = ct.ss(A, [[0], [1], [0], [0]], [[1, 0, 0, 0], [0, 0, 1, 0]], 0)
SAMPLED = PLANT.sample(PERIOD)


def ours(observer: Any, y: Any, u: Any, times: Any) -> Any:
    stream = observer.stream()
    return [stream.step(*sample) for sample in zip(y, u, times, strict=True)][-1]


def filterpy(y: Any, u: Any) -> Any:
    peer = KalmanFilter(4, 2, 1)
    peer.x, peer.F, peer.B, peer.H = np.zeros(4), SAMPLED.A, SAMPLED.B, SAMPLED.C
    for outputs, inputs in zip(y, u, strict=True):
        peer.update(outputs)
        estimate = peer.x
        peer.predict(inputs)
    return estimate


def run() -> Iterator[Result]:
    rng, T = np.random.default_rng(0), PERIOD * np.arange(STEPS)
    y, u = np.array(ct.forced_response(SAMPLED, T, np.sin(T)).outputs).T, np.sin(T)[:, None]
    continuous = ot.kalman_observer(PLANT, np.eye(4) / PERIOD, np.eye(2) * PERIOD)
    jittered = T + 0.01 * PERIOD * rng.standard_normal(STEPS)
    for what, observer, times in (
        ("discrete", ot.kalman_observer(SAMPLED, 1, 1, form="current"), [None] * STEPS),
        ("continuous", continuous, T),
        ("continuous, times that jitter", continuous, jittered),
    ):
        yield race(
            f"stream.step, 4 states, {what}",
            partial(ours, observer, y, u, times),
            "filterpy's update and predict",
            partial(filterpy, y, u),
            agree=partial(np.allclose, atol=0.02),  # Both follow the same state.
            at_least=2,
        )
    with tempfile.TemporaryDirectory() as folder:
        path, values = Path(folder, "log.csv"), rng.standard_normal((ROWS, 3)).round(5)
        pd.DataFrame(values, np.arange(ROWS) / 100, list("abc")).to_csv(path, index_label="time")
        yield race(
            "read_log, 500,000 rows of 4 columns",
            partial(ot.read_log, path, progress=False),
            "pd.read_csv",
            partial(pd.read_csv, path, index_col="time"),
            agree=np.allclose,
        )
