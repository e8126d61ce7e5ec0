"""The extended and the unscented Kalman filter of a pendulum against filterpy."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure

#: filterpy's time is linear in the length, so it runs a part of the log and is scaled up.
SAMPLES, PEER_SAMPLES = 100_000, 4_000
DT, GRAVITY, DRAG, INTENSITY, R = 0.02, 64.219, 0.067227, 5e-3, 8e-4
PRIOR: dict[str, Any] = {"x0": np.array([2.0, 0]), "P0": np.diag([0.1, 1.0])}
Q = np.diag([0, INTENSITY * DT])
FILTERS = {"extended": ot.extended_kalman_filter, "unscented": ot.unscented_kalman_filter}
FIRST_CALL = """
import time, numpy as np, benchmarks.nonlinear_filters as b
start = time.process_time()
b.design("extended", b.DT).filter(np.full(b.SAMPLES, 2.0), T=b.DT)
print(time.process_time() - start)
"""


def rate(x: Any) -> Any:
    return np.array([x[1], GRAVITY * np.sin(x[0]) - DRAG * x[1]])


def euler(x: Any) -> Any:
    """The semi-implicit step, which keeps the energy."""
    speed = x[1] + DT * (GRAVITY * np.sin(x[0]) - DRAG * x[1])
    return np.array([x[0] + DT * speed, speed])


def euler_slope(x: Any) -> Any:
    a, b = DT * GRAVITY * np.cos(x[0]), 1 - DT * DRAG
    return np.array([[1 + DT * a, DT * b], [a, b]])


def runge_kutta(x: Any) -> Any:
    a = rate(x)
    b = rate(x + DT / 2 * a)
    c = rate(x + DT / 2 * b)
    return x + DT / 6 * (a + 2 * b + 2 * c + rate(x + DT * c))


def design(kind: str, dt: float) -> Any:
    update = euler if dt else rate
    plant = ct.nlsys(lambda t, x, u, p: update(x), lambda t, x, u, p: x[0], states=2, dt=dt)
    return FILTERS[kind](plant, Q if dt else Q / DT, R, **PRIOR)


def measurements(step: Any) -> np.ndarray:
    """Noise keeps the pendulum swinging."""
    rng, x, angles = np.random.default_rng(0), PRIOR["x0"], np.empty(SAMPLES)
    for k, w in enumerate(rng.normal(size=(SAMPLES, 2)) * np.sqrt(np.diag(Q))):
        angles[k], x = x[0], step(x) + w
    return angles + np.sqrt(R) * rng.normal(size=SAMPLES)


def peer(kind: str, step: Any, y: np.ndarray) -> np.ndarray:
    """filterpy with hand-written Jacobians, and one Runge-Kutta step for the continuous plant."""
    from filterpy import kalman

    H, found = np.array([[1.0, 0]]), []
    if kind == "extended":
        model = kalman.ExtendedKalmanFilter(2, 1)
        model.predict_x = lambda u: setattr(model, "x", step(model.x))
        arguments: Any = lambda x: H, lambda x: x[:1]
    else:
        points, arguments = kalman.MerweScaledSigmaPoints(2, 1, 2, 0), ()
        model = kalman.UnscentedKalmanFilter(
            2, 1, DT, lambda x: x[:1], lambda x, _: step(x), points
        )
        model.sigmas_f = points.sigma_points(PRIOR["x0"], PRIOR["P0"])
    model.x, model.P, model.Q, model.R = PRIOR["x0"].copy(), PRIOR["P0"].copy(), Q, np.eye(1) * R
    for one in y[:, None]:
        model.update(one, *arguments)
        found.append(model.x.copy())
        if kind == "extended":
            model.F = euler_slope(model.x)
        model.predict()
    return np.transpose(found)


def first_call(cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONWARNINGS": "ignore"}
    return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))


def run() -> Iterator[Result]:
    for dt, step in ((DT, euler), (0, runge_kutta)):
        y, time = measurements(step), "discrete" if dt else "continuous"
        for kind in FILTERS:
            work = partial(design(kind, dt).filter, y, T=DT)
            work()  # Numba compiles here
            ours, result = best_time(work, 0.5)
            theirs, mean = best_time(partial(peer, kind, step, y[:PEER_SAMPLES]), 0.5)
            # The peer's continuous filter is cruder: its covariance is of the first order in DT.
            apart = np.abs(result.mean[:, :PEER_SAMPLES] - mean) / result.std[:, :PEER_SAMPLES]
            if np.median(apart) > (1e-6 if dt else 0.3):
                raise RuntimeError(f"{kind}, {time}: the result differs from that of filterpy")
            unit = f"times as fast as filterpy ({1e6 * ours / SAMPLES:.2g} microseconds a sample)"
            ratio = theirs / PEER_SAMPLES / (ours / SAMPLES)
            yield figure(f"{kind} filter, {time}", ratio, unit, at_least=20)
    with tempfile.TemporaryDirectory() as cache:
        yield figure("the first long log ever", first_call(cache), "s of CPU")
        yield figure("the first long log of a later program", first_call(cache), "s of CPU")
