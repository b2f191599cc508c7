/* Finding every change of branch along the cubic of a Radau step. */
#ifndef CROSSINGS_H
#define CROSSINGS_H

#include "enclosure.h"
#include "radau.h"

/* The step is halved until the enclosures show, for each piece, that no switch changes its branch.
 *
 * Error control misses a pulse between two changes, and underrates a single one, unless that lies
 * near the start: then all three stages are on the new branch, and the estimate compares them with
 * the old one. So this returns 1 only for a step with no change, or with one early change. Else it
 * returns a share of the step that ends just before the offending change, or where the search gave
 * up. That is 0 if no piece could be bounded.
 *
 * A crossing by less than a hundredth of the tolerance in each state does not count. */
double share_before_crossing(const Arc *arc, const double *v, Enclosure *nodes);

#endif
