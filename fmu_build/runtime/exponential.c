#include "exponential.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "dense.h"
#include "margin.h"
#include "model.h"

#define DOUBLINGS 6 /* the matrices are those of 2^DOUBLINGS of Radau's steps, one after another */
#define AUDIT_INTERVAL 200
#define AUDIT_RANGE 3.0 /* an audit covers derivatives up to this many times its own */
#define LINE 8    /* doubles in a cache line */
#define REFINE 0.05 /* a correction above this share of the tolerance is made a second time */
#define REFINE_COST 0.15 /* of that, in Radau's steps */
#define MARGIN_COST 2.0 /* of forming the matrices with the bound of margin.h, over without */
#define LEAST_WAIT_FACTOR 1.0
#define MOST_WAIT_FACTOR 128.0

/* The arrays of the next loop do not overlap, so it may use vector instructions. */
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT
#endif

/* The arrays, for the length of one call. */
typedef struct {
    int n;
    int stride;
    double *first;  /* h phi1(hJ) */
    double *second; /* h phi2(hJ): only the columns of the nonlinear rows */
    double *d;      /* `jacobian_product` reads J right after it */
    double *jacobian;
    double *audited; /* the largest size of each derivative that needs no audit */
    double *x;       /* this and the following are scratch */
    double *dxdt;
    double *next;
    double *dxdt_next; /* the derivatives at the end of the step */
    double *temporary; /* for Radau, or for one try */
    Margin *margin; /* NULL for a model without switches */
} Arrays;

static size_t matrix_size(void) { return (size_t)model.n_states * dense_stride(model.n_states); }

static size_t kept_doubles(void) {
    return 2 * (matrix_size() + dense_stride(model.n_states)) + lu_entries(&model.pattern) +
           margin_size();
}

size_t exponential_size(void) {
    const size_t size = sizeof(Exponential) + (LINE + kept_doubles()) * sizeof(double);
    return model.jacobian_product ? size : 0;
}

size_t exponential_scratch(void) {
    const size_t own = LINE + 8 * (size_t)dense_stride(model.n_states) + 2 * matrix_size();
    return model.jacobian_product ? own + margin_scratch() : 0;
}

void exponential_reset(Exponential *self) {
    memset(self, 0, exponential_size());
    self->wait_factor = LEAST_WAIT_FACTOR;
}

static int to_line(const double *address) {
    return (int)(-((uintptr_t)address / sizeof(double)) % LINE);
}

static Arrays lay_out(Exponential *self, double *scratch) {
    double *kept = (double *)(self + 1);
    const int padding = to_line(kept), stride = dense_stride(model.n_states);
    if (padding != self->padding) { /* a state may have been saved at another address */
        memmove(kept + padding, kept + self->padding, kept_doubles() * sizeof(double));
        self->padding = padding;
    }
    kept += padding;
    scratch += to_line(scratch);
    double *vectors = kept + 2 * matrix_size();
    double *margin = vectors + 2 * stride + lu_entries(&model.pattern);
    const Arrays arrays = {.n = model.n_states,
                           .stride = stride,
                           .first = kept,
                           .second = kept + matrix_size(),
                           .audited = vectors,
                           .d = vectors + stride,
                           .jacobian = vectors + 2 * stride,
                           .x = scratch,
                           .dxdt = scratch + stride,
                           .next = scratch + 2 * stride,
                           .dxdt_next = scratch + 3 * stride,
                           .temporary = scratch + 4 * stride,
                           .margin = model.tape.n_roots ? (Margin *)margin : NULL};
    return arrays;
}

/* result = 2 b + left * right, for matrices. result may be b. */
static void twice_plus(const Arrays *a, const double *b, const double *left, const double *right,
                       double *result) {
    for (int j = 0; j < a->n; j++) {
        dense_product(a->n, a->n, left, right + j * a->stride, a->next);
        for (int i = 0; i < a->stride; i++) {
            result[j * a->stride + i] = 2.0 * b[j * a->stride + i] + a->next[i];
        }
    }
}

/* Radau's own approximation damps stiff modes at any step, so a few doublings are enough. They
 * work on exp(hJ) - I, in which the slow modes keep their digits. */
static int form_matrices(const Arrays *a, Radau *radau, double h) {
    const size_t size = matrix_size();
    double *change = a->temporary, *spare = change + size;
    double *const matrices[3] = {change, a->first, a->second};
    memset(change, 0, size * sizeof(double));
    if (!radau_propagators(radau, &model.pattern, h / (1 << DOUBLINGS), matrices, a->stride,
                           spare + size)) {
        return 0;
    }
    for (int k = 1; k <= DOUBLINGS; k++) {
        twice_plus(a, a->second, a->first, a->first, a->second);
        twice_plus(a, a->first, change, a->first, a->first);
        if (k < DOUBLINGS) {
            twice_plus(a, change, change, change, spare);
            memcpy(change, spare, size * sizeof(double));
        }
    }
    for (int k = 0; k < model.n_nonlinear; k++) {
        for (int i = 0; i < a->stride; i++) {
            a->second[k * a->stride + i] = a->second[model.nonlinear_rows[k] * a->stride + i] / h;
        }
    }
    return 1;
}

