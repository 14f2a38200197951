# SPDX-License-Identifier: MIT
"""A member's inputs, outputs and parameters. Their read() and write() are in the extension."""

from __future__ import annotations

import errno
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _ext, _layout
from ._assign import Array
from ._borrow import Borrow
from ._connection import awaitable
from ._errors import Error
from ._format import Format
from ._layout import DType, Shape
from ._view import View


class Port(_ext.Port):
    """An input, an output or a parameter. The methods of Member make these."""

    name: str
    _format: Format | None = None
    # Of an input that leaves its layout to the writer.
    _default: Any = None
    _wanted_shape: Shape | None = None

    def _take_format(self, value: Format) -> None:
        offsets = [offset for _, _, offset in _layout.fields_of(value.dtype)]
        is_in_order = bool(offsets) and offsets == sorted(offsets)
        self._format = value
        self._configure(value.stored, value.shape, value.unpack, is_in_order)

    def _bind(self) -> Format | None:
        """Take the writer's layout, once there is one."""
        layout = None if self._format else self._layout()
        if layout:
            value = Format.of_layout(self.name, layout)
            if self._wanted_shape not in (None, value.shape):
                text = f"{self.name!r} has the shape {value.shape}, not {self._wanted_shape}"
                raise Error(errno.EPROTOTYPE, text)
            self._take_format(value)
        return self._format

    def _pack(self, value: Any) -> Array:
        assert self._format
        plain = value._plain() if isinstance(value, View) else None
        if plain is not None and (plain.dtype, plain.shape) == (self._format.stored, self.shape):
            # To pass on an input's view takes only the write's own copy.
            return np.ascontiguousarray(plain)
        return self._format.pack(value)

    def _lend(self, borrow: Borrow) -> Any:
        loan = self._borrow()
        if loan is None or not self._format:
            return self._default
        return borrow.lend(loan, self._format.stored, self._format.shape)

    def __repr__(self) -> str:
        return f"<psmu.{type(self).__name__} {self.name!r}>"

    @property
    def dtype(self) -> DType | None:
        """The type of the value's elements; None for an input that has yet to meet its writer."""
        value = self._bind()
        return value.dtype if value else None

    @property
    def shape(self) -> Shape | None:
        value = self._bind()
        return value.shape if value else None

    def view(self) -> Borrow:
        """Return a context manager that lends the value's own memory, as an array.

        For an output that is writable, and the write counts as made when the block ends. The array
        cannot be used after that.
        """
        return Borrow(self._root, self.name, self._lend)

    async def read_async(self) -> Any:
        """Like read(), but lets the event loop run while it waits."""
        return await self._root.run(self.read)


class Input(Port):
    """Another member's output."""

    def present(self) -> bool:
        """Return whether the input has a writer, and if its output lasts one tick, a value."""
        return self._present()

    present_async = awaitable(present)

    def gone(self) -> bool:
        """Return whether the writer had died or closed when the last tick ended. It never waits."""
        return self._gone()


class InputOrNone(Input):
    """An input with a dtype, and None for its default."""

    def read(self) -> Any:
        return super().read() if self._present() else None

    def _lend(self, borrow: Borrow) -> Any:
        return super()._lend(borrow) if self._present() else None


class Output(Port):
    """A value that this member writes, at most once in a tick."""

    if TYPE_CHECKING:

        def write(self, value: Any, /) -> None: ...

    def skip(self) -> None:
        """Promise not to write in this tick, so that the readers need not wait for its end."""
        self._skip()


class Parameter(Port):
    """A value that can be changed from outside, between two ticks."""
