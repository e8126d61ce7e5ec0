"""A graph as source text: Python, which Numba compiles too, and C99."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear.graph import FUNCTIONS, OPERATORS, Node, in_order, numeric
from obstoolbox.systems.nonlinear.tables import Table

#: How many compiled kernels are kept. They are found by their text, so none can be stale.
_KEPT_KERNELS = 128
#: Powers that are written as products, which are faster and need no library.
_WRITTEN_OUT = range(2, 8)
_NUMPY = {name: numeric(name) for name in FUNCTIONS}
_MATH = {name: getattr(math, other) for name, other in FUNCTIONS.items()} | {
    "floor": lambda a: float(math.floor(a))
}
_CONSTANTS = {"inf": math.inf, "nan": math.nan}

_C_TABLE = """\
static {real} {name}({real} x)
{{
    static const {real} breaks[] = {{{breaks}}};
    static const {real} origins[] = {{{origins}}};
    static const {real} pieces[] = {{{pieces}}};
    {real} value = 0;
    long low = 0, high = {count}, k;
    while (low < high) {{
        k = (low + high) / 2;
        if (x < breaks[k]) high = k; else low = k + 1;
    }}
    for (k = 0; k < {width}; k++) value = value * (x - origins[low]) + pieces[low * {width} + k];
    return value;
}}

