# SPDX-License-Identifier: MIT
"""Signal handlers that run while a call waits, and what an interrupted call leaves behind."""

import contextlib
import errno
import signal
import sys
import threading
import time

import psmu
import pytest
from helpers import fails


@contextlib.contextmanager
def when_waiting(function, action):
    """Run `action` once in a signal handler, when `function` has stayed at one instruction."""

    def handle(number, frame):
        while frame and frame.f_code is not function.__code__:
            frame = frame.f_back
        places.append(frame and frame.f_lasti)
        is_due = frame and places[-3:] == [frame.f_lasti] * 3 and not is_done.is_set()
        if is_due:
            is_done.set()
        is_handled.release()
        if is_due:
            action()

    def send():
        while not is_done.wait(0.01):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            is_handled.acquire(timeout=1)

    places, is_done, is_handled = [], threading.Event(), threading.Semaphore(0)
    previous = signal.signal(signal.SIGUSR1, handle)
    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        is_done.set()
        sender.join()
        signal.signal(signal.SIGUSR1, previous)


def press_ctrl_c():
    raise KeyboardInterrupt


def interrupt(wait):
    with pytest.raises(KeyboardInterrupt) as caught, when_waiting(wait, press_ctrl_c):
        wait()
    return caught.value


@pytest.fixture
def gated(rig):
    """A member in tick 0, its input, and the gate behind which the writer waits in each tick."""
    rig.set("writer", "reader", ticks=3)
    gate = threading.Semaphore(0)
    writer = rig.thread(rig.count, "writer", "x", gate)
    with rig.member("reader") as m:
        port = m.input("x")
        next(m.ticks())
        yield m, port, gate, writer
        gate.release(3)
    writer.exception()


@pytest.mark.native
def test_ctrl_c_ends_a_program_and_fails_its_run(rig):
    rig.set("program", "other")
    program = rig.script("""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with psmu.Member("program", **OPTIONS) as m:
            x = m.input("x")
            for tick in m.ticks():
                print("ready", flush=True)
                x.read()
    """)
    with rig.member("other") as m:
        m.output("x")
        next(m.ticks())
        assert program.stdout.readline() == "ready\n"
        program.send_signal(signal.SIGINT)
        assert program.wait() == -signal.SIGINT
        with fails(errno.ECONNABORTED, r"'program'.*KeyboardInterrupt \(at <string>:\d+\)"):
            next(m.ticks())


def test_an_interrupted_wait_for_founders_names_them(rig):
    rig.set("a", "absent", "late", ticks=1)
    with rig.member("a") as m:
        ticks = m.ticks()
        assert "tick 0 waits for 'absent', 'late'" in interrupt(lambda: next(ticks)).__notes__[0]
        others = [rig.thread(rig.idle, name) for name in ("absent", "late")]
        assert list(ticks) == others[0].result() == others[1].result() == [0]


def test_an_interrupted_link_names_the_founders(rig):
    with rig.join("a", founders=["a", "absent"]) as domain:
        assert "tick 0 waits for 'absent'" in interrupt(lambda: domain.link()).__notes__[0]
        other = rig.thread(lambda: list(rig.member("absent", founders=["a", "absent"]).ticks()))
        domain.declare("this finishes the link", psmu.Var)
        assert domain.link() and domain.tick == 0
        domain.kill()
    assert other.result() == [0]


def test_an_observers_wait_for_its_domain_can_be_interrupted(rig):
    viewer = rig.member("viewer", observer=True)
    assert interrupt(lambda: viewer.__enter__())


def test_a_controls_waits_can_be_interrupted(rig):
    assert interrupt(lambda: rig.control())
    with rig.member() as m, psmu.Control(m) as control:
        next(m.ticks())
        assert interrupt(lambda: control.step())


def test_an_endless_loop_in_c_can_be_interrupted(rig):
    with rig.member() as m:
        previous = signal.signal(signal.SIGVTALRM, lambda *_: press_ctrl_c())
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
            max(m.ticks())
        signal.signal(signal.SIGVTALRM, previous)


def test_an_interrupted_read_can_be_repeated(gated):
    _, port, gate, _ = gated
    interrupt(lambda: port.read())
    gate.release()
    assert port.read() == 0


def test_another_call_can_follow_an_interrupted_read(gated):
    m, port, gate, writer = gated
    interrupt(lambda: port.read())
    gate.release(3)
    assert [port.read() for _ in m.ticks()] == [1, 2] and writer.result() is None


def test_an_interrupted_pause_loses_no_tick(gated):
    m, port, gate, _ = gated
    ticks = m.ticks()
    interrupt(lambda: next(ticks))
    gate.release(3)
    assert port.read() == 1 and list(m.ticks()) == [1, 2]


def test_a_member_can_leave_after_an_interrupt(gated):
    m, port, gate, writer = gated
    interrupt(lambda: port.read())
    gate.release(3)
    m.close()
    assert writer.result() is None


def test_closing_gives_up_on_a_call_that_does_not_end(gated):
    m, port, _, _ = gated
    interrupt(lambda: port.read())
    with fails(errno.ECONNABORTED, "closed while it waited"):
        m.close()
    assert m.closed


def test_closing_can_be_interrupted(rig):
    rig.set("a", "b")
    with rig.join("b") as other:
        domain = rig.join("a")
        with pytest.raises(psmu.Error):
            other.link()
        assert domain.link() and other.link()
        domain.unlink(1)
        interrupt(lambda: domain.close())
        assert domain.closed
        with fails(errno.ECONNABORTED, "closed while it waited.*KeyboardInterrupt"):
            other.pause()


def test_a_handler_that_returns_disturbs_nothing(gated):
    def wait():
        return port.read()

    _, port, gate, _ = gated
    with when_waiting(wait, gate.release):
        assert wait() == 0


def test_a_handler_cannot_make_a_second_call(gated):
    def wait():
        return port.read()

    def reenter():
        for call in (port.read, port.present, m.ticks, m.print, lambda: port.view().__enter__()):
            with fails(errno.EBUSY, "waiting in another call"):
                call()
        gate.release()

    m, port, gate, _ = gated
    with when_waiting(wait, reenter):
        assert wait() == 0


def test_a_handler_can_stop_the_run(gated):
    def wait():
        return list(m.ticks())

    m, _, gate, writer = gated
    with when_waiting(wait, lambda: (m.stop(), gate.release(3))):
        assert wait() == [1]
    assert writer.result() is None


def test_a_handler_can_close_the_member(gated):
    def wait():
        port.read()

    m, port, gate, writer = gated
    with fails(errno.EBADF), when_waiting(wait, lambda: (gate.release(3), m.close())):
        wait()
    assert writer.result() is None


def test_a_handler_can_exit_successfully(rig):
    def run():
        for _ in ticks:
            pass

    def leave():
        control.resume()
        sys.exit(0)

    rig.set("a", "other", ticks=3)
    other = rig.thread(rig.idle)
    with pytest.raises(SystemExit), rig.member("a") as m, rig.control() as control:
        ticks = m.ticks()
        next(ticks), control.hold()
        with when_waiting(run, leave):
            run()
    assert other.result() == [0, 1, 2]


def test_a_wait_releases_the_gil(gated):
    def open_gate():
        # With the GIL held for 50 ms at a time, this would take far longer than the time-out.
        for _ in range(5000):
            time.sleep(0)
        gate.release()

    _, port, gate, _ = gated
    threading.Thread(target=open_gate).start()
    assert port.read() == 0
