# SPDX-License-Identifier: MIT
"""The programs in the manual's page print what it says."""

import re
import sys
import textwrap

import pytest
from helpers import TOP

PAGE = TOP / "Documentation/guides/python.rst"
BLOCK = re.compile(r"^\.\. code-block:: (\w+)\n(?:   :.*\n)*\n((?:   .*\n|\n)+)", re.MULTILINE)


def examples():
    """Yield the programs that run together, and the text block that follows them."""
    programs = []
    for language, body in BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        if language == "python":
            programs.append(textwrap.dedent(body))
        else:
            yield programs, textwrap.dedent(body).strip()
            programs = []
    assert not programs


@pytest.mark.native
@pytest.mark.parametrize(("programs", "expected"), list(examples()), ids=lambda _: "")
def test_an_example_prints_what_the_page_says(rig, programs, expected):
    processes = [rig.start(sys.executable, "-W", "error", "-c", program) for program in programs]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert ("".join(outputs).strip(), "".join(errors)) == (expected, "")
