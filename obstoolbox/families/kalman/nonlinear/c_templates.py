"""The C of `transforms` and `integration`, which it follows function by function."""

SIGNATURE = """\
static void $name(real t,
    const real *u, const real *mean, const real *root, real *value, real *spread)
"""

LINEARISED = """\
{
    real slope[$size * NX];
    ${name}_slope(t, mean, u, value, slope);
    multiply(slope, NX, root, NS, spread, WIDTH, $size, NX, ROUNDING);
}
"""

UNSCENTED = """\
{
    real points[POINTS * NX], images[POINTS * $size];
    int i, k;
    place(mean, root, points);
    for (k = 0; k < POINTS; k++) ${name}_value(t, points + k * NX, u, images + k * $size);
    for (i = 0; i < $size; i++) {
        const real period = ${name}_[i];
        for (k = 1; period > 0 && k < POINTS; k++) {
            images[k * $size + i] -= period * rint$f((images[k * $size + i] - images[i]) / period);
        }
    }
    summarise(images, $size, value, spread);
}
"""

SIGMA_POINTS = """\
enum { POINTS = 2 * NX + 1 };

/* The mean, and a pair of sigma points along each column of the root. */
static void place(const real *mean, const real *root, real *points)
{
    int i, j;
    for (i = 0; i < NX; i++) {
        points[i] = mean[i];
        for (j = 0; j < NX; j++) {
            points[(1 + j) * NX + i] = mean[i] + $reach * root[i * NS + j];
            points[(1 + NX + j) * NX + i] = mean[i] - $reach * root[i * NS + j];
        }
    }
}

/* The weighted mean of their images, and the covariance as a sum of squares. */
static void summarise(const real *images, int size, real *value, real *spread)
{
    int i, j;
    for (i = 0; i < size; i++, spread += WIDTH) {
        real shift = 0, *own = spread + WIDTH - NX;
        for (j = 0; j < NX; j++) {
            const real ahead = images[(1 + j) * size + i] - images[i];
            const real behind = images[(1 + NX + j) * size + i] - images[i];
            spread[j] = (ahead - behind) / (2 * $reach);
            own[j] = (ahead + behind) / (2 * $reach);
            shift += own[j] / $reach;
        }
        value[i] = images[i] + shift;
        for (j = 0; j < NX; j++) own[j] += ($kurtosis - $reach / NX) * shift;
    }
}
"""

