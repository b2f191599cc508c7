/* The Jacobian of a model-exchange FMU, colour by colour. */
#include <math.h>
#include <string.h>

#include "exchange.h"

#define INCREMENT 1e-7 /* of a state's size */
#define DRIFT 1e-4 /* of the terms in a row, by which a Jacobian may be off and still serve */

static double increment(const Exchange *self, const double *v, int state) {
    return INCREMENT * (self->nominals[state] + fabs(v[1 + state]));
}

/* The sum of the columns of `count` states from `first` on. Returns 0 if the FMU gives none. */
static int direct_columns(Exchange *self, int first, size_t count, double *sum) {
    typedef int Derivative2(void *, const unsigned *, size_t, const unsigned *, size_t, const double *,
                       double *);
    typedef int Derivative3(void *, const unsigned *, size_t, const unsigned *, size_t, const double *,
                       size_t, double *, size_t);
    const Fmu *fmu = &self->fmu;
    const unsigned *unknowns = self->structure.unknowns, *knowns = self->structure.knowns + first;
    const size_t n = (size_t)self->n;
    double *seed = self->moved;
    for (size_t k = 0; k < count; k++) {
        seed[k] = 1.0;
    }
    const Function function = fmu->directional_derivative;
    const int status =
        fmu->is_fmi3 ? ((Derivative3 *)function)(fmu->instance, unknowns, n, knowns, count, seed, count, sum, n)
                     : ((Derivative2 *)function)(fmu->instance, unknowns, n, knowns, count, seed, sum);
    if (status > FMI_DISCARD) {
        fail(self, "the FMU failed to give a directional derivative at t = %.9g s", self->v[0]);
    }
    return status <= FMI_WARNING;
}

/* The derivatives with the states of one colour moved by `sign` increments. */
static int perturbed(Exchange *self, const double *v, int colour, double sign, double *f) {
    const Structure *s = &self->structure;
    memcpy(self->moved, v, (size_t)(1 + self->n) * sizeof(double));
    for (int k = s->colour_start[colour]; k < s->colour_start[colour + 1]; k++) {
        self->moved[1 + s->coloured[k]] += sign * increment(self, v, s->coloured[k]);
    }
    derivatives(self, self->moved, f);
    double sum = 0.0;
    for (int i = 0; i < self->n; i++) {
        sum += f[i];
    }
    return isfinite(sum);
}

void jacobian(void *context, const double *v, double *entries) {
    Exchange *self = context;
    const Structure *s = &self->structure;
    double *base = self->f[0], *f = self->f[1];
    int is_direct = self->fmu.directional_derivative != NULL;
    derivatives(self, v, base); /* also for the FMU's own Jacobian, which may not update it */
    for (int colour = 0; colour < s->n_colours && !self->has_failed; colour++) {
        const int first = s->colour_start[colour], end = s->colour_start[colour + 1];
        is_direct = is_direct && direct_columns(self, first, (size_t)(end - first), f);
        if (!is_direct && !perturbed(self, v, colour, 1.0, f)) {
            perturbed(self, v, colour, -1.0, f); /* the state may be at the edge of its domain */
        }
        for (int k = first; k < end; k++) {
            const int j = s->coloured[k];
            for (int p = s->column_start[j]; p < s->column_start[j + 1]; p++) {
                const int i = s->rows[p];
                entries[s->entries[p]] =
                    is_direct ? f[i] : (f[i] - base[i]) / (self->moved[1 + j] - v[1 + j]);
            }
        }
    }
}

/* A Jacobian that has become far too stiff would hold a state still, and hide that error. An FMU
 * does not say when this happens, so one difference, in a direction with no pattern, asks it. */
int jacobian_holds(Exchange *self, const double *entries, double span) {
    const LuPattern *pattern = &self->structure.pattern;
    const double *v = self->v;
    double *moved = self->moved;
    moved[0] = v[0];
    for (int i = 0; i < self->n; i++) {
        const double share = 0.5 + ((unsigned)i * 40503u % 65536u) / 65536.0;
        moved[1 + i] = v[1 + i] + share * increment(self, v, i);
    }
    derivatives(self, moved, self->f[1]);
    derivatives(self, v, self->f[0]);
    for (int k = 0; k < self->n; k++) {
        const int i = pattern->column[pattern->diagonal[k]];
        double miss = self->f[1][i] - self->f[0][i], size = 0.0;
        for (int p = pattern->row_start[k]; p < pattern->row_start[k + 1]; p++) {
            const int slot = 1 + pattern->column[p];
            const double term = entries[p] * (moved[slot] - v[slot]);
            miss -= term;
            size += fabs(term);
        }
        if (!(fabs(miss) <= DRIFT * size + 0.01 * (moved[1 + i] - v[1 + i]) / span)) {
            return 0;
        }
    }
    return 1;
}
