"""The stored form of a `control.NonlinearIOSystem` within a design.

A function that pickle can name is stored by its name. Any other, such as a lambda, is stored as
its trace: a list of ``(operation, numbers of the operands, data)``, and the numbers of the results.
"""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from obstoolbox.systems.nonlinear.copies import private_copy
from obstoolbox.systems.nonlinear.graph import Node, in_order, numeric
from obstoolbox.systems.nonlinear.tables import Table
from obstoolbox.systems.nonlinear.tracing import trace
from obstoolbox.systems.statespace import names_of

#: The key of the stored dictionary. Its value is the version of this form.
KEY, VERSION = "__nonlinear_system__", 1


@dataclasses.dataclass(frozen=True)
class Held:
    """A system on its way into a copy, which takes it whole, or into a pickle."""

    system: Any

    def __deepcopy__(self, memo: Any) -> "Held":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        system = self.system
        params = {key: value for key, value in system.params.items() if _pickles(value)}
        stored = {KEY: VERSION, "params": params, "dt": system.dt, **names_of(system)}
        for key, size in (("updfcn", system.nstates), ("outfcn", system.noutputs)):
            function = getattr(system, key)
            named = function is None or (len(params) == len(system.params) and _pickles(function))
            stored[key] = function if named else _traced(system, key, size)
        return dict, (stored,)


def opened(stored: Any) -> Any:
    """The system of a `Held`, or of the dictionary that it was pickled as."""
    if isinstance(stored, Held):
        return private_copy(stored.system)
    options = dict(stored)
    if options.pop(KEY) > VERSION:
        raise ValueError("this plant was stored by a newer obstoolbox; upgrade to open it")
    functions = [options.pop(key) for key in ("updfcn", "outfcn")]
    functions = [_replay(f, options["params"]) if isinstance(f, tuple) else f for f in functions]
    return private_copy(ct.NonlinearIOSystem(*functions, **options))


def _pickles(thing: Any) -> bool:
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _traced(system: Any, key: str, size: int) -> Any:
    function, params = getattr(system, key), dict(system.params)
    traced = trace(lambda t, x, u: function(t, x, u, params), system.nstates, system.ninputs, size)
    if not traced.is_traced:

        def unnamed(t: Any, x: Any, u: Any, given: Any) -> Any:
            return function(t, x, u, params | given)

        # cloudpickle, which studies use, stores this. pickle refuses, and quotes the name.
        unnamed.__qualname__ = (
            f"{key} of {system.name}.<locals>. It cannot be stored as a trace either, since "
            f"{traced.reason}. Define it, and any function in params, at the top level of a module"
        )
        return unnamed
    return _steps(traced.formula.values)


def traceable(values: list[Node]) -> Callable[..., Any]:
    """``f(t, x, u, params)`` of these nodes. It is slow, but is traced in one call."""
    return _replay(_steps(values), {})


def _steps(values: list[Node]) -> tuple[Any, ...]:
    nodes = {node: k for k, node in enumerate(in_order(values))}
    steps = [
        (
            node.operation,
            [nodes[operand] for operand in node.operands],
            dataclasses.astuple(node.data) if node.operation == "table" else node.data,
        )
        for node in nodes
    ]
    return steps, [nodes[node] for node in values]


def _replay(stored: tuple[Any, ...], params: dict[str, Any]) -> Callable[..., Any]:
    """The function of a stored trace. It can be traced again."""
    steps, results = stored
    numbers = {key: np.array(value) for key, value in params.items() if _is_numeric(value)}
    tables = {k: Table(*step[2]) for k, step in enumerate(steps) if step[0] == "table"}

    def stored_trace(t: Any, x: Any, u: Any, given: dict[str, Any]) -> Any:
        for key, value in given.items():
            if key not in params or (key in numbers and not np.all(value == numbers[key])):
                raise ValueError(
                    f"this plant was pickled as a trace, so its parameter {key!r} cannot change. "
                    "Functions at the top level of a module, and not lambdas, keep their params"
                )
        values: list[Any] = []
        for k, (operation, operands, data) in enumerate(steps):
            if operation == "argument":
                value = t if data == "t" else {"x": x, "u": u}[data[0]][int(data[2:-1])]
            elif operation == "constant":
                value = data
            else:
                with np.errstate(all="ignore"):  # every branch is computed
                    rule = tables[k] if k in tables else numeric(operation)
                    value = 1.0 * rule(*[values[i] for i in operands])
            values.append(value)
        return np.array([values[i] for i in results])

    return stored_trace


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(np.isscalar(entry) and _is_numeric(entry) for entry in value)
    return isinstance(value, int | float | np.number | np.ndarray) and bool(np.all(value == value))
