"""Plants for the nonlinear filters, and the textbook's filters in covariances, on SciPy."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import obstoolbox as ot

EKF, UKF = ot.extended_kalman_filter, ot.unscented_kalman_filter
both = pytest.mark.parametrize("make", [EKF, UKF], ids=["extended", "unscented"])


def swing(t, x, u, params):
    return [x[1], u[0] - params["gravity"] * np.sin(x[0]) - 0.3 * x[1] + 0.5 * np.cos(2 * t)]


def stepped(t, x, u, params):
    return x + 0.1 * np.array(swing(t, x, u, params))


def sensors(t, x, u, params):
    return [np.sin(x[0]) + 0.1 * t, x[1] + 0.2 * x[1] ** 3 * u[0]]


def pendulum(dt=0, output=sensors, outputs=("height", "rate")):
    names = {"states": ["angle", "speed"], "inputs": "torque", "outputs": list(outputs)}
    return ct.nlsys(stepped if dt else swing, output, params={"gravity": 4.0}, dt=dt, **names)


def stiff(speed=2000.0):
    """The second state follows the square of the first, very fast."""

    def update(t, x, u, params):
        return [u[0] - x[0] - np.sin(x[1]), speed * (1 + x[0] ** 2) * (x[0] ** 2 - x[1])]

    return ct.nlsys(update, lambda t, x, u, params: x[0] + x[1], states=2, inputs=1, outputs=1)


NOISE = {"Q": [0.01, 0.05], "R": [0.02, 0.03], "x0": [0.5, 0.2], "P0": [0.1, 0.2]}


def log_of(plant, count=12, seed=0, uneven=True):
    """y with gaps, u and the times, from near `NOISE`'s prior."""
    rng, x = np.random.default_rng(seed), np.array([0.6, 0.1])
    steps = rng.choice([0, 0.1, 0.7], count) if uneven and not plant.dt else np.full(count, 0.1)
    T, u, y = np.cumsum(steps) - steps[0], rng.uniform(0, 1, (1, count)), []
    for k in range(count):
        if k:
            x = moved(plant, T[k - 1], T[k], x[None], u[:, k - 1], 1e-4)[0]
        y.append(plant.output(T[k], x, u[:, k]) + 0.1 * rng.normal(size=plant.noutputs))
    y = np.transpose(y)
    y[rng.random(y.shape) < 0.2] = np.nan
    return y, u, T


def slope(function, x, h=1e-6):
    return np.transpose([(function(x + d) - function(x - d)) / (2 * h) for d in h * np.eye(len(x))])


def solved(rate, start, stop, z, tol):
    if stop == start:
        return z
    return solve_ivp(rate, (start, stop), z, "LSODA", rtol=tol, atol=tol / 100).y[:, -1]


def moved(plant, start, stop, points, u, tol=1e-10):
    f = lambda t, x: np.ravel(plant.updfcn(t, x, u, plant.params))  # noqa: E731
    return np.array([f(start, x) if plant.dt else solved(f, start, stop, x, tol) for x in points])


def linearised_step(plant, start, stop, x, u, Q):
    """The sensitivity of the next state, and the covariance that the noise adds."""
    n, f = len(x), lambda t, x: np.ravel(plant.updfcn(t, x, u, plant.params))
    if plant.dt:
        return slope(lambda z: f(start, z), x), Q

    def rate(t, z):
        J, (F, S) = slope(lambda x: f(t, x), z[:n], 1e-5), z[n:].reshape(2, n, n)
        return np.r_[f(t, z[:n]), (J @ F).ravel(), (J @ S + S @ J.T + Q).ravel()]

    z = solved(rate, start, stop, np.r_[x, np.eye(n).ravel(), np.zeros(n * n)], 1e-8)
    return z[n:].reshape(2, n, n)


def transformed(design, function, x, P, J):
    """The mean and covariance of the function's value, and its covariance with x."""
    if not hasattr(design, "alpha"):
        return function(x[None])[0], J @ P @ J.T, P @ J.T
    n, scale = len(x), design.alpha**2 * (len(x) + design.kappa)
    root = np.linalg.cholesky(scale * P).T
    points, weights = np.vstack([x, x + root, x - root]), np.full(2 * n + 1, 0.5 / scale)
    weights[0] = 1 - n / scale
    mean = weights @ (images := function(points))
    weights[0] += 1 - design.alpha**2 + design.beta
    weighted = weights[:, None] * (images - mean)
    return mean, (images - mean).T @ weighted, (points - x).T @ weighted


def textbook(design, y, u, T):
    """The filtered and the smoothed (means, covariances), and the log-likelihood."""
    plant, x, P, found, links, likelihood = design.plant, design.x0, design.P0, [], [], 0
    for k, t in enumerate(T):
        if k:
            span = plant, T[k - 1], t
            F, added = linearised_step(*span, x, u[:, k - 1], design.G @ design.Q @ design.G.T)
            ahead = lambda points, k=k, span=span: moved(*span, points, u[:, k - 1])  # noqa: E731
            x, P, cross = transformed(design, ahead, x, P, F)
            links.append((x, P := P + added, cross @ np.linalg.inv(P)))
        seen = np.isfinite(y[:, k])

        def outputs(points, t=t, k=k, seen=seen):
            return np.array([plant.output(t, z, u[:, k])[seen] for z in points])

        expected, S, cross = transformed(design, outputs, x, P, slope(lambda z: outputs([z])[0], x))
        S, error = S + design.R[np.ix_(seen, seen)], y[seen, k] - expected
        gain = cross @ np.linalg.inv(S)
        likelihood -= (error @ np.linalg.solve(S, error) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
        found.append((x := x + gain @ error, P := P - gain @ S @ gain.T))
    back = [found[-1]]
    for (x, P), (ahead, wide, gain) in zip(found[-2::-1], links[::-1], strict=True):
        back.append((x + gain @ (back[-1][0] - ahead), P + gain @ (back[-1][1] - wide) @ gain.T))
    return *([np.array(M) for M in zip(*r, strict=True)] for r in (found, back[::-1])), likelihood


def assert_same(result, mean, covariance, tol):
    """To `tol` of the standard deviations. Time comes first in both."""
    std = np.sqrt(np.einsum("kii->ki", covariance))
    assert np.abs((result.mean.T - mean) / std).max() < tol
    assert np.abs((result.covariance - covariance) / std[:, None] / std[:, :, None]).max() < tol


def assert_equal_results(result, other, tol):
    assert_same(result, other.mean.T, other.covariance, tol)
