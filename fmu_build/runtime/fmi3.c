/* FMI 3.0: each function checks the mode, and passes the call on to the instance. */
#include "prefix.h"

/* Source code prefixes the functions, and a shared library does not. An importer that builds one
 * defines FMI3_OVERRIDE_FUNCTION_PREFIX, which the standard's header obeys. */
#if !defined(FMI3_FUNCTION_PREFIX) && !defined(DISABLE_PREFIX) && !defined(NO_FUNCTION_PREFIX) &&  \
    !defined(_WINDLL)
#define FMI3_FUNCTION_PREFIX FMU_PREFIX
#endif

#include <math.h>

#include "fmi3Functions.h"
#include "instance.h"

#define REQUIRE(modes, function)                                                                   \
    Instance *self = c;                                                                            \
    if (!allowed(self, modes, "fmi3" #function))                                                   \
    return fmi3Error

/* Every variable is a scalar, so a call has as many values as references. */
#define REQUIRE_SCALARS(n, n_values)                                                               \
    if (n != n_values)                                                                             \
    return (fmi3Status)refuse(self, "%zu variables have %zu values, not %zu.", n, n, n_values)

static void write_log(const Instance *self, Status status, const char *category,
                      const char *message) {
    char escaped[ESCAPED_SIZE];
    escape_message(escaped, message, "#");
    ((fmi3LogMessageCallback)self->logger.callback)(self->logger.environment, (fmi3Status)status,
                                                    category, escaped);
}

/* Both interfaces */

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n,
                               const fmi3String categories[]) {
    REQUIRE(MODES_ALL, SetDebugLogging);
    return (fmi3Status)set_logging(self, on, n, categories);
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback callback) {
    (void)resources, (void)visible;
    const Logger logger = {write_log, (void (*)(void))callback, environment};
    return instance_new(name, token, 0, logger, logging);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean uses_event_mode, fmi3Boolean may_return_early,
                                         const fmi3ValueReference intermediates[],
                                         size_t n_intermediates,
                                         fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback callback,
                                         fmi3IntermediateUpdateCallback update) {
    (void)resources, (void)visible, (void)intermediates, (void)n_intermediates, (void)update;
    const Logger logger = {write_log, (void (*)(void))callback, environment};
    Instance *self = instance_new(name, token, 1, logger, logging);
    if (self && uses_event_mode) {
        refuse(self, "This FMU has no event mode: it handles its events within a step.");
        instance_free(self);
        return NULL;
    }
    if (self) {
        self->may_return_early = may_return_early;
    }
    return self;
}

void fmi3FreeInstance(fmi3Instance c) { instance_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start_time,
                                       fmi3Boolean has_stop, fmi3Float64 stop_time) {
    REQUIRE(MODE_INSTANTIATED, EnterInitializationMode);
    const Status status =
        set_up(self, has_tolerance ? &tolerance : NULL, start_time, has_stop ? &stop_time : NULL);
    if (status == STATUS_OK) {
        enter_initialization(self);
    }
    return (fmi3Status)status;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    REQUIRE(MODE_INITIALIZATION, ExitInitializationMode);
    return (fmi3Status)exit_initialization(self);
}

fmi3Status fmi3Terminate(fmi3Instance c) {
    REQUIRE(MODES_RUNNING, Terminate);
    terminate(self);
    return fmi3OK;
}

fmi3Status fmi3Reset(fmi3Instance c) {
    REQUIRE(MODES_ALL, Reset);
    instance_reset(self);
    return fmi3OK;
}

/* Unlike in FMI 2.0, variables can be read before initialisation. */
#define ACCESSORS(Name, type, get, set)                                                            \
    fmi3Status fmi3Get##Name(fmi3Instance c, const fmi3ValueReference vr[], size_t n,              \
                             fmi3##Name values[], size_t n_values) {                               \
        REQUIRE(MODES_ALL, Get##Name);                                                             \
        REQUIRE_SCALARS(n, n_values);                                                              \
        return (fmi3Status)get(self, type, vr, n, values);                                         \
    }                                                                                              \
    fmi3Status fmi3Set##Name(fmi3Instance c, const fmi3ValueReference vr[], size_t n,              \
                             const fmi3##Name values[], size_t n_values) {                         \
        REQUIRE(n ? MODES_WRITABLE : MODES_ALL, Set##Name);                                        \
        REQUIRE_SCALARS(n, n_values);                                                              \
        return (fmi3Status)set(self, type, vr, n, values);                                         \
    }
#define GET_WHOLE(self, type, vr, n, values) get_whole(self, type, vr, n, values, sizeof *values)
#define SET_WHOLE(self, type, vr, n, values) set_whole(self, type, vr, n, values, sizeof *values)

ACCESSORS(Float64, TYPE_REAL, get_values, set_values)
ACCESSORS(Int32, TYPE_INTEGER, GET_WHOLE, SET_WHOLE)
ACCESSORS(Boolean, TYPE_BOOLEAN, GET_WHOLE, SET_WHOLE)

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[],
                                        size_t n_unknowns, const fmi3ValueReference knowns[],
                                        size_t n_knowns, const fmi3Float64 seed[], size_t n_seed,
                                        fmi3Float64 result[], size_t n_result) {
    REQUIRE(MODES_READABLE, GetDirectionalDerivative);
    REQUIRE_SCALARS(n_knowns, n_seed);
    REQUIRE_SCALARS(n_unknowns, n_result);
    return (fmi3Status)directional_derivative(self, unknowns, n_unknowns, knowns, n_knowns, seed,
                                              result);
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *saved) {
    REQUIRE(MODES_ALL, GetFMUState);
    return (fmi3Status)save_state(self, saved);
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState saved) {
    REQUIRE(MODES_ALL, SetFMUState);
    return (fmi3Status)restore_state(self, saved);
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *saved) {
    REQUIRE(MODES_ALL, FreeFMUState);
    free_state(saved);
    return fmi3OK;
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState saved, size_t *size) {
    (void)saved;
    REQUIRE(MODES_ALL, SerializedFMUStateSize);
    *size = state_size();
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState saved, fmi3Byte bytes[],
                                 size_t size) {
    REQUIRE(MODES_ALL, SerializeFMUState);
    return (fmi3Status)serialize_state(self, saved, bytes, size);
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *saved) {
    REQUIRE(MODES_ALL, DeserializeFMUState);
    return (fmi3Status)deserialize_state(self, bytes, size, saved);
}

