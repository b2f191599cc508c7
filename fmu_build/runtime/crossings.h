/* Finding every change of branch along the cubic of a Radau step. */
#ifndef CROSSINGS_H
#define CROSSINGS_H

#include "enclosure.h"
#include "radau.h"

/* Error control finds one change of branch in a step, but not a pulse between two. So the step is
 * halved until the enclosures show, for each piece, that no switch changes its branch.
 *
 * Returns 1 if the step holds one change at most. Else it returns a share of the step that ends
 * between the first two, or as far as the search came. It is 0 if no piece could be bounded.
 * A crossing by less than a hundredth of the tolerance in each state does not count. */
double before_second_crossing(const Arc *arc, const double *v, Enclosure *nodes);

#endif
