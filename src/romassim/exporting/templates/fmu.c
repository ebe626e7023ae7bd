$sheet

/* FMI 2.0 for co-simulation. The standard's types are spelled out, so this file needs none of its headers. */
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

$declarations
$definitions
#ifndef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX
#endif
#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif
#define JOINED(prefix, function) prefix##function
#define PREFIXED(prefix, function) JOINED(prefix, function)
#define FMI(function) PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##function)

enum { STATUS_OK = 0, STATUS_DISCARD = 2, STATUS_ERROR = 3, CO_SIMULATION = 1 };

static const real starts[INPUTS + 1] = {$starts};

EXPORTED const char *FMI(GetTypesPlatform)(void) { return "default"; }
EXPORTED const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORTED void *FMI(Instantiate)(const char *instance, int type, const char *guid, const char *resources,
                                const void *callbacks, int visible, int logging)
{
    model_state *state = type == CO_SIMULATION && guid && !strcmp(guid, "$guid") ? malloc(sizeof *state) : NULL;
    (void)instance, (void)resources, (void)callbacks, (void)visible, (void)logging;
    if (state) start(state, starts);
    return state;
}

EXPORTED void FMI(FreeInstance)(void *state) { free(state); }

EXPORTED int FMI(Reset)(void *state)
{
    start(state, starts);
    return STATUS_OK;
}

/* The inputs come first among the value references, and then the outputs. */
EXPORTED int FMI(GetReal)(void *instance, const unsigned references[], size_t count, double values[])
{
    const model_state *state = instance;
    for (size_t k = 0; k < count; k++) {
        const int place = (int)references[k];
        if (place < 0 || place >= INPUTS + OUTPUTS) return STATUS_ERROR;
        values[k] = place < INPUTS ? state->inputs[place] : state->outputs[place - INPUTS];
    }
    return STATUS_OK;
}

EXPORTED int FMI(SetReal)(void *instance, const unsigned references[], size_t count, const double values[])
{
    model_state *state = instance;
    for (size_t k = 0; k < count; k++) {
        const int place = (int)references[k];
        if (place < 0 || place >= INPUTS) return STATUS_ERROR;
        state->inputs[place] = values[k];
    }
    read_out(state);
    return STATUS_OK;
}

EXPORTED int FMI(DoStep)(void *instance, double time, double dt, int is_final)
{
    model_state *state = instance;
    (void)time, (void)is_final;
    if (!(dt >= 0)) return STATUS_ERROR;
    advance(state, state->inputs, dt);
    return STATUS_OK;
}

EXPORTED int FMI(GetFMUstate)(void *state, void **saved)
{
    if (!*saved && !(*saved = malloc(sizeof(model_state)))) return STATUS_ERROR;
    memcpy(*saved, state, sizeof(model_state));
    return STATUS_OK;
}

EXPORTED int FMI(SetFMUstate)(void *state, void *saved)
{
    memcpy(state, saved, sizeof(model_state));
    return STATUS_OK;
}

EXPORTED int FMI(FreeFMUstate)(void *state, void **saved)
{
    (void)state;
    free(*saved);
    *saved = NULL;
    return STATUS_OK;
}

/* The rest of the interface has nothing to do here, or offers what the description does not promise. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define ANSWER(status, function, ...) EXPORTED int FMI(function)(__VA_ARGS__) { return status; }
#define NONE_OF(function, type) \
    ANSWER(count ? STATUS_ERROR : STATUS_OK, function, void *state, const unsigned references[], size_t count, type values[])

ANSWER(STATUS_OK, SetDebugLogging, void *state, int logging, size_t count, const char *const categories[])
ANSWER(STATUS_OK, SetupExperiment, void *state, int has_tolerance, double tolerance, double from, int has_end, double to)
ANSWER(STATUS_OK, EnterInitializationMode, void *state)
ANSWER(STATUS_OK, ExitInitializationMode, void *state)
ANSWER(STATUS_OK, Terminate, void *state)
NONE_OF(GetInteger, int)
NONE_OF(GetBoolean, int)
NONE_OF(GetString, const char *)
NONE_OF(SetInteger, const int)
NONE_OF(SetBoolean, const int)
NONE_OF(SetString, const char *const)
ANSWER(STATUS_ERROR, SerializedFMUstateSize, void *state, void *saved, size_t *size)
ANSWER(STATUS_ERROR, SerializeFMUstate, void *state, void *saved, char bytes[], size_t size)
ANSWER(STATUS_ERROR, DeSerializeFMUstate, void *state, const char bytes[], size_t size, void **saved)
ANSWER(STATUS_ERROR, GetDirectionalDerivative, void *state, const unsigned unknowns[], size_t unknown_count,
       const unsigned knowns[], size_t known_count, const double seeds[], double slopes[])
ANSWER(STATUS_ERROR, SetRealInputDerivatives, void *state, const unsigned references[], size_t count, const int orders[],
       const double values[])
ANSWER(STATUS_ERROR, GetRealOutputDerivatives, void *state, const unsigned references[], size_t count, const int orders[],
       double values[])
ANSWER(STATUS_ERROR, CancelStep, void *state)
ANSWER(STATUS_DISCARD, GetStatus, void *state, int kind, int *value)
ANSWER(STATUS_DISCARD, GetRealStatus, void *state, int kind, double *value)
ANSWER(STATUS_DISCARD, GetIntegerStatus, void *state, int kind, int *value)
ANSWER(STATUS_DISCARD, GetBooleanStatus, void *state, int kind, int *value)
ANSWER(STATUS_DISCARD, GetStringStatus, void *state, int kind, const char **value)
