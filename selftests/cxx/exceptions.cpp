// SPDX-License-Identifier: MIT
// What the other members learn of an exception, wherever it is thrown and caught.
#include <stdexcept>
#include <thread>

#include <fcntl.h>

#include "harness.hpp"

namespace {

// With a static C++ library, a destructor cannot read the exception.
const char* in_flight([[maybe_unused]] const char* text)
{
#ifdef STATIC_CXX_LIBRARY
    return "an exception, whose text could not be read";
#else
    return text;
#endif
}

constexpr int aborted = 128 + SIGABRT;

struct Writer {
    psmu::Member m{"writer", pair(5)};
    psmu::Output<int[2]> output = m.output<int[2]>("halves");

    /// Calls the function in tick 2, instead of writing.
    template <class Function>
    void run(Function in_tick_2)
    {
        for (auto tick : m.ticks()) {
            if (tick == 2)
                in_tick_2();
            else
                output.write({1, 1});
        }
    }
};

/// Reads until the run ends. Returns the error's text, or nothing if all five ticks have run.
std::string read_all()
{
    psmu::Member m("reader", pair(5));
    auto input = m.input<int[2]>("halves");
    int count = 0;

    try {
        for (auto tick : m.ticks()) {
            auto halves = input.view();

            EXPECT(halves[0] == halves[1]);
            count++;
        }
    } catch (const psmu::Error& error) {
        EXPECT(count <= 2);
        EXPECT_IN(error.what(), "'writer'");
        return error.what();
    }
    EXPECT(count == 5);
    return "";
}

/// The writer calls the function in tick 2, within a try block around the member's whole scope.
std::string failure_by(void (*thrower)(Writer&))
{
    Child child([&] {
        try {
            Writer writer;

            writer.run([&] { thrower(writer); });
        } catch (...) {
            return;
        }
        give_up(__LINE__, "nothing was thrown");
    });

    return read_all();
}

[[noreturn]] void diverge()
{
    throw std::runtime_error("diverged by 100%s");
}

const char* const diverged = "std::runtime_error: diverged by 100%s";

struct ThrowsAndCatches {
    ~ThrowsAndCatches()
    {
        try {
            throw std::logic_error("on the way out");
        } catch (const std::logic_error&) {
        }
    }
};

struct Tagged {
    virtual ~Tagged() = default;
};

/// Its std::exception is not at its start, and it counts its objects.
struct Counted : Tagged, virtual std::exception {
    Counted() { count++; }
    Counted(const Counted& other) : std::exception(other), Tagged(other) { count++; }
    ~Counted() override { count--; }
    const char* what() const noexcept override { return "counted"; }

    static inline int count;
};

} // namespace

TEST(uncaught_exception_gives_its_text)
{
    Child child([] { Writer().run(diverge); });

    EXPECT_IN(read_all(), diverged);
    EXPECT(child.wait() == aborted);
    // From the C++ library's own handler.
    EXPECT_IN(child.errors(), "diverged");
}

TEST(earlier_terminate_handler_still_runs)
{
    Child child([] {
        std::set_terminate([] { _exit(42); });
        Writer().run([] { throw 7; });
    });

    EXPECT_IN(read_all(), "an exception of type int");
    EXPECT(child.wait() == 42);
}

TEST(terminate_without_an_exception_is_named)
{
    Child child([] { Writer().run(std::terminate); });

    EXPECT_IN(read_all(), "std::terminate() was called");
    EXPECT(child.wait() == aborted);
}

TEST(terminate_during_unwinding_gives_the_exception_that_began_it)
{
    Child child([] {
        try {
            Writer().run([] {
                struct Terminates {
                    ~Terminates() { std::terminate(); }
                } as_a_joinable_thread_does;

                diverge();
            });
        } catch (...) {
        }
    });

    EXPECT_IN(read_all(), in_flight(diverged));
    EXPECT(child.wait() == aborted);
}

