# SPDX-License-Identifier: MIT
"""What a Member and a Domain have in common."""

import errno
import sys
import time
from collections.abc import Iterable
from types import TracebackType
from typing import Any, Literal, NoReturn, TypeVar

from numpy.typing import DTypeLike

from . import _arguments, _ext
from ._arguments import NS_PER_SECOND, Duration
from ._connection import Connection
from ._errors import Error, InvalidType, InvalidValue, printable
from ._variables import Variable

_Self = TypeVar("_Self", bound="Root")
_Kind = TypeVar("_Kind", bound=Variable)

MANY = 2**32 - 1
"""As a count of calls: any number."""

# How long an observer waits for its domain to be made, as in C; and how often it looks.
_OBSERVER_PATIENCE_SECONDS = 10
RETRY_SECONDS = 0.01

_CLOCKS = {"auto": 0, "free": 1, "periodic": 2, "stepped": 3}
_OVERRUNS = {"catch-up": 0, "slip": _ext.DOMAIN_OVERRUN_SLIPS, "fail": _ext.DOMAIN_OVERRUN_FAILS}


def _founders(names: Iterable[str] | None) -> tuple[str, ...]:
    if isinstance(names, str | bytes) or not isinstance(names, Iterable | None):
        raise InvalidType(f"founders must be a sequence of names, such as [{names!r:.100}]")
    return tuple(
        _arguments.text("a founder's name", name) for name in (() if names is None else names)
    )


def _is_ordinary(exception: BaseException | None) -> bool:
    if isinstance(exception, SystemExit):
        return exception.code in (0, None)
    return exception is None or isinstance(exception, GeneratorExit)


