# SPDX-License-Identifier: MIT
"""A thread that makes its own bookings and pauses."""

import errno
from collections.abc import Callable
from typing import Any

from . import _arguments
from ._connection import awaitable
from ._errors import Error, InvalidType, InvalidValue
from ._root import Root
from ._variables import Variable

_FOREVER = 2**64 - 1
_WHEN_READY = _FOREVER - 1


def _ticks(ticks: int, least: int) -> int:
    return _arguments.whole("the number of ticks", ticks, least, _arguments.MAX_TICK)


def _go_on(call: Callable[..., bool | None], *args: object) -> bool:
    """The end of the run is no error here."""
    try:
        return call(*args) is not False
    except Error as error:
        if error.errno != errno.ECANCELED:
            raise
        return False


class Domain(Root):
    """A domain, seen from a thread in it that says what it will call, as one in plain C does.

    Each call that goes on to another tick returns True there, and False if the run has ended.
    """

    def __init__(self, name: str | None = None, member: str | None = None, **options: Any) -> None:
        """Join the domain `name` as `member`, unlinked; or with neither, make a private one.

        The options are those of Member.
        """
        if (name is None) != (member is None):
            raise InvalidValue("to join a domain, give both its name and the member's")
        super().__init__("main" if member is None else member, name, **options)

    def link(self) -> bool:
        """Wait for the first tick after joining, or for the one after unlink()."""
        return _go_on(self._root.clock, "link", 0)

    def pause(self) -> bool:
        """End this tick, and wait for the next. There the thread holds what it predicts."""
        return _go_on(self._root.clock, "sleep", 1)

    def sleep(self, ticks: int | None) -> bool:
        """Pause for several ticks; or with None, until the run ends."""
        return _go_on(self._root.clock, "sleep", _FOREVER if ticks is None else _ticks(ticks, 0))

    def every(self, ticks: int) -> bool:
        """Sleep until the next tick whose number is a multiple of `ticks`."""
        return _go_on(self._root.clock, "every", _ticks(ticks, 1))

    def wait_for(self, signal: Variable, ticks: int | None = None) -> bool:
        """Go on in the first tick, this one too, in which `signal` is present.

        Return False if that has not come `ticks` ticks after this one, or if the run has ended.
        """
        if not isinstance(signal, Variable) or signal._root is not self._connection:
            raise InvalidType(f"{self.name!r} can wait only for one of its own variables")
        return _go_on(signal._await, _FOREVER if ticks is None else _ticks(ticks, 0))

    def unlink(self, ticks: int | None = None) -> None:
        """End this tick, and go on outside the clock until link().

        That returns exactly `ticks` ticks later; or with None, in whichever tick comes next.
        """
        self._root.clock("unlink", _WHEN_READY if ticks is None else _ticks(ticks, 1))

    def kill(self) -> None:
        """End the run when every thread has finished this tick. This one should now close."""
        self._root.clock("kill", 0)

    link_async = awaitable(link)
    pause_async = awaitable(pause)
    sleep_async = awaitable(sleep)
    every_async = awaitable(every)
    wait_for_async = awaitable(wait_for)
