"""Diagrams: a closed loop against python-control, saturation, growth with length, 200 blocks."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import blocks
import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure, growth, race
from benchmarks.simulation import JOINT, PERIOD, START, scenario


def controller(plant: Any) -> tuple[Any, Any]:
    return ot.kalman_observer(plant, 1, 1), ct.lqr(plant, np.eye(4), 1)[0]


def ours(plant: Any, observer: Any, K: Any, T: Any, r: Any) -> Any:
    return blocks.closed_loop(plant, observer, K, x0=START, reference=r).simulate(T)["y"]


def theirs(plant: Any, observer: Any, K: Any, T: Any, r: Any) -> Any:
    names = {"inputs": ["r", *observer.output_labels], "outputs": plant.input_labels}
    law = ct.ss([], [], [], np.c_[1, -K], plant.dt, **names)
    loop = ct.interconnect([plant, observer, law], inplist="r", outlist=plant.output_labels)
    return ct.forced_response(loop, T, r, np.r_[START, 0, 0, 0, 0]).outputs


def flexible(modes: int) -> Any:
    """A structure with 1 % damping, from a force to the velocity at the same place."""
    A = np.kron(np.diag(np.linspace(1, 60, modes)), [[0, 1], [-1, -0.02]])
    B = np.tile([[0], [1]], (modes, 1)) / np.sqrt(modes)
    return ct.ss(A, B, B.T, 0)


def limited(plant: Any, observer: Any, K: Any, T: Any) -> Any:
    return blocks.closed_loop(plant, observer, K, x0=1, saturation=0.2).simulate(T)["y"][0]


def limited_by_scipy(plant: Any, observer: Any, K: Any, T: Any) -> Any:
    def slope(t: float, state: Any) -> Any:
        x, z = state[: plant.nstates], state[plant.nstates :]
        u = np.clip(-K @ (observer.C @ z), -0.2, 0.2)
        return np.r_[plant.A @ x + plant.B @ u, observer.A @ z + observer.B @ np.r_[plant.C @ x, u]]

    start = np.repeat([1.0, 0.0], plant.nstates)
    found = solve_ivp(slope, T[[0, -1]], start, "DOP853", T, rtol=1e-10, atol=1e-12)
    return (plant.C @ found.y[: plant.nstates])[0]


def cascade(loops: int) -> tuple[blocks.Diagram, Any]:
    """A step through so many feedback loops of three blocks each, and a last gain."""
    diagram = blocks.Diagram()
    signal = diagram.add(blocks.Step()).y
    for _ in range(loops):
        error, gain = diagram.add(blocks.Sum("+-")), diagram.add(blocks.Gain(20))
        motor = diagram.add(blocks.System(([[0, 1], [0, -10]], [[0], [1]], [[1, 0]])))
        diagram.connect(signal, error.u0)
        diagram.connect(error, gain)
        diagram.connect(gain, motor)
        diagram.connect(motor, error.u1)
        signal = motor.y
    last = diagram.add(blocks.Gain(2))
    diagram.connect(signal, last)
    return diagram, last


def build_and_run() -> None:
    diagram, last = cascade(66)
    system = diagram.to_system(outputs=last)
    final = diagram.simulate(np.linspace(0, 60, 1001))[last][0, -1]
    if len(diagram.blocks) != 200 or not np.allclose([system.dcgain(), final], 2):
        raise RuntimeError("the diagram of 200 blocks gives a wrong result")


def run() -> Iterator[Result]:
    sampled = JOINT.sample(PERIOD)
    for domain, plant in {"discrete": sampled, "continuous": JOINT}.items():
        arguments = plant, *controller(plant), *scenario(200_000)
        yield race(
            f"linear closed-loop diagram, {domain}, 200,000 samples",
            partial(ours, *arguments),
            "ct.interconnect and forced_response",
            partial(theirs, *arguments),
            agree=partial(np.allclose, rtol=0, atol=1e-9),
            at_least=30,
        )
    for name, model in {"linear diagram": JOINT, "sampled-data diagram": sampled}.items():
        work = partial(ours, JOINT, *controller(model))
        yield from growth(name, *(partial(work, *scenario(count)) for count in (10**5, 10**6)))
    plant = flexible(135)
    arguments = plant, ot.kalman_observer(plant, 1, 1), plant.C, np.linspace(0, 10, 1001)
    yield race(
        "continuous loop with a saturation, 270 lightly damped states",
        partial(limited, *arguments),
        "solve_ivp with DOP853",
        partial(limited_by_scipy, *arguments),
        agree=partial(np.allclose, rtol=0, atol=1e-6),
    )
    seconds = best_time(build_and_run)[0]
    yield figure("200 blocks: build, to_system and 1,001 samples", seconds, "s", at_most=1)
