"""Layouts for the one record in which a compiled patient keeps its parameters and state."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic
from pydantic import BaseModel

from hil_models.kernel import Record


def layout(*floats: str, **nested: Any) -> np.dtype[np.void]:
    """Named floats, then nested layouts and arrays. An array is given as its shape."""
    fields: list[Any] = [(name, np.float64) for name in floats]
    for name, kind in nested.items():
        fields.append((name, kind) if isinstance(kind, np.dtype) else (name, np.float64, kind))
    return np.dtype(fields, align=True)


def blank(dtype: np.dtype[np.void]) -> Record:
    """A zeroed record. Numba dispatches fastest when records share one `dtype` object."""
    return np.zeros(1, dtype)[0]


def cells(record: Record) -> "memoryview[float]":
    """A whole record's floats in a row, which Python reaches ten times faster than by name."""
    return cast("memoryview[float]", record.base.view(np.float64).data)


def place(dtype: np.dtype[np.void], *path: str) -> int:
    """Where a field, or a field of a field, lies among a record's `cells`."""
    offset = 0
    for name in path:
        assert dtype.fields is not None
        dtype, start = dtype.fields[name][:2]
        offset += start
    return offset // 8


def numbers_of(model: type[BaseModel]) -> list[str]:
    """The names of a model's numeric fields."""
    return [name for name, field in model.model_fields.items() if field.annotation is float]


def fill(record: Record, parameters: BaseModel) -> None:
    """Copy each numeric parameter to the field of the same name."""
    for name, value in vars(parameters).items():
        if isinstance(value, int | float):
            record[name] = value


@intrinsic  # type: ignore[untyped-decorator]
def _floats_of(_typing: Any, record: Any) -> Any:
    pointer = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(pointer))

    return pointer(record), generate


floats_of: Callable[[Record], Any] = _floats_of
"""Inside a kernel, a record's floats by their places, as `cells` gives them in Python."""
