# SPDX-License-Identifier: MIT
"""Checks of plain arguments. To the library a wrong one is a mistake, which fails the run."""

import datetime
import grp
import math
import numbers
import operator
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from . import _ext
from ._errors import InvalidType, InvalidValue, OutOfRange

Duration: TypeAlias = float | datetime.timedelta | np.timedelta64
Folder: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]

MAX_TICK = 2**55
NS_PER_SECOND = 10**9
# enum psmu_outcome
OUTCOMES = ("running", "done", "killed", "expired", "failed")
# enum psmu_engine
ENGINES = {"auto": 0, "kernel": 1, "user": 2}
# enum psmu_op
OPS = {None: 0, "none": 1, "sum": 2, "min": 3, "max": 4, "and": 5, "or": 6}


def text(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise InvalidType(f"{what} must be a str, not {type(value).__name__}")
    if value.encode(errors="replace").decode() != value or "\0" in value:
        raise InvalidValue(f"{what} must be valid text without NULs, not {value[:100]!r}")
    return value


def whole(what: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        number = operator.index(value)
    except TypeError:
        raise InvalidType(f"{what} must be a whole number, not {value!r:.100}") from None
    if not lowest <= number <= highest:
        raise OutOfRange(f"{what} must be from {lowest} to {highest}")
    return number


def positive(what: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise InvalidType(f"{what} must be a number, not {type(value).__name__}")
    if not 0 < float(value) < math.inf:
        raise InvalidValue(f"{what} must be positive and finite, not {value}")
    return float(value)


def nanoseconds(what: str, value: object) -> int:
    """`value` is a Duration. A number counts seconds."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        value = float(value / np.timedelta64(1, "s"))
    if isinstance(value, numbers.Real) and not value:
        return 0
    exact = positive(f"{what}, in seconds,", value) * NS_PER_SECOND
    if not 0.5 < exact < 2**63:
        raise OutOfRange(f"{what} must be from a nanosecond to 292 years, not {value} s")
    return round(exact)


def choice(what: str, value: object, choices: Mapping[Any, int]) -> int:
    if isinstance(value, str | None) and value in choices:
        return choices[value]
    names = ", ".join(repr(name) for name in choices if name)
    raise InvalidValue(f"{what} must be one of {names}, not {value!r:.100}")


def group(value: int | str | None) -> tuple[int, int]:
    """Return the domain's flag for sharing it with a group, and the group's id."""
    if value is None:
        return 0, 0
    if not isinstance(value, str):
        return _ext.DOMAIN_GROUP, whole("group", value, 0, 2**32 - 1)
    try:
        return _ext.DOMAIN_GROUP, grp.getgrnam(text("group", value)).gr_gid
    except KeyError:
        raise InvalidValue(f"there is no group {value!r}") from None


def socket_dir(value: Folder | None) -> bytes:
    """Return the folder as an absolute path, or nothing for the default."""
    try:
        path = b"" if value is None else os.fsencode(value)
    except TypeError:
        raise InvalidType(f"socket_dir must be a path, not {type(value).__name__}") from None
    except UnicodeError:
        raise InvalidValue(f"socket_dir must be a valid path, not {value!r:.100}") from None
    if b"\0" in path:
        raise InvalidValue(f"socket_dir must be a path without NULs, not {value!r:.100}")
    return os.path.join(os.getcwdb(), path) if path and not os.path.isabs(path) else path
