# SPDX-License-Identifier: MIT
"""A ring of Python processes, in which each writes one double and reads its neighbour's.

The arguments, the rounds and the output are those of harness.h.
"""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from multiprocessing.shared_memory import SharedMemory
from multiprocessing.synchronize import Barrier
from typing import Any

import psmu

CONTEXT = multiprocessing.get_context("fork")


class Ring:
    def __init__(self, size: int, rounds: int) -> None:
        self.size = size
        self.domain = f"bench-{os.getpid()}"
        # The timing begins and ends in these rounds, of which the second is the last.
        self.first = rounds // 8 + 2
        self.last = self.first + rounds
        # Each party's wall time and CPU time.
        self.times: Any = CONTEXT.RawArray("q", 2 * size)

    def mark_time(self, party: int, round_: int) -> None:
        sign = -1 if round_ == self.first else 1
        self.times[2 * party] += sign * time.monotonic_ns()
        self.times[2 * party + 1] += sign * time.process_time_ns()

    def run(self, party: Callable[..., None], *args: object) -> None:
        processes = [
            CONTEXT.Process(target=party, args=(self, index, *args)) for index in range(self.size)
        ]
        for process in processes:
            process.start()
        for process in processes:
            process.join()
        if any(process.exitcode for process in processes):
            sys.exit("a party has failed")


def member(ring: Ring, index: int) -> None:
    names = [f"party{number}" for number in range(ring.size)]
    left, first, last = (index - 1) % ring.size, ring.first, ring.last
    with psmu.Member(names[index], domain=ring.domain, founders=names, ticks=last + 1) as m:
        own, neighbour = m.output(names[index], "f8"), m.input(names[left], "f8")
        for tick in m.ticks():
            if tick in (first, last):
                ring.mark_time(index, tick)
            own.write(tick + index + 0.5)
            assert neighbour.read() == tick + left + 0.5


def party_with_barrier(ring: Ring, index: int, barrier: Barrier, memory: SharedMemory) -> None:
    """With two sets of values that take turns, one barrier in each round is enough."""
    size, left, first, last = ring.size, (index - 1) % ring.size, ring.first, ring.last
    values: Any = memory.buf.cast("d")
    with values:
        for round_ in range(last + 1):
            if round_ in (first, last):
                ring.mark_time(index, round_)
            start = round_ % 2 * size
            values[start + index] = round_ + index + 0.5
            barrier.wait()
            assert values[start + left] == round_ + left + 0.5


def main() -> None:
    workload, size, rounds = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    ring = Ring(size, rounds)
    if workload == "python":
        ring.run(member)
    elif workload == "python-barrier":
        memory = SharedMemory(create=True, size=2 * size * 8)
        try:
            ring.run(party_with_barrier, CONTEXT.Barrier(size), memory)
        finally:
            memory.unlink()
    else:
        sys.exit(f"there is no workload '{workload}'")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{ring.times[0] / rounds:.2f} {sum(ring.times[1::2]) / rounds:.2f} {peak}")


if __name__ == "__main__":
    main()
