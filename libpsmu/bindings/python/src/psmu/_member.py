# SPDX-License-Identifier: MIT
"""A member with ports, for which the library does the bookings."""

from __future__ import annotations

import enum
from typing import Any, Literal, TypeVar

from numpy.typing import DTypeLike

from . import _arguments, _ext, _layout
from ._errors import InvalidType, InvalidValue
from ._format import Format
from ._layout import ShapeLike, Unit
from ._ports import Input, InputOrNone, Output, Parameter, Port
from ._root import Root

_Port = TypeVar("_Port", bound=Port)


class _Missing(enum.Enum):
    NO_DEFAULT = enum.auto()


class Ticks(_ext.Ticks):
    """The numbers of the ticks in which a member runs, for `for` or `async for`."""

    def __aiter__(self) -> Ticks:
        return self

    async def __anext__(self) -> int:
        import asyncio

        root = self._root
        # A member that never has to wait would starve the loop, and could not be cancelled.
        if not root.has_waited:
            await asyncio.sleep(0)
        root.has_waited = False
        tick: int | None = await root.run(next, self, None)
        if tick is None:
            raise StopAsyncIteration
        return tick


class Member(Root):
    """A program's part in a rig. It declares its ports, and then runs through ticks().

    An exception that escapes its `with` block fails the run for all members.
    """

    _HAS_PORTS = True

    def _add_port(
        self,
        kind: type[_Port],
        role: str,
        name: str,
        value: Format | None,
        initial: Any,
        flags: int = 0,
        op: int = 0,
    ) -> _Port:
        layout = value.layout if value else None
        packed = self._root.pack_initial(value, initial) if value else None
        port = kind(self._root, role, name, layout, packed, flags, op)
        port.name = name
        if value:
            port._take_format(value)
            self._root.note_struct(value)
        return port

    def input(
        self,
        name: str,
        dtype: DTypeLike = None,
        *,
        shape: ShapeLike = None,
        unit: Unit = None,
        delayed: bool = False,
        default: Any = _Missing.NO_DEFAULT,
    ) -> Input:
        """Declare that the member reads the output `name`.

        dtype, shape, unit: what to insist on. Without a dtype, the input takes the writer's.
        delayed: read the value that the last tick ended with, and never wait.
        default: what to read while nobody writes the output, which is otherwise a mistake.
        """
        _arguments.text("an input's name", name)
        is_optional = default is not _Missing.NO_DEFAULT
        flags = (_ext.PORT_DELAYED if delayed else 0) | (_ext.PORT_OPTIONAL if is_optional else 0)
        if dtype is not None:
            value = Format.declare(name, dtype, shape, unit, default)
            kind = InputOrNone if default is None else Input
            return self._add_port(
                kind, "input", name, value, default if is_optional else None, flags
            )
        if unit is not None:
            raise InvalidValue(f"input {name!r} needs a dtype to insist on a unit")
        wanted_shape = None if shape is None else _layout.to_shape(shape)
        port = self._add_port(Input, "input", name, None, None, flags)
        port._default, port._wanted_shape = default, wanted_shape
        return port

    def output(
        self,
        name: str,
        dtype: DTypeLike = None,
        *,
        shape: ShapeLike = None,
        unit: Unit = None,
        initial: Any = None,
        one_tick: bool = False,
        combine: Literal["sum", "min", "max", "and", "or"] | None = None,
    ) -> Output:
        """Declare a value that the member writes, and that stands until its next write.

        dtype, shape: anything that numpy takes; by default those of `initial`, or else a float.
        unit: such as "rad/s"; for a struct, a dict by field.
        initial: the value before the first write; by default zeros.
        one_tick: in a tick without a write the output is absent, and has its initial value.
        combine: how the values of several members make one. This lasts one tick.
        """
        _arguments.text("an output's name", name)
        op = _arguments.choice("combine", combine, _arguments.OPS)
        value = Format.declare(name, dtype, shape, unit, initial)
        flags = _ext.PORT_ONE_TICK if one_tick else 0
        return self._add_port(Output, "output", name, value, initial, flags, op)

    def parameter(
        self,
        name: str,
        default: Any,
        dtype: DTypeLike = None,
        *,
        shape: ShapeLike = None,
        unit: Unit = None,
    ) -> Parameter:
        """Declare a value that `psmctl set` or a Control can change.

        Without a dtype it takes that of `default`: a bool, an int, a float, text, an array, or a
        dict of these for a struct.
        """
        _arguments.text("a parameter's name", name)
        if default is None:
            raise InvalidType(f"parameter {name!r} needs a default that is not None")
        value = Format.declare(name, dtype, shape, unit, default)
        return self._add_port(Parameter, "parameter", name, value, default)

    def ticks(self, every: int | None = None, hz: float | None = None) -> Ticks:
        """Return an iterator that ends the member's tick, and waits for its next.

        every: run only in the ticks whose number is a multiple of this.
        hz: run at this rate of logical time, in a domain that has a period.

        The first step waits for the founders, and checks the wiring. The last comes when the run
        ends. After a `break`, a new iterator goes on from the next tick.
        """
        if hz is None:
            every = 1 if every is None else _arguments.whole("every", every, 1, _arguments.MAX_TICK)
            self._root.set_rate(every, 0)
        elif every is None:
            self._root.set_rate(0, _arguments.positive("hz", hz))
        else:
            raise InvalidValue("ticks() takes every or hz, not both")
        return Ticks(self._root)

    def stop(self) -> None:
        """End the run for all members, when this tick is complete."""
        self._root.stop()
