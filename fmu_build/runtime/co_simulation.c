/* FMI 2.0 for co-simulation. Inputs are held over a step. */
#include <math.h>

#include "instance.h"

/* A sample time within this share of a period of a communication point counts as on it. */
#define ON_THE_GRID 1e-6

static fmi2Status fail(Instance *self, RadauStatus status) {
    const char *name = model.state_names[self->solver->culprit];
    const double time = self->v[0], value = self->v[1 + self->solver->culprit];
    self->state->mode = MODE_ERROR;
    switch (status) {
    case RADAU_DIVERGED:
        return refuse(self, "Diverged at t = %.9g s: %s has reached %g.", time, name, value);
    case RADAU_NOT_FINITE:
        return refuse(self, "At t = %.9g s the derivative of %s is not finite.", time, name);
    default:
        return refuse(self,
                      "At t = %.9g s the solver's steps became too %s; %s = %g moves fastest. "
                      "The model diverges, or chatters on a discontinuity.",
                      time, status == RADAU_STEP_TOO_SMALL ? "small" : "many", name, value);
    }
}

/* Run the samples that fall in [time, time + span). */
static fmi2Status run_samples(Instance *self, double time, double span) {
    const double period = self->v[model.period_slot];
    const double first = ceil(fmax(time, self->v[model.onset_slot]) / period - ON_THE_GRID);
    const double count = ceil((time + span) / period - ON_THE_GRID) - first;
    for (double k = 0.0; k < count; k++) {
        model.sample(self->v, self->scratch);
    }
    for (int i = 0; count > 0.0 && i < model.n_variables; i++) {
        if (!isfinite(self->v[model.variables[i].slot])) {
            self->state->mode = MODE_ERROR;
            return refuse(self, "At t = %.9g s, %s is not finite.", time, model.variables[i].name);
        }
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real span, fmi2Boolean no_rollback) {
    (void)no_rollback;
    Instance *self = c;
    REQUIRE(self, MODE_STEPPING);
    if (!(span > 0.0 && isfinite(span))) {
        return refuse(self, "The step must be positive and finite, not %g.", span);
    }
    /* Some masters keep time in whole nanoseconds. */
    const double slack = 2e-9 + 1e-9 * fabs(time);
    if (!(fabs(time - self->v[0]) <= slack)) {
        return refuse(self, "The step starts at t = %.12g s, but the FMU is at t = %.12g s.", time,
                      self->v[0]);
    }
    if (time + span > self->state->stop_time + slack) {
        return refuse(self, "The step ends at t = %.12g s, after the stop time of %.12g s.",
                      time + span, self->state->stop_time);
    }
    self->v[0] = time;
    touch(self);
    if (model.n_states) {
        const RadauStatus status = radau_advance(self->solver, self->v, span, self->scratch);
        return status == RADAU_OK ? fmi2OK : fail(self, status);
    }
    self->v[0] = time + span;
    return model.sample ? run_samples(self, time, span) : fmi2OK;
}

static fmi2Status not_offered(Instance *self, const char *function) {
    return self ? refuse(self, "This FMU does not offer %s.", function) : fmi2Error;
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real value[]) {
    (void)vr, (void)n, (void)order, (void)value;
    return not_offered(c, __func__);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real value[]) {
    (void)vr, (void)n, (void)order, (void)value;
    return not_offered(c, __func__);
}

fmi2Status fmi2CancelStep(fmi2Component c) { return not_offered(c, __func__); }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    Instance *self = c;
    REQUIRE(self, MODES_READABLE);
    *value = self->v[0];
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    REQUIRE((Instance *)c, MODES_READABLE);
    *value = fmi2False;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

/* The other status queries concern asynchronous steps; fmi2Discard means "not available". */
#define NO_STATUS(function, Value)                                                                 \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Value *value) {                \
        (void)c, (void)kind, (void)value;                                                          \
        return fmi2Discard;                                                                        \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)
