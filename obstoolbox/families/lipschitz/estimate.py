"""An estimate, from below, of the Lipschitz constant of a function over a box."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.families.lipschitz.system import (
    LipschitzSystem,
    Nonlinearity,
    require_two_arguments,
)
from obstoolbox.linalg.tolerances import EPS, Array, row_and_null_space
from obstoolbox.systems.arguments import as_array, as_count, as_matrix, as_vector

#: The step of a difference quotient, as a share of the box.
_STEP = 1e-5
#: What is rounding in a singular value of H, in a value of g, and in a change that H misses.
_RANK, _VALUE_ROUNDING, _MISSED = 1e-14, 8 * EPS, 1e-9
#: The samples at which H is checked, and the steepest from which the search climbs.
_CHECKED, _CLIMBED = 20, 3
#: A climb's first step, as a share of the box, and its trials for one variable.
_FIRST_REACH, _TRIALS = 0.3, 150


@dataclass(frozen=True, repr=False, eq=False)
class LipschitzEstimate:
    """The steepest slope that was found. The true constant may be larger.

    Attributes
    ----------
    lower_bound : float
        ``|g(a, u) - g(b, u)| / |H (a - b)|`` for two points of the box, less its rounding error.
    x, u : ndarray
        Where that slope was found.
    """

    lower_bound: float
    x: Array
    u: Array

    def __repr__(self) -> str:
        where = np.array2string(self.x, precision=4, suppress_small=True)
        return f"gamma >= {self.lower_bound:.6g} (an estimate from below; steepest at x = {where})"


def estimate_lipschitz(
    g: Any,
    lower: Any,
    upper: Any,
    *,
    u_lower: Any = None,
    u_upper: Any = None,
    H: Any = None,
    samples: int = 500,
    seed: Any = 0,
) -> LipschitzEstimate:
    """Estimate, from below, the least gamma with ``|g(a, u) - g(b, u)| <= gamma |H (a - b)|``.

    It samples the slope over a box and climbs from the steepest samples. A narrow peak can be
    missed and nothing outside the box is seen, so this is no proof: add a margin before use.

    Parameters
    ----------
    g : callable or LipschitzSystem
        The function ``g(x, u)``, or a plant, whose g and H are then used.
    lower, upper : array_like
        The corners of the box of states. One of them may be a single number, and both for a plant.
    u_lower, u_upper : array_like, optional
        The corners of the box of inputs. By default u is 0 for a plant, and otherwise empty.
    H : array_like, optional
        What g depends on; the identity by default. If g is seen to depend on more, that is an
        error.
    samples : int, optional
        How many points to try before climbing.
    seed : int or numpy.random.Generator, optional
        For the random points.

    Returns
    -------
    LipschitzEstimate
        The slope as its `lower_bound`, and where it was found.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> estimate = ot.estimate_lipschitz(lambda x, u: x**3, [-1], [2])
    >>> round(estimate.lower_bound, 2)
    12.0
    """
    n = m = None
    if isinstance(g, LipschitzSystem):
        n, m, H, g = g.nstates, len(g._g_inputs), g.H if H is None else H, g.g
    if not callable(g) or hasattr(g, "dt"):
        raise TypeError(
            f"g must be a function g(x, u) or a LipschitzSystem; got {type(g).__name__}"
        )
    require_two_arguments(g)
    states = _box(lower, upper, "", n)
    if not np.all(states[0] < states[1]):
        raise ValueError("lower must be under upper for every state")
    if (u_lower is None) != (u_upper is None):
        raise ValueError("give both u_lower and u_upper, or neither")
    inputs = np.zeros((2, m or 0)) if u_lower is None else _box(u_lower, u_upper, "u_", m)
    n = states.shape[1]
    H = np.eye(n) if H is None else as_matrix(H, "H", columns=n, why="one for each state")
    slopes = _Slopes(g, H, np.hstack([states, inputs]))
    return _search(slopes, as_count(samples, "samples", 1), np.random.default_rng(seed))


def _box(lower: Any, upper: Any, prefix: str, size: int | None) -> Array:
    corners = {f"{prefix}lower": lower, f"{prefix}upper": upper}
    if size is None:
        size = max(as_array(value, name).size for name, value in corners.items())
    box = np.array([as_vector(value, name, size) for name, value in corners.items()])
    if np.any(box[0] > box[1]):
        raise ValueError(f"{prefix}lower must not be over {prefix}upper")
    return box


class _Slopes:
    """The slope of g at a point of the unit cube, which stands for the box of states and inputs."""

    def __init__(self, g: Nonlinearity, H: Array, box: Array) -> None:
        self.g, self.n = g, H.shape[1]
        self.lower, self.width = box[0], box[1] - box[0]
        self.H = H * self.width[: self.n]
        self.inverse = np.linalg.pinv(self.H, rcond=_RANK)
        self.unseen = row_and_null_space(self.H, tol=_RANK)[1]

    def place(self, point: Array) -> tuple[Array, Array]:
        values = self.lower + self.width * point
        return values[: self.n], values[self.n :]

    def value(self, point: Array, move: Array) -> Array:
        x, u = self.place(point)
        x = x + self.width[: self.n] * move
        try:
            with np.errstate(all="ignore"):
                value = np.ravel(self.g(x.copy(), u)).astype(float)
        except IndexError as error:
            raise ValueError(
                f"g reads more than the {len(x)} states and {len(u)} inputs that the box gives it; "
                "lengthen lower and upper, or give u_lower and u_upper"
            ) from error
        if not np.isfinite(value).all():
            raise ValueError(f"g must be finite over the box; it is not at x = {x}, u = {u}")
        return value

    def inside(self, point: Array) -> Array:
        """The nearest point whose differences stay in the box."""
        margin = _STEP * (np.arange(len(point)) < self.n)
        return np.clip(point, margin, 1 - margin)

    def __call__(self, point: Array) -> float:
        """A Jacobian picks the direction; the slope is a true quotient along it."""
        here = self.value(point, np.zeros(self.n))
        changes = [self.value(point, move) - here for move in _STEP * np.eye(self.n)]
        if not len(here) or not self.H.any():
            return 0.0
        gains = np.transpose(changes) @ self.inverse
        direction = self.inverse @ np.linalg.svd(gains, full_matrices=False)[2][0]
        if not direction.any():
            return 0.0
        direction *= _STEP / np.abs(direction).max()
        return self._change(point, direction) / float(np.linalg.norm(2 * self.H @ direction))

    def check_structure(self, point: Array, rng: np.random.Generator) -> None:
        """Refuse an H that misses a direction in which g changes."""
        if not self.unseen.size:
            return
        direction = self.unseen @ rng.standard_normal(self.unseen.shape[1])
        room = np.minimum(point, 1 - point)[: self.n].min()
        size = np.linalg.norm(self.value(point, np.zeros(self.n)))
        if self._change(point, direction * room / np.abs(direction).max()) > _MISSED * (size or 1):
            raise ValueError(
                "g changes while H x stays the same, so no gamma holds for this H; give H a row "
                "for everything that g depends on"
            )

    def _change(self, point: Array, move: Array) -> float:
        a, b = self.value(point, move), self.value(point, -move)
        return max(float(np.linalg.norm(a - b) - _VALUE_ROUNDING * np.linalg.norm(a)), 0.0)


def _search(slopes: _Slopes, samples: int, rng: np.random.Generator) -> LipschitzEstimate:
    points = rng.random((samples, len(slopes.lower)))
    for point in points[:_CHECKED]:
        slopes.check_structure(point, rng)
    points[1::4] = points[1::4].round()  # a polynomial is steepest at a corner
    points[0] = np.clip(-slopes.lower / np.where(slopes.width > 0, slopes.width, 1), 0, 1)
    tried = sorted(((slopes(p), p) for p in map(slopes.inside, points)), key=lambda pair: -pair[0])
    climbed = (_climb(slopes, *pair, rng) for pair in tried[:_CLIMBED])
    slope, point = max(climbed, key=lambda pair: pair[0])
    return LipschitzEstimate(slope, *slopes.place(point))


def _climb(
    slopes: _Slopes, slope: float, point: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """A random search of shrinking reach, which needs no smoothness of the slope."""
    for reach in np.geomspace(_FIRST_REACH, _STEP, math.ceil(_TRIALS * math.sqrt(len(point)))):
        trial = slopes.inside(point + reach * rng.standard_normal(len(point)))
        if (steeper := slopes(trial)) > slope:
            slope, point = steeper, trial
    return slope, point
