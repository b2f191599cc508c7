#include "margin.h"

#include <math.h>
#include <string.h>

#include "dense.h"
#include "response.h"

#define HEADROOM 2.5      /* of a certificate's bounds, over the step that asks for it */
#define LEAST_BOUND 0.01  /* on a move, in tolerances: round-off must not outgrow a certificate */
#define MOST_BOXES 4      /* that one attempt tries */
#define MOST_ITERATIONS 8 /* for W, in one box */
#define INFLATION 1.2     /* of W in each */

typedef struct {
    double *response;  /* K */
    double *defect;    /* the bound on r; this and the next three are one array */
    double *move;      /* on |d| */
    double *deviation; /* W */
    double *travel;    /* the room for later steps to start in, for each of the tape's variables */
    double *centre;    /* of the box */
    double *radius;
} Certificate;

static size_t matrix_size(void) { return (size_t)model.n_states * dense_stride(model.n_states); }

/* Of `defect`, `move`, `deviation` and `travel` together. */
static size_t bounds_size(void) {
    return 3 * (size_t)dense_stride(model.n_states) + (size_t)enclosure_variables();
}

size_t margin_size(void) {
    const size_t arrays = matrix_size() + bounds_size() + 2 * (size_t)enclosure_variables();
    return model.tape.n_roots ? sizeof(Margin) / sizeof(double) + arrays : 0;
}

size_t margin_scratch(void) {
    const size_t vectors = 2 * (size_t)dense_stride(model.n_states);
    return model.tape.n_roots ? response_scratch() + vectors + enclosure_scratch() : 0;
}

static Certificate lay_out(Margin *self) {
    const int stride = dense_stride(model.n_states);
    double *response = (double *)(self + 1), *bounds = response + matrix_size();
    const Certificate certificate = {.response = response,
                                     .defect = bounds,
                                     .move = bounds + stride,
                                     .deviation = bounds + 2 * stride,
                                     .travel = bounds + 3 * stride,
                                     .centre = bounds + bounds_size(),
                                     .radius = bounds + bounds_size() + enclosure_variables()};
    return certificate;
}

static void forget_bounds(const Certificate *c) {
    memset(c->defect, 0, bounds_size() * sizeof(double));
}

int margin_renew(Margin *self, const double *jacobian, double h, double *scratch) {
    const Certificate certificate = lay_out(self);
    self->is_certified = 0;
    return response_bound(jacobian, h, certificate.response, scratch);
}

static inline double defect_of(const Chord *chord, int i, double per_second) {
    const double mean = chord->move[i] * per_second;
    const double first = fabs(chord->derivatives[0][i] - mean);
    const double last = fabs(chord->derivatives[1][i] - mean);
    return first > last ? first : last;
}

/* The value of one of the tape's variables at the start of the step. */
static inline double start_of(const Chord *chord, int k) {
    return chord->v[k <= model.n_states ? k : model.tape.held[k - 1 - model.n_states]];
}

/* Whether the step keeps the certificate's bounds, and stays in its box. */
static int covers(const Certificate *c, const Chord *chord) {
    const int n = model.n_states;
    const double per_second = 1.0 / chord->h;
    const double *centre = c->centre + 1, *radius = c->radius + 1, *x = chord->v + 1;
    double misses = fabs(chord->v[0] - c->centre[0]) + chord->h <= c->radius[0] ? 0.0 : 1.0;
    for (int i = 0; i < n; i++) {
        const double move = fabs(chord->move[i]);
        const double farthest = fabs(x[i] - centre[i]) + move + c->deviation[i];
        const double move_miss = move <= c->move[i] ? 0.0 : 1.0;
        const double defect_miss = defect_of(chord, i, per_second) <= c->defect[i] ? 0.0 : 1.0;
        const double box_miss = farthest <= radius[i] ? 0.0 : 1.0;
        misses += move_miss + defect_miss + box_miss;
    }
    for (int k = 1 + n; k < enclosure_variables(); k++) {
        misses += fabs(start_of(chord, k) - c->centre[k]) <= c->radius[k] ? 0.0 : 1.0;
    }
    return misses == 0.0;
}

/* A bound that covers `value` with room to spare. What stands still keeps a bound of zero, so that
 * a state may stay on its limit. */
