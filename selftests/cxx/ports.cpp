// SPDX-License-Identifier: MIT
// Each kind of port, rate and option, as C++ has them.
#include <cinttypes>

#include <fcntl.h>

#include "harness.hpp"

using namespace std::chrono_literals;

struct State {
    double x, theta;
};
PSMU_FIELDS(State, x, (theta, "rad"));

struct Swapped {
    double theta, x;
};
PSMU_FIELDS(Swapped, theta, x);

struct Frame {
    std::uint64_t number;
    std::uint8_t pixels[480][640][3];
};
PSMU_FIELDS(Frame, number, pixels);

struct alignas(64) Lanes {
    float lane[16];
};
PSMU_FIELDS(Lanes, lane);

struct Constructed {
    explicit Constructed(int number) : value(number) {}

    int value;
};
PSMU_FIELDS(Constructed, value);

// As a header in C may have it.
struct vector {
    double x, y;
};
PSMU_LAYOUT(position_layout, struct vector, (x, "m"), (y, "m"));
PSMU_LAYOUT(velocity_layout, struct vector, (x, "m/s"), (y, "m/s"));

static int keep_output(std::uint64_t, const char* text, std::size_t length, void* context)
{
    static_cast<std::string*>(context)->append(text, length);
    return 0;
}

/// Runs a function in a thread whose stack is far smaller than a Frame.
static void on_small_stack(void (*function)())
{
    pthread_attr_t attributes;
    pthread_t thread;
    auto start = [](void* argument) -> void* {
        (*static_cast<void (**)()>(argument))();
        return nullptr;
    };

    pthread_attr_init(&attributes);
    EXPECT(!pthread_attr_setstacksize(&attributes, 256 << 10));
    EXPECT(!pthread_create(&thread, &attributes, start, &function));
    pthread_join(thread, nullptr);
    pthread_attr_destroy(&attributes);
}

TEST(delayed_input_closes_a_loop)
{
    Child plant([] {
        psmu::Member m("writer", pair(4));
        auto force = m.input<double>("force", psmu::delayed, psmu::unit("N"));
        auto state = m.output<State>("state");
        std::vector<double> forces;

        for (auto tick : m.ticks()) {
            forces.push_back(force.read());
            state.write({0, forces.back() + 1});
        }
        EXPECT(forces == std::vector<double>{3, -8, 14, -30});
    });
    psmu::Member m("reader", pair(4));
    auto state = m.input<State>("state");
    auto force = m.output<double>("force", psmu::initial(3), psmu::unit("N"));

    for (auto tick : m.ticks())
        force.write(-2 * state.read().theta);
    m.close();
}

TEST(optional_input_gives_its_default)
{
    psmu::Member m("alone");
    auto zeros = m.input<State>("zeros", psmu::optional);
    auto state = m.input<State>("state", psmu::default_value(State{1, 2}));
    auto count = m.input<std::uint8_t>("count", psmu::default_value(200));
    auto kept = m.input<Constructed>("kept", psmu::default_value(Constructed(7)));

    EXPECT(m.next());
    EXPECT(zeros.read().theta == 0 && state.read().theta == 2 && count.read() == 200);
    EXPECT(kept.read().value == 7);
    EXPECT(!state.present() && state.name() == "state" && m.name() == "alone");
}

TEST(output_stands_unless_it_lasts_one_tick)
{
    Child writer([] {
        psmu::Member m("writer", pair(4));
        auto level = m.output<int>("level");
        auto pulse = m.output<int>("pulse", psmu::one_tick, psmu::initial(-1));

        for (auto tick : m.ticks()) {
            if (tick == 1) {
                level.write(5);
                pulse.write(5);
            } else {
                pulse.skip();
            }
        }
    });
    psmu::Member m("reader", pair(4));
    auto level = m.input<int>("level");
    auto pulse = m.input<int>("pulse");

    for (auto tick : m.ticks()) {
        EXPECT(level.read() == (tick ? 5 : 0) && level.present());
        EXPECT(pulse.read() == (tick == 1 ? 5 : -1) && pulse.present() == (tick == 1));
    }
    EXPECT(m.tick() == 3);
}

