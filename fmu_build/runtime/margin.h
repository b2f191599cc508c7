/* The proof that no switch changes its branch within an exponential step.
 *
 * Let the step go from x to x + d, and let w be the distance of the exact solution from that chord.
 * While the solution stays in a box, and with K from response.h, entry by entry,
 *     |w| <= K (r + V |d| / 4 + E |w|).
 * r is the larger of the defects |f - d/h| at the two ends. V is the variation of the true Jacobian
 * over the box, and E its largest distance from the frozen one. So if a bound W on |w| gives a
 * right side of at most W, and the chord widened by W lies in the box, the solution cannot leave.
 *
 * A certificate is a box in which no switch changes its branch, bounds on r and |d|, and such a W.
 * A step that keeps those bounds costs a few comparisons for each state. */
#ifndef MARGIN_H
#define MARGIN_H

#include "enclosure.h"

/* This holds no pointer. Arrays follow it. */
typedef struct {
    int is_certified;
    int padding; /* to a whole double */
} Margin;

/* A step that was computed and is not yet taken. */
typedef struct {
    double h;
    double tolerance;
    const double *v;              /* at its start */
    const double *move;           /* d */
    const double *derivatives[2]; /* at its start and at its end */
    const double *jacobian;       /* the frozen one, on the pattern */
} Chord;

/* Both are in doubles, and 0 for a model without switches. */
size_t margin_size(void);
size_t margin_scratch(void);

/* Start again with a new frozen Jacobian or a new step. Returns 0 if no proof can follow. */
int margin_renew(Margin *self, const double *jacobian, double h, double *scratch);

/* Whether every switch is proved to keep its branch over the whole step. */
int margin_holds(Margin *self, const Chord *chord, double *scratch);

#endif
