"""The header and source of an observer whose equation is traced from its plant."""

import textwrap
import warnings
from typing import Any

import numpy as np

from obstoolbox.files.c.interface import c_files, header_with, observer_files
from obstoolbox.files.c.single_precision import FLOAT_LIMIT
from obstoolbox.files.c.syntax import check_range, comment, literal
from obstoolbox.files.c.target import Target
from obstoolbox.observers.sampled import TracedStep
from obstoolbox.systems.nonlinear.graph import in_order
from obstoolbox.systems.nonlinear.source import c_function

HEADER = header_with(
    usage="""\
 * It needs only <math.h>. A missing measurement is NAN, so do not build it with -ffast-math.
 * $note
""",
    fields="""\
    ${name}_real z[$n];
    ${name}_real last[$p + $m];
    int started;
@if timed
    unsigned long long samples; /* before the last; the model's time is 0 at the first */
@end
""",
    init="""\
/* Start in the state z0, or in zero if z0 is NULL. */
void ${name}_init(${name}_state *state, const ${name}_real *z0);
""",
)

SOURCE = """\
/* Written by obstoolbox. In equation, x is the estimate and u holds [y; u]. Its values are
 * f(x, u) + L (y - h(x, u)), and then h(x, u).
 */
#include "$header"

#include <math.h>

typedef ${name}_real real;

enum { NY = ${NAME}_NY, NS = ${NAME}_NY + ${NAME}_NU, NZ = ${NAME}_NZ };

$function
@if integrated
/* Move z on from the last sample to the sample s, by the classical Runge-Kutta method. */
static void advance(real t, const real *last, const real *s, real *z)
{
    static const real at[4] = {0, (real)0.5, (real)0.5, 1}, weight[4] = {1, 2, 2, 1};
    const real h = $step;
    const long substeps = $substeps;
    real change[NS], between[NS], trial[NZ], slope[NZ + NY] = {0}, sum[NZ];
    long k;
    int stage, i;
    for (i = 0; i < NS; i++) change[i] = s[i] - last[i];
@if held
    {
        /* What the new input adds to the output comes only with the new sample. */
        real before[NZ + NY], after[NZ + NY];
        equation(t, z, last, before);
        equation(t, z, s, after);
        for (i = 0; i < NY; i++) change[i] -= after[NZ + i] - before[NZ + i];
        for (i = NY; i < NS; i++) change[i] = 0;
    }
@end
    for (k = 0; k < substeps; k++) {
        for (i = 0; i < NZ; i++) sum[i] = 0;
        for (stage = 0; stage < 4; stage++) {
            const real steps = (real)k + at[stage], share = steps / (real)substeps;
            for (i = 0; i < NS; i++) between[i] = last[i] + share * change[i];
            for (i = 0; i < NZ; i++) trial[i] = z[i] + at[stage] * h * slope[i];
            equation(t + steps * h, trial, between, slope);
            for (i = 0; i < NZ; i++) sum[i] += weight[stage] * slope[i];
        }
        for (i = 0; i < NZ; i++) z[i] += h / 6 * sum[i];
    }
}
@else
/* Move z on from the last sample. */
static void advance(real t, const real *last, const real *s, real *z)
{
    real next[NZ + NY];
    int i;
    (void)s;
    equation(t, z, last, next);
    for (i = 0; i < NZ; i++) z[i] = next[i];
}
@end

void ${name}_init(${name}_state *state, const real *z0)
{
    int i;
    for (i = 0; i < NZ; i++) state->z[i] = z0 ? z0[i] : 0;
    for (i = 0; i < NS; i++) state->last[i] = 0;
    state->started = 0;
@if timed
    state->samples = 0;
@end
}

void ${name}_step(${name}_state *state, const real *y, const real *u, real *estimate)
{
    real s[NS];
    int i;
    for (i = 0; i < NS; i++) s[i] = i < NY ? y[i] : u[i - NY];
@if timed
    if (state->started) advance((real)state->samples++ * $period, state->last, s, state->z);
@else
    if (state->started) advance(0, state->last, s, state->z);
@end
    state->started = 1;
    for (i = 0; i < NS; i++) state->last[i] = s[i];
    for (i = 0; i < NZ; i++) estimate[i] = state->z[i];
}

void ${name}_preview(const ${name}_state *state, const real *y, const real *u, real *estimate)
{
    ${name}_state trial = *state;
    ${name}_step(&trial, y, u, estimate);
}
"""


@c_files.register
def traced_files(code: TracedStep, design: Any, target: Target) -> tuple[str, str]:
    """The writer of `c_files` for a `TracedStep`."""
    real, note = target.real, code.note
    if real == "float":
        _check_single_precision(code)
    if code.substeps:
        note += f" Between samples, y is linear and u is {'constant' if code.held else 'linear'}."
        note += f" Runge-Kutta steps a sample: {code.substeps}."
    options = {"timed": code.timed, "integrated": code.substeps > 0, "held": code.held}
    values = {
        "about": comment(f"Observer ({design.method}) of order {design.order}, by obstoolbox."),
        "note": textwrap.fill(comment(note), 96).replace("\n", "\n * "),
        "n": design.order,
        "period": literal(code.dt or 1, real),
        "function": c_function("equation", real, {"value": code.values}),
        "substeps": code.substeps,
        "step": literal((code.dt or 0) / max(code.substeps, 1), real),
    }
    return observer_files((HEADER, SOURCE), design, target, code.dt, options, values)


def _check_single_precision(code: TracedStep) -> None:
    """A float loses a change under its rounding, so a slow error stalls at that size."""
    check_range("float", [n.data for n in in_order(code.values) if n.operation == "constant"])
    if (share := float(np.finfo(np.float32).epsneg) / code.slowest) > FLOAT_LIMIT:
        warnings.warn(
            f"in float this observer loses accuracy: rounding may reach {100 * min(share, 1):.2g} "
            "% of an estimate. Use precision='double', or a longer sample time",
            stacklevel=5,
        )
