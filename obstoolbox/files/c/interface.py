"""What the exports of all observers share: their header, and the choice of a writer."""

from functools import singledispatch
from string import Template
from typing import Any

from obstoolbox.files.c.syntax import enum, fill
from obstoolbox.files.c.target import Target

_HEADER = """\
/* $about
 *
 * Call ${name}_init once, and then ${name}_step at every sample.
${usage} */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_NY $p /* measured outputs of the plant */
#define ${NAME}_NU $m /* known inputs of the plant */
#define ${NAME}_NZ $n /* states of the observer */
#define ${NAME}_NE $q /* estimates */
${sizes}@if dt
#define ${NAME}_DT $dt /* sample time */
@end

/* The position of each signal in y, u and estimate. */
$positions

typedef $real ${name}_real;

${types}typedef struct {
${fields}} ${name}_state;

${init}
/* Take one sample of y and u, and give the estimate at that sample. */
@if not inputs
/* There are no inputs, so u may be NULL. */
@end
void ${name}_step(${name}_state *state,
    const ${name}_real *y, const ${name}_real *u, ${name}_real *estimate);

/* Give what a step would, without moving on: for a loop that sets u from the estimate. */
void ${name}_preview(const ${name}_state *state,
    const ${name}_real *y, const ${name}_real *u, ${name}_real *estimate);

${functions}#ifdef __cplusplus
}
#endif

#endif
"""


@singledispatch
def c_files(code: Any, design: Any, target: Target) -> tuple[str, str]:
    """The header and source for what a design's ``_code`` gave. Each form registers its writer."""
    raise TypeError(f"export_c has no writer for a {type(code).__name__}")


def header_with(**pieces: str) -> str:
    """The template of a header, with the lines that are a writer's own.

    They are its `usage`, the `fields` of its struct and its `init`; and any further `sizes`,
    `types` and `functions`.
    """
    return Template(_HEADER).safe_substitute({"sizes": "", "types": "", "functions": ""}, **pieces)


def observer_files(
    templates: tuple[str, str],
    design: Any,
    target: Target,
    dt: float | None,
    options: dict[str, bool],
    values: dict[str, Any],
) -> tuple[str, str]:
    """A header and a source, from a writer's `options` and `values` and those of every design."""
    p, inputs = design.plant.noutputs, design.input_labels
    labels = {"Y": inputs[:p], "U": inputs[p:], "ESTIMATE": design.output_labels}
    enums = (enum(f"{target.prefix.upper()}_{k}", group) for k, group in labels.items() if group)
    sizes = {"p": p, "m": len(inputs) - p, "q": design.noutputs, "dt": repr(float(dt or 0))}
    values = values | target.values | sizes | {"positions": "\n".join(enums)}
    options = options | {"dt": dt is not None, "inputs": len(inputs) > p}
    return fill(templates[0], options, values), fill(templates[1], options, values)
