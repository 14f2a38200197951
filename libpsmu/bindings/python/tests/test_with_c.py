# SPDX-License-Identifier: MIT
"""Members in C beside members in Python."""

import sys

import numpy as np
import psmu
import pytest
from helpers import BUILD

FIXTURES = BUILD / "selftests/python/fixtures"
UNITS = {"q": "rad", "tips": {"position": "m"}}


def arm_dtype(align):
    pose = np.dtype([("position", "f4", 3), ("is_valid", "?")], align=align)
    fields = [("id", "u1"), ("q", "f8", (2, 3)), ("name", "S6"), ("offset", "i2")]
    return np.dtype([*fields, ("tips", pose, 2), ("tick", "u8")], align=align)


@pytest.fixture
def plant(rig):
    rig.set("plant", "policy", ticks=2)
    return rig.start(FIXTURES / "plant")


def test_one_layout_serves_both_languages(rig, plant):
    with rig.member("policy") as m:
        arm, command = m.input("arm"), m.output("command", arm_dtype(True), unit=UNITS)
        for tick in m.ticks():
            value = arm.read()
            assert arm.dtype == arm_dtype(True)
            assert [value[name] for name in ("id", "name", "offset")] == [7, b"left", -2]
            assert value["tips"]["is_valid"].tolist() == [False, True] and value["tick"] == tick
            value["q"] *= 2
            value["name"] = "right"
            command.write(value)
    assert plant.communicate() == ("right 12 3 0\nright 12 3 1\n", "")


def test_a_packed_dtype_is_refused_with_a_hint(rig, plant):
    with pytest.raises(psmu.Error, match="align=True"), rig.member("policy") as m:
        m.output("command", arm_dtype(False))
        next(m.ticks())
    assert "command.q at byte 8" in plant.communicate()[1]


def test_an_exception_reaches_c(rig, plant):
    with pytest.raises(ZeroDivisionError), rig.member("policy") as m:
        command = m.output("command", arm_dtype(True))
        for tick in m.ticks():
            command.write(1 / tick)
    errors = plant.communicate()[1]
    assert plant.returncode == 1 and "'policy'" in errors
    assert f"ZeroDivisionError: division by zero (at {__file__}:" in errors


def test_variables_are_shared_with_a_program_without_layouts(rig):
    rig.set("adder", "python", ticks=1)
    adder = rig.start(FIXTURES / "adder")
    with rig.member("python") as m:
        total, signal = m.input("total"), m.declare("sum", psmu.Signal, float)
        m.predict(signal, "emit")
        for _ in m.ticks():
            signal.emit(2)
            assert total.read() == 3.5
    assert adder.wait() == 0


def test_psmctl_sets_a_parameter(rig):
    with rig.member() as m:
        mode = m.parameter("mode", "fast")
        next(m.ticks())
        assert rig.start(BUILD / "psmctl", "set", m.domain_id, "mode=rather slow").wait() == 0
        assert (mode.read(), next(m.ticks()), mode.read()) == ("fast", 1, "rather slow")


@pytest.mark.native
@pytest.mark.parametrize(("value", "status"), [("tick", 0), ("os.getpid()", 8)])
def test_psmctl_verifies_what_a_view_has_written(rig, value, status):
    program = f"""if True:
        import os, psmu
        with psmu.Member("camera", ticks=3) as m:
            frame = m.output("frame", "i4", shape=100_000)
            for tick in m.ticks():
                with frame.view() as a:
                    a[-1] = {value}
    """
    verify = rig.start(BUILD / "psmctl", "verify", "-n", "2", "--", sys.executable, "-c", program)
    output = "".join(verify.communicate())
    assert verify.returncode == status and ("frame" in output) == bool(status), output
