#include "crossings.h"

#include <float.h>
#include <math.h>

#define RESOLUTION 0.01 /* of the tolerance */
#define SHORTEST 1e-13  /* share of the step */
#define MAX_PIECES 2000
#define EARLY 0.05    /* the share of a step in which one crossing may lie */
#define APPROACH 0.98 /* of the way to a later one, which a shortened step goes */

/* A search along the step, from left to right. Places are shares of the step. */
typedef struct {
    const Arc *arc;
    const double *v;
    Enclosure *nodes;
    int pieces;        /* that were tried */
    double reached;    /* the end of the last piece that keeps its branches, or 0 */
    unsigned branches; /* of that piece */
    double crossing;   /* the place of an early change, or 0 */
} Search;

static Enclosure enclose_piece(const Search *search, double from, double to) {
    const Arc *arc = search->arc;
    const double middle = 0.5 * (from + to), half = 0.5 * (to - from);
    Enclosure *nodes = search->nodes;

    /* The Lagrange polynomial of each stage, in powers of s, which runs from -1 to 1. */
    double basis[3][4];
    for (int k = 0; k < 3; k++) {
        const double a = arc->nodes[k], b = arc->nodes[(k + 1) % 3], c = arc->nodes[(k + 2) % 3];
        const double scale = 1.0 / (a * (a - b) * (a - c)), p = middle - b, q = middle - c;
        basis[k][0] = scale * middle * p * q;
        basis[k][1] = scale * half * (middle * (p + q) + p * q);
        basis[k][2] = scale * half * half * (middle + p + q);
        basis[k][3] = scale * half * half * half;
    }
    nodes[0] = (Enclosure){.centre = arc->time + middle * arc->length,
                           .slope = half * arc->length,
                           .resolution = 16.0 * DBL_EPSILON * (fabs(arc->time) + arc->length)};
    for (int i = 0; i < arc->n; i++) {
        double c[4];
        for (int j = 0; j < 4; j++) {
            c[j] = basis[0][j] * arc->z[0][i] + basis[1][j] * arc->z[1][i] +
                   basis[2][j] * arc->z[2][i];
        }
        /* s^2 is within 1/2 of 1/2, and s^3 within 1/4 of 3 s / 4. */
        const double allowed = arc->tolerance * (model.nominals[i] + fabs(arc->x[i]));
        nodes[1 + i] = (Enclosure){.centre = arc->x[i] + c[0] + 0.5 * c[2],
                                   .slope = c[1] + 0.75 * c[3],
                                   .radius = 0.5 * fabs(c[2]) + 0.25 * fabs(c[3]),
                                   .resolution = RESOLUTION * allowed};
    }
    for (int k = 0; k < model.tape.n_held; k++) {
        nodes[1 + arc->n + k] = (Enclosure){.centre = search->v[model.tape.held[k]]};
    }
    return enclose(nodes, model.tape.n_for_switches, search->v);
}

/* Whether nothing moves by more than its resolution in the piece that was enclosed last. */
static int is_negligible(const Search *search) {
    for (int k = model.tape.uses_time ? 0 : 1; k <= search->arc->n; k++) {
        if (enclosure_spread(&search->nodes[k]) > search->nodes[k].resolution) {
            return 0;
        }
    }
    return 1;
}

/* Returns whether the search has ended before `to`. */
static int ends_within(Search *search, double from, double to) {
    if (++search->pieces > MAX_PIECES) {
        return 1;
    }
    const Enclosure piece = enclose_piece(search, from, to);
    if (piece.may_switch) {
        const double middle = 0.5 * (from + to);
        return to - from > SHORTEST && !is_negligible(search) &&
               (ends_within(search, from, middle) || ends_within(search, middle, to));
    }
    if (search->reached > 0.0 && piece.branches != search->branches) {
        if (search->crossing > 0.0 || from > EARLY) {
            return 1;
        }
        search->crossing = from;
    }
    search->branches = piece.branches;
    search->reached = to;
    return 0;
}

double share_before_crossing(const Arc *arc, const double *v, Enclosure *nodes) {
    Search search = {.arc = arc, .v = v, .nodes = nodes};
    if (!ends_within(&search, 0.0, 1.0)) {
        return 1.0;
    }
    return fmax(APPROACH * search.reached, 0.5 * (search.crossing + search.reached));
}
