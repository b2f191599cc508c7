/* A model-exchange FMU of FMI 2 or 3 under the runtime's Radau solver, with all its events.
 *
 * The entry points at the end make it look like a co-simulation FMU of FMI 2. Each leaves the FMU
 * at the present time and states, so its variables are read from itself. */
#ifndef EXCHANGE_H
#define EXCHANGE_H

#include "radau.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR };

typedef void (*Function)(void);

/* native_exchange.py mirrors the next two structs, and keeps their arrays alive. */
typedef struct {
    void *instance;
    int is_fmi3;
    int n_indicators;
    Function set_time, set_states, get_states, get_nominals, get_derivatives, get_indicators;
    Function enter_event_mode, update_events, enter_continuous_mode, complete_step;
    Function set_real;
    Function directional_derivative; /* or NULL, for differences */
} Fmu;

/* The states of one colour share no row of the Jacobian, so one evaluation gives their columns. */
typedef struct {
    LuPattern pattern;
    int n_colours;
    const int *colour_start; /* n_colours + 1 offsets into the next two */
    const int *coloured;     /* states */
    const unsigned *knowns;  /* their value references */
    const unsigned *unknowns; /* those of the derivatives, in the FMU's order */
    const int *column_start; /* n + 1 offsets into the next two */
    const int *rows;
    const int *entries; /* on the pattern */
} Structure;

typedef struct {
    Fmu fmu;
    Structure structure;
    int n;
    int has_terminated; /* in order, which also counts as a failure */
    int has_failed;
    int culprit;     /* the state that `message` names as {state}, or -1 */
    char message[200];
    double next_event;
    double target; /* the time at which the present piece of a step ends */
    int expects_crossing; /* whether a longer try at the present step held one */
    int shortfalls;       /* steps in a row that expected a crossing, and ended before it */
    Radau *radau;
    double *v; /* the time, and then the states */
    double *nominals;
    double *sides; /* the indicators at the start of the solver's step */
    double *g;
    double *moved; /* like v */
    double *f[2];
    double *scratch[2]; /* Radau's, and that for switches */

    /* The last inputs that were written: writing them again is no event. */
    size_t n_written;
    size_t room;
    unsigned *written_references;
    double *written;
} Exchange;

/* exchange_calls.c: the FMU's functions. After one has failed, none is called again. */

void fail(Exchange *self, const char *format, ...);
void move_to(Exchange *self, const double *v);

/* NaN where the FMU cannot evaluate them. */
void derivatives(void *self, const double *v, double *f);

/* Each is clear of 0, on the side that FMI gives it. A v of NULL leaves the FMU where it is. */
void indicators(void *self, const double *v, double *g);

void read_nominals(Exchange *self);
void read_states(Exchange *self);
void enter_event_mode(Exchange *self);

/* Iterate the events at this instant, return to continuous time, and read the states. */
void settle(Exchange *self);

/* Returns whether the FMU asks for an event. */
int complete_step(Exchange *self);
void set_inputs(Exchange *self, const unsigned *references, size_t n, const double *values);

/* exchange_jacobian.c */

void jacobian(void *self, const double *v, double *entries);

/* Whether the FMU still responds at v as these entries say. */
int jacobian_holds(Exchange *self, const double *entries, double span);

/* exchange.c. The FMU must be in continuous-time mode. A status above 1 leaves a message. */

EXPORT Exchange *exchange_new(const Fmu *fmu, const Structure *structure, double tolerance,
                              double time, double next_event);
EXPORT void exchange_free(Exchange *self);
EXPORT const char *exchange_message(const Exchange *self);
EXPORT int exchange_culprit(const Exchange *self);
EXPORT int exchange_has_terminated(const Exchange *self);

/* Handle an event now, after the FMU's states were set from outside. */
EXPORT int exchange_event(Exchange *self);

EXPORT int exchange_set_real(Exchange *self, const unsigned *references, size_t n,
                             const double *values);
EXPORT int exchange_do_step(Exchange *self, double time, double span, int unused);

#endif
