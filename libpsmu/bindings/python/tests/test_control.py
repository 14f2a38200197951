# SPDX-License-Identifier: MIT
"""Stepping a domain from outside."""

import errno

import numpy as np
import psmu
import pytest
from helpers import FRAME, STATE, fails

PID = np.dtype([("kp", "f8"), ("name", "S8"), ("limits", "i2", 2)], align=True)


def echo_parameters(rig):
    with rig.member("m") as m:
        defaults = {"gain": 1.0, "n": 1, "on": False, "mode": "fast", "q": [0.0, 0.0], "z": 0j}
        defaults["pid"] = np.zeros((), PID)
        pairs = [
            (m.parameter(name, value), m.output(f"{name}-seen", initial=value))
            for name, value in defaults.items()
        ]
        state, frame = m.output("state", STATE), m.output("frame", "u1", shape=FRAME)
        for tick in m.ticks():
            state.write((tick, -tick)), frame.write(tick)
            for parameter, output in pairs:
                output.write(parameter.read())


@pytest.fixture
def control(rig):
    """The handle of a domain that is held after tick 0."""
    rig.set("m", ticks=10, clock="stepped")
    member = rig.fork(echo_parameters, rig)
    with rig.control() as control:
        assert control.wait()
        yield control
        control.step(10)
    assert member.result() is None


def test_steps_are_taken_one_by_one(control):
    assert (control.tick, control.state, control.failure) == (0, "held", None)
    assert control.step() and control.get("state").item() == (1, -1)
    assert control.step(3) and control.tick == 4
    frame = control.get("frame")
    assert frame.shape == FRAME and (frame == 4).all()


def test_stepping_ends_with_the_run(control):
    seen = []
    while control.step():
        seen.append(control.get("state")["x"])
    assert seen == list(range(1, 9)) and control.get("state")["x"] == 9
    assert control.state == "expired" and not control.wait()


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("gain", 0.1, 0.1),
        ("gain", np.float32(0.5), 0.5),
        ("gain", -np.inf, -np.inf),
        ("gain", "2.5", 2.5),
        ("n", 2**62 + 1, 2**62 + 1),
        ("n", 3.0, 3),
        ("on", True, True),
        ("mode", 'a "slower", one', b'a "slower", one'),
        ("q", np.array([1, 2]), [1, 2]),
        ("q", 4, [4, 4]),
        ("z", 1 + 2j, (1, 2)),
    ],
)
def test_a_parameter_is_set_between_ticks(control, name, value, expected):
    control.set(**{name: value})
    control.step()
    for result in (control.get(name), control.get(f"{name}-seen")):
        assert (result.tolist() if hasattr(result, "tolist") else result) == expected


@pytest.mark.parametrize(
    "settings",
    [
        {"pid": (2, 'a"\\, b', [3, 4])},
        {"pid": {"kp": 2, "name": 'a"\\, b', "limits": (3, 4)}},
        {"pid.kp": 2, "pid.name": b'a"\\, b', "pid.limits": np.array([3, 0]), "pid.limits[1]": 4},
    ],
    ids=["tuple", "dict", "parts"],
)
def test_a_struct_is_set_whole_or_in_parts(control, settings):
    control.set(settings)
    control.step()
    assert control.get("pid-seen") == np.array((2, 'a"\\, b', [3, 4]), PID)


@pytest.mark.parametrize(
    ("name", "value", "code"),
    [
        ("gian", 1, errno.ENOENT),
        ("n", 1.5, errno.EINVAL),
        ("n", None, errno.EINVAL),
        ("n\0", 1, errno.EINVAL),
        ("q", [1, 2, 3], errno.EINVAL),
        ("state", (1, 2), errno.ENOENT),
    ],
)
def test_one_wrong_setting_stops_all(control, name, value, code):
    with fails(code):
        control.set({"gain": 5, name: value})
    control.step()
    assert control.get("gain") == 1


def test_an_unknown_variable_gets_the_nearest_name(control):
    with fails(errno.ENOENT, "nearest name is 'state'"):
        control.get("stat")


def test_a_periodic_domain_is_held_sped_up_and_killed(rig):
    rig.set("other", period=0.001)
    member = rig.thread(rig.idle)
    with rig.control() as control:
        with fails(errno.ETIMEDOUT):
            control.wait(timeout=0.01)
        control.step()
        held_at = control.tick
        control.speed = 4
        assert (control.speed, control.state) == (4, "held")
        control.resume()
        while control.tick < held_at + 3:
            pass
        control.hold(), control.wait()
        last = control.tick
        control.kill()
        assert member.result()[-1] == last and control.state == "killed"


def test_a_failure_is_reported(rig):
    with rig.member() as m, psmu.Control(m) as control:
        next(m.ticks())
        with pytest.raises(psmu.Error):
            m.fail("too hot")
        assert control.state == "failed" and "too hot" in control.failure
        with fails(errno.ECONNABORTED, "too hot"):
            control.step()


def test_a_domain_that_does_not_exist_is_an_error(rig):
    with fails(errno.ENOENT):
        psmu.Control(rig.domain, timeout=0.02)


def test_another_thread_may_close_a_control_that_waits(rig):
    with rig.member() as m:
        next(m.ticks())
        control = psmu.Control(m)
        waiter = rig.thread(control.wait)
        control.close(), control.close()
        assert waiter.exception().errno == errno.EBADF
