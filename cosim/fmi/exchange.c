/* Stepping a model-exchange FMU from event to event. */
#include "exchange.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "switches.h"

#define MOST_EVENTS 10000 /* in one step */
#define NEAR_THE_END 0.98 /* of a step, where its cubic is as exact as the step itself */

static double *take(double **next, size_t count) {
    *next += count;
    return *next - count;
}

Exchange *exchange_new(const Fmu *fmu, const Structure *structure, double tolerance, double time,
                       double next_event) {
    const LuPattern *pattern = &structure->pattern;
    const size_t n = (size_t)pattern->n, m = (size_t)fmu->n_indicators;
    const size_t scratch[2] = {radau_scratch(pattern), switches_scratch(fmu->n_indicators)};
    const size_t doubles = 2 + 5 * n + 2 * m + scratch[0] + scratch[1];
    Exchange *self = calloc(1, sizeof(Exchange) + doubles * sizeof(double) + radau_size(pattern));
    if (!self) {
        return NULL;
    }
    *self = (Exchange){.fmu = *fmu, .structure = *structure, .n = pattern->n, .culprit = -1};
    double *next = (double *)(self + 1);
    self->v = take(&next, 1 + n);
    self->moved = take(&next, 1 + n);
    self->nominals = take(&next, n);
    self->sides = take(&next, m);
    self->g = take(&next, m);
    for (int k = 0; k < 2; k++) {
        self->f[k] = take(&next, n);
        self->scratch[k] = take(&next, scratch[k]);
    }
    self->radau = (Radau *)next;
    radau_reset(self->radau, pattern, tolerance);
    self->v[0] = self->target = time;
    self->next_event = next_event;
    read_nominals(self);
    read_states(self);
    return self;
}

void exchange_free(Exchange *self) {
    if (self) {
        free(self->written);
        free(self);
    }
}

const char *exchange_message(const Exchange *self) { return self->message; }

int exchange_culprit(const Exchange *self) { return self->culprit; }

static int status_of(const Exchange *self) { return self->has_failed ? FMI_ERROR : FMI_OK; }

int exchange_event(Exchange *self) {
    enter_event_mode(self);
    settle(self);
    self->radau->jacobian_is_usable = 0;
    return status_of(self);
}

/* Whether these are the last inputs that were written. If not, they now are. */
static int is_repeated(Exchange *self, const unsigned *references, size_t n, const double *values) {
    if (n == self->n_written && !memcmp(self->written, values, n * sizeof *values) &&
        !memcmp(self->written_references, references, n * sizeof *references)) {
        return 1;
    }
    if (n > self->room) {
        free(self->written);
        self->written = malloc(n * (sizeof *values + sizeof *references));
        self->room = self->written ? n : 0;
    }
    self->n_written = self->room ? n : 0;
    if (self->room) {
        self->written_references = (unsigned *)(self->written + n);
        memcpy(self->written, values, n * sizeof *values);
        memcpy(self->written_references, references, n * sizeof *references);
    }
    return 0;
}

int exchange_set_real(Exchange *self, const unsigned *references, size_t n, const double *values) {
    if (n && !is_repeated(self, references, n, values)) {
        enter_event_mode(self);
        set_inputs(self, references, n, values);
        settle(self);
    }
    return status_of(self);
}

/* Whether an indicator has changed sides at a share of the step. Leaves v and the FMU there. */
static int has_crossed(Exchange *self, const Arc *arc, double share, double *v) {
    arc_place(arc, share, v);
    move_to(self, v);
    indicators(self, NULL, self->g);
    for (int i = 0; i < self->fmu.n_indicators; i++) {
        if ((self->g[i] > 0.0) != (self->sides[i] > 0.0)) {
            return 1;
        }
    }
    return 0;
}

/* The share of the step just after a crossing, to within `precision` or to the time's round-off. */
static double locate(Exchange *self, const Arc *arc, double precision, double *v) {
    double before = 0.0, after = 1.0;
    const double finest = DBL_EPSILON * (1.0 + fabs(arc->time) / arc->length);
    while (after - before > fmax(precision * after, finest)) {
        const double middle = 0.5 * (before + after);
        *(has_crossed(self, arc, middle, v) ? &after : &before) = middle;
    }
    return after;
}

