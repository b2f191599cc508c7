/* An FMU instance: its memory, its mode and its log. */
#ifndef INSTANCE_H
#define INSTANCE_H

#include "fmi2Functions.h"
#include "model.h"
#include "radau.h"

/* The states of the FMI 2.0 state machines, as bits, so that a set of them is a mask. */
enum {
    MODE_INSTANTIATED = 1,
    MODE_INITIALIZATION = 2,
    MODE_EVENT = 4,
    MODE_CONTINUOUS = 8,
    MODE_STEPPING = 16,
    MODE_TERMINATED = 32,
    MODE_ERROR = 64,
    MODES_EXCHANGING = MODE_EVENT | MODE_CONTINUOUS,
    MODES_RUNNING = MODES_EXCHANGING | MODE_STEPPING,
    MODES_READABLE = MODE_INITIALIZATION | MODES_RUNNING | MODE_TERMINATED | MODE_ERROR,
    MODES_WRITABLE = MODE_INSTANTIATED | MODE_INITIALIZATION | MODES_RUNNING,
    MODES_ALL = MODE_INSTANTIATED | MODES_READABLE
};

enum { LOG_CALLS = 1, LOG_SOLVER = 2 };

/* The head of the block that is the FMU state. v and the solver follow it. */
typedef struct {
    char guid[48];
    double stop_time;
    int mode;
    int type;
} State;

typedef struct {
    State *state;
    double *v;
    Radau *solver;
    double *scratch;
    double *partials;
    int observed;       /* whether the computed slots of v are up to date */
    int differentiated; /* whether partials is */
    int logging;
    char *name;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
} Instance;

size_t state_size(void);

/* Log an error and return fmi2Error. The instance stays usable: a refused call changes nothing. */
fmi2Status refuse(Instance *self, const char *format, ...);

void trace(Instance *self, int category, const char *format, ...);

int check_call(Instance *self, int modes, const char *function);

/* Whether the call may be made now. If not, the reason is logged. */
static inline int allowed(Instance *self, int modes, const char *function) {
    return (self && (self->state->mode & modes) && !self->logging) ||
           check_call(self, modes, function);
}

#define REQUIRE(self, modes)                                                                       \
    if (!allowed(self, modes, __func__))                                                           \
    return fmi2Error

/* Note that a value in v has changed. */
static inline void touch(Instance *self) { self->observed = self->differentiated = 0; }

/* Bring the computed slots of v up to date. */
void observe(Instance *self);

#endif
