// SPDX-License-Identifier: MIT
// Tests in C++, which the kselftest harness does not compile as. Each runs in a process and a
// domain of its own, under a time-out. The program takes the names of those to run, by default all.
#ifndef SELFTESTS_CXX_HARNESS_HPP
#define SELFTESTS_CXX_HARNESS_HPP

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <psmu.hpp>

#define TEST(name)                                                                 \
    static void name();                                                            \
    static const bool name##_is_listed = (tests().push_back({#name, name}), true); \
    static void name()

#define EXPECT(...) ((__VA_ARGS__) ? void() : give_up(__LINE__, "expected " #__VA_ARGS__))

/// The text must have the part in it.
#define EXPECT_IN(text, part) expect_in(__LINE__, text, part)

/// The statement must throw a psmu::Error with this errno, whose what() has the part in it.
#define EXPECT_ERROR(errno_value, part, ...)              \
    try {                                                 \
        __VA_ARGS__;                                      \
        give_up(__LINE__, "no error from " #__VA_ARGS__); \
    } catch (const psmu::Error& error) {                  \
        expect_error(__LINE__, error, errno_value, part); \
    }                                                     \
    static_assert(true)

struct Test {
    const char* name;
    void (*body)();
};

inline std::vector<Test>& tests()
{
    static std::vector<Test> all;

    return all;
}

[[noreturn]] inline void give_up(int line, const std::string& text)
{
    dprintf(STDOUT_FILENO, "# line %d: %s\n", line, text.c_str());
    _exit(1);
}

inline void expect_in(int line, const std::string& text, const std::string& part)
{
    if (text.find(part) == std::string::npos)
        give_up(line, "expected \"" + part + "\" in \"" + text + "\"");
}

inline void expect_error(int line, const psmu::Error& error, int errno_value, const char* part)
{
    if (error.code() != std::errc(errno_value))
        give_up(line, "got " + error.code().message() + ": " + error.what());
    expect_in(line, error.what(), part);
}

/// A process that runs a function, and whose standard error is kept.
class Child {
public:
    template <class Function>
    explicit Child(Function function) : errors_(memfd_create("errors", 0)), pid_(fork())
    {
        EXPECT(errors_ >= 0 && pid_ >= 0);
        if (pid_)
            return;
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(errors_, STDERR_FILENO);
        function();
        _exit(0);
    }

    Child(const Child&) = delete;
    Child& operator=(const Child&) = delete;

    /// Unless the test has asked how it ended, it must have succeeded in silence.
    ~Child()
    {
        if (pid_ && (wait() || !errors().empty()))
            give_up(__LINE__, "a child has failed: " + errors());
        close(errors_);
    }

    /// Returns its exit status, or 128 plus its signal.
    int wait()
    {
        int status = 0;

        EXPECT(waitpid(std::exchange(pid_, 0), &status, 0) > 0);
        return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
    }

    std::string errors() const
    {
        char text[4096] = "";

        EXPECT(pread(errors_, text, sizeof(text) - 1, 0) >= 0);
        return text;
    }

private:
    int errors_;
    pid_t pid_;
};

/// For the members "reader" and "writer".
inline psmu::Options pair(std::uint64_t ticks)
{
    return psmu::Options().founders({"reader", "writer"}).ticks(ticks);
}

inline bool passes(const Test& test)
{
    constexpr unsigned timeout_seconds = 120;
    Child child([&] {
        alarm(timeout_seconds);
        setenv("PSM_DOMAIN", ("cxx-" + std::to_string(getpid())).c_str(), 1);
        test.body();
    });
    int status = child.wait();

    if (status || !child.errors().empty())
        dprintf(STDOUT_FILENO, "# status %d: %s\n", status, child.errors().c_str());
    return !status && child.errors().empty();
}

// Each test program is one file.
int main(int argc, char** argv) // NOLINT(misc-definitions-in-headers)
{
    const rlimit no_core = {0, 0};
    int count = 0, failed = 0;

    setrlimit(RLIMIT_CORE, &no_core);
    dprintf(STDOUT_FILENO, "TAP version 13\n");
    for (const Test& test : tests()) {
        if (argc > 1 && !std::count(argv + 1, argv + argc, std::string(test.name)))
            continue;

        bool ok = passes(test);

        failed += !ok;
        dprintf(STDOUT_FILENO, "%sok %d %s\n", ok ? "" : "not ", ++count, test.name);
    }
    dprintf(STDOUT_FILENO, "1..%d\n", count);
    return failed || !count;
}

#endif // SELFTESTS_CXX_HARNESS_HPP
