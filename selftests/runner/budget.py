# SPDX-License-Identifier: MIT
"""What the slow places leave to others, so that CI ends in time. --full ignores it.

A test that is not named here runs natively, under both sanitizers and in one guest.
"""

import zlib
from fnmatch import fnmatchcase

from runner.guests import USER

# The percentage of its seeds or cases that a test takes, and which part of them.
# The parts are apart from each other.
EFFORT = {"6.1": (4, 0), "6.12": (4, 1), "debug": (1, 8), "asan": (5, 2), "tsan": (5, 3)}
OTHER_GUEST = (4, 0)

# A guest would show nothing new, as these do their work outside the module.
NO_MODULE = (
    "conformance/format.sh",
    "conformance/verdicts.sh",
    "core/bare-*",
    "core/heap",
    "core/user-*",
    "launch/terminal.sh",
    "layout/coherence",
    "layout/internal-image",
    "layout/internal-parse",
    "layout/internal-values",
    "layout/validity",
    "libpsmu/check",
    "libpsmu/coherence*",
    "rigfile/*",
    "tools/histogram",
    "tools/psmctl-terminal.sh",
    "tools/psmctl-usage.sh",
    # On the module, libpsmu/program-scale and tools/psmctl-replay.sh stand for these.
    "conformance/scale.sh",
    "tools/psmctl-recording.sh",
)

# With one thread, TSan has nothing to find.
ONE_THREAD = (
    "conformance/format.sh",
    "conformance/verdicts.sh",
    "core/bare-*",
    "layout/coherence",
    "layout/internal-image",
    "layout/internal-parse",
    "layout/internal-values",
    "layout/validity",
    "libpsmu/check",
    "libpsmu/coherence*",
    "rigfile/*",
)

# TSan's own pthread rules out a new user namespace, and a private /tmp may hide its suppressions.
NOT_UNDER_TSAN = ("containers/psmctl.sh", "containers/strangers")
# The other tests of the launcher have the same pthreads.
LEFT_TO_OTHERS_BY_TSAN = ("launch/members.sh", "launch/mistakes.sh", "launch/nodes.sh")

# Valgrind cannot run a sanitizer's programs.
UNSANITIZED = ("examples/valgrind.sh",)

# These meet what differs between kernels, or have other cases for each guest.
BOTH_GUESTS = (
    "kmod/*",
    "conformance/traces.sh",
    "core/engine",
    "libpsmu/bystanders",
    "libpsmu/clock",
    "libpsmu/death",
    "libpsmu/determinism",
    "libpsmu/event-loop",
    "libpsmu/kill-storm",
    "libpsmu/uring",
)
PAIR = ("6.1", "6.12")

# The module's own tests, and a few through the library. Each takes
# about 15 times as long as in another guest.
DEBUG_KERNEL = (
    "kmod/*",
    "core/engine",
    "libpsmu/determinism",
    "libpsmu/fork",
)
# Each would take a third of that guest's time, and both others run them.
TOO_LARGE_FOR_DEBUG = ("kmod/limits", "kmod/uring-contention")

# What "make test-kernels" runs.
FURTHER_KERNELS = (
    *BOTH_GUESTS,
    "compat/cross-replay",
    "examples/multirate.sh",
    "examples/outputs.sh",
    "libpsmu/memory",
    "libpsmu/overrun",
    "realtime/*",
    "release/kept.sh",
    "tools/psmctl-control.sh",
    "tools/psmctl-replay.sh",
)
# And with SHORT=1, by place: what is most likely to break there alone.
SHORT = {
    "5.10": ("kmod/features", "kmod/mappings", "libpsmu/uring"),
    "newest": ("kmod/features", "kmod/mappings", "kmod/uring-contention"),
    "rt": ("realtime/inversion",),
    "cross": ("compat/cross-replay",),
}


def among(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def further_kernels_run(name: str, place: str, short: bool) -> bool:
    return among(name, SHORT.get(place, ()) if short else FURTHER_KERNELS)


def leaves_out(name: str, place: str, guests: list[str]) -> bool:
    """Whether PLACE does without the test NAME, in a run with these GUESTS."""
    if place == "debug":
        return not among(name, DEBUG_KERNEL) or among(name, TOO_LARGE_FOR_DEBUG)
    if place in ("asan", "tsan") and among(name, UNSANITIZED):
        return True
    if place == "tsan":
        return among(name, ONE_THREAD + NOT_UNDER_TSAN + LEFT_TO_OTHERS_BY_TSAN)
    if place not in guests:
        return False
    if among(name, NO_MODULE) and not place.endswith(USER):
        return True
    if among(name, BOTH_GUESTS) or place not in PAIR or not set(PAIR) <= set(guests):
        return False
    # By its name alone, so that a new test moves no other.
    return place != PAIR[zlib.crc32(name.encode()) % 2]
