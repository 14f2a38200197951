# SPDX-License-Identifier: MIT
"""The built-in types of variable, for threads that make their own bookings.

A method waits until the type's policy enables it. One that can hold up others needs a booking; see
Root.predict(). Each that may wait has a twin for asyncio, whose name ends in _async.
"""

from __future__ import annotations

import sys
from typing import Any, ClassVar, TypeVar

from . import _arguments, _ext, _layout
from ._assign import Array
from ._borrow import Borrow
from ._connection import Connection, awaitable
from ._errors import InvalidType, InvalidValue
from ._format import Format
from ._layout import DType, Shape, ShapeLike, Unit

_Self = TypeVar("_Self", bound="Variable")

# enum psmu_method_id
_NAMES = """read write init emit present pre last put take update inc dec zero push pop fetch count
    last_count insert lookup at_least contains"""
_METHODS = {name: number for number, name in enumerate(_NAMES.split(), 1)}
# enum psmu_kind, whose 0 is for bytes.
_KINDS = {"i8": 1, "f8": 2, "i4": 3, "f4": 4}
_COUNT_BYTES = 8


def _leaves(dtype: DType) -> set[str]:
    """Return the types of the numbers in a value, with "" for any padding."""
    element = _layout.split(dtype)[0]
    fields = [field for _, field, _ in _layout.fields_of(element)]
    if not fields:
        return {element.str[1:]}
    has_padding = sum(field.itemsize for field in fields) != element.itemsize
    return set().union(*map(_leaves, fields), {""} if has_padding else ())


def _kind(dtype: DType, combine: str | None) -> int:
    """Return the kind that a C program would give the same value, so that the two agree."""
    leaves = _leaves(dtype)
    code = leaves.pop() if len(leaves) == 1 else ""
    # A sum wraps, so it is the same for unsigned numbers.
    return _KINDS.get(code.replace("u", "i") if combine == "sum" else code, 0)


