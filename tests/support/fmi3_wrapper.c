/* The FMI 3.0 calls that an importer needs, on top of an FMI 2.0 model without events. */
#include <stdbool.h>

#include "fmi2Functions.h"

#define API FMI2_Export int
typedef const char *Text;

FMI2_Export void *fmi3InstantiateCoSimulation(Text name, Text token) {
    return fmi2Instantiate(name, fmi2CoSimulation, token, "", NULL, 0, 0);
}
FMI2_Export void *fmi3InstantiateModelExchange(Text name, Text token) {
    return fmi2Instantiate(name, fmi2ModelExchange, token, "", NULL, 0, 0);
}
FMI2_Export void fmi3FreeInstance(void *c) { fmi2FreeInstance(c); }

API fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start) {
    fmi2SetupExperiment(c, has_tolerance, tolerance, start, 0, 0.0);
    return fmi2EnterInitializationMode(c);
}
API fmi3ExitInitializationMode(void *c) { return fmi2ExitInitializationMode(c); }
API fmi3Terminate(void *c) { return fmi2Terminate(c); }
API fmi3GetFloat64(void *c, unsigned *vr, size_t n, double *values, size_t n_values) {
    return n == n_values ? fmi2GetReal(c, vr, n, values) : fmi2Error;
}
API fmi3SetFloat64(void *c, unsigned *vr, size_t n, double *values, size_t n_values) {
    return n == n_values ? fmi2SetReal(c, vr, n, values) : fmi2Error;
}
API fmi3GetDirectionalDerivative(void *c, unsigned *unknowns, size_t n, unsigned *knowns, size_t m,
                                 double *seed, size_t n_seed, double *result) {
    return fmi2GetDirectionalDerivative(c, unknowns, n, knowns, m, seed, result);
}
API fmi3DoStep(void *c, double time, double span, bool no_rollback, bool *event, bool *stop,
               bool *early, double *reached) {
    *event = *stop = *early = false;
    *reached = time + span;
    return fmi2DoStep(c, time, span, no_rollback);
}

API fmi3EnterEventMode(void *c) { return fmi2EnterEventMode(c); }
API fmi3UpdateDiscreteStates(void *c) { return fmi2OK; }
API fmi3EnterContinuousTimeMode(void *c) { return fmi2EnterContinuousTimeMode(c); }
API fmi3CompletedIntegratorStep(void *c) { return fmi2OK; }
API fmi3SetTime(void *c, double time) { return fmi2SetTime(c, time); }
API fmi3SetContinuousStates(void *c, double *x, size_t n) { return fmi2SetContinuousStates(c, x, n); }
API fmi3GetContinuousStates(void *c, double *x, size_t n) { return fmi2GetContinuousStates(c, x, n); }
API fmi3GetContinuousStateDerivatives(void *c, double *x, size_t n) {
    return fmi2GetDerivatives(c, x, n);
}
API fmi3GetNominalsOfContinuousStates(void *c, double *x, size_t n) {
    return fmi2GetNominalsOfContinuousStates(c, x, n);
}
