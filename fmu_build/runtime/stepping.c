/* Co-simulation. Inputs are held over a step. */
#include <math.h>

#include "instance.h"

/* A sample time within this share of a period of a communication point counts as on it. */
#define ON_THE_GRID 1e-6

static Status fail(Instance *self, RadauStatus status) {
    const char *name = model.state_names[self->solver->failed_state];
    const double time = self->v[0], value = self->v[1 + self->solver->failed_state];
    self->state->mode = MODE_ERROR;
    switch (status) {
    case RADAU_DIVERGED:
        return refuse(self, "Diverged at t = %.9g s: %s has reached %g.", time, name, value);
    case RADAU_NOT_FINITE:
        return refuse(self, "At t = %.9g s the derivative of %s is not finite.", time, name);
    case RADAU_SWITCH_UNKNOWN:
        return refuse(self,
                      "At t = %.9g s the solver cannot tell whether a limiter or a relation "
                      "switches: its argument has no finite bound.",
                      time);
    default:
        return refuse(self,
                      "At t = %.9g s the solver's steps became too %s; %s = %g moves fastest. "
                      "The model diverges, or chatters on a discontinuity.",
                      time, status == RADAU_STEP_TOO_SMALL ? "small" : "many", name, value);
    }
}

/* Run the samples that fall in [time, time + span). */
static Status run_samples(Instance *self, double time, double span) {
    const double period = self->v[model.period_slot];
    const double first = ceil(fmax(time, self->v[model.onset_slot]) / period - ON_THE_GRID);
    const double count = ceil((time + span) / period - ON_THE_GRID) - first;
    self->v[0] = time + span;
    for (double k = 0.0; k < count; k++) {
        model.sample(self->v, self->scratch);
    }
    for (int i = 0; count > 0.0 && i < model.n_variables; i++) {
        if (!isfinite(self->v[model.variables[i].slot])) {
            self->state->mode = MODE_ERROR;
            return refuse(self, "At t = %.9g s, %s is not finite.", time, model.variables[i].name);
        }
    }
    return STATUS_OK;
}

/* Integrate from one stop to the next: a time event, a check that changes, or the end. */
static Status integrate(Instance *self, double span) {
    const double end = self->v[0] + span;
    for (double left = span;; left = end - self->v[0]) {
        if (model.always.n && run_checks(self, &model.always) != STATUS_OK) {
            return STATUS_ERROR;
        }
        if (self->state->finished) {
            return STATUS_DISCARD;
        }
        if (left <= 0.0) {
            return STATUS_OK;
        }
        if (model.schedule && event_is_due(self)) {
            pass_event(self);
        }
        const double piece = model.schedule ? fmin(left, next_event(self) - self->v[0]) : left;
        const RadauStatus status = solver_advance(self->solver, self->v, piece, self->scratch);
        if (status == RADAU_OK && piece == left) {
            self->v[0] = end;
            return STATUS_OK;
        }
        if (status != RADAU_OK && status != RADAU_STOPPED) {
            return fail(self, status);
        }
    }
}

Status do_step(Instance *self, double time, double span) {
    if (!(span > 0.0 && isfinite(span))) {
        return refuse(self, "The step must be positive and finite, not %g.", span);
    }
    /* Some masters keep time in whole nanoseconds. */
    const double slack = 2e-9 + 1e-9 * fabs(time);
    if (self->state->finished) {
        return STATUS_DISCARD;
    }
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
    return model.sample ? run_samples(self, time, span) : integrate(self, span);
}
