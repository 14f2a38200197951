# SPDX-License-Identifier: MIT
"""Which dtypes a port can have, what read() gives, and what write() takes."""

import ctypes
import decimal
import fractions
import functools

import numpy as np
import psmu
import pytest
from helpers import STATE, round_trip

pytestmark = pytest.mark.native

INTEGERS = ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]
MIXED = np.dtype([("id", "u1"), ("q", "f4", 3), ("name", "S4"), ("on", "?")], align=True)


class Pair(ctypes.Structure):
    _fields_ = [("a", ctypes.c_uint8), ("b", ctypes.c_double)]


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers_keep_their_whole_range_and_no_more(rig, dtype):
    limits = np.iinfo(dtype)
    with rig.member(ticks=2) as m:
        one, many = m.output("one", dtype), m.output("many", dtype, shape=2)
        flat = m.output("flat", [("a", dtype), ("b", dtype)])
        for tick in m.ticks():
            good, bad = [(limits.min, limits.min - 1), (limits.max, limits.max + 1)][tick]
            for port, value in [(one, bad), (many, [1, bad]), (flat, (1, bad))]:
                with pytest.raises(psmu.OutOfRange):
                    port.write(value)
            one.write(good), many.write([1, good]), flat.write((1, good))
            assert one.read() == good and type(one.read()) is int
            assert many.read().tolist() == list(flat.read().item()) == [1, good]


@pytest.mark.parametrize(
    ("dtype", "value", "expected"),
    [
        (float, 1.5, 1.5),
        (float, 2, 2.0),
        (float, 2**80, 2.0**80),
        (float, np.float32(0.5), 0.5),
        (float, np.array(4), 4.0),
        (float, decimal.Decimal("0.25"), 0.25),
        (float, fractions.Fraction(1, 4), 0.25),
        ("f4", -np.inf, -np.inf),
        ("f4", 0.1, float(np.float32(0.1))),
        (int, True, 1),
        (int, 2.9, 2),
        (np.uint8, np.int64(200), 200),
        (bool, True, True),
        (bool, 7, True),
        ("?", np.False_, False),
        (ctypes.c_int16, -3, -3),
        ("S16", b"abc", b"abc"),
        ("S2", "\xe9", b"\xc3\xa9"),
    ],
)
def test_a_scalar_is_read_as_a_python_value(rig, dtype, value, expected):
    for result in round_trip(rig, dtype, value):
        assert result == expected and type(result) is type(expected)


@pytest.mark.parametrize(
    ("dtype", "shape", "value"),
    [
        ("f8", 3, [1, 2, 3]),
        ("f8", 1, [7]),
        ("f8", (2, 3), 5),
        ("f8", [2, 3], (1, 2, 3)),
        ("i4", np.int64(4), range(4)),
        ("u1", 3, np.array([0, 128, 255])),
        ("u1", 3, np.array([0.0, 1.5, 255.9])),
        ("u1", 3, bytearray(b"abc")),
        ("f8", (2, 2), np.arange(4.0).reshape(2, 2).T),
        ("f8", (2, 2), np.arange(2.0)),
        ("f8", 3, np.arange(3, dtype=">f8")),
        (("f4", 3), None, [1, 2, 3]),
        ("(2,3)i2", 4, 1),
        ("?", 2, [0, 2]),
        ("S3", 2, ["a", b"bcd"]),
        (STATE, 2, [(1, 2), (3, 4)]),
        (STATE, 2, (1, 2)),
        (STATE, 2, np.array([1, 2])),
        (STATE, (2, 2), [(1, 2), (3, 4)]),
        (STATE, (2, 1), [[(1, 2)], [(3, 4)]]),
        (MIXED, 3, (1, [1, 2, 3], b"ab", True)),
        ([("q", "f8", 2)], 2, np.array([(1,), (2,)], [("q", "i4")])),
    ],
)
def test_an_array_takes_what_numpy_would(rig, dtype, shape, value):
    expected = np.zeros(() if shape is None else shape, dtype)
    expected[...] = value
    for result in round_trip(rig, dtype, value, shape=shape):
        assert type(result) is np.ndarray and result.flags.owndata
        assert (result.dtype, result.shape) == (expected.dtype, expected.shape)
        assert np.array_equal(result, expected)


