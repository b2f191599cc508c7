#include "radau.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define SQRT6 2.449489742783178
#define MAX_NEWTON 7
#define MAX_ATTEMPTS 500000
#define SMALL_TRANSIENT 10.0 /* in tolerances */
#define NEGLIGIBLE 1e-4 /* a Newton correction below this share of the tolerance is round-off */

static const double NODES[3] = {(4.0 - SQRT6) / 10.0, (4.0 + SQRT6) / 10.0, 1.0};
static const double ESTIMATE[3] = {(-13.0 - 7.0 * SQRT6) / 3.0, (-13.0 + 7.0 * SQRT6) / 3.0,
                                   -1.0 / 3.0};

/* The inverse of the Butcher matrix is T diag(real, re + i im) TI. */
static const Twin EIGENVALUES = {3.637834252744496, 2.6810828736277523, -3.050430199247411};
static const double T[3][3] = {{0.09443876248897524, -0.1412552950209542, 0.03002919410514742},
                               {0.2502131229653333, 0.2041293522937999, -0.3829421127572619},
                               {1.0, 1.0, 0.0}};
static const double TI[3][3] = {{4.178718591551904, 0.3276828207610624, 0.5233764454994495},
                                {-4.178718591551904, -0.3276828207610624, 0.4766235545005504},
                                {0.5028726349457868, -2.571926949855605, 0.5960392048282249}};

/* The solver's arrays, for the length of one call. */
typedef struct {
    const System *system;
    int n;
    double time; /* at the start of the step */
    double *v;
    double *jacobian;
    Twin *lu;
    double *x;      /* the states at the start of the step */
    double *dxdt;   /* their derivatives */
    double *weight; /* 1 / allowed error */
    double *error;
    double *f[3]; /* derivatives at the stages */
    double *z[3]; /* stages, less x */
    Twin *w;      /* TI z */
    Twin *dw;
    int undefined; /* a state whose derivative the last failed iteration met as NaN, or -1 */
} Step;

size_t radau_size(const LuPattern *pattern) {
    return sizeof(Radau) + lu_entries(pattern) * (sizeof(double) + sizeof(Twin));
}

size_t radau_scratch(const LuPattern *pattern) { return 16 * (size_t)pattern->n; }

void radau_reset(Radau *solver, const LuPattern *pattern, double tolerance) {
    memset(solver, 0, radau_size(pattern));
    /* The estimate has order 3 and the solution order 5, hence the power. The factor is a hundredth
     * of Hairer and Wanner's, because stiff models turn small errors in one state into large ones
     * in another. */
    solver->tolerance = fmax(1e-3 * pow(tolerance, 2.0 / 3.0), 1e-11);
    solver->newton_tolerance =
        fmax(sqrt(solver->tolerance), 100.0 * DBL_EPSILON / solver->tolerance);
}

static Step lay_out(Radau *solver, const System *system, double *v, double *scratch) {
    const int n = system->pattern.n;
    double *jacobian = (double *)(solver + 1);
    const Step step = {system,
                       n,
                       v[0],
                       v,
                       jacobian,
                       (Twin *)(jacobian + lu_entries(&system->pattern)),
                       scratch,
                       scratch + n,
                       scratch + 2 * n,
                       scratch + 3 * n,
                       {scratch + 4 * n, scratch + 5 * n, scratch + 6 * n},
                       {scratch + 7 * n, scratch + 8 * n, scratch + 9 * n},
                       (Twin *)(scratch + 10 * n),
                       (Twin *)(scratch + 13 * n),
                       -1};
    return step;
}

static void rewind_to_start(const Step *s) {
    s->v[0] = s->time;
    memcpy(s->v + 1, s->x, (size_t)s->n * sizeof(double));
}

static void evaluate(const Step *s, double time, const double *restrict offset, double *f) {
    double *restrict states = s->v + 1;
    s->v[0] = time;
    for (int i = 0; i < s->n; i++) {
        states[i] = s->x[i] + offset[i];
    }
    s->system->derivatives(s->system->context, s->v, f);
}