/* Model exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    REQUIRE(MODES_EXCHANGING, EnterEventMode);
    enter_event_mode(self);
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *finished,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *has_next, fmi3Float64 *next) {
    REQUIRE(MODE_EVENT, UpdateDiscreteStates);
    pass_event(self);
    const Status status = run_checks(self, &model.always);
    *again = *nominals_changed = *states_changed = fmi3False;
    *finished = self->state->finished;
    *has_next = isfinite(next_event(self));
    *next = *has_next ? next_event(self) : 0.0;
    return (fmi3Status)status;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    REQUIRE(MODE_EVENT, EnterContinuousTimeMode);
    enter_continuous_mode(self);
    return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback,
                                       fmi3Boolean *has_event, fmi3Boolean *finished) {
    (void)no_rollback;
    REQUIRE(MODE_CONTINUOUS, CompletedIntegratorStep);
    const Status status = run_checks(self, &model.always);
    *has_event = event_is_due(self) || relation_is_outdated(self);
    *finished = self->state->finished;
    return (fmi3Status)status;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) {
    REQUIRE(MODES_EXCHANGING, SetTime);
    self->v[0] = time;
    touch(self);
    return fmi3OK;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    REQUIRE(MODES_EXCHANGING, SetContinuousStates);
    return (fmi3Status)set_states(self, x, n);
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    REQUIRE(MODES_READABLE, GetContinuousStates);
    return (fmi3Status)get_states(self, x, n);
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 derivatives[], size_t n) {
    REQUIRE(MODES_READABLE, GetContinuousStateDerivatives);
    return (fmi3Status)get_derivatives(self, derivatives, n);
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
    REQUIRE(MODES_ALL, GetNominalsOfContinuousStates);
    return (fmi3Status)get_nominals(self, nominals, n);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t n) {
    REQUIRE(MODES_READABLE, GetEventIndicators);
    return (fmi3Status)get_indicators(self, indicators, n);
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) {
    REQUIRE(MODES_ALL, GetNumberOfContinuousStates);
    *n = (size_t)model.n_states;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) {
    REQUIRE(MODES_ALL, GetNumberOfEventIndicators);
    *n = (size_t)model.n_indicators;
    return fmi3OK;
}

/* Co-simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 span, fmi3Boolean no_rollback,
                      fmi3Boolean *has_event, fmi3Boolean *finished, fmi3Boolean *is_early,
                      fmi3Float64 *reached) {
    (void)no_rollback;
    REQUIRE(MODE_STEPPING, DoStep);
    const int had_finished = self->state->finished && self->state->has_stepped;
    const Status status = do_step(self, time, span);
    *has_event = fmi3False;
    *finished = self->state->finished;
    *reached = self->v[0];
    *is_early = status == STATUS_DISCARD && self->may_return_early && *reached < time + span;
    self->state->has_stepped |= status != STATUS_ERROR;
    if (status != STATUS_DISCARD) {
        return (fmi3Status)status;
    }
    /* Here fmi3Discard means that nothing has changed, so the step that ends the run succeeds. */
    return had_finished ? (fmi3Status)report(self, status, "The model has terminated.") : fmi3OK;
}

