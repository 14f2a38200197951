# SPDX-License-Identifier: MIT
"""How the user engine runs under each sanitizer."""

from pathlib import Path

NAMES = ("asan", "tsan")
CANNOT_RUN = (
    # Its 32-bit programs are built without sanitizers.
    "compat/32-bit.sh",
    "compat/libc.sh",
    "cxx/toolchains.sh",
    # A sanitizer allocates, and has locks of its own without priority inheritance.
    "realtime/inversion",
    "realtime/ports",
    "realtime/steady",
    # A sanitizer makes system calls of its own, which is all that this looks for.
    "libpsmu/no-syscall",
    # It measures memory, of which a sanitizer takes much. conformance/scale.sh is as large.
    "libpsmu/program-scale",
    # A sanitizer's run-time would have to come with the interpreter.
    "examples/cartpole.sh",
    "examples/spring.sh",
    "python/pytest.sh",
)
SUPPRESSIONS = Path(__file__).with_name("tsan.supp")


def environment(reports: Path) -> dict[str, str]:
    """Reports go to files, as a test may expect a process to fail, or hide its output."""
    common = f"log_path='{reports}/report' allocator_may_return_null=1"
    return {
        "PSM_REPORTS": str(reports),
        "ASAN_OPTIONS": f"{common} detect_stack_use_after_return=1",
        "UBSAN_OPTIONS": f"{common} print_stacktrace=1",
        # Processes and pthreads nest, and no process need sleep a second at its exit.
        # A pthread holds a mutex for each of its domains, more than the search for
        # deadlocks can track. A forked child would be blamed for its parent's pthreads.
        "TSAN_OPTIONS": f"{common} suppressions='{SUPPRESSIONS}' die_after_fork=0 "
        "atexit_sleep_ms=0 detect_deadlocks=0 report_thread_leaks=0",
    }
