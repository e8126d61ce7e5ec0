"""The C of a time-varying filter, in pieces. It follows `families.kalman.core.steps`."""

from obstoolbox.files.c.interface import header_with

HEADER = header_with(
    usage="""\
 * Pass NAN for each entry of y that was not measured, and so do not build with -ffast-math. The
 * inputs must be finite, and are taken as held until the next sample. It needs the maths library.
""",
    fields="""\
    ${name}_real mean[$size];
    ${name}_real root[$size * $size]; /* a square root of the covariance */
@if diffuse
    ${name}_real diffuse[$size * $unknown]; /* the directions of infinite variance */
@end
    ${name}_real u[$room];
    ${name}_real nis; /* the last sample's normalised innovation squared, or NAN */
    int rejected; /* whether the gate left out any measurement of the last sample */
    int started;
    unsigned long steps;
""",
    init="""\
/* Start from the filter's prior, with the mean z0 unless that is NULL. */
void ${name}_init(${name}_state *state, const ${name}_real *z0);
""",
    functions="""\
/* Give the standard deviation of the last estimate's error; INFINITY where nothing is known. */
void ${name}_std(const ${name}_state *state, ${name}_real *std);

""",
)

PREAMBLE = """\
/* Written by obstoolbox. The state is mean + root * a, where a is unit white noise. Each step
 * writes the signals as rows over such sources of noise, and rotates the sources.
 */
#include <math.h>

#include "$header"

typedef ${name}_real real;

enum {
    NX = ${NAME}_NZ,
    NY = ${NAME}_NY,
    NU = ${NAME}_NU,
    NS = $size, /* the states, and the sources of v where those are correlated with w */
    NW = $noises, /* sources of w */
    ND = $unknown, /* diffuse directions */
    TABLE = NX + NU + 1, /* columns of a linear model's tables */
    WIDTH = $width /* sources in all */
};

#define DT $period
#define ROUNDING $rounding /* terms that cancel to this share leave an exact 0 */
#define UNSEEN $unseen /* the same for a diffuse direction */

$tables
"""

ALGEBRA = """\
static real dot(const real *a, const real *b, int count)
{
    real sum = 0;
    int i;
    for (i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* a + b, or 0 if that is under the share tol of a */
static real cancelling(real a, real b, real tol)
{
    return fabs$f(a + b) < tol * fabs$f(a) ? 0 : a + b;
}

/* out = A * B, for NX rows of B. Each matrix comes with the length of its rows. */
static void multiply(const real *A, int a, const real *B, int b, real *out, int width,
    int rows, int columns, real tol)
{
    int i, j, k;
    for (i = 0; i < rows; i++) {
        for (j = 0; j < columns; j++) {
            real sum = 0, terms = 0;
            for (k = 0; k < NX; k++) {
                sum += A[i * a + k] * B[k * b + j];
                terms += fabs$f(A[i * a + k] * B[k * b + j]);
            }
            out[i * width + j] = fabs$f(sum) < tol * terms ? 0 : sum;
        }
    }
}

/* The lower triangular root with root * root' = M * M', by modified Gram-Schmidt. It spoils M. */
static void triangularise(real *M, int rows, int width, real *root)
{
    int i, j, k;
    for (i = 0; i < rows; i++) {
        const real *row = M + i * width;
        real square = dot(row, row, width), length = sqrt$f(square), terms = 0;
        for (j = 0; j < i; j++) terms += fabs$f(root[i * rows + j]);
        if (length < ROUNDING * terms) square = length = 0; /* it depends on the rows above */
        root[i * rows + i] = length;
        for (j = i + 1; j < rows; j++) {
            const real share = square > 0 ? dot(M + j * width, row, width) / square : 0;
            root[j * rows + i] = share * length;
            root[i * rows + j] = 0;
            for (k = 0; k < width; k++) M[j * width + k] -= share * row[k];
        }
    }
}

/* Rotate all of a row into the column pivot, and return the entry there. The first columns are the
 * states' own; if the row has no others it is free of noise, and rounding must leave no variance.
 */
static real gather(real *M, int width, int row, int pivot, int states, real tol)
{
    real length = M[row * width + pivot];
    int i, j;
    for (j = width - 1; j >= 0; j--) {
        const real entry = M[row * width + j];
        real longer, c, s;
        if (j == pivot || entry == 0) continue;
        if (j < states && length == 0) tol = ROUNDING;
        longer = hypot$f(length, entry);
        c = length / longer;
        s = entry / longer;
        for (i = 0; i < NY + NS; i++) {
            const real first = M[i * width + pivot], second = M[i * width + j];
            M[i * width + pivot] = c * first + s * second;
            M[i * width + j] = i == row ? 0 : cancelling(c * second, -s * first, tol);
        }
        length = longer;
    }
    return length;
}
"""