class Root:
    """A thread of a domain that has no parent: the base class of Member and Domain.

    It belongs to the Python thread that has made it. Use it in a `with` or `async with` block, so
    that an exception fails the run instead of leaving the others with stale values.
    """

    _HAS_PORTS = False
    name: str

    def __init__(
        self,
        name: str,
        domain: str | None = None,
        *,
        founders: Iterable[str] | None = None,
        ticks: int | None = None,
        period: Duration | None = None,
        observer: bool = False,
        existing: bool = False,
        clock: Literal["auto", "free", "periodic", "stepped"] = "auto",
        overrun: Literal["catch-up", "slip", "fail"] = "catch-up",
        engine: Literal["auto", "kernel", "user"] = "auto",
        seed: int = 0,
        group: int | str | None = None,
        socket_dir: _arguments.Folder | None = None,
        carries_on: bool = False,
        strict: bool = False,
        max_value_bytes: int = 0,
        max_variables: int = 0,
        max_threads: int = 0,
        max_os_threads: int = 0,
        max_depth: int = 0,
    ) -> None:
        """Join `domain` under `name`, and make it if need be.

        domain: by default $PSM_DOMAIN, or else "rig".
        founders: the members that tick 0 waits for. They must all give the same options.
        ticks: end the run after so many; by default never.
        period: the time that a tick stands for, in seconds.
        observer: only read, and come, go or die without harm to the run.
        existing: take the domain as it is, and do not make it.
        socket_dir: the folder in which the members meet; by default $PSM_SOCKET_DIR.

        The other options are those of struct psmu_domain_opts in C; 0 is a limit's default.
        """
        if hasattr(self, "_connection"):
            raise Error(errno.EISCONN, f"{self.name!r} has been opened before")
        self.name = _arguments.text("the name", name)
        if domain is not None:
            _arguments.text("the domain's name", domain)
        flags, group_id = _arguments.group(group)
        flags |= _arguments.choice("overrun", overrun, _OVERRUNS)
        flags |= _ext.DOMAIN_OBSERVER | _ext.DOMAIN_EXISTING if observer else 0
        flags |= _ext.DOMAIN_EXISTING if existing else 0
        flags |= _ext.DOMAIN_CARRIES_ON if carries_on else 0
        flags |= _ext.DOMAIN_STRICT if strict else 0
        folder = _arguments.socket_dir(socket_dir)
        options = (
            0 if ticks is None else _arguments.whole("ticks", ticks, 0, _arguments.MAX_TICK),
            _arguments.whole("max_value_bytes", max_value_bytes, 0, 2**64 - 1),
            _arguments.whole("max_threads", max_threads, 0, 2**32 - 1),
            _arguments.whole("max_os_threads", max_os_threads, 0, 2**32 - 1),
            _arguments.whole("max_variables", max_variables, 0, 2**32 - 1),
            _arguments.whole("max_depth", max_depth, 0, 2**32 - 1),
            _arguments.choice("engine", engine, _arguments.ENGINES),
            0 if period is None else _arguments.nanoseconds("the period", period),
            _arguments.choice("clock", clock, _CLOCKS),
            group_id,
            _arguments.whole("seed", seed, 0, 2**64 - 1),
            folder,
        )
        is_named = self._HAS_PORTS or domain is not None
        member = name if is_named else None
        self._opening = self._HAS_PORTS, domain, member, _founders(founders), flags, options
        self._served_as = (domain, group, folder) if is_named and folder else None
        self._connection = Connection(max_value_bytes)
        patience = _OBSERVER_PATIENCE_SECONDS if observer and not existing else 0
        self._give_up = time.monotonic() + patience
        self._try_to_open()

    def _try_to_open(self) -> bool:
        """An observer waits for its domain only when it is entered, perhaps in an event loop."""
        if self._connection.state != "new":
            return True
        try:
            self._connection.open(*self._opening)
        except Error as error:
            if error.errno == errno.ENOENT and time.monotonic() < self._give_up:
                return False
            raise
        return True

    @property
    def _root(self) -> Connection:
        while not self._try_to_open():
            time.sleep(RETRY_SECONDS)
        return self._connection

    def __repr__(self) -> str:
        state = self._connection.state if hasattr(self, "_connection") else "new"
        return f"<psmu.{type(self).__name__} {getattr(self, 'name', '')!r}, {state}>"

    # ---- Leaving ----

    def __enter__(self: _Self) -> _Self:
        self._root.check_owner()
        return self

    async def __aenter__(self: _Self) -> _Self:
        import asyncio

        while not self._try_to_open():
            await asyncio.sleep(RETRY_SECONDS)
        return self.__enter__()

    def _should_close(self, exception: BaseException | None) -> bool:
        """The child of a fork() may run out of the block too, and leaves the member alone."""
        if self._connection.state == "copied":
            return False
        if exception is not None and not _is_ordinary(exception):
            self._connection.abort(exception)
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        exception: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._should_close(exception):
            self.close()

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        exception: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._should_close(exception):
            await self.close_async()

    def close(self) -> None:
        """Leave the domain; the others go on. Raise its failure, unless a call has done that."""
        self._connection.leave()

    async def close_async(self) -> None:
        """Like close(), but lets the event loop run while a cancelled call ends."""
        await self._connection.leave_async()

    def fail(self, reason: object) -> NoReturn:
        """Fail the run, and raise the Error that the others get. An observer only leaves."""
        self._root.fail(printable(str(reason)), False)
        raise AssertionError("the extension always raises")

    @property
    def closed(self) -> bool:
        return self._connection.state in ("closed", "copied")

    # ---- Within a tick ----

    @property
    def tick(self) -> int:
        """The present tick, counted from 0."""
        return self._connection.tick

    @property
    def time_ns(self) -> int:
        """Logical time: the tick times the period, in nanoseconds."""
        return self._connection.time_ns

    @property
    def time(self) -> float:
        """Logical time, in seconds."""
        return self._connection.time_ns / NS_PER_SECOND

    @property
    def engine(self) -> str:
        """What schedules the domain: "kernel" or "user"."""
        return list(_arguments.ENGINES)[self._root.identify()[0]]

    @property
    def domain_id(self) -> str:
        """The domain as psmctl shows it, such as "user:1234". It differs from run to run."""
        return f"{self.engine}:{self._root.identify()[1]}"

    @property
    def outcome(self) -> str:
        """As far as this thread has learnt: "running", "done", "killed", "expired" or "failed"."""
        return _arguments.OUTCOMES[self._root.outcome()]

    def random(self) -> float:
        """Return a number from 0 up to 1, which follows from the domain's seed and the name."""
        return (self.random_bits() >> 11) / 2**53

    def random_bits(self) -> int:
        """Return the next 64 bits of psmu_random(), such as to seed numpy.random.default_rng()."""
        return self._root.random()

    def print(self, *values: object, sep: str = " ", end: str = "\n") -> None:
        """Print to standard output when the tick ends, in the order of the members' names."""
        text = (sep.join(map(str, values)) + end).encode(errors="backslashreplace")
        # The library writes to the descriptor, and would overtake what Python has buffered.
        if sys.stdout is not None and not sys.stdout.closed:
            sys.stdout.flush()
        self._root.print(text)

    def set_speed(self, speed: float) -> None:
        """Run a periodic clock at `speed` times real time."""
        self._root.set_speed(_arguments.positive("the speed", speed))

    # ---- Variables with explicit bookings ----

    def _obtain(self, verb: str, name: str, kind: type[_Kind], *args: Any, **options: Any) -> _Kind:
        if not (isinstance(kind, type) and issubclass(kind, Variable) and kind._TYPE):
            raise InvalidType(f"a variable's type is a class such as psmu.Var, not {kind!r:.100}")
        return kind._obtain(self._root, verb, name, *args, **options)

    def declare(
        self, name: str, kind: type[_Kind], dtype: DTypeLike = None, **options: Any
    ) -> _Kind:
        """Get a variable of the domain's own, and make it if need be.

        kind: Var, Reg, Signal, MVar, IVar, Counter, Fifo, Event, Set or Map.
        dtype, shape, unit, initial: its value, as for Member.output().
        capacity: how many values a Fifo, a Set or a Map holds.
        combine: "sum", "min", "max", "and", "or" or "none". Numbers are summed by default.
        ordered: a Signal combines its values in program order.
        keeps_last: a Var has last().
        """
        return self._obtain("declare", name, kind, dtype, **options)

    def create(
        self, name: str, kind: type[_Kind], dtype: DTypeLike = None, **options: Any
    ) -> _Kind:
        """Like declare(), for a variable that only this thread sees, and that needs no bookings."""
        return self._obtain("create", name, kind, dtype, **options)

    def open(self, name: str, kind: type[_Kind], dtype: DTypeLike = None, **options: Any) -> _Kind:
        """Like declare(), for a variable that exists."""
        return self._obtain("open", name, kind, dtype, **options)

    def _book(self, variable: Variable, method: str, count: int, is_for_this_tick: bool) -> None:
        if not isinstance(variable, Variable):
            raise InvalidType(f"only a variable can be booked, not {type(variable).__name__}")
        if variable._root is not self._connection:
            raise InvalidValue(f"{self.name!r} has not declared or opened this {variable.name!r}")
        count = _arguments.whole("the count of calls", count, 0, MANY)
        variable._book(variable._method(method), count, is_for_this_tick)

    def predict(self, variable: Variable, method: str, count: int = 1) -> None:
        """Book up to `count` calls of a method, such as "write", in every later tick."""
        self._book(variable, method, count, False)

    def rebook(self, variable: Variable, method: str, count: int) -> None:
        """Change how many calls of a method are left in this tick."""
        self._book(variable, method, count, True)

    def withdraw(self, variable: Variable, method: str) -> None:
        """Promise not to call a method again in this tick, so that those who wait for it go on."""
        self._book(variable, method, 0, True)