const double *radau_jacobian(Radau *solver, const System *system, const double *v) {
    double *jacobian = (double *)(solver + 1);
    if (!solver->jacobian_is_usable) {
        system->jacobian(system->context, v, jacobian);
        for (size_t k = 0; k < lu_entries(&system->pattern); k++) {
            /* sqrt has no derivative at 0. Any finite stand-in only slows Newton's iteration. */
            jacobian[k] = isfinite(jacobian[k]) ? jacobian[k] : 0.0;
        }
        solver->jacobian_is_usable = 1;
        solver->factored_step = 0.0;
    }
    return jacobian;
}

static Twin shifts(double h) {
    const Twin shift = {EIGENVALUES.real / h, EIGENVALUES.re / h, EIGENVALUES.im / h};
    return shift;
}

static int factor(Radau *solver, const Step *s, double h) {
    if (fabs(h - solver->factored_step) <= 1e-7 * h) {
        return 1;
    }
    const int regular = lu_factor(&s->system->pattern, s->jacobian, shifts(h), s->lu, s->dw);
    solver->factored_step = regular ? h : 0.0;
    return regular;
}

int radau_propagators(Radau *solver, const LuPattern *pattern, double h, double *const matrices[3],
                      int stride, double *scratch) {
    const int n = pattern->n;
    const double *jacobian = (double *)(solver + 1);
    Twin *lu = (Twin *)((double *)(solver + 1) + lu_entries(pattern)), *w = (Twin *)scratch;
    const Twin shift = shifts(h);
    solver->factored_step = 0.0;
    if (!lu_factor(pattern, jacobian, shift, lu, w)) {
        return 0;
    }
    /* Each is the last stage for one right-hand side: a start, a constant, and a ramp. */
    double held[3], ramp[3];
    for (int k = 0; k < 3; k++) {
        held[k] = TI[k][0] + TI[k][1] + TI[k][2];
        ramp[k] = h * (TI[k][0] * NODES[0] + TI[k][1] * NODES[1] + TI[k][2]);
    }
    const Twin sides[3] = {{shift.real * held[0], shift.re * held[1] - shift.im * held[2],
                            shift.re * held[2] + shift.im * held[1]},
                           {held[0], held[1], held[2]},
                           {ramp[0], ramp[1], ramp[2]}};
    for (int j = 0; j < n; j++) {
        memset(w, 0, (size_t)n * sizeof(Twin));
        w[j].real = w[j].re = 1.0;
        lu_solve(pattern, lu, w);
        for (int k = 0; k < 3; k++) {
            for (int i = 0; i < n; i++) {
                matrices[k][j * stride + i] =
                    sides[k].real * w[i].real + sides[k].re * w[i].re - sides[k].im * w[i].im;
            }
        }
        matrices[0][j * stride + j] -= 1.0;
    }
    return 1;
}

void arc_place(const Arc *arc, double share, double *v) {
    double weight[3];
    for (int k = 0; k < 3; k++) {
        const double a = arc->nodes[k], b = arc->nodes[(k + 1) % 3], c = arc->nodes[(k + 2) % 3];
        weight[k] = share / a * ((share - b) / (a - b)) * ((share - c) / (a - c));
    }
    v[0] = share == 1.0 ? arc->end : arc->time + share * arc->length;
    for (int i = 0; i < arc->n; i++) {
        v[1 + i] = arc->x[i] +
                   (weight[0] * arc->z[0][i] + weight[1] * arc->z[1][i] + weight[2] * arc->z[2][i]);
    }
}

/* One simplified Newton correction from the stage derivatives. Returns its weighted size. */
static double correct(const Step *s, Twin shift, const double *f0, const double *f1,
                      const double *f2) {
    Twin *restrict w = s->w, *restrict dw = s->dw;
    double *restrict z0 = s->z[0], *restrict z1 = s->z[1], *restrict z2 = s->z[2];
    for (int i = 0; i < s->n; i++) {
        dw[i].real =
            TI[0][0] * f0[i] + TI[0][1] * f1[i] + TI[0][2] * f2[i] - shift.real * w[i].real;
        dw[i].re = TI[1][0] * f0[i] + TI[1][1] * f1[i] + TI[1][2] * f2[i] -
                   (shift.re * w[i].re - shift.im * w[i].im);
        dw[i].im = TI[2][0] * f0[i] + TI[2][1] * f1[i] + TI[2][2] * f2[i] -
                   (shift.re * w[i].im + shift.im * w[i].re);
    }
    lu_solve(&s->system->pattern, s->lu, dw);
    double sum = 0.0;
    for (int i = 0; i < s->n; i++) {
        const Twin d = dw[i];
        const Twin next = {w[i].real + d.real, w[i].re + d.re, w[i].im + d.im};
        sum += (d.real * d.real + d.re * d.re + d.im * d.im) * s->weight[i] * s->weight[i];
        w[i] = next;
        z0[i] = T[0][0] * next.real + T[0][1] * next.re + T[0][2] * next.im;
        z1[i] = T[1][0] * next.real + T[1][1] * next.re + T[1][2] * next.im;
        z2[i] = next.real + next.re;
    }
    return sqrt(sum / (3.0 * s->n));
}

