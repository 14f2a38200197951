# SPDX-License-Identifier: MIT
"""Wrong uses, none of which may crash the interpreter or hang the other members."""

import asyncio
import contextlib
import copy
import errno
import gc
import itertools
import multiprocessing
import os
import pickle
import sys
import threading

import numpy as np
import psmu
import pytest
from helpers import FRAME, STATE, fails
from psmu import _ext


def uses_of(m):
    """Declare one of everything, enter the first tick, and return calls that use it all."""
    number, struct = m.output("number"), m.output("struct", STATE)
    frame, echo = m.output("frame", "u1", shape=FRAME), m.input("number")
    gain, signal = m.parameter("gain", 1.0), m.declare("signal", psmu.Signal, int)
    ticks = m.ticks()
    next(ticks)
    return [
        *(number.read, number.skip, echo.read, echo.present, echo.gone, gain.read, signal.read),
        *(m.ticks, m.stop, m.random, m.print, m.__enter__, ticks.__next__),
        *(frame.view().__enter__, signal.view().__enter__),
        lambda: number.write(1.0),
        lambda: struct.write((1, 2)),
        lambda: frame.write(0),
        lambda: echo.dtype,
        lambda: m.input("more"),
        lambda: m.declare("more", psmu.Var),
        lambda: m.predict(signal, "emit"),
        lambda: m.fail("no"),
        lambda: m.set_speed(2),
    ]


def all_fail(uses, code, text):
    for use in uses:
        with fails(code, text):
            use()
    return True


def test_nothing_works_on_a_closed_member(rig):
    with rig.member() as m:
        uses = uses_of(m)
    m.close()
    del m
    gc.collect()
    assert all_fail(uses, errno.EBADF, "'solo' is closed")


def test_another_thread_is_refused(rig):
    with rig.member(ticks=2) as m:
        uses = [*uses_of(m), m.close]
        assert rig.thread(all_fail, uses, errno.EPERM, "Python thread").result()
        assert list(m.ticks()) == [1]


def test_another_thread_is_refused_while_the_owner_waits(rig):
    def meddle():
        control.wait()
        try:
            return all_fail(uses, errno.EPERM, "Python thread")
        finally:
            control.step(wait=False)

    with rig.member(ticks=2, clock="stepped") as m, psmu.Control(m) as control:
        uses = [*uses_of(m), m.close]
        meddler = rig.thread(meddle)
        assert list(m.ticks()) == [1] and meddler.result()


def test_another_thread_cannot_end_a_view(rig):
    with rig.member() as m:
        frame = m.output("frame", "u1", shape=FRAME)
        next(m.ticks())
        view = frame.view()
        with view as a:
            assert rig.thread(view.__exit__, None, None, None).exception().errno == errno.EPERM
            a[...] = 1
        assert frame.read().all()


def test_another_thread_may_compute_while_a_view_ends(rig):
    def compute(array):
        while not is_done.is_set():
            array += 1
            has_begun.set()

    has_begun, is_done = threading.Event(), threading.Event()
    with rig.member() as m:
        frame = m.output("frame", "u1", shape=FRAME)
        next(m.ticks())
        with frame.view() as a:
            worker = rig.thread(compute, np.asarray(a))
            has_begun.wait()
        written = frame.read()
        has_begun.clear(), has_begun.wait()
        assert np.array_equal(frame.read(), written)
    is_done.set()
    assert worker.result() is None


def test_a_child_process_is_refused_and_leaves_the_member_alone(rig):
    with rig.member(ticks=2) as m, psmu.Control(m) as control:
        uses = [*uses_of(m), m.close, control.kill]
        assert rig.fork(all_fail, uses, errno.EPERM, "parent process").result()
        assert rig.fork(m.__exit__, ValueError, ValueError(), None).result() is None
        assert list(m.ticks()) == [1]


def test_a_child_of_multiprocessing_can_be_a_member_of_its_own(rig):
    rig.set("reader", "writer", ticks=3)
    with rig.member("reader") as m:
        x = m.input("x")
        child = multiprocessing.get_context("fork").Process(target=rig.count)
        child.start()
        assert [x.read() for _ in m.ticks()] == [0, 1, 2]
    child.join()
    assert child.exitcode == 0


def test_ports_and_iterators_keep_their_member_open(rig):
    m = rig.member(ticks=2)
    x, ticks = m.output("x", int), m.ticks()
    del m
    gc.collect()
    assert [(x.write(tick), x.read())[1] for tick in ticks] == [0, 1]


def test_a_member_that_is_dropped_leaves(rig):
    rig.set("a", "other", ticks=3)
    other = rig.thread(rig.idle)
    with pytest.warns(ResourceWarning, match="'a' was never closed"):
        next(rig.member("a").ticks())
    assert other.result() == [0, 1, 2]


