"""The C of a linear or Lipschitz observer. Lines from ``@if`` to ``@end`` are conditional."""

from obstoolbox.files.c.interface import header_with

HEADER = header_with(
    usage="""\
 * All signals must be finite.
@if point
 * The signals and z0 are absolute values. A z0 of NULL starts at the operating point, from which
 * the z of the state struct counts.
@end
@if note
 * $note
@end
""",
    sizes="""\
@if g
#define ${NAME}_NG $terms /* values of the nonlinearity */
@end
""",
    types="""\
@if g
/* The plant's nonlinearity g(x, u). It must set all ${NAME}_NG entries of value. */
typedef void (*${name}_nonlinearity)(const ${name}_real *x, const ${name}_real *u,
    ${name}_real *value, void *context);

@end
""",
    fields="""\
    ${name}_real z[$room];
@if integrated
    ${name}_real last[$signals];
@end
@if started
    int started;
@end
@if g
    ${name}_nonlinearity g;
    void *context;
@end
""",
    init="""\
@if g
/* Start in the state z0, or in zero if z0 is NULL. Every call of g is passed context.
@if traced
 * If g is NULL, the plant's own is used. Define ${NAME}_CALLBACK_ONLY to build without it, and
 * so without the maths library.
@else
 * g must be given, since the plant's own cannot be traced:
 * $reason
@end
 */
void ${name}_init(${name}_state *state, const ${name}_real *z0,
    ${name}_nonlinearity g, void *context);
@else
/* Start in the state z0, or in zero if z0 is NULL. */
void ${name}_init(${name}_state *state, const ${name}_real *z0);
@end
""",
)

SOURCE = """\
/* Written by obstoolbox. With s = [y; u]:
 *
@if states
@if integrated
 *     dz/dt    = A z + B s + G g(z, u)
@else
@if g
 *     z[k+1]   = A z[k] + B s[k] + G g(z[k], u[k])
@else
@if B1
 *     z[k+1]   = A z[k] + B s[k] + B1 s[k+1]
@else
 *     z[k+1]   = A z[k] + B s[k]
@end
@end
@end
 *     estimate = C z + D s
@else
 *     estimate = D s
@end
@if point
 *
 * Here z, s and the estimate are deviations from the operating point: z0_, s0_ and estimate0_.
@end
 */
#include "$header"

typedef ${name}_real real;

enum {
    NY = ${NAME}_NY,
    NS = ${NAME}_NY + ${NAME}_NU,
    NZ = ${NAME}_NZ,
    NE = ${NAME}_NE
};

$tables

@if traced
#ifndef ${NAME}_CALLBACK_ONLY
#include <math.h>

$function
static void plant_g(const real *x, const real *u, real *value, void *context)
{
    (void)context;
    traced(0, x, u, value);
}
#endif

@end
/* to = from, or zeros if there is no from */
static void copy(real *to, const real *from, int count)
{
    int i;
    for (i = 0; i < count; i++) to[i] = from ? from[i] : 0;
}

@if point
/* to += sign * point */
static void shift(real *to, real sign, const real *point, int count)
{
    int i;
    for (i = 0; i < count; i++) to[i] += sign * point[i];
}

@end
/* sum += matrix * vector */
static void accumulate(real *sum, const real *matrix, const real *vector, int rows, int columns)
{
    int i, j;
    for (i = 0; i < rows; i++, matrix += columns) {
        real product = 0;
        for (j = 0; j < columns; j++) product += matrix[j] * vector[j];
        sum[i] += product;
    }
}

@if states
@if g
/* next = A z + B s + G g(z, u) */
static void evolve(const ${name}_state *state, const real *z, const real *s, real *next)
{
    real value[$values];
    state->g(z, s + NY, value, state->context);
    copy(next, 0, NZ);
    accumulate(next, G_, value, NZ, ${NAME}_NG);
@else
/* next = A z + B s */
static void evolve(const real *z, const real *s, real *next)
{
    copy(next, 0, NZ);
@end
    accumulate(next, B_, s, NZ, NS);
    accumulate(next, A_, z, NZ, NZ);
}

@end
@if integrated
/* Move z from the last sample to the sample s, by the classical Runge-Kutta method. */
static void integrate(const ${name}_state *state, const real *s, real *z)
{
    static const real at[4] = {0, (real)0.5, (real)0.5, 1}, weight[4] = {1, 2, 2, 1};
    const real h = $step;
    const long substeps = $substeps;
    real change[$signals]$unused, between[$signals]$unused, trial[$room], slope[$room], sum[$room];
    long k;
    int stage, i;
    for (i = 0; i < NS; i++) change[i] = s[i] - state->last[i];
@if ramp
    copy(between, change, NS);
    copy(change, 0, NS);
    accumulate(change, ramp_, between, NS, NS);
@end
    copy(slope, 0, NZ);
    for (k = 0; k < substeps; k++) {
        copy(sum, 0, NZ);
        for (stage = 0; stage < 4; stage++) {
            const real share = ((real)k + at[stage]) / (real)substeps;
            for (i = 0; i < NS; i++) between[i] = state->last[i] + share * change[i];
            for (i = 0; i < NZ; i++) trial[i] = z[i] + at[stage] * h * slope[i];
            evolve(state, trial, between, slope);
            for (i = 0; i < NZ; i++) sum[i] += weight[stage] * slope[i];
        }
        for (i = 0; i < NZ; i++) z[i] += h / 6 * sum[i];
    }
}

@end
/* Find the signals s, the state z and the estimate at this sample. */
static void observe(const ${name}_state *state, const real *y, const real *u,
    real *s, real *z, real *estimate)
{
    copy(s, y, NY);
    copy(s + NY, u, NS - NY);
@if point
    shift(s, -1, s0_, NS);
@end
    copy(z, state->z, NZ);
@if B1
    if (state->started) accumulate(z, B1_, s, NZ, NS);
@end
@if integrated
    if (state->started) integrate(state, s, z);
@end
@if copies
    copy(estimate, z, NE);
@else
    copy(estimate, 0, NE);
@end
@if C
    accumulate(estimate, C_, z, NE, NZ);
@end
@if D
    accumulate(estimate, D_, s, NE, NS);
@end
@if point
    shift(estimate, 1, estimate0_, NE);
@end
}

@if g
void ${name}_init(${name}_state *state, const real *z0, ${name}_nonlinearity g, void *context)
{
@if traced
#ifndef ${NAME}_CALLBACK_ONLY
    if (!g) g = plant_g;
#endif
@end
    state->g = g;
    state->context = context;
@else
void ${name}_init(${name}_state *state, const real *z0)
{
@end
@if started
    state->started = 0;
@end
@if integrated
    copy(state->last, 0, NS);
@end
    copy(state->z, z0, NZ);
@if point
    if (z0) shift(state->z, -1, z0_, NZ);
@end
}

void ${name}_step(${name}_state *state, const real *y, const real *u, real *estimate)
{
    real s[$signals]$unused, z[$room];
    observe(state, y, u, s, z, estimate);
@if integrated
    copy(state->z, z, NZ);
    copy(state->last, s, NS);
@else
@if g
    evolve(state, z, s, state->z);
@else
@if states
    evolve(z, s, state->z);
@end
@end
@end
@if started
    state->started = 1;
@end
}

void ${name}_preview(const ${name}_state *state, const real *y, const real *u, real *estimate)
{
    real s[$signals]$unused, z[$room];
    observe(state, y, u, s, z, estimate);
}
"""
