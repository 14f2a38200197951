# SPDX-License-Identifier: MIT
"""Find the tests, and choose among them by name."""

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Test:
    name: str
    # A script's path is absolute, and a compiled program's within a build folder.
    program: Path
    # The engines that it runs on. With none it tests a tool, and runs once.
    engines: tuple[str, ...]
    # The one guest that has what it needs, if others do not. A test without engines starts it.
    only_kernel: str = ""


def find(top: Path) -> list[Test]:
    """Go by the sources: a missing program must fail, and a stale one not run."""
    tests = []
    for source in sorted(top.glob("selftests/*/*")):
        folder = source.parent.name
        name = f"{folder}/{source.stem}"
        engines = ("kernel",) if folder == "kmod" else ("user", "kernel")
        if source.suffix in (".c", ".cpp") and folder not in ("run-case", "fuzz"):
            tests.append(Test(name, Path("selftests", name), engines))
        elif source.suffix == ".sh" and is_program(source):
            tests.append(Test(f"{name}.sh", source, engines))
    for source in sorted(top.glob("selftests/kmod/debug/*.c")):
        program = Path("selftests/kmod/debug", source.stem)
        tests.append(Test(f"kmod/{source.stem}", program, ("kernel",), "debug"))
    for source in sorted([*top.glob("selftests/*/selftest"), *top.glob("tools/*/selftest")]):
        tests.append(Test(f"{source.parent.name}/selftest", source, ()))
    for source in sorted(top.glob("selftests/compat/cross-replay")):
        tests.append(Test(f"compat/{source.name}", source, (), "arm64"))
    return tests


def is_program(script: Path) -> bool:
    """A test that has lost its execute bit must fail, not pass for a library."""
    return os.access(script, os.X_OK) or script.read_bytes().startswith(b"#!")


def matches(test: Test, word: str) -> bool:
    """WORD is a folder, a name, both, or the path of the test's source."""
    folder, base = test.name.split("/")
    word = os.path.normpath(word).removeprefix("selftests/").removesuffix(".c").removesuffix(".cpp")
    names = (test.name, base, test.name.removesuffix(".sh"), base.removesuffix(".sh"))
    path = os.path.abspath(word)
    return word == folder or word in names or f"/{path}".endswith(f"/{test.program}")
