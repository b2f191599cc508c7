/* Finding the instant in a step at which one of the model's checks changes. */
#ifndef CHECKS_H
#define CHECKS_H

#include "model.h"
#include "radau.h"

/* What v remembers of a check. A warning is given once, and then no longer evaluated. */
enum { CHECK_HOLDS, CHECK_FAILS, CHECK_MUTED };

/* The doubles of scratch that this and the model's equations need. */
size_t checks_scratch(void);

/* Whether a check changes in the step. If so, v is left just after the first change. */
int find_changed_check(const Arc *arc, double *v, double *scratch);

#endif