PREDICT = """\
/* Move the belief on by one period. */
static void predict(${name}_state *state)
{
    real ahead[NS * WIDTH] = {0}, value[NS] = {0};
    int i, j;
    transition((real)state->steps * DT, state->u, state->mean, state->root, value, ahead);
    for (i = 0; i < NX; i++) {
        for (j = NS - NX; j < NW; j++) ahead[i * WIDTH + NX + j] = process_noise_[i * NW + j];
    }
@if correlated
    for (j = 0; j < NY; j++) {
        ahead[(NX + j) * WIDTH + NX + NW + j] = 1;
        for (i = 0; i < NX; i++) {
            const real share = process_noise_[i * NW + j];
            int k;
            value[i] += share * state->mean[NX + j];
            for (k = 0; k < NS; k++) ahead[i * WIDTH + k] += share * state->root[(NX + j) * NS + k];
        }
    }
@end
    for (i = 0; i < NS; i++) state->mean[i] = value[i];
    triangularise(ahead, NS, WIDTH, state->root);
@if diffuse
    multiply(transition_, TABLE, state->diffuse, ND, ahead, ND, NX, ND, UNSEEN);
    for (i = 0; i < NS * ND; i++) state->diffuse[i] = i < NX * ND ? ahead[i] : 0;
@end
    state->steps++;
}
"""

