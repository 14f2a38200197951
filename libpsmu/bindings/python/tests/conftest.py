# SPDX-License-Identifier: MIT
"""The fixture "rig", and the output in TAP that selftests/run reads."""

import pytest
from helpers import Rig


@pytest.fixture
def rig():
    rig = Rig()
    yield rig
    rig.clean_up()


def pytest_addoption(parser):
    parser.addoption("--tap", action="store_true", help="also print the results in TAP")


class Tap:
    """A test that is skipped has not passed."""

    def __init__(self):
        self.has_passed = {}
        self.causes = {}

    def pytest_runtest_logreport(self, report):
        self.has_passed[report.nodeid] = self.has_passed.get(report.nodeid, True) and report.passed
        # The summary of a run repeats only the line that says "not ok".
        if crash := getattr(report.longrepr, "reprcrash", None):
            text = " ".join(crash.message.split())[:200]
            self.causes.setdefault(report.nodeid, f": line {crash.lineno}: {text}")

    def pytest_sessionfinish(self):
        print(f"\n1..{len(self.has_passed)}")
        for number, (name, has_passed) in enumerate(self.has_passed.items(), 1):
            print("ok" if has_passed else "not ok", number, name + self.causes.get(name, ""))


def pytest_configure(config):
    if config.getoption("--tap"):
        config.pluginmanager.register(Tap())
