/* A bound on how far a forcing can move the linear system dw/dt = J w within a step. */
#ifndef RESPONSE_H
#define RESPONSE_H

#include "model.h"

/* In doubles. */
size_t response_scratch(void);

/* Form K >= the integral of |exp(tJ)| from 0 to h, entry by entry and stored as in dense.h. J is on
 * the model's pattern. Returns 0 if K is not finite. */
int response_bound(const double *jacobian, double h, double *bound, double *scratch);

#endif
