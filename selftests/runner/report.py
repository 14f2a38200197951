# SPDX-License-Identifier: MIT
"""Print results as they come, keep their logs, and sum up."""

import threading
from pathlib import Path

from runner.batch import Batch, Result

# Of a long output, this many lines are shown: before each failed test, and last.
CONTEXT = 30
MOST_FAILURES = 10


def excerpt(output: str) -> list[str]:
    lines = output.splitlines()
    ends = [n for n, line in enumerate(lines, 1) if line.startswith("not ok")][:MOST_FAILURES]
    shown: list[str] = []
    position = 0
    for end in [*ends, len(lines)]:
        start = max(position, end - CONTEXT) if len(lines) > 5 * CONTEXT else position
        if start > position:
            shown.append(f"[{start - position} lines left out]")
        shown += lines[start:end]
        position = end
    return shown


class Report:
    def __init__(self, logs: Path) -> None:
        self.logs = logs
        self.passed = 0
        self.failures: list[str] = []
        self.lock = threading.Lock()

    def add(self, place: str, result: Result) -> None:
        verdict = result.verdict
        log = self.logs / place / f"{result.name}.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_text(result.output, encoding="utf-8")

        word = "FAIL" if verdict.failures else "ok"
        total = verdict.passed + len(verdict.failures)
        lines = [
            f"{word:4}  {place:5} {result.name:36} {verdict.passed:4}/{total:<4}"
            f" {result.seconds:6.1f} s {result.cpu_seconds:6.1f} s CPU"
        ]
        if verdict.failures:
            lines += [f"    | {line}" for line in excerpt(result.output)]
            lines.append(f"    log: {log}")
        with self.lock:
            self.passed += verdict.passed
            self.failures += [f"{place} {result.name}: {text}" for text in verdict.failures]
            print("\n".join(lines), flush=True)

    def finish(self, batches: list[Batch]) -> None:
        for batch in batches:
            left_out = f" ({batch.left_out} left to other places)" if batch.left_out else ""
            print(
                f"{batch.place}: {len(batch.tests)} programs{left_out} at "
                f"{batch.environment['PSM_EFFORT']}% effort, {batch.cpu_seconds:.0f} s CPU"
            )
        for failure in self.failures:
            print(f"failed: {failure}")
        print(f"{self.passed} passed, {len(self.failures)} failed")
