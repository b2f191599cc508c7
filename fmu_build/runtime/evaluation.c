/* Evaluating the computed variables and the event indicators, on demand. */
#include <math.h>

#include "instance.h"

void observe(Instance *self) {
    if (!self->observed && model.observe) {
        if (self->state->mode & MODES_STARTING) {
            model.initialize(self->v, self->v, self->scratch);
            pass_event(self);
        }
        model.observe(self->v, self->v, self->scratch);
    }
    self->observed = 1;
}

void initialize_if_starting(Instance *self) {
    if (self->state->mode == MODE_INITIALIZATION) {
        observe(self);
    }
}

Status get_indicators(Instance *self, double indicators[], size_t n) {
    if (n != (size_t)model.n_indicators) {
        return refuse(self, "This FMU has %d event indicators, not %zu.", model.n_indicators, n);
    }
    if (n) {
        initialize_if_starting(self);
        model.indicators(self->v, indicators, self->scratch);
    }
    for (size_t i = 0; i < n; i++) {
        /* Root finders stop at one that stays 0, or is undefined in a branch that is not taken. */
        indicators[i] = indicators[i] != 0.0 && isfinite(indicators[i]) ? indicators[i] : -1e-100;
    }
    return STATUS_OK;
}
