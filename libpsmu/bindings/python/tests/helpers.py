# SPDX-License-Identifier: MIT
"""Members in threads, in child processes and in new interpreters, all in a domain of their own."""

import contextlib
import itertools
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
import traceback
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import psmu
import pytest

TOP = Path(__file__).resolve().parents[4]
BUILD = Path(os.environ.get("PSM_BUILD", TOP / "build"))
STATE = np.dtype([("x", "f8"), ("theta", "f8")])
# Large enough to be lent in place.
FRAME = (480, 640, 3)

_numbers = itertools.count()


class Child:
    """A function that runs in a child process. result() gives what it returns, or raises."""

    def __init__(self, function, *args):
        reader, writer = os.pipe()
        self.pid = os.fork()
        if self.pid:
            os.close(writer)
            self.pipe = os.fdopen(reader, "rb")
            return
        try:
            try:
                outcome = True, function(*args)
            except BaseException as exception:
                traceback.print_exc()
                outcome = False, exception
            os.write(writer, pickle.dumps(outcome))
        finally:
            os._exit(0)

    def result(self):
        has_returned, value = pickle.load(self.pipe)
        assert self.reap() == 0
        if not has_returned:
            raise value
        return value

    def reap(self):
        pid, self.pid = self.pid, None
        self.pipe.close()
        return os.waitpid(pid, 0)[1]

    def kill(self):
        if self.pid:
            os.kill(self.pid, signal.SIGKILL)
            self.reap()


class Rig:
    """`options` are for each member that a test makes here."""

    def __init__(self):
        self.domain = f"pytest-{os.getpid()}-{next(_numbers)}"
        self.options = {}
        self._children = []
        self._processes = []

    def set(self, *founders, **options):
        self.options = {"founders": founders, **options}

    def member(self, name="solo", **options):
        return psmu.Member(name, domain=self.domain, **(self.options | options))

    def join(self, name, **options):
        return psmu.Domain(self.domain, name, **(self.options | options))

    def control(self):
        return psmu.Control(self.domain, timeout=None)

    def thread(self, function, *args):
        future = Future()

        def run():
            try:
                future.set_result(function(*args))
            except BaseException as exception:
                future.set_exception(exception)

        threading.Thread(target=run, daemon=True).start()
        return future

    def fork(self, function, *args):
        self._children.append(Child(function, *args))
        return self._children[-1]

    def start(self, *command, **options):
        environment = os.environ | {"PSM_DOMAIN": self.domain}
        pipe = subprocess.PIPE
        process = subprocess.Popen(
            command, env=environment, stdout=pipe, stderr=pipe, text=True, **options
        )
        self._processes.append(process)
        return process

    def script(self, text):
        """Run `text` in a new interpreter, where OPTIONS are the rig's."""
        prelude = f"import psmu, sys; OPTIONS = {self.options!r}\n"
        return self.start(sys.executable, "-c", prelude + textwrap.dedent(text))

    def clean_up(self):
        for child in self._children:
            child.kill()
        for process in self._processes:
            with process:
                process.kill()

    # ---- Members that many tests need ----

    def count(self, name="writer", output="x", gate=None):
        """Write each tick's number. With a `gate`, first wait for it in each tick."""
        with self.member(name) as m:
            port = m.output(output, "i8")
            for tick in m.ticks():
                if gate:
                    gate.acquire()
                port.write(tick)

    def collect(self, name="reader", source="x", **options):
        with self.member(name) as m:
            port = m.input(source, **options)
            return [port.read() for _ in m.ticks()]

    def idle(self, name="other"):
        with self.member(name) as m:
            return list(m.ticks())


@contextlib.contextmanager
def fails(code, match=None):
    with pytest.raises(psmu.Error, match=match) as caught:
        yield caught
    assert caught.value.errno == code, caught.value


def round_trip(rig, dtype, value, **options):
    """Return what the writer reads back, and what an input without a dtype reads."""
    with rig.member(ticks=1) as m:
        output, echo = m.output("v", dtype, **options), m.input("v")
        for _ in m.ticks():
            output.write(value)
            return output.read(), echo.read()
