# SPDX-License-Identifier: MIT
"""Threads that make their own bookings, and the built-in types."""

import errno

import psmu
import pytest
from helpers import FRAME, STATE, fails


@pytest.fixture
def domain():
    with psmu.Domain(ticks=20) as domain:
        yield domain


def together(rig, declare, **bodies):
    """Run each body for one tick as a member, with the bookings in its docstring."""

    def run(name, body):
        with rig.join(name) as domain:
            variable = declare(domain)
            for method in (body.__doc__ or "").split():
                domain.predict(variable, method, psmu.MANY)
            assert domain.link()
            return body(domain, variable)

    rig.set(*bodies, ticks=1)
    threads = {name: rig.thread(run, name, body) for name, body in bodies.items()}
    return {name: thread.result() for name, thread in threads.items()}


def test_a_private_domain_pauses_and_sleeps(domain):
    assert (domain.tick, domain.pause(), domain.tick) == (0, True, 1)
    assert (domain.sleep(3), domain.tick, domain.every(10), domain.tick) == (True, 4, True, 10)
    assert not domain.sleep(None) and not domain.pause() and domain.outcome == "expired"


def test_a_thread_can_leave_the_clock(domain):
    domain.unlink(5)
    assert domain.link() and domain.tick == 5
    domain.unlink(2)


def test_kill_ends_the_run(domain):
    domain.kill()
    assert not domain.pause() and domain.outcome == "killed"


def test_joining_takes_two_names(rig):
    with pytest.raises(psmu.InvalidValue, match="both"):
        psmu.Domain(rig.domain)


def test_a_var_is_written_before_it_is_read(rig):
    def write(domain, var):
        """write"""
        var.write((1, 2))
        var.write((3, 4))

    def read(domain, var):
        return var.read().item(), var.last().item()

    def declare(domain):
        return domain.declare("v", psmu.Var, STATE, initial=(5, 6), keeps_last=True)

    assert together(rig, declare, a=read, b=write)["a"] == ((3, 4), (5, 6))


def test_a_reg_is_read_before_it_is_written(rig):
    def write(domain, reg):
        """write"""
        reg.write(2)

    def read(domain, reg):
        """read"""
        return reg.read()

    assert together(rig, lambda d: d.declare("r", psmu.Reg, initial=1), a=write, b=read)["b"] == 1


@pytest.mark.parametrize(
    ("dtype", "options", "expected"),
    [
        (int, {}, 7),
        ("u4", {"combine": "sum"}, 7),
        ("f8", {"combine": "min"}, 3),
        ("f4", {"ordered": True}, 7),
        ("u1", {"combine": "and"}, 0),
    ],
)
def test_a_signal_combines_its_emits(rig, dtype, options, expected):
    def emit(domain, signal):
        """emit"""
        signal.emit(3 if domain.name == "a" else 4)
        domain.withdraw(signal, "emit")
        return signal.present(), signal.read()

    results = together(rig, lambda d: d.declare("s", psmu.Signal, dtype, **options), a=emit, b=emit)
    assert results == {"a": (True, expected), "b": (True, expected)}


def test_a_signal_starts_afresh_in_each_tick(domain):
    signal, pure = domain.create("s", psmu.Signal, int), domain.create("p", psmu.Signal)
    signal.init(10), signal.emit(1), pure.emit()
    assert domain.wait_for(pure) and domain.tick == 0
    domain.pause()
    assert (signal.present(), signal.read(), signal.pre(), signal.last()) == (False, 0, True, 11)
    assert not domain.wait_for(pure, 3) and domain.tick == 4
    for use in (pure.read, pure.view, lambda: pure.emit(1), signal.emit):
        with pytest.raises(psmu.InvalidType):
            use()


def test_an_mvar_passes_one_value(rig):
    def put(domain, box):
        """put update"""
        box.put(1.5), box.update(1)

    def take(domain, box):
        """take"""
        return box.take()

    assert together(rig, lambda d: d.declare("m", psmu.MVar), a=take, b=put)["a"] == 2.5


def test_an_ivar_is_put_once(domain):
    box = domain.create("i", psmu.IVar, "S8")
    assert not box.present()
    box.put("once")
    with fails(errno.EEXIST):
        box.put("twice")
    assert box.present() and box.read() == b"once"


def test_a_counter_is_waited_for(rig):
    def count_down(domain, counter):
        """inc"""
        counter.inc()
        for _ in range(3):
            order.append("dec"), counter.dec()

    def wait(domain, counter):
        counter.zero(), order.append("zero")

    order = []
    together(rig, lambda d: d.declare("c", psmu.Counter, initial=2), a=wait, b=count_down)
    assert order == ["dec"] * 3 + ["zero"]


def test_a_fifo_passes_more_values_than_it_holds(rig):
    def push(domain, fifo):
        """push"""
        for number in range(5):
            fifo.push([number, -number])

    def pop(domain, fifo):
        """pop"""
        return [fifo.pop().tolist() for _ in range(5)]

    results = together(rig, lambda d: d.declare("f", psmu.Fifo, "2i2", capacity=2), a=pop, b=push)
    assert results["a"] == [[n, -n] for n in range(5)]


