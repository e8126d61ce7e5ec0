"""The certificate of a linear observer ``z' = F z + G u + H y``, ``w = L z + M y + N u``.

It reads only the finished matrices and the user's plant. Small residuals of the observer
equations are not enough, since a low-order observer can cancel huge terms; so the error that is
left in the estimate is computed too. All is measured in scaled states, each estimate against
its own row of K, so that no unit decides the verdict.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.linalg.excitation import band, excitation_weights, slowest_speed
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.products import accurate_product
from obstoolbox.linalg.scaling import faster_scaling_rates, scaled_matrix, state_scales
from obstoolbox.linalg.spectra import match_poles
from obstoolbox.linalg.sylvester import constrained_sylvester
from obstoolbox.linalg.tolerances import (
    ENTRY_ROUNDING,
    EPS,
    FORWARD_LIMIT,
    OWN_UNITS_LIMIT,
    POLE_LIMIT,
    RESIDUAL_LIMIT,
    Array,
    decay_rates,
    decays,
    nonzero,
    stability_margin,
)
from obstoolbox.observers.certificate import (
    SOLVER_SLACK,
    Certificate,
    Check,
    forward_check,
    residual_check,
)
from obstoolbox.observers.linear.protocol import LinearDesign
from obstoolbox.observers.linear.visible import visible_part
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

#: Evaluating a large gain adds rounding of its own. A forward error up to this many times the
#: limit is computed again without it; past that, rounding would spoil the running observer too.
_OWN_ROUNDING = 10


class _Observer(NamedTuple):
    """G and N have a column for every input of the plant, zero for the unknown ones."""

    F: Array
    G: Array
    H: Array
    L: Array
    M: Array
    N: Array


class _Plant(NamedTuple):
    """The scaled plant, and its free motion ``x = V xi``, ``xi' = free xi``."""

    E: Array | None
    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    free: Array
    V: Array
    scale: Array


def certify_linear(observer: LinearDesign, plant: Any) -> Certificate:
    """Check `observer` against a linear or descriptor plant, with its `transform` as T."""
    if not all(np.isfinite(M).all() for M in (observer.A, observer.B, observer.C, observer.D)):
        return Certificate((Check("residual", np.inf, RESIDUAL_LIMIT, "the largest entry"),))
    first = _certify(observer, plant, 0.0, OWN_UNITS_LIMIT)
    failed = {check.name for check in first.failures}
    if failed == {"residual"} and (part := visible_part(observer)[0]) is not observer:
        # States that never reach the estimate need only be stable.
        return Certificate(
            tuple(
                check if check.passed else certify_linear(part, plant)["residual"]
                for check in first.checks
            )
        )
    if not failed or failed - {"residual", "forward_error", "modes"}:
        return first
    # Scaled at the rate of its poles, a chain of leaky integrators magnifies the rounding that
    # any faster observer must have. Such a design is judged at its own rate, or at that of the
    # plant's couplings, and must then meet the full limit in the user's units too.
    discrete = bool(plant.dt)
    speed = slowest_speed(np.linalg.eigvals(observer.A), discrete)
    implicit = model_of(plant).is_implicit
    rates = [] if implicit else faster_scaling_rates(plant.A, plant.C, speed, discrete)
    others = (_certify(observer, plant, rate, FORWARD_LIMIT) for rate in rates)
    return next((certificate for certificate in others if certificate), first)


def _certify(observer: LinearDesign, plant: Any, level: float, own_limit: float) -> Certificate:
    discrete = bool(plant.dt)
    model = _scaled_plant(observer, plant, level)
    ours, scale = _scaled_observer(observer, model)
    T = (observer.transform / scale[:, None] * model.scale) @ model.V
    poles = np.linalg.eigvals(observer.A)
    modes, shapes = np.linalg.eig(model.free)
    with np.errstate(all="ignore"):
        points = band(modes, poles, discrete, np.abs(model.free).max(initial=0))
        forward, own = _forward_errors(ours, model, T, points)
        checks = [
            stability_check(poles, discrete, float(np.linalg.norm(model.free))),
            residual_check(_residual(ours, model, T)),
            forward_check(forward),
            Check("own_units", own, own_limit, "that error in the plant's own units"),
            Check(
                "modes",
                _mode_error(ours, model, modes, shapes, discrete),
                FORWARD_LIMIT,
                "the relative error in following the plant's non-decaying modes",
            ),
        ]
    if observer._requested_poles is not None:
        error = match_poles(poles, observer._requested_poles, discrete)[0]
        meaning = "the relative distance of the poles from those asked for"
        checks.append(Check("poles", error, POLE_LIMIT, meaning))
    elif observer._decay and len(poles):
        rate = decay_rates(poles, period_of(plant)).min()
        meaning = "the relative shortfall of the decay rate"
        shortfall = float(max(0, 1 - rate / observer._decay))
        checks.append(Check("decay", shortfall, SOLVER_SLACK, meaning))
    return Certificate(tuple(checks))


