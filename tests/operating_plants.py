"""Nonlinear plants that work away from the origin.

The aircraft and the car are those of Astrom and Murray, Feedback Systems, with the numbers of
python-control's examples.
"""

import math

import control as ct
import numpy as np


def tank(valve=0.5, level=1.0, flow=1.0, time=1.0):
    """It rests at a level of 4 under a flow of 1, each times its scale."""

    def update(t, x, u, params):
        return (u / flow - valve * np.sqrt(x / level)) * level / time

    return ct.nlsys(update, None, states=["level"], inputs=["flow"], outputs=["gauge"], name="tank")


def _cascade(t, x, u, params):
    out = np.array([0.5, 1.0, 0.25]) * np.sqrt(x)
    return [u[0] - out[0], out[0] + u[1] - out[1], out[1] - out[2]]


def _gauges(t, x, u, params):
    return [10 + x[1] + 0.5 * u[0], x[2] ** 2 / 64]


#: Three tanks in a row, with feedthrough and outputs that are not C x at the point.
cascade = ct.nlsys(
    _cascade, _gauges, states=["a", "b", "c"], inputs=["pump", "rain"], outputs=["middle", "last"]
)
X, U, Y = np.array([4.0, 4, 64]), np.array([1.0, 1]), np.array([14.5, 64])


def _aircraft(t, x, u, params):
    m, J, r, g, c = 4.0, 0.0475, 0.25, 9.8, 0.05
    _, _, theta, xdot, ydot, thetadot = x
    side = (u[0] * math.cos(theta) - u[1] * math.sin(theta) - c * xdot) / m
    up = (u[0] * math.sin(theta) + u[1] * math.cos(theta) - m * g - c * ydot) / m
    return np.array([xdot, ydot, thetadot, side, up, r * u[0] / J])


pvtol = ct.nlsys(
    _aircraft,
    lambda t, x, u, params: x[:3],
    states=["x", "y", "theta", "xdot", "ydot", "thetadot"],
    inputs=["F1", "F2"],
    outputs=["east", "up", "roll"],
)


def car(mass=1600.0):
    def update(t, x, u, params):
        v, throttle, gear, slope = x[0], np.clip(u[0], 0, 1), u[1], u[2]
        ratio = [40, 25, 16, 12, 10][int(gear) - 1]
        torque = np.clip(190 * (1 - 0.4 * (ratio * v / 420 - 1) ** 2), 0, None)
        rolling, air = mass * 9.8 * 0.01 * math.copysign(1, v), 1.3 * 0.32 * 2.4 * abs(v) * v / 2
        return (ratio * torque * throttle - mass * 9.8 * math.sin(slope) - rolling - air) / mass

    return ct.nlsys(
        update, None, states=["v"], inputs=["throttle", "gear", "slope"], outputs="speed"
    )
