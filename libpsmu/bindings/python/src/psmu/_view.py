# SPDX-License-Identifier: MIT
"""Arrays in borrowed memory, and what becomes of those that outlive the borrow.

The extension makes any such array harmless: at the end of the block, private pages take the place
of the variable's. But to copy the value there would cost what the view has saved, and zeros would
be a silent wrong value. So the arrays that are handed out are Views, which from then on raise.
Only if a plain array or a memoryview is left, which cannot be made to, is the value copied.
"""

from __future__ import annotations

import sys
import types
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _ext
from ._assign import Array
from ._errors import InvalidValue

_plain_view = np.ndarray.view
# numpy 2.5 has deprecated the attribute's setter in favour of this method.
_set_dtype = getattr(np.ndarray, "_set_dtype", None) or vars(np.ndarray)["dtype"].__set__


class View(_ext.Exporter, Array):
    """An array in a variable's own memory, which can be used until its `with` block ends.

    Its slices are Views too. Whatever is computed or copied from it is a plain array.
    """

    __array_priority__ = -1.0
    _lease: Lease | None = None

    def _plain(self) -> Array:
        if self._lease:
            self._lease.check()
        return _plain_view(self, np.ndarray)

    def _wrap(self, result: Any) -> Any:
        return self._lease.wrap(result) if self._lease else result

    def __array_finalize__(self, parent: Any) -> None:
        lease = getattr(parent, "_lease", None)
        if lease and isinstance(parent, View):
            lease.check()
            if not self.flags.owndata:
                lease.track(self)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = unwrap(inputs)
        # numpy does not check this itself.
        if method == "at" and isinstance(inputs[0], View) and not inputs[0].flags.writeable:
            raise ValueError("the view is read-only")
        result = getattr(ufunc, method)(*plain, **_unwrap_options(options))
        outputs = options.get("out", ())
        # After "a += 1", a is still the View.
        return outputs[0] if len(outputs) == 1 else result

    def __array_function__(self, function: Any, classes: Any, args: Any, options: Any) -> Any:
        result = self._plain().__array_function__(
            function, classes, unwrap(args), _unwrap_options(options)
        )
        return self._wrap(result)

    def __repr__(self) -> str:
        if self._lease and self._lease.is_over:
            return f"<view of {self._lease.name!r}, whose block has ended>"
        return repr(self._plain())


def unwrap(value: Any, depth: int = 2) -> Any:
    """Return `value` with plain arrays for the Views in it, such as those in a list to stack."""
    if isinstance(value, View):
        return value._plain()
    if depth and type(value) in (list, tuple):
        return type(value)([unwrap(item, depth - 1) for item in value])
    return value


def _unwrap_options(options: dict[str, Any]) -> dict[str, Any]:
    return {key: unwrap(value) for key, value in options.items()}


def _forward(name: str) -> Callable[..., Any]:
    def method(self: View, *args: Any, **options: Any) -> Any:
        plain = self._plain()
        return self._wrap(getattr(plain, name)(*unwrap(args, 1), **_unwrap_options(options)))

    method.__name__ = name
    return method


def _forward_attribute(name: str) -> property:
    return property(
        lambda self: self._wrap(getattr(self._plain(), name)),
        lambda self, value: setattr(self._plain(), name, unwrap(value)),
    )


def _forward_all() -> None:
    """numpy's own methods would make Views of copies, and would not notice the block's end."""
    special = "bool complex contains copy deepcopy dlpack eq float format getitem index int ne"
    special += " reduce reduce_ex setitem str"
    names = [f"__{name}__" for name in special.split()]
    for name, member in vars(np.ndarray).items():
        is_public = isinstance(member, types.MethodDescriptorType) and not name.startswith("_")
        if name in names or (is_public and name not in ("resize", "setflags", "view")):
            setattr(View, name, _forward(name))
    for name in ("T", "flat", "imag", "real"):
        setattr(View, name, _forward_attribute(name))


_forward_all()


class Lease:
    """The arrays of one borrow.

    numpy makes `memory` the base of each plain array in it, also of one that is made from a View.
    So its count of references tells whether there are any besides those behind the Views.
    """

    def __init__(self, name: str, memory: Array) -> None:
        self.name = name
        self.is_over = False
        self._memory: Array | None = memory
        self._views: list[weakref.ref[View]] = []
        self._prune_at = 64

    def check(self) -> None:
        if self.is_over:
            raise InvalidValue(
                f"the view of {self.name!r} has ended with its block; "
                "to keep the value, take a copy() inside the block"
            )

    def track(self, view: View) -> None:
        view._lease = self
        self._views.append(weakref.ref(view))
        if len(self._views) > self._prune_at:
            self._views = [reference for reference in self._views if reference() is not None]
            self._prune_at = 64 + 2 * len(self._views)

    def wrap(self, result: Any) -> Any:
        """Return `result`, with Views for those plain arrays that lie in the borrowed memory."""
        if type(result) in (list, tuple) and result and type(result[0]) is np.ndarray:
            return type(result)(map(self.wrap, result))
        if type(result) is not np.ndarray or result.base is not self._memory or self.is_over:
            return result
        view = _plain_view(result, View)
        self.track(view)
        return view

    def end(self) -> bool:
        """Make the Views useless. Return whether anything else refers to the memory."""
        # One reference is ours, and one is getrefcount()'s.
        others = sys.getrefcount(self._memory) - 2
        for view in (reference() for reference in self._views):
            if view is not None:
                others -= type(view.base) is np.ndarray and sys.getrefcount(view.base) == 2
                view.setflags(write=False)
                # numpy's C code reads a subclass without asking it, but cannot compute with this.
                _set_dtype(view, np.dtype((np.void, view.itemsize)))
        self.is_over, self._memory, self._views = True, None, []
        return others > 0
