"""The time of a proof, for a row of pendulums that are joined by hardening springs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    angle, speed = np.split(x, 2)
    stretch = np.diff(angle, prepend=0)
    force = 20 * stretch + 0.5 * stretch**3
    return [*speed, *(np.diff(force, append=0) - 2 * np.sin(angle) - 0.5 * speed)]


def every_other_angle(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[: len(x) // 2 : 2]


def run() -> Iterator[Result]:
    for n in (10, 20):
        plant = ct.nlsys(update, every_other_angle, states=n, inputs=0, outputs=(n + 2) // 4)
        upper = np.repeat([0.8, np.inf], n // 2)
        seconds, _ = best_time(partial(ot.nonlinear_observer, plant, (-upper, upper), decay=0.5))
        yield figure(f"proven nonlinear observer, {n} states and {n} terms", seconds, "s")
