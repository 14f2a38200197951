# SPDX-License-Identifier: MIT
"""Running one benchmark on this machine."""

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .benchmarks import Benchmark, Entry

NR_TRIALS = 9
TRIAL_NS = 150e6
TIMEOUT_SECONDS = 600
QUOTA_USEC = 50000
PERIOD_USEC = 100000


class Unavailable(Exception):
    """This machine cannot set up the benchmark."""


@dataclass(frozen=True)
class Trial:
    wall_ns: float
    cpu_ns: float
    peak_kb: int


@contextmanager
def background(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def roudi() -> Iterator[None]:
    with background("stdbuf", "-oL", "iox-roudi", "--monitoring-mode", "off") as daemon:
        assert daemon.stdout
        if not any(b"ready for clients" in line for line in daemon.stdout):
            raise Unavailable("iox-roudi does not start")
        yield


@contextmanager
def half_a_cpu() -> Iterator[list[str]]:
    """Gives the words that put a command in a cgroup with that quota."""
    top = Path("/sys/fs/cgroup")
    unified = (top / "cgroup.controllers").exists()
    group = (top if unified else top / "cpu") / f"psm-bench-{os.getpid()}"
    try:
        group.mkdir()
    except OSError as error:
        raise Unavailable(f"no cgroup can be made: {error.strerror}") from error
    try:
        if (group / "cpu.max").exists():
            (group / "cpu.max").write_text(f"{QUOTA_USEC} {PERIOD_USEC}")
        elif (group / "cpu.cfs_quota_us").exists():
            (group / "cpu.cfs_quota_us").write_text(str(QUOTA_USEC))
        else:
            raise Unavailable("cgroups have no CPU controller here")
        yield ["sh", "-c", 'echo $$ >"$0" && exec "$@"', str(group / "cgroup.procs")]
    finally:
        time.sleep(0.1)
        group.rmdir()


def set_up(bench: Benchmark, stack: ExitStack) -> list[str]:
    """Returns the words to put before each command."""
    if bench.peer.program == "iceoryx":
        stack.enter_context(roudi())
    neighbours = {"neighbour": 1, "saturated": len(os.sched_getaffinity(0))}
    for _ in range(neighbours.get(bench.condition, 0)):
        stack.enter_context(background("sh", "-c", "while :; do :; done"))
    if bench.condition == "quota":
        return stack.enter_context(half_a_cpu())
    if bench.condition == "pinned":
        return ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    return []


def run_trial(build: Path, prefix: list[str], entry: Entry, rounds: int) -> Trial:
    command = [str(build / "bench" / entry.program), entry.workload, str(entry.n), str(rounds)]
    if entry.program.endswith(".py"):
        command[:1] = [str(build / "python3"), str(Path(__file__).parent.parent / entry.program)]
    if entry.program == "mpi":
        command = [str(Path(__file__).parent.parent / "on-ranks"), str(entry.n), *command]
    output = subprocess.run(
        prefix + command, stdout=subprocess.PIPE, text=True, timeout=TIMEOUT_SECONDS, check=True
    ).stdout
    wall, cpu, peak = output.splitlines()[-1].split()
    # The ranks all do the same.
    ranks = entry.n if entry.program == "mpi" else 1
    return Trial(float(wall) / entry.parts, float(cpu) * ranks / entry.parts, int(peak))


def choose_rounds(build: Path, prefix: list[str], entry: Entry, throttled: bool) -> int:
    """A trial has to span several of a quota's periods, and a short probe may meet none or one."""
    length_ns = TRIAL_NS * (2 if throttled else 1)
    rounds = entry.least_rounds
    while entry.workload != "periodic":
        probe = run_trial(build, prefix, entry, rounds)
        took = (probe.cpu_ns if throttled else probe.wall_ns) * entry.parts * rounds
        rounds = max(entry.least_rounds, int(rounds * min(length_ns / took, 100)))
        if took > length_ns / 20:
            break
    return rounds


def run_benchmark(build: Path, bench: Benchmark) -> tuple[list[Trial], list[Trial]]:
    """Ours and the peer's, which take turns so that both meet the same machine."""
    trials: tuple[list[Trial], list[Trial]] = ([], [])
    entries = (bench.ours, bench.peer)
    with ExitStack() as stack:
        prefix = set_up(bench, stack)
        rounds = [
            choose_rounds(build, prefix, entry, bench.condition == "quota") for entry in entries
        ]
        for _ in range(NR_TRIALS):
            for side, entry in enumerate(entries):
                trials[side].append(run_trial(build, prefix, entry, rounds[side]))
    return trials
