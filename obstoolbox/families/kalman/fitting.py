"""`fit_noise`: the Q and R of greatest likelihood."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.optimize
import scipy.special

from obstoolbox.families.kalman.base import Filter
from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import FREEDOM, LOG_LIKELIHOOD, NIS
from obstoolbox.families.kalman.filtering import whole
from obstoolbox.families.kalman.noise import Noise
from obstoolbox.families.kalman.parameters import NoiseParameters
from obstoolbox.families.kalman.runner import NotFiniteError, Piece
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.stream import Columns
from obstoolbox.systems.arguments import as_choice

Fitted = TypeVar("Fitted", bound=Filter)
Cost = Callable[[Array], float]

#: A fit filters its log hundreds of times, so it repays compiling on a log this many times shorter.
_PASSES = 20
#: Where a variance is far too small the likelihood is flat in its logarithm, and shows no way up.
#: So each is tried at multiples of this factor, so many at most, until the likelihood falls.
_STRIDE, _STRIDES = math.log(30), 20
#: A gain in log-likelihood under this is no gain.
_NEGLIGIBLE = 1e-3
#: How far one descent may move a parameter, and how many descents and gatings there may be.
_REACH, _ROUNDS = 25.0, 8
#: The steps in the parameters for the gradient, and for the second derivatives.
_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 1e-2
#: The data do not determine a variance whose logarithm has a larger standard error than this.
_UNDETERMINED = 10.0


def fit_noise(
    filter: Fitted,
    y: Any,
    u: Any = None,
    T: Any = None,
    *,
    fit: str = "both",
    correlations: bool = True,
    R: Any = None,
    x0: Any = None,
    columns: Columns = None,
    jitter: float = 0.25,
) -> Fitted:
    """Find the Q and R under which a log is most likely, starting from those of a filter.

    Entries that are zero stay zero. The samples that the filter's gate rejects are left out. The
    search is local, but it bears a start that is many orders of magnitude off.

    Parameters
    ----------
    filter : Filter
        Such as `kalman_filter` returns. It is not changed.
    y, u, T, x0, columns, jitter
        The log, as for `Filter.filter`.
    fit : {"both", "Q", "R"}
        Which to fit. The other stays as it is.
    correlations : bool
        Whether to fit the correlations that are not zero, as well as the variances. They are kept
        in any case where there is an N, and in a group of channels whose covariance is singular or
        has zeros.
    R : array_like, optional
        A known covariance for each sample, as for `Filter.filter`. Only Q is then fitted.

    Returns
    -------
    Filter
        A new filter with the fitted ``Q`` and ``R``. Its table ``fit`` has the ``value`` and the
        ``std_error`` of each fitted entry, from the curvature of the likelihood. The error is inf
        where the data do not determine the entry, or cannot tell a variance from zero.

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot
    >>> level = ot.kalman_filter(([[0]], [], [[1]]), Q=0, R=1)
    >>> ot.fit_noise(level, [3, 9, 4, 8, 6], T=1).fit.round(2)
               value  std_error
    parameter
    R[0, 0]      6.5        4.6
    """
    if not isinstance(filter, Filter):
        raise TypeError(
            f"filter must be a filter with error bars, such as kalman_filter returns; got "
            f"{type(filter).__name__}"
        )
    names = "QR" if as_choice(fit, "fit", ("both", "Q", "R")) == "both" else fit
    names = names if R is None else names.replace("R", "")
    parameters = NoiseParameters(filter._noise, names, correlations)
    stream = filter.stream(x0, columns=columns, jitter=jitter)
    piece = stream._checked(stream._layout.read(whole(y), u, T, 0), R)[0]
    start = filter._initial_state(x0, "x0")

    def run(noise: Noise, piece: Piece, gate: float | None = None) -> Results:
        runner = filter._trial(noise, gate, start)
        runner.foreseen = _PASSES * len(piece.time)
        return runner.run(piece)

    def cost(theta: Array) -> float:
        try:
            return -float(run(parameters.noise(theta), kept).scores[:, LOG_LIKELIHOOD].sum())
        except NotFiniteError:
            return math.inf

    first, kept = run(filter._noise, piece).scores, piece
    if (count := int(first[:, FREEDOM].sum())) < len(parameters.start) + 1:
        raise ValueError(
            f"the log has {count} measurements that the filter can predict, too few to fit "
            f"{len(parameters.start)} entries of the noise"
        )
    if not np.nansum(first[:, NIS]):
        raise ValueError("the model fits the log exactly, so there is no noise to fit")
    # A gate would make the likelihood jump, and reward rejecting everything. So each fit is to a
    # fixed set of samples, and the gate then chooses the next set.
    theta, settled = _minimise(cost, _rescaled(cost, parameters, first), parameters, count)
    rejected = np.zeros(piece.y.shape, dtype=bool)
    for attempt in range(_ROUNDS if filter.gate else 0):
        noise = parameters.noise(theta)
        if not attempt:  # the outliers have inflated this fit, but not the median innovation
            size = _median_size(run(noise, piece).scores)
            noise = parameters.noise(parameters.scaled(theta, size))
        before, rejected = rejected, stream._rejected(piece, run(noise, piece, filter.gate))
        if np.array_equal(before, rejected):
            break
        kept = piece._replace(y=np.where(rejected, np.nan, piece.y))
        theta, settled = _minimise(cost, theta, parameters, count)
    if not settled:
        warnings.warn(
            "the likelihood was still rising when the search ended; fit again from this result",
            stacklevel=2,
        )
    table = {
        "parameter": parameters.labels,
        "value": parameters.values(theta).tolist(),
        "std_error": _standard_errors(cost, theta, parameters).tolist(),
    }
    return filter._with(**parameters.noise(theta)._asdict(), fit=table, certificate=None)


def _median_size(scores: Array) -> float:
    """The factor by which the variances are too small, judged by the median innovation."""
    nis, freedom = scores[scores[:, FREEDOM] > 0][:, [NIS, FREEDOM]].T
    return float(np.median(nis / scipy.special.chdtri(freedom, 0.5))) or 1.0


def _rescaled(cost: Cost, parameters: NoiseParameters, scores: Array) -> Array:
    """The start, in the units of the data if that is more likely."""
    return min(
        parameters.start, parameters.scaled(parameters.start, _median_size(scores)), key=cost
    )


def _minimise(
    cost: Cost, theta: Array, parameters: NoiseParameters, count: int
) -> tuple[Array, bool]:
    """Descend until no large change of one variance does better. Say whether that was reached."""
    for attempt in range(_ROUNDS):
        strode = _stride(cost, theta, parameters.variances)
        if attempt and strode is theta:
            return theta, True
        theta = _descend(cost, strode, count)
    return theta, False


def _stride(cost: Cost, theta: Array, variances: int) -> Array:
    """The best of large steps in each variance in turn; `theta` itself if none is better."""
    least = cost(theta)
    for direction in np.eye(variances, len(theta)):
        for sign in (1, -1):
            trial = theta
            for _ in range(_STRIDES if sign > 0 else 1):
                value = cost(trial := trial + sign * _STRIDE * direction)
                if value < least - _NEGLIGIBLE:
                    theta, least = trial, value
                elif not value < least + _NEGLIGIBLE:
                    break
    return theta


def _descend(cost: Cost, theta: Array, count: int) -> Array:
    """A quasi-Newton search. The cost is taken from its start, since units add a constant to it."""
    level = cost(theta)

    def relative(move: Array) -> float:
        # The line search needs a finite cost where the filter fails.
        return float(np.arcsinh(min((cost(theta + move) - level) / count, np.finfo(float).max)))

    def slope(move: Array) -> Array:
        steps = _SLOPE_STEP * np.eye(len(theta))
        return np.array([relative(move + h) - relative(move - h) for h in steps]) / (
            2 * _SLOPE_STEP
        )

    bounds, options = [(-_REACH, _REACH)] * len(theta), {"ftol": 1e-13, "gtol": 1e-9}
    found = scipy.optimize.minimize(
        relative, 0 * theta, jac=slope, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.asarray(theta + found.x)


def _standard_errors(cost: Cost, theta: Array, parameters: NoiseParameters) -> Array:
    """From the observed information, carried from the parameters to the entries."""
    steps, level = _CURVATURE_STEP * np.eye(len(theta)), cost(theta)

    def curvature(step: Array) -> float:
        return (cost(theta + step) + cost(theta - step) - 2 * level) / _CURVATURE_STEP**2

    information = np.diag([curvature(step) for step in steps])
    for i, j in zip(*np.tril_indices(len(theta), -1), strict=True):
        both = curvature(steps[i] + steps[j]) - information[i, i] - information[j, j]
        information[i, j] = information[j, i] = both / 2
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    flat = values < _UNDETERMINED**-2
    slopes = [parameters.values(theta + h) - parameters.values(theta - h) for h in steps]
    along = np.transpose(slopes) / (2 * _CURVATURE_STEP) @ vectors
    parts = (along**2 / np.maximum(values, _UNDETERMINED**-4)).T
    # An entry is undetermined if most of its error lies in the flat directions.
    undetermined = parts[flat].sum(axis=0) > parts[~flat].sum(axis=0)
    return np.where(undetermined, np.inf, np.sqrt(parts.sum(axis=0)))