def test_an_event_keeps_its_values_in_program_order(rig):
    def emit(domain, event):
        """emit"""
        event.emit(domain.name), event.emit(domain.name * 2)
        domain.rebook(event, "emit", 0)
        return event.count(), event.read().tolist()

    results = together(rig, lambda d: d.declare("e", psmu.Event, "U2"), b=emit, a=emit)
    assert results["a"] == results["b"] == (4, ["a", "aa", "b", "bb"])


def test_an_event_remembers_the_last_tick(domain):
    event = domain.create("e", psmu.Event, "f4", shape=2)
    event.emit([1, 2])
    with event.view() as a:
        assert a.tolist() == [[1, 2]]
    domain.pause()
    with event.view() as a:
        assert a.shape == (0, 2)
    assert event.read().shape == (0, 2) and not event.present() and event.pre()
    assert event.last().tolist() == [[1, 2]] and event.last_count() == 1


def test_a_set_is_sorted_and_waited_for(rig):
    def insert(domain, numbers):
        """insert"""
        for number in (300, -1, 2, 2):
            numbers.insert(number)

    def look(domain, numbers):
        numbers.at_least(2)
        return numbers.lookup(2), numbers.contains(5), numbers.count(), numbers.read().tolist()

    results = together(rig, lambda d: d.declare("s", psmu.Set, int, capacity=4), a=look, b=insert)
    assert results["a"] == (2, False, 3, [-1, 2, 300])


def test_a_map_goes_by_its_first_field(domain):
    masses = domain.create("m", psmu.Map, [("id", "i4"), ("mass", "f4")], capacity=2)
    masses.insert((7, 2.5))
    assert masses.lookup(7)["mass"] == 2.5 and not masses.contains(8)
    with pytest.raises(psmu.InvalidType, match="first field"):
        domain.create("n", psmu.Map, int, capacity=2)


@pytest.mark.parametrize("shape", [3, FRAME], ids=["small", "large"])
@pytest.mark.parametrize(
    ("kind", "give", "get"),
    [
        (psmu.Var, "write", "read"),
        (psmu.Signal, "emit", "read"),
        (psmu.MVar, "put", "take"),
        (psmu.Fifo, "push", "pop"),
    ],
)
def test_a_call_can_be_made_in_place(domain, shape, kind, give, get):
    variable = domain.create("v", kind, "u1", shape=shape, capacity=2 * (kind is psmu.Fifo))
    for value in (1, 2, 3):
        with variable.view(give) as a:
            a[...] = value
        with variable.view(get) as a:
            assert (a == value).all() and not a.flags.writeable
        domain.pause()


def test_a_call_without_a_booking_is_refused(rig):
    with rig.join("a") as domain:
        var = domain.declare("v", psmu.Var, int)
        domain.predict(var, "write")
        assert domain.link()
        var.write(1)
        with fails(errno.EPERM, "no booking"):
            var.write(2)
        assert domain.pause() and var.read() == 1


def test_a_mistake_fails_a_strict_domain(rig):
    with rig.join("a", strict=True) as domain:
        var = domain.declare("v", psmu.Var, int)
        domain.link()
        with pytest.raises(psmu.Error, match="no booking"):
            var.write(2)
        with fails(errno.ECONNABORTED):
            domain.pause()


def test_a_variable_is_opened_only_as_what_it_is(domain):
    domain.create("v", psmu.Var, STATE).write((1, 2))
    assert domain.open("v", psmu.Var, STATE).read()["theta"] == 2
    with fails(errno.EPROTOTYPE, "differ"):
        domain.open("v", psmu.Var, [("theta", "f8"), ("x", "f8")])
    with fails(errno.ENOENT):
        domain.open("w", psmu.Var)


def test_wrong_bookings_are_explained(domain):
    var = domain.create("v", psmu.Var)
    with pytest.raises(psmu.InvalidValue, match="has the methods read, write, last"):
        domain.predict(var, "emit")
    with pytest.raises(psmu.InvalidType):
        domain.predict("v", "write")
    with pytest.raises(psmu.InvalidType):
        domain.create("w", "var")
    with psmu.Domain() as other, pytest.raises(psmu.InvalidValue, match="has not declared"):
        other.predict(var, "write")


def test_a_member_with_ports_reads_a_declared_variable(rig):
    rig.set("writer", "reader", ticks=2)
    reader = rig.thread(rig.collect)
    with rig.join("writer") as domain:
        x = domain.declare("x", psmu.Var, "f4")
        domain.predict(x, "write")
        running = domain.link()
        while running:
            x.write(domain.tick + 0.5)
            running = domain.pause()
    assert reader.result() == [0.5, 1.5]


def test_an_exception_fails_a_domain_too(rig):
    rig.set("a", "other")
    other = rig.thread(rig.idle)
    with pytest.raises(KeyError), rig.join("a") as domain:
        domain.link()
        raise KeyError("lost")
    assert "KeyError: 'lost'" in str(other.exception())
