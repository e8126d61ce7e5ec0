"""The observability rank condition of a nonlinear plant that is not at rest.

The rows are the gradients of y and of its derivatives in time, or of its next samples, under a
constant input. They span many decades, so they are found and eliminated in as many digits as that
takes. It is done twice, the second time with the model's numbers moved by their uncertainty, and
an entry counts only if the two agree. No units enter that test.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.systems.nonlinear.graph import FUNCTIONS, Formula, in_order
from obstoolbox.systems.nonlinear.tracing import TracedPlant

#: Differences step by 2 to the minus this, which is small in any units. Each costs as many bits.
_BITS = 128
#: The least uncertainty of a model's numbers: some roundings.
UNCERTAINTY = 16 * EPS
#: An entry that moves by more than this share of itself is no more than their uncertainty.
UNSURE = 1e-3

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "maximum": max,
    "minimum": min,
    "where": lambda condition, a, b: a if condition else b,
}


class Rank(NamedTuple):
    """The rows that each output adds, which of those asked about they span, and the margins."""

    indices: list[int]
    spanned: list[bool]
    smallest_kept: float
    largest_dropped: float


def rank_condition(
    plant: TracedPlant, x: Array, u: Array, period: float, asked: Array, tol: float
) -> Rank:
    """The rank at x, and whether the rows of `asked` are observable. `tol` is the uncertainty."""
    import mpmath

    mp = mpmath.MPContext()  # its own precision, and not the library's shared one
    mp.prec = _BITS * (len(x) + 3)
    runs = [_gradients(mp, plant, x, u, period, moved) for moved in (0.0, tol)]
    pivots: list[tuple[int, Array]] = []
    kept, dropped, indices = [1.0], [0.0], [0] * plant.output.size

    def is_new(pair: Array, keep: bool) -> bool:
        for j, pivot in pivots:
            pair = pair - pair[:, j : j + 1] * pivot
            pair[:, j] = mp.zero
        sure = [float(abs(a) / max(abs(a - b) / tol, abs(a))) if a else 0.0 for a, b in pair.T]
        j = int(np.argmax(sure))
        new = sure[j] > min(tol / UNSURE, np.sqrt(tol))
        if keep:
            (kept if new else dropped).append(sure[j])
            pivots.extend([(j, pair / pair[:, j : j + 1])] if new else [])
        return new

    for first, second in zip(*runs, strict=True):
        for i, pair in enumerate(zip(first, second, strict=True)):
            indices[i] += is_new(np.array(pair), keep=True)
        if len(pivots) == len(x):
            break
    moved = asked * (1 + tol * np.random.default_rng(0).uniform(-1, 1, asked.shape))
    pairs = np.stack([asked, moved], axis=1).astype(object) * mp.one
    return Rank(indices, [not is_new(pair, keep=False) for pair in pairs], min(kept), max(dropped))


def _gradients(
    mp: Any, plant: TracedPlant, x: Array, u: Array, period: float, moved: float
) -> Iterator[Array]:
    """The outputs' rows, order by order. Other steps in the second run expose their error."""
    random, shifts = np.random.default_rng(0), {}

    def number(value: float) -> Any:
        if value not in shifts:
            shifts[value] = mp.mpf(value) * (1 + mp.mpf(moved * random.uniform(-1, 1)))
        return shifts[value]

    f, h = (_evaluator(mp, part.formula, number) for part in plant)
    step, n = mp.ldexp(3 if moved else 1, -_BITS), len(x)
    states = np.array([number(a) for a in x]) + np.eye(n + 1, n).astype(object) * step
    inputs, t = [number(a) for a in u], mp.zero
    differences: list[Array] = []
    for _ in range(n):
        y = np.array([h(t, state, inputs) for state in states])
        latest = [((y[:n] - y[n]) / step).T]
        for earlier in differences:  # Euler's steps, whose differences tend to the derivatives
            latest.append((latest[-1] - earlier) / step)
        yield latest[-1]
        change = np.array([f(t, state, inputs) for state in states])
        states, differences = (change, []) if period else (states + change * step, latest)
        t += period or step


def _evaluator(mp: Any, formula: Formula, number: Callable[[float], Any]) -> Callable[..., Any]:
    rules = {name: getattr(mp, other) for name, other in FUNCTIONS.items() if name != "power"}
    rules |= {**_OPERATORS, "sign": mp.sign, "cbrt": lambda a: mp.sign(a) * mp.cbrt(abs(a))}
    nodes = in_order(formula.values)
    # Whole numbers are exact, and an exponent must stay whole.
    constants = {
        node: number(node.data) if node.data % 1 else mp.mpf(node.data)
        for node in nodes
        if node.operation == "constant"
    }
    steps = [node for node in nodes if node.operands]

    def evaluate(t: Any, x: Any, u: Any) -> list[Any]:
        values = constants | dict(
            zip([formula.t, *formula.x, *formula.u], [t, *x, *u], strict=True)
        )
        for node in steps:
            try:
                rule = node.data if node.operation == "table" else rules[node.operation]
                value = mp.convert(rule(*(values[operand] for operand in node.operands)))
            except ZeroDivisionError:  # perhaps in a branch that is not taken
                value = mp.nan
            values[node] = mp.nan if value.imag else value
        return [values[node] for node in formula.values]

    return evaluate
