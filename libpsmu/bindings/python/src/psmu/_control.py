# SPDX-License-Identifier: MIT
"""Stepping a domain, and setting and getting its values, from outside."""

from __future__ import annotations

import errno
import math
import numbers
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import _arguments, _ext
from ._arguments import NS_PER_SECOND, Duration
from ._errors import Error, InvalidType
from ._format import Format, refusing
from ._root import RETRY_SECONDS, Root
from ._view import unwrap


def _deadline(timeout: Duration | None) -> float:
    if timeout is None or timeout == math.inf:
        return math.inf
    return time.monotonic() + _arguments.nanoseconds("the timeout", timeout) / NS_PER_SECOND


def _quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _spell(value: Any) -> str:
    """Return a value as `psmctl set` takes it within brackets."""
    if isinstance(value, np.ndarray):
        value = list(value) if value.ndim else value[()]
    if isinstance(value, np.void) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        value = {"real": value.real, "imag": value.imag}
    if isinstance(value, str | bytes):
        return _quote(value if isinstance(value, str) else value.decode())
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, numbers.Real):
        # Without a point, this suits an integer too.
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, Mapping):
        fields = (f"{_quote(str(name))}: {_spell(item)}" for name, item in value.items())
        return "{" + ", ".join(fields) + "}"
    if isinstance(value, Sequence):
        return "[" + ", ".join(map(_spell, value)) + "]"
    raise InvalidType(f"{value!r:.60} is no number, text, array or struct")


class Control:
    """A handle to a domain's clock and parameters. It is no member, and any thread may use it."""

    def __init__(
        self,
        domain: str | Root | None = None,
        *,
        timeout: Duration | None = 0,
        group: int | str | None = None,
        socket_dir: _arguments.Folder | None = None,
    ) -> None:
        """Open a domain by its name, or that of a Member or a Domain.

        domain: by default $PSM_DOMAIN, or else "rig".
        timeout: how many seconds to wait for the domain to be made; None for no limit.
        group: the group that the domain is shared with.
        socket_dir: the folder in which its members meet; by default $PSM_SOCKET_DIR.
        """
        if isinstance(domain, Root):
            address = domain._root.identify()
            if domain._served_as is None:
                self._handle = _ext.Control(None, 0, 0, b"", *address)
                return
            # In a container, the domain's number may lead nowhere.
            domain, group, socket_dir = domain._served_as
        if domain is None:
            domain = os.environ.get("PSM_DOMAIN") or _ext.DEFAULT_DOMAIN
        name, sharing = _arguments.text("the domain's name", domain), _arguments.group(group)
        folder = _arguments.socket_dir(socket_dir)
        deadline = _deadline(timeout)
        while True:
            try:
                self._handle = _ext.Control(name, *sharing, folder, 0, 0)
                return
            except Error as error:
                if error.errno != errno.ENOENT or time.monotonic() >= deadline:
                    raise
            time.sleep(RETRY_SECONDS)

    def __enter__(self) -> Control:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the handle. A hold stays in force."""
        self._handle.close()

    # ---- The clock ----

    def hold(self) -> None:
        """Begin no further tick. The present one may still be running; see wait()."""
        self._handle.hold()

    def resume(self) -> None:
        self._handle.resume()

    def kill(self) -> None:
        """End the run when every thread has finished this tick."""
        self._handle.kill()

    def step(self, ticks: int = 1, *, wait: bool = True) -> bool:
        """Allow more ticks, and wait for the hold after them; False if the run has ended."""
        ticks = _arguments.whole("the number of ticks", ticks, 0, _arguments.MAX_TICK)
        try:
            self._handle.step(ticks)
        except Error as error:
            if error.errno != errno.ESHUTDOWN:
                raise
            return False
        return not wait or self.wait()

    async def step_async(self, ticks: int = 1) -> bool:
        """Like step(), but lets the event loop run while it waits."""
        return self.step(ticks, wait=False) and await self.wait_async()

    def _wait_a_little(self, deadline: float) -> bool | None:
        """Return None if the domain is not held yet. The extension limits each wait."""
        left = min(max(deadline - time.monotonic(), 0), 1)
        try:
            self._handle.wait(round(left * NS_PER_SECOND))
        except Error as error:
            if error.errno == errno.ESHUTDOWN:
                return False
            if error.errno != errno.ETIMEDOUT:
                raise
            if time.monotonic() >= deadline:
                raise Error(errno.ETIMEDOUT, "the domain was not held in time") from None
            return None
        return True

    def wait(self, timeout: Duration | None = None) -> bool:
        """Wait until the domain is held, with its tick complete; False if the run has ended."""
        deadline = _deadline(timeout)
        while (is_held := self._wait_a_little(deadline)) is None:
            pass
        return is_held

    async def wait_async(self) -> bool:
        """Like wait(), but lets the event loop run."""
        import asyncio

        while (is_held := await asyncio.to_thread(self._wait_a_little, math.inf)) is None:
            pass
        return is_held

    @property
    def speed(self) -> float:
        """A periodic clock's rate, as a multiple of real time; 0 for any other clock."""
        return self._handle.status()[3]

    @speed.setter
    def speed(self, speed: float) -> None:
        self._handle.set_speed(_arguments.positive("the speed", speed))

    @property
    def tick(self) -> int:
        """The present tick; while the domain is held, the last that has run."""
        return self._handle.status()[0]

    @property
    def state(self) -> str:
        """One of "running", "held", "done", "killed", "expired" and "failed"."""
        _, outcome, is_held, _, _ = self._handle.status()
        return "held" if is_held and not outcome else _arguments.OUTCOMES[outcome]

    @property
    def failure(self) -> str | None:
        """Why the run has failed, if it has."""
        return self._handle.status()[4]

    # ---- Values ----

    def get(self, name: str) -> Any:
        """Return a copy of an output or a parameter, as read() would.

        While the domain is held, this is what the last tick has left. Otherwise it may be torn.
        """
        data, layout = self._handle.get(_arguments.text("the name", name))
        value = Format.of_layout(name, layout)
        return value.one(data) if len(data) == value.size else value.many(data)

    def _encode(self, name: str, value: Any) -> str | bytes:
        # Text names a struct's fields. For a tuple, or to broadcast, it takes the layout.
        if not isinstance(value, str | bytes | Mapping | complex):
            known = None
            with suppress(Error):
                known = Format.of_layout(name, self._handle.get(name)[1])
            if known and (known.shape or known.dtype.names):
                return known.to_bytes(value)
        with refusing(f"{name!r} cannot take this value"):
            value = value.decode() if isinstance(value, bytes) else unwrap(value)
            return _arguments.text("it", value if isinstance(value, str) else _spell(value))

    def _settings(self, *mappings: Mapping[str, Any]) -> Iterator[tuple[str, str | bytes]]:
        for mapping in mappings:
            for name, value in mapping.items():
                yield _arguments.text("a parameter's name", name), self._encode(name, value)

    def set(self, settings: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        """Change parameters, or parts such as "pid.kp", together as the next tick begins.

        If one is wrong, none is changed.
        """
        if not isinstance(settings, Mapping | None):
            raise InvalidType("set() takes a mapping or keywords, as in set(gain=2.5)")
        if settings or more:
            self._handle.set(*self._settings(settings or {}, more))
