# SPDX-License-Identifier: MIT
"""The guests of "make test-kernels", and what some guests lack."""

# A guest's name with this ending runs the user engine there.
USER = "-user"
# The user engine too meets old system calls, real-time locks and large pages.
FURTHER = ("arm64", "5.10", "newest", "rt", "arm64-user", "5.10-user", "rt-user")

CANNOT_RUN = {
    # It is built without aio and suspend.
    "debug": ("kmod/aio", "kmod/contention"),
    # It has no io_uring commands. kmod/features checks that the module says so.
    "5.10": ("kmod/uring", "kmod/uring-contention"),
    # Its root file system has no compiler, no 32-bit programs and few tools.
    "arm64": (
        "*/32-bit.sh",
        "compat/libc.sh",
        "cxx/*",
        "examples/cartpole.sh",
        "examples/demo.sh",
        "examples/spring.sh",
        "examples/valgrind.sh",
        "launch/nodes.sh",
        "launch/terminal.sh",
        "mpi/*",
        "python/*",
    ),
}


def kernel_of(place: str) -> str:
    return place.removesuffix(USER)
