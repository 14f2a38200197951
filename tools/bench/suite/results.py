# SPDX-License-Identifier: MIT
"""Medians and their spread, for people and in bench.tsv."""

from statistics import median

from .benchmarks import Benchmark
from .trials import Trial

COLUMNS = ("workload", "n", "engine", "ours_ns", "peer", "peer_ns")
HEADING = (
    f"{'workload':<18}{'n':>7}  {'engine':<7}{'ours':>17}{'cpu':>10}  "
    f"{'peer':<16}{'theirs':>17}{'cpu':>10}{'speed':>8}{'target':>8}"
)


def duration(ns: float) -> str:
    for unit, size in (("ms", 1e6), ("us", 1e3)):
        if ns >= size:
            return f"{ns / size:.3g} {unit}"
    return f"{ns:.3g} ns"


def wall(trials: list[Trial]) -> float:
    return median(trial.wall_ns for trial in trials)


def times(trials: list[Trial]) -> str:
    """The spread is half the range, without the two fastest and the two slowest."""
    inner = sorted(trial.wall_ns for trial in trials)[2:-2]
    spread = (inner[-1] - inner[0]) / 2 / wall(trials)
    cpu = median(trial.cpu_ns for trial in trials)
    return f"{duration(wall(trials)):>10} +-{spread:>4.0%}{duration(cpu):>10}"


def title(bench: Benchmark) -> str:
    name = bench.workload + (f", {bench.condition}" if bench.condition else "")
    return f"{name:<18}{bench.ours.n:>7}"


def line(bench: Benchmark, engine: str, ours: list[Trial], theirs: list[Trial]) -> str:
    speed = wall(theirs) / wall(ours)
    text = f"{title(bench)}  {engine:<7}{times(ours)}  "
    text += f"{bench.peer_name:<16}{times(theirs)}{speed:>8.3g}"
    if bench.target:
        text += f"{bench.target:>8.3g}{'' if speed >= bench.target else '  MISSED'}"
    if bench.peer_name == "a-tenth":
        text += f"  (memory {ours[0].peak_kb / theirs[0].peak_kb:.1f} times)"
    return text


def row(bench: Benchmark, engine: str, ours: list[Trial], theirs: list[Trial]) -> str:
    fields = (bench.workload, bench.ours.n, engine, f"{wall(ours):.1f}", bench.peer_name)
    return "\t".join(map(str, fields)) + f"\t{wall(theirs):.1f}"