TEST(combined_outputs_take_each_op)
{
    auto run = [](const char* name, int value) {
        psmu::Member m(name, pair(1));
        std::vector<psmu::Output<int>> outputs;
        std::vector<psmu::Input<int>> inputs;
        std::vector<int> results;

        for (auto op :
             {psmu::Op::sum, psmu::Op::min, psmu::Op::max, psmu::Op::bit_and, psmu::Op::bit_or}) {
            std::string port = "result" + std::to_string(outputs.size());

            outputs.push_back(m.output<int>(port, psmu::combined(op)));
            inputs.push_back(m.input<int>(port));
        }
        for (auto tick : m.ticks()) {
            for (const auto& output : outputs)
                output.write(value);
            for (const auto& input : inputs)
                results.push_back(input.read());
        }
        EXPECT(results == std::vector<int>{18, 6, 12, 4, 14});
    };
    Child writer([&] { run("writer", 12); });

    run("reader", 6);
}

TEST(reader_gets_a_dead_writers_last_whole_value_and_learns_that_it_is_gone)
{
    const auto options = psmu::Options().founders({"writer", "reader"}).ticks(4).carry_on();
    Child writer([&] {
        psmu::Member m("writer", options);
        auto state = m.output<State>("state");

        EXPECT(m.next());
        state.write({1, 2});
        EXPECT(m.next());

        auto torn = state.borrow();

        torn->x = 9;
        raise(SIGKILL);
    });
    psmu::Member m("reader", options);
    auto state = m.input<State>("state");

    for (std::uint64_t tick : m.ticks()) {
        EXPECT(state.read().x == 1 && state.view()->theta == 2);
        EXPECT(state.gone() == (tick > 1));
    }
    EXPECT(writer.wait() == 128 + SIGKILL);
    m.close();
}

TEST(parameter_has_its_default_before_and_in_the_ticks)
{
    psmu::Member m("alone");
    auto gain = m.parameter("gain", 2.5, psmu::unit("N/rad"));
    auto goal = m.parameter("goal", State{1, 2});

    EXPECT(gain.read() == 2.5);
    EXPECT(m.next());
    EXPECT(gain.read() == 2.5 && goal.view()->theta == 2);
}

TEST(array_of_char_takes_and_gives_strings)
{
    psmu::Member m("alone");
    auto mode = m.parameter<char[8]>("mode", "fast");
    auto hint = m.input<std::array<char, 6>>("hint", psmu::default_value(std::string("none")));
    auto phase = m.output<char[4]>("phase", psmu::initial("up"));

    EXPECT_ERROR(EINVAL, "has 5 bytes", m.output<char[4]>("other", psmu::initial("sides")));
    EXPECT(m.next());
    EXPECT(mode.read_text() == "fast" && hint.read()[3] == 'e' && phase.read_text() == "up");
    EXPECT_ERROR(EINVAL, "the port holds 4", phase.write("sides"));
    phase.write("down");
    EXPECT(phase.read_text() == "down" && m.next());
    phase.write(std::string("in"));
    EXPECT(phase.read_text() == "in");
}

TEST(rates_choose_the_ticks)
{
    auto ticks_at = [](auto rate) {
        psmu::Member m("alone", psmu::Options().founders({"alone"}).ticks(10).period(10ms).clock(
                                    psmu::Clock::free));
        std::vector<std::uint64_t> ticks;

        for (std::uint64_t tick : m.ticks(rate)) {
            EXPECT(m.time() == tick * 10ms);
            ticks.push_back(tick);
        }
        return ticks;
    };

    EXPECT(ticks_at(psmu::every(4)) == std::vector<std::uint64_t>{0, 4, 8});
    EXPECT(ticks_at(psmu::hz(30)) == std::vector<std::uint64_t>{0, 4, 7});
    EXPECT(ticks_at(psmu::every(30ms)) == std::vector<std::uint64_t>{0, 3, 6, 9});
}

TEST(stop_ends_every_loop_after_this_tick)
{
    Child writer([] {
        psmu::Member m("writer", pair(0));

        for (auto tick : m.ticks()) {
            if (tick == 3)
                m.stop();
        }
        m.close();
    });
    psmu::Member m("reader", pair(0));
    int count = 0;

    for (auto tick : m.ticks())
        count++;
    EXPECT(count == 4);
    m.close();
}

TEST(second_loop_goes_on_after_a_break)
{
    psmu::Member m("alone", psmu::Options().ticks(5));
    std::uint64_t sum = 0;

    for (auto tick : m.ticks()) {
        if (tick == 2)
            break;
    }
    for (auto tick : m.ticks())
        sum += tick;
    EXPECT(sum == 3 + 4);
}

