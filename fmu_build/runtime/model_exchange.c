/* FMI 2.0 for model exchange. The models have no events. */
#include <string.h>

#include "instance.h"

static fmi2Status copy_states(Instance *self, double *to, const double *from, size_t n) {
    if (n != (size_t)model.n_states) {
        return refuse(self, "This FMU has %d states, not %zu.", model.n_states, n);
    }
    if (n) {
        memcpy(to, from, n * sizeof(double));
    }
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODES_EXCHANGING);
    self->state->mode = MODE_EVENT;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    REQUIRE((Instance *)c, MODE_EVENT);
    memset(info, 0, sizeof *info);
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODE_EVENT);
    self->state->mode = MODE_CONTINUOUS;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    (void)no_rollback;
    REQUIRE((Instance *)c, MODE_CONTINUOUS);
    *enter_event_mode = *terminate = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    Instance *self = c;
    REQUIRE(self, MODES_EXCHANGING);
    self->v[0] = time;
    touch(self);
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    Instance *self = c;
    REQUIRE(self, MODES_EXCHANGING);
    touch(self);
    return copy_states(self, self->v + 1, x, n);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    Instance *self = c;
    REQUIRE(self, MODES_READABLE);
    if (self->state->mode == MODE_INITIALIZATION) {
        observe(self);
    }
    return copy_states(self, x, self->v + 1, n);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t n) {
    Instance *self = c;
    REQUIRE(self, MODES_READABLE);
    observe(self);
    return copy_states(self, derivatives, self->v + 1 + model.n_states, n);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    REQUIRE((Instance *)c, MODES_ALL);
    return copy_states(c, nominals, model.nominals, n);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    (void)indicators;
    REQUIRE((Instance *)c, MODES_READABLE);
    return n ? refuse(c, "This FMU has no event indicators.") : fmi2OK;
}
