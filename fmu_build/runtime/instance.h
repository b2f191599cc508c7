/* An FMU instance, apart from any version of FMI.
 *
 * fmi2.c or fmi3.c translates the standard's calls to these. That layer checks the mode with
 * REQUIRE, under the name of the standard's function. */
#ifndef INSTANCE_H
#define INSTANCE_H

#include "model.h"
#include "solver.h"

/* These have the values of the standard's statuses. */
typedef enum { STATUS_OK, STATUS_WARNING, STATUS_DISCARD, STATUS_ERROR } Status;

/* The states of the FMI state machines, as bits, so that a set of them is a mask. */
enum {
    MODE_INSTANTIATED = 1,
    MODE_INITIALIZATION = 2,
    MODE_EVENT = 4,
    MODE_CONTINUOUS = 8,
    MODE_STEPPING = 16,
    MODE_TERMINATED = 32,
    MODE_ERROR = 64,
    MODES_STARTING = MODE_INSTANTIATED | MODE_INITIALIZATION,
    MODES_EXCHANGING = MODE_EVENT | MODE_CONTINUOUS,
    MODES_RUNNING = MODES_EXCHANGING | MODE_STEPPING,
    MODES_READABLE = MODE_INITIALIZATION | MODES_RUNNING | MODE_TERMINATED | MODE_ERROR,
    MODES_WRITABLE = MODES_STARTING | MODES_RUNNING,
    MODES_ALL = MODE_INSTANTIATED | MODES_READABLE
};

enum { LOG_CALLS = 1, LOG_SOLVER = 2 };

/* The head of the block that is the FMU state. v and the solver follow it. */
typedef struct {
    char guid[48];
    double stop_time;
    int mode;
    int co_simulation;
    int finished;    /* whether the model has called terminate() */
    int has_stepped; /* kept by fmi3.c: whether a step has been able to report that */
} State;

typedef struct Instance Instance;

/* The importer's callback. Only `write`, which the FMI layer gives, knows its type. */
typedef struct {
    void (*write)(const Instance *self, Status status, const char *category, const char *message);
    void (*callback)(void);
    void *environment;
} Logger;

struct Instance {
    State *state;
    double *v;
    Radau *solver;
    double *scratch;
    double *partials;
    int observed;       /* whether the computed slots of v are up to date */
    int differentiated; /* whether partials is */
    int logging;
    int may_return_early;
    char *name;
    Logger logger;
};

/* Each file below calls only those above it. */

/* log.c */

Status set_logging(Instance *self, int on, size_t n, const char *const categories[]);

/* Log a message if its category, LOG_CALLS or LOG_SOLVER, is on. */
void trace(Instance *self, int category, const char *format, ...);

/* Log a message, and return its status. */
Status report(Instance *self, Status status, const char *format, ...);

/* An error after which the instance stays usable: a refused call changes nothing. */
#define refuse(self, ...) report(self, STATUS_ERROR, __VA_ARGS__)

/* self may be NULL. */
Status not_offered(Instance *self, const char *what);

/* Copy a message with each of the special characters doubled, as the importer's logger wants. */
enum { ESCAPED_SIZE = 2048 };
void escape_message(char escaped[ESCAPED_SIZE], const char *message, const char *special);

int check_call(Instance *self, int modes, const char *function);

/* Whether the call may be made now. If not, the reason is logged. */
static inline int allowed(Instance *self, int modes, const char *function) {
    return (self && (self->state->mode & modes) && !self->logging) ||
           check_call(self, modes, function);
}

/* Note that a value in v has changed. */
static inline void touch(Instance *self) { self->observed = self->differentiated = 0; }

/* events.c: checks, time events and relations */

/* Evaluate checks, and act on those that have changed. */
Status run_checks(Instance *self, const Checks *checks);

/* The time of the next time event, or infinity. */
double next_event(const Instance *self);
int event_is_due(const Instance *self);

/* Set the switches on time to what they are just after the present time. */
void pass_event(Instance *self);

/* Relations follow their operands in event mode, and are frozen in continuous-time mode. */
void enter_event_mode(Instance *self);
void enter_continuous_mode(Instance *self);

/* Whether a frozen relation no longer agrees with its operands. */
int relation_is_outdated(Instance *self);

/* evaluation.c */

/* Bring the computed slots of v up to date. */
void observe(Instance *self);

/* In initialisation mode, bring the calculated parameters and the starts up to date. */
void initialize_if_starting(Instance *self);
Status get_indicators(Instance *self, double indicators[], size_t n);

/* variables.c: reading, writing and differentiating */

Status get_values(Instance *self, Type type, const unsigned references[], size_t n, double values[]);
Status set_values(Instance *self, Type type, const unsigned references[], size_t n,
                  const double values[]);

/* The same for Integers and Booleans. The importer's values are `size` bytes each: an int's, or 1. */
Status get_whole(Instance *self, Type type, const unsigned references[], size_t n, void *values,
                 size_t size);
Status set_whole(Instance *self, Type type, const unsigned references[], size_t n,
                 const void *values, size_t size);

Status directional_derivative(Instance *self, const unsigned unknowns[], size_t n_unknowns,
                              const unsigned knowns[], size_t n_knowns, const double seed[],
                              double result[]);

/* stepping.c: co-simulation */

/* STATUS_DISCARD means that the model has called terminate(), at the time in v[0]. */
Status do_step(Instance *self, double time, double span);

/* exchange.c: model exchange */

Status set_states(Instance *self, const double x[], size_t n);
Status get_states(Instance *self, double x[], size_t n);
Status get_derivatives(Instance *self, double derivatives[], size_t n);
Status get_nominals(Instance *self, double nominals[], size_t n);

/* instance.c: life cycle and saved states */

Instance *instance_new(const char *name, const char *guid, int co_simulation, Logger logger,
                       int logging);
void instance_free(Instance *self);
void instance_reset(Instance *self);

/* tolerance and stop_time may be NULL. */
Status set_up(Instance *self, const double *tolerance, double start_time, const double *stop_time);
void enter_initialization(Instance *self);
Status exit_initialization(Instance *self);
void terminate(Instance *self);

size_t state_size(void);
Status save_state(Instance *self, void **saved);
Status restore_state(Instance *self, const void *saved);
void free_state(void **saved);
Status serialize_state(Instance *self, const void *saved, void *bytes, size_t size);
Status deserialize_state(Instance *self, const void *bytes, size_t size, void **saved);

#endif
