# SPDX-License-Identifier: MIT
"""Members, their ports and their ticks."""

import datetime
import errno
import os
import threading
import time

import numpy as np
import psmu
import pytest
from helpers import STATE, fails


def plant(rig):
    with rig.member("plant") as m:
        state = m.output("state", STATE, unit={"x": "m", "theta": "rad"})
        force = m.input("force", "f8", delayed=True)
        theta = 1.0
        for tick in m.ticks():
            theta += force.read() / 8
            state.write((tick, theta))
        return theta


def controller(rig):
    with rig.member("controller") as m:
        state, force, gain = m.input("state"), m.output("force", "f8"), m.parameter("gain", 2.0)
        for _ in m.ticks():
            force.write(-gain.read() * state.read()["theta"])


@pytest.mark.parametrize("order", [(plant, controller), (controller, plant)])
def test_a_loop_of_processes_gives_one_result_in_any_order(rig, order):
    rig.set("plant", "controller", ticks=11)
    children = {function: rig.fork(function, rig) for function in order}
    assert children[controller].result() is None
    assert children[plant].result() == 0.75**10


def test_the_engine_is_the_one_asked_for(rig):
    with rig.member() as m:
        assert m.engine == os.environ.get("PSM_ENGINE", m.engine)


def test_the_domain_comes_from_the_environment(rig, monkeypatch):
    monkeypatch.setenv("PSM_DOMAIN", rig.domain)
    with psmu.Member("a"), psmu.Control() as control, psmu.Control(rig.domain) as named:
        assert control.state == named.state == "running"


def test_ticks_are_ints_and_end_with_the_run(rig):
    with rig.member(ticks=3) as m:
        ticks = m.ticks()
        assert [(tick, type(tick), m.tick) for tick in ticks] == [(n, int, n) for n in range(3)]
        assert list(ticks) == list(m.ticks()) == []
        assert m.outcome == "expired"
    assert m.closed and m.tick == 2


def test_a_new_iterator_goes_on_after_a_break(rig):
    with rig.member(ticks=9) as m:
        for tick in m.ticks(every=2):
            if tick == 4:
                break
        assert list(m.ticks()) == [5, 6, 7, 8]


@pytest.mark.parametrize(
    "period", [0.001, np.float64(1e-3), datetime.timedelta(milliseconds=1), np.timedelta64(1, "ms")]
)
def test_a_rate_follows_logical_time(rig, period):
    with rig.member(ticks=101, period=period, clock="free") as m:
        seen = [(tick, m.time_ns, m.time) for tick in m.ticks(hz=30)]
    assert seen == [(tick, tick * 10**6, tick / 1000) for tick in (0, 34, 67, 100)]


@pytest.mark.parametrize("kind", [list, tuple, set, iter, np.array])
def test_founders_are_any_sequence(rig, kind):
    other = rig.thread(lambda: list(rig.member("b", founders=["a", "b"], ticks=2).ticks()))
    with rig.member("a", founders=kind(["a", "b"]), ticks=2) as m:
        assert list(m.ticks()) == other.result() == [0, 1]


