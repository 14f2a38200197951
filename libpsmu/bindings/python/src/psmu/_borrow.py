# SPDX-License-Identifier: MIT
"""The context manager of a view."""

from __future__ import annotations

from collections.abc import Callable
from types import TracebackType
from typing import Any

import numpy as np

from . import _ext
from ._connection import Connection
from ._layout import DType, Shape
from ._view import Lease


class Borrow:
    """Lends a variable's memory as a View, for the length of a `with` or `async with` block.

    `begin` calls lend() with the loan that it gets; or returns what stands in for the array.
    """

    def __init__(self, root: Connection, name: str, begin: Callable[[Borrow], Any]) -> None:
        self._root = root
        self._name = name
        self._begin = begin
        self._open: list[tuple[_ext.Loan, Lease]] = []

    def lend(self, loan: _ext.Loan, dtype: DType, shape: Shape) -> Any:
        buffer: Any = loan
        memory: Any = np.ndarray(shape, dtype, buffer)
        lease = Lease(self._name, memory)
        self._open.append((loan, lease))
        return lease.wrap(memory[...])

    def __enter__(self) -> Any:
        return self._begin(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        exception: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not self._open:
            return
        if self._root.state == "open":
            self._root.check_owner()
        loan, lease = self._open.pop()
        has_escaped = True
        try:
            has_escaped = lease.end()
        finally:
            self._root.end_loan(loan, has_escaped, kind is None)

    async def __aenter__(self) -> Any:
        return await self._root.run(self.__enter__)

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        exception: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, exception, traceback)
