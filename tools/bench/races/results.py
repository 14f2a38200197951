# SPDX-License-Identifier: MIT
"""Medians and their spread, for people and in bench.tsv."""

from statistics import median

from .card import Race
from .track import Heat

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


def wall(heats: list[Heat]) -> float:
    return median(heat.wall_ns for heat in heats)


def times(heats: list[Heat]) -> str:
    """The spread is half the range, without the two fastest and the two slowest."""
    inner = sorted(heat.wall_ns for heat in heats)[2:-2]
    spread = (inner[-1] - inner[0]) / 2 / wall(heats)
    cpu = median(heat.cpu_ns for heat in heats)
    return f"{duration(wall(heats)):>10} +-{spread:>4.0%}{duration(cpu):>10}"


def title(race: Race) -> str:
    return f"{race.workload + (', ' + race.condition if race.condition else ''):<18}{race.ours.n:>7}"


def line(race: Race, engine: str, ours: list[Heat], theirs: list[Heat]) -> str:
    speed = wall(theirs) / wall(ours)
    text = f"{title(race)}  {engine:<7}{times(ours)}  {race.peer_name:<16}{times(theirs)}{speed:>8.3g}"
    if race.target:
        text += f"{race.target:>8.3g}{'' if speed >= race.target else '  MISSED'}"
    if race.peer_name == "a-tenth":
        text += f"  (memory {ours[0].peak_kb / theirs[0].peak_kb:.1f} times)"
    return text


def row(race: Race, engine: str, ours: list[Heat], theirs: list[Heat]) -> str:
    fields = (race.workload, race.ours.n, engine, f"{wall(ours):.1f}", race.peer_name)
    return "\t".join(map(str, fields)) + f"\t{wall(theirs):.1f}"
