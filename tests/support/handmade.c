/* A co-simulation plant of FMI 3.0 with two voltages, each of which lags its setpoint by 10 ms.
 * It shows them in several types, and misbehaves from `mishap_time` on as `mishap` says. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#define EXPORT __attribute__((visibility("default")))
#define ALL(type) Plant *p, const unsigned *vr, size_t n, type *values

enum { U = 1, V, U1, V1, U2, V2, SINGLE_U, SINGLE_V, DECI_U, DECI_V, STEP, MISHAP, MISHAP_TIME, DIP };
enum { NONE, BAD_POINTER, ABORT, DEEP_RECURSION, EXIT, TERMINATE };

typedef struct {
    double u[2], v[2], time, step, mishap, mishap_time;
    uint8_t dip;
} Plant;

EXPORT void *fmi3InstantiateCoSimulation(void) {
    Plant *p = malloc(sizeof *p);
    *p = (Plant){.u = {400, 400}, .v = {398, 396}};
    return p;
}

EXPORT void fmi3FreeInstance(Plant *p) { free(p); }

static double *place(Plant *p, unsigned vr) {
    double *places[] = {[U] = p->u, [V] = p->v, [U1] = p->u, [V1] = p->v, [U2] = p->u + 1,
                        [V2] = p->v + 1, [STEP] = &p->step, [MISHAP] = &p->mishap,
                        [MISHAP_TIME] = &p->mishap_time};
    return places[vr];
}

EXPORT int fmi3GetFloat64(ALL(double), size_t count) {
    size_t done = 0;
    for (size_t k = 0; k < n; k++) {
        for (int i = 0; i < (vr[k] <= V ? 2 : 1) && done++ < count; i++) {
            *values++ = place(p, vr[k])[i];
        }
    }
    return done == count ? 0 : 3;
}

EXPORT int fmi3SetFloat64(ALL(const double), size_t count) {
    size_t done = 0;
    for (size_t k = 0; k < n; k++) {
        for (int i = 0; i < (vr[k] <= V ? 2 : 1) && done++ < count; i++) {
            place(p, vr[k])[i] = *values++;
        }
    }
    return done == count ? 0 : 3;
}

EXPORT int fmi3GetFloat32(ALL(float)) { return *values = (float)p->v[0], *vr != SINGLE_V; }
EXPORT int fmi3SetFloat32(ALL(const float)) { return p->u[0] = *values, *vr != SINGLE_U; }
EXPORT int fmi3GetUInt16(ALL(uint16_t)) { return *values = (uint16_t)lround(10 * p->v[1]), 0; }
EXPORT int fmi3SetInt16(ALL(const int16_t)) { return p->u[1] = 0.1 * *values, 0; }
EXPORT int fmi3SetUInt8(ALL(const uint8_t)) { return p->dip = *values, 0; }

static int recurse(volatile char *above) {
    volatile char frame[4096] = {*above};
    return *above == 1 ? 0 : recurse(frame) + frame[1];
}

EXPORT int fmi3DoStep(Plant *p, double time, double span, bool final, bool *event, bool *terminates,
                      bool *is_early, double *reached) {
    const double end = p->step ? p->step * floor((time + span) / p->step + 1e-6) : time + span;
    for (int i = 0; i < 2; i++) {
        const double wanted = p->u[i] - 2 * (i + 1) - p->dip;
        p->v[i] = wanted + (p->v[i] - wanted) * exp((p->time - end) / 0.01);
    }
    *reached = p->time = end;
    switch (end > p->mishap_time ? (int)p->mishap : NONE) {
    case BAD_POINTER:
        return *(volatile int *)(uintptr_t)p->dip;
    case ABORT:
        abort();
    case DEEP_RECURSION:
        return recurse(&(volatile char){0});
    case EXIT:
        exit(0);
    case TERMINATE:
        *terminates = true;
        *reached = p->mishap_time;
    }
    return 0;
}