TEST(uncaught_exception_in_another_thread_is_a_death)
{
    Child child([] { Writer().run([] { std::thread(diverge).join(); }); });

    EXPECT_IN(read_all(), "was killed");
    EXPECT(child.wait() == aborted);
}

TEST(exception_caught_outside_the_member_gives_its_text)
{
    EXPECT_IN(failure_by([](Writer&) { diverge(); }), in_flight(diverged));
}

TEST(exception_from_the_standard_library_gives_its_text)
{
    EXPECT_IN(failure_by([](Writer&) { (void)std::stoi("x"); }),
              in_flight("std::invalid_argument: stoi"));
}

TEST(exception_that_is_no_std_exception_gives_its_type_or_text)
{
    EXPECT_IN(failure_by([](Writer&) { throw 1.5; }), in_flight("an exception of type double"));
    // NOLINTNEXTLINE(misc-throw-by-value-catch-by-reference)
    EXPECT_IN(failure_by([](Writer&) { throw "a literal"; }), in_flight(": a literal"));
    // NOLINTNEXTLINE(cert-err60-cpp)
    EXPECT_IN(failure_by([](Writer&) { throw std::string("a string"); }), in_flight(": a string"));
}

TEST(long_text_is_cut_and_keeps_the_name)
{
    EXPECT_IN(failure_by([](Writer&) { throw std::range_error(std::string(100000, 'x')); }),
              in_flight("std::range_error: xxxxxxxx"));
}

TEST(rethrown_exception_gives_its_text)
{
    auto from_a_handler = [](Writer&) {
        try {
            diverge();
        } catch (...) {
            throw;
        }
    };
    auto from_a_pointer = [](Writer&) {
        std::rethrow_exception(std::make_exception_ptr(std::length_error("as a future does")));
    };

    EXPECT_IN(failure_by(from_a_handler), in_flight(diverged));
    EXPECT_IN(failure_by(from_a_pointer), in_flight("as a future does"));
}

TEST(other_exceptions_are_not_taken_for_the_one_that_escapes)
{
    auto among_others = [](Writer&) {
        ThrowsAndCatches meanwhile;

        try {
            throw std::logic_error("before");
        } catch (const std::logic_error&) {
            diverge();
        }
    };

    EXPECT_IN(failure_by(among_others), in_flight(diverged));
}

TEST(handler_gets_the_exception_unchanged_and_frees_it)
{
    Child child([] {
        try {
            Writer().run([] { throw Counted(); });
        } catch (const std::exception& caught) {
            EXPECT(std::string(caught.what()) == "counted" && Counted::count == 1);
        }
        EXPECT(!Counted::count && !std::uncaught_exceptions() && !std::current_exception());
    });

    EXPECT_IN(read_all(), in_flight("Counted: counted"));
}

TEST(exception_that_leaves_only_the_loop_fails_the_run_at_once)
{
    int done[2];
    char byte = 0;

    EXPECT(!pipe(done));

    Child child([&] {
        Writer writer;

        try {
            writer.run(diverge);
        } catch (const std::runtime_error&) {
            EXPECT(read(done[0], &byte, 1) == 1);
        }
        EXPECT_ERROR(ECONNABORTED, in_flight(diverged), writer.m.close());
    });

    EXPECT_IN(read_all(), in_flight(diverged));
    EXPECT(write(done[1], "", 1) == 1);
}

TEST(exception_that_leaves_a_member_without_a_range_fails_the_run)
{
    Child child([] {
        try {
            Writer writer;

            EXPECT(writer.m.next());
            diverge();
        } catch (const std::runtime_error&) {
        }
    });

    EXPECT_IN(read_all(), in_flight(diverged));
}

TEST(exception_before_the_first_tick_fails_the_run)
{
    int opened[2];
    char byte = 0;

    EXPECT(!pipe(opened));

    Child child([&] {
        try {
            Writer writer;

            EXPECT(read(opened[0], &byte, 1) == 1);
            diverge();
        } catch (const std::runtime_error&) {
        }
    });
    psmu::Member m("reader", pair(5));

    EXPECT(write(opened[1], "", 1) == 1);
    EXPECT_ERROR(ECONNABORTED, in_flight(diverged), (void)m.next());
}