INTEGRATION = """\
/* The rows of Z move together: the mean and any sigma points, then tangents, and last the
 * covariance that the noise has added. A step that is short for the Jacobian is Dormand and
 * Prince's, and a stiff one extrapolates exponential Euler steps.
 */
enum {
    NP = $points, /* points */
    FORCED = $first_forced, /* the first row that transition_ drives */
    LAST = FORCED + NS - NX, /* the first row of the covariance */
    ROWS = LAST + NX,
    NZ = ROWS * NX,
    NN = NX * NX
};

typedef struct {
    const real *u;
    real Z[NZ], trial[NZ], error[NZ], stages[7][NZ], start_slope[NN], slope[NN], scale[NX];
} flow;

static void copy(real *target, const real *source, int count)
{
    while (count--) target[count] = source[count];
}

/* out = A * B for so many rows, where B has the strides down and across. */
static void product(const real *A, int rows, const real *B, int down, int across, real *out)
{
    int i, j, k;
    for (i = 0; i < rows; i++) {
        for (j = 0; j < NX; j++) {
            real sum = 0;
            for (k = 0; k < NX; k++) sum += A[i * NX + k] * B[k * down + j * across];
            out[i * NX + j] = sum;
        }
    }
}

/* out = base + factor * the weighted stages from the first on; a base of 0 is zeros. */
static void combine(const flow *w, const real *base, real factor, const real *weights,
    int first, int count, real *out)
{
    int i, k;
    for (i = 0; i < NZ; i++) {
        real sum = 0;
        for (k = 0; k < count; k++) sum += weights[k] * w->stages[first + k][i];
        out[i] = (base ? base[i] : 0) + factor * sum;
    }
}

static void linear_rates(const real *J, const real *Z, real *out)
{
    real *S = out + LAST * NX;
    int i, j;
    product(Z, ROWS, J, 1, NX, out);
    for (i = 0; i < NX; i++) {
        for (j = 0; j <= i; j++) {
            const real sum = S[i * NX + j] + S[j * NX + i];
            S[i * NX + j] = sum;
            S[j * NX + i] = sum;
        }
    }
}

static void rates(flow *w, real t, const real *Z, real *out)
{
    real centre[NX];
    int i;
    transition_slope(t, Z, w->u, centre, w->slope);
    linear_rates(w->slope, Z, out);
    copy(out, centre, NX);
$sigma_rates    for (i = 0; i < NS * NX; i++) out[FORCED * NX + i] += transition_[i];
}

/* Whether the step is within about the fastest time constant. */
static int is_short(const real *J, real step)
{
    real M[NN], square[NN];
    int i;
    for (i = 0; i < NN; i++) M[i] = (step * fabs$f(J[i]) + (real)(i % (NX + 1) == 0)) / 2;
    product(M, NX, M, NX, 1, square);
    product(square, NX, square, NX, 1, M);
    product(M, NX, M, NX, 1, square);
    for (i = 0; i < NX; i++) {
        if (!(square[i * (NX + 1)] <= 1)) return 0;
    }
    return 1;
}

static void explicit_step(flow *w, real t, real step)
{
    static const real times[] = {$times};
    static const real weights[] = {$weights};
    int k;
    for (k = 0; k < 6; k++) {
        combine(w, w->Z, step, weights + 7 * k, 0, k + 1, w->trial);
        rates(w, t + times[k] * step, w->trial, w->stages[k + 1]);
    }
    combine(w, 0, step, weights + 7 * 6, 0, 7, w->error);
}

/* Add how a constant rate moves the linearised Z in so many doublings of a brief step. */
static void respond(const real *J, const real *start, real brief, int doublings, const real *rate,
    real *change)
{
    real sum[NZ], spare[NZ], E[NN], other[NN];
    int i, k;
    copy(sum, rate, NZ);
    for (k = $terms; k > 1; k--) {
        linear_rates(J, sum, spare);
        for (i = 0; i < NZ; i++) sum[i] = rate[i] + brief / (real)k * spare[i];
    }
    copy(E, start, NN);
    for (k = 0; k < doublings; k++) {
        product(sum, ROWS, E, 1, NX, spare);
        product(E, NX, spare + LAST * NX, NX, 1, other);
        copy(spare + LAST * NX, other, NN);
        for (i = 0; i < NZ; i++) sum[i] += spare[i];
        product(E, NX, E, NX, 1, other);
        copy(E, other, NN);
    }
    for (i = 0; i < NZ; i++) change[i] += brief * sum[i];
}

static void exponential_step(flow *w, real t, real step)
{
    static const real weights[] = {$extrapolation};
    real E[NN] = {0}, spare[NN], brief = step / 8, *rate = w->stages[6];
    int halvings = 3, level, i, k;
    for (; halvings < $halvings && !is_short(w->start_slope, 4 * brief); halvings++) brief /= 2;
    for (k = $terms + 1; k > 0; k--) {
        product(w->start_slope, NX, E, NX, 1, spare);
        for (i = 0; i < NN; i++) E[i] = brief / (real)k * spare[i] + (real)(i % (NX + 1) == 0);
    }
    for (level = 0; level < 4; level++) {
        real *change = w->stages[1 + level];
        for (i = 0; i < NZ; i++) change[i] = 0;
        copy(rate, w->stages[0], NZ);
        for (k = 0; k < 1 << level; k++) {
            for (i = 0; i < NZ; i++) w->trial[i] = w->Z[i] + change[i];
            if (k) rates(w, t + (real)k * step / (real)(1 << level), w->trial, rate);
            respond(w->start_slope, E, brief, halvings - level, rate, change);
        }
    }
    combine(w, w->Z, 1, weights, 1, 4, w->trial);
    combine(w, 0, 1, weights + 4, 1, 4, w->error);
    rates(w, t + step, w->trial, rate);
}

static real squared(real a)
{
    return a * a;
}

/* The error of the trial, in standard deviations, over tol. */
static real step_error(flow *w, real tol)
{
    real sum = 0;
    int i, k;
    for (i = 0; i < NX; i++) {
        const real *trial = w->trial + i, *error = w->error + (LAST + i) * NX;
        real variance = fabs$f(trial[(LAST + i) * NX]), size = fabs$f(trial[0]);
        for (k = 0; k < LAST; k++) {
            size += fabs$f(w->Z[k * NX + i]);
            if (k >= NP) variance += squared(trial[k * NX]);
            else variance += squared(trial[k * NX] - trial[0]) / (2 * NX);
        }
        w->scale[i] = sqrt$f(variance) + $floor / tol * size + $smallest;
        for (k = 0; k < LAST; k++) sum += squared(w->error[k * NX + i] / w->scale[i]);
        for (k = 0; k <= i; k++) sum += squared(error[k] / (w->scale[i] * w->scale[k]));
        if (!isfinite(w->scale[i])) return (real)INFINITY;
    }
    return sqrt$f(sum) / tol;
}

/* Move Z on by one period, or make it NAN. */
static void integrate(flow *w, real t)
{
    real done = 0, step = DT, tol = $tol, mark = 0;
    long count;
    rates(w, t, w->Z, w->stages[0]);
    copy(w->start_slope, w->slope, NN);
    for (count = 1; count < $most_steps; count++) {
        const real left = DT - done, parts = ceil$f(left / step);
        real error, factor;
        step = parts > 1 ? left / parts : left;
        if (is_short(w->start_slope, step)) explicit_step(w, t + done, step);
        else exponential_step(w, t + done, step);
        error = step_error(w, tol);
        if (error <= 1 || (step <= $shortest * DT && isfinite(error))) {
            copy(w->Z, w->trial, NZ);
            if (parts <= 1) return;
            copy(w->stages[0], w->stages[6], NZ);
            copy(w->start_slope, w->slope, NN);
            done += step;
        } else if (step <= $shortest * DT) {
            break;
        }
        factor = isfinite(error) ? 0.9$f / pow$f(error + $smallest, 0.2$f) : 0;
        step = fmax$f(step * fmin$f(fmax$f(factor, 0.1$f), 5), $shortest * DT);
        if (count % $patience == 0) { /* along a jump no step is accurate */
            if (done - mark < DT / 10) tol = fmin$f(10 * tol, $loosest);
            mark = done;
        }
    }
    for (count = 0; count < NZ; count++) w->Z[count] = (real)NAN;
}

/* A root of S by Cholesky's method, the largest variance first. It spoils S. */
static void factorise(real *S, const real *scale, real *root)
{
    int column, i, j;
    for (column = 0; column < NX; column++, root++) {
        real largest = 0, length;
        int pivot = -1;
        for (i = 0; i < NX; i++) {
            const real share = S[i * NX + i] / squared(scale[i]);
            if (share > largest) {
                pivot = i;
                largest = share;
            }
        }
        if (pivot < 0) return;
        length = sqrt$f(S[pivot * NX + pivot]);
        for (i = 0; i < NX; i++) {
            const real bound = sqrt$f(fmax$f(S[i * NX + i], 0));
            root[i * WIDTH] = fmin$f(fmax$f(S[i * NX + pivot] / length, -bound), bound);
        }
        for (i = 0; i < NX; i++) {
            for (j = 0; j < NX; j++) S[i * NX + j] -= root[i * WIDTH] * root[j * WIDTH];
        }
        S[pivot * NX + pivot] = 0;
    }
}

"""