def test_a_member_that_another_thread_collects_fails_the_run(rig):
    rig.set("a", "other")
    other, members = rig.thread(rig.idle), [rig.member("a")]
    next(members[0].ticks())
    rig.thread(members.clear).result()
    assert "another thread has collected it" in str(other.exception())
    with rig.member("a", founders=None, ticks=1) as again:
        assert list(again.ticks()) == [0]


def test_a_member_whose_thread_ends_fails_the_run(rig):
    def abandon():
        m = rig.member("a")
        return m, uses_of(m)

    rig.set("a", "other")
    other = rig.thread(rig.idle)
    m, uses = rig.thread(abandon).result()
    assert "thread has ended without closing it" in str(other.exception())
    assert all_fail(uses, errno.EBADF, "closed") and m.closed


def test_a_thread_cannot_wait_for_a_member_that_it_runs_itself(rig):
    async def enter(*members):
        return await asyncio.gather(*(anext(m.ticks()) for m in members))

    rig.set("a", "b", ticks=2)
    with rig.member("a") as a, rig.member("b") as b:
        x, echo = b.output("x"), a.input("x")
        with fails(errno.EDEADLK, "'a' blocks its Python thread to wait for 'b'"):
            next(a.ticks())
        assert asyncio.run(enter(a, b)) == [0, 0]
        with fails(errno.EDEADLK, "wait for 'b'"):
            echo.read()
        x.write(5)
        assert echo.read() == 5


OPEN = "m = psmu.Member('program', **OPTIONS); next(m.ticks())\n"
# A Python thread that is a member too, and so waits for the main thread's.
HELPER = """
import threading
threading.Thread(target=lambda: list(psmu.Member('helper', **OPTIONS).ticks())).start()
"""
DAEMON = """
import threading
entered = threading.Event()
def run():
    with psmu.Member('program', **OPTIONS) as m:
        for tick in m.ticks():
            entered.set()
threading.Thread(target=run, daemon=True).start()
entered.wait()
"""
FORK = """
import os
with psmu.Member('program', **OPTIONS) as m:
    for tick in m.ticks():
        if not tick and not os.fork():
            sys.exit(7)
    assert os.wait()[1] == 7 << 8
"""


@pytest.mark.native
@pytest.mark.parametrize(
    ("script", "ticks", "status", "failure"),
    [
        (OPEN, 3, 0, None),
        (HELPER + OPEN, 3, 0, None),
        (FORK, 3, 0, None),
        (OPEN + "1 / 0", None, 1, "ZeroDivisionError: division by zero (at <string>:3)"),
        (OPEN + "import os; os._exit(0)", None, 0, f"[Errno {errno.EOWNERDEAD}]"),
        (DAEMON, None, 0, f"[Errno {errno.EOWNERDEAD}]"),
    ],
    ids=["unclosed", "with-a-thread", "fork", "uncaught", "at-once", "daemon"],
)
def test_the_end_of_the_interpreter_hangs_nobody(rig, script, ticks, status, failure):
    rig.set("program", "other", *["helper"] * ("helper" in script), ticks=ticks)
    program, other = rig.script(script), rig.thread(rig.idle)
    errors = program.communicate()[1]
    assert program.returncode == status, errors
    assert failure in str(other.exception()) if failure else other.result() == [0, 1, 2]


@pytest.mark.parametrize("hook", ["__array__", "__float__", "__del__"])
def test_a_value_may_close_the_member_while_it_is_converted(rig, hook):
    def close(self, *args, **options):
        m.close()
        return np.ones(()) if hook == "__array__" else 1.0

    evil = type("Evil", (), {hook: close})
    temporary = type("Temporary", (), {"__float__": lambda self: float(bool(evil()))})
    with rig.member() as m:
        port = m.output("v", STATE)
        next(m.ticks())
        with fails(errno.EBADF):
            port.write((1.0, temporary() if hook == "__del__" else evil()))


def test_a_value_may_write_its_own_port_while_it_is_converted(rig):
    class Twice:
        def __float__(self):
            port.write(1.0)
            return 2.0

    with fails(errno.EINVAL, "a second time"), rig.member() as m:
        port = m.output("v")
        next(m.ticks())
        port.write(Twice())


@pytest.mark.parametrize(
    "name",
    ["a\0b", "\udc80", "", "x" * 48, "x" * 10**6, b"a", None],
    ids=["nul", "surrogate", "empty", "long", "huge", "bytes", "none"],
)
def test_a_wrong_name_is_an_error(rig, name):
    with pytest.raises(psmu.Error):
        rig.member(name)
    with pytest.raises(psmu.Error):
        rig.member(founders=["solo", name])
    with pytest.raises(psmu.Error), rig.member() as m:
        m.output(name)
    with psmu.Domain() as domain, pytest.raises(psmu.Error):
        domain.create(name, psmu.Var)