/* Solve for the stages. Returns the number of iterations, or 0 if they do not converge. */
static int newton(const Radau *solver, Step *s, double h) {
    const Twin shift = shifts(h);
    double previous = 0.0;
    memset(s->z[0], 0, 3 * (size_t)s->n * sizeof(double));
    memset(s->w, 0, (size_t)s->n * sizeof(Twin));
    for (int k = 1; k <= MAX_NEWTON; k++) {
        double size;
        if (k == 1 && !s->system->uses_time) {
            size = correct(s, shift, s->dxdt, s->dxdt, s->dxdt);
        } else {
            for (int stage = 0; stage < 3; stage++) {
                evaluate(s, s->time + NODES[stage] * h, s->z[stage], s->f[stage]);
            }
            size = correct(s, shift, s->f[0], s->f[1], s->f[2]);
        }
        if (size < NEGLIGIBLE) {
            return k;
        }
        if (!isfinite(size)) {
            for (int i = s->n - 1; i >= 0; i--) {
                s->undefined = isnan(s->f[2][i]) ? i : s->undefined;
            }
            return 0;
        }
        if (k > 1) {
            const double rate = size / previous;
            if (!(rate < 1.0)) {
                return 0;
            }
            if (rate / (1.0 - rate) * size < solver->newton_tolerance) {
                return k;
            }
        }
        previous = size;
    }
    return 0;
}

/* The weighted size of the embedded error estimate; 1 is the tolerance. */
static double estimate_error(const Step *s, double h, const double *dxdt) {
    double *restrict error = s->error;
    const double e0 = ESTIMATE[0] / h, e1 = ESTIMATE[1] / h, e2 = ESTIMATE[2] / h;
    for (int i = 0; i < s->n; i++) {
        error[i] = dxdt[i] + e0 * s->z[0][i] + e1 * s->z[1][i] + e2 * s->z[2][i];
    }
    lu_solve_real(&s->system->pattern, s->lu, error);
    double sum = 0.0;
    for (int i = 0; i < s->n; i++) {
        sum += error[i] * error[i] * s->weight[i] * s->weight[i];
    }
    return sqrt(sum / s->n);
}

/* For a very stiff mode that the step has damped, the plain estimate is the size of its transient.
 * The end of such a step is right, and a second estimate shows that. But its cubic does not follow
 * the transient, so a limiter could act unseen. */
static double step_error(const Step *s, double h, int must_follow_transients) {
    const double error = estimate_error(s, h, s->dxdt);
    if (error <= 1.0 || (must_follow_transients && error > SMALL_TRANSIENT)) {
        return error;
    }
    evaluate(s, s->time, s->error, s->f[0]);
    return estimate_error(s, h, s->f[0]);
}

/* Take x, its derivatives and its weights from v, and check them. */
static RadauStatus begin_step(Radau *solver, Step *s) {
    s->time = s->v[0];
    memcpy(s->x, s->v + 1, (size_t)s->n * sizeof(double));
    s->system->derivatives(s->system->context, s->v, s->dxdt);
    for (int i = 0; i < s->n; i++) {
        if (!isfinite(s->dxdt[i])) {
            solver->failed_state = i;
            return RADAU_NOT_FINITE;
        }
        s->weight[i] = 1.0 / (solver->tolerance * (s->system->nominals[i] + fabs(s->x[i])));
    }
    return RADAU_OK;
}

static RadauStatus accept_step(Radau *solver, const Step *s, double time) {
    for (int i = 0; i < s->n; i++) {
        s->v[1 + i] = s->x[i] + s->z[2][i];
        if (!(fabs(s->v[1 + i]) < DIVERGED * s->system->nominals[i])) {
            solver->failed_state = i;
            rewind_to_start(s);
            return RADAU_DIVERGED;
        }
    }
    s->v[0] = time;
    solver->steps++;
    return RADAU_OK;
}

