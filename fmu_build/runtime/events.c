/* The model's checks, its time events, and its relations. */
#include <math.h>

#include "checks.h"
#include "instance.h"

Status run_checks(Instance *self, const Checks *checks) {
    double *holds = self->scratch + model.n_work, *memory = self->v + checks->slot;
    const double time = self->v[0];
    const int starting = self->state->mode == MODE_INITIALIZATION;
    if (checks->n) {
        checks->evaluate(self->v, holds, self->scratch);
    }
    for (int k = 0; k < checks->n; k++) {
        const Check *check = &checks->items[k];
        if (memory[k] != (holds[k] == 1.0 ? CHECK_FAILS : CHECK_HOLDS)) {
            continue;
        }
        memory[k] = holds[k] == 1.0 ? CHECK_HOLDS : CHECK_FAILS;
        if (memory[k] == CHECK_HOLDS) {
            continue;
        }
        if (check->kind == CHECK_WARNING) {
            memory[k] = CHECK_MUTED;
            report(self, STATUS_WARNING, "At t = %.9g s, %s", time, check->message);
        } else if (check->kind <= CHECK_ERROR || isnan(holds[k])) {
            const int is_undefined = isnan(holds[k]) && check->kind != CHECK_DOMAIN;
            self->state->mode = MODE_ERROR;
            return refuse(self, "At t = %.9g s, %s%s", time, check->message,
                          is_undefined ? " A value in the condition is not a number." : "");
        } else if (!(check->kind == CHECK_WHEN && starting)) {
            self->state->finished = 1;
            report(self, STATUS_DISCARD, "At t = %.9g s, %s", time, check->message);
        }
    }
    return STATUS_OK;
}

double next_event(const Instance *self) {
    double next = INFINITY;
    for (int k = 0; k < model.n_events; k++) {
        next = self->v[model.event_slot + k] < next ? self->v[model.event_slot + k] : next;
    }
    return next;
}

/* Instants that differ by round-off only, such as 0.3 and 3 * 0.1, are one event. */
static double just_after(double time) { return time + 1e-13 * fmax(1.0, fabs(time)); }

int event_is_due(const Instance *self) {
    return model.schedule && just_after(self->v[0]) >= next_event(self);
}

void pass_event(Instance *self) {
    if (model.schedule) {
        const double time = self->v[0];
        self->v[0] = just_after(time);
        model.schedule(self->v, self->v, self->scratch);
        self->v[0] = time;
        self->solver->jacobian_is_usable = 0;
        self->differentiated = 0;
    }
}

static void bound_relation(Instance *self, int k, double lower, double upper) {
    self->v[model.relation_slot + 2 * k] = lower;
    self->v[model.relation_slot + 2 * k + 1] = upper;
}

static const double *evaluate_relations(Instance *self) {
    double *values = self->scratch + model.n_work;
    if (model.n_relations) {
        model.relations(self->v, values, self->scratch);
    }
    return values;
}

void enter_event_mode(Instance *self) {
    for (int k = 0; k < model.n_relations; k++) {
        bound_relation(self, k, -INFINITY, INFINITY);
    }
    self->state->mode = MODE_EVENT;
    touch(self);
}

void enter_continuous_mode(Instance *self) {
    const double *values = evaluate_relations(self);
    for (int k = 0; k < model.n_relations; k++) {
        if (isfinite(values[k])) { /* it may be undefined, in a branch that is not taken */
            bound_relation(self, k, values[k], values[k]);
        }
    }
    self->state->mode = MODE_CONTINUOUS;
    touch(self);
}

int relation_is_outdated(Instance *self) {
    const double *values = evaluate_relations(self), *bounds = self->v + model.relation_slot;
    for (int k = 0; k < model.n_relations; k++) {
        if (isfinite(values[k]) && values[k] != bounds[2 * k]) {
            return 1;
        }
    }
    return 0;
}
