/* Bounds on the model's expressions over a whole path, by affine arithmetic.
 *
 * The compiler lists the operations on a tape. Given bounds on the time, the states and the inputs,
 * one pass bounds every node, and tells whether a switch may change its branch. A switch is any
 * operation with a kink or a jump. All bounds hold up to round-off. */
#ifndef ENCLOSURE_H
#define ENCLOSURE_H

#include <math.h>

#include "model.h"

/* For s from -1 to 1 along the path, the value is within `radius` of centre + slope * s. The
 * centre is NaN where the value is undefined on the whole path. */
typedef struct {
    double centre;
    double slope;
    double radius;
    double resolution; /* a switch ignores a crossing by less than this */
    unsigned branches; /* a hash of the branches taken by the switches that decide the value */
    int may_switch;    /* whether one of those switches may change its branch */
    int origin;        /* the node of which this is an exact copy, or its own */
} Enclosure;

/* The half width of the interval around the centre that holds the value. */
static inline double enclosure_spread(const Enclosure *value) {
    return fabs(value->slope) + value->radius;
}

/* The first nodes are the variables: the time, the states, and then the tape's held slots. */
static inline int enclosure_variables(void) { return 1 + model.n_states + model.tape.n_held; }

/* The doubles of scratch that all nodes take. */
size_t enclosure_scratch(void);

/* Bound the nodes of the first n operations. The caller has set the variables' nodes, and v gives
 * the parameters. Returns `branches` and `may_switch` for the model as a whole. */
Enclosure enclose(Enclosure *nodes, int n, const double *v);

#endif
