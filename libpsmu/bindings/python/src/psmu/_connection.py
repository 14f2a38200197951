# SPDX-License-Identifier: MIT
"""The extension's root, with waiting in an event loop and leaving in good order.

asyncio is imported where it is used, since that takes longer than all the rest of this package.
"""

from __future__ import annotations

import atexit
import errno
import functools
import sys
import threading
import weakref
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from . import _ext, _layout
from ._arguments import NS_PER_SECOND
from ._errors import Error, InvalidValue, describe
from ._format import Format

if TYPE_CHECKING:
    import asyncio

_Result = TypeVar("_Result")
_Owner = TypeVar("_Owner")
_Arguments = ParamSpec("_Arguments")

# How long a call that was interrupted may take to end, when its member is closed. It is as in C.
_CLOSE_PATIENCE_SECONDS = 1
_DEFAULT_MAX_VALUE_BYTES = 4 << 30
_STILL_WAITING = "it was closed while it waited for the others"

_connections: weakref.WeakSet[Connection] = weakref.WeakSet()


class Connection(_ext.Root):
    """What a Member or a Domain shares with its ports, variables and iterators.

    It refers to none of them, so it is closed as soon as the last has gone.
    """

    def __init__(self, max_value_bytes: int) -> None:
        self._max_value_bytes = max_value_bytes or _DEFAULT_MAX_VALUE_BYTES
        self._structs: dict[str, _layout.DType] = {}
        self.has_waited = False
        self._is_leaving = False
        self._turns: tuple[asyncio.AbstractEventLoop, asyncio.Lock] | None = None
        self._waiter: tuple[asyncio.Future[None], int] | None = None
        self._thread = threading.get_ident()
        _connections.add(self)

    def pack_initial(self, value: Format, initial: Any) -> bytes | None:
        """The library would refuse a huge value too, but only after we had filled the memory."""
        if initial is None:
            return None
        if value.size > self._max_value_bytes:
            raise InvalidValue(f"{value.name!r} has {value.size} bytes; raise max_value_bytes")
        return value.to_bytes(initial)

    def note_struct(self, value: Format) -> None:
        if value.dtype.names:
            self._structs[value.name] = value.dtype

    def explain(self, text: str, /) -> str:
        """Add a hint to a mismatch that comes from numpy's packed structs."""
        for line in text.splitlines():
            name = line.partition("the layouts of '")[2].partition("' differ")[0]
            dtype = self._structs.get(name)
            is_of_offsets = " at byte " in line or " padded to " in line
            if is_of_offsets and dtype is not None and _layout.aligned(dtype) != dtype:
                text += (
                    f"\nhint: the dtype of {name!r} is not padded as a C struct is; "
                    "make it with numpy.dtype([...], align=True)"
                )
        return text

    # ---- Waiting in an event loop ----

    async def run(self, function: Callable[..., _Result], *args: object) -> _Result:
        """Call `function` until it no longer would block. Tasks take turns, in order."""
        import asyncio

        self.check_owner()
        loop = asyncio.get_running_loop()
        if not self._turns or self._turns[0] is not loop:
            self._turns = loop, asyncio.Lock()
        async with self._turns[1]:
            while not self._is_leaving:
                fd = self.poll_fd()
                with suppress(_ext.WouldBlock):
                    return self.attempt(function, *args)
                await self._await_readable(fd)
        raise Error(errno.EBADF, "the member or domain was closed while a task waited for it")

    async def _await_readable(self, fd: int) -> None:
        import asyncio

        loop = asyncio.get_running_loop()
        waiter = self._waiter = loop.create_future(), fd
        self.has_waited = True
        self.set_waiting(True)
        try:
            loop.add_reader(fd, self._wake)
            await waiter[0]
        finally:
            if self._waiter is waiter:
                self._wake()

    def _wake(self) -> None:
        if not self._waiter:
            return
        (future, fd), self._waiter = self._waiter, None
        self.set_waiting(False)
        if not future.get_loop().is_closed():
            future.get_loop().remove_reader(fd)
            if not future.done():
                future.set_result(None)

    # ---- Leaving ----

    def _begin_leaving(self) -> bool:
        """Return whether there is anything to leave."""
        if self.state in ("new", "closed"):
            self.close()
            return False
        self.check_owner()
        self._is_leaving = True
        self._wake()
        return True

    def abort(self, exception: BaseException, context: str = "") -> None:
        """Fail the run, and close without raising its Error."""
        if not self._begin_leaving():
            return
        try:
            with suppress(Error):
                self.fail(context + describe(exception), isinstance(exception, KeyboardInterrupt))
        finally:
            with suppress(Error):
                self.close()

    def _end_leaving(self, is_ready: bool) -> None:
        try:
            if not is_ready:
                self.fail(_STILL_WAITING, True)
        finally:
            self.close()

    def leave(self) -> None:
        if not self._begin_leaving():
            return
        try:
            is_ready = self.prepare_to_close(_CLOSE_PATIENCE_SECONDS * NS_PER_SECOND)
        except BaseException as exception:
            self.abort(exception, f"{_STILL_WAITING}: ")
            raise
        self._end_leaving(is_ready)

    async def _prepare_to_close_async(self) -> None:
        while True:
            with suppress(_ext.WouldBlock):
                self.attempt(self.prepare_to_close, 0)
                return
            await self._await_readable(self.poll_fd())

    async def leave_async(self) -> None:
        import asyncio

        if not self._begin_leaving():
            return
        is_ready = False
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(None if self.must_link else _CLOSE_PATIENCE_SECONDS):
                    await self._prepare_to_close_async()
                    is_ready = True
        except BaseException as exception:
            self.abort(exception, f"{_STILL_WAITING}: ")
            raise
        self._end_leaving(is_ready)


def awaitable(
    method: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], Coroutine[Any, Any, _Result]]:
    """Return the twin of a blocking method that lets the event loop run while it waits."""

    async def twin(self: Any, /, *args: Any, **options: Any) -> Any:
        return await self._root.run(functools.partial(method, self, *args, **options))

    twin.__name__ = twin.__qualname__ = f"{method.__name__}_async"
    twin.__doc__ = f"Like {method.__name__}(), but lets the event loop run while it waits."
    return twin


def _leave_at_exit() -> None:
    """Close what the main thread has left open. If an exception has ended it, fail the run."""
    uncaught = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
    for connection in list(_connections):
        if connection.state != "open" or connection._thread != threading.get_ident():
            continue
        if uncaught is not None:
            connection.abort(uncaught)
            continue
        try:
            connection.leave()
        except Error as error:
            print(f"psmu: {error.strerror}", file=sys.stderr)


# Python waits for other threads before it runs atexit's handlers, and multiprocessing waits for
# its children in one of those. Both may be members that wait for ours.
with suppress(RuntimeError):
    getattr(threading, "_register_atexit", atexit.register)(_leave_at_exit)