/* What forming the matrices costs, in Radau's steps, by the operations of each. */
static double forming_cost(void) {
    const double n = model.n_states;
    const double entries = (double)lu_entries(&model.pattern);
    const double cost = 8.0 + n / 4.0 + n * n * n / (4.0 * entries + 20.0 * n);
    return model.tape.n_roots ? MARGIN_COST * cost : cost;
}

static void renew(Exponential *self, const Arrays *a, Radau *radau, const System *system,
                  const double *v) {
    const int has_paid = self->served >= 2.0 * forming_cost();
    self->wait_factor = has_paid ? LEAST_WAIT_FACTOR : fmin(2.0 * self->wait_factor, MOST_WAIT_FACTOR);
    self->served = self->missed = 0.0;
    self->pause = self->failures = self->until_audit = 0;
    radau->jacobian_is_usable = 0;
    memcpy(a->jacobian, radau_jacobian(radau, system, v), lu_entries(&model.pattern) * sizeof(double));
    if (!(fabs(self->step - self->last_span) < 0.01 * self->step)) {
        memset(a->audited, 0, (size_t)a->n * sizeof(double));
    }
    const double h = self->last_span;
    const int is_formed = form_matrices(a, radau, h) &&
                          (!a->margin || margin_renew(a->margin, a->jacobian, h, a->temporary));
    self->step = is_formed ? h : 0.0;
}

/* Whether a state's own rate of decay has left the frozen one. If it has fallen, the matrices
 * would hold the state still, and would shrink the estimate of that error just as much. */
static int stiffness_has_moved(const Arrays *a, const double *v, double h, double *work) {
    model.jacobian_diagonal(v, a->temporary, work);
    for (int k = 0; k < a->n; k++) {
        const int entry = model.pattern.diagonal[k];
        const double frozen = h * a->jacobian[entry], now = h * a->temporary[model.pattern.column[entry]];
        if (fabs(now - frozen) > 0.2 * (1.0 + fabs(frozen))) {
            return 1;
        }
    }
    return 0;
}

typedef enum { FAILED, UNAUDITED, REFINED, PASSED } Outcome;

/* c = h phi2(hJ) (f(x + d) - f(x) - J d), where v holds x + d. */
static void correct(const Arrays *a, const double *v, double *restrict c, double *work) {
    double *restrict g = a->temporary;
    const double *restrict dxdt = a->dxdt, *dxdt_next = a->dxdt_next;
    model.derivatives(v, a->dxdt_next, work);
    model.jacobian_product(a->d, c, work);
    for (int k = 0; k < model.n_nonlinear; k++) {
        const int row = model.nonlinear_rows[k];
        g[k] = dxdt_next[row] - dxdt[row] - c[k];
    }
    dense_product(a->n, model.n_nonlinear, a->second, g, c);
}

