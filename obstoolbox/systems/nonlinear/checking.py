"""Checking a formula against its function, at many scales and on both sides of every switch."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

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
    graph, n, size = formula.graph, len(formula.x), len(formula.values)
    arguments = [formula.t, *formula.x, *formula.u]

    def with_slopes(nodes: list[Node]) -> Callable[[Array], tuple[Array, Array]]:
        both = python_function([*nodes, *jacobian(graph, nodes, arguments)])

        def evaluate(z: Array) -> tuple[Array, Array]:
            result = both(z[0], z[1 : 1 + n], z[1 + n :])
            return result[: len(nodes)], result[len(nodes) :].reshape(len(nodes), len(z))

        return evaluate

    points, compared = _scattered(len(arguments), near), np.zeros(size, dtype=bool)
    switches, goals = _goals(formula, branches)
    with np.errstate(all="ignore"):
        found = _reach(goals, with_slopes(switches), points)
        for branch, point in zip(branches, found, strict=False):
            if branch.failure and point is None:
                raise UntraceableError(branch.failure)
        traced = with_slopes(formula.values)
        for z in [*points, *(point for point in found if point is not None)]:
            values, slopes = traced(z)
            wanted = value_or_nan(function, z[0], z[1 : 1 + n], z[1 + n :], size)
            terms = abs(wanted) + np.nan_to_num(abs(slopes * z), posinf=0).sum(axis=1)
            wrong = np.isfinite(wanted) & ~(abs(values - wanted) <= AGREEMENT * terms)
            if wrong.any():
                i = int(wrong.argmax())
                failures = [b.failure for b in branches if b.failure and np.isnan(values[i])]
                raise UntraceableError(
                    failures[0]
                    if failures
                    else f"its value {i} is {wanted[i]:.9g} at t = {z[0]:.6g}, x = {z[1 : 1 + n]}, "
                    f"u = {z[1 + n :]}, where the trace gives {values[i]:.9g}; it may keep a state "
                    "or draw random numbers"
                )
            compared |= np.isfinite(wanted)
    if not compared.all():
        raise UntraceableError("it has no finite value at any point where the trace was checked")


def value_or_nan(function: Callable[..., Any], t: float, x: Array, u: Array, size: int) -> Array:
    """The function at a point of our choosing, where it need not be defined."""
    try:
        with np.errstate(all="ignore"):
            value = np.array(function(float(t), x.copy(), u.copy())).reshape(size)
        return np.where(value.imag == 0, value.real, np.nan).astype(float)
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
    """The switching functions; and a goal for each branch, and then for each side of a kink."""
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
        elif node.operation in ("fabs", "sign"):
            levels = [0.0]
        elif node.operation == "table":
            breaks = node.data.breaks
            levels = [*breaks[:: len(breaks) // _BREAKS + 1], breaks[-1]]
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
