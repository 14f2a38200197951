# SPDX-License-Identifier: MIT
"""Views: the memory itself within the block, and nothing that can do harm after it."""

import copy
import errno
import gc
import pickle
import resource
from pathlib import Path

import numpy as np
import psmu
import pytest
from helpers import FRAME, STATE, fails

both_sizes = pytest.mark.parametrize("shape", [(4, 6, 3), FRAME], ids=["small", "large"])

# Each keeps a way to the memory, and gives a plain array for it later.
ESCAPES = {
    "asarray": np.asarray,
    "asarray-of-slice": lambda a: np.asarray(a[1:]),
    "asarray-of-transpose": lambda a: np.asarray(a.T),
    "base": lambda a: a.base,
    "frombuffer": lambda a: np.frombuffer(a, "u1"),
    "memoryview": memoryview,
    "memoryview-of-slice": lambda a: memoryview(a[1]),
    "plain-view": lambda a: a.view(np.ndarray),
}


@pytest.fixture
def ports(rig, shape):
    """A member in its first tick, with an output and an input of it."""
    with rig.member() as m:
        ports = m, m.output("v", "u1", shape=shape, initial=1), m.input("v")
        next(m.ticks())
        yield ports


@both_sizes
def test_a_view_passes_a_value_between_processes(rig, shape):
    def write():
        with rig.member("writer") as m:
            frame = m.output("frame", "u1", shape=shape, initial=10)
            for _ in m.ticks():
                with frame.view() as a:
                    a += 1

    rig.set("writer", "reader", ticks=3)
    writer, seen = rig.fork(write), []
    with rig.member("reader") as m:
        now, before = m.input("frame"), m.input("frame", delayed=True)
        for _ in m.ticks():
            with now.view() as a, before.view() as b:
                assert isinstance(a, np.ndarray) and a.shape == shape
                seen.append((a.min(), a.max(), b.min(), b.max()))
    assert seen == [(n + 1, n + 1, n, n) for n in (10, 11, 12)]
    assert writer.result() is None


@pytest.mark.parametrize("shape", [FRAME])
def test_a_large_view_is_the_variable_itself(ports):
    m, output, _ = ports
    with psmu.Control(m) as control, output.view() as a:
        a[-1, -1, -1] = 77
        assert control.get("v")[-1, -1, -1] == 77


@pytest.mark.parametrize("shape", [FRAME])
def test_views_neither_fault_again_nor_leave_mappings(ports):
    def touch(times):
        for _ in range(times):
            with port.view() as a:
                assert a[:, 0, 0].all()
        faults = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        return faults, len(Path("/proc/self/maps").read_text().splitlines())

    ports[1].skip()
    port = ports[2]
    (faults, mappings), (more_faults, more_mappings) = touch(3), touch(50)
    assert more_mappings - mappings < 10
    # Before Linux 5.13 the page tables cannot be kept.
    release = Path("/proc/sys/kernel/osrelease").read_text().split(".")[:2]
    assert more_faults - faults < 500 or [int(part) for part in release] < [5, 13]


@both_sizes
def test_an_input_is_read_only(ports):
    _, output, port = ports
    output.skip()
    with port.view() as a:
        attempts = [
            lambda: a.fill(5),
            lambda: a.__setitem__(0, 5),
            lambda: np.add(a, 1, out=a),
            lambda: np.add.at(a, 0, 1),
            lambda: a.setflags(write=True),
            lambda: np.asarray(a).setflags(write=True),
        ]
        for attempt in attempts:
            with pytest.raises(ValueError):
                attempt()
        assert memoryview(a).readonly
    assert (port.read() == 1).all()


@both_sizes
def test_what_is_computed_from_a_view_is_an_ordinary_array(ports):
    with ports[1].view() as a:
        results = [a.copy(), a * 1, +a, a.astype("f4"), a.flatten(), a[a > 0], a[[0, 1]]]
        results += [np.array(a), np.stack([a, a]), np.copy(a), np.ones_like(a), a.max(axis=0)]
        results += [copy.copy(a), copy.deepcopy(a), pickle.loads(pickle.dumps(a))]
        results += [a[0, :1, :1] @ a[0, :1, :1], a.T.copy(), np.block([[a[0], a[1]]])]
        assert type(a.sum()) is np.uint64 and repr(a).startswith("array(")
        a[...] = 9
    for result in results:
        assert type(result) is np.ndarray and result.flags.writeable and (result == 1).all()


@both_sizes
def test_a_view_and_its_slices_raise_after_the_block(ports):
    with ports[1].view() as a:
        a += 0
        views = [a, a[1:], a[0][0], a.T, a.reshape(-1), a.view("i1"), np.split(a, 2)[0], *a[:2]]
    uses = [np.sum, np.mean, str, list, memoryview, copy.copy, ports[1].write]
    uses += [lambda v: v[0], lambda v: v + 1, lambda v: v == 0, lambda v: v.copy()]
    uses += [lambda v: v.__setitem__(0, 1), lambda v: np.stack([v, v]), lambda v: v.view("u1")]
    for view in views:
        assert not view.flags.writeable and "has ended" in repr(view)
        for use in uses:
            with pytest.raises(psmu.InvalidValue, match="view of 'v' has ended"):
                use(view)
        with pytest.raises((TypeError, ValueError)):
            np.asarray(view).sum()


