"""A proven upper bound on the Lipschitz constant of a function over a box."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.lipschitz.system import LipschitzSystem, require_two_arguments
from obstoolbox.families.nonlinear.box import Box, as_bounds, in_words, points_for_trace
from obstoolbox.families.nonlinear.enclosure import Enclosure
from obstoolbox.families.nonlinear.expressions import substituted
from obstoolbox.families.nonlinear.slopes import Slopes, bound_slopes
from obstoolbox.families.nonlinear.subdivision import Ranges, bounds_of
from obstoolbox.families.nonlinear.terms import Names, Terms
from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.signals.labels import numbered
from obstoolbox.systems.arguments import as_matrix
from obstoolbox.systems.nonlinear.derivatives import along
from obstoolbox.systems.nonlinear.graph import Node, in_order
from obstoolbox.systems.nonlinear.tracing import trace

#: Most slopes that vary. Each takes up to a second to bound.
_MOST_SLOPES = 400
#: Up to so many parameters, the norm is taken at each of their corners.
_MOST_PARAMETERS = 10
#: What is rounding in a singular value of H, and in a slope that H misses.
_RANK, _MISSED = 1e-14, 1e-13
#: The periodic functions, and a little more than pi.
_WAVES, _HALF_TURN = ("sin", "cos"), 3.25


@dataclass(frozen=True, repr=False, eq=False)
class LipschitzBound:
    """A proven Lipschitz constant. The least one may be smaller.

    Attributes
    ----------
    gamma : float
        ``|g(a, u) - g(b, u)| <= gamma |H (a - b)|`` for all a, b and u of the box.
    bounds, input_bounds : ndarray
        The box, with the lower bounds above the upper ones.
    """

    gamma: float
    bounds: Array
    input_bounds: Array

    def __repr__(self) -> str:
        n, m = self.bounds.shape[1], self.input_bounds.shape[1]
        labels = [*numbered("x", n), *numbered("u", m)]
        box = in_words(np.hstack([self.bounds, self.input_bounds]), labels)
        return f"gamma <= {self.gamma:.6g} (proven {f'for {box}' if box else 'everywhere'})"


def bound_lipschitz(
    plant: Any, lower: Any, upper: Any, *, u_lower: Any = None, u_upper: Any = None, H: Any = None
) -> LipschitzBound:
    """Prove a gamma with ``|g(a, u) - g(b, u)| <= gamma |H (a - b)|`` for a and b in a box.

    The slopes of g are bounded by interval arithmetic, so no narrow peak is missed. A design for
    this gamma converges while both the state and its estimate stay in the box.

    Parameters
    ----------
    plant : LipschitzSystem or callable
        A plant, whose g and H are used, or the function ``g(x, u)``.
    lower, upper : array_like
        The corners of the box of states, which may be infinite. One of them may be a single
        number, and both for a plant.
    u_lower, u_upper : array_like, optional
        The corners of the box of inputs. By default a plant's inputs are unbounded, and a function
        has none.
    H : array_like, optional
        What g depends on; the identity by default. If g depends on more, that is an error.

    Returns
    -------
    LipschitzBound
        The constant as its `gamma`.

    Raises
    ------
    ObserverError
        If a term jumps, has no bounded slope or cannot be traced. It names the term.

    See Also
    --------
    estimate_lipschitz : An estimate from below, for any function.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> round(ot.bound_lipschitz(lambda x, u: x**3, [-1], [2]).gamma, 6)
    12.0
    """
    g, n = plant, max(np.size(lower), np.size(upper))
    m = max(0 if side is None else np.size(side) for side in (u_lower, u_upper))
    if isinstance(plant, LipschitzSystem):
        g, n, m, H = plant.g, plant.nstates, len(plant._g_inputs), plant.H if H is None else H
    if not callable(g) or hasattr(g, "dt"):
        raise TypeError(
            f"plant must be a LipschitzSystem or a function g(x, u); got {type(g).__name__}. "
            "nonlinear_observer takes a control.nlsys as it is"
        )
    require_two_arguments(g)
    labels = numbered("x", n), numbered("u", m)
    states = as_bounds((lower, upper), "bounds", labels[0])
    box = Box(states, as_bounds((u_lower, u_upper), "input bounds", labels[1]))
    H = np.eye(n) if H is None else as_matrix(H, "H", columns=n, why="one for each state")
    near = points_for_trace(box)
    try:
        with np.errstate(all="ignore"):
            size = np.size(g(near[0][1].copy(), near[0][2].copy()))
    except IndexError as error:
        raise ValueError(
            f"g reads more than the {n} states and {m} inputs that the box gives it; lengthen "
            "lower and upper, or give u_lower and u_upper"
        ) from error
    traced = trace(lambda t, x, u: g(x, u), n, m, size, near)
    if not traced.is_traced:
        raise ObserverError(
            f"g cannot be traced, so its slopes cannot be bounded: {traced.reason}. Write it with "
            "NumPy's functions, or use estimate_lipschitz, which proves nothing"
        )
    terms = Terms([traced.formula], box, Names(*labels, numbered("g", size)))
    return LipschitzBound(_gamma(terms, bound_slopes(terms, limit=_MOST_SLOPES), H), *box)


def _gamma(terms: Terms, slopes: Slopes, H: Array) -> float:
    """The least of three bounds on the norm of ``J pinv(H)``."""
    inverse = np.linalg.pinv(H, rcond=_RANK)
    scaled = H * row_scales(H.T)
    moving = np.vstack([slopes.centre, slopes.right]) * row_scales(H.T)
    sizes = (np.vstack([slopes.size, abs(slopes.right)]) * row_scales(H.T)).sum(axis=1)
    missed = moving - moving @ np.linalg.pinv(scaled, rcond=_RANK) @ scaled
    if (abs(missed).max(axis=1) > _MISSED * sizes).any():
        raise ValueError(
            "g may change while H x stays the same, so no gamma is proven for this H; give H a row "
            "for everything that g depends on"
        )
    if not (slopes.size.any() and H.any()):
        return 0.0
    centre, right = slopes.centre @ inverse, slopes.right @ inverse
    norms: list[Any] = [np.linalg.norm(abs(centre) + abs(slopes.left) @ abs(right), 2)]
    if slopes.parameters <= _MOST_PARAMETERS:
        corners = itertools.product((-1.0, 1.0), repeat=slopes.parameters)
        norms.append(max(np.linalg.norm(slopes.at(np.array(c)) @ inverse, 2) for c in corners))
    norms.append(_frobenius(terms, inverse))
    condition = np.linalg.norm(abs(H) @ abs(inverse), 2)
    rounding = 8 * (sum(H.shape) + len(right) + len(centre)) * EPS * condition
    return float(min(norms) + rounding * np.linalg.norm(slopes.size @ abs(inverse)))


def _frobenius(terms: Terms, inverse: Array) -> float:
    """The root of the largest sum of squares, which keeps the ties between entries."""
    graph, squares = terms.graph, []
    for column in inverse.T:
        direction = dict(zip(terms.x, map(graph.constant, column), strict=True))
        squares += [graph("power", rate, 2) for rate in along(graph, terms.original, direction)]
    total = functools.reduce(functools.partial(graph, "add"), squares)
    bounds = bounds_of(graph, *_over_one_turn(terms, total))
    return math.sqrt(bounds.high) if bounds.finite else math.inf


def _over_one_turn(terms: Terms, node: Node) -> tuple[Node, Ranges]:
    """The node with one turn for each wide angle that it meets only through a sine and a cosine."""
    graph, ranges = terms.graph, dict(terms.ranges)
    for angle in dict.fromkeys(a.operands[0] for a in in_order([node]) if a.operation in _WAVES):
        turn = graph.node("argument", data=f"turn[{len(ranges)}]")
        (new,) = substituted(graph, [node], {graph(f, angle): graph(f, turn) for f in _WAVES})
        arguments = {a for a in in_order([angle]) if a.operation == "argument"}
        low, high = Enclosure([angle], ranges)[angle]
        if high - low > 2 * _HALF_TURN and arguments.isdisjoint(in_order([new])):
            node, ranges[turn] = new, (-_HALF_TURN, _HALF_TURN)
    return node, ranges
