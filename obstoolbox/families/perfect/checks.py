"""The certificate of a perfect observer. It reads only the finished matrices and the plant."""

from typing import Any

import numpy as np

from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.pencil.forms import polynomial_value
from obstoolbox.linalg.pencil.response import chain_response, pencil_response
from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import OWN_UNITS_LIMIT, Array, nonzero
from obstoolbox.observers.certificate import Certificate, Check, forward_check
from obstoolbox.systems.descriptor.system import DescriptorSystem, dss
from obstoolbox.systems.plant import model_of

#: Largest error on a free motion, relative to the state. A perfect observer promises rounding.
PERFECT_LIMIT = 1e-9


def certify_perfect(observer: DescriptorSystem, plant: Any, K: Array) -> Certificate:
    """Check that `observer` is a polynomial in y and u that gives ``K x`` on every motion."""
    system = plant if model_of(plant).is_implicit else dss(plant)
    finite, free, forced, own = np.inf, np.inf, np.inf, np.inf
    with np.errstate(all="ignore"):
        try:
            form = observer._transfer()
        except (ValueError, np.linalg.LinAlgError):
            pass  # a singular pencil, or an overflow that SciPy refuses: every check fails
        else:
            finite = len(form.A)
            free, forced, own = _errors(observer, form.D, system, K)
    motion = "the error on a free motion, relative to the state"
    checks = (
        Check("no_dynamics", float(finite), 1, "the number of the observer's finite poles"),
        Check("residual", free, PERFECT_LIMIT, motion),
        forward_check(forced),
        Check("own_units", own, OWN_UNITS_LIMIT, "that error in the plant's own units"),
    )
    return Certificate(checks)


def _errors(
    observer: DescriptorSystem, terms: Array, plant: DescriptorSystem, K: Array
) -> tuple[float, float, float]:
    form, p = plant._explicit(), plant.noutputs
    s = state_scales(form.A, form.C)
    units = form.split.right if plant.index else s
    A, V = form.A * s / s[:, None], form.V * s
    rows = np.linalg.norm(K * units, axis=1, keepdims=True)

    # On x = V xi with xi' = A xi, the k-th derivative of y is C V A^k xi.
    total = np.zeros((len(K), len(A)))
    for term in terms[::-1]:
        total = total @ A + term[:, :p] @ (plant.C @ V)
    free = _relative(total - K @ V, rows, np.linalg.norm(V / units[:, None], axis=0))

    points, X = _state_over_band(plant, A)
    inputs = np.broadcast_to(np.eye(plant.ninputs), (len(points), plant.ninputs, plant.ninputs))
    signals = np.concatenate([plant.C @ X + plant.D, inputs], axis=1)
    # An input that reaches the outputs but not the state is measured by what it does to them.
    gains = np.linalg.norm(plant.C * units, axis=1, keepdims=True)
    direct = np.linalg.norm(plant.D / np.where(gains > 0, gains, np.inf), axis=0)
    sizes = np.linalg.norm(X / units[:, None], axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, direct)
    # The matrices serve in diagrams and the coefficients on data, so both answer for themselves.
    solved = chain_response(observer.E, observer.A, observer.B, observer.C, points) + observer.D
    forms = solved, polynomial_value(terms, points)
    error = np.max([np.abs(G @ signals - K @ X) for G in forms], axis=0)
    own = np.linalg.norm(X, axis=1, keepdims=True)
    own_rows = np.linalg.norm(K, axis=1, keepdims=True)
    return free, _relative(error, rows, sizes), _relative(error * (own > 0), own_rows, own)


def _state_over_band(plant: DescriptorSystem, A: Array) -> tuple[Array, Array]:
    """Frequencies, and the transfer from u to x at them; A is the scaled slow matrix."""
    # Rounding splits a multiple pole at 0 into a ring, inside which s E - A can be singular.
    # The couplings then set the time scale, as for a plant of exact integrators.
    for modes in np.linalg.eigvals(A), np.zeros(1):
        points = band(modes, np.zeros(0), bool(plant.dt), float(np.abs(A).max(initial=0)))
        X = pencil_response(plant.E, plant.A, plant.B, np.eye(plant.nstates), points)
        if np.isfinite(X).all():
            break
    return points, X


def _relative(error: Array, rows: Array, sizes: Array) -> float:
    return float((np.abs(error) / nonzero(rows * sizes)).max(initial=0))
