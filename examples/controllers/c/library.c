/* Makes the controller a shared library, which the bench calls directly.
 *
 *     make && hil check ventilator --rig direct --controller ventilator.so
 */
#include "ventilator.h"

static Ventilator ventilator;

int hil_controller_start(void) {
    ventilator_start(&ventilator);
    return HIL_CONTROLLER_VERSION;
}

int hil_controller_step(const HilInputs *in, HilOutputs *out) {
    if (!ventilator_step(&ventilator, in)) return 1;
    *out = ventilator.out;
    return 0;
}