@both_sizes
@pytest.mark.parametrize("escape", ESCAPES)
def test_a_plain_array_that_escapes_becomes_a_private_copy(ports, escape):
    m, output, port = ports
    with output.view() as a:
        a[...] = 7
        kept = ESCAPES[escape](a)
    del a
    kept = np.asarray(kept)
    assert (kept == 7).all()
    kept[...] = 99
    assert (port.read() == 7).all()
    next(m.ticks())
    output.write(8)
    m.close()
    gc.collect()
    assert (kept == 99).all()


def test_a_view_can_be_written_to_another_port(rig):
    with rig.member(ticks=1) as m:
        source = m.parameter("source", [[1, 2], [3, 4]])
        same, other = m.output("same", int, shape=(2, 2)), m.output("other", "f4", shape=(2, 2))
        for _ in m.ticks():
            with source.view() as a:
                same.write(a.T), other.write(a[0])
            assert (
                same.read().tolist() == [[1, 3], [2, 4]] and other.read().tolist() == [[1, 2]] * 2
            )


def test_a_record_that_escapes_keeps_its_value(rig):
    with rig.member(ticks=1) as m:
        states = m.output("v", STATE, shape=10_000, initial=(1, 2))
        for _ in m.ticks():
            with states.view() as a:
                record = a[5]
            record["x"] = 9
            assert record["theta"] == 2 and states.read()[5]["x"] == 1


def test_numbers_and_structs_can_be_viewed(rig):
    with rig.member(ticks=1) as m:
        number, struct = m.output("n", initial=1.0), m.output("s", STATE)
        for _ in m.ticks():
            with number.view() as a, struct.view() as b:
                a += 1
                b["theta"] = a
            assert (number.read(), struct.read().item()) == (2, (0, 2))


@both_sizes
@pytest.mark.parametrize("options", [{"one_tick": True}, {"combine": "or"}], ids=str)
def test_a_view_of_a_one_tick_output_starts_blank(rig, shape, options):
    with rig.member(ticks=4) as m:
        output, port = m.output("v", "u1", shape=shape, **options), m.input("v")
        for tick in m.ticks():
            with output.view() as a:
                a[tick] = 1
            with port.view() as a:
                assert a[:4, 0, 0].tolist() == [row == tick for row in range(4)]


@both_sizes
def test_no_reader_sees_the_write_that_an_exception_cuts_short(rig, shape):
    def read():
        with rig.member("reader") as m:
            port = m.input("v")
            for _ in m.ticks():
                seen.append(port.read())

    rig.set("writer", "reader")
    reader, seen = rig.thread(read), []
    with pytest.raises(KeyError), rig.member("writer") as m:
        output = m.output("v", "u1", shape=shape)
        next(m.ticks())
        try:
            with output.view() as a:
                a[0] = 1
                raise KeyError
        finally:
            with pytest.raises(TimeoutError):
                reader.result(0.1)
    assert "KeyError" in str(reader.exception()) and not seen


@both_sizes
def test_the_member_goes_on_after_an_exception_that_it_catches(ports):
    m, output, port = ports
    with pytest.raises(KeyError), output.view() as a:
        a[...] = 3
        raise KeyError
    assert (port.read() == 3).all() and next(m.ticks()) == 1


@both_sizes
def test_a_member_can_be_closed_within_a_view(ports):
    m, output, port = ports
    output.skip()
    with port.view() as a:
        m.close()
        assert (a == 1).all()


@both_sizes
def test_a_tick_cannot_end_within_a_view(ports):
    m, output, _ = ports
    with fails(errno.EINVAL, "still borrowed"), output.view():
        next(m.ticks())


@both_sizes
def test_a_view_that_is_never_ended_does_no_harm(rig, shape):
    with fails(errno.EINVAL, "unfinished"), rig.member() as m:
        output = m.output("v", "u1", shape=shape, initial=1)
        next(m.ticks())
        a = output.view().__enter__()
    gc.collect()
    a += 1
    assert (a == 2).all()


@both_sizes
def test_a_child_process_cannot_write_through_its_parents_view(rig, ports):
    def scribble():
        before = int(a.sum())
        a[...] = 5
        return before

    _, output, port = ports
    with output.view() as a:
        assert rig.fork(scribble).result() == a.size
    assert (port.read() == 1).all()


def test_more_large_ports_than_spare_mappings(rig):
    with rig.member(ticks=2) as m:
        outputs = [m.output(f"v{n}", "i8", shape=8192, initial=n) for n in range(70)]
        for tick in m.ticks():
            for n, output in enumerate(outputs):
                with output.view() as a:
                    assert a[-1] == n + tick
                    a[-1] += 1
