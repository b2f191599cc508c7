/* FMI 2.0: each function checks the mode, and passes the call on to the instance. */
#include "prefix.h"

/* Section 2.1.1: source code prefixes the functions, and a shared library does not. The standard
 * has no macro that tells the two apart, so this knows those that build tools define. */
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(DISABLE_PREFIX) && !defined(NO_FUNCTION_PREFIX) &&  \
    !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && !defined(_WINDLL)
#define FMI2_FUNCTION_PREFIX FMU_PREFIX
#define PLAIN_NAMES_TOO
#endif

#include <math.h>
#include <string.h>

#include "fmi2Functions.h"
#include "instance.h"

/* Some copies of the standard's header, such as FMPy's, ignore the prefix. */
#ifdef FMI2_FUNCTION_PREFIX
#undef fmi2FullName
#define PASTE(a, b) a##b
#define EXPAND_AND_PASTE(a, b) PASTE(a, b)
#define fmi2FullName(name) EXPAND_AND_PASTE(FMI2_FUNCTION_PREFIX, name)
#endif

#define REQUIRE(modes, function)                                                                   \
    Instance *self = c;                                                                            \
    if (!allowed(self, modes, "fmi2" #function))                                                   \
    return fmi2Error

static void write_log(const Instance *self, Status status, const char *category,
                      const char *message) {
    /* The logger reads its message as a format, in which # also has a meaning. */
    char escaped[ESCAPED_SIZE];
    escape_message(escaped, message, "%#");
    ((fmi2CallbackLogger)self->logger.callback)(self->logger.environment, self->name,
                                                (fmi2Status)status, category, escaped);
}

/* Both interfaces */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n,
                               const fmi2String categories[]) {
    REQUIRE(MODES_ALL, SetDebugLogging);
    return (fmi2Status)set_logging(self, on, n, categories);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    (void)resources, (void)visible;
    const Logger logger = {write_log, callbacks ? (void (*)(void))callbacks->logger : NULL,
                           callbacks ? callbacks->componentEnvironment : NULL};
    return instance_new(name, guid, type == fmi2CoSimulation, logger, logging);
}

void fmi2FreeInstance(fmi2Component c) { instance_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop, fmi2Real stop_time) {
    REQUIRE(MODE_INSTANTIATED, SetupExperiment);
    return (fmi2Status)set_up(self, has_tolerance ? &tolerance : NULL, start_time,
                              has_stop ? &stop_time : NULL);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    REQUIRE(MODE_INSTANTIATED, EnterInitializationMode);
    enter_initialization(self);
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    REQUIRE(MODE_INITIALIZATION, ExitInitializationMode);
    return (fmi2Status)exit_initialization(self);
}

fmi2Status fmi2Terminate(fmi2Component c) {
    REQUIRE(MODES_RUNNING, Terminate);
    terminate(self);
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    REQUIRE(MODES_ALL, Reset);
    instance_reset(self);
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[]) {
    REQUIRE(MODES_READABLE, GetReal);
    return (fmi2Status)get_values(self, TYPE_REAL, vr, n, value);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real value[]) {
    REQUIRE(MODES_WRITABLE, SetReal);
    return (fmi2Status)set_values(self, TYPE_REAL, vr, n, value);
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Integer value[]) {
    REQUIRE(n ? MODES_READABLE : MODES_ALL, GetInteger);
    return (fmi2Status)get_whole(self, TYPE_INTEGER, vr, n, value, sizeof *value);
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          const fmi2Integer value[]) {
    REQUIRE(n ? MODES_WRITABLE : MODES_ALL, SetInteger);
    return (fmi2Status)set_whole(self, TYPE_INTEGER, vr, n, value, sizeof *value);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Boolean value[]) {
    REQUIRE(n ? MODES_READABLE : MODES_ALL, GetBoolean);
    return (fmi2Status)get_whole(self, TYPE_BOOLEAN, vr, n, value, sizeof *value);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          const fmi2Boolean value[]) {
    REQUIRE(n ? MODES_WRITABLE : MODES_ALL, SetBoolean);
    return (fmi2Status)set_whole(self, TYPE_BOOLEAN, vr, n, value, sizeof *value);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         fmi2String value[]) {
    (void)vr, (void)value;
    REQUIRE(MODES_ALL, GetString);
    return n ? (fmi2Status)not_offered(self, "String variables") : fmi2OK;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         const fmi2String value[]) {
    (void)vr, (void)value;
    REQUIRE(MODES_ALL, SetString);
    return n ? (fmi2Status)not_offered(self, "String variables") : fmi2OK;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real seed[], fmi2Real result[]) {
    REQUIRE(MODES_READABLE, GetDirectionalDerivative);
    return (fmi2Status)directional_derivative(self, unknowns, n_unknowns, knowns, n_knowns, seed,
                                              result);
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    REQUIRE(MODES_ALL, GetFMUstate);
    return (fmi2Status)save_state(self, saved);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) {
    REQUIRE(MODES_ALL, SetFMUstate);
    return (fmi2Status)restore_state(self, saved);
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    REQUIRE(MODES_ALL, FreeFMUstate);
    free_state(saved);
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size) {
    (void)saved;
    REQUIRE(MODES_ALL, SerializedFMUstateSize);
    *size = state_size();
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[],
                                 size_t size) {
    REQUIRE(MODES_ALL, SerializeFMUstate);
    return (fmi2Status)serialize_state(self, saved, bytes, size);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *saved) {
    REQUIRE(MODES_ALL, DeSerializeFMUstate);
    return (fmi2Status)deserialize_state(self, bytes, size, saved);
}

/* Model exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    REQUIRE(MODES_EXCHANGING, EnterEventMode);
    enter_event_mode(self);
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    REQUIRE(MODE_EVENT, NewDiscreteStates);
    pass_event(self);
    const Status status = run_checks(self, &model.always);
    memset(info, 0, sizeof *info);
    info->terminateSimulation = self->state->finished;
    info->nextEventTimeDefined = isfinite(next_event(self)) != 0;
    info->nextEventTime = info->nextEventTimeDefined ? next_event(self) : 0.0;
    return (fmi2Status)status;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    REQUIRE(MODE_EVENT, EnterContinuousTimeMode);
    enter_continuous_mode(self);
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *has_event, fmi2Boolean *finished) {
    (void)no_rollback;
    REQUIRE(MODE_CONTINUOUS, CompletedIntegratorStep);
    const Status status = run_checks(self, &model.always);
    *has_event = event_is_due(self) || relation_is_outdated(self);
    *finished = self->state->finished;
    return (fmi2Status)status;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    REQUIRE(MODES_EXCHANGING, SetTime);
    self->v[0] = time;
    touch(self);
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    REQUIRE(MODES_EXCHANGING, SetContinuousStates);
    return (fmi2Status)set_states(self, x, n);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    REQUIRE(MODES_READABLE, GetContinuousStates);
    return (fmi2Status)get_states(self, x, n);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t n) {
    REQUIRE(MODES_READABLE, GetDerivatives);
    return (fmi2Status)get_derivatives(self, derivatives, n);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    REQUIRE(MODES_ALL, GetNominalsOfContinuousStates);
    return (fmi2Status)get_nominals(self, nominals, n);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    REQUIRE(MODES_READABLE, GetEventIndicators);
    return (fmi2Status)get_indicators(self, indicators, n);
}

/* Co-simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real span, fmi2Boolean no_rollback) {
    (void)no_rollback;
    REQUIRE(MODE_STEPPING, DoStep);
    return (fmi2Status)do_step(self, time, span);
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real value[]) {
    (void)vr, (void)n, (void)order, (void)value;
    return (fmi2Status)not_offered(c, "fmi2SetRealInputDerivatives");
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real value[]) {
    (void)vr, (void)n, (void)order, (void)value;
    return (fmi2Status)not_offered(c, "fmi2GetRealOutputDerivatives");
}

fmi2Status fmi2CancelStep(fmi2Component c) { return (fmi2Status)not_offered(c, "fmi2CancelStep"); }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    REQUIRE(MODES_READABLE, GetRealStatus);
    *value = self->v[0];
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    REQUIRE(MODES_READABLE, GetBooleanStatus);
    *value = self->state->finished;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

/* The other status queries concern asynchronous steps; fmi2Discard means "not available". */
#define NO_STATUS(function, Value)                                                                 \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Value *value) {                \
        (void)c, (void)kind, (void)value;                                                          \
        return fmi2Discard;                                                                        \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)

