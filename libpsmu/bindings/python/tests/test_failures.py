# SPDX-License-Identifier: MIT
"""Exceptions, mistakes and deaths, and what the other members hear of them."""

import errno
import json
import os
import pickle
import signal
import sys

import numpy as np
import psmu
import pytest
from helpers import FRAME, STATE, fails


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    ("exception", "text"),
    [
        (ValueError("100%s wrong"), "ValueError: 100%s wrong"),
        (KeyboardInterrupt(), "KeyboardInterrupt"),
        (SystemExit(3), "SystemExit: 3"),
        (KeyError("\xe9"), "KeyError: '\xe9'"),
        (OSError("a\0b\udc80"), "OSError: a\\0b\\udc80"),
        (ValueError("\xe9" * 5000), "\xe9\xe9..."),
        (Unprintable(), "Unprintable: (its text cannot be printed)"),
    ],
    ids=["plain", "interrupt", "exit", "accent", "nul", "long", "unprintable"],
)
def test_an_escaping_exception_fails_the_run(rig, exception, text):
    rig.set("culprit", "other")
    other = rig.thread(rig.idle)
    with pytest.raises(type(exception)) as caught, rig.member("culprit") as m:
        for _ in m.ticks():
            raise exception
    assert caught.value is exception and m.closed
    error = other.exception()
    assert isinstance(error, psmu.Error) and error.errno == errno.ECONNABORTED
    assert "'culprit'" in str(error)
    assert f"{text} (at {__file__}:{caught.tb.tb_lineno})" in str(error)


def test_an_exception_from_a_library_names_the_programs_line_too(rig):
    rig.set("culprit", "other")
    other = rig.thread(rig.idle)
    with pytest.raises(ValueError) as caught, rig.member("culprit") as m:
        json.loads(" " * next(m.ticks()))
    assert "decoder.py:" in str(other.exception())
    assert f"from {__file__}:{caught.tb.tb_lineno})" in str(other.exception())


@pytest.mark.parametrize("status", [0, None])
def test_a_successful_exit_is_an_ordinary_leave(rig, status):
    rig.set("a", "other", ticks=3)
    other = rig.thread(rig.idle)
    with pytest.raises(SystemExit), rig.member("a") as m:
        for _ in m.ticks():
            sys.exit(status)
    assert other.result() == [0, 1, 2]


def test_fail_raises_what_the_others_get(rig):
    rig.set("a", "other")
    other = rig.thread(rig.idle)
    with fails(errno.ECONNABORTED, "'a'.*too hot") as caught, rig.member("a") as m:
        for _ in m.ticks():
            m.fail("too hot")
    assert str(other.exception()) == str(caught.value)


def test_a_failure_that_was_caught_is_not_raised_again_by_closing(rig):
    with rig.member() as m:
        with fails(errno.ECONNABORTED):
            next(m.ticks()), m.fail("once")
        with fails(errno.ECONNABORTED, "once"):
            next(m.ticks())
    assert m.closed


def test_closing_raises_a_failure_that_no_call_has(rig):
    def fail_later():
        with rig.member("b") as m:
            signal = m.input("go")
            for _ in m.ticks():
                m.fail(signal.read())

    rig.set("a", "b")
    other = rig.thread(fail_later)
    with fails(errno.ECONNABORTED, "'b'.*42"), rig.member("a") as m:
        go = m.output("go", int)
        next(m.ticks())
        go.write(42)
        other.exception()


def test_a_death_fails_the_run(rig):
    rig.set("writer", "reader")
    writer = rig.fork(rig.count)
    with fails(errno.EOWNERDEAD, "'writer'"), rig.member("reader") as m:
        for _ in m.ticks():
            writer.kill()


def test_the_wiring_report_comes_whole(rig):
    with (
        fails(errno.ECONNABORTED, "has 100 mistakes") as caught,
        rig.member(founders=["solo"]) as m,
    ):
        m.output("state", STATE)
        for number in range(99):
            m.input(f"an-input-that-nobody-writes-{number}")
        m.input("state", [("theta", "f8"), ("x", "f8")])
        next(m.ticks())
    assert "writes-98" in caught.value.strerror and "state.theta" in caught.value.strerror
    assert "align=True" not in caught.value.strerror


def test_units_must_agree(rig):
    with pytest.raises(psmu.Error, match="state.theta in 'deg'"), rig.member() as m:
        m.output("state", STATE, unit={"theta": "rad"})
        m.input("state", STATE, unit={"theta": "deg"})
        next(m.ticks())


@pytest.mark.parametrize("fields", [[("a", "u1"), ("b", "f8")], [("a", "f8"), ("b", "u1")]])
def test_a_packed_struct_gets_a_hint(rig, fields):
    with pytest.raises(psmu.Error, match=r"hint: .*'v'.*align=True"), rig.member() as m:
        m.output("v", np.dtype(fields, align=True))
        m.input("v", fields)
        next(m.ticks())


@pytest.mark.parametrize(
    ("mistake", "text"),
    [
        (lambda m, x, y: (x.write(1), x.write(2)), "a second time"),
        (lambda m, x, y: y.write(1), "not its output"),
        (lambda m, x, y: m.input("z"), "after its ticks have begun"),
    ],
)
def test_a_mistake_fails_the_run(rig, mistake, text):
    rig.set("a", "other")
    other = rig.thread(rig.idle)
    with rig.member("a") as m:
        x, y = m.output("x"), m.input("x")
        next(m.ticks())
        with pytest.raises(psmu.Error, match=text):
            mistake(m, x, y)
    assert text in str(other.exception())


def test_a_cycle_is_a_causality_error(rig):
    def relay(name, source):
        with rig.member(name) as m:
            port, output = m.input(source), m.output(name)
            for _ in m.ticks():
                output.write(port.read())

    rig.set("a", "b")
    other = rig.thread(relay, "b", "a")
    with fails(errno.EDEADLK, "causality"):
        relay("a", "b")
    assert other.exception().errno == errno.EDEADLK


def test_an_input_cannot_be_read_before_the_first_tick(rig):
    with fails(errno.EINVAL, "before its first tick"), rig.member() as m:
        m.input("x").read()


@pytest.mark.parametrize(
    "error", [psmu.Error(errno.EIO, "a"), psmu.InvalidType("b"), psmu.OutOfRange("c")]
)
def test_errors_survive_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, OSError)
    assert (type(copy), copy.errno, copy.strerror) == (type(error), error.errno, error.strerror)


def test_a_reader_gets_a_dead_writers_last_whole_value_and_learns_that_it_is_gone(rig):
    def die_in_a_view():
        with rig.member("writer") as m:
            frame = m.output("frame", "u1", shape=FRAME)
            for tick in m.ticks():
                with frame.view() as pixels:
                    pixels[:240] = tick + 1
                    if tick == 1:
                        os.kill(os.getpid(), signal.SIGKILL)
                    pixels[240:] = tick + 1

    rig.set("writer", "reader", ticks=4, carries_on=True)
    rig.fork(die_in_a_view)
    with rig.member("reader") as m:
        frame = m.input("frame")
        seen = [(frame.gone(), bool((frame.read() == 1).all())) for _ in m.ticks()]
    assert seen == [(False, True), (False, True), (True, True), (True, True)]