def stability_check(poles: Array, discrete: bool, size: float) -> Check:
    """Whether the error poles decay, by more than rounding in a plant of norm `size`."""
    margin = float(stability_margin(poles, discrete).min(initial=1.0 if discrete else np.inf))
    if discrete:
        return Check(
            "stability", 1 - margin, 1 - ENTRY_ROUNDING, "the largest modulus of an error pole"
        )
    return Check(
        "stability", -margin, -ENTRY_ROUNDING * size, "the largest real part of an error pole"
    )


def solve_transform(observer: LinearDesign, plant: Any, visible_only: bool = False) -> Array:
    """The least-squares T of Luenberger's equations ``T A - F T = H C``, ``L T = K - M C``.

    The states that never reach the estimate need not meet them; `visible_only` leaves those out.
    """
    to_whole = np.eye(len(observer.A))
    if visible_only:
        observer, to_whole = visible_part(observer)
    model = _scaled_plant(observer, plant)
    (F, _, H, L, M, _), scale = _scaled_observer(observer, model)
    C, K = model.C @ model.V, model.K @ model.V
    T = constrained_sylvester(F, model.free, H @ C, L, K - M @ C)
    return to_whole @ (scale[:, None] * T) @ model.V.T / model.scale


def _scaled_plant(observer: LinearDesign, plant: Any, level: float = 0.0) -> _Plant:
    n = plant.nstates
    extra = np.zeros((n, 0)) if observer._unknown is None else observer._unknown
    B, D = np.hstack([plant.B, extra]), np.pad(plant.D, ((0, 0), (0, extra.shape[1])))
    K = observer.functional
    if model_of(plant).is_implicit:
        left, s = pencil_scales(plant.E, plant.A, B, plant.C)
        slow = plant._explicit()  # the free motion is x = slow.V xi, with xi' = slow.A xi
        V, R = np.linalg.qr(slow.V / s[:, None])
        free = np.linalg.solve(R.T, (R @ slow.A).T).T
        E, A, B = left[:, None] * plant.E * s, left[:, None] * plant.A * s, left[:, None] * B
        return _Plant(E, A, B, plant.C * s, D, K * s, free, V, s)
    s = state_scales(plant.A, plant.C, None if observer._estimates_state else K, least_rate=level)
    s = s * excitation_weights(plant.A * s / s[:, None], B / s[:, None], bool(plant.dt))
    A = plant.A * s / s[:, None]
    return _Plant(None, A, B / s[:, None], plant.C * s, D, K * s, A, np.eye(n), s)


def _scaled_observer(observer: LinearDesign, plant: _Plant) -> tuple[_Observer, Array]:
    p = len(plant.C)
    sizes = np.linalg.norm(observer.transform * plant.scale, axis=1)
    s = 2.0 ** np.round(np.log2(nonzero(sizes)))
    F, more = scaled_matrix(observer.A * s / s[:, None])
    s = s * more
    spread = np.eye(plant.B.shape[1])[list(observer.known_inputs)]
    B, D = observer.B / s[:, None], observer.D
    return _Observer(F, B[:, p:] @ spread, B[:, :p], observer.C * s, D[:, :p], D[:, p:] @ spread), s


def _residual(observer: _Observer, plant: _Plant, T: Array) -> float:
    F, G, H, L, M, N = observer
    C, K, D = plant.C @ plant.V, plant.K @ plant.V, plant.D
    of_T, of_C, of_K = (np.linalg.norm(X, axis=1) for X in (T, plant.C, plant.K))
    of_T = np.maximum(of_T, EPS * of_T.max(initial=0))
    state_terms = of_T * np.linalg.norm(plant.free, 1) + abs(F) @ of_T + abs(H) @ of_C
    output_terms = of_K + abs(L) @ of_T + abs(M) @ of_C
    ratios = [
        np.linalg.norm(T @ plant.free - F @ T - H @ C, axis=1) / nonzero(state_terms),
        np.linalg.norm(K - L @ T - M @ C, axis=1) / nonzero(output_terms),
    ]
    if plant.E is None:  # with E, the forward error alone answers for the inputs
        # The state that would explain an input's feedthrough gives a size to that input too.
        reach = np.linalg.norm(abs(D) / np.where(of_C > 0, of_C, np.inf)[:, None], axis=0)
        direct = np.outer(of_T, np.linalg.norm(plant.B, axis=0)) + np.outer(state_terms, reach)
        ratios.append(abs(G + H @ D - T @ plant.B) / nonzero(direct + abs(H) @ abs(D) + abs(G)))
        ratios.append(
            abs(N + M @ D) / nonzero(np.outer(output_terms, reach) + abs(M) @ abs(D) + abs(N))
        )
    return float(np.max([ratio.max(initial=0) for ratio in ratios]))


