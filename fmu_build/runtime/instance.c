/* The life of an instance, and saving and restoring it. */
#include "instance.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

size_t state_size(void) {
    return sizeof(State) + (size_t)model.n_slots * sizeof(double) + solver_size();
}

void instance_reset(Instance *self) {
    self->state->mode = MODE_INSTANTIATED;
    self->state->stop_time = INFINITY;
    self->state->finished = self->state->has_stepped = 0;
    memcpy(self->v, model.start, (size_t)model.n_slots * sizeof(double));
    solver_reset(self->solver, model.tolerance);
    touch(self);
}

Instance *instance_new(const char *name, const char *guid, int co_simulation, Logger logger,
                       int logging) {
    Instance *self = calloc(1, sizeof(Instance));
    if (!self) {
        return NULL;
    }
    name = name ? name : "";
    self->logger = logger;
    self->logging = logging ? LOG_CALLS | LOG_SOLVER : 0;
    self->name = malloc(strlen(name) + 1);
    self->state = calloc(1, state_size());
    self->scratch = calloc(solver_scratch() + (size_t)model.n_slots * 3, sizeof(double));
    self->partials = calloc((size_t)model.n_partials + 1, sizeof(double));
    if (self->name && self->state && self->scratch && self->partials) {
        strcpy(self->name, name);
        if (!guid || strcmp(guid, model.guid)) {
            refuse(self, "The GUID or token does not match this binary's, which is %s.", model.guid);
        } else if (!co_simulation && model.sample) {
            refuse(self, "This FMU offers co-simulation only.");
        } else {
            self->v = (double *)(self->state + 1);
            self->solver = (Radau *)(self->v + model.n_slots);
            self->state->co_simulation = co_simulation;
            snprintf(self->state->guid, sizeof self->state->guid, "%s", model.guid);
            instance_reset(self);
            return self;
        }
    }
    instance_free(self);
    return NULL;
}

void instance_free(Instance *self) {
    if (self) {
        free(self->name);
        free(self->state);
        free(self->scratch);
        free(self->partials);
        free(self);
    }
}

Status set_up(Instance *self, const double *tolerance, double start_time, const double *stop_time) {
    if (!isfinite(start_time)) {
        return refuse(self, "The start time must be finite.");
    }
    if (tolerance && !(*tolerance > 0.0 && *tolerance < 1.0)) {
        return refuse(self, "The tolerance must lie between 0 and 1, not %g.", *tolerance);
    }
    solver_reset(self->solver, tolerance ? *tolerance : model.tolerance);
    self->v[0] = start_time;
    self->state->stop_time = stop_time ? *stop_time : INFINITY;
    return STATUS_OK;
}

void enter_initialization(Instance *self) {
    self->state->mode = MODE_INITIALIZATION;
    touch(self);
}

Status exit_initialization(Instance *self) {
    if (model.sample && !(self->v[model.period_slot] > 0.0)) {
        return refuse(self, "The sample time must be positive, not %g.", self->v[model.period_slot]);
    }
    observe(self);
    if (run_checks(self, &model.at_start) != STATUS_OK) {
        return STATUS_ERROR;
    }
    for (int i = 0; i < model.n_variables; i++) {
        const Variable *variable = &model.variables[i];
        if (variable->access == ACCESS_STORED && !isfinite(self->v[variable->slot])) {
            return refuse(self, "With these parameters, %s is %g.", variable->name,
                          self->v[variable->slot]);
        }
    }
    if (run_checks(self, &model.always) != STATUS_OK) {
        return STATUS_ERROR;
    }
    self->state->mode = self->state->co_simulation ? MODE_STEPPING : MODE_EVENT;
    return STATUS_OK;
}

void terminate(Instance *self) {
    trace(self, LOG_SOLVER, "%.0f steps were taken and %.0f rejected.", self->solver->steps,
          self->solver->rejections);
    self->state->mode = MODE_TERMINATED;
}

/* Copy a state block into *copy, which is allocated unless it is an earlier copy. */
static Status copy_state(Instance *self, const void *source, void **copy) {
    if (!copy || (!*copy && !(*copy = malloc(state_size())))) {
        return refuse(self, "There is no memory for the FMU state.");
    }
    memcpy(*copy, source, state_size());
    return STATUS_OK;
}

Status save_state(Instance *self, void **saved) { return copy_state(self, self->state, saved); }

Status restore_state(Instance *self, const void *saved) {
    if (!saved || ((const State *)saved)->co_simulation != self->state->co_simulation) {
        return refuse(self, "The FMU state is missing, or was saved under the other interface.");
    }
    memcpy(self->state, saved, state_size());
    touch(self);
    return STATUS_OK;
}

void free_state(void **saved) {
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
}

Status serialize_state(Instance *self, const void *saved, void *bytes, size_t size) {
    if (!saved || !bytes || size < state_size()) {
        return refuse(self, "Serialising needs a saved state and %zu bytes.", state_size());
    }
    memcpy(bytes, saved, state_size());
    return STATUS_OK;
}

Status deserialize_state(Instance *self, const void *bytes, size_t size, void **saved) {
    if (!bytes || size != state_size() ||
        memcmp(bytes, self->state->guid, sizeof self->state->guid)) {
        return refuse(self, "These bytes are not a serialised state of this FMU.");
    }
    if (saved) {
        *saved = NULL; /* unlike in save_state, the standard leaves it undefined on entry */
    }
    return copy_state(self, bytes, saved);
}
