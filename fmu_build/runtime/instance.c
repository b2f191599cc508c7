/* FMI 2.0: the life of an instance, its log, and saving and restoring it. */
#include "instance.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void emit(Instance *self, fmi2Status status, const char *category, const char *format,
                 va_list arguments) {
    char message[1024];
    vsnprintf(message, sizeof message, format, arguments);
    /* The logger reads its message as a format, in which # also has a meaning. */
    for (char *c = message; *c; c++) {
        if (*c == '%' || *c == '#') {
            *c = '_';
        }
    }
    if (self->logger) {
        self->logger(self->environment, self->name, status, category, message);
    }
}

fmi2Status refuse(Instance *self, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    emit(self, fmi2Error, "logStatusError", format, arguments);
    va_end(arguments);
    return fmi2Error;
}

void trace(Instance *self, int category, const char *format, ...) {
    if (self->logging & category) {
        va_list arguments;
        va_start(arguments, format);
        emit(self, fmi2OK, category == LOG_CALLS ? "logCalls" : "logSolver", format, arguments);
        va_end(arguments);
    }
}

static const char *mode_name(int mode) {
    switch (mode) {
    case MODE_INSTANTIATED: return "before initialisation";
    case MODE_INITIALIZATION: return "in initialisation mode";
    case MODE_EVENT: return "in event mode";
    case MODE_CONTINUOUS: return "in continuous-time mode";
    case MODE_STEPPING: return "in a running co-simulation";
    case MODE_TERMINATED: return "after fmi2Terminate";
    default: return "after a failed step; reset the FMU or restore a saved state";
    }
}

int check_call(Instance *self, int modes, const char *function) {
    if (!self) {
        return 0;
    }
    trace(self, LOG_CALLS, "%s", function);
    if (!(self->state->mode & modes)) {
        refuse(self, "%s is not allowed %s.", function, mode_name(self->state->mode));
        return 0;
    }
    return 1;
}

void observe(Instance *self) {
    if (!self->observed && model.observe) {
        if (self->state->mode == MODE_INITIALIZATION) {
            model.initialize(self->v, self->v, self->scratch);
        }
        model.observe(self->v, self->v, self->scratch);
    }
    self->observed = 1;
}

size_t state_size(void) {
    return sizeof(State) + (size_t)model.n_slots * sizeof(double) + radau_size();
}

static void start_over(Instance *self) {
    self->state->mode = MODE_INSTANTIATED;
    self->state->stop_time = INFINITY;
    memcpy(self->v, model.start, (size_t)model.n_slots * sizeof(double));
    radau_reset(self->solver, model.tolerance);
    touch(self);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n,
                               const fmi2String categories[]) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    int chosen = n ? 0 : LOG_CALLS | LOG_SOLVER;
    for (size_t i = 0; i < n; i++) {
        const char *category = categories && categories[i] ? categories[i] : "";
        if (!strcmp(category, "logCalls")) {
            chosen |= LOG_CALLS;
        } else if (!strcmp(category, "logSolver")) {
            chosen |= LOG_SOLVER;
        } else if (strcmp(category, "logStatusError")) {
            return refuse(self, "There is no log category \"%s\".", category);
        }
    }
    self->logging = on ? self->logging | chosen : self->logging & ~chosen;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    (void)resources;
    (void)visible;
    Instance *self = calloc(1, sizeof(Instance));
    if (!self) {
        return NULL;
    }
    name = name ? name : "";
    self->logger = callbacks ? callbacks->logger : NULL;
    self->environment = callbacks ? callbacks->componentEnvironment : NULL;
    self->logging = logging ? LOG_CALLS | LOG_SOLVER : 0;
    self->name = malloc(strlen(name) + 1);
    self->state = calloc(1, state_size());
    self->scratch = calloc(radau_scratch() + (size_t)model.n_slots * 2, sizeof(double));
    self->partials = calloc((size_t)model.n_partials + 1, sizeof(double));
    if (self->name && self->state && self->scratch && self->partials) {
        strcpy(self->name, name);
        if (!guid || strcmp(guid, model.guid)) {
            refuse(self, "The GUID does not match this binary's, which is %s.", model.guid);
        } else if (type == fmi2ModelExchange && model.sample) {
            refuse(self, "This FMU offers co-simulation only.");
        } else {
            self->v = (double *)(self->state + 1);
            self->solver = (Radau *)(self->v + model.n_slots);
            self->state->type = (int)type;
            snprintf(self->state->guid, sizeof self->state->guid, "%s", model.guid);
            start_over(self);
            return self;
        }
    }
    fmi2FreeInstance(self);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) {
    Instance *self = c;
    if (self) {
        free(self->name);
        free(self->state);
        free(self->scratch);
        free(self->partials);
        free(self);
    }
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop, fmi2Real stop_time) {
    Instance *self = c;
    REQUIRE(self, MODE_INSTANTIATED);
    if (!isfinite(start_time)) {
        return refuse(self, "The start time must be finite.");
    }
    if (has_tolerance && !(tolerance > 0.0 && tolerance < 1.0)) {
        return refuse(self, "The tolerance must lie between 0 and 1, not %g.", tolerance);
    }
    radau_reset(self->solver, has_tolerance ? tolerance : model.tolerance);
    self->v[0] = start_time;
    self->state->stop_time = has_stop ? stop_time : INFINITY;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODE_INSTANTIATED);
    self->state->mode = MODE_INITIALIZATION;
    touch(self);
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODE_INITIALIZATION);
    if (model.sample && !(self->v[model.period_slot] > 0.0)) {
        return refuse(self, "The sample time must be positive, not %g.", self->v[model.period_slot]);
    }
    observe(self);
    self->state->mode = self->state->type == fmi2CoSimulation ? MODE_STEPPING : MODE_EVENT;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODES_RUNNING);
    trace(self, LOG_SOLVER, "%.0f steps were taken and %.0f rejected.", self->solver->steps,
          self->solver->rejections);
    self->state->mode = MODE_TERMINATED;
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    start_over(self);
    return fmi2OK;
}

/* Copy a state block into *copy, which is allocated unless it is an earlier copy. */
static fmi2Status copy_state(Instance *self, const void *source, fmi2FMUstate *copy) {
    if (!copy || (!*copy && !(*copy = malloc(state_size())))) {
        return refuse(self, "There is no memory for the FMU state.");
    }
    memcpy(*copy, source, state_size());
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    return copy_state(self, self->state, saved);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    if (!saved || ((State *)saved)->type != self->state->type) {
        return refuse(self, "The FMU state is missing, or was saved under the other interface.");
    }
    memcpy(self->state, saved, state_size());
    touch(self);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    REQUIRE((Instance *)c, MODES_ALL);
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size) {
    (void)saved;
    REQUIRE((Instance *)c, MODES_ALL);
    *size = state_size();
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[],
                                 size_t size) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    if (!saved || !bytes || size < state_size()) {
        return refuse(self, "Serialising needs a saved state and %zu bytes.", state_size());
    }
    memcpy(bytes, saved, state_size());
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *saved) {
    Instance *self = c;
    REQUIRE(self, MODES_ALL);
    if (!bytes || size != state_size() ||
        memcmp(bytes, self->state->guid, sizeof self->state->guid)) {
        return refuse(self, "These bytes are not a serialised state of this FMU.");
    }
    if (saved) {
        *saved = NULL; /* unlike in fmi2GetFMUstate, the standard leaves it undefined on entry */
    }
    return copy_state(self, bytes, saved);
}
