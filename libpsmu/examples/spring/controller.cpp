// SPDX-License-Identifier: MIT
#include <psmu.hpp>

struct State {
    double x, v;
};

PSMU_FIELDS(State, x, v);

int main()
{
    psmu::Member m("controller");
    auto state = m.input<State>("state");
    auto force = m.output<double>("force");

    for (auto tick : m.ticks()) {
        const State now = state.read();

        force.write(-4 * now.x - 3 * now.v);
    }
}
