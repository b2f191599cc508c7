#include "solver.h"

#include "checks.h"
#include "crossings.h"
#include "exponential.h"
#include "model.h"

/* The context of these calls is scratch: the model's own, and then room for its partials or for
 * the nodes of its tape. */

static void derivatives(void *work, const double *v, double *f) { model.derivatives(v, f, work); }

static void jacobian(void *work, const double *v, double *entries) {
    double *partials = (double *)work + checks_scratch();
    model.partials(v, partials, work);
    for (int k = 0; k < model.n_partials; k++) {
        const int entry = model.partial_places[k].lu_entry;
        if (entry >= 0) {
            entries[entry] = partials[k];
        }
    }
}

static double shorten(void *work, const Arc *arc, double *v) {
    return share_before_crossing(arc, v, (Enclosure *)work);
}

static int stops(void *work, const Arc *arc, double *v) { return find_changed_check(arc, v, work); }

static Exponential *exponential_of(Radau *solver) {
    return (Exponential *)((char *)solver + radau_size(&model.pattern));
}

size_t solver_size(void) { return radau_size(&model.pattern) + exponential_size(); }

static size_t model_scratch(void) {
    return checks_scratch() + (size_t)model.n_partials + enclosure_scratch();
}

size_t solver_scratch(void) {
    return model_scratch() + radau_scratch(&model.pattern) + exponential_scratch();
}

void solver_reset(Radau *solver, double tolerance) {
    radau_reset(solver, &model.pattern, tolerance);
    if (model.jacobian_product) {
        exponential_reset(exponential_of(solver));
    }
}

RadauStatus solver_advance(Radau *solver, double *v, double span, double *scratch) {
    const System system = {.pattern = model.pattern,
                           .uses_time = model.uses_time,
                           .may_switch = model.tape.n_roots > 0,
                           .nominals = model.nominals,
                           .context = scratch,
                           .derivatives = derivatives,
                           .jacobian = jacobian,
                           .shorten = model.tape.n_roots ? shorten : NULL,
                           .stops = model.always.n ? stops : NULL};
    scratch += model_scratch();
    return model.jacobian_product
               ? exponential_advance(exponential_of(solver), solver, &system, v, span, scratch)
               : radau_advance(solver, &system, v, span, scratch);
}
