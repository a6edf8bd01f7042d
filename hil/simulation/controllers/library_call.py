"""Calls a shared library's `hil_controller_step` from compiled code."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hil.simulation.controllers.interface import CLOCK_PLACE, LIBRARY_WORDS, Inputs
from hil.simulation.controllers.port import OUTPUT_COUNT
from hil_models.compiling import inner
from hil_models.kernel import Record
from hil_models.records import floats_of, layout

_INPUT_COUNT, _NOT_GIVEN = len(Inputs._fields), -1
_STRUCTURE = np.dtype(
    {
        "names": ["floats", "words"],
        "formats": [(np.float32, LIBRARY_WORDS), (np.int32, LIBRARY_WORDS)],
        "offsets": [0, 0],
    },
    align=True,
)
CALL = layout("address", "status", inputs=_STRUCTURE, outputs=_STRUCTURE)


@intrinsic  # type: ignore[untyped-decorator]
def _call(_typing: Any, address: Any, inputs: Any, outputs: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, *structures = arguments
        kind = ir.FunctionType(ir.IntType(32), [each.type for each in structures])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), structures)

    return types.int32(types.int64, inputs, outputs), generate


@inner
def call_library(call: Record, port: Record) -> bool:
    """Give it the port's inputs, and stage its outputs. False if it reports a failure."""
    inputs, singles = floats_of(port.inputs), call.inputs.floats
    for index in range(_INPUT_COUNT):
        singles[index] = inputs[index]
    call.inputs.words[CLOCK_PLACE] = int(port.inputs.clock_ms)
    words, outputs = call.outputs.words, call.outputs.floats
    for index in range(OUTPUT_COUNT):
        words[index] = _NOT_GIVEN
    call.status = _call(int(call.address), call.inputs, call.outputs)
    staged, places, count = floats_of(port.staged), floats_of(port.staged_places), 0
    for index in range(OUTPUT_COUNT):
        if words[index] != _NOT_GIVEN:
            staged[count], places[count], count = outputs[index], index, count + 1
    port.staged_count = count
    return bool(call.status == 0)
