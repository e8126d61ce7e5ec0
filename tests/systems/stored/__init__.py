"""One design of each family, and pickles of them that every later release must open.

``python -m tests.systems.stored`` writes the pickles that the present format still lacks, into
``format-<version>/``. It replaces none: a pickle of a released format is never made again.
"""

from pathlib import Path

import control as ct
import numpy as np

import obstoolbox as ot

FOLDER = Path(__file__).parent
NAMES = {"inputs": "force", "outputs": ["pos", "temp"], "states": ["p", "v", "heat"]}
A = np.array([[0, 1, 0], [-2, -0.5, 1], [0, 0.5, -1]])
B, C, D = [[0], [1], [0]], [[1, 0, 0], [0, 0, 1]], [[0], [0.5]]


def spring(x, u):
    """A nonlinearity. The pickles refer to it by this module and this name."""
    return 0.1 * np.sin(x[0])


def linear():
    return ct.ss(A, B, C, D, name="rig", **NAMES)


def descriptor():
    return ot.dss(A, B, C, D, np.diag([1, 1, 0]), **NAMES)


def lipschitz():
    return ot.lipschitz_system(linear().sample(0.1), spring, 0.1, G=[0, 0.1, 0], H=[1, 0, 0])


def swing(t, x, u, params):
    """An update function. The pickles refer to it by this module and this name."""
    return A @ x + [0, u[0] - params["gravity"] * np.sin(x[0]), 0]


def nonlinear():
    """Its output function is a lambda, which is stored as its trace."""
    output = lambda t, x, u, params: [np.tanh(x[0]), x[2]]  # noqa: E731
    return ct.nlsys(swing, output, params={"gravity": 2.0}, **NAMES)


def fractional():
    return ot.fractional_system(0.2 * A, B, C, D, alpha=0.6, dt=0.1, **NAMES)


DESIGNS = {
    "luenberger": lambda: ot.luenberger_observer(linear(), [-2, -3, -4]),
    "reduced": lambda: ot.reduced_observer(linear(), decay=1),
    "kalman": lambda: ot.kalman_observer(
        linear().sample(0.1), np.eye(3), np.eye(2), form="current"
    ),
    "kalman_with_noise": lambda: ot.kalman_observer(descriptor(), 2, [1, 3]),
    "kalman_filter": lambda: ot.kalman_filter(
        linear(), 2, [1, 3], G=[0, 1, 0], N=[[0.1, 0]], x0=1, P0=4, angles="pos", gate=0.999, dt=0.1
    ),
    "kalman_filter_diffuse": lambda: ot.kalman_filter(linear(), 2, [1, 3]),
    "moving_horizon": lambda: ot.moving_horizon_estimator(
        linear(), 2, [1, 3], horizon=3, bounds={"p": (0.1, None)}, x0=0, P0=4
    ),
    "extended_kalman_filter": lambda: ot.extended_kalman_filter(
        nonlinear(), 2, [1, 3], x0=0.5, P0=0.1, tol=1e-11
    ),
    "unscented_kalman_filter": lambda: ot.unscented_kalman_filter(
        nonlinear(), 2, [1, 3], P0=0.1, dt=0.1, tol=1e-11, alpha=0.5, beta=1, kappa=1
    ),
    "functional": lambda: ot.functional_observer(linear(), [[1, 2, 3]]),
    "margin": lambda: ot.functional_observer(linear(), [[1, 2, 1]], margin=0.5, effort=0),
    "static": lambda: ot.functional_observer(linear(), [[1, 0, 3]]),
    "unknown_input": lambda: ot.unknown_input_observer(linear(), [[0], [0], [1]]),
    "custom": lambda: ot.custom_observer(linear(), [[1, 0], [0, 0], [0, 1]]),
    "lmi": lambda: ot.lmi_observer(linear(), ot.PoleRegion.half_plane(-1)),
    "descriptor": lambda: ot.luenberger_observer(descriptor()),
    "perfect": lambda: ot.perfect_observer(linear().sample(0.1)),
    "lipschitz": lambda: ot.lipschitz_observer(lipschitz()),
    "nonlinear": lambda: ot.nonlinear_observer(lipschitz(), (-9, 9), decay=1),
    "witczak": lambda: ot.lipschitz_observer(lipschitz(), method="witczak2"),
    "fractional_lmi": lambda: ot.fractional_observer(fractional(), region=ot.PoleRegion.disc(1)),
    "fractional": lambda: ot.fractional_observer(fractional()),
}


def estimates(design):
    """What the design makes of one short record."""
    time = 0.1 * np.arange(8)
    return design.estimate([np.sin(time), np.cos(time)], time, time)
