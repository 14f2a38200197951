# SPDX-License-Identifier: MIT
import psmu

with psmu.Member("controller") as m:
    state = m.input("state")
    force = m.output("force", "f8")
    for _ in m.ticks():
        now = state.read()
        force.write(-4 * now["x"] - 3 * now["v"])
