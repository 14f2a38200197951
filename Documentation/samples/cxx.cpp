// SPDX-License-Identifier: MIT
// Runs and checks the code that guides/cxx.rst shows. Each member has a thread here.
#include <array>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <future>
#include <iostream>
#include <stdexcept>
#include <string>

#include <unistd.h>

/* sample: state */
#include <psmu.hpp>

struct State {
    double x, theta;
};
PSMU_FIELDS(State, x, theta);
/* end of sample */

/* sample: fields */
namespace robot {

enum class Mode : std::uint8_t { idle, moving };

struct Joint {
    float angle;
    bool is_locked;
};
PSMU_FIELDS(Joint, (angle, "rad"), is_locked);

struct Arm {
    char name[16];
    Mode mode;
    std::array<Joint, 7> joints;
    double inertia[3][3];
};
PSMU_FIELDS(Arm, name, mode, joints, (inertia, "kg m^2"));

} // namespace robot
/* end of sample */

/* sample: frame */
struct Frame {
    std::uint8_t pixels[480][640][3];
};
PSMU_FIELDS(Frame, pixels);
/* end of sample */

using namespace std::chrono_literals;

static void controller()
{
    /* sample: controller */
    psmu::Member m("controller");
    auto state = m.input<State>("state");
    auto force = m.output<double>("force");

    for (auto tick : m.ticks())
        force.write(-2 * state.read().theta);
    /* end of sample */
}

static double plant(std::promise<void>& is_open)
{
    /* sample: plant */
    psmu::Member m("plant", psmu::Options().founders({"plant", "controller"}).period(1ms).ticks(3));
    auto state = m.output<State>("state");
    auto force = m.input<double>("force", psmu::delayed, psmu::unit("N"));
    auto mass = m.parameter("mass", 4.0);
    State now = {0, 1};
    /* end of sample */

    is_open.set_value();
    /* sample: steps */
    for (auto tick : m.ticks()) {
        now.theta += force.read() / mass.read();
        state.write(now);
        m.print("tick ", tick, ": ", now.theta, '\n');
    }
    m.close();
    /* end of sample */
    return now.theta;
}

static void render(Frame& frame)
{
    if (++frame.pixels[0][0][0] == 3)
        throw std::runtime_error("the lens is covered");
}

static std::string camera()
{
    psmu::Member m("camera", psmu::Options().period(1ms).clock(psmu::Clock::free));

    try {
        /* sample: camera */
        auto camera = m.output<Frame>("frame");

        for (auto tick : m.ticks(psmu::hz(30))) {
            auto frame = camera.borrow();

            render(*frame);
        }
        /* end of sample */
    } catch (const std::runtime_error&) {
    }
    try {
        m.close();
    } catch (const psmu::Error& error) {
        return error.what();
    }
    return "no error";
}

int main()
{
    setenv("PSM_DOMAIN", ("sample-" + std::to_string(getpid())).c_str(), 1);

    std::promise<void> is_open;
    auto other = std::async(std::launch::async, [opened = is_open.get_future()] {
        opened.wait();
        controller();
    });
    const double theta = plant(is_open);

    other.get();

    const std::string failure = camera();

    std::cout << failure << '\n';
    return theta != 0.25 || psmu_layout_check(psmu::layout_of<robot::Arm>()) ||
           failure != "in tick 67 thread 'camera' failed: its write of 'frame' was cut short by "
                      "std::runtime_error: the lens is covered";
}
