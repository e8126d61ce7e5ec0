"""Haseltine and Rawlings' batch reactor, and a tank with a square root."""

import control as ct
import numpy as np

import obstoolbox as ot

REACTOR = {"Q": 1e-6, "R": 0.01, "x0": [0.1, 4.5], "P0": 36}


def reaction(t, x, u, params):
    d = 2 * 0.016 * x[0] + 1
    return np.array([x[0] / d, x[1] + 0.016 * x[0] ** 2 / d])


def pressure(t, x, u, params):
    return x[0] + x[1]


def reactor(update=reaction, dt=0.1, output=pressure):
    return ct.nlsys(update, output, states=["pA", "pB"], inputs=0, outputs="y", dt=dt)


def estimator(plant=None, **changes):
    arguments = REACTOR | {"horizon": 10, "bounds": (0, np.inf)} | changes
    return ot.moving_horizon_estimator(plant or reactor(), **arguments)


def reactor_log(count=101, seed=0):
    """The states and the measurements."""
    rng, x = np.random.default_rng(seed), [np.array([3.0, 1])]
    while len(x) < count:
        x.append(reaction(0, x[-1], (), {}) + 1e-3 * rng.normal(size=2))
    return np.transpose(x), np.sum(x, axis=1) + 0.1 * rng.normal(size=count)


def tank():
    def update(t, x, u, params):
        return u - np.sqrt(x)

    return ct.nlsys(update, None, states="level", inputs="flow", outputs="gauge")