static double widened(double bound, double value, double least) {
    return value == 0.0 ? bound : fmax(bound, fmax(HEADROOM * value, least));
}

/* result = K (r + V |d| / 4 + E w), from the enclosures of the Jacobian in `nodes`. */
static void bound_deviation(const Certificate *c, const Chord *chord, const Enclosure *nodes,
                            const double *w, double *result, double *forcing) {
    const int n = model.n_states;
    memcpy(forcing, c->defect, (size_t)n * sizeof(double));
    for (int k = 0; k < model.tape.n_entries; k++) {
        const TapeEntry *entry = &model.tape.entries[k];
        const double centre = nodes[entry->node].centre;
        const double spread = enclosure_spread(&nodes[entry->node]);
        const double distance = fabs(centre - chord->jacobian[entry->lu_entry]) + spread;
        const double move = c->move[entry->column], deviation = w[entry->column];
        if (move != 0.0 || deviation != 0.0) {
            forcing[entry->row] += 0.5 * spread * move + distance * deviation;
        }
    }
    dense_product(n, n, c->response, forcing, result);
}

/* Search for a W that bounds itself, and leave it in the certificate. */
static int find_deviation(const Certificate *c, const Chord *chord, const Enclosure *nodes,
                          double *trial, double *forcing) {
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        int is_bound = 1;
        for (int i = 0; i < model.n_states; i++) {
            trial[i] = INFLATION * c->deviation[i];
        }
        bound_deviation(c, chord, nodes, trial, c->deviation, forcing);
        for (int i = 0; i < model.n_states; i++) {
            is_bound &= c->deviation[i] <= trial[i] && isfinite(trial[i]);
        }
        if (is_bound) {
            return 1;
        }
    }
    return 0;
}

/* Widen the bounds to cover this step, and prove a box around its start. */
static int certify(const Certificate *c, const Chord *chord, double *scratch) {
    const int n = model.n_states, stride = dense_stride(n);
    double *trial = scratch, *forcing = trial + stride;
    Enclosure *nodes = (Enclosure *)(forcing + stride);
    for (int i = 0; i < n; i++) {
        const double scale = model.nominals[i] + fabs(chord->v[1 + i]);
        const double least = LEAST_BOUND * chord->tolerance * scale;
        c->move[i] = widened(c->move[i], fabs(chord->move[i]), least);
        c->defect[i] = widened(c->defect[i], defect_of(chord, i, 1.0 / chord->h), least / chord->h);
    }
    for (int k = 0; k < enclosure_variables(); k++) {
        c->centre[k] = start_of(chord, k);
        c->radius[k] = c->travel[k];
    }
    c->radius[0] += chord->h;
    dense_product(n, n, c->response, c->defect, c->deviation);
    for (int box = 0; box < MOST_BOXES; box++) {
        for (int i = 0; i < n; i++) {
            c->radius[1 + i] = c->travel[1 + i] + c->move[i] + 2.0 * c->deviation[i];
        }
        for (int k = 0; k < enclosure_variables(); k++) {
            nodes[k] = (Enclosure){.centre = c->centre[k], .radius = c->radius[k]};
        }
        if (enclose(nodes, model.tape.n_for_switches, chord->v).may_switch) {
            return 0;
        }
        enclose(nodes, model.tape.n_operations, chord->v);
        if (!find_deviation(c, chord, nodes, trial, forcing)) {
            return 0;
        }
        if (covers(c, chord)) {
            return 1;
        }
    }
    return 0;
}

/* The bounds grow while they can be proved, so that one certificate serves many steps. */
int margin_holds(Margin *self, const Chord *chord, double *scratch) {
    const Certificate c = lay_out(self);
    if (self->is_certified) {
        if (covers(&c, chord)) {
            return 1;
        }
        for (int k = 0; k < enclosure_variables(); k++) {
            c.travel[k] = widened(c.travel[k], fabs(start_of(chord, k) - c.centre[k]), 0.0);
        }
        if (certify(&c, chord, scratch)) {
            return 1;
        }
        for (size_t k = 0; k < bounds_size(); k++) {
            c.defect[k] /= HEADROOM;
        }
        if (certify(&c, chord, scratch)) {
            return 1;
        }
    }
    forget_bounds(&c);
    self->is_certified = certify(&c, chord, scratch);
    return self->is_certified;
}
