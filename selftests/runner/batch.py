# SPDX-License-Identifier: MIT
"""Run some tests in one place: natively, or in one boot of a guest."""

import os
import secrets
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from runner.catalog import Test
from runner.cpu import tree_seconds
from runner.tap import Verdict, judge

EXECUTE = Path(__file__).with_name("execute")


@dataclass
class Result:
    name: str
    verdict: Verdict
    output: str
    seconds: float
    cpu_seconds: float


@dataclass
class Batch:
    place: str
    tests: list[Test]
    # How many more could run here, but for the budget.
    left_out: int
    build: Path
    timeout: int
    environment: dict[str, str]
    # The command that takes the tests into a guest; empty to run natively.
    guest: list[str]
    # Known after the run. It includes a guest's module build, boot and checks.
    cpu_seconds: float = 0

    def run(self) -> Iterator[Result]:
        """Yield a result for each test as it ends, and one if the guest fails."""
        mark = f"@{secrets.token_hex(8)}"
        programs = [str(self.build / test.program) for test in self.tests]
        command = [*self.guest, str(EXECUTE), mark, str(self.timeout), *programs]
        waiting = list(self.tests)
        outside: list[str] = []
        lines = outside
        start, cpu_start = time.monotonic(), 0.0

        def cpu() -> float:
            self.cpu_seconds = max(self.cpu_seconds, tree_seconds(process.pid))
            return self.cpu_seconds

        def finish(status: str) -> Result:
            output = "".join(lines)
            seconds = time.monotonic() - start
            return Result(
                waiting.pop(0).name, judge(output, status), output, seconds, cpu() - cpu_start
            )

        with subprocess.Popen(
            command,
            env=os.environ | self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdout
            for raw in process.stdout:
                text, _, event = raw.decode(errors="backslashreplace").partition(f"{mark} ")
                lines.append(text)
                if event.startswith("begin"):
                    lines, start, cpu_start = [], time.monotonic(), cpu()
                elif event.startswith("end"):
                    yield finish(event.split()[1])
                    lines = outside
                elif event.startswith("done") and not self.guest:
                    # A daemon that a test left may hold the pipe open.
                    break
            cpu()

        if lines is not outside:
            yield finish("cut short")
        if process.returncode or waiting:
            failures = [f"ended with status {process.returncode}"] if process.returncode else []
            failures += [f"{test.name} did not run" for test in waiting]
            name = "guest" if self.guest else "runner"
            yield Result(name, Verdict(0, failures), "".join(outside), 0, 0)
