"""A step of the moving horizon estimator on a batch reactor, against python-control's."""

import time
from collections.abc import Iterator

import control as ct
import control.optimal as optimal
import numpy as np
from scipy.optimize import LinearConstraint

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure

DT, HORIZON, SAMPLES = 0.1, 10, 101
Q, R, X0, P0 = 1e-6, 0.01, np.array([0.1, 4.5]), 36.0
#: The samples at whose windows the peer is timed.
TIMED = (10, 50, 90)


def reaction(t: float, x: np.ndarray, w: np.ndarray, params: object) -> np.ndarray:
    """python-control takes the process noise as an input."""
    d = 2 * 0.016 * x[0] + 1
    return np.array([x[0] / d + w[0], x[1] + 0.016 * x[0] ** 2 / d + w[1]])


def peer_step(plant: ct.NonlinearIOSystem, y: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The last state of one window. Its arrival cost is as vague as P0, since it has no other."""
    cost = optimal.gaussian_likelihood_cost(plant, Q * np.eye(2), R * np.eye(1))
    problem = optimal.OptimalEstimationProblem(
        plant,
        DT * np.arange(len(y)),
        cost,
        trajectory_constraints=[(LinearConstraint, np.eye(2, 5), [0, 0], [np.inf] * 2)],  # x, w, v
        terminal_cost=lambda x, x0: (x - x0) @ (x - x0) / P0,
        disturbance_indices=[0, 1],
    )
    found = problem.compute_estimate(y[None], np.zeros((0, len(y))), prior, print_summary=False)
    return found.states[:, -1]


def run() -> Iterator[Result]:
    plant = ct.nlsys(reaction, lambda t, x, w, p: x[0] + x[1], states=2, inputs=2, outputs=1, dt=DT)
    rng = np.random.default_rng(0)
    w = np.sqrt(Q) * rng.normal(size=(2, SAMPLES))
    truth = ct.input_output_response(plant, DT * np.arange(SAMPLES), w, [3, 1])
    x, y = truth.states, truth.y[0] + np.sqrt(R) * rng.normal(size=SAMPLES)

    start = time.perf_counter()
    design = ot.moving_horizon_estimator(
        plant, Q, R, horizon=HORIZON, bounds=(0, None), x0=X0, P0=P0
    )
    first = time.perf_counter() - start

    def live() -> np.ndarray:
        stream = design.stream()
        return np.transpose([stream.step(sample, 0) for sample in y])

    whole, ours = best_time(live)
    start = time.perf_counter()
    theirs = [peer_step(plant, y[k - HORIZON : k + 1], ours[:, k - HORIZON]) for k in TIMED]
    step, peer = whole / SAMPLES, (time.perf_counter() - start) / len(TIMED)
    if np.abs(np.sum(theirs, axis=1) - ours[:, TIMED].sum(axis=0)).max() > 2 * np.sqrt(R):
        raise RuntimeError("the pressure differs from that of python-control")
    detail = f"{step:.3g} s against {peer:.3g} s"
    yield Result("a step", peer / step, "times as fast as python-control", 100, None, detail)
    yield figure("its error from t = 2", np.sqrt(np.mean((ours - x)[:, 20:] ** 2)), "RMS")
    yield figure("the first design of this program", first, "s")