@pytest.mark.parametrize(
    "value",
    [
        (1, 2),
        (np.float32(1), np.int8(2)),
        [1, 2],
        {"theta": 2, "x": 1},
        np.array([1.0, 2.0]),
        np.array((1, 2), STATE),
        np.array((1, 2), STATE)[()],
        np.array([(1, 2)], STATE),
        np.array((2, 1), [("theta", "f8"), ("x", "f8")]),
        np.array((1, 2), "i2, f4"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_struct_takes_its_fields_in_many_forms(rig, value):
    for result in round_trip(rig, STATE, value):
        assert result.item() == (1, 2) and isinstance(result["theta"], float)


@pytest.mark.parametrize(
    ("dtype", "value"),
    [
        (MIXED, (7, [1, 2, 3], b"name", True)),
        (Pair, (1, 2.5)),
        ("u1, f8", (1, 2.5)),
        ([(("a title", "a"), "i4")], (5,)),
        ([("tip", STATE), ("arms", MIXED, 2)], ((1, 2), [(1, 0, "a", 0), (2, 1, "b", 1)])),
        ({"names": ["b", "a"], "formats": ["i4", "i2"], "offsets": [8, 2], "itemsize": 20}, (1, 2)),
    ],
)
def test_a_struct_keeps_its_offsets(rig, dtype, value):
    expected = np.array(value, dtype)
    own, echo = round_trip(rig, dtype, value)
    assert own == expected and echo.dtype.itemsize == expected.itemsize
    for name in expected.dtype.names:
        assert echo.dtype.fields[name][:2] == expected.dtype.fields[name][:2]
        assert np.array_equal(echo[name], expected[name])


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.array((1, 2), [("speed", "f8"), ("x", "f8")]), "'x' in another place"),
        ({"x": 1, "thta": 2}, "no field 'thta'"),
    ],
)
def test_a_misnamed_field_is_refused(rig, value, text):
    with pytest.raises(psmu.InvalidValue, match=text):
        round_trip(rig, STATE, value)


def test_padding_is_cleared(rig):
    dirty = np.frombuffer(b"\xff" * 16, np.dtype(Pair))[0]
    assert round_trip(rig, Pair, dirty)[1].tobytes() == b"\xff" + bytes(7) + b"\xff" * 8


def test_a_complex_number_is_a_struct_to_others(rig):
    own, echo = round_trip(rig, "c16", 1 + 2j, unit="V")
    assert own == 1 + 2j and (echo["real"], echo["imag"]) == (1, 2)


def test_unicode_is_kept_as_utf8(rig):
    assert round_trip(rig, "U2", "\u20ac\U0001f600") == (
        "\u20ac\U0001f600",
        "\u20ac\U0001f600".encode(),
    )
    own, echo = round_trip(rig, [("n", "i4"), ("names", "U3", 2)], (1, ["\xe9", "abc"]))
    assert own["names"].tolist() == ["\xe9", "abc"]
    assert echo["names"].tolist() == [b"\xc3\xa9", b"abc"]


def test_a_read_is_a_copy(rig):
    with rig.member(ticks=1) as m:
        array, struct = m.output("a", initial=[1.0, 2.0]), m.output("s", STATE)
        for _ in m.ticks():
            array.read()[0] = struct.read()["x"] = 9
            assert array.read().tolist() == [1, 2] and struct.read()["x"] == 0


