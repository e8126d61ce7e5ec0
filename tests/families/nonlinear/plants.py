"""Plants, and the direct test of a proof."""

from functools import cache

import control as ct
import numpy as np

import obstoolbox as ot

ANY = -np.inf, np.inf
SOC = np.linspace(0.1, 1, 10)
OCV = np.array([3.2296, 3.3959, 3.537, 3.5845, 3.6546, 3.7384, 3.862, 3.9302, 4.0472, 4.1416])
JOINT = np.array([[0, 1, 0, 0], [-48.6, -1.25, 48.6, 0], [0, 0, 0, 1], [19.5, 0, -19.5, 0]])
WITCZAK = np.array([[0.137, 0.199, 0.284], [0.0118, 0.299, 0.47], [0.894, 0.661, 0.065]])


def system(f, h, n, m=0, dt=0, **names):
    sizes = {"states": n, "inputs": m, "outputs": np.size(h(np.ones(n), np.ones(m)))}
    return ct.nlsys(
        lambda t, x, u, _: f(x, u), lambda t, x, u, _: h(x, u), dt=dt, **(sizes | names)
    )


def first(x, u):
    return x[:1]


def ocv(soc):
    below, above = np.diff(OCV)[[0, -1]] / 0.1
    return np.interp(soc, SOC, OCV) + below * min(soc - 0.1, 0) + above * max(soc - 1, 0)


def pendulum():
    def swing(x, u):
        return [x[1], 64.219 * np.sin(x[0]) - 0.067227 * x[1]]

    return system(swing, first, 2, states=["angle", "speed"], outputs="theta")


def joint():
    def update(x, u):
        return JOINT @ x + np.array([0, 21.6 * u[0], 0, -3.33 * np.sin(x[2])])

    return system(update, lambda x, u: x[:2], 4, 1)


def van_der_pol(dt=0):
    def rate(x, u):
        return np.array([x[1], (1 - x[0] ** 2) * x[1] - x[0]])

    return system((lambda x, u: x + dt * rate(x, u)) if dt else rate, first, 2, dt=dt)


def battery():
    return system(
        lambda x, u: [u[0] / (3600 * 2.9973), (0.027077 * u[0] - x[1]) / 30.348],
        lambda x, u: ocv(x[0]) + x[1] + 0.032992 * u[0],
        *(2, 1),
        states=["soc", "v1"],
        inputs="current",
        outputs="voltage",
    )


def lorenz():
    def update(x, u):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    return system(update, first, 3)


def witczak(amplitude):
    return system(lambda x, u: WITCZAK @ x + amplitude * np.sin(x), lambda x, u: x[:2], 3, dt=1)


def ten_states():
    """Five pendulums in a row, joined by hardening springs. Three of the angles are measured."""

    def update(x, u):
        angle, speed = x[:5], x[5:]
        stretch = np.diff(angle, prepend=0)
        force = 20 * stretch + 0.5 * stretch**3
        return [*speed, *(np.diff(force, append=0) - 2 * np.sin(angle) - 0.5 * speed)]

    return system(update, lambda x, u: x[:5:2], 10)


CASES = {
    "pendulum": (pendulum, ANY, 5),
    "joint": (joint, ANY, 3),
    "van der Pol": (van_der_pol, ([-2.5, -3], [2.5, 3]), 1),
    "battery": (battery, ANY, 0.002),
    "Lorenz": (lorenz, ([-25, -30, 0], [25, 30, 55]), 1),
    "ten states": (ten_states, ([-0.8] * 5 + [-np.inf] * 5, [0.8] * 5 + [np.inf] * 5), 0.5),
}


@cache
def designed(name):
    make, bounds, decay = CASES[name]
    return ot.nonlinear_observer(make(), bounds, decay=decay)


def slowest_fall(observer, plant, trials=400):
    """The least rate at which the error's P-norm falls, for states of the box and any estimates."""
    rng, P = np.random.default_rng(1), observer.lyapunov
    boxes = [np.clip(bounds, -60, 60) for bounds in (observer.bounds, observer.input_bounds)]
    root, rates = np.linalg.inv(np.linalg.cholesky(P)).T, []
    for k in range(trials):
        t, (x, u) = rng.uniform(0, 9), (rng.uniform(*box) for box in boxes)
        e = root @ rng.normal(size=len(x)) if k % 2 else rng.normal(size=len(x))
        e *= 10 ** rng.uniform(-2, 3) / np.linalg.norm(e)
        y = plant.output(t, x, u)
        change = observer.dynamics(t, x + e, np.r_[y, u]) - plant.dynamics(t, x, u)
        if plant.dt:
            rates.append(-np.log(change @ P @ change / (e @ P @ e) + 1e-300) / 2 / plant.dt)
        else:
            rates.append(-(e @ P @ change) / (e @ P @ e))
    return min(rates)
