"""The elements of a network as statements of C."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from obstoolbox.files.c.diagram.layout import Layout
from obstoolbox.files.c.syntax import LARGEST, check_range, comment
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.filter_code import FilterCode
from obstoolbox.simulation.network.elements import NO_SIGNALS, Clock, Index, Part
from obstoolbox.systems.nonlinear.graph import Node, in_order
from obstoolbox.systems.nonlinear.source import c_function

#: What a filter's source declares outside its functions: a static, a macro, a type or enumerators.
_FILE_SCOPE = re.compile(
    r"^(?:static [\w *]*?\b(\w+) ?[\[(=]|#define (\w+)|\} (\w+);|enum \{([^}]*))", re.M
)
#: A comment, a member or a number, which are left alone; or else a name.
_TOKEN = re.compile(r"/\*.*?\*/|(?:->|\.|\b\d)\w*|(\w+)", re.S)


class Unit:
    """An element in C. A sample first works out the outputs of all, and then moves their states.

    Attributes
    ----------
    remembered : ndarray
        The signals that its next state depends on.
    definitions : list of str
        The functions that its statements call, once those have been written.
    """

    def __init__(self, layout: Layout, name: str, outputs: Index, clock: Clock) -> None:
        self.layout, self.name, self.outputs = layout, name, outputs
        self.condition, self.remembered = layout.condition(clock), NO_SIGNALS
        self.definitions: list[str] = []

    def reads(self, row: int) -> Index:
        """The signals of the same sample that one of its outputs depends on."""
        return NO_SIGNALS

    def start(self) -> list[str]:
        """The statements that set its first state, in a struct of zeros."""
        return []

    def output(self, rows: Sequence[int]) -> list[str]:
        """The statements that work out these outputs."""
        raise NotImplementedError

    def update(self) -> list[str]:
        """The statements that move its state on."""
        return []

    def _places(self, signals: Iterable[int]) -> list[str]:
        return [self.layout.signal(signal) for signal in signals]


class Linear(Unit):
    """A part, as sums of the products that are not 0."""

    def __init__(self, layout: Layout, part: Part) -> None:
        super().__init__(layout, part.name, part.outputs, part.clock)
        check_range(layout.real, part.A, part.B, part.C, part.D, part.x0)
        self.part, self.remembered = part, part.inputs[part.B.any(axis=0)]
        self._x = layout.state(part.name, len(part.A)) if len(part.A) else ""

    def reads(self, row: int) -> Index:
        return self.part.inputs[self.part.D[row] != 0]

    def start(self) -> list[str]:
        values = enumerate(self.part.x0)
        return [f"{self._x}[{i}] = {self.layout.literal(value)};" for i, value in values if value]

    def output(self, rows: Sequence[int]) -> list[str]:
        C, D, place = self.part.C, self.part.D, self.layout.signal
        return [f"{place(self.outputs[i])} = {self._sum(C[i], D[i])};" for i in rows]

    def update(self) -> list[str]:
        sums = list(map(self._sum, self.part.A, self.part.B))
        if not np.tril(self.part.A, -1).any():  # no state is read after it has been written
            return [f"{self._x}[{i}] = {text};" for i, text in enumerate(sums)]
        lines = [f"real next[{len(sums)}];", *(f"next[{i}] = {t};" for i, t in enumerate(sums))]
        return [
            "{",
            *(f"    {line}" for line in lines),
            f"    memcpy({self._x}, next, sizeof next);",
            "}",
        ]

    def _sum(self, of_states: Array, of_inputs: Array) -> str:
        terms = [(of_states[j], f"{self._x}[{j}]") for j in np.flatnonzero(of_states)]
        used = of_inputs != 0
        terms += zip(of_inputs[used], self._places(self.part.inputs[used]), strict=True)
        text = ""
        for weight, place in terms:
            sign = (" - " if text else "-") if weight < 0 else " + " if text else ""
            factor = "" if abs(weight) == 1 else f"{self.layout.literal(abs(weight))} * "
            text += sign + factor + place
        return text or "0"


class Ring(Unit):
    """A delay of `count` ticks of its clock, as a ring buffer."""

    def __init__(self, layout: Layout, delay: Any, clock: Clock, count: int, first: Array) -> None:
        super().__init__(layout, delay.name, delay.outputs, clock)
        check_range(layout.real, first)
        self.remembered, self._count, self._first = delay.inputs, count, first
        self._x = layout.state(delay.name, count * len(first))
        self._oldest = layout.state(delay.name, kind="unsigned long", letter="at")

    def start(self) -> list[str]:
        loop, literal = f"for (unsigned long k = 0; k < {self._count}; k++)", self.layout.literal
        return [
            f"{loop} {self._slot(j, 'k')} = {literal(v)};" for j, v in enumerate(self._first) if v
        ]

    def output(self, rows: Sequence[int]) -> list[str]:
        place = self.layout.signal
        return [f"{place(self.outputs[j])} = {self._slot(j, self._oldest)};" for j in rows]

    def update(self) -> list[str]:
        places, at = enumerate(self._places(self.remembered)), self._oldest
        stores = [f"{self._slot(j, at)} = {place};" for j, place in places]
        return [*stores, f"if (++{at} == {self._count}) {at} = 0;"]

    def _slot(self, channel: int, position: str) -> str:
        return f"{self._x}[{f'{channel * self._count} + ' if channel else ''}{position}]"


class Call(Unit):
    """A function or a source, whose `values` are nodes in t and in the nodes of `arguments`."""

    def __init__(
        self,
        layout: Layout,
        element: Any,
        clock: Clock,
        values: list[Node],
        arguments: dict[Node, int],
    ) -> None:
        super().__init__(layout, element.name, element.outputs, clock)
        self._values, self._arguments, nodes = values, arguments, in_order(values)
        tables = [node.data for node in nodes if node.operation == "table"]
        check_range(
            layout.real,
            [node.data for node in nodes if node.operation == "constant"],
            *(numbers for table in tables for numbers in (table.origins, table.coefficients)),
        )
        timed = any(node.operation == "argument" and node.data == "t" for node in nodes)
        self._time = layout.time() if timed else "0"

    def reads(self, row: int) -> Index:
        nodes = in_order([self._values[row]])
        return np.array([self._arguments[a] for a in nodes if a in self._arguments], dtype=int)

    def output(self, rows: Sequence[int]) -> list[str]:
        runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
        return [line for run in runs for line in self._call(run)]

    def _call(self, rows: Index) -> list[str]:
        """For outputs that lie side by side."""
        layout, values = self.layout, [self._values[row] for row in rows]
        places = self._places(self.outputs[rows])
        if all(v.operation == "constant" and abs(v.data) < LARGEST for v in values):
            return [f"{p} = {layout.literal(v.data)};" for p, v in zip(places, values, strict=True)]
        name, used = layout.function(self.name), set(in_order(values))
        text = c_function(name, layout.real, {"value": values})
        self.definitions.append(f"/* {comment(self.name)} */\n{text}")
        given = [layout.signal(k) if a in used else "0" for a, k in self._arguments.items()]
        return [f"{name}({self._time}, {_array(given)}, NULL, &{places[0]});"]


class Filter(Unit):
    """A time-varying filter, in the code that `obstoolbox.export_c` gives it."""

    def __init__(self, layout: Layout, part: Part, code: FilterCode) -> None:
        self.design, self.code, p = part.system, code, len(code.periods)
        super().__init__(layout, part.name, part.outputs[: self.design.noutputs], part.clock)
        self._y, self.remembered = part.inputs[:p], part.inputs[p : self.design.ninputs]
        self._number = layout.number()
        #: No name that a user chose has two underscores in a row.
        self.prefix = f"{layout.prefix}__filter{self._number}"
        self._x = layout.state(part.name, kind=f"{self.prefix}_state")

    def reads(self, row: int) -> Index:
        return np.r_[self._y, self.remembered[list(self.code.direct_inputs)]]

    def start(self) -> list[str]:
        return [f"{self.prefix}_init(&{self._x}, NULL);"]

    def output(self, rows: Sequence[int]) -> list[str]:
        place, direct = self.layout.signal, self.code.direct_inputs
        u = [place(signal) if k in direct else "0" for k, signal in enumerate(self.remembered)]
        signals = f"{_array(self._places(self._y))}, {_array(u)}, &{place(self.outputs[0])}"
        return [f"{self.prefix}_step(&{self._x}, {signals});"]

    def update(self) -> list[str]:
        # It predicts at the start of its next step, from the inputs that it keeps.
        return [f"{self._x}.u[{k}] = {p};" for k, p in enumerate(self._places(self.remembered))]

    def include(self, header: str, source: str) -> str:
        """Take in its own source, with names that no other filter has. Return its declarations."""
        source = re.sub(r"^(#include .*|typedef \w+ real;)\n+", "", source, flags=re.M)
        names = set()
        for *single, enumerators in _FILE_SCOPE.findall(source):
            names |= {*single, *re.findall(r"(\w+) =", enumerators)}
        suffix = f"_{self._number}"
        source = _TOKEN.sub(lambda token: token[0] + suffix * (token[1] in names), source)
        self.definitions.append(f"/* The filter {comment(self.name)} */\n{source}")
        about = (
            f"The filter {comment(self.name)}. The diagram runs it; call only its _std yourself."
        )
        return f"/* {about} */\n{header[header.index('#ifndef') :]}"


def _array(entries: Sequence[str]) -> str:
    return f"(const real[]){{{', '.join(entries)}}}" if entries else "NULL"