/* Four sums side by side do not wait for each other. */
static inline double total(const double *terms, int n) {
    double sums[4] = {0.0, 0.0, 0.0, 0.0};
    int i = 0;
    for (; i + 4 <= n; i += 4) {
        for (int k = 0; k < 4; k++) {
            sums[k] += terms[i + k];
        }
    }
    for (; i < n; i++) {
        sums[0] += terms[i];
    }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* Compute a step into `next`, and leave v as it was. */
static Outcome try_step(const Arrays *a, double *v, double h, double tolerance, double *work) {
    const int n = a->n;
    const double *nominals = model.nominals, *audited = a->audited;
    double *x = a->x, *dxdt = a->dxdt, *next = a->next, *d = a->d, *states = v + 1;
    double *excesses = a->temporary, *c = excesses + a->stride;
    double *errors = c + a->stride, *moves = errors + a->stride;

    model.derivatives(v, dxdt, work);
    dense_product(n, n, a->first, dxdt, d);
    INDEPENDENT for (int i = 0; i < n; i++) {
        x[i] = states[i];
        states[i] += d[i];
    }
    correct(a, v, c, work);
    INDEPENDENT for (int i = 0; i < n; i++) {
        const double scale = nominals[i] + fabs(x[i]), weight = 1.0 / scale;
        next[i] = states[i] + c[i];
        states[i] = x[i];
        errors[i] = c[i] * weight * (c[i] * weight);
        moves[i] = d[i] * weight * (d[i] * weight);
        const double beyond = h * (fabs(dxdt[i]) - audited[i]) - tolerance * scale;
        const double diverged = fabs(next[i]) - DIVERGED * nominals[i];
        const double excess = beyond > diverged ? beyond : diverged;
        excesses[i] = excess + fabs(excess);
    }
    const double error = total(errors, n);
    const double move = total(moves, n), excess = total(excesses, n);
    /* As in Newton's iteration, a correction must be small beside the step, or be round-off. */
    const double allowed = n * tolerance * tolerance;
    if (!(error <= allowed && error <= 0.04 * move + 1e-8 * allowed)) {
        return FAILED;
    }
    const int is_refined = error > REFINE * REFINE * allowed;
    if (is_refined) {
        INDEPENDENT for (int i = 0; i < n; i++) {
            states[i] = next[i];
            next[i] = x[i] + d[i];
            d[i] += c[i];
        }
        correct(a, v, c, work);
        INDEPENDENT for (int i = 0; i < n; i++) {
            next[i] += c[i];
            states[i] = x[i];
        }
        if (!isfinite(total(c, n))) {
            return FAILED;
        }
    }
    return excess != 0.0 ? UNAUDITED : is_refined ? REFINED : PASSED;
}

/* Whether no limiter, relation or check can switch on the way to `next`. */
static int keeps_branches(const Arrays *a, const double *v, double h, double tolerance) {
    const Chord chord = {.h = h,
                         .tolerance = tolerance,
                         .v = v,
                         .move = a->d,
                         .derivatives = {a->dxdt, a->dxdt_next},
                         .jacobian = a->jacobian};
    return margin_holds(a->margin, &chord, a->temporary);
}

/* Whether `next` agrees with the states that Radau has reached. */
static int passes_audit(const Arrays *a, const double *states, double tolerance) {
    double sum = 0.0;
    for (int i = 0; i < a->n; i++) {
        const double error = (a->next[i] - states[i]) / (model.nominals[i] + fabs(a->x[i]));
        sum += error * error;
    }
    const int agrees = sum <= a->n * tolerance * tolerance;
    for (int i = 0; i < a->n; i++) {
        a->audited[i] = agrees ? fmax(a->audited[i], AUDIT_RANGE * fabs(a->dxdt[i])) : 0.0;
    }
    return agrees;
}

RadauStatus exponential_advance(Exponential *self, Radau *radau, const System *system, double *v,
                                double span, double *scratch) {
    const Arrays a = lay_out(self, scratch);
    const double tolerance = radau->tolerance;
    const double slack = 0.01 * tolerance * span; /* a master's steps differ by round-off */
    int tries = fabs(span - self->step) <= slack && !(self->pause && self->pause--);
    if (tries && !(radau->jacobian_is_usable && self->is_stiffness_checked)) {
        /* The mark is set again, to notice the next input that enters the Jacobian. */
        self->radau_is_stale |= !radau->jacobian_is_usable;
        radau->jacobian_is_usable = self->is_stiffness_checked = 1;
        tries = !stiffness_has_moved(&a, v, span, system->context);
        self->step = tries ? self->step : 0.0;
    }
    Outcome outcome = tries ? try_step(&a, v, span, tolerance, system->context) : FAILED;
    if (a.margin && outcome >= REFINED && !keeps_branches(&a, v, span, tolerance)) {
        outcome = FAILED;
    }
    if (outcome >= REFINED && self->until_audit) {
        v[0] += span;
        memcpy(v + 1, a.next, (size_t)a.n * sizeof(double));
        radau->steps++;
        self->served += outcome == PASSED;
        self->missed += outcome == PASSED ? 0.0 : REFINE_COST;
        self->until_audit--;
        self->failures = 0;
        return RADAU_OK;
    }

    radau->jacobian_is_usable &= !self->radau_is_stale;
    self->radau_is_stale = self->is_stiffness_checked = 0;
    const RadauStatus status = radau_advance(radau, system, v, span, a.temporary);
    if (status != RADAU_OK) {
        return status;
    }
    const int has_passed = outcome != FAILED && passes_audit(&a, v + 1, tolerance);
    if (has_passed) {
        self->until_audit = AUDIT_INTERVAL;
    } else if (tries) {
        self->pause = (1 << self->failures) - 1;
        self->failures += self->failures < 5;
        self->until_audit = outcome == FAILED ? self->until_audit : 0;
    }
    self->missed = fabs(span - self->last_span) <= slack ? self->missed + !has_passed : 0.0;
    self->last_span = span;
    if (self->missed >= self->wait_factor * forming_cost()) {
        renew(self, &a, radau, system, v);
    }
    return RADAU_OK;
}
