/* The loop of loop.py in C. The two make the same calls in the same order, and round alike.
 *
 * For work that only Python can do, it returns a request. The next call resumes from there.
 * native_layout.py mirrors the types. Every member takes 8 bytes, so that there is no padding.
 */
#ifdef _WIN32
#include <windows.h>
#define EXPORT __declspec(dllexport)
#else
#include <time.h> /* with _POSIX_C_SOURCE */
#define EXPORT __attribute__((visibility("default")))
#endif

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define FMI_WARNING 1
#define MOST_LAG 1e-3 /* of a step, by which an FMU's time may miss the step's end */

typedef int64_t Count;

typedef enum {
    GO_ON,
    PAUSED,
    NEEDS_MARKS,
    NEEDS_DRAWS,
    NEEDS_ROOM,
    NEEDS_MEASURE,
    NEEDS_TICK,
    NEEDS_INPUTS,
    NEEDS_EVENT,
    NEEDS_CHECK,
    NEEDS_OUTPUTS,
    READ_FAILED,
    MEASURE_FAILED,
    OBSERVE_FAILED,
    WRITE_FAILED,
    STEP_FAILED
} Request;

enum { MARK_EVENT, MARK_SEND, MARK_MONITOR, MARK_ROW };

typedef struct {
    Count k;
    double into;
    Count kind, number;
} Mark;

typedef struct {
    void (*function)(void); /* null if only the caller can do it */
    void *component;
    Count is_fmi3;
} Entry;

/* What the last step returned. It is StepReport in native.py. */
typedef struct {
    double reached;
    int status;
    bool terminates;
} StepReport;

typedef struct {
    Entry entry;
    const unsigned *references;
    Count n_theirs, n;
    double *theirs, *values;       /* as the FMU has them, and as we do; often one buffer */
    const double *gains, *offsets; /* null if the units are the same */
    const Count *places;           /* indices into `values`; null if all are exposed */
} Transfer;

/* A ring of `length` rows, of which `oldest` is the next to be replaced. */
typedef struct {
    double *rows;
    Count length, width, oldest;
} Ring;

typedef struct {
    Ring line; /* no rows for an ideal channel */
    Count has_lead;
    double *seen;
    const Count *noisy;
    const double *deviations;
    Count n_noisy;
    const double *normals; /* a row for each of the next `n_draws` samples */
    const bool *is_lost;
    Count n_draws;
} Channel;

typedef struct {
    void (*sample)(double *v, const double *gain, double *work);
    double *v;
    const double *gain;
    double *work, *inputs, *outputs, *memory;
    const Count *sent;
    Ring links;
    Count takeover;
} Controller;

/* Room for samples, each a row of time, states and outputs. */
typedef struct {
    double *rows;
    Count count, capacity;
} Samples;

typedef struct {
    double h;
    Count is_step_fixed;
    Entry step;
    StepReport *report;
    Transfer read, measure, observe, write;
    Channel channel;
    Controller controller;
    const double *centre, *inverse; /* of the divergence monitor's bounds */
    const double *extras;
    Count n_extras;
    double *rows;
    Samples samples;

    /* What the caller's work may change. */
    const Mark *mark, *end;
    double due;
    const double *shift;
    Count has_setpoints, has_inputs;

    /* The plant is `into` seconds past step k. `stage` counts the parts done of the next action. */
    Count k;
    double into;
    Count is_sampled, stage, steps_taken, n_rows;
    double checked; /* the time of the last check */
} Master;

EXPORT const Count master_size = sizeof(Master);

