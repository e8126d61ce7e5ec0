"""The header and source of a sampled network."""

import itertools
import re
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from obstoolbox.files.c.diagram.layout import Field, Layout
from obstoolbox.files.c.diagram.precision import check_part
from obstoolbox.files.c.diagram.program import Program
from obstoolbox.files.c.diagram.units import Filter, Linear, Unit
from obstoolbox.files.c.filter_text import filter_files
from obstoolbox.files.c.syntax import comment, enum, fill
from obstoolbox.files.c.target import Target
from obstoolbox.simulation.network.elements import Index, Network

HEADER = """\
/* The diagram $title, written by obstoolbox.
 *
 * Call ${name}_init once, and then ${name}_step at every sample.
@if filters
 * Pass NAN for a measurement that is missing, if only filters and their loop's integral read it;
 * so do not build with -ffast-math. All other inputs must be finite.
@else
 * All inputs must be finite.
@end
@if unstated
 * No block states its period, so time is counted in samples.
@end
@if counted
 * The time is 0 at the first sample.
@end
@if maths
 * It may need the maths library.
@end
 */
#ifndef ${NAME}_H
#define ${NAME}_H

@if filters
$filters
@end
#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_NINPUTS $m
#define ${NAME}_NOUTPUTS $p
@if dt
#define ${NAME}_DT $dt /* sample time */
@end

/* The position of each signal in inputs and outputs. */
$positions

typedef $real ${name}_real;

/* x_ is the state of a block. v_ is the last value at a port, or of a block's inner signals. */
typedef struct {
$fields
} ${name}_state;

/* Start every block in its initial state. */
void ${name}_init(${name}_state *state);

/* Take one sample of the inputs, give the outputs at that sample, and move on. */
@if not inputs
/* There are no inputs, so that argument may be NULL. */
@end
void ${name}_step(${name}_state *state,
    const ${name}_real *inputs, ${name}_real *outputs);

#ifdef __cplusplus
}
#endif

#endif
"""

SOURCE = """\
/* The diagram $title, written by obstoolbox.
 *
 * A step works out every signal, in the order in which the blocks depend on each other, and then
 * moves their states on. A comment names the block that the lines under it come from.
@if maths
 * In the function of a block, t is the time and x stacks its arguments.
@end
 */
#include "$header"

@if maths
#include <math.h>
@end
#include <string.h>

typedef ${name}_real real;

@if maths
$definitions
@end
void ${name}_init(${name}_state *s)
{
    memset(s, 0, sizeof *s);
$start}

void ${name}_step(${name}_state *s, const real *inputs, real *outputs)
{
$step}
"""


class Terminals(NamedTuple):
    """The inputs or the outputs of an export: their signals, and a label for each."""

    signals: Index
    labels: list[str]


def network_files(
    network: Network,
    inputs: Terminals,
    outputs: Terminals,
    *,
    title: str,
    dt: float | None,
    target: Target,
) -> tuple[str, str]:
    """The header and source of a network that is stepped every `dt`, where that is stated."""
    layout, macro = Layout(network, target.prefix, target.real, dt), target.prefix.upper()
    program = Program(network, layout, inputs.signals, outputs.signals)
    units, order, filters = program.units, program.in_order(), []
    for unit in units:
        if isinstance(unit, Filter):
            own = target._replace(prefix=unit.prefix)
            filters.append(unit.include(*filter_files(unit.code, unit.design, own)))
        elif isinstance(unit, Linear) and target.real == "float":
            check_part(unit.part)

    step = _step(layout, order, inputs.signals, outputs.signals)
    start = _sections((unit.name, "", unit.start()) for unit in units)
    definitions = [text for unit in units for text in unit.definitions]
    sides = {"INPUT": inputs.labels, "OUTPUT": outputs.labels}
    options = {
        "dt": dt is not None,
        "unstated": dt is None and layout.has_time,
        "counted": layout.counts_samples,
        "inputs": bool(inputs.labels),
        "filters": bool(filters),
        "maths": bool(definitions),
    }
    values = {
        **target.values,
        "title": comment(title),
        "m": len(inputs.labels),
        "p": len(outputs.labels),
        "dt": repr(dt),
        "positions": "\n".join(enum(f"{macro}_{k}", names) for k, names in sides.items() if names),
        "fields": "\n".join(
            f"    {text}; /* {comment(about)} */" for text, about in _fields(layout)
        ),
        "filters": "\n".join(filters),
        "definitions": "\n".join(definitions),
        "start": _body(start),
        "step": _body(step),
    }
    return fill(HEADER, options, values), fill(SOURCE, options, values)


def _fields(layout: Layout) -> list[Field]:
    counters = [
        Field(
            f"unsigned long phase{count}",
            f"0 when the blocks of period {count * layout.period:g} run",
        )
        for count in sorted(layout.rates)
    ]
    if layout.counts_samples:
        counters.append(Field("unsigned long long samples", "taken so far"))
    return [*counters, *layout.states, *layout.signals]


def _step(
    layout: Layout, order: list[tuple[Unit, list[int]]], inputs: Index, outputs: Index
) -> list[str]:
    place, units = layout.signal, dict.fromkeys(unit for unit, _ in order)
    taken = [f"{place(signal)} = inputs[{k}];" for k, signal in enumerate(inputs)]
    if layout.reads_time:
        taken.insert(0, f"const real t = (real)s->samples * {layout.literal(layout.period)};")
    signals = _sections((unit.name, unit.condition, unit.output(rows)) for unit, rows in order)
    given = [f"outputs[{k}] = {place(signal)};" for k, signal in enumerate(outputs)]
    states = _sections((f"next state of {u.name}", u.condition, u.update()) for u in units)
    counts = [f"if (++s->phase{n} == {n}) s->phase{n} = 0;" for n in sorted(layout.rates)]
    counts += ["s->samples++;"] * layout.counts_samples
    unused = ["(void)inputs;"] * (not np.size(inputs))
    return [*taken, *unused, *signals, "", *given, *states, *([""] if counts else []), *counts]


def _sections(statements: Iterable[tuple[str, str, list[str]]]) -> list[str]:
    """Statements with their heading and their condition, each of which is written once."""
    lines = []
    for heading, section in itertools.groupby((s for s in statements if s[2]), lambda s: s[0]):
        lines += ["", f"/* {comment(heading)} */"]
        for condition, group in itertools.groupby(section, lambda s: s[1]):
            body = [line for _, _, some in group for line in some]
            lines += (
                [f"if ({condition}) {{", *(f"    {b}" for b in body), "}"] if condition else body
            )
    return lines


def _body(lines: list[str]) -> str:
    """The lines of a function, indented, and broken only before a term or after a comma."""
    text = ""
    for line in lines:
        margin = " " * (4 + len(line) - len(line.lstrip()))
        joined = re.sub(r"(?<!,) (?![-+] )", "\0", line.strip())
        wrapper = textwrap.TextWrapper(
            100, margin, margin + "    ", break_long_words=False, break_on_hyphens=False
        )
        text += wrapper.fill(joined).replace("\0", " ") + "\n"
    return text