@pytest.mark.parametrize(
    "options",
    [
        {"founders": "solo"},
        {"founders": [1]},
        {"founders": 3},
        {"ticks": -1},
        {"ticks": 1.5},
        {"ticks": 2**70},
        {"period": -1},
        {"period": "1ms"},
        {"period": float("nan")},
        {"period": 1e-12},
        {"clock": "quick"},
        {"overrun": None},
        {"engine": []},
        {"seed": -1},
        {"group": "no such group"},
        {"socket_dir": 7},
        {"socket_dir": "a\0b"},
        {"max_threads": 2**32},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(rig, options):
    word = next(iter(options)).removesuffix("s")
    with pytest.raises((psmu.InvalidType, psmu.InvalidValue), match=word):
        rig.member(**options)


def test_each_option_reaches_the_domain(rig):
    options = {"ticks": 5, "period": 0.5, "clock": "stepped", "seed": 7, "carries_on": True}
    options |= {"max_value_bytes": 1 << 20, "max_variables": 50, "max_threads": 40}
    options |= {"max_os_threads": 30, "max_depth": 20}
    rig.set("a", "b", **options)
    with rig.member("a"):
        for key, value in options.items():
            other = {"clock": "free", "carries_on": False}.get(key, value * 2)
            with fails(errno.EINVAL):
                rig.member("b", **{key: other})
        rig.member("b").close()


def test_an_overrun_can_fail_the_run(rig):
    with fails(errno.ETIME), rig.member(period=0.001, overrun="fail") as m:
        for _ in m.ticks():
            time.sleep(0.01)


def test_a_domain_can_be_served_in_a_folder(rig, tmp_path):
    with rig.member(socket_dir=tmp_path) as m:
        assert len(os.listdir(tmp_path)) == 1
        with psmu.Control(rig.domain, socket_dir=str(tmp_path)) as found, psmu.Control(m) as own:
            assert found.tick == own.tick == 0
        with fails(errno.ENOENT, "PSM_SOCKET_DIR"):
            psmu.Control(rig.domain)
    assert not os.listdir(tmp_path)


def test_a_domain_can_be_shared_with_a_group(rig):
    with rig.member(group=os.getgid()), psmu.Control(rig.domain, group=os.getgid()) as control:
        assert control.tick == 0


def test_a_wrong_rate_changes_nothing(rig):
    with rig.member(ticks=2) as m:
        for rate in ({"every": 0}, {"hz": -1}, {"hz": "1"}, {"every": 2, "hz": 2}):
            with pytest.raises(psmu.Error):
                m.ticks(**rate)
        assert list(m.ticks()) == [0, 1]


def test_an_output_stands_between_its_writes(rig):
    rig.set("slow", "reader", ticks=5)
    reader = rig.thread(rig.collect)
    with rig.member("slow") as m:
        x = m.output("x", int, initial=-1)
        for tick in m.ticks(every=2):
            x.write(tick) if tick else x.skip()
    assert reader.result() == [-1, -1, 2, 2, 4]


def test_an_output_can_last_one_tick(rig):
    with rig.member(ticks=3) as m:
        pulse = m.output("pulse", "i4", one_tick=True, initial=9)
        now, before = m.input("pulse"), m.input("pulse", delayed=True)
        seen = []
        for tick in m.ticks():
            pulse.write(5) if tick == 1 else pulse.skip()
            seen.append((now.present(), now.read(), before.present()))
    assert seen == [(False, 9, False), (True, 5, False), (False, 9, True)]


@pytest.mark.parametrize(("combine", "expected"), [("sum", [3, 5]), ("max", [2, 4])])
def test_outputs_can_be_combined(rig, combine, expected):
    def add(name, value):
        with rig.member(name) as m:
            total = m.output("x", "f8", shape=2, combine=combine)
            for _ in m.ticks():
                total.write(value)

    rig.set("a", "b", "reader", ticks=1)
    writers = [rig.thread(add, "a", [1, 4]), rig.thread(add, "b", [2, 1])]
    assert rig.collect()[0].tolist() == expected
    assert [writer.result() for writer in writers] == [None, None]


@pytest.mark.parametrize("default", [None, 1.5, "anything", [1, 2]])
def test_a_default_without_a_dtype_is_given_as_it_is(rig, default):
    with rig.member(ticks=1) as m:
        port = m.input("absent", default=default)
        for _ in m.ticks():
            assert port.read() is default and not port.present() and port.dtype is None
            with port.view() as lent:
                assert lent is default


def test_a_default_with_a_dtype_is_converted(rig):
    with rig.member(ticks=1) as m:
        pair, nothing = m.input("a", "f4", shape=2, default=3), m.input("b", "f8", default=None)
        for _ in m.ticks():
            assert pair.read().tolist() == [3, 3] and nothing.read() is None


@pytest.mark.parametrize("dtype", [None, "i8"])
@pytest.mark.parametrize("delayed", [False, True])
def test_a_default_gives_way_to_a_latecomer(rig, dtype, delayed):
    with rig.member("reader", period=0.001) as m:
        port = m.input("x", dtype, default=None, delayed=delayed)
        for tick in m.ticks():
            if not tick:
                writer = rig.thread(rig.count)
            if port.read() is not None:
                assert port.read() == tick - delayed
                m.stop()
    assert writer.result() is None


def test_an_input_can_insist_on_a_shape_alone(rig):
    with rig.member(ticks=1) as m:
        m.output("v", "i2", shape=3)
        right, wrong = m.input("v", shape=3, delayed=True), m.input("v", shape=(4,), delayed=True)
        for _ in m.ticks():
            assert (right.dtype, right.shape) == ("i2", (3,))
            with fails(errno.EPROTOTYPE, r"shape \(3,\), not \(4,\)"):
                wrong.read()


def test_stop_ends_the_run_for_all(rig):
    rig.set("a", "other")
    other = rig.thread(rig.idle)
    with rig.member("a") as m:
        for tick in m.ticks():
            if tick == 2:
                m.stop()
    assert other.result() == [0, 1, 2]


def test_random_numbers_follow_from_the_seed(rig):
    def draw(seed):
        with rig.member(seed=seed) as m:
            return m.random(), m.random_bits()

    assert draw(1) == draw(1) != draw(2)
    assert 0 <= draw(1)[0] < 1


def test_printing_is_in_the_order_of_names(rig, capfd):
    def talk(name, turn, next_turn):
        with rig.member(name) as m:
            for tick in m.ticks():
                turn.acquire()
                m.print(name, tick, "\xe9%s", sep=":")
                next_turn.release()

    rig.set("a", "b", ticks=2)
    first, second = threading.Semaphore(1), threading.Semaphore(0)
    other = rig.thread(talk, "b", first, second)
    talk("a", second, first)
    other.result()
    assert capfd.readouterr().out.split() == [f"{n}:{t}:\xe9%s" for t in (0, 1) for n in "ab"]


def test_an_observer_waits_for_the_domain_and_cannot_fail_it(rig):
    def watch():
        with psmu.Member("viewer", domain=rig.domain, observer=True) as m:
            x = m.input("x")
            for tick in m.ticks():
                raise RuntimeError(x.read() - tick)

    viewer = rig.thread(watch)
    with rig.member(period=0.001) as m:
        x = m.output("x", int)
        for tick in m.ticks():
            x.write(tick)
            if viewer.done():
                m.stop()
        assert m.outcome == "killed"
    assert viewer.exception().args == (0,)


def test_existing_does_not_make_a_domain(rig):
    with fails(errno.ENOENT):
        rig.member(existing=True)


def test_explicit_bookings_work_beside_ports(rig):
    rig.set("a", "reader", ticks=3)
    reader = rig.thread(rig.collect)
    with rig.member("a") as m:
        x, queue = m.output("x", int), m.declare("queue", psmu.Fifo, int, capacity=2)
        m.predict(queue, "push")
        m.predict(queue, "pop")
        for tick in m.ticks():
            queue.push(tick * 10)
            x.write(queue.pop())
    assert reader.result() == [0, 10, 20]
