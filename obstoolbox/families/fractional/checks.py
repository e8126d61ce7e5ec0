"""The certificate of a fractional observer. It reads only the finished matrices and the plant."""

from typing import NamedTuple

import numpy as np

from obstoolbox.families.fractional.recursion import scaled_equations
from obstoolbox.families.fractional.stability import characteristic, lasting_modes
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.norms import batches
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, nonzero
from obstoolbox.observers.certificate import Certificate, Check, forward_check, residual_check

# log z just outside the unit circle, where a plant on the edge of stability is still finite.
_BAND = np.concatenate([np.geomspace(1e-8, 0.1, 12), np.linspace(0.2, np.pi, 16)]) * (1e-4 + 1j)
# Next to z = 1 the response of a long chain of sums grows past this, and tells nothing.
_OVERFLOW = 1e250


def certify_fractional(
    observer: FractionalSystem, plant: FractionalSystem, *asked: Check
) -> Certificate:
    """Check that `observer` is causal and stable, and follows `plant`. Add the checks `asked`."""
    try:
        lead = float(observer.future_inputs)
        lasting = lasting_modes(observer.E, observer.A, observer.alpha)
    except SingularPencilError:
        meaning = "the rank that the observer's equations lack, at the least,"
        return Certificate((Check("regularity", 1, 1, meaning),))
    with np.errstate(all="ignore"):
        residual, forward = _errors(observer, plant)
    checks = (
        Check("causality", lead, 1, "the number of future samples that the estimate needs"),
        Check("stability", lasting, 1, "the number of error modes that do not decay"),
        residual_check(residual),
        forward_check(forward, "all frequencies"),
    )
    return Certificate(checks + asked)


class _Scaled(NamedTuple):
    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    alpha: Array


def _errors(observer: FractionalSystem, plant: FractionalSystem) -> tuple[float, float]:
    """The residual and the forward error, in the plant's scaled states."""
    E, A, left, right = scaled_equations(plant.E, plant.A, plant.C)
    theirs = _Scaled(E, A, left[:, None] * plant.B, plant.C * right, plant.D, plant.alpha)
    # The states of filters, if any, are in scaled units already.
    rows, columns = (np.append(s, np.ones(observer.nstates - len(s))) for s in (left, right))
    E, A, B = (rows[:, None] * M for M in (observer.E * columns, observer.A * columns, observer.B))
    C, D = (M / right[:, None] for M in (observer.C * columns, observer.D))
    ours = _Scaled(E, A, B, C, D, observer.alpha)
    residual, T = _residual(ours, theirs)
    try:
        return residual, _forward_error(ours, theirs, T)
    except np.linalg.LinAlgError:
        return residual, np.inf


def _residual(observer: _Scaled, plant: _Scaled) -> tuple[float, Array]:
    """With y written out and xhat = x, the observer's equations must be T times the plant's."""
    p, n = plant.C.shape
    E, F, L, G = observer.E[:, :n], observer.A[:, :n], observer.B[:, :p], observer.B[:, p:]
    ours = np.hstack([E, F + L @ plant.C, G + L @ plant.D])
    terms = np.hstack([abs(E), abs(F) + abs(L) @ abs(plant.C), abs(G) + abs(L) @ abs(plant.D)])
    theirs = np.hstack([plant.E, plant.A, plant.B])
    sizes = nonzero(np.linalg.norm(terms, axis=0) + np.linalg.norm(theirs, axis=0))
    T = np.eye(len(E), n)
    if np.abs((ours - T @ theirs) / sizes).max() >= RESIDUAL_LIMIT:
        T = np.linalg.lstsq((theirs / sizes).T, (ours / sizes).T)[0].T
    orders = (observer.alpha[:n] - plant.alpha) * plant.E.any(axis=0)
    parts = (ours - T @ theirs) / sizes, orders, observer.C[:, :n] - np.eye(n), observer.D
    return float(max(np.abs(part).max(initial=0) for part in parts)), T


def _forward_error(observer: _Scaled, plant: _Scaled, T: Array) -> float:
    """From each input, and from two initial states that excite every mode."""
    (p, m), n = plant.D.shape, len(plant.A)
    starts = plant.E @ np.random.default_rng(0).standard_normal((n, 2))
    U = np.eye(m, m + 2)
    # An input that reaches the outputs but not the state is measured by what it does to them.
    reach = np.linalg.norm(plant.D @ U / nonzero(np.linalg.norm(plant.C, axis=1))[:, None], axis=0)
    ratios = []
    for some in batches(len(_BAND), n):
        M = characteristic(plant.E, plant.A, plant.alpha, _BAND[some])
        X = np.linalg.solve(M, np.hstack([plant.B, starts])[None])
        Y = plant.C @ X + plant.D @ U
        M = characteristic(observer.E, observer.A, observer.alpha, _BAND[some])
        Z = np.linalg.solve(M, observer.B[:, :p] @ Y + np.hstack([observer.B[:, p:], T @ starts]))
        error = observer.C @ Z + observer.D[:, :p] @ Y + observer.D[:, p:] @ U - X
        sizes = np.abs(X).max(axis=1)
        ratio = np.abs(error).max(axis=1) / nonzero(np.where(sizes > 0, sizes, reach))
        ratios.append(ratio[sizes < _OVERFLOW])
    return float(np.concatenate(ratios).max()) if any(map(len, ratios)) else np.inf
