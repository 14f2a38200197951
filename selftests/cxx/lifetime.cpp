// SPDX-License-Identifier: MIT
// Members, ports and views that are kept too long, or used in another thread or process.
#include <optional>
#include <thread>

#include "harness.hpp"

/// A member in its first tick, with a view to read and one to write.
struct Busy {
    psmu::Member m{"alone"};
    psmu::Input<int> input = m.input<int>("input", psmu::default_value(1));
    psmu::Output<int> output = m.output<int>("output");
    psmu::Output<int> lent = m.output<int>("lent");
    psmu::Parameter<int> parameter = m.parameter("parameter", 2);
    bool is_running = m.next();
    psmu::View<const int> reading = parameter.view();
    psmu::View<int> writing = lent.borrow();

    void expect_all_refused(int errno_value, const char* text)
    {
        EXPECT_ERROR(errno_value, text, (void)input.read());
        EXPECT_ERROR(errno_value, text, (void)input.view());
        EXPECT_ERROR(errno_value, text, (void)input.present());
        EXPECT_ERROR(errno_value, text, input.name());
        EXPECT_ERROR(errno_value, text, output.write(1));
        EXPECT_ERROR(errno_value, text, output.skip());
        EXPECT_ERROR(errno_value, text, (void)output.borrow());
        EXPECT_ERROR(errno_value, text, (void)parameter.read());
        EXPECT_ERROR(errno_value, text, (void)*reading);
        EXPECT_ERROR(errno_value, text, *writing = 99);
        EXPECT_ERROR(errno_value, text, writing.release());
        EXPECT_ERROR(errno_value, text, m.input<int>("more"));
        EXPECT_ERROR(errno_value, text, (void)m.ticks());
        EXPECT_ERROR(errno_value, text, (void)m.next());
        EXPECT_ERROR(errno_value, text, m.tick());
        EXPECT_ERROR(errno_value, text, m.print("text"));
        EXPECT_ERROR(errno_value, text, m.stop());
        EXPECT_ERROR(errno_value, text, m.fail("reason"));
    }

    void expect_unharmed()
    {
        *writing += *reading;
        writing.release();
        reading.release();
        EXPECT(m.next() && lent.read() == 2);
        m.close();
    }
};

TEST(ports_and_views_throw_after_close)
{
    Busy busy;

    EXPECT_ERROR(EINVAL, "write of 'lent' unfinished", busy.m.close());
    busy.m.close();
    busy.expect_all_refused(EBADF, "member 'alone' is closed");
}

TEST(ports_and_views_throw_after_their_member_is_destroyed)
{
    auto m = std::make_unique<psmu::Member>("alone");
    auto input = m->input<int>("input", psmu::optional);
    auto ticks = m->ticks();
    auto tick = ticks.begin();
    auto view = input.view();

    m.reset();
    EXPECT_ERROR(EBADF, "is closed", (void)input.read());
    EXPECT_ERROR(EBADF, "is closed", (void)*view);
    EXPECT_ERROR(EBADF, "is closed", (void)*tick);
    EXPECT_ERROR(EBADF, "is closed", ++tick);
}

TEST(released_view_throws)
{
    Busy busy;

    busy.writing.release();
    busy.writing.release();
    EXPECT_ERROR(EBADF, "released", *busy.writing = 1);
}

TEST(view_that_outlasts_its_tick_is_a_mistake)
{
    Busy busy;

    EXPECT_ERROR(EINVAL, "still borrowed", (void)busy.m.next());
}

TEST(ports_follow_a_member_that_is_moved)
{
    psmu::Member first("first");
    auto output = first.output<int>("output");
    psmu::Member second("second", psmu::Options().domain("cxx-" + std::to_string(getpid()) + "b"));
    auto replaced = second.output<int>("output");

    second = std::move(first);
    EXPECT(second.next() && second.name() == "first");
    output.write(1);
    EXPECT_ERROR(EBADF, "'second' is closed", replaced.write(1));
    // NOLINTNEXTLINE(bugprone-use-after-move,clang-analyzer-cplusplus.Move)
    EXPECT_ERROR(EBADF, "moved from", (void)first.next());
}

TEST(another_thread_is_refused)
{
    Busy busy;

    std::thread([&] {
        busy.expect_all_refused(EPERM, "only by the thread that opened it");
        EXPECT_ERROR(EPERM, "only by the thread", busy.m.close());
    }).join();
    busy.expect_unharmed();
}

