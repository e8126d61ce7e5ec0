"""A plant and its observer run together: speed against python-control, and growth with length."""

import importlib.util
from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, growth, race

PERIOD = 0.01
START = np.array([0.5, 0, 1.2, 0])
#: A robot's flexible joint, of which only the motor is measured.
JOINT = ct.ss(
    [[0, 1, 0, 0], [-48.6, -1.25, 48.6, 0], [0, 0, 0, 1], [19.5, 0, -19.5, 0]],
    [[0], [21.6], [0], [0]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0,
)


def gravity(x: Any, u: Any) -> Any:
    return -3.33 * np.sin(x[2])


def joint_observer(g: Any, period: float = PERIOD) -> Any:
    linear = JOINT.sample(period) if period else JOINT
    plant = ot.lipschitz_system(linear, g, 3.33, G=[0, 0, 0, period or 1], H=[0, 0, 1, 0])
    return ot.lipschitz_observer(plant, decay=3)


def by_hand(observer: Any) -> Any:
    """Plant and observer as one update function, which is python-control's fastest form."""
    A, B, C, G = (getattr(observer.plant, name) for name in "ABCG")
    LC, G = observer.gain @ C, G[:, 0]

    def update(t: float, z: Any, u: Any, params: Any) -> Any:
        x, xhat, forced = z[:4], z[4:], B @ u
        after = A @ xhat + forced + G * gravity(xhat, u) + LC @ (x - xhat)
        return np.concatenate([A @ x + forced + G * gravity(x, u), after])

    return ct.nlsys(update, lambda t, z, u, params: z[4:], states=8, inputs=1, dt=observer.dt)


def scenario(samples: int) -> tuple[Any, Any]:
    T = PERIOD * np.arange(samples)
    return T, 0.05 * np.sin(3 * T)


def run() -> Iterator[Result]:
    T, U = scenario(50_000)
    plain = joint_observer(gravity)
    observers = {"g in Python": (plain, 3)}
    if importlib.util.find_spec("numba"):
        import numba

        observers["g jitted"] = joint_observer(numba.njit(gravity)), 50
    for name, (observer, ratio) in observers.items():
        ot.simulate(observer, T[:10])  # Numba compiles here.
        yield race(
            f"discrete nonlinear plant with observer, {name}, 50,000 samples",
            partial(ot.simulate, observer, T, U, x0=START),
            "ct.input_output_response",
            partial(ct.input_output_response, by_hand(plain), T, U, np.r_[START, 0, 0, 0, 0]),
            agree=lambda ours, theirs: np.allclose(ours.estimate, theirs.outputs, 0, 1e-9),
            at_least=ratio,
        )
    for name, observer, samples in (
        ("linear", ot.kalman_observer(JOINT, 1, 1), 200_000),
        ("discrete nonlinear", plain, 10_000),
        ("continuous nonlinear", joint_observer(gravity, 0), 1000),
    ):
        runs = (partial(_simulate, observer, count) for count in (samples, 10 * samples))
        yield from growth(f"simulate, {name}", *runs)


def _simulate(observer: Any, samples: int) -> Any:
    return ot.simulate(observer, *scenario(samples), x0=START)
