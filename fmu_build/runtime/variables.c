/* Reading, writing and differentiating variables. Integers and Booleans are kept as doubles. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "instance.h"

static const char *const TYPE_NAMES[] = {"a Real", "an Integer", "a Boolean"};

static inline const Variable *find(Instance *self, Type type, unsigned reference) {
    if (reference >= (unsigned)model.n_variables) {
        refuse(self, "No variable has the value reference %u.", reference);
        return NULL;
    }
    const Variable *variable = &model.variables[reference];
    if (variable->type != type) {
        refuse(self, "%s is %s, not %s.", variable->name, TYPE_NAMES[variable->type],
               TYPE_NAMES[type]);
        return NULL;
    }
    return variable;
}

/* FMI 3.0 makes a variable of each event indicator. */
static Status get_indicator(Instance *self, const Variable *variable, double *value) {
    double *all = malloc((size_t)model.n_indicators * sizeof(double));
    if (!all) {
        return refuse(self, "There is no memory for the event indicators.");
    }
    const Status status = get_indicators(self, all, (size_t)model.n_indicators);
    *value = all[variable->slot - model.n_slots];
    free(all);
    return status;
}

Status get_values(Instance *self, Type type, const unsigned references[], size_t n,
                  double values[]) {
    Status status = STATUS_OK;
    if (self->state->mode & MODES_STARTING) {
        observe(self);
    }
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = find(self, type, references[i]);
        if (!variable) {
            return STATUS_ERROR;
        }
        if (variable->access == ACCESS_INDICATOR) {
            if (get_indicator(self, variable, &values[i]) != STATUS_OK) {
                return STATUS_ERROR;
            }
            continue;
        }
        if (variable->access != ACCESS_COMPUTED) {
            values[i] = self->v[variable->slot];
            continue;
        }
        observe(self);
        values[i] = self->v[variable->slot];
        /* During initialisation, the inputs may still be waiting for their values. */
        if (!isfinite(values[i]) && status == STATUS_OK &&
            !(self->state->mode & (MODES_STARTING | MODE_ERROR))) {
            status = refuse(self, "At t = %.9g s, %s is not finite.", self->v[0], variable->name);
        }
    }
    return status;
}

/* Whether a variable may get this value now. If not, the reason is logged. */
static int may_set(Instance *self, Type type, unsigned reference, double value) {
    const Variable *variable = find(self, type, reference);
    if (!variable) {
        return 0;
    }
    if (variable->access != ACCESS_INPUT &&
        !(variable->is_state && (self->state->mode & MODES_EXCHANGING))) {
        if (variable->access != ACCESS_START) {
            refuse(self, "%s is calculated or constant, and cannot be set.", variable->name);
            return 0;
        }
        if (self->state->mode & MODES_RUNNING) {
            refuse(self, "%s can be set only until initialisation ends.", variable->name);
            return 0;
        }
    }
    if (!isfinite(value)) {
        refuse(self, "%s cannot be set to %g.", variable->name, value);
        return 0;
    }
    return 1;
}

Status set_values(Instance *self, Type type, const unsigned references[], size_t n,
                  const double values[]) {
    for (size_t i = 0; i < n; i++) {
        if (!may_set(self, type, references[i], values[i])) {
            return STATUS_ERROR;
        }
    }
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = &model.variables[references[i]];
        if (variable->in_jacobian && self->v[variable->slot] != values[i]) {
            self->solver->jacobian_is_usable = 0;
        }
        self->v[variable->slot] = values[i];
    }
    touch(self);
    return STATUS_OK;
}

Status get_whole(Instance *self, Type type, const unsigned references[], size_t n, void *values,
                 size_t size) {
    for (size_t i = 0; i < n; i++) {
        double found = 0.0;
        if (get_values(self, type, references + i, 1, &found) != STATUS_OK) {
            return STATUS_ERROR;
        }
        if (!(fabs(found) <= 2147483647.0)) {
            return refuse(self, "%s is %g, which is no 32-bit integer.",
                          model.variables[references[i]].name, found);
        }
        if (size == 1) {
            ((unsigned char *)values)[i] = found != 0.0;
        } else {
            ((int *)values)[i] = (int)found;
        }
    }
    return STATUS_OK;
}