TEST(exception_caught_inside_the_loop_is_no_failure)
{
    Child child([] {
        Writer writer;

        writer.run([&] {
            try {
                auto reading = writer.output.view();

                throw Counted();
            } catch (const Counted&) {
                writer.output.write({2, 2});
            }
            EXPECT(!Counted::count);
        });
        writer.m.close();
    });

    EXPECT(read_all().empty());
}

TEST(member_that_lives_within_a_destructor_ignores_the_unwinding)
{
    Child child([] {
        struct RunsAtItsEnd {
            ~RunsAtItsEnd()
            {
                Writer writer;

                writer.run([&] { auto unchanged = writer.output.borrow(); });
            }
        };

        try {
            RunsAtItsEnd object;

            diverge();
        } catch (const std::runtime_error&) {
        }
    });

    EXPECT(read_all().empty());
}

TEST(half_written_value_is_not_read)
{
    std::string text = failure_by([](Writer& writer) {
        auto halves = writer.output.borrow();

        halves[0] = 2;
        diverge();
    });

    EXPECT_IN(text, std::string("its write of 'halves' was cut short by ") + in_flight(diverged));
}

TEST(half_written_value_fails_the_run_even_if_the_loop_goes_on)
{
    Child child([] {
        Writer writer;
        auto write_half = [&] {
            try {
                auto halves = writer.output.borrow();

                halves[0] = 2;
                diverge();
            } catch (const std::runtime_error&) {
            }
        };

        EXPECT_ERROR(ECONNABORTED, "cut short", writer.run(write_half));
    });

    EXPECT_IN(read_all(), in_flight(diverged));
}

TEST(half_written_value_is_not_read_after_an_uncaught_exception)
{
    Child child([] {
        Writer writer;

        writer.run([&] {
            auto halves = writer.output.borrow();

            halves[0] = 2;
            diverge();
        });
    });

    EXPECT_IN(read_all(), diverged);
    EXPECT(child.wait() == aborted);
}

#ifndef STATIC_CXX_LIBRARY
TEST(half_written_value_is_not_read_after_pthread_exit)
{
    Child child([] {
        std::thread([] {
            Writer writer;

            writer.run([&] {
                auto halves = writer.output.borrow();

                halves[0] = 2;
                pthread_exit(nullptr);
            });
        }).join();
    });

#ifdef _LIBCPP_VERSION
    // Where libc++ has another unwinder than glibc, any pthread_exit() past a destructor crashes.
    EXPECT(!read_all().empty());
    child.wait();
#else
    EXPECT_IN(read_all(), "pthread_exit()");
#endif
}
#endif

TEST(fail_gives_its_text_to_all)
{
    Child child([] {
        Writer writer;

        EXPECT_ERROR(ECONNABORTED, "100%s", writer.run([&] { writer.m.fail("off by 100%s"); }));
    });

    EXPECT_IN(read_all(), "off by 100%s");
}

TEST(exception_in_a_forked_child_is_no_failure)
{
    Child child([] {
        Writer writer;

        writer.run([&] {
            Child copy(diverge);

            EXPECT(copy.wait() == aborted);
        });
        writer.m.close();
    });

    EXPECT(read_all().empty());
}

TEST(exception_in_an_observer_is_no_failure)
{
    int gone[2];
    char byte = 0;

    EXPECT(!pipe2(gone, O_NONBLOCK));

    Child observer([&] {
        try {
            psmu::Member m("viewer", psmu::Options().observer());

            for (auto tick : m.ticks())
                diverge();
        } catch (const std::runtime_error& error) {
            EXPECT_IN(error.what(), "diverged");
            EXPECT(write(gone[1], "", 1) == 1);
        }
    });
    psmu::Member m("writer");

    while (read(gone[0], &byte, 1) != 1)
        EXPECT(m.next());
    EXPECT(m.next());
    m.close();
}
