# SPDX-License-Identifier: MIT
"""What is compared with what, and what we aim at."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """A program's workload. A round's time is divided by `parts`."""

    program: str
    workload: str
    n: int
    parts: int = 1
    least_rounds: int = 4


@dataclass(frozen=True)
class Benchmark:
    """`target` is the least that the peer's time over ours should be."""

    workload: str
    ours: Entry
    peer_name: str
    peer: Entry
    target: float | None = None
    condition: str = ""
    engines: tuple[str, ...] = ("user", "kernel")


def against_barrier(workload: str, n: int, target: float, condition: str = "") -> Benchmark:
    peer = Entry("plain", workload, n)
    return Benchmark(
        workload, Entry("psm", workload, n), "pthread-barrier", peer, target, condition
    )


def against_semaphores(n: int) -> Benchmark:
    return Benchmark(
        "chain", Entry("psm", "chain", n), "semaphores", Entry("plain", "semaphores", n), 1
    )


def against_python_barrier(n: int, target: float) -> Benchmark:
    """Under emulation this would only measure the interpreter."""
    ours, peer = Entry("ring.py", "python", n), Entry("ring.py", "python-barrier", n)
    return Benchmark("python", ours, "python-barrier", peer, target, engines=("user",))


MUTEX = Entry("plain", "mutex", 1)
TICK = Entry("psm", "tick", 2)
LIGHT = Entry("psm", "light", 10000, parts=10000)

# These go into bench.tsv.
MAIN = [
    against_barrier("tick", 2, 10),
    against_barrier("tick", 8, 1.2),
    against_barrier("tick", 64, 1.2),
    against_barrier("reduce", 2, 8),
    against_barrier("reduce", 8, 1),
    against_barrier("reduce", 64, 1),
    against_barrier("chain", 8, 5),
    against_semaphores(8),
    against_semaphores(64),
    against_barrier("sparse", 64, 50),
    Benchmark("call", Entry("psm", "call", 1), "robust-mutex", MUTEX, 1 / 1.5),
    Benchmark("light", LIGHT, "robust-mutex", MUTEX, 1 / 10),
    Benchmark("frame", Entry("psm", "frame", 2), "iceoryx", Entry("iceoryx", "frame", 2), 3),
    Benchmark(
        "member", Entry("members", "member", 8), "by-hand", Entry("members", "by-hand", 8), 0.9
    ),
    against_python_barrier(2, 8),
    against_python_barrier(8, 5),
]

BESIDE = [
    Benchmark("floor", TICK, "spin-barrier", Entry("plain", "spin", 2), 1 / 3),
    *(
        Benchmark("mpi", Entry("psm", name, n), f"mpi-{call}", Entry("mpi", name, n))
        for name, call in (("tick", "barrier"), ("reduce", "allreduce"))
        for n in (2, 8)
    ),
    Benchmark(
        "compute", Entry("psm", "compute", 2), "one-process", Entry("psm", "compute", 1), 1.8
    ),
    Benchmark("uring", Entry("psm", "uring", 2), "blocking-call", TICK),
    Benchmark(
        "jitter",
        Entry("psm", "periodic", 1, least_rounds=1000),
        "clock_nanosleep",
        Entry("plain", "periodic", 1, least_rounds=1000),
    ),
    Benchmark("idle", Entry("psm", "idle", 2), "no-variables", TICK, 1 / 1.1),
    Benchmark(
        "threads", Entry("psm", "light", 100000), "a-tenth", Entry("psm", "light", 10000), 1 / 12
    ),
    Benchmark(
        "variables",
        Entry("psm", "variables", 100000),
        "a-tenth",
        Entry("psm", "variables", 10000),
        1 / 12,
    ),
    *(
        against_barrier(workload, n, 1 / 1.5, condition)
        for condition in ("pinned", "quota", "neighbour", "saturated")
        for workload, n in (("tick", 2), ("tick", 8), ("tick", 64), ("reduce", 2), ("reduce", 64))
    ),
]


def choose(names: list[str]) -> list[Benchmark]:
    """Those of some workloads or conditions; with no names, all."""
    known = sorted({bench.condition or bench.workload for bench in MAIN + BESIDE})
    for name in names:
        if name not in known:
            raise ValueError(f"there is no workload '{name}'; there are: {' '.join(known)}")
    wanted = names or known
    return [bench for bench in MAIN + BESIDE if (bench.condition or bench.workload) in wanted]