Status set_whole(Instance *self, Type type, const unsigned references[], size_t n,
                 const void *values, size_t size) {
    for (size_t i = 0; i < n; i++) {
        if (!may_set(self, type, references[i], 0.0)) {
            return STATUS_ERROR;
        }
    }
    for (size_t i = 0; i < n; i++) {
        const int given = size == 1 ? ((const unsigned char *)values)[i] : ((const int *)values)[i];
        const double number = type == TYPE_BOOLEAN ? given != 0 : given;
        set_values(self, type, references + i, 1, &number);
    }
    return STATUS_OK;
}

/* Add seed times the derivative of every slot by one parameter to change. Equations for these
 * would lengthen every build, so this takes a central difference of fourth order. */
static void add_difference(Instance *self, int slot, double seed, double *change, double *moved) {
    static const double OFFSETS[4] = {-2.0, 2.0, -1.0, 1.0};
    static const double WEIGHTS[4] = {1.0 / 12.0, -1.0 / 12.0, -8.0 / 12.0, 8.0 / 12.0};
    const double h = self->v[slot] != 0.0 ? 2e-4 * fabs(self->v[slot]) : 1e-6;
    for (int k = 0; k < 4; k++) {
        memcpy(moved, self->v, (size_t)model.n_slots * sizeof(double));
        moved[slot] += OFFSETS[k] * h;
        model.initialize(moved, moved, self->scratch);
        model.observe(moved, moved, self->scratch);
        for (int i = 0; i < model.n_slots; i++) {
            change[i] += seed * WEIGHTS[k] * (moved[i] - self->v[i]) / h;
        }
    }
}

Status directional_derivative(Instance *self, const unsigned unknowns[], size_t n_unknowns,
                              const unsigned knowns[], size_t n_knowns, const double seed[],
                              double result[]) {
    const int starting = self->state->mode == MODE_INITIALIZATION;
    if (!model.partials) {
        return refuse(self, "This FMU has no directional derivatives.");
    }
    observe(self);
    if (!self->differentiated) {
        model.partials(self->v, self->partials, self->scratch);
        self->differentiated = 1;
    }
    double *direction = self->scratch + model.n_work, *change = direction + model.n_slots;
    memset(direction, 0, 2 * (size_t)model.n_slots * sizeof(double));
    for (size_t i = 0; i < n_knowns; i++) {
        const Variable *known = find(self, TYPE_REAL, knowns[i]);
        if (!known) {
            return STATUS_ERROR;
        }
        if (known->access == ACCESS_INPUT || known->slot <= model.n_states) {
            direction[known->slot] += seed[i];
        } else if (known->access != ACCESS_START || !starting) {
            return refuse(self, "%s is not the time, a state, an input or, during initialisation, "
                                "a parameter.", known->name);
        } else if (seed[i] != 0.0) {
            add_difference(self, known->slot, seed[i], change, change + model.n_slots);
        }
    }
    for (int k = 0; k < model.n_partials; k++) {
        const Partial *place = &model.partial_places[k];
        if (direction[place->column_slot] != 0.0) {
            change[place->row_slot] += self->partials[k] * direction[place->column_slot];
        }
    }
    for (size_t i = 0; i < n_unknowns; i++) {
        const Variable *unknown = find(self, TYPE_REAL, unknowns[i]);
        if (!unknown) {
            return STATUS_ERROR;
        }
        /* Calculated parameters and starts are unknowns of the initialisation. */
        const int is_initial = starting && unknown->access == ACCESS_STORED;
        if (!unknown->has_partials && !is_initial) {
            return refuse(self, "%s is neither a derivative nor an output.", unknown->name);
        }
        result[i] = change[unknown->slot];
        if (is_initial && !unknown->has_partials) {
            result[i] += direction[unknown->slot];
        }
    }
    return STATUS_OK;
}
