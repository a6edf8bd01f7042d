/* Wraps the controller as an FMI 2 co-simulation FMU. A variable's reference is its place among
 * the inputs and then the outputs. build_fmu.py packs it. */
#include <stdlib.h>

#include "fmi2Functions.h"
#include "ventilator.h"

typedef struct {
    HilInputs now;
    Ventilator ventilator;
} Instance;

/* The clock is no float, and this controller has no use for it. */
static float *variable(Instance *self, fmi2ValueReference reference) {
#define INPUT(name) &self->now.name,
#define LEFT_OUT(name)
#define OUTPUT(name) &self->ventilator.out.name,
    float *places[] = {HIL_INPUTS(INPUT, LEFT_OUT) HIL_OUTPUTS(OUTPUT)};
    return reference < sizeof places / sizeof *places ? places[reference] : NULL;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ventilator_start(&((Instance *)c)->ventilator);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *calls, fmi2Boolean shown,
                              fmi2Boolean logs) {
    Instance *self = calloc(1, sizeof *self);
    if (self) fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t count,
                       const fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!variable(c, at[i])) return fmi2Error;
        *variable(c, at[i]) = values[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t count,
                       fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!variable(c, at[i])) return fmi2Error;
        values[i] = *variable(c, at[i]);
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time_s, fmi2Real step_s, fmi2Boolean for_good) {
    Instance *self = c;
    return ventilator_step(&self->ventilator, &self->now) ? fmi2OK : fmi2Error;
}

/* The standard wants every function to exist, though this controller needs no more. */
const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

#define BARE(name) fmi2Status name(fmi2Component c) { return fmi2OK; }
#define ANSWER(status, name, ...) fmi2Status name(fmi2Component c, __VA_ARGS__) { return status; }
#define LACKS(...) ANSWER(fmi2Error, __VA_ARGS__)
#define SOME const fmi2ValueReference at[], size_t count

BARE(fmi2EnterInitializationMode)
BARE(fmi2ExitInitializationMode)
BARE(fmi2Terminate)
BARE(fmi2CancelStep)
ANSWER(fmi2OK, fmi2SetDebugLogging, fmi2Boolean on, size_t count, const fmi2String kinds[])
ANSWER(fmi2OK, fmi2SetupExperiment, fmi2Boolean has_tolerance, fmi2Real tolerance,
       fmi2Real start_s, fmi2Boolean has_stop, fmi2Real stop_s)
LACKS(fmi2GetInteger, SOME, fmi2Integer values[])
LACKS(fmi2GetBoolean, SOME, fmi2Boolean values[])
LACKS(fmi2GetString, SOME, fmi2String values[])
LACKS(fmi2SetInteger, SOME, const fmi2Integer values[])
LACKS(fmi2SetBoolean, SOME, const fmi2Boolean values[])
LACKS(fmi2SetString, SOME, const fmi2String values[])
LACKS(fmi2GetFMUstate, fmi2FMUstate *state)
LACKS(fmi2SetFMUstate, fmi2FMUstate state)
LACKS(fmi2FreeFMUstate, fmi2FMUstate *state)
LACKS(fmi2SerializedFMUstateSize, fmi2FMUstate state, size_t *size)
LACKS(fmi2SerializeFMUstate, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
LACKS(fmi2DeSerializeFMUstate, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
LACKS(fmi2GetDirectionalDerivative, SOME, const fmi2ValueReference known[], size_t known_count,
      const fmi2Real seeds[], fmi2Real values[])
LACKS(fmi2SetRealInputDerivatives, SOME, const fmi2Integer orders[], const fmi2Real values[])
LACKS(fmi2GetRealOutputDerivatives, SOME, const fmi2Integer orders[], fmi2Real values[])
LACKS(fmi2GetStatus, const fmi2StatusKind kind, fmi2Status *value)
LACKS(fmi2GetRealStatus, const fmi2StatusKind kind, fmi2Real *value)
LACKS(fmi2GetIntegerStatus, const fmi2StatusKind kind, fmi2Integer *value)
LACKS(fmi2GetBooleanStatus, const fmi2StatusKind kind, fmi2Boolean *value)
LACKS(fmi2GetStringStatus, const fmi2StatusKind kind, fmi2String *value)