/* What the model description does not offer. The standard wants every function to exist. */

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token,
                                               fmi3String resources, fmi3Boolean visible,
                                               fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment,
                                               fmi3LogMessageCallback callback,
                                               fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    if (callback) {
        callback(environment, fmi3Error, "logStatusError",
                 "This FMU does not offer scheduled execution.");
    }
    return NULL;
}

#define NOT_OFFERED(function, ...)                                                                 \
    fmi3Status fmi3##function(__VA_ARGS__) { return (fmi3Status)not_offered(c, "fmi3" #function); }

/* Some importers ask for every type, with no references for those that the FMU lacks. */
#define NO_VARIABLES(function, ...)                                                                \
    fmi3Status fmi3##function(SOME, __VA_ARGS__) {                                                 \
        return n ? (fmi3Status)not_offered(c, "variables for fmi3" #function) : fmi3OK;            \
    }
#define SOME fmi3Instance c, const fmi3ValueReference vr[], size_t n
#define NO_TYPE(Name)                                                                              \
    NO_VARIABLES(Get##Name, fmi3##Name values[], size_t n_values)                                  \
    NO_VARIABLES(Set##Name, const fmi3##Name values[], size_t n_values)

NO_TYPE(Float32) NO_TYPE(Int8) NO_TYPE(UInt8) NO_TYPE(Int16) NO_TYPE(UInt16) NO_TYPE(UInt32)
NO_TYPE(Int64) NO_TYPE(UInt64) NO_TYPE(String)
NO_VARIABLES(GetBinary, size_t sizes[], fmi3Binary values[], size_t n_values)
NO_VARIABLES(SetBinary, const size_t sizes[], const fmi3Binary values[], size_t n_values)
NO_VARIABLES(GetClock, fmi3Clock values[])
NO_VARIABLES(SetClock, const fmi3Clock values[])
NO_VARIABLES(GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
             fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(GetShiftDecimal, fmi3Float64 shifts[])
NO_VARIABLES(GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_VARIABLES(SetIntervalDecimal, const fmi3Float64 intervals[])
NO_VARIABLES(SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_VARIABLES(SetShiftDecimal, const fmi3Float64 shifts[])
NO_VARIABLES(SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

NOT_OFFERED(GetNumberOfVariableDependencies, fmi3Instance c, fmi3ValueReference vr, size_t *n)
NOT_OFFERED(GetVariableDependencies, fmi3Instance c, fmi3ValueReference vr, size_t elements[],
            fmi3ValueReference knowns[], size_t known_elements[], fmi3DependencyKind kinds[],
            size_t n)
NOT_OFFERED(GetAdjointDerivative, SOME, const fmi3ValueReference knowns[], size_t n_knowns,
            const fmi3Float64 seed[], size_t n_seed, fmi3Float64 result[], size_t n_result)
NOT_OFFERED(GetOutputDerivatives, SOME, const fmi3Int32 orders[], fmi3Float64 values[],
            size_t n_values)
NOT_OFFERED(EnterConfigurationMode, fmi3Instance c)
NOT_OFFERED(ExitConfigurationMode, fmi3Instance c)
NOT_OFFERED(EvaluateDiscreteStates, fmi3Instance c)
NOT_OFFERED(EnterStepMode, fmi3Instance c)
NOT_OFFERED(ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time)
