/* Calling a model-exchange FMU, in either version of FMI. */
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

#include "exchange.h"
#include "switches.h"

#define MOST_ITERATIONS 10000

typedef int Plain(void *);
typedef int SetTime(void *, double);
typedef int Vector(void *, const double *, size_t);

typedef struct {
    int again, terminate, nominals_changed, values_changed, has_next;
    double next;
} EventInfo;

void fail(Exchange *self, const char *format, ...) {
    if (!self->has_failed) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(self->message, sizeof self->message, format, arguments);
        va_end(arguments);
        self->has_failed = 1;
    }
}

static void check(Exchange *self, int status, const char *what) {
    if (status > FMI_WARNING) {
        fail(self, "the FMU failed to %s after t = %.9g s", what, self->v[0]);
    }
}

static int call_vector(Exchange *self, Function function, const double *values, int n) {
    if (self->has_failed) {
        return FMI_ERROR;
    }
    return n ? ((Vector *)function)(self->fmu.instance, values, (size_t)n) : FMI_OK;
}

static void terminate(Exchange *self) {
    self->has_terminated |= !self->has_failed;
    fail(self, "the FMU ended the run at t = %.9g s.", self->v[0]);
}

int exchange_has_terminated(const Exchange *self) { return self->has_terminated; }

static void call_plain(Exchange *self, Function function, const char *what) {
    if (!self->has_failed) {
        check(self, ((Plain *)function)(self->fmu.instance), what);
    }
}

/* Returns the worse status of the two calls. */
static int try_move(Exchange *self, const double *v) {
    if (self->has_failed) {
        return FMI_ERROR;
    }
    /* Round-off must leave the FMU neither short of a time event nor past it. */
    const double target = self->target;
    const double time = fabs(v[0] - target) <= 4.0 * DBL_EPSILON * fabs(target) ? target : v[0];
    const int status = ((SetTime *)self->fmu.set_time)(self->fmu.instance, time);
    return status > FMI_WARNING ? status : call_vector(self, self->fmu.set_states, v + 1, self->n);
}

void move_to(Exchange *self, const double *v) {
    check(self, try_move(self, v), "take the time and the states");
}

void derivatives(void *context, const double *v, double *f) {
    Exchange *self = context;
    int status = FMI_OK;
    for (int i = 0; i < self->n; i++) {
        status = isfinite(v[1 + i]) ? status : FMI_DISCARD;
    }
    status = status ? status : try_move(self, v);
    if (status <= FMI_WARNING) {
        status = call_vector(self, self->fmu.get_derivatives, f, self->n);
    }
    /* A discard asks for a shorter step, and a NaN brings that about. */
    check(self, status == FMI_DISCARD ? FMI_OK : status, "give its derivatives");
    for (int i = 0; status > FMI_WARNING && i < self->n; i++) {
        f[i] = NAN;
    }
}

void indicators(void *context, const double *v, double *g) {
    Exchange *self = context;
    const int n = self->fmu.n_indicators;
    if (n && v) {
        move_to(self, v);
    }
    check(self, call_vector(self, self->fmu.get_indicators, g, n), "give its event indicators");
    for (int i = 0; i < n; i++) {
        const double value = self->has_failed || isnan(g[i]) ? 0.0 : g[i];
        g[i] = value + (value > 0.0 ? 2.0 : -2.0) * SIGNLESS;
    }
}

void read_nominals(Exchange *self) {
    double *nominals = self->nominals;
    check(self, call_vector(self, self->fmu.get_nominals, nominals, self->n), "give its nominals");
    for (int i = 0; i < self->n; i++) {
        /* Some FMUs give 0 where they have none, which would leave no absolute tolerance. */
        nominals[i] = isfinite(nominals[i]) && nominals[i] != 0.0 ? fabs(nominals[i]) : 1.0;
    }
}

void read_states(Exchange *self) {
    check(self, call_vector(self, self->fmu.get_states, self->v + 1, self->n), "give its states");
    indicators(self, NULL, self->sides);
}

void enter_event_mode(Exchange *self) {
    call_plain(self, self->fmu.enter_event_mode, "enter event mode");
}

static EventInfo update_events(Exchange *self) {
    typedef int Update2(void *, EventInfo *);
    typedef int Update3(void *, bool *, bool *, bool *, bool *, bool *, double *);
    const Fmu *fmu = &self->fmu;
    EventInfo info = {0, 0, 0, 0, 0, 0.0};
    int status;
    if (fmu->is_fmi3) {
        bool b[5] = {false};
        status = ((Update3 *)fmu->update_events)(fmu->instance, b, b + 1, b + 2, b + 3, b + 4,
                                                 &info.next);
        info = (EventInfo){b[0], b[1], b[2], b[3], b[4], info.next};
    } else {
        status = ((Update2 *)fmu->update_events)(fmu->instance, &info);
    }
    check(self, status, "handle an event");
    return info;
}

void settle(Exchange *self) {
    int nominals_changed = 0;
    for (int k = 0; k < MOST_ITERATIONS && !self->has_failed; k++) {
        const EventInfo info = update_events(self);
        nominals_changed |= info.nominals_changed;
        if (info.terminate) {
            terminate(self);
        } else if (!info.again) {
            self->next_event = info.has_next ? info.next : INFINITY;
            call_plain(self, self->fmu.enter_continuous_mode, "leave event mode");
            if (nominals_changed) {
                read_nominals(self);
            }
            read_states(self);
            return;
        }
    }
    fail(self, "the FMU's events at t = %.9g s do not settle.", self->v[0]);
}

int complete_step(Exchange *self) {
    typedef int Complete2(void *, int, int *, int *);
    typedef int Complete3(void *, bool, bool *, bool *);
    const Fmu *fmu = &self->fmu;
    int flags[2] = {0, 0};
    bool b[2] = {false, false};
    if (!self->has_failed) {
        check(self,
              fmu->is_fmi3 ? ((Complete3 *)fmu->complete_step)(fmu->instance, true, b, b + 1)
                           : ((Complete2 *)fmu->complete_step)(fmu->instance, 1, flags, flags + 1),
              "complete a step");
    }
    if (flags[1] || b[1]) {
        terminate(self);
    }
    return flags[0] || b[0];
}

void set_inputs(Exchange *self, const unsigned *references, size_t n, const double *values) {
    typedef int Set2(void *, const unsigned *, size_t, const double *);
    typedef int Set3(void *, const unsigned *, size_t, const double *, size_t);
    const Fmu *fmu = &self->fmu;
    if (!self->has_failed) {
        check(self,
              fmu->is_fmi3 ? ((Set3 *)fmu->set_real)(fmu->instance, references, n, values, n)
                           : ((Set2 *)fmu->set_real)(fmu->instance, references, n, values),
              "take its inputs");
    }
}
