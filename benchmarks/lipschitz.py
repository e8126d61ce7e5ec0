"""The Riccati design of a Lipschitz observer, against bisection on the equivalent LMI."""

from collections.abc import Iterator
from functools import partial

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure, race
from obstoolbox.linalg.lmi import solve_lmi


def random_plant(n: int, dt: float) -> ot.LipschitzSystem:
    rng = np.random.default_rng(0)
    A, C = rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((n // 2, n))
    return ot.lipschitz_system(ct.ss(A, np.ones((n, 1)), C, 0, dt), lambda x, u: np.sin(x))


def lmi_bisection(plant: ot.LipschitzSystem, precision: float = 2e-5) -> float:
    """The largest gamma at which the discrete bounded-real LMI, with G = H = I, is feasible.

    The precision is that of the Riccati design.
    """
    A, C, n = plant.A, plant.C, plant.nstates
    I, O = np.eye(n), np.zeros((n, n))

    def bounded_real(P: np.ndarray, Y: np.ndarray) -> list[np.ndarray]:
        W = P @ A - Y @ C
        return [np.block([[P - gamma**2 * I, O, W.T], [O, I, P], [W, P, P]])]

    low, high = 0.0, 1.0
    while high - low > precision * high:
        gamma = (low + high) / 2
        feasible = solve_lmi({"P": n, "Y": C.T.shape}, bounded_real)
        low, high = (gamma, high) if feasible else (low, gamma)
    return low


def run() -> Iterator[Result]:
    plant = random_plant(20, dt=1)
    yield race(
        "largest Lipschitz constant, 20 states",
        lambda: ot.lipschitz_observer(plant).gamma,
        "bisection on the LMI",
        lambda: lmi_bisection(plant),
        agree=lambda ours, theirs: abs(ours / theirs - 1) < 1e-3,
        at_least=100,
    )
    for domain, dt in (("continuous", 0), ("discrete", 1)):
        large = random_plant(100, dt)
        seconds, _ = best_time(partial(ot.lipschitz_observer, large))
        yield figure(f"largest Lipschitz constant, 100 states, {domain}", seconds, "s")
