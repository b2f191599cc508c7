/* FMI 2.0: reading, writing and differentiating variables. Every variable is a Real. */
#include <math.h>
#include <string.h>

#include "instance.h"

static int exist(Instance *self, const fmi2ValueReference vr[], size_t n) {
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= (fmi2ValueReference)model.n_variables) {
            refuse(self, "No variable has the value reference %u.", vr[i]);
            return 0;
        }
    }
    return 1;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       fmi2Real value[]) {
    Instance *self = c;
    REQUIRE(self, MODES_READABLE);
    if (!exist(self, vr, n)) {
        return fmi2Error;
    }
    if (self->state->mode == MODE_INITIALIZATION) {
        observe(self);
    }
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = &model.variables[vr[i]];
        if (variable->access == ACCESS_COMPUTED) {
            observe(self);
        }
        value[i] = self->v[variable->slot];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real value[]) {
    Instance *self = c;
    REQUIRE(self, MODES_WRITABLE);
    if (!exist(self, vr, n)) {
        return fmi2Error;
    }
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = &model.variables[vr[i]];
        if (variable->access != ACCESS_INPUT && variable->access != ACCESS_START) {
            return refuse(self, "%s is calculated and cannot be set.", variable->name);
        }
        if (variable->access == ACCESS_START && (self->state->mode & MODES_RUNNING)) {
            return refuse(self, "%s can be set only until initialisation ends.", variable->name);
        }
        if (!isfinite(value[i])) {
            return refuse(self, "%s cannot be set to %g.", variable->name, value[i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = &model.variables[vr[i]];
        if (variable->in_jacobian && self->v[variable->slot] != value[i]) {
            self->solver->jacobian_is_usable = 0;
        }
        self->v[variable->slot] = value[i];
    }
    touch(self);
    return fmi2OK;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real seed[], fmi2Real result[]) {
    Instance *self = c;
    REQUIRE(self, MODES_READABLE);
    if (!model.partials) {
        return refuse(self, "This FMU has no directional derivatives.");
    }
    if (!exist(self, unknowns, n_unknowns) || !exist(self, knowns, n_knowns)) {
        return fmi2Error;
    }
    if (!self->differentiated) {
        observe(self);
        model.partials(self->v, self->partials, self->scratch);
        self->differentiated = 1;
    }
    double *direction = self->scratch, *change = self->scratch + model.n_slots;
    memset(direction, 0, 2 * (size_t)model.n_slots * sizeof(double));
    for (size_t i = 0; i < n_knowns; i++) {
        const Variable *known = &model.variables[knowns[i]];
        if (known->access != ACCESS_INPUT && (known->slot < 1 || known->slot > model.n_states)) {
            return refuse(self, "%s is neither a state nor an input.", known->name);
        }
        direction[known->slot] += seed[i];
    }
    for (int k = 0; k < model.n_partials; k++) {
        const Partial *place = &model.partial_places[k];
        if (direction[place->column_slot] != 0.0) {
            change[place->row_slot] += self->partials[k] * direction[place->column_slot];
        }
    }
    for (size_t i = 0; i < n_unknowns; i++) {
        const Variable *unknown = &model.variables[unknowns[i]];
        if (!unknown->has_partials) {
            return refuse(self, "%s is neither a derivative nor an output.", unknown->name);
        }
        result[i] = change[unknown->slot];
    }
    return fmi2OK;
}

#define NO_VARIABLES(function, Value)                                                              \
    fmi2Status function(fmi2Component c, const fmi2ValueReference vr[], size_t n, Value value[]) { \
        (void)vr;                                                                                  \
        (void)value;                                                                               \
        REQUIRE((Instance *)c, MODES_ALL);                                                         \
        return n ? refuse(c, "%s: this FMU has Real variables only.", __func__) : fmi2OK;          \
    }

NO_VARIABLES(fmi2GetInteger, fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2SetString, const fmi2String)
