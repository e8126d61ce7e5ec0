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
#: The same after the root finder, whose last digits are less sure.
_ROOT_SOLVED = 1e4 * _SOLVED
#: Fixed-point iterations that are tried first. Most loops settle at once or not at all.
_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class StaticFunction:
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


def needed(functions: Sequence[StaticFunction], *matrices: Array) -> list[StaticFunction]:
    """Those of the functions on which ``M @ z`` depends, for any of the matrices."""
    wanted: Any = np.vstack(matrices).any(axis=0)
    found: list[StaticFunction] = []
    while new := [f for f in functions if f not in found and wanted[f.outputs].any()]:
        found += new
        wanted = np.any([wanted, *(f.reads for f in new)], axis=0)
    return [f for f in functions if f in found]


def in_order(functions: Sequence[StaticFunction]) -> list[StaticFunction | list[StaticFunction]]:
    """The functions, each after those that it needs. A list is an algebraic loop."""
    reads = [f.reads for f in functions]
    needs = np.array([[mask[other.outputs].any() for other in functions] for mask in reads])
    order: list[StaticFunction | list[StaticFunction]] = []
    for plain, loops in levels(needs):
        order += [functions[k] for k in plain]
        order += [[functions[k] for k in loop] for loop in loops]
    return order


def evaluator(functions: Sequence[StaticFunction]) -> Evaluation:
    """A function of the time and z that fills in the function values."""
    return _in_turn(map(_evaluation, in_order(functions)))


def evaluate_all(functions: Sequence[StaticFunction], time: Array, rows: Array) -> None:
    """Fill in the function values of many samples, one a row."""
    for f in in_order(functions):
        if isinstance(f, StaticFunction) and f.vectorised:
            arguments = [time] * f.timed + [M @ rows.T for M in f.arguments]
            rows[:, f.outputs] = f.function(*arguments).T
        else:
            evaluate = _evaluation(f)
            for t, row in zip(time.tolist(), rows, strict=True):
                evaluate(t, row)


def _evaluation(f: StaticFunction | list[StaticFunction]) -> Evaluation:
    return _single(f) if isinstance(f, StaticFunction) else _loop(f)


def _in_turn(evaluations: Iterable[Evaluation]) -> Evaluation:
    steps = list(evaluations)

    def evaluate(t: float, z: Array) -> None:
        for step in steps:
            step(t, z)

    return steps[0] if len(steps) == 1 else evaluate


def _single(f: StaticFunction) -> Evaluation:
    function, outputs, timed = f.function, f.outputs, f.timed
    product = np.vstack(f.arguments).dot
    ends = np.cumsum([0, *map(len, f.arguments)]).tolist()
    spans = [slice(*pair) for pair in itertools.pairwise(ends)]
    shape = (outputs.stop - outputs.start,)
    # g(x, u) is by far the most common form, and this is the innermost loop.
    split = ends[1] if len(spans) == 2 and not timed else None

    def evaluate(t: float, z: Array) -> None:
        v = product(z)
        try:
            if split is not None:
                value = function(v[:split], v[split:])
            else:
                value = function(*[t] * timed, *[v[span] for span in spans])
        except Exception as error:
            if isinstance(error, OverflowError) or not np.isfinite(v).all():
                raise DivergenceError(t, f"{f.name} overflowed") from error
            error.add_note(f"raised by {f.name} at t = {t:.6g}")
            raise
        if type(value) is not np.ndarray or value.shape != shape or value.dtype.kind != "f":
            value = _checked(value, shape[0], f.name)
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


def _loop(functions: list[StaticFunction]) -> Evaluation:
    """Solve an algebraic loop by fixed-point iteration from z, or else Powell's hybrid method."""
    sweep = _in_turn(map(_single, functions))
    unknown = np.r_[tuple(f.outputs for f in functions)]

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
            if settles(root(change, guess, (t, z), tol=_SOLVED).x, t, z, _ROOT_SOLVED):
                return
        names = ", ".join(dict.fromkeys(f.name for f in functions))
        raise ValueError(
            f"no solution of the algebraic loop through {names} was found at t = {t:.6g}; "
            "put a delay or a lag in the loop"
        )

    return evaluate
