/* Exponential steps on a frozen Jacobian J, for a master that keeps its step h.
 *
 * The method is ETD2RK (Cox and Matthews, 2002):
 *     d = h phi1(hJ) f(x),    c = h phi2(hJ) (f(x + d) - f(x) - J d),    x <- x + d + c.
 * It is exact for the linear part, so a jump of an input costs nothing. c is the error of the
 * embedded Euler step, and must meet Radau's tolerance. Unless it is far below that, it is
 * computed again at x + d + c, which removes most of the error that an aged J leaves.
 *
 * c sees only the ends of a step. So a model with limiters or other switches takes the step only if
 * margin.h shows that none of them acts. For the smooth terms, Radau audits: it takes the same
 * step, and the two must agree. It does so at intervals, and whenever a derivative is much larger
 * than in any step that passed. Radau also takes every step that fails a test, and so reports
 * every error. */
#ifndef EXPONENTIAL_H
#define EXPONENTIAL_H

#include "radau.h"

/* Like a Radau, this holds no pointer, and arrays follow it. Counts are in calls. */
typedef struct {
    double step;      /* of the matrices, or 0 */
    double last_span; /* of the last call */
    double served;    /* steps that these matrices took with one correction */
    double missed;    /* the work that they left, in Radau's steps */
    double wait_factor; /* new matrices wait until `missed` is this many times their cost */
    int pause;        /* before the next try, after one that failed */
    int failures;     /* in a row */
    int until_audit;
    int radau_is_stale; /* whether its Jacobian is outdated, although it is marked usable */
    int is_stiffness_checked; /* since Radau's last step */
    int padding;        /* doubles before the arrays, which align them */
} Exponential;

/* Both are 0 for a model without `jacobian_product`. */
size_t exponential_size(void);
size_t exponential_scratch(void); /* in doubles, beside Radau's */

void exponential_reset(Exponential *self);

/* As radau_advance, for the model of this FMU. */
RadauStatus exponential_advance(Exponential *self, Radau *radau, const System *system, double *v,
                                double span, double *scratch);

#endif
