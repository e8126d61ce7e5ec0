"""Lipschitz plants from the literature."""

import control as ct
import numpy as np
import scipy.linalg

import obstoolbox as ot

#: A and C of systems (65) and (66) in M. Witczak, "Projektowanie obserwatorów stanu dla
#: dyskretnych w czasie systemów nieliniowych".
WITCZAK = {
    65: ([[0.2, 0.01], [0.1, 0.2]], [[1, 0]]),
    66: (
        [[0.137, 0.199, 0.284], [0.0118, 0.299, 0.47], [0.894, 0.661, 0.065]],
        [[1, 0, 0], [0, 1, 0]],
    ),
}

#: The flexible-joint robot of the Lipschitz observer literature.
JOINT = ct.ss(
    [[0, 1, 0, 0], [-48.6, -1.25, 48.6, 0], [0, 0, 0, 1], [19.5, 0, -19.5, 0]],
    [[0], [21.6], [0], [0]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0,
)


def gravity(x, u):
    return -3.33 * np.sin(x[2])


def flexible_joint(gamma=3.33):
    return ot.lipschitz_system(JOINT, gravity, gamma, G=[0, 0, 0, 1], H=[0, 0, 1, 0])


def with_sine(linear, gamma=None, **structure):
    """The plant with ``g = gamma sin(H x)``, as far as G has columns for it."""
    n = linear.nstates
    H, columns = structure.get("H", np.eye(n)), np.shape(structure.get("G", np.eye(n)))[1]
    select = (gamma or 0) * np.eye(columns, len(H))
    return ot.lipschitz_system(linear, lambda x, u: select @ np.sin(H @ x), gamma, **structure)


def witczak(number, gamma=None):
    A, C = WITCZAK[number]
    return with_sine(ct.ss(A, np.ones((len(A), 1)), C, 0, 1), gamma)


def peak_gain(plant, L, decay=0.0):
    """The peak of ``|H (zI - A + L C)^-1 G|`` by a plain sweep; inf if a pole is too slow."""
    F, (s, _) = scipy.linalg.matrix_balance(plant.A - L @ plant.C, permute=False, separate=True)
    G, H = plant.G / s[:, None], plant.H * s
    poles = np.linalg.eigvals(F)
    if plant.dt:
        radius = np.exp(-decay * plant.dt)
        stable = abs(poles).max() < radius
        points = radius * np.exp(1j * np.r_[0, np.angle(poles), np.geomspace(1e-6, np.pi, 1500)])
    else:
        stable = poles.real.max() < -decay
        sweep = np.geomspace(abs(poles).min() / 100, abs(poles).max(), 1500)
        points = 1j * np.r_[0, poles.imag, sweep] - decay
    response = H @ np.linalg.solve(points[:, None, None] * np.eye(len(F)) - F, G[None])
    return np.linalg.norm(response, 2, axis=(1, 2)).max() if stable else np.inf