static double seconds(void) {
#ifdef _WIN32
    return 1e-3 * (double)GetTickCount64();
#else
    struct timespec now;
#ifdef CLOCK_MONOTONIC_COARSE
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

static double *copy(double *to, const double *from, Count n) {
    memcpy(to, from, (size_t)n * sizeof(double));
    return to + n;
}

static double *oldest(const Ring *ring) { return ring->rows + ring->oldest * ring->width; }

static void turn(Ring *ring) {
    ring->oldest = ring->oldest + 1 == ring->length ? 0 : ring->oldest + 1;
}

static bool transfer(const Transfer *t) {
    typedef int Fmi2(void *, const unsigned *, size_t, double *);
    typedef int Fmi3(void *, const unsigned *, size_t, double *, size_t);
    const Entry *e = &t->entry;
    const size_t n = (size_t)t->n_theirs;
    return (e->is_fmi3 ? ((Fmi3 *)e->function)(e->component, t->references, n, t->theirs, n)
                       : ((Fmi2 *)e->function)(e->component, t->references, n, t->theirs)) <=
           FMI_WARNING;
}

static bool get(const Transfer *t) {
    if (!transfer(t)) {
        return false;
    }
    for (Count i = 0; (t->gains || t->places) && i < t->n_theirs; i++) {
        t->values[t->places ? t->places[i] : i] =
            t->gains ? t->theirs[i] * t->gains[i] + t->offsets[i] : t->theirs[i];
    }
    return true;
}

static bool set(const Transfer *t) {
    for (Count i = 0; t->gains && i < t->n; i++) {
        t->theirs[i] = (t->values[i] - t->offsets[i]) / t->gains[i];
    }
    return transfer(t);
}

static bool do_step(const Master *m, double time, double span) {
    typedef int Fmi2(void *, double, double, int);
    typedef int Fmi3(void *, double, double, bool, bool *, bool *, bool *, double *);
    const Entry *e = &m->step;
    StepReport *r = m->report;
    bool unused;
    r->reached = time + span;
    r->status = e->is_fmi3 ? ((Fmi3 *)e->function)(e->component, time, span, true, &unused,
                                                   &r->terminates, &unused, &r->reached)
                           : ((Fmi2 *)e->function)(e->component, time, span, 1);
    const double lag = time + span - r->reached, most = MOST_LAG * span;
    return r->status <= FMI_WARNING && !r->terminates && !(lag > most || lag < -most);
}

/* Tell whether this stage of an action is still to be done, and mark it as done. */
static bool begins(Master *m, Count stage) {
    if (m->stage >= stage) {
        return false;
    }
    m->stage = stage;
    return true;
}

static Request measure(Master *m) {
    if (!begins(m, 1)) {
        return GO_ON;
    }
    if (!m->measure.entry.function) {
        return NEEDS_MEASURE;
    }
    if (!get(&m->measure)) {
        return MEASURE_FAILED;
    }
    if (m->measure.values != m->read.values) {
        copy(m->read.values, m->measure.values, m->read.n);
    }
    return GO_ON;
}

static void send_measured(Channel *c, const double *measured) {
    copy(oldest(&c->line), measured, c->line.width);
    turn(&c->line);
}

static const double *receive(Channel *c) {
    if (!*c->is_lost) {
        copy(c->seen, oldest(&c->line), c->line.width);
        for (Count i = 0; i < c->n_noisy; i++) {
            c->seen[c->noisy[i]] += c->normals[i] * c->deviations[i];
        }
    }
    c->is_lost++, c->normals += c->n_noisy, c->n_draws--;
    return c->seen;
}

static void control(Controller *c, const double *seen, Count n) {
    copy(c->inputs, seen, n);
    c->sample(c->v, c->gain, c->work);
    if (c->links.rows) {
        double *held = oldest(&c->links);
        for (Count i = 0; i < c->links.width; i++) {
            const double newest = c->memory[c->sent[i]];
            c->memory[c->sent[i]] = held[i];
            held[i] = newest;
        }
        turn(&c->links);
    }
}

static Request sample(Master *m) {
    const Request request = measure(m);
    if (request) {
        return request;
    }
    if (begins(m, 2) && (double)m->k * m->h >= m->due) {
        return NEEDS_TICK;
    }
    const double *seen = m->measure.values;
    if (m->channel.line.rows) {
        if (!m->channel.n_draws) {
            return NEEDS_DRAWS;
        }
        if (!m->channel.has_lead) {
            send_measured(&m->channel, seen);
        }
        seen = receive(&m->channel);
    }
    if (m->k >= m->controller.takeover) {
        control(&m->controller, seen, m->measure.n);
        const double *wanted = m->controller.outputs;
        for (Count i = 0; i < m->write.n; i++) {
            m->write.values[i] = m->shift ? wanted[i] + m->shift[i] : wanted[i];
        }
        m->has_setpoints = true;
    }
    m->is_sampled = true;
    return GO_ON;
}

/* Step to the mark, or to the next communication point if that comes first. */
static Request advance(Master *m) {
    if (m->has_setpoints) {
        m->has_setpoints = false;
        if (!set(&m->write)) {
            return WRITE_FAILED;
        }
    }
    if (m->has_inputs) {
        return NEEDS_INPUTS;
    }
    const bool is_whole = m->k < m->mark->k;
    const double span = (is_whole ? m->h : m->mark->into) - m->into;
    if (!m->is_step_fixed) {
        if (!do_step(m, (double)m->k * m->h + m->into, span)) {
            return STEP_FAILED;
        }
    } else if (span / m->h > 0.5) {
        if (!do_step(m, (double)m->steps_taken * m->h, m->h)) {
            return STEP_FAILED;
        }
        m->steps_taken++;
    }
    if (is_whole) {
        m->k++, m->into = 0.0, m->is_sampled = false;
        return GO_ON;
    }
    m->into = m->mark->into;
    return get(&m->read) ? GO_ON : READ_FAILED;
}

/* The divergence monitor's quick test, with a margin for round-off in the sum. */
static bool is_within_bounds(const Master *m) {
    double sum = 0.0;
    for (Count i = 0; i < m->read.n; i++) {
        const double share = (m->read.values[i] - m->centre[i]) * m->inverse[i];
        sum += m->inverse[i] != 0.0 ? share * share : 0.0; /* an unexposed state is NaN */
    }
    return sum < 1.0 - 1e-9;
}

static Request record(Master *m) {
    const Transfer *x = &m->read, *outputs = &m->observe;
    if (m->samples.rows && m->samples.count == m->samples.capacity) {
        return NEEDS_ROOM;
    }
    if (begins(m, 1)) {
        m->checked = (double)m->k * m->h + m->into;
        if (!is_within_bounds(m)) {
            return NEEDS_CHECK;
        }
    }
    if (begins(m, 2)) {
        if (!outputs->entry.function || m->has_inputs) {
            return NEEDS_OUTPUTS;
        }
        if (!get(outputs)) {
            return OBSERVE_FAILED;
        }
    }
    if (m->samples.rows) {
        double *to = m->samples.rows + m->samples.count++ * (1 + x->n + outputs->n);
        *to++ = m->checked;
        copy(copy(to, x->values, x->n), outputs->values, outputs->n);
    }
    if (m->mark->kind == MARK_ROW) {
        const Count width = 1 + x->n + m->write.n + m->n_extras + outputs->n;
        double *to = copy(m->rows + m->mark->number * width + 1, x->values, x->n);
        to = copy(to, m->write.values, m->write.n);
        to = copy(to, m->extras, m->n_extras);
        copy(to, outputs->values, outputs->n);
        m->n_rows = m->mark->number + 1;
    }
    return GO_ON;
}

static Request pass_mark(Master *m) {
    Request request;
    if (m->mark->kind == MARK_EVENT) {
        request = begins(m, 1) ? NEEDS_EVENT : GO_ON;
    } else if (m->mark->kind != MARK_SEND) {
        request = record(m);
    } else if (!(request = measure(m))) {
        send_measured(&m->channel, m->measure.values);
    }
    m->mark += !request;
    return request;
}

/* Run until something is needed, or until a step ends after `patience` seconds. */
EXPORT int master_run(Master *m, double patience) {
    const double deadline = seconds() + patience;
    for (; m->mark != m->end; m->stage = 0) {
        const Mark *mark = m->mark;
        Request request;
        if (!m->is_sampled && (m->k < mark->k || mark->into != 0.0 || mark->kind != MARK_EVENT)) {
            request = sample(m);
        } else if (m->k < mark->k || mark->into - m->into > 1e-8 * m->h) {
            request = advance(m);
            request = !request && seconds() >= deadline ? PAUSED : request;
        } else {
            request = pass_mark(m);
        }
        if (request) {
            return request;
        }
    }
    return NEEDS_MARKS;
}
