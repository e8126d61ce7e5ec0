"""Independent answers for the Kalman filter: statsmodels, and conditioning on all data at once."""

import control as ct
import numpy as np
import scipy.linalg

from obstoolbox.systems.statespace import state_space


def covariance(rng, size):
    W = rng.normal(size=(size, size + 1))
    return W @ W.T / size


def random_problem(seed, n=3, m=1, p=2, count=30, missing=0.25):
    """A discrete plant, its noise and prior, and a log with gaps."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.02) / np.abs(np.linalg.eigvals(A)).max()
    plant = state_space(A, *(rng.normal(size=shape) for shape in ((n, m), (p, n), (p, m))), 0.1)
    noise = {"Q": covariance(rng, n), "R": covariance(rng, p)}
    noise |= {"x0": rng.normal(size=n), "P0": covariance(rng, n)}
    y, u = rng.normal(size=(p, count)), rng.normal(size=(m, count))
    y[rng.random(y.shape) < missing] = np.nan
    return plant, noise, y, u


def by_statsmodels(plant, y, u, Q, R, x0=None, P0=None):
    """The model, ready to filter or smooth."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model = KalmanSmoother(plant.noutputs, plant.nstates, tolerance=0)
    model.bind(np.ascontiguousarray(y.T))
    model["design"], model["transition"], model["selection"] = plant.C, plant.A, np.eye(len(Q))
    model["state_cov"], model["obs_cov"] = Q, R
    model["state_intercept"], model["obs_intercept"] = plant.B @ u, plant.D @ u
    if P0 is None:
        model.initialize_diffuse()
    else:
        model.initialize_known(x0, P0)
    return model


def conditioned(steps, C, y, R, x0, P0):
    """The mean and covariance of every state given all of y, and the log-likelihood.

    Each step is (A, B u, Q, N), and R is one for each sample.
    """
    (p, count), n = y.shape, len(x0)
    joint = [np.block([[Q, N], [N.T, one]]) for (_, _, Q, N), one in zip(steps, R, strict=True)]
    sources = scipy.linalg.block_diag(P0, *joint)
    rows = np.eye(len(sources))
    means, states, outputs = [x0], [rows[:n]], []
    for k, (A, drive, _, _) in enumerate(steps):
        w, v = np.split(rows[n + k * (n + p) :][: n + p], [n])
        outputs.append(C @ states[-1] + v)
        means.append(A @ means[-1] + drive)
        states.append(A @ states[-1] + w)
    means, X = np.array(means[:count]), np.array(states[:count])
    seen = np.isfinite(y.T.ravel())
    Y, error = np.vstack(outputs)[seen], (y.T - means @ C.T).ravel()[seen]
    S = Y @ sources @ Y.T
    gain = X @ sources @ Y.T @ np.linalg.inv(S)
    left = X - gain @ Y
    density = -(error @ np.linalg.solve(S, error) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
    return (means + gain @ error).T, left @ sources @ left.mT, density


def van_loan(A, B, Q, h):
    """The sampled A, B and Q, which is accurate where the plant is not stiff."""
    n = len(A)
    block = scipy.linalg.expm(h * np.block([[-A, Q], [0 * A, A.T]]))
    held = scipy.linalg.expm(h * np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]))
    return held[:n, :n], held[:n, n:], block[n:, n:].T @ block[:n, n:]


def cart(dt=0):
    names = {"inputs": "push", "outputs": "pos", "states": ["p", "v"]}
    plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, **names)
    return plant.sample(dt) if dt else plant


def noisy_log(plant, Q, R, count, seed=0):
    """The states and outputs of a discrete plant without inputs, from rest."""
    rng = np.random.default_rng(seed)
    w, v = (rng.multivariate_normal(np.zeros(len(M)), M, count) for M in map(np.atleast_2d, (Q, R)))
    x = np.zeros((count, plant.nstates))
    for k in range(count - 1):
        x[k + 1] = plant.A @ x[k] + w[k]
    return x.T, plant.C @ x.T + v.T


def static(C, A=None):
    p, n = np.shape(C)
    A = np.eye(n) if A is None else np.array(A, float)
    return state_space(A, np.zeros((n, 0)), np.array(C, float), np.zeros((p, 0)), 1)


LEVEL = static([[1]])
