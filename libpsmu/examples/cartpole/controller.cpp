// SPDX-License-Identifier: MIT
// Keeps the pole upright, and the cart at the policy's target, by state feedback at 1 kHz.
#include <algorithm>
#include <iostream>

#include <psmu.hpp>

#include "cartpole.h"

namespace {

struct Gains {
    double x, theta, speed, spin;
};

PSMU_FIELDS(Gains, x, theta, speed, spin);

constexpr double max_force = 20;

void control()
{
    psmu::Member m("controller");
    auto measured = m.input<state>("state");
    // Delayed, so that the force never waits for the camera and the policy.
    auto target = m.input<double>("target", psmu::delayed, psmu::unit("m"));
    auto gains = m.parameter("gains", Gains{18, 100, 22, 26});
    auto force = m.output<double>("force", psmu::unit("N"));

    while (m.next()) {
        const state now = measured.read();
        const Gains k = gains.read();
        const double wanted = k.x * (now.x - target.read()) + k.theta * now.theta +
                              k.speed * now.speed + k.spin * now.spin;

        force.write(std::clamp(wanted, -max_force, max_force));
    }
}

} // namespace

int main()
{
    try {
        control();
    } catch (const std::exception& error) {
        std::cerr << "controller: " << error.what() << '\n';
        return 1;
    }
}
