"""Checking a formula against its function, at many scales and on both sides of every switch."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear.derivatives import jacobian
from obstoolbox.systems.nonlinear.graph import (
    COMPARISONS,
    Formula,
    Node,
    UntraceableError,
    in_order,
)
from obstoolbox.systems.nonlinear.recording import Branch
from obstoolbox.systems.nonlinear.source import python_function

#: The share of its terms by which a value may differ. Only sums and inverses are reordered.
AGREEMENT = 1e-8
#: Sizes of the random points, since the model's units are unknown.
_SCALES = (1.0, 0.3, 3.0, 1e-2, 1e2, 1e-4, 1e4)
#: The search for a branch: its starts, its Newton steps, and how far these aim past the switch.
_STARTS, _STEPS, _OVERSHOOT = 3, 12, 1.25
#: Most breaks of one table that are visited.
_BREAKS = 6

#: Wanted signs of switching functions, by their number. A sign of 0 asks for equality.
Goal = list[tuple[int, int]]


def check(
    formula: Formula, branches: list[Branch], function: Callable[..., Any], near: Sequence[Array]
) -> None:
    """Raise `UntraceableError` unless they agree. A point of `near` stacks t, x and u."""
    points = _scattered(1 + len(formula.x) + len(formula.u), near)
    switches, goals = _goals(formula, branches)
    with np.errstate(all="ignore"):
        found = _reach(goals, _with_slopes(formula, switches), points)
    for branch, point in zip(branches, found, strict=False):
        if not branch.failure or (point is None and _needs_infinity(branch)):
            continue
        if point is None or np.isfinite(_at(function, formula, point)).all():
            raise UntraceableError(branch.failure)
    if not compare(formula, function, [*points, *(z for z in found if z is not None)]).all():
        raise UntraceableError("it has no finite value at any point where the trace was checked")


def compare(formula: Formula, function: Callable[..., Any], points: Sequence[Array]) -> Array:
    """Raise `UntraceableError` if they differ there. It gives the mask of the values compared."""
    traced, n = _with_slopes(formula, formula.values), len(formula.x)
    compared = np.zeros(len(formula.values), dtype=bool)
    for z in points:
        (values, slopes), wanted = traced(z), _at(function, formula, z)
        with np.errstate(all="ignore"):
            terms = abs(wanted) + np.nan_to_num(abs(slopes * z), posinf=0).sum(axis=1)
            wrong = np.isfinite(wanted) & ~(abs(values - wanted) <= AGREEMENT * terms)
        if wrong.any():
            i = int(wrong.argmax())
            raise UntraceableError(
                f"its value {i} is {wanted[i]:.9g} at t = {z[0]:.6g}, x = {z[1 : 1 + n]}, "
                f"u = {z[1 + n :]}, where the trace gives {values[i]:.9g}; it may keep a state, "
                "catch an error or draw random numbers"
            )
        compared |= np.isfinite(wanted)
    return compared


def _needs_infinity(branch: Branch) -> bool:
    """Whether it ends on a test for infinity or NaN, which no point of the search can meet."""
    return any(
        node.equals(np.inf) or (node.operation == "equal" and len(set(node.operands)) == 1)
        for node in in_order(list(branch.decisions)[-1:])
    )


def _at(function: Callable[..., Any], formula: Formula, z: Array) -> Array:
    n = len(formula.x)
    return value_or_nan(function, z[0], z[1 : 1 + n], z[1 + n :], len(formula.values))


def _with_slopes(formula: Formula, nodes: list[Node]) -> Callable[[Array], tuple[Array, Array]]:
    arguments, n = [formula.t, *formula.x, *formula.u], len(formula.x)
    both = python_function([*nodes, *jacobian(formula.graph, nodes, arguments, trend=True)])

    def evaluate(z: Array) -> tuple[Array, Array]:
        result = both(z[0], z[1 : 1 + n], z[1 + n :])
        return result[: len(nodes)], result[len(nodes) :].reshape(len(nodes), len(z))

    return evaluate


def value_or_nan(function: Callable[..., Any], t: float, x: Array, u: Array, size: int) -> Array:
    """The function at a point of our choosing, where it need not be defined."""
    try:
        with np.errstate(all="ignore"):
            value = np.array(function(float(t), x.copy(), u.copy())).reshape(size)
        return np.where(value.imag == 0, value.real, np.nan).astype(float)
    except NotApplicableError:  # a refusal of the toolbox, which no other point would mend
        raise
    except Exception:  # the user's code may raise anything
        return np.full(size, np.nan)


def _scattered(size: int, near: Sequence[Array]) -> list[Array]:
    """Points about the user's, and at all scales. Half are positive, as many quantities must be."""
    random = np.random.default_rng(0)
    points = [np.array(z) for z in near]
    for spread in (0.01, 0.3):
        points += [z + spread * np.where(z, z, 1) * random.normal(size=size) for z in near]
    for scale in _SCALES:
        points += [scale * random.uniform(lower, 1, size) for lower in (0.1, -1, 0, -1)]
    return [*points, np.zeros(size)]


