# SPDX-License-Identifier: MIT
"""Choose the places of a run, and share out the tests among them."""

import argparse
import os
from pathlib import Path

from runner import budget, guests, sanitizers
from runner.batch import Batch
from runner.catalog import Test

NATIVE_SECONDS = 300
GUEST_SECONDS = 900
BOOT_SECONDS = 300
# For the slow places at full effort.
FULL_FACTOR = 8


def choose_places(options: argparse.Namespace) -> tuple[list[str], list[str]]:
    """Return the places in guests, and the native ones."""
    if options.kernel or options.sanitizer:
        ending = guests.USER if options.engine == "user" else ""
        kernels = [name + ending for name in dict.fromkeys(options.kernel)]
        return kernels, [*dict.fromkeys(options.sanitizer), *cross_host(kernels)]
    if options.further_kernels:
        kernels = [name for name in guests.FURTHER if options.engine in (None, engine_of(name))]
        return kernels, cross_host(kernels)
    if options.debug:
        kernels, native = ["debug"], list(sanitizers.NAMES)
    else:
        chosen = os.environ.get("PSM_KERNEL")
        kernels = [chosen] if chosen else ["6.1", "6.12"]
        native = ["user"] if options.engine else ["user", "host"]
    return (
        [] if options.engine == "user" else kernels,
        [] if options.engine == "kernel" else native,
    )


def cross_host(places: list[str]) -> list[str]:
    """Tests that compare two architectures run on the host, and start the guest themselves."""
    return ["cross"] if "arm64" in places else []


def engine_of(guest: str) -> str:
    return "user" if guest.endswith(guests.USER) else "kernel"


def can_run(test: Test, place: str, in_guest: bool) -> bool:
    if in_guest:
        kernel = guests.kernel_of(place)
        return (
            engine_of(place) in test.engines
            and test.only_kernel in ("", kernel)
            and not budget.among(test.name, guests.CANNOT_RUN.get(kernel, ()))
        )
    if place in sanitizers.NAMES and test.name in sanitizers.CANNOT_RUN:
        return False
    if place in ("host", "cross"):
        return not test.engines and bool(test.only_kernel) == (place == "cross")
    return "user" in test.engines


def plan(top: Path, options: argparse.Namespace, tests: list[Test]) -> list[Batch]:
    """Return a batch for each place that has tests, slowest place first."""
    emulated, native = choose_places(options)

    def batch(place: str) -> Batch:
        in_guest, sanitized = place in emulated, place in sanitizers.NAMES
        kernel = guests.kernel_of(place)
        build = options.build / kernel if sanitized or kernel == "arm64" else options.build
        able = [test for test in tests if can_run(test, place, in_guest)]
        # Who names a test wants it run.
        some = [
            test
            for test in able
            if options.full or options.tests or not budget.leaves_out(test.name, place, emulated)
        ]
        if options.further_kernels and not options.full and not options.tests:
            some = [
                test for test in able if budget.further_kernels_run(test.name, place, options.short)
            ]
        effort, share = budget.EFFORT.get(place, budget.OTHER_GUEST if in_guest else (100, 0))
        seconds = NATIVE_SECONDS if place == "user" else GUEST_SECONDS
        if options.full and effort < 100:
            effort, seconds = 100, seconds * FULL_FACTOR
        seconds = options.timeout or seconds
        engine = engine_of(place) if in_guest else "user"
        environment = {
            "PSM_BUILD": str(build),
            "PSM_ENGINE": engine,
            "PSM_EFFORT": str(effort),
            "PSM_SHARE": str(share),
        }
        if sanitized:
            environment |= sanitizers.environment(build / "reports")
        guest = [
            str(top / "tools/vm/run"),
            "--kernel",
            kernel,
            "--timeout",
            str(BOOT_SECONDS + seconds * len(some)),
            "--",
        ]
        return Batch(
            Path(place).name,
            some,
            len(able) - len(some),
            build,
            seconds,
            environment,
            guest if in_guest else [],
        )

    return [one for one in map(batch, [*emulated, *native]) if one.tests]