CORRECT = """\
@if diffuse
/* Spend an output on the diffuse direction that it sees. Return 0 if it sees none. */
static int resolve(real *centre, real *joint, real *diffuse, int row)
{
    real length;
    int pivot = 0, i, j;
    while (pivot < ND && diffuse[row * ND + pivot] == 0) pivot++;
    if (pivot == ND) return 0;
    length = gather(diffuse, ND, row, pivot, 0, UNSEEN);
    for (i = 0; i < NY + NS; i++) {
        const real gain = diffuse[i * ND + pivot] / length;
        real *target = joint + i * WIDTH;
        diffuse[i * ND + pivot] = 0;
        if (i == row) continue;
        centre[i] -= gain * centre[row];
        for (j = 0; j < WIDTH; j++) {
            target[j] = cancelling(target[j], -gain * joint[row * WIDTH + j], ROUNDING);
        }
    }
    return 1;
}

@end
/* Use the entries of y that are not NAN, one after another. Return 0 if the gate rejects them. */
static int correct(${name}_state *state, const real *y)
{
    /* The rows are the outputs, less y, and then the states. */
    real centre[NY + NS], joint[(NY + NS) * WIDTH] = {0}, deviation[NY], nis = 0;
@if diffuse
    real diffuse[(NY + NS) * ND];
@end
@if limits
    int outlier[NY];
@end
    int freedom = 0, sheared = 0, i, j;
    observation((real)state->steps * DT, state->u, state->mean, state->root, centre, joint);
    for (i = 0; i < NY; i++) {
        for (j = 0; j < NY; j++) joint[i * WIDTH + NX + j] = measurement_noise_[i * NY + j];
        deviation[i] = sqrt$f(dot(joint + i * WIDTH, joint + i * WIDTH, WIDTH));
        centre[i] -= y[i];
@if periods
        if (periods_[i] > 0) centre[i] = remainder$f(centre[i], periods_[i]);
@end
@if limits
        outlier[i] = fabs$f(centre[i]) > sqrt$f(limits_[0]) * deviation[i];
@end
    }
    for (i = 0; i < NS; i++) {
        centre[NY + i] = state->mean[i];
        for (j = 0; j < NS; j++) joint[(NY + i) * WIDTH + j] = state->root[i * NS + j];
    }
@if diffuse
    multiply(observation_, TABLE, state->diffuse, ND, diffuse, ND, NY, ND, UNSEEN);
    for (i = 0; i < NS * ND; i++) diffuse[NY * ND + i] = state->diffuse[i];
@if limits
    for (i = 0; i < NY * ND; i++) outlier[i / ND] &= diffuse[i] == 0;
@end
@end
    for (i = 0; i < NY; i++) {
        real spread, surprise;
        if (isnan(y[i])) continue;
@if limits
        if (state->rejected && outlier[i]) continue;
@end
@if periods
        if (periods_[i] > 0) centre[i] = remainder$f(centre[i], periods_[i]);
@end
@if diffuse
        if (resolve(centre, joint, diffuse, i)) {
            sheared = 1;
            continue;
        }
@end
        spread = gather(joint, WIDTH, i, NS + i, NS, 0);
        if (fabs$f(spread) <= ROUNDING * deviation[i]) { /* it is known already */
            sheared = 1;
            continue;
        }
        surprise = -centre[i] / spread;
        for (j = 0; j < NY + NS; j++) {
            centre[j] += joint[j * WIDTH + NS + i] * surprise;
            joint[j * WIDTH + NS + i] = 0;
        }
        nis += surprise * surprise;
        freedom++;
    }
    if (!state->rejected) state->nis = freedom ? nis : (real)NAN;
@if limits
    if (freedom && nis > limits_[freedom - 1]) return 0;
@end
    for (i = 0; i < NS; i++) {
        state->mean[i] = centre[NY + i];
        for (j = 0; j < NS; j++) state->root[i * NS + j] = joint[(NY + i) * WIDTH + j];
    }
    if (sheared) triangularise(joint + NY * WIDTH, NS, WIDTH, state->root);
@if diffuse
    for (i = 0; i < NS * ND; i++) state->diffuse[i] = diffuse[NY * ND + i];
@end
    return 1;
}
"""

INTERFACE = """\
void ${name}_init(${name}_state *state, const real *z0)
{
    int i;
    for (i = 0; i < NS; i++) state->mean[i] = z0 && i < NX ? z0[i] : mean_[i];
    for (i = 0; i < NS * NS; i++) state->root[i] = root_[i];
@if diffuse
    for (i = 0; i < NS * ND; i++) state->diffuse[i] = diffuse_[i];
@end
    for (i = 0; i < $room; i++) state->u[i] = 0;
    state->nis = (real)NAN;
    state->rejected = state->started = 0;
    state->steps = 0;
    (void)transition_, (void)observation_, (void)multiply; /* a model need not use them */
}

void ${name}_step(${name}_state *state, const real *y, const real *u, real *estimate)
{
    int i;
    if (state->started) predict(state);
    state->started = 1;
    for (i = 0; i < NU; i++) state->u[i] = u[i];
    state->rejected = 0;
    while (!correct(state, y) && !state->rejected) state->rejected = 1; /* again, less outliers */
    for (i = 0; i < NX; i++) estimate[i] = state->mean[i];
}

void ${name}_preview(const ${name}_state *state, const real *y, const real *u, real *estimate)
{
    ${name}_state trial = *state;
    ${name}_step(&trial, y, u, estimate);
}

void ${name}_std(const ${name}_state *state, real *std)
{
    int i;
    for (i = 0; i < NX; i++) {
        std[i] = sqrt$f(dot(state->root + i * NS, state->root + i * NS, NS));
@if diffuse
        if (dot(state->diffuse + i * ND, state->diffuse + i * ND, ND) > 0) std[i] = (real)INFINITY;
@end
    }
}
"""

SOURCE = "\n".join([PREAMBLE, ALGEBRA, "$model", PREDICT, CORRECT, INTERFACE])