TEST(tick_computes_and_prints_as_a_number)
{
    std::string printed;
    psmu::Options options = psmu::Options().ticks(4);

    options.native().output = keep_output;
    options.native().output_context = &printed;

    psmu::Member m("alone", options);

    for (auto tick : m.ticks(psmu::every(3))) {
        m.print("tick ", tick, ' ', tick * 0.5, ' ', 1.5 - tick, ' ', tick % 2, ' ');
        m.printf("%" PRIu64 " %s%%\n", tick, std::to_string(tick).c_str());
    }
    m.close();
    EXPECT_IN(printed, "tick 0 0 1.5 0 0 0%\ntick 3 1.5 -1.5 1 3 3%\n");
}

TEST(options_reach_the_library)
{
    psmu::Options options = psmu::Options()
                                .period(std::chrono::duration<double>(1.0 / 60))
                                .overrun(psmu::Overrun::fail)
                                .overrun(psmu::Overrun::slip)
                                .carry_on()
                                .observer()
                                .observer(false);
    auto first_random = [](std::uint64_t seed) {
        return psmu::Member("alone", psmu::Options().seed(seed)).random();
    };

    EXPECT(options.native().period_ns == 16666667);
    EXPECT(options.native().flags == (PSMU_DOMAIN_OVERRUN_SLIPS | PSMU_DOMAIN_CARRIES_ON));
    EXPECT(first_random(1) == first_random(1) && first_random(1) != first_random(2));
    EXPECT_ERROR(ENOENT, "cxx-nonesuch",
                 psmu::Member m("alone", psmu::Options().domain("cxx-nonesuch").existing()));
    EXPECT_ERROR(ENOTDIR, "socket folder '/no/such'",
                 psmu::Member m("alone", psmu::Options().socket_dir("/no/such")));
}

TEST(observer_reads_until_the_run_ends)
{

    int ready[2];
    char byte = 0;

    EXPECT(!pipe(ready));

    Child observer([&] {
        psmu::Member m("viewer", psmu::Options().observer());
        auto count = m.input<std::uint64_t>("count");

        for (auto tick : m.ticks()) {
            EXPECT(count.read() == tick);
            EXPECT(write(ready[1], "", 1) == 1);
        }
        m.close();
    });
    psmu::Member m("writer", psmu::Options().founders({"writer"}));
    auto count = m.output<std::uint64_t>("count");

    EXPECT(!fcntl(ready[0], F_SETFL, O_NONBLOCK));
    for (auto tick : m.ticks()) {
        count.write(tick);
        if (read(ready[0], &byte, 1) == 1)
            break;
    }
}

TEST(large_value_stays_off_the_stack)
{
    Child writer([] {
        on_small_stack([] {
            auto first = std::make_unique<Frame>();

            first->pixels[0][0][0] = 9;

            psmu::Member m("writer", pair(3));
            auto camera = m.output<Frame>("frame", psmu::initial(*first));

            for (auto tick : m.ticks()) {
                if (tick == 2) {
                    first->number = 2;
                    camera.write(*first);
                    continue;
                }

                auto frame = camera.borrow();

                frame->number = tick;
                frame->pixels[479][639][2]++;
            }
        });
    });

    on_small_stack([] {
        psmu::Member m("reader", pair(3));
        auto camera = m.input<Frame>("frame");
        auto copy = std::make_unique<Frame>();

        for (auto tick : m.ticks()) {
            auto frame = camera.view();

            EXPECT(frame->number == tick && frame->pixels[0][0][0] == 9);
            frame.release();
            camera.read(*copy);
            EXPECT(copy->pixels[479][639][2] == (tick + 1) % 3);
        }
        EXPECT(copy->number == 2);
    });
}

TEST(moved_view_ends_its_borrow_once)
{
    psmu::Member m("alone", psmu::Options().ticks(3));
    auto left = m.output<int[2]>("left");
    auto right = m.output<int[2]>("right");

    for (auto tick : m.ticks()) {
        auto first = left.borrow();
        auto second = std::move(first);

        second[1] += 1;
        second = right.borrow();

        auto written = left.view();

        second[0] = written[1];
        EXPECT((*second)[0] == static_cast<int>(tick) + 1);
    }
    m.close();
}