def test_a_member_cannot_be_opened_twice_or_copied(rig):
    with rig.member(ticks=1) as m:
        port = m.output("x")
        with fails(errno.EISCONN):
            m.__init__("again", domain=rig.domain)
        for thing, duplicate in itertools.product((m, port), (copy.deepcopy, pickle.dumps)):
            with pytest.raises(TypeError):
                duplicate(thing)
        assert list(m.ticks()) == [0]


def public_classes():
    modules = (psmu, _ext)
    found = {
        getattr(module, name) for module in modules for name in vars(module) if name[0].isupper()
    }
    return [one for one in found if isinstance(one, type) and not issubclass(one, Exception)]


def call_everything(thing, arguments):
    """Call each method with each tuple of arguments. Return how many calls raised."""
    refusals = 0
    for name in dir(type(thing)):
        if name.startswith("__") or name.endswith("_async") or name == "run":
            continue
        for args in arguments:
            try:
                getattr(thing, name)(*args)
            except Exception:
                refusals += 1
    return refusals


def test_an_object_that_was_not_initialised_only_raises():
    classes = [one for one in public_classes() if one is not psmu.View]
    for kind, new in itertools.product(classes, (None, object.__new__)):
        with contextlib.suppress(TypeError):
            thing = (new or kind.__new__)(kind)
            assert call_everything(thing, [(), ("x",), (1,), ("x", 1)]) or kind is _ext.Exporter


ODD = [None, -1, 0, 1, 2**64, 1.5, "x", "sleep", b"x", (), ((),), [], np.dtype("O"), np.dtype("f8")]


@pytest.mark.native
@pytest.mark.parametrize("which", range(6))
def test_the_extensions_own_methods_take_any_arguments(rig, which):
    arguments = [args for count in range(4) for args in itertools.product(ODD, repeat=count)]
    arguments += [(np.dtype(code), (4,), None, True) for code in ("O", "u1")]
    for name in dir(
        [_ext.Root, _ext.Port, _ext.Port, _ext.Variable, _ext.Root, _ext.Control][which]
    ):
        with contextlib.suppress(psmu.Error), rig.member(ticks=2) as m, psmu.Domain(ticks=2) as d:
            things = [m._root, m.output("x", STATE), m.input("x"), d.create("s", psmu.Signal, int)]
            thing = [*things, d._root, psmu.Control(m)._handle][which]
            next(m.ticks())
            for args in arguments if not name.startswith("__") and name != "wait" else ():
                with contextlib.suppress(Exception):
                    getattr(thing, name)(*args)
            m._root.set_waiting(False), d._root.set_waiting(False)
        assert m.closed and d.closed


def test_the_extension_checks_layouts_and_buffers_itself(rig):
    def field(kind=11, size=8, shape=(), inner=None):
        return "a", None, kind, size, 0, shape, inner

    deep = wide = (8, (field(),))
    for _ in range(10_000):
        deep = (8, (field(13, inner=deep),))
    for _ in range(30):
        wide = (8, (field(13, inner=wide),) * 2)
    layouts = [deep, wide, (), (8, ()), (8, [field()]), (-1, (field(),)), (8, (field(99),))]
    layouts += [(8, (field(shape=shape),)) for shape in [(-1,), (2**62, 2**62), (1,) * 99, ("x",)]]
    for layout in layouts:
        with pytest.raises((psmu.Error, TypeError, OverflowError)):
            _ext.check_layout(layout)
    with rig.member() as m:
        with fails(errno.EINVAL, "initial"):
            _ext.Port(m._root, "output", "x", (8, (field(),)), b"short", 0, 0)
        port = _ext.Port(m._root, "output", "x", (8, (field(),)), None, 0, 0)
        with fails(errno.EINVAL, "without objects"):
            port._configure(np.dtype("O"), (), None, False)
        port._configure(np.dtype("u1"), (2,), None, False)
        next(m.ticks())
        with fails(errno.EINVAL, "for 2 bytes"):
            port.read()


def test_an_exporter_that_exports_itself_only_raises():
    with pytest.raises(RecursionError):
        memoryview(type("Loop", (_ext.Exporter,), {"_plain": lambda self: self})())


@pytest.mark.native
def test_nothing_leaks(rig):
    def cycle():
        with rig.member(ticks=200) as m, psmu.Control(m) as control:
            number, struct, echo = m.output("n"), m.output("s", STATE), m.input("s")
            frame, variable = m.output("f", "u1", shape=FRAME), m.declare("v", psmu.Var, int)
            m.predict(variable, "write")
            for tick in m.ticks():
                number.write(np.float32(tick)), struct.write((1, 2)), variable.write(tick)
                number.read(), echo.read(), variable.read(), control.get("s"), control.state
                with frame.view(), pytest.raises(psmu.Error):
                    number.write(None)
        gc.collect()
        return sys.getallocatedblocks(), len(os.listdir("/proc/self/fd"))

    (blocks, descriptors), _, (more_blocks, more_descriptors) = [cycle() for _ in range(5)][2:]
    assert more_blocks - blocks < 200 and more_descriptors <= descriptors
