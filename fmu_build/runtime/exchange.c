/* Model exchange: the vectors that the importer's solver works with. */
#include <math.h>
#include <string.h>

#include "instance.h"

static int has_states(Instance *self, size_t n) {
    if (n != (size_t)model.n_states) {
        refuse(self, "This FMU has %d states, not %zu.", model.n_states, n);
    }
    return n == (size_t)model.n_states;
}

static Status copy_states(Instance *self, double *to, const double *from, size_t n) {
    if (!has_states(self, n)) {
        return STATUS_ERROR;
    }
    if (n) {
        memcpy(to, from, n * sizeof(double));
    }
    return STATUS_OK;
}

Status set_states(Instance *self, const double x[], size_t n) {
    touch(self);
    return copy_states(self, self->v + 1, x, n);
}

Status get_states(Instance *self, double x[], size_t n) {
    initialize_if_starting(self);
    return copy_states(self, x, self->v + 1, n);
}

Status get_derivatives(Instance *self, double derivatives[], size_t n) {
    if (!has_states(self, n)) {
        return STATUS_ERROR;
    }
    initialize_if_starting(self);
    model.derivatives(self->v, derivatives, self->scratch);
    for (size_t i = 0; i < n; i++) {
        if (!isfinite(derivatives[i])) {
            /* The standard's status for "try a shorter step". */
            return report(self, STATUS_DISCARD, "At t = %.9g s the derivative of %s is not finite.",
                          self->v[0], model.state_names[i]);
        }
    }
    return STATUS_OK;
}

Status get_nominals(Instance *self, double nominals[], size_t n) {
    return copy_states(self, nominals, model.nominals, n);
}
