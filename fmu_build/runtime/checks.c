#include "checks.h"

size_t checks_scratch(void) { return (size_t)(model.n_work + model.at_start.n + model.always.n); }

static int has_changed(const Arc *arc, double share, double *v, double *scratch) {
    double *holds = scratch + model.n_work;
    arc_place(arc, share, v);
    model.always.evaluate(v, holds, scratch);
    for (int k = 0; k < model.always.n; k++) {
        if (v[model.always.slot + k] == (holds[k] == 1.0 ? CHECK_FAILS : CHECK_HOLDS)) {
            return 1;
        }
    }
    return 0;
}

int find_changed_check(const Arc *arc, double *v, double *scratch) {
    /* Only the nodes decide: between them, the cubic overshoots a stiff state that has jumped. */
    for (int k = 0; k < 3; k++) {
        double before = k ? arc->nodes[k - 1] : 0.0, after = arc->nodes[k];
        if (has_changed(arc, after, v, scratch)) {
            while (after - before > 1e-12) {
                const double middle = 0.5 * (before + after);
                *(has_changed(arc, middle, v, scratch) ? &after : &before) = middle;
            }
            arc_place(arc, after, v);
            return 1;
        }
    }
    return 0;
}