def _forward_errors(
    observer: _Observer, plant: _Plant, T: Array, points: Array
) -> tuple[float, float]:
    """In scaled states, from each input and from two initial states that excite every mode; and
    from each input in the user's units, since no scaling of ours may hide what is plain there."""
    F, G, H, L, M, N = observer
    starts = np.random.default_rng(0).standard_normal((len(plant.free), 2))
    try:
        if plant.E is None:
            X = frequency_response(plant.A, np.hstack([plant.B, starts]), points)
        else:
            forced = frequency_response(plant.A, plant.B, points, plant.E)
            X = np.dstack([forced, plant.V @ frequency_response(plant.free, starts, points)])
        Y = plant.C @ X
        drive = H @ Y + np.hstack([G + H @ plant.D, T @ starts])
        Z = np.array(
            [frequency_response(F, drive[k], points[k : k + 1])[0] for k in range(len(points))]
        )
    except np.linalg.LinAlgError:
        return np.inf, np.inf
    error = L @ Z + M @ Y + np.pad(N + M @ plant.D, ((0, 0), (0, 2))) - plant.K @ X
    sizes = np.linalg.norm(X, axis=1, keepdims=True)
    # An input that reaches the outputs but not the state is measured by what it does to them.
    rows = nonzero(np.linalg.norm(plant.C, axis=1, keepdims=True))
    direct = np.pad(np.linalg.norm(plant.D / rows, axis=0), (0, 2))
    scaled = _relative(error, plant.K, reference := np.where(sizes > 0, sizes, direct))
    if FORWARD_LIMIT <= scaled < _OWN_ROUNDING * FORWARD_LIMIT and plant.E is None:
        exact = _relative(_error_of_residuals(observer, plant, T, X, points), plant.K, reference)
        scaled = max(exact, scaled / _OWN_ROUNDING)
    driven = np.flatnonzero(sizes[0, 0, :-2])
    own = np.linalg.norm(plant.scale[:, None] * X[..., driven], axis=1, keepdims=True)
    return scaled, _relative(error[..., driven], plant.K / plant.scale, own)


def _error_of_residuals(
    observer: _Observer, plant: _Plant, T: Array, X: Array, points: Array
) -> Array:
    """The error of the estimate for the responses X, as the residuals of the equations drive it."""
    F, G, H, L, M, N = observer
    (n, m), r, q = plant.B.shape, len(F), len(L)
    left = np.block([[-T, F, H, G, np.zeros((r, n))], [np.zeros((q, n)), L, M, N, -plant.K]])
    right = [[plant.A, plant.B], [T, np.zeros((r, m))], [plant.C, plant.D]]
    right += [[np.zeros((m, n)), np.eye(m)], [np.eye(n), np.zeros((n, m))]]
    of_x, of_u = np.split(accurate_product(left, np.block(right)), [n], axis=1)
    missed = of_x @ X + np.pad(of_u, ((0, 0), (0, X.shape[2] - m)))
    drift = np.linalg.solve(points[:, None, None] * np.eye(r) - F, missed[:, :r])
    return L @ drift + missed[:, r:]


def _mode_error(
    observer: _Observer, plant: _Plant, modes: Array, shapes: Array, discrete: bool
) -> float:
    """For ``x = v exp(s t)``, the steady estimate against ``K x``. It makes no use of T."""
    lasting = ~decays(modes, discrete, float(np.linalg.norm(plant.free))) & (modes.imag >= 0)
    if not lasting.any():
        return 0.0
    X = plant.V @ shapes[:, lasting]
    Y = plant.C @ X
    error = observer.M @ Y - plant.K @ X + 0j
    if len(observer.F):
        R, W = scipy.linalg.schur(observer.F, output="complex")
        drive, output = W.conj().T @ observer.H @ Y, observer.L @ W
        for k, mode in enumerate(modes[lasting]):
            if np.any(np.diag(R) == mode):
                return np.inf
            shifted = mode * np.eye(len(R)) - R
            error[:, k] += output @ scipy.linalg.solve_triangular(shifted, drive[:, k])
    return _relative(error, plant.K, np.linalg.norm(X, axis=0))


def _relative(error: Array, K: Array, sizes: Array) -> float:
    rows = np.linalg.norm(K, axis=1, keepdims=True)
    rows = np.where(rows > 0, rows, rows.max(initial=0))
    return float((np.abs(error) / nonzero(rows * sizes)).max(initial=0))
