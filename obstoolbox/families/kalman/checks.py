"""The certificate of a linear filter: one step of its own code against the textbook's equations.

The equations are in covariances, and use neither the filter's square roots nor its way of
sampling. Every residual is relative to the terms that make it up.
"""

from typing import Any

import numpy as np

from obstoolbox.families.kalman.model import AffineModel
from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.linalg.scaling import scaled_matrix, state_scales
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, nonzero
from obstoolbox.observers.certificate import Certificate, Check, residual_check
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.plant import model_of


def certify_filter(design: Any, plant: Any) -> Certificate:
    """Check the model that the filter runs against `plant`, and its prediction and correction."""
    if not model_of(plant).is_state_space:
        raise TypeError(f"verify with this filter cannot treat {model_of(plant).description}")
    noise, n, p = design._noise, plant.nstates, plant.noutputs
    uncoupled = noise._replace(N=0 * noise.N)
    recursion = Recursion(AffineModel(design.plant, uncoupled), uncoupled, np.zeros(p), None)
    A, B, C, D, driven = plant.A, plant.B, plant.C, plant.D, noise.G @ noise.Q @ noise.G.T
    # Without a period of its own, it is tried over about the plant's fastest time constant.
    h = float(design.dt or 1 / (np.linalg.norm(scaled_matrix(design.plant.A)[0], 1) or 1))
    F, held, s = A, B, state_scales(design.plant.A, design.plant.C)
    if not plant.dt:
        F, early, late = discretise(A, B, h)
        held = early + late
    with np.errstate(all="ignore"):
        (table,), (root,), _ = design._recursion.model.steps(np.array([h]))
        outputs, S = design._recursion.model.output_table, np.outer(s, s)
        # A mode that has died out leaves only rounding, which counts against the state it left.
        reach = np.abs(held) + (0 if plant.dt else np.abs(B) * h)
        model = [
            _share((table[:, :n] - F) * s / s[:, None], np.abs(F) * s / s[:, None] + np.eye(n)),
            *map(_share, (table[:, n:-1] - held).T / s, reach.T / s),
            *map(_share, (outputs[:, :n] - C) * s, C * s),
            *map(_share, outputs[:, n:-1].ravel() - D.ravel(), D.ravel()),
        ]
        added = root @ root.T
        sampling = _share((added - driven) / S, driven / S)
        if not plant.dt:  # the derivative of its integral
            terms = [A @ added, added @ A.T, driven, -F @ driven @ F.T]
            sampling = _share(sum(terms) / S, sum(map(np.abs, terms)) / S)
        optimality = _one_step(recursion, table[:, :n], added, outputs[:, :n], noise.R, s, h)
    of_noise = "the relative residual of the equation of the noise that a step adds"
    of_step = "the relative residual of Kalman's equations, over one correction and prediction,"
    return Certificate(
        (
            residual_check(float(np.max(model))),
            Check("process_noise", sampling, RESIDUAL_LIMIT, of_noise),
            Check("optimality", optimality, RESIDUAL_LIMIT, of_step),
        )
    )


def _one_step(
    recursion: Recursion, F: Array, added: Array, C: Array, R: Array, s: Array, h: float
) -> float:
    """From a prior about as sharp as the measurements, find the gain that the filter applies."""
    n, rest = len(s), np.zeros(recursion.model.output_table.shape[1] - len(s) - 1)
    ratios = np.sqrt(np.diag(R)) / np.linalg.norm(C * s, axis=1)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    s = s * (np.exp(np.log(ratios).mean()) if len(ratios) else 1)
    P, prior = np.diag(s**2), recursion.belief(np.zeros(n), np.diag(s), np.zeros((n, 0)))
    S = C @ P @ C.T + R
    units = nonzero(np.sqrt(np.diag(S)))
    # Each column of S is a possible innovation, and must move the mean by that column of P C'.
    after = [recursion.corrected(prior, 0.0, y, rest)[0] for y in S / units[:, None]]
    moves = np.array([belief.mean for belief in after]).T
    gain = _share((moves - P @ C.T / units) / s[:, None], np.ones(1))
    # The covariance is that of the prior, less what the innovation explains.
    root, seen = after[0].root, C * s / units[:, None]
    whitened = np.hstack([seen, recursion.measurement_root / units[:, None]])
    explained = np.linalg.pinv(whitened, RESIDUAL_LIMIT**2)[:n] @ seen
    left = _share(root @ root.T / np.outer(s, s) - (np.eye(n) - explained), np.ones(1))
    ahead, spread = recursion.predicted(after[0], 0.0, h, rest).root, F @ root
    wanted = spread @ spread.T + added
    sizes = nonzero(np.linalg.norm(np.abs(F) @ np.abs(root), axis=1) + np.sqrt(np.diag(added)))
    moved = _share((ahead @ ahead.T - wanted) / np.outer(sizes, sizes), np.ones(1))
    return float(np.max([gain, left, moved]))


def _share(error: Array, terms: Array) -> float:
    worst = np.max(np.abs(error), initial=0)
    return float(worst / np.max(np.abs(terms), initial=0)) if worst else 0.0