INTEGRATED = """\
{
    flow w = {0};
    real *noise = w.Z + LAST * NX;
    int i, j, k;
    w.u = u;
$through
    for (k = 0; k < NS - NX; k++) { /* the part of w that is correlated with v */
        const real *drive = w.Z + (FORCED + k) * NX;
        for (i = 0; i < NX; i++) {
            value[i] += drive[i] * mean[NX + k];
            for (j = 0; j < NS; j++) spread[i * WIDTH + j] += drive[i] * root[(NX + k) * NS + j];
            for (j = 0; j < NX; j++) noise[i * NX + j] -= drive[i] * drive[j];
        }
    }
    factorise(noise, w.scale, spread + WIDTH - (FORCED - 1));
}
"""

#: What differs between the extended and the unscented flow.
EXTENDED_FLOW = {
    "points": "1",
    "first_forced": "1 + NX",
    "sigma_rates": "",
    "through": """\
    copy(w.Z, mean, NX);
    for (i = 0; i < NN; i++) w.Z[NX + i] = root[i % NX * NS + i / NX];
    integrate(&w, t);
    copy(value, w.Z, NX);
    for (i = 0; i < NN; i++) spread[i % NX * WIDTH + i / NX] = w.Z[NX + i];""",
}
UNSCENTED_FLOW = {
    "points": "POINTS",
    "first_forced": "POINTS",
    "sigma_rates": """\
    for (i = 1; i < NP; i++) transition_value(t, Z + i * NX, w->u, out + i * NX);
""",
    "through": """\
    place(mean, root, w.Z);
    integrate(&w, t);
    summarise(w.Z, NX, value, spread);""",
}
