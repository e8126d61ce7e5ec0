"""The static functions of a nonlinear system, evaluated in order.

They work in place on one row ``z = [states, inputs, function values]``.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.graphs import levels

Evaluation = Callable[[float, Array], None]

#: The relative change at which an algebraic loop through a function counts as solved.
_SOLVED = 1e-13
_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class Call:
    """``z[outputs] = function(*(M @ z for M in arguments))``, with the time first if `timed`.

    A `vectorised` function also takes many samples at once, signal by time.
    """

    name: str
    function: Callable[..., Any]
    arguments: tuple[Array, ...]
    outputs: slice
    timed: bool = False
    vectorised: bool = False

    @property
    def reads(self) -> Array:
        """The mask of the entries of z that it depends on."""
        return np.asarray(np.vstack(self.arguments).any(axis=0))


def needed(calls: Sequence[Call], *matrices: Array) -> list[Call]:
    """Those of the calls on which ``M @ z`` depends, for any of the matrices."""
    wanted: Any = np.vstack(matrices).any(axis=0)
    found: list[Call] = []
    while new := [call for call in calls if call not in found and wanted[call.outputs].any()]:
        found += new
        wanted = np.any([wanted, *(call.reads for call in new)], axis=0)
    return [call for call in calls if call in found]


def in_order(calls: Sequence[Call]) -> list[Call | list[Call]]:
    """The calls, each after those that it needs. A list is an algebraic loop."""
    reads = [call.reads for call in calls]
    needs = np.array([[mask[other.outputs].any() for other in calls] for mask in reads])
    order: list[Call | list[Call]] = []
    for plain, loops in levels(needs):
        order += [calls[k] for k in plain]
        order += [[calls[k] for k in loop] for loop in loops]
    return order


def evaluator(calls: Sequence[Call]) -> Evaluation:
    """A function of the time and z that fills in the function values."""
    return _in_turn(map(_evaluation, in_order(calls)))


def evaluate_all(calls: Sequence[Call], time: Array, rows: Array) -> None:
    """Fill in the function values of many samples, one a row."""
    for call in in_order(calls):
        if isinstance(call, Call) and call.vectorised:
            arguments = [time] * call.timed + [M @ rows.T for M in call.arguments]
            rows[:, call.outputs] = call.function(*arguments).T
        else:
            evaluate = _evaluation(call)
            for t, row in zip(time.tolist(), rows, strict=True):
                evaluate(t, row)


def _evaluation(call: Call | list[Call]) -> Evaluation:
    return _single(call) if isinstance(call, Call) else _loop(call)


def _in_turn(evaluations: Iterable[Evaluation]) -> Evaluation:
    steps = list(evaluations)

    def evaluate(t: float, z: Array) -> None:
        for step in steps:
            step(t, z)

    return steps[0] if len(steps) == 1 else evaluate


def _single(call: Call) -> Evaluation:
    function, outputs, timed = call.function, call.outputs, call.timed
    product = np.vstack(call.arguments).dot
    ends = np.cumsum([0, *map(len, call.arguments)]).tolist()
    pieces = [slice(*pair) for pair in itertools.pairwise(ends)]
    shape = (outputs.stop - outputs.start,)
    # g(x, u) is by far the most common form, and this is the innermost loop.
    split = ends[1] if len(pieces) == 2 and not timed else None

    def evaluate(t: float, z: Array) -> None:
        v = product(z)
        try:
            if split is not None:
                value = function(v[:split], v[split:])
            else:
                value = function(*[t] * timed, *[v[piece] for piece in pieces])
        except Exception as error:
            if isinstance(error, OverflowError) or not np.isfinite(v).all():
                raise DivergenceError(t, f"{call.name} overflowed") from error
            error.add_note(f"raised by {call.name} at t = {t:.6g}")
            raise
        if type(value) is not np.ndarray or value.shape != shape or value.dtype.kind != "f":
            value = _checked(value, shape[0], call.name)
        z[outputs] = value

    return evaluate


def _checked(value: Any, width: int, name: str) -> Any:
    if width == 1 and isinstance(value, float):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers; it returned {value!r}")
    if array.size != width:
        raise ValueError(f"{name} must return {width} values; it returned shape {array.shape}")
    return array.ravel()


def _loop(calls: list[Call]) -> Evaluation:
    """Solve an algebraic loop from the values that z holds: by repetition, or else by Newton."""
    sweep = _in_turn(map(_single, calls))
    unknown = np.r_[tuple(call.outputs for call in calls)]

    def change(values: Array, t: float, z: Array) -> Array:
        z[unknown] = values
        sweep(t, z)
        return z[unknown] - values

    def settles(values: Array, t: float, z: Array, tol: float) -> bool:
        return not (np.abs(change(values, t, z)) > tol * np.abs(values).max()).any()

    def evaluate(t: float, z: Array) -> None:
        from scipy.optimize import root

        start = z[unknown]
        if any(settles(z[unknown], t, z, _SOLVED) for _ in range(_SWEEPS)):
            return
        last = z[unknown]
        for guess in (start, last, (last + change(last, t, z) / 2), 0 * start):
            if settles(root(change, guess, (t, z), tol=_SOLVED).x, t, z, 1e4 * _SOLVED):
                return
        names = ", ".join(dict.fromkeys(call.name for call in calls))
        raise ValueError(
            f"no solution of the algebraic loop through {names} was found at t = {t:.6g}; "
            "put a delay or a lag in the loop"
        )

    return evaluate
