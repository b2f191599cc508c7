/* Adaptive three-stage Radau IIA: order 5, L-stable, and a one-step method, so that an input may
 * jump at every communication point without a restart. The method, its error estimate and the
 * scaling of the tolerance follow Hairer and Wanner, Solving Ordinary Differential Equations II,
 * section IV.8. */
#ifndef RADAU_H
#define RADAU_H

#include <stddef.h>

#include "sparse_lu.h"

#define DIVERGED 1e15 /* a state this many times its nominal value has diverged */

/* The states over a step: the cubic that is x at its start, and x + z[k] at nodes[k]. */
typedef struct {
    int n;
    double time;
    double length;
    double end; /* time + length, without its round-off */
    const double *x;
    const double *z[3];
    const double *nodes;
    double tolerance; /* relative, which the step has met */
} Arc;

/* The equations to integrate. v is the time and then the states. Each call gets `context`. */
typedef struct {
    LuPattern pattern;
    int uses_time;
    int may_switch; /* if so, no step passes over a fast transient, in which a limiter could act */
    const double *nominals;
    void *context;
    void (*derivatives)(void *context, const double *v, double *f);
    void (*jacobian)(void *context, const double *v, double *entries); /* on the pattern */

    /* These two look at a step that meets the tolerance, and may overwrite v. Either may be NULL.
     * The first returns a share of the step to try instead, or 1, or 0 if it cannot tell. The
     * second returns whether the integration stops in this step, and then leaves v there. */
    double (*shorten)(void *context, const Arc *arc, double *v);
    int (*stops)(void *context, const Arc *arc, double *v);
} System;

/* Everything that the solver remembers between calls. It holds no pointer, so a copy of its
 * radau_size() bytes restores it exactly. Arrays follow the struct. */
typedef struct {
    double tolerance;
    double newton_tolerance;
    double proposed_step; /* 0 before the first step */
    double factored_step; /* the step of the LU factors, or 0 */
    double steps;
    double rejections;
    int jacobian_is_usable;
    int failed_state; /* after a failure, the state that most likely caused it */
} Radau;

typedef enum {
    RADAU_OK,
    RADAU_STOPPED, /* early, by the system */
    RADAU_DIVERGED,
    RADAU_NOT_FINITE,
    RADAU_STEP_TOO_SMALL,
    RADAU_TOO_MANY_STEPS,
    RADAU_SWITCH_UNKNOWN /* `shorten` could not tell */
} RadauStatus;

size_t radau_size(const LuPattern *pattern);

/* The number of doubles of scratch that radau_advance needs. */
size_t radau_scratch(const LuPattern *pattern);

void radau_reset(Radau *solver, const LuPattern *pattern, double tolerance);

/* The Jacobian at v, on the pattern: the solver's own, which is evaluated unless it is usable. */
const double *radau_jacobian(Radau *solver, const System *system, const double *v);

/* The method's approximations to exp(hJ) - I, h phi1(hJ) and h^2 phi2(hJ), column by column, each
 * `stride` after the last. J is the solver's own. Returns 0 at a zero pivot. */
int radau_propagators(Radau *solver, const LuPattern *pattern, double h, double *const matrices[3],
                      int stride, double *scratch);

/* Write the time and the states at a share of a step into v. */
void arc_place(const Arc *arc, double share, double *v);

/* Advance the time and the states in v by span. A failure leaves them at the last good step. */
RadauStatus radau_advance(Radau *solver, const System *system, double *v, double span,
                          double *scratch);

#endif