"""


class Listing(NamedTuple):
    """Statements, the texts of the results, and the tables that the statements call by number."""

    statements: tuple[str, ...]
    results: tuple[str, ...]
    tables: tuple[Table, ...]


def python_listing(results: Sequence[Node]) -> Listing:
    """The Python that computes `results`. Equal listings are equal functions."""
    forms = {name: texts[0] for name, texts in OPERATORS.items()}
    return _listing(results, "{} = {}", forms, {name: name for name in FUNCTIONS}, repr, "table")


def python_function(results: Sequence[Node]) -> Callable[[float, Any, Any], Array]:
    """``f(t, x, u)`` in plain Python. Outside its domain it gives NaN or infinity, as C does."""
    listing = python_listing(results)
    lines = [*listing.statements, f"return [{', '.join(listing.results)}]"]
    tables = {f"table{i}": table for i, table in enumerate(listing.tables)}
    quick = _define("t, x, u", lines, _MATH | tables)
    lines = [line.replace(" / ", " * one / ") for line in lines]  # NumPy divides by 0
    tolerant = _define("t, x, u", lines, _NUMPY | tables | {"one": np.float64(1)})

    def function(t: float, x: Any, u: Any) -> Array:
        x, u = np.asarray(x, dtype=float), np.asarray(u, dtype=float)
        try:
            return np.array(quick(float(t), x.tolist(), u.tolist()), dtype=float)
        except (ArithmeticError, ValueError):  # `math` raises, even in a branch that is not taken
            with np.errstate(all="ignore"):
                return np.array(tolerant(np.float64(t), x, u), dtype=float)

    return function


def numba_kernel(signature: str, outputs: Mapping[str, tuple[Sequence[Node], int]]) -> Any:
    """A compiled ``f(t, x, u, *outputs)``. Each output has its entries, and its columns or 0."""
    listing = python_listing([node for nodes, _ in outputs.values() for node in nodes])
    targets = [
        f"{name}[{i // columns}, {i % columns}]" if columns else f"{name}[{i}]"
        for name, (nodes, columns) in outputs.items()
        for i in range(len(nodes))
    ]
    stores = [f"{target} = {text}" for target, text in zip(targets, listing.results, strict=True)]
    lines = (*listing.statements, *stores, "return")
    return _compiled(signature, ", ".join(["t, x, u", *outputs]), lines, listing.tables)


def c_function(name: str, real: str, outputs: Mapping[str, Sequence[Node]]) -> str:
    """``static void name(t, x, u, *outputs)`` and its tables. It needs only <math.h>."""
    suffix = "f" if real == "float" else ""

    def number(value: float) -> str:
        with np.errstate(over="ignore"):
            rounded = np.float32(value) if suffix else value
        if math.isfinite(rounded):
            return f"{rounded!s}{suffix}"
        return "NAN" if value != value else "INFINITY" if value > 0 else "-INFINITY"

    forms = {key: texts[1] for key, texts in OPERATORS.items()}
    functions = {key: other + suffix for key, other in FUNCTIONS.items()}
    results = [node for nodes in outputs.values() for node in nodes]
    statement = f"const {real} {{}} = {{}};"
    listing = _listing(results, statement, forms, functions, number, f"{name}_table")
    targets = [f"{key}[{i}]" for key, nodes in outputs.items() for i in range(len(nodes))]
    stores = [f"{target} = {text};" for target, text in zip(targets, listing.results, strict=True)]
    unused = " ".join(f"(void){key};" for key in ("t", "x", "u", *outputs))
    body = "".join(f"    {line}\n" for line in (*listing.statements, *stores, unused))
    arguments = [f"{real} t, const {real} *x, const {real} *u", *(f"{real} *{k}" for k in outputs)]
    tables = "".join(_c_tables(name, real, listing.tables, number))
    return f"{tables}static void {name}({', '.join(arguments)})\n{{\n{body}}}\n"


def _c_tables(
    name: str, real: str, tables: Sequence[Table], number: Callable[[float], str]
) -> Iterator[str]:
    def rows(values: Any) -> str:
        texts = [number(float(value)) for value in np.ravel(values)]
        return ",".join(f"\n        {', '.join(texts[i : i + 4])}" for i in range(0, len(texts), 4))

    for i, table in enumerate(tables):
        breaks = list(table.breaks)
        if real == "float":  # the last point still belongs to the table
            breaks[-1] = float(np.nextafter(np.float32(breaks[-1]), np.float32(np.inf)))
        yield _C_TABLE.format(
            real=real,
            name=f"{name}_table{i}",
            breaks=rows(breaks),
            origins=rows(table.origins),
            pieces=rows(table.coefficients),
            count=len(breaks),
            width=len(table.coefficients[0]),
        )


def _listing(
    results: Sequence[Node],
    statement: str,
    forms: Mapping[str, str],
    functions: Mapping[str, str],
    number: Callable[[float], str],
    table_name: str,
) -> Listing:
    texts: dict[Node, str] = {}
    tables: dict[Table, int] = {}
    statements: list[str] = []
    for node in in_order(results):
        operands = [texts[operand] for operand in node.operands]
        if node.operation == "constant":
            texts[node] = f"({number(node.data)})" if node.data < 0 else number(node.data)
            continue
        if node.operation == "argument":
            text = node.data
        elif node.operation == "table":
            text = f"{table_name}{tables.setdefault(node.data, len(tables))}({operands[0]})"
        elif node.operation == "power" and any(map(node.operands[1].equals, _WRITTEN_OUT)):
            text = " * ".join(operands[:1] * int(node.operands[1].data))
        elif node.operation in forms:
            text = forms[node.operation].format(*operands)
        else:
            text = f"{functions[node.operation]}({', '.join(operands)})"
        texts[node] = f"v{len(statements)}"
        statements.append(statement.format(texts[node], text))
    return Listing(tuple(statements), tuple(texts[node] for node in results), tuple(tables))


def _define(arguments: str, lines: Sequence[str], names: Mapping[str, Any]) -> Any:
    """Only operations and numbers reach the text, and no name that a user chose."""
    scope = {**names, **_CONSTANTS}
    exec("\n    ".join([f"def traced({arguments}):", *lines]), scope)
    return scope["traced"]


@functools.lru_cache(_KEPT_KERNELS)
def _compiled(
    signature: str, arguments: str, lines: tuple[str, ...], tables: tuple[Table, ...]
) -> Any:
    import numba

    names = {f"table{i}": numba.njit(_lookup(table)) for i, table in enumerate(tables)}
    function = _define(arguments, lines, _NUMPY | names)
    return numba.njit(signature, error_model="numpy", nogil=True)(function)


def _lookup(table: Table) -> Callable[[float], float]:
    breaks, origins, pieces = map(np.array, (table.breaks, table.origins, table.coefficients))

    def lookup(x: float) -> float:
        low, high, value = 0, len(breaks), 0.0
        while low < high:
            middle = (low + high) // 2
            if x < breaks[middle]:
                high = middle
            else:
                low = middle + 1
        for k in range(pieces.shape[1]):
            value = value * (x - origins[low]) + pieces[low, k]
        return value

    return lookup