/* Have a step hold one crossing at most, and that near its end.
 *
 * Where a state leaves a limit with zero speed, a long step's cubic crosses far too early, and a
 * step to that place moves the state by less than its last digit. So steps that keep falling short
 * of their crossing are doubled. */
static double shorten(void *context, const Arc *arc, double *v) {
    Exchange *self = context;
    const Indicators all = {self->fmu.n_indicators, 1, self, indicators};
    double share = between_switches(&all, arc, v, self->scratch[1]);
    if (share < 1.0 || !has_crossed(self, arc, 1.0, v)) {
        return share;
    }
    share = ldexp(locate(self, arc, 1e-3, v), self->shortfalls > 1 ? self->shortfalls - 1 : 0);
    self->expects_crossing = 1;
    return share < NEAR_THE_END ? 1.005 * share : 1.0;
}

static int stops(void *context, const Arc *arc, double *v) {
    Exchange *self = context;
    const int has_event = has_crossed(self, arc, 1.0, v);
    self->shortfalls = self->expects_crossing && !has_event ? self->shortfalls + 1 : 0;
    self->expects_crossing = 0;
    if (has_event) {
        has_crossed(self, arc, locate(self, arc, 0.0, v), v);
    }
    return complete_step(self) || has_event || self->has_failed;
}

static void explain(Exchange *self, RadauStatus status) {
    const double time = self->v[0], value = self->v[1 + self->radau->failed_state];
    if (self->has_failed) {
        return;
    }
    self->culprit = self->radau->failed_state;
    if (status == RADAU_DIVERGED) {
        fail(self, "Diverged at t = %.9g s: {state} has reached %g.", time, value);
    } else if (status == RADAU_NOT_FINITE) {
        fail(self, "At t = %.9g s the FMU's derivatives are not finite.", time);
    } else {
        fail(self,
             "At t = %.9g s the solver's steps became too %s; {state} = %g moves fastest. "
             "The model diverges, or chatters on a discontinuity.",
             time, status == RADAU_STEP_TOO_SMALL ? "small" : "many", value);
    }
}

/* Integrate to `target`, or to an event before it. Returns whether there was one. */
static int integrate(Exchange *self) {
    const System system = {.pattern = self->structure.pattern,
                           .uses_time = 1,
                           .may_switch = 1, /* FMI does not show limiters */
                           .nominals = self->nominals,
                           .context = self,
                           .derivatives = derivatives,
                           .jacobian = jacobian,
                           .shorten = self->fmu.n_indicators ? shorten : NULL,
                           .stops = stops};
    Radau *radau = self->radau;
    const double span = self->target - self->v[0];
    if (radau->jacobian_is_usable && self->n) {
        const double *entries = radau_jacobian(radau, &system, self->v);
        radau->jacobian_is_usable = jacobian_holds(self, entries, span);
    }
    const RadauStatus status = radau_advance(radau, &system, self->v, span, self->scratch[0]);
    if (status == RADAU_OK) {
        self->v[0] = self->target;
    } else if (status != RADAU_STOPPED) {
        explain(self, status);
    }
    return status == RADAU_STOPPED;
}

int exchange_do_step(Exchange *self, double time, double span, int unused) {
    const double end = time + span;
    const double instant = 1e-13 * fmax(1.0, fabs(end)); /* times this close are one */
    (void)unused;
    for (int k = 0; k < MOST_EVENTS && !self->has_failed; k++) {
        const int is_timed = self->next_event <= end + instant;
        if (end - self->v[0] <= instant && !(is_timed && k)) {
            return FMI_OK;
        }
        self->target = is_timed ? fmax(self->next_event, self->v[0]) : end;
        int has_event = is_timed;
        if (self->target - self->v[0] > instant) {
            has_event |= integrate(self);
        } else {
            self->v[0] = self->target;
            move_to(self, self->v);
            has_event |= complete_step(self);
        }
        if (has_event) {
            exchange_event(self);
        }
    }
    fail(self, "the FMU chatters: over %d events by t = %.9g s.", MOST_EVENTS, self->v[0]);
    return FMI_ERROR;
}