/* Weak names do not clash, so on ELF the same objects also make a shared library with no macro. */
#if defined(PLAIN_NAMES_TOO) && defined(__ELF__) && defined(__GNUC__)
#define PLAIN(name)                                                                                \
    extern fmi2##name##TYPE plain##name __asm__("fmi2" #name)                                      \
        __attribute__((weak, alias(FMU_PREFIX_TEXT "fmi2" #name), visibility("default")));
PLAIN(GetTypesPlatform) PLAIN(GetVersion) PLAIN(SetDebugLogging) PLAIN(Instantiate)
PLAIN(FreeInstance) PLAIN(SetupExperiment) PLAIN(EnterInitializationMode)
PLAIN(ExitInitializationMode) PLAIN(Terminate) PLAIN(Reset) PLAIN(GetReal) PLAIN(SetReal)
PLAIN(GetInteger) PLAIN(SetInteger) PLAIN(GetBoolean) PLAIN(SetBoolean) PLAIN(GetString)
PLAIN(SetString) PLAIN(GetDirectionalDerivative) PLAIN(GetFMUstate) PLAIN(SetFMUstate)
PLAIN(FreeFMUstate) PLAIN(SerializedFMUstateSize) PLAIN(SerializeFMUstate)
PLAIN(DeSerializeFMUstate) PLAIN(EnterEventMode) PLAIN(NewDiscreteStates)
PLAIN(EnterContinuousTimeMode) PLAIN(CompletedIntegratorStep) PLAIN(SetTime)
PLAIN(SetContinuousStates) PLAIN(GetContinuousStates) PLAIN(GetDerivatives)
PLAIN(GetNominalsOfContinuousStates) PLAIN(GetEventIndicators) PLAIN(DoStep)
PLAIN(SetRealInputDerivatives) PLAIN(GetRealOutputDerivatives) PLAIN(CancelStep)
PLAIN(GetRealStatus) PLAIN(GetBooleanStatus) PLAIN(GetStatus) PLAIN(GetIntegerStatus)
PLAIN(GetStringStatus)
#endif
