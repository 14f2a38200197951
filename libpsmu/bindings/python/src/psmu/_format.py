# SPDX-License-Identifier: MIT
"""The type of a port's or a variable's value, and the conversions to and from its bytes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import _ext, _layout
from ._assign import Array, assign
from ._errors import Error, InvalidType, InvalidValue, OutOfRange
from ._layout import DType, Shape, ShapeLike, Unit
from ._view import unwrap

# For text whose length nobody has stated. The library keeps a character in up to 4 bytes.
_TEXT_CHARACTERS = 64


def _refusal(what: str, error: Exception) -> Error:
    text = f"{what}: {error.strerror if isinstance(error, Error) else error}"
    if isinstance(error, OverflowError):
        return OutOfRange(text)
    return InvalidType(text) if isinstance(error, TypeError) else InvalidValue(text)


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Turn numpy's complaints into ours, and say what they are about."""
    try:
        yield
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise _refusal(what, error) from None


def _text_dtype(kind: str, length: int) -> DType:
    """There is room for longer text than the first, which a parameter may get later."""
    room = _TEXT_CHARACTERS * (1 if kind == "U" else 4)
    return np.dtype(f"{kind}{(length // room + 1) * room}")


def infer(value: Any) -> DType:
    """Return the dtype of an initial value or a default. It includes the shape."""
    if isinstance(value, Mapping):
        return np.dtype([(name, infer(item)) for name, item in value.items()], align=True)
    array = np.asarray(unwrap(value))
    dtype = array.dtype
    if dtype.kind == "O":
        raise TypeError(f"numpy has no type for {value!r:.60}")
    if dtype.kind in "SU" and not isinstance(value, np.ndarray):
        dtype = _text_dtype(dtype.kind, dtype.itemsize // (4 if dtype.kind == "U" else 1))
    return _layout.with_shape(dtype, array.shape)


def _stored(dtype: DType) -> DType:
    """Text is kept in UTF-8, for which a 'U' field's own bytes are always enough."""
    element, shape = _layout.split(dtype)
    if element.kind == "U":
        return _layout.with_shape(np.dtype(f"S{element.itemsize}"), shape)
    fields = _layout.fields_of(element)
    stored = [(name, _stored(field), offset) for name, field, offset in fields]
    if all(new[1] is old[1] for new, old in zip(stored, fields, strict=True)):
        return dtype
    return _layout.with_shape(_layout.make_struct(stored, element.itemsize), shape)


def _to_bytes(array: Array) -> bytes:
    return array.tobytes().partition(b"\0")[0]


def _to_str(array: Array) -> str:
    return _to_bytes(array).decode(errors="surrogateescape")


class Format:
    """An array of `shape` with elements of `dtype`, which in shared memory are of `stored`.

    `unpack` makes what a read returns from such an array; it is None if that is the array itself.
    """

    def __init__(
        self, name: str, dtype: DType, shape: Shape, layout: _ext.Layout, gives_str: bool = False
    ) -> None:
        self.name = name
        self.dtype = dtype
        self.shape = shape
        self.layout = layout
        self.stored = _stored(dtype)
        self.size = dtype.itemsize * math.prod(shape)
        self.unpack: Callable[[Array], Any] | None
        if not shape and dtype.kind in "SU":
            self.unpack = _to_str if gives_str or dtype.kind == "U" else _to_bytes
        elif self.stored is not dtype:
            self.unpack = self._decode
        elif shape:
            self.unpack = None
        else:
            self.unpack = operator.itemgetter(()) if dtype.names else np.ndarray.item

    @classmethod
    def declare(
        cls, name: str, given: Any, shape: ShapeLike, unit: Unit, example: Any = None
    ) -> Format:
        """Without a `given` dtype, take that of `example`, or else float64."""
        with refusing(f"cannot declare {name!r}"):
            outer = _layout.to_shape(shape)
            if given is None and example is not None:
                dtype, inner = _layout.split(infer(example))
                inner = () if outer else inner
            else:
                dtype, inner = _layout.split(np.dtype(given))
            if dtype.kind in "SU" and not dtype.itemsize:
                dtype = _text_dtype(dtype.kind, 0)
            layout = _layout.to_layout(dtype, outer + inner, unit)
            return cls(name, dtype, outer + inner, layout, isinstance(example, str))

    @classmethod
    def of_layout(cls, name: str, layout: _ext.Layout) -> Format:
        with refusing(f"numpy cannot hold {name!r}"):
            return cls(name, *_layout.from_layout(layout), layout)

    def pack(self, value: Any) -> Array:
        """Return a new array with the bytes of `value`, and zeros for its padding."""
        try:
            array = np.zeros(self.shape, self.dtype)
            assign(array, unwrap(value))
            if self.stored is not self.dtype:
                array, decoded = np.zeros(self.shape, self.stored), array
                assign(array, decoded)
        except (TypeError, ValueError, OverflowError) as error:
            raise _refusal(f"{self.name!r} cannot take this value", error) from None
        return array

    def to_bytes(self, value: Any) -> bytes:
        return self.pack(value).reshape(-1).view("u1").tobytes()

    def one(self, data: bytearray) -> Any:
        """Return the value whose bytes are `data`, as a read gives it."""
        array: Array = np.ndarray(self.shape, self.stored, data)
        return self.unpack(array) if self.unpack else array

    def many(self, data: bytearray) -> Array:
        array: Array = np.ndarray((len(data) // self.size, *self.shape), self.stored, data)
        return array if self.stored is self.dtype else np.asarray(self._decode(array))

    def _decode(self, stored: Array) -> Any:
        array = np.zeros(stored.shape, self.dtype)
        with refusing(f"cannot read {self.name!r}"):
            assign(array, stored)
        return array if array.ndim else array[()]
