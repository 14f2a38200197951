# SPDX-License-Identifier: MIT
"""From numpy's dtypes to the library's layouts, and back."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from . import _arguments, _ext
from ._errors import Error, InvalidType, InvalidValue

DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = int | Sequence[int] | None
Unit: TypeAlias = str | Mapping[str, Any] | None

# enum psmu_field_type, whose first value is 1.
_NUMBERS = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")
_TEXT = len(_NUMBERS) + 1
_STRUCT = _TEXT + 1

_ADVICE = {
    "O": "it holds Python objects, which other processes cannot see",
    "M": "use 'i8' with a unit",
    "m": "use 'i8' with a unit",
    "f": "use 'f4' or 'f8'",
    "c": "use 'c8' or 'c16'",
    "V": "for raw bytes use 'u1' with a shape",
    "T": "use text of a fixed length, such as 'S16'",
}


def split(dtype: DType) -> tuple[DType, Shape]:
    """Return the element and the shape of a dtype that may be an array."""
    shape: Shape = ()
    while dtype.subdtype:
        shape += dtype.shape
        dtype = dtype.base
    return dtype, shape


def fields_of(dtype: DType) -> list[tuple[str, DType, int]]:
    """Return the name, dtype and offset of each field, in the dtype's order."""
    fields: Any = dtype.fields
    return [(name, fields[name][0], fields[name][1]) for name in dtype.names or ()]


def make_struct(fields: Sequence[tuple[str, DType, int]], size: int) -> DType:
    names, formats, offsets = zip(*fields, strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def with_shape(dtype: DType, shape: Shape) -> DType:
    return np.dtype((dtype, shape)) if shape else dtype


def to_shape(shape: ShapeLike) -> Shape:
    if shape is None:
        return ()
    is_sequence = isinstance(shape, Sequence) or np.ndim(shape) == 1
    lengths: Any = shape if is_sequence else (shape,)
    if len(lengths) > _ext.MAX_RANK:
        raise InvalidValue(f"a shape has at most {_ext.MAX_RANK} dimensions")
    return tuple(_arguments.whole("a length in a shape", n, 1, sys.maxsize) for n in lengths)


def aligned(dtype: DType) -> DType:
    """Return the dtype with the offsets that C would give it."""
    element, shape = split(dtype)
    if element.names:
        fields = [(name, aligned(field)) for name, field, _ in fields_of(element)]
        element = np.dtype(fields, align=True)
    return with_shape(element, shape)


class _Describer:
    """Describes one dtype. Structs can share their parts, so only a count bounds the work."""

    def __init__(self) -> None:
        self.nr_fields = 0

    def field(
        self, name: str | None, dtype: DType, shape: Shape, offset: int, unit: Unit, depth: int
    ) -> _ext.Field:
        what = "it" if name is None else f"its field {name!r:.100}"
        code = f"{dtype.kind}{dtype.itemsize}"
        if not dtype.isnative and not dtype.names:
            raise InvalidType(f"{what} is {dtype.str!r}, which is not in this machine's byte order")
        if code in ("c8", "c16"):
            part = f"f{dtype.itemsize // 2}"
            dtype, unit = np.dtype([("real", part), ("imag", part)]), {"real": unit, "imag": unit}
        if dtype.names:
            inner = self.struct(what, dtype, unit, depth + 1)
            return name, None, _STRUCT, dtype.itemsize, offset, shape, inner
        if unit is not None:
            unit = _arguments.text("the unit of what is no struct", unit)
        if code in _NUMBERS or dtype.kind in "SU":
            kind = _NUMBERS.index(code) + 1 if code in _NUMBERS else _TEXT
            return name, unit, kind, dtype.itemsize, offset, shape, None
        advice = _ADVICE.get(dtype.kind, "use numbers, bools, text or structs of these")
        raise InvalidType(f"{what} is {dtype}, for which a layout has no type; {advice}")

    def struct(self, what: str, dtype: DType, units: Unit, depth: int) -> _ext.Layout:
        self.nr_fields += len(dtype.names or ())
        if depth > _ext.MAX_NESTING:
            raise InvalidValue(f"it has more than {_ext.MAX_NESTING} structs inside one another")
        if self.nr_fields > _ext.MAX_FIELDS:
            raise InvalidValue(f"it has more than {_ext.MAX_FIELDS} fields")
        units = {} if units is None else units
        if not isinstance(units, Mapping):
            raise InvalidType(f"{what} is a struct, so its units go in a dict, by field")
        if unknown := set(units) - set(dtype.names or ()):
            raise InvalidValue(f"{what} has no field {min(map(repr, unknown))} to have a unit")
        return dtype.itemsize, tuple(
            self.field(
                _arguments.text("a field's name", name),
                *split(field),
                offset,
                units.get(name),
                depth,
            )
            for name, field, offset in fields_of(dtype)
        )


def to_layout(dtype: DType, shape: Shape, unit: Unit) -> _ext.Layout:
    """Return the layout of an array of `dtype`, which is no array itself."""
    size = dtype.itemsize * math.prod(shape)
    if size > sys.maxsize:
        raise InvalidValue("it is larger than any memory")
    whole = _Describer().field(None, dtype, shape, 0, unit, 0)
    layout: _ext.Layout = whole[-1] if whole[-1] and not shape else (size, (whole,))
    try:
        _ext.check_layout(layout)
    except Error as error:
        raise InvalidValue(str(error.strerror)) from None
    return layout


def _element(field: _ext.Field) -> DType:
    _, _, kind, size, _, _, inner = field
    if kind == _STRUCT:
        return from_layout(inner)[0]
    return np.dtype(f"S{size}" if kind == _TEXT else _NUMBERS[kind - 1])


def from_layout(layout: _ext.Layout) -> tuple[DType, Shape]:
    size, fields = layout
    if fields[0][0] is None:
        return _element(fields[0]), fields[0][5]
    parts = [(str(field[0]), with_shape(_element(field), field[5]), field[4]) for field in fields]
    return make_struct(parts, size), ()
