"""A sampled loop round a continuous nonlinear plant, against `solve_ivp` at each sample."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import blocks
from benchmarks.harness import Result, best_time, figure

PERIOD, SAMPLES, LIMIT, STEP = 0.01, 20_000, 8.0, 2 * math.pi / 4096
LEAD = ct.ss(ct.tf([6, 20], [0.05, 1])).sample(PERIOD, "tustin")
TIME = PERIOD * np.arange(SAMPLES)
REFERENCE = 0.8 * np.sign(np.sin(0.7 * TIME + 0.1))
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(SAMPLES)


def pendulum(t: float, x: Any, u: Any, params: Any = None) -> Any:
    return np.array([x[1], u[0] - 9.81 * math.sin(x[0]) - 0.1 * x[1]])


def with_motor(t: float, x: Any, u: Any, params: Any = None) -> Any:
    """The torque follows its command with a time constant of a microsecond."""
    return np.append(pendulum(t, x, x[2:]), 1e6 * (u[0] - x[2]))


def ours(update: Callable[..., Any] = pendulum, states: int = 2) -> Any:
    system = ct.nlsys(update, lambda t, x, u, params: x[0], states=states, inputs=1, outputs=1)
    d = blocks.Diagram()
    plant, error = d.add(blocks.System(system)), d.add(blocks.Sum("+-"))
    encoder, limit = d.add(blocks.Quantiser(STEP)), d.add(blocks.Saturation(LIMIT))
    sampler, lead = d.add(blocks.Sampler(PERIOD)), d.add(blocks.System(LEAD))
    d.connect(d.add(blocks.Recorded(REFERENCE + NOISE, TIME, hold=True)), error.inputs[0])
    d.connect(encoder, error.inputs[1])
    for source, target in ((plant, sampler), (sampler, encoder), (error, lead), (lead, limit)):
        d.connect(source["y"], target["u"])
    d.connect(limit, plant["u"])
    return d.simulate(TIME)[plant["y"]][0]


def by_scipy(update: Callable[..., Any], states: int, method: str, samples: int) -> Any:
    x, z, angles = np.zeros(states), np.zeros(1), np.zeros(samples)
    for k in range(samples):
        angles[k] = x[0]
        error = [REFERENCE[k] + NOISE[k] - STEP * round(x[0] / STEP)]
        u, z = np.clip(LEAD.C @ z + LEAD.D @ error, -LIMIT, LIMIT), LEAD.A @ z + LEAD.B @ error
        x = solve_ivp(update, (0, PERIOD), x, method, args=(u,), rtol=1e-10, atol=1e-12).y[:, -1]
    return angles


def first_calls() -> list[float]:
    """The seconds of the first run in a process: with Numba's cache empty, and then filled."""
    code = (
        "import time; from benchmarks.nonlinear import ours; start = time.perf_counter(); ours(); "
        "print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, "-c", code], {**os.environ, "NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output(command, env=settings)) for _ in range(2)]


def run() -> Iterator[Result]:
    # The stiff peer would take minutes, so it is timed on the first samples.
    cases = (
        ("pendulum", pendulum, 2, "RK45", SAMPLES),
        ("stiff pendulum", with_motor, 3, "LSODA", 500),
    )
    ours()
    for name, update, states, method, samples in cases:
        our_time, found = best_time(lambda: ours(update, states), 1.0)  # noqa: B023
        start = time.perf_counter()
        wanted = by_scipy(update, states, method, samples)
        peer_time = (time.perf_counter() - start) * SAMPLES / samples
        if (difference := abs(found[:samples] - wanted).max()) > 1e-8:
            raise RuntimeError(f"{name}: the result differs from solve_ivp's by {difference:.1e}")
        yield Result(
            f"sampled loop round a {name}, {SAMPLES} samples",
            peer_time / our_time,
            f"times as fast as solve_ivp ({method}) at each sample",
            at_least=20 if samples == SAMPLES else None,
            detail=f"{our_time:.3g} s against {peer_time:.3g} s, equal to {difference:.0e}",
        )
    cold, warm = first_calls()
    yield figure("first run after installing, which compiles", cold, "s")
    yield figure("first run of each later process", warm, "s")