def _goals(formula: Formula, branches: list[Branch]) -> tuple[list[Node], list[Goal]]:
    """The switching functions; and goals: the branches, then sides of kinks and of breaks."""
    graph = formula.graph
    switches: dict[Node, int] = {}

    def number(a: Node, b: Node | float) -> int:
        return switches.setdefault(graph("subtract", a, b), len(switches))

    def side(condition: Node, holds: bool) -> tuple[int, int]:
        if condition.operation == "equal":
            a, b = condition.operands
            return number(graph("fabs", graph("subtract", a, b)), 0), int(not holds)
        return number(*condition.operands), -1 if holds else 1

    goals = [[side(*item) for item in branch.decisions.items()] for branch in branches]
    for node in in_order(formula.values):
        levels: Sequence[Any] = ()
        if node.operation in (*COMPARISONS, "maximum", "minimum"):
            levels = node.operands[1:]
        elif node.operation in ("fabs", "sign", "sqrt", "log"):  # a kink, or a domain's edge
            levels = [0.0]
        elif node.operation == "table":
            breaks = node.data.breaks
            levels = [*breaks[:: len(breaks) // _BREAKS + 1], breaks[-1]]
            # A point on one side of a break may lie beyond the whole table.
            for low, high in list(itertools.pairwise(breaks))[:: len(breaks) // _BREAKS + 1]:
                goals.append(
                    [(number(node.operands[0], low), 1), (number(node.operands[0], high), -1)]
                )
        goals += [[(number(node.operands[0], at), sign)] for at in levels for sign in (-1, 1)]
    return list(switches), goals


def _reach(
    goals: list[Goal], switches: Callable[[Array], tuple[Array, Array]], points: list[Array]
) -> list[Array | None]:
    """For each goal a point that meets it, or None: not every combination of branches can occur."""
    signs = np.sign([switches(z)[0] for z in points])

    def search(goal: Goal) -> Array | None:
        rows, wanted = np.array(goal, dtype=int).reshape(-1, 2).T
        misses = (signs[:, rows] != wanted).sum(axis=1)
        for start in np.argsort(misses, kind="stable")[:_STARTS]:
            z, overshoot, last = points[start], _OVERSHOOT, None
            for _ in range(_STEPS):
                values, slopes = switches(z)
                missed = np.flatnonzero(np.sign(values[rows]) != wanted)
                if not len(missed):
                    return z
                row, sign = rows[missed[0]], wanted[missed[0]]
                if last not in (None, row):  # it stepped over a narrow branch
                    overshoot = 1 + (overshoot - 1) / 10
                step = values[row] * slopes[row] / (slopes[row] @ slopes[row])
                z, last = z - (overshoot if sign else 1) * step, row
                if not np.isfinite(z).all():
                    break
        return None

    return [search(goal) for goal in goals]
