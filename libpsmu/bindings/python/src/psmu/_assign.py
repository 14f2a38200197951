# SPDX-License-Identifier: MIT
"""Assignment as numpy has it, except that nothing is lost or made up without an error.

numpy would store None as NaN, wrap 300 to 44 in a byte, cut text short, and copy a struct's fields
by position. Like numpy, this broadcasts, and drops the fraction of a float that becomes an integer.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ._layout import DType

Array: TypeAlias = np.ndarray[Any, Any]


def assign(target: Array, value: Any) -> None:
    """Set all of `target` but its padding. After an error it may be partly set."""
    if target.dtype.names:
        _assign_structs(target, value)
    elif target.dtype.kind in "SU":
        _assign_text(target, value)
    else:
        _assign_numbers(target, value)


# ---- Numbers ----


def _check_range(lowest: Any, highest: Any, dtype: DType) -> None:
    limits = np.iinfo(dtype)
    for number in (lowest, highest):
        if number != number:
            raise ValueError(f"NaN cannot be stored as {dtype}")
        if not limits.min - 1 < number < limits.max + 1:
            shown = number if abs(number) < 1e30 else "the number"
            raise OverflowError(f"{shown} is out of range for {dtype}")


def _from_objects(objects: Array, dtype: DType) -> Array:
    """Convert one by one, which is exact for integers of any size."""
    convert = {"i": int, "u": int, "c": complex}.get(dtype.kind, float)
    numbers = []
    for item in objects.flat:
        is_number = any(hasattr(item, f"__{name}__") for name in ("index", "float", "complex"))
        if not is_number or isinstance(item, str | bytes):
            raise TypeError(f"{item!r:.60} is no number")
        if isinstance(item, complex | np.complexfloating) and convert is not complex:
            raise TypeError(f"a complex number cannot be stored as {dtype}")
        numbers.append(convert(item))
    if convert is int and numbers:
        _check_range(min(numbers), max(numbers), dtype)
    return np.array(numbers, dtype if convert is int else convert).reshape(objects.shape)


def _assign_numbers(target: Array, value: Any) -> None:
    dtype, source = target.dtype, np.asarray(value)
    kind = source.dtype.kind
    # numpy takes a list such as [2**63, 1] for floats, which loses digits.
    if kind == "O" or (kind == "f" and dtype.kind in "iu" and isinstance(value, list | tuple)):
        source = _from_objects(np.asarray(value, object), dtype)
    elif kind not in "biuf" and not kind == dtype.kind == "c":
        what = "text" if kind in "SU" else source.dtype
        raise TypeError(f"{what} cannot be stored as {dtype}")
    if np.can_cast(source.dtype, dtype):
        target[...] = source
        return
    if dtype.kind in "iu" and source.size:
        _check_range(source.min().item(), source.max().item(), dtype)
    if dtype.kind == "b" and np.isnan(source).any():
        raise ValueError("NaN cannot be stored as bool")
    try:
        with np.errstate(all="ignore", over="raise"):
            target[...] = source
    except FloatingPointError:
        raise OverflowError(f"the number is out of range for {dtype}") from None


# ---- Text ----


def _fit_text(item: object, dtype: DType) -> str | bytes:
    if not isinstance(item, str | bytes):
        raise TypeError(f"{item!r:.60} is no text")
    encoded = item.encode(errors="surrogateescape") if isinstance(item, str) else item
    encoded = encoded.rstrip(b"\0")
    if b"\0" in encoded:
        raise ValueError("text cannot have a NUL in it")
    text: str | bytes = encoded
    room, units = dtype.itemsize, "bytes"
    if dtype.kind == "U":
        text, room, units = encoded.decode(errors="surrogateescape"), room // 4, "characters"
    if len(text) > room:
        raise ValueError(f"the text has {len(text)} {units}, and there is room for {room}")
    return text


def _assign_text(target: Array, value: Any) -> None:
    objects = np.asarray(value, object)
    texts = [_fit_text(item, target.dtype) for item in objects.flat]
    target[...] = np.array(texts, target.dtype).reshape(objects.shape)


# ---- Structs ----


def _assign_field(target: Array, name: str, value: Any) -> None:
    try:
        assign(target[name], value)
    except (TypeError, ValueError, OverflowError) as error:
        if type(error) in (TypeError, ValueError, OverflowError):
            error.args = (f"field {name!r}: {error}",)
        raise


def _assign_record(target: Array, value: Any) -> None:
    """`value` is a mapping or a sequence, with an item for each field."""
    names = target.dtype.names
    if isinstance(value, Mapping):
        if odd := set(names).symmetric_difference(value):
            # A key that is no field is the likely cause of one that is missing.
            name = min(odd - set(names) or odd, key=repr)
            raise ValueError(
                f"field {name!r} is missing" if name in names else f"there is no field {name!r}"
            )
        value = [value[name] for name in names]
    if len(value) != len(names):
        raise ValueError(f"the struct has {len(names)} fields, and the value has {len(value)}")
    record = np.zeros((), target.dtype) if target.ndim else target
    for name, item in zip(names, value, strict=True):
        _assign_field(record, name, item)
    if record is not target:
        _assign_structured(target, record)


def _assign_structured(target: Array, source: Array) -> None:
    """Fields go by name if the two have the same names, and otherwise by position, as in numpy."""
    names, sources = target.dtype.names, source.dtype.names
    if len(sources) != len(names):
        raise ValueError(f"the struct has {len(names)} fields, and the value has {len(sources)}")
    if set(sources) == set(names):
        sources = names
    elif moved := {old for old, new in zip(sources, names, strict=True) if old != new} & set(names):
        raise ValueError(f"the value has other fields, and {min(moved)!r} in another place")
    while source.ndim > target.ndim and len(source) == 1:
        source = source[0, ...]
    source = np.broadcast_to(source, target.shape)
    for name, source_name in zip(names, sources, strict=True):
        field = source[source_name]
        # A field with fewer dimensions is broadcast within each struct, not across them.
        missing = (1,) * (target[name].ndim - field.ndim)
        shape = target.shape + missing + field.shape[target.ndim :]
        _assign_field(target, name, field.reshape(shape))


def _assign_list(target: Array, value: list[Any]) -> None:
    depth, inner = 0, value
    while isinstance(inner, list) and inner and depth < target.ndim:
        depth, inner = depth + 1, inner[0]
    if depth < target.ndim and depth:
        for index in np.ndindex(target.shape[:-depth]):
            _assign_list(target[index], value)
        return
    if len(value) not in (1, len(target)):
        raise ValueError(f"the array has {len(target)} elements, and the value has {len(value)}")
    for row in range(len(target)):
        _assign_structs(target[row, ...], value[row % len(value)])


def _assign_structs(target: Array, value: Any) -> None:
    if isinstance(value, list) and target.ndim:
        _assign_list(target, value)
        return
    if not isinstance(value, tuple | list | Mapping):
        value = np.asarray(value)
    if not isinstance(value, np.ndarray) or (value.ndim > target.ndim and not value.dtype.names):
        _assign_record(target, value)
    elif value.dtype.names:
        _assign_structured(target, value)
    else:
        names = target.dtype.names
        source = np.empty(value.shape, [(name, value.dtype) for name in names])
        for name in names:
            source[name] = value
        _assign_structured(target, source)
