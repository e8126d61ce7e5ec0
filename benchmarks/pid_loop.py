"""A PID controller with limits and anti-windup round a pendulum, beside pathsim."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import blocks
from benchmarks.harness import Result, race

KP, KI, KD, FILTER_TIME, LIMIT, END = 8.0, 6.0, 2.0, 0.05, 5.0, 20.0
#: The error in the final angle that both must stay within.
ACCURACY = 1e-7
TOLERANCES = 10.0 ** -np.arange(4, 12)


def swing(t: float, x: Any, u: Any, params: Any = None) -> Any:
    return np.array([x[1], u[0] - 0.5 * x[1] - 4 * np.sin(x[0])])


def exact() -> float:
    def slope(t: float, x: Any) -> Any:
        e = 1.5 * np.sin(t) - x[0]
        rate = (e - x[3]) / FILTER_TIME
        v = KP * e + x[2] + KD * rate
        u = np.clip(v, -LIMIT, LIMIT)
        return [*swing(t, x, [u]), KI * e + (u - v) * KI / KP, rate]

    return solve_ivp(slope, (0, END), [-1, 0, 0, 0], "DOP853", rtol=1e-13, atol=1e-14).y[0, -1]


def ours(tol: float) -> float:
    d = blocks.Diagram()
    pendulum = ct.nlsys(swing, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)
    plant, error = d.add(blocks.System(pendulum, [-1, 0])), d.add(blocks.Sum("+-"))
    pid = d.add(blocks.PID(KP, KI, KD, filter_time=FILTER_TIME, limits=LIMIT))
    d.connect(d.add(blocks.Sine(1.5)), error.u0)
    d.connect(plant, error.u1)
    d.connect(error, pid)
    d.connect(pid, plant)
    return d.simulate(np.linspace(0, END, 201), tol=tol)[plant][0, -1]


def theirs(solver: str, tol: float) -> float:
    import pathsim
    import pathsim.blocks as parts
    import pathsim.solvers

    source, error = parts.Source(lambda t: 1.5 * np.sin(t)), parts.Adder("+-")
    pid = parts.AntiWindupPID(KP, KI, KD, 1 / FILTER_TIME, 1 / KP, [-LIMIT, LIMIT])
    limit = parts.Function(lambda v: min(max(v, -LIMIT), LIMIT))
    plant = parts.ODE(lambda x, u, t: swing(t, x, u), np.array([-1.0, 0.0]))
    wires = (source, error[0]), (plant[0], error[1]), (error, pid), (pid, limit), (limit, plant)
    simulation = pathsim.Simulation(
        [source, error, pid, limit, plant],
        [pathsim.Connection(*ends) for ends in wires],
        Solver=getattr(pathsim.solvers, solver),
        tolerance_lte_rel=tol,
        tolerance_lte_abs=tol / 10,
        log=False,
    )
    simulation.run(END)
    if abs(simulation.time - END) > 1e-9:
        raise RuntimeError("pathsim did not stop at the end of the run")
    return plant.outputs[0]


def run() -> Iterator[Result]:
    """Each simulator gets the loosest tolerance at which it reaches the accuracy."""
    truth = exact()

    def loosest(simulate: Any) -> Any:
        tol = next(tol for tol in TOLERANCES if abs(simulate(tol) - truth) < ACCURACY)
        return partial(simulate, tol)

    for solver in ("RKCK54", "RKDP87"):
        yield race(
            f"nonlinear PID loop with anti-windup, to {ACCURACY:g}",
            loosest(ours),
            f"pathsim with {solver}",
            loosest(partial(theirs, solver)),
            agree=partial(np.isclose, rtol=0, atol=2 * ACCURACY),
            at_least=1,
        )