class Variable(_ext.Variable):
    """A variable of one of the built-in types. Root.declare(), create() and open() make these."""

    _TYPE: ClassVar[str] = ""
    _CALLS: ClassVar[tuple[str, ...]] = ()
    _NEEDS_VALUE: ClassVar[bool] = True
    _HOLDS_MANY: ClassVar[bool] = False

    name: str
    _format: Format | None
    _key: Format | None

    @classmethod
    def _obtain(
        cls: type[_Self],
        root: Connection,
        verb: str,
        name: str,
        dtype: Any,
        *,
        shape: ShapeLike = None,
        unit: Unit = None,
        initial: Any = None,
        capacity: int = 0,
        combine: str | None = None,
        ordered: bool = False,
        keeps_last: bool = False,
    ) -> _Self:
        _arguments.text("a variable's name", name)
        op = _arguments.choice("combine", combine, _arguments.OPS)
        value = None
        if cls._NEEDS_VALUE or any(given is not None for given in (dtype, shape, unit, initial)):
            value = Format.declare(name, dtype, shape, unit, initial)
            root.note_struct(value)
        key = cls._key_of(value) if value else None
        variable = cls(
            root,
            verb,
            name,
            cls._TYPE,
            value.layout if value else None,
            root.pack_initial(value, initial) if value else None,
            _arguments.whole("the capacity", capacity, 0, sys.maxsize),
            _kind(value.dtype, combine) if value else 0,
            op,
            (_ext.ORDERED if ordered else 0) | (_ext.KEEPS_LAST if keeps_last else 0),
            key.size if key and key is not value else 0,
        )
        variable.name, variable._format, variable._key = name, value, key
        return variable

    @classmethod
    def _key_of(cls, value: Format) -> Format:
        return value

    def __repr__(self) -> str:
        return f"<psmu.{type(self).__name__} {self.name!r}>"

    @property
    def dtype(self) -> DType | None:
        """The type of a value's elements; None if the variable has no value."""
        return self._format.dtype if self._format else None

    @property
    def shape(self) -> Shape | None:
        return self._format.shape if self._format else None

    def view(self, method: str = "read") -> Borrow:
        """Return a context manager that makes a call in place, and lends its value as an array.

        That is writable for "write", "emit", "put", "update" and "push". The call counts as made
        when the block ends.
        """
        number, value = self._method(method), self._value()

        def begin(borrow: Borrow) -> Any:
            loan = self._borrow(number)
            count = (len(loan) // value.size,) if self._HOLDS_MANY else ()
            return borrow.lend(loan, value.stored, count + value.shape)

        return Borrow(self._root, self.name, begin)

    def _method(self, name: str) -> int:
        if name not in self._CALLS:
            raise InvalidValue(
                f"{self._TYPE} {self.name!r} has the methods {', '.join(self._CALLS)}; "
                f"not {name!r:.100}"
            )
        return _METHODS[name]

    def _value(self) -> Format:
        if not self._format:
            raise InvalidType(f"{self._TYPE} {self.name!r} has no value, since it has no dtype")
        return self._format

    def _do(self, method: str, argument: object = b"", result_size: int = 0) -> bytearray:
        return self._call(_METHODS[method], argument, result_size)[1]

    def _give(self, method: str, value: Any) -> None:
        is_pure = value is None and not self._format
        self._do(method, b"" if is_pure else self._value().pack(value))

    def _get(self, method: str, argument: object = b"") -> Any:
        value = self._value()
        return value.one(self._do(method, argument, value.size))

    def _get_all(self, method: str) -> Array:
        # Once the call is enabled, no other thread adds a value in this tick.
        count = self._call(_METHODS[method], b"", 0)[0]
        return self._value().many(self._do(method, b"", count * self._value().size))

    def _test(self, method: str, argument: object = b"") -> bool:
        return bool(self._do(method, argument, 1)[0])

    def _count(self, method: str) -> int:
        return int.from_bytes(self._do(method, b"", _COUNT_BYTES), sys.byteorder)


class _Readable(Variable):
    def read(self) -> Any:
        """Return the value, as a Python number or a numpy copy."""
        return self._get("read")

    read_async = awaitable(read)


class _Writable(_Readable):
    def write(self, value: Any) -> None:
        """Replace the value."""
        self._give("write", value)

    write_async = awaitable(write)


class _Testable(Variable):
    def present(self) -> bool:
        """Wait until the variable has got a value in this tick, or no longer can; say which."""
        return self._test("present")

    present_async = awaitable(present)


class _Emittable(_Testable):
    _NEEDS_VALUE = False

    def emit(self, value: Any = None) -> None:
        """Make the variable present in this tick, and add `value` if it has a dtype."""
        self._give("emit", value)

    def pre(self) -> bool:
        """Return whether it was present in the previous tick."""
        return self._test("pre")

    emit_async = awaitable(emit)


class _Box(Variable):
    def put(self, value: Any) -> None:
        """Fill the box. An MVar waits until it is empty, and a full IVar refuses."""
        self._give("put", value)

    put_async = awaitable(put)


class _Collection(Variable):
    _HOLDS_MANY = True

    def read(self) -> Array:
        """Wait until nobody may add a value, and return all along a first axis."""
        return self._get_all("read")

    def count(self) -> int:
        """Wait until nobody may add a value, and return how many there are."""
        return self._count("count")

    read_async = awaitable(read)
    count_async = awaitable(count)


class Var(_Writable):
    """A value that in each tick is written before it is read."""

    _TYPE = "var"
    _CALLS = ("read", "write", "last")

    def last(self) -> Any:
        """Return the value that the last tick ended with. This needs keeps_last=True."""
        return self._get("last")


class Reg(_Writable):
    """A value that in each tick is read before it is written."""

    _TYPE = "reg"
    _CALLS = ("read", "write")


class Signal(_Emittable, _Readable):
    """A value that starts afresh in each tick. Readers wait for all who may emit to it."""

    _TYPE = "signal"
    _CALLS = ("init", "emit", "read", "present", "pre", "last")

    def init(self, value: Any = None) -> None:
        """Set the value that this tick's emits add to, and make the signal absent."""
        self._give("init", value)

    def last(self) -> Any:
        """Return the value that the last tick ended with."""
        return self._get("last")

    init_async = awaitable(init)


class MVar(_Box):
    """A box for one value, which is empty at first."""

    _TYPE = "mvar"
    _CALLS = ("put", "take", "update")

    def take(self) -> Any:
        """Wait until the box is full, and empty it."""
        return self._get("take")

    def update(self, value: Any) -> None:
        """Wait until the box is full, and combine `value` with what it holds, or replace that."""
        self._give("update", value)

    take_async = awaitable(take)
    update_async = awaitable(update)


class IVar(_Box, _Readable, _Testable):
    """A value that is put once, and read ever after."""

    _TYPE = "ivar"
    _CALLS = ("put", "read", "present")


class Counter(Variable):
    """A count, whose fall to 0 threads can wait for. Its start is `initial`, or 0."""

    _TYPE = "counter"
    _CALLS = ("inc", "dec", "zero")
    _NEEDS_VALUE = False

    def inc(self) -> None:
        self._do("inc")

    def dec(self) -> None:
        self._do("dec")

    def zero(self) -> None:
        """Wait until the count is at most 0, and no other thread may add to it."""
        self._do("zero")

    zero_async = awaitable(zero)


class Fifo(Variable):
    """A queue of up to `capacity` values."""

    _TYPE = "fifo"
    _CALLS = ("push", "pop")

    def push(self, value: Any) -> None:
        """Wait until there is room, and append `value`."""
        self._give("push", value)

    def pop(self) -> Any:
        """Wait until there is a value, and take the oldest."""
        return self._get("pop")

    push_async = awaitable(push)
    pop_async = awaitable(pop)


class Event(_Emittable, _Collection):
    """All the values that are emitted in a tick, in program order."""

    _TYPE = "event"
    _CALLS = ("emit", "read", "count", "present", "pre", "last", "last_count")

    def last(self) -> Array:
        """Return the values of the previous tick."""
        return self._get_all("last")

    def last_count(self) -> int:
        return self._count("last_count")


class Set(_Collection):
    """Up to `capacity` values, which are only ever added to."""

    _TYPE = "set"
    _CALLS = ("insert", "lookup", "at_least", "read", "count", "contains")

    def _pack_key(self, key: Any) -> Array:
        return (self._key or self._value()).pack(key)

    def insert(self, value: Any) -> None:
        """Add `value`. One too many, or a second for a Map's key, fails the run."""
        self._give("insert", value)

    def lookup(self, key: Any) -> Any:
        """Wait until `key` is there, and return its whole value."""
        return self._get("lookup", self._pack_key(key))

    def contains(self, key: Any) -> bool:
        """Wait until nobody may add a value, and look for `key`."""
        return self._test("contains", self._pack_key(key))

    def at_least(self, count: int) -> None:
        """Wait until there are so many values."""
        count = _arguments.whole("the count", count, 0, 2**64 - 1)
        self._do("at_least", count.to_bytes(_COUNT_BYTES, sys.byteorder))

    lookup_async = awaitable(lookup)
    contains_async = awaitable(contains)
    at_least_async = awaitable(at_least)


class Map(Set):
    """A set of structs, whose first field is their key."""

    _TYPE = "map"

    @classmethod
    def _key_of(cls, value: Format) -> Format:
        first = [field for _, field, offset in _layout.fields_of(value.dtype) if not offset]
        if value.shape or not first:
            raise InvalidType(f"map {value.name!r} needs a struct whose first field is the key")
        return Format.declare(value.name, first[0], None, None)
