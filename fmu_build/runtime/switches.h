/* Sampling event indicators along a step, for an importer, which cannot see an FMU's equations. */
#ifndef SWITCHES_H
#define SWITCHES_H

#include "radau.h"

#define SIGNLESS 1e-10 /* an indicator below this has no sign */

typedef struct {
    int n;
    int use_time;
    void *context;
    void (*evaluate)(void *context, const double *v, double *g);
} Indicators;

/* The doubles of scratch for n indicators. */
size_t switches_scratch(int n);

/* Error control finds one switch in a step, but not a pulse between two. Returns a share of the
 * step that ends between its first two switches, or 1. Overwrites the time and the states in v. */
double between_switches(const Indicators *indicators, const Arc *arc, double *v, double *scratch);

#endif