@pytest.mark.parametrize(
    ("dtype", "values", "error"),
    [
        ("f8", [None, "1.5", b"1", object(), {1}, {}, 1j, np.datetime64(1, "s")], TypeError),
        ("f8", [[1, 2], [], np.zeros(2)], ValueError),
        ("f8", [10**400], OverflowError),
        ("f4", [1e39, np.float64(-1e39)], OverflowError),
        ("i4", [np.nan, [np.nan]], ValueError),
        ("i4", [np.inf, 2.0**31, np.int64(2**31), 10**5000], OverflowError),
        ("i8", [2.0**63, np.uint64(2**63)], OverflowError),
        ("?", [None, "no", object()], TypeError),
        ("?", [np.nan], ValueError),
        ("3f8", [[1, None, 3], [1, "2", 3], np.ones(3, complex), iter([1, 2, 3])], TypeError),
        ("3f8", [[1, 2], [1, [2], 3], np.zeros((3, 3))], ValueError),
        ("3u1", [np.array([0, 0, 256]), np.array([-1.0, 0, 0]), -1], OverflowError),
        ("S4", [None, 5], TypeError),
        ("S4", ["abcde", "\xe9\xe9\xe9", b"a\0b", np.array(b"abcde")], ValueError),
        ("U2", ["abc"], ValueError),
        (STATE, [None, "ab", (1, None), np.zeros((), "f8, S1")], TypeError),
        (STATE, [(1,), (1, 2, 3), {"x": 1}, {"x": 1, "theta": 2, "y": 3}, (1, [2, 3])], ValueError),
        ((STATE, 2), [[(1, 2)] * 3, [], ((1, 2), (3, 4)), np.zeros(3, STATE)], ValueError),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_a_refused_write_changes_nothing(rig, dtype, values, error):
    with rig.member(ticks=1) as m:
        port = m.output("v", dtype)
        for _ in m.ticks():
            before = port.read()
            for value in values:
                with pytest.raises(error, match="'v' cannot take") as caught:
                    port.write(value)
                assert isinstance(caught.value, psmu.Error)
            assert np.array_equal(port.read(), before)
            port.write(before)


def nested(depth):
    return functools.reduce(lambda inner, _: [("a", inner)], range(depth), "u1")


@pytest.mark.parametrize(
    ("dtype", "options", "text"),
    [
        (object, {}, "Python objects"),
        ([("a", "f8"), ("b", "O")], {}, "field 'b'"),
        (np.dtype("f8").newbyteorder(), {}, "byte order"),
        ("M8[s]", {}, "'i8' with a unit"),
        ("f2", {}, "'f4' or 'f8'"),
        ("V8", {}, "raw bytes"),
        ([], {}, "no type"),
        ("no such type", {}, "not understood"),
        ([("a\0b", "f8")], {}, "NUL"),
        ([("a", "f8", 0), ("b", "f8")], {}, "'a'"),
        ({"names": ["a", "b"], "formats": ["f8", "f8"], "offsets": [0, 4]}, {}, "overlap"),
        (nested(33), {}, "inside one another"),
        (nested(5000), {}, "recursion|inside one another"),
        ("f8", {"shape": 0}, "from 1"),
        ("f8", {"shape": (2, -1)}, "from 1"),
        ("f8", {"shape": 2.5}, "whole number"),
        ("f8", {"shape": (1,) * 33}, "dimensions"),
        ("f8", {"shape": (2**40, 2**40)}, "larger than any memory"),
        ("f8", {"unit": {"x": "m"}}, "must be a str"),
        ("f8", {"initial": "garbage"}, "text"),
        ("f8", {"combine": "mean"}, "'sum'"),
        (STATE, {"unit": "m"}, "in a dict"),
        (STATE, {"unit": {"y": "m"}}, "no field 'y'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_layout_cannot_say_is_refused_without_harm(rig, dtype, options, text):
    with rig.member(ticks=1) as m:
        with pytest.raises((psmu.InvalidType, psmu.InvalidValue), match=text):
            m.output("v", dtype, **options)
        assert list(m.ticks()) == [0]


@pytest.mark.parametrize("initial", [None, 1])
def test_a_value_beyond_the_domains_limit_is_refused_at_once(rig, initial):
    with pytest.raises(psmu.Error, match="max_value_bytes"), rig.member() as m:
        m.output("v", "u1", shape=(2**20, 2**14), initial=initial)


def test_the_deepest_nesting_works(rig):
    assert round_trip(rig, nested(32), 5)[1].tobytes() == b"\5"


def test_a_struct_can_have_many_fields(rig):
    count = 20_000
    echo = round_trip(rig, [(f"f{n}", "i4") for n in range(count)], tuple(range(count)))[1]
    assert echo.item() == tuple(range(count))


@pytest.mark.parametrize(
    ("default", "dtype"),
    [(True, "?"), (3, "i8"), (2.5, "f8"), (np.float32(1), "f4"), ("a", "U64"), (b"a", "S256")],
)
def test_a_parameter_has_the_type_of_its_default(rig, default, dtype):
    with rig.member() as m:
        parameter = m.parameter("p", default)
        assert parameter.read() == default and parameter.dtype == dtype


def test_a_parameter_can_be_an_array_a_struct_or_short_text(rig):
    with rig.member() as m:
        assert m.parameter("limits", [1.0, 2.0]).read().tolist() == [1, 2]
        assert m.parameter("gains", 1.5, shape=2).read().tolist() == [1.5, 1.5]
        assert m.parameter("pid", {"on": True, "kp": 2.0}).read().item() == (True, 2)
        assert m.parameter("mode", "slow", "S8").read() == "slow"
        for default in (None, object(), 2**64):
            with pytest.raises(psmu.InvalidType):
                m.parameter("p", default)
