# SPDX-License-Identifier: MIT
"""Policy synchronised memory: programs that share values, and give the same result on every run.

with psmu.Member("controller") as m:
    state = m.input("state")
    force = m.output("force", "f8")
    for tick in m.ticks():
        force.write(-2 * state.read()["theta"])
"""

from . import _ext
from ._control import Control
from ._domain import Domain
from ._errors import Error, InvalidType, InvalidValue, OutOfRange
from ._member import Member, Ticks
from ._ports import Input, Output, Parameter, Port
from ._root import MANY, Root
from ._variables import Counter, Event, Fifo, IVar, Map, MVar, Reg, Set, Signal, Var, Variable
from ._view import View

__version__: str = _ext.VERSION

__all__ = [
    "MANY",
    "Control",
    "Counter",
    "Domain",
    "Error",
    "Event",
    "Fifo",
    "IVar",
    "Input",
    "InvalidType",
    "InvalidValue",
    "MVar",
    "Map",
    "Member",
    "OutOfRange",
    "Output",
    "Parameter",
    "Port",
    "Reg",
    "Root",
    "Set",
    "Signal",
    "Ticks",
    "Var",
    "Variable",
    "View",
]

# So that tracebacks and help() show the public names.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