TEST(forked_child_is_refused_and_leaves_the_member_alone)
{
    std::optional<Busy> busy(std::in_place);

    Child copy([&] {
        busy->expect_all_refused(EPERM, "copied by fork()");
        EXPECT_ERROR(EPERM, "copied by fork()", busy->m.close());
        busy.reset();
    });

    EXPECT(copy.wait() == 0 && copy.errors().empty());
    busy->expect_unharmed();
}

TEST(forked_child_can_open_a_member_of_its_own)
{
    psmu::Member m("reader", pair(2));
    auto input = m.input<int>("value");
    Child writer([] {
        psmu::Member own("writer", pair(2));
        auto output = own.output<int>("value");

        for (auto tick : own.ticks())
            output.write(4);
    });

    for (auto tick : m.ticks())
        EXPECT(input.read() == 4);
    EXPECT(m.tick() == 1);
}

TEST(threads_can_each_be_a_member)
{
    std::thread writer([] {
        psmu::Member m("writer", pair(100));
        auto output = m.output<std::uint64_t>("value");

        for (auto tick : m.ticks())
            output.write(tick);
    });
    psmu::Member m("reader", pair(100));
    auto input = m.input<std::uint64_t>("value");
    std::uint64_t sum = 0;

    for (auto tick : m.ticks())
        sum += input.read();
    writer.join();
    EXPECT(sum == 4950);
}

TEST(later_thread_does_not_pass_for_one_that_has_exited)
{
    std::optional<Busy> busy;

    std::thread([&] { busy.emplace(); }).join();
    std::thread([&] { busy->expect_all_refused(EPERM, "only by the thread"); }).join();
    EXPECT_ERROR(EOWNERDEAD, "alone", busy->m.close());
}

TEST(view_destroyed_in_another_thread_is_not_taken_for_written)
{
    Busy busy;

    busy.reading.release();
    std::thread([view = std::move(busy.writing)] {}).join();
    EXPECT_ERROR(EINVAL, "'lent' still borrowed", (void)busy.m.next());
}

TEST(member_destroyed_in_another_thread_fails_the_run)
{
    for (bool is_used_again : {true, false}) {
        Child writer([&] {
            std::thread([&] {
                psmu::Member m("writer", pair(0));
                auto output = m.output<int>("value");

                EXPECT(m.next());
                std::thread([member = std::move(m)] {}).join();
                if (is_used_again) {
                    EXPECT_ERROR(EBADF, "destroyed in another thread", output.write(1));
                }
            }).join();
        });
        psmu::Member m("reader", pair(0));

        EXPECT_ERROR(ECONNABORTED, "destroyed in another thread", while (m.next()) continue);
        EXPECT(writer.wait() == 0);
        EXPECT_IN(writer.errors(), "psmu: member 'writer' was destroyed in another thread");
    }
}

TEST(static_object_can_use_its_member_at_exit)
{
    Child writer([] {
        static struct Farewell {
            psmu::Member m{"writer", pair(1)};
            psmu::Output<int> output = m.output<int>("value");

            ~Farewell() { output.write(8); }
        } farewell;

        EXPECT(farewell.m.next());
        std::exit(0);
    });
    psmu::Member m("reader", pair(1));
    auto input = m.input<int>("value");

    EXPECT(m.next() && input.read() == 8 && !m.next());
    m.close();
}

TEST(destructor_prints_an_error_that_was_never_thrown)
{
    Child child([] {
        auto m = std::make_unique<psmu::Member>("alone");
        auto output = m->output<int>("value");

        EXPECT(m->next());

        auto view = output.borrow();

        m.reset();
    });

    EXPECT(child.wait() == 0);
    EXPECT_IN(child.errors(), "psmu: closing member 'alone': ");
    EXPECT_IN(child.errors(), "write of 'value' unfinished");
}

TEST(mistake_is_thrown_again_by_each_call)
{
    psmu::Member m("alone");
    auto output = m.output<int>("value");

    EXPECT(m.next());
    output.write(1);
    EXPECT_ERROR(EINVAL, "a second time", output.write(2));
    EXPECT_ERROR(EINVAL, "a second time", (void)m.next());
    EXPECT_ERROR(EINVAL, "a second time", m.close());
}
