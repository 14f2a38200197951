# SPDX-License-Identifier: MIT
"""The exceptions for wrong arguments, and the text for an exception that fails a run."""

import errno
import os
import traceback
from typing import Any

from ._ext import Error as Error

# The library keeps about 1,000 bytes of a reason.
_MAX_MESSAGE_BYTES = 600
_PACKAGE = os.path.dirname(__file__) + os.sep


class _Refusal(Error):
    """A call that was refused for its arguments. It has changed nothing, and the run goes on."""

    _ERRNO = errno.EINVAL

    def __init__(self, text: str) -> None:
        super().__init__(self._ERRNO, text)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.strerror,)


class InvalidType(_Refusal, TypeError):
    """An argument or a value is of the wrong type. The call has changed nothing."""


class InvalidValue(_Refusal, ValueError):
    """An argument or a value is wrong, as in its shape. The call has changed nothing."""


class OutOfRange(InvalidValue, OverflowError):
    """A number does not fit its type. The call has changed nothing."""

    _ERRNO = errno.ERANGE


def printable(text: str) -> str:
    """Return `text` with what a C string in UTF-8 cannot hold escaped."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def _message(exception: BaseException) -> str:
    try:
        message = printable(str(exception)).encode()
    except Exception:
        return "(its text cannot be printed)"
    if len(message) > _MAX_MESSAGE_BYTES:
        message = message[:_MAX_MESSAGE_BYTES] + b"..."
    return message.decode(errors="ignore")


def describe(exception: BaseException) -> str:
    """Return the exception's type, its text, and where it was raised."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(exception.__traceback__)
        if not frame.f_code.co_filename.startswith(_PACKAGE)
    ]
    text = ": ".join(filter(None, (type(exception).__qualname__, _message(exception))))
    if not places:
        return printable(text)
    where = "{}:{}".format(*places[-1])
    # If a library has raised it, the last line of the program's own file says more.
    if places[-1][0] != places[0][0]:
        where += ", from {}:{}".format(*[one for one in places if one[0] == places[0][0]][-1])
    return printable(f"{text} (at {where})")