TEST(views_are_aligned_for_their_type)
{
    psmu::Member m("alone", psmu::Options().ticks(2));
    std::vector<psmu::Input<Lanes>> inputs;
    std::vector<psmu::Output<Lanes>> outputs;
    std::vector<psmu::Parameter<Lanes>> parameters;
    auto is_aligned = [](const auto& view) {
        // Or the compiler would take the type's word for it.
        const void* volatile address = view.operator->();

        return reinterpret_cast<std::uintptr_t>(address) % alignof(Lanes) == 0;
    };

    // Several of each, as malloc() is right by chance.
    for (std::string n : {"1", "2", "3", "4"}) {
        outputs.push_back(m.output<Lanes>("stands" + n));
        outputs.push_back(m.output<Lanes>("pulse" + n, psmu::one_tick));
        outputs.push_back(m.output<Lanes>("sum" + n, psmu::combined(psmu::Op::sum)));
        for (const char* name : {"stands", "pulse", "sum"}) {
            inputs.push_back(m.input<Lanes>(name + n));
            inputs.push_back(m.input<Lanes>(name + n, psmu::delayed));
        }
        inputs.push_back(m.input<Lanes>("unwritten" + n, psmu::optional));
        parameters.push_back(m.parameter("setting" + n, Lanes{}));
    }
    for (auto tick : m.ticks()) {
        for (const auto& output : outputs)
            EXPECT(is_aligned(output.borrow()));
        for (const auto& input : inputs)
            EXPECT(is_aligned(input.view()));
        for (const auto& parameter : parameters)
            EXPECT(is_aligned(parameter.view()));
    }
}

TEST(wiring_mistakes_are_thrown_with_their_whole_report)
{
    auto expect_report = [](psmu::Member& m) {
        try {
            for (auto tick : m.ticks())
                give_up(__LINE__, "a tick has begun");
        } catch (const std::system_error& error) {
            EXPECT_IN(error.what(), "state.theta");
            EXPECT_IN(error.what(), "'m/s'");
            EXPECT_IN(error.what(), "'sped'");
            EXPECT(std::string(error.what()).find(error.code().message()) == std::string::npos);
            return;
        }
        give_up(__LINE__, "no error");
    };
    Child writer([&] {
        psmu::Member m("writer", pair(1));

        m.output<State>("state");
        m.output<vector>("speed", psmu::layout(velocity_layout));
        expect_report(m);
    });
    psmu::Member m("reader", pair(1));

    m.input<Swapped>("state");
    m.input<vector>("speed", psmu::layout(position_layout));
    m.input<double>("sped");
    expect_report(m);
}

TEST(bad_arguments_change_nothing)
{
    using psmu::Options;
    const std::string with_zero("a\0b", 3);

    EXPECT_ERROR(EINVAL, "period", Options().period(0s));
    EXPECT_ERROR(EINVAL, "period", Options().period(-1ms));
    EXPECT_ERROR(EINVAL, "period", Options().period(std::chrono::hours::max()));
    EXPECT_ERROR(EINVAL, "period", Options().period(1s * __builtin_nan("")));
    EXPECT_ERROR(EINVAL, "zero byte", psmu::Member m(with_zero));
    EXPECT_ERROR(EINVAL, "zero byte", psmu::Member m("alone", Options().founders({with_zero})));
    EXPECT_ERROR(EINVAL, "name", psmu::Member m(""));

    psmu::Member m("alone");

    EXPECT_ERROR(EINVAL, "zero byte", m.output<int>(with_zero));
    EXPECT_ERROR(EINVAL, "300 does not fit", m.output<std::uint8_t>("a", psmu::initial(300)));
    EXPECT_ERROR(EINVAL, "-1 does not fit", m.output<unsigned>("a", psmu::initial(-1)));
    EXPECT_ERROR(EINVAL, "for 16 bytes", m.output<int>("a", psmu::layout(position_layout)));
    EXPECT(m.next());
    m.close();
}

TEST(call_is_repeated_after_a_time_out)
{
    int go[2];
    char byte = 0;

    EXPECT(!pipe(go));

    Child writer([&] {
        psmu::Member m("writer", pair(1));
        auto value = m.output<int>("value");

        for (auto tick : m.ticks()) {
            EXPECT(read(go[0], &byte, 1) == 1);
            value.write(7);
        }
    });
    psmu::Member m("reader", pair(1));
    auto value = m.input<int>("value");

    for (auto tick : m.ticks()) {
        psmu_set_timeout(m.thread(), 1000000);
        EXPECT_ERROR(ETIMEDOUT, "reader", (void)value.read());
        psmu_set_timeout(m.thread(), 0);
        EXPECT(write(go[1], "", 1) == 1);
        EXPECT(value.read() == 7);
    }
    m.close();
}