/* Give up. Name a derivative that the last attempt could not evaluate, or else the state that
 * moves fastest against its tolerance. */
static RadauStatus give_up(Radau *solver, const Step *s, RadauStatus status) {
    int worst = 0;
    for (int i = 1; i < s->n; i++) {
        if (fabs(s->dxdt[i]) * s->weight[i] > fabs(s->dxdt[worst]) * s->weight[worst]) {
            worst = i;
        }
    }
    if (s->undefined >= 0 && status == RADAU_STEP_TOO_SMALL) {
        worst = s->undefined;
        status = RADAU_NOT_FINITE;
    }
    solver->failed_state = worst;
    rewind_to_start(s);
    return status;
}

RadauStatus radau_advance(Radau *solver, const System *system, double *v, double span,
                          double *scratch) {
    Step s = lay_out(solver, system, v, scratch);
    const double start = v[0];
    double done = 0.0; /* counted from the start of the span, which keeps tiny steps exact */
    double cut = 0.0;  /* the length to which a switch has cut this step, or 0 */
    int jacobian_is_fresh = 0;
    RadauStatus status = begin_step(solver, &s);

    for (int attempt = 0; status == RADAU_OK; attempt++) {
        /* Equal steps to the end of the span let the LU factors serve again. */
        const double left = span - done, proposed = solver->proposed_step;
        const double count = cut > 0.0                           ? left / cut
                             : proposed > 0.0 && proposed < left ? ceil(left / proposed - 1e-6)
                                                                 : 1.0;
        cut = 0.0;
        const double h = left / count;
        if (attempt == MAX_ATTEMPTS) {
            return give_up(solver, &s, RADAU_TOO_MANY_STEPS);
        }
        if (count > 1.0 && h < fmax(4.0 * DBL_EPSILON * done, 1e-30)) {
            return give_up(solver, &s, RADAU_STEP_TOO_SMALL);
        }
        if (!solver->jacobian_is_usable && s.n) {
            rewind_to_start(&s);
            radau_jacobian(solver, system, v);
            jacobian_is_fresh = 1;
        }

        const int iterations = !s.n ? 1 : factor(solver, &s, h) ? newton(solver, &s, h) : 0;
        if (!iterations) {
            solver->rejections++;
            solver->jacobian_is_usable = jacobian_is_fresh;
            solver->proposed_step = jacobian_is_fresh ? 0.5 * h : h;
            continue;
        }
        const int can_shrink = h > 1e3 * DBL_EPSILON * done;
        const double error = s.n ? step_error(&s, h, system->may_switch && can_shrink) : 0.0;
        const double growth = 0.9 / sqrt(sqrt(error + 1e-12));
        if (!(error <= 1.0)) {
            solver->rejections++;
            solver->proposed_step = h * fmax(growth, 0.1);
            continue;
        }

        const double end = start + (count == 1.0 ? span : done + h);
        const Arc arc = {s.n, s.time, h, end, s.x, {s.z[0], s.z[1], s.z[2]}, NODES,
                         solver->tolerance};
        if (system->shorten) {
            const double share = system->shorten(system->context, &arc, v);
            if (share == 0.0) {
                return give_up(solver, &s, RADAU_SWITCH_UNKNOWN);
            }
            /* A shorter step would be lost in the round-off of the time. */
            const double shortest = 1e-13 * (system->uses_time ? fabs(s.time) + span : done);
            const double shorter = fmax(share * h, shortest);
            if (shorter < (1.0 - 1e-12) * h) {
                cut = shorter;
                continue;
            }
        }
        if (system->stops && system->stops(system->context, &arc, v)) {
            return RADAU_STOPPED;
        }

        done += h;
        status = accept_step(solver, &s, end);
        /* A change of under a fifth is not worth new factors. */
        solver->proposed_step = growth < 1.2 ? h : h * fmin(growth, 8.0);
        if (growth > 8.0 && proposed > solver->proposed_step) {
            solver->proposed_step = proposed; /* the span, not the error, kept this step short */
        }
        solver->jacobian_is_usable = iterations <= 2;
        jacobian_is_fresh = 0;
        if (count == 1.0 || status != RADAU_OK) {
            break;
        }
        status = begin_step(solver, &s);
    }
    return status;
}
