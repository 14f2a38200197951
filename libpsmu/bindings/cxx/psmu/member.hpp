// SPDX-License-Identifier: MIT
// A member of a rig.
#ifndef PSMU_MEMBER_HPP
#define PSMU_MEMBER_HPP

#include <chrono>
#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <locale>
#include <memory>
#include <sstream>
#include <string>
#include <utility>

#include <psmu/detail/personality.hpp>
#include <psmu/detail/state.hpp>
#include <psmu/error.hpp>
#include <psmu/options.hpp>
#include <psmu/port.hpp>
#include <psmu/rig.h>
#include <psmu/spawn.h>
#include <psmu/ticks.hpp>

namespace psmu {

/// Declares its ports, and then runs its ticks. It belongs to the thread that has opened it.
///
/// Each call throws an Error where its counterpart in <psmu/rig.h> fails. An exception that leaves
/// the member's scope or its loop, or that nobody catches, fails the run with its what().
class Member {
public:
    explicit Member(const std::string& name, const Options& options = {})
        : state_(std::make_shared<detail::State>(name))
    {
        detail::State::adopt(state_, options.open(name));
    }

    Member(Member&&) noexcept = default;

    Member& operator=(Member&& other) noexcept
    {
        Member old(std::move(other));

        std::swap(state_, old.state_);
        return *this;
    }

    /// Leaves the rig. An error that has not been thrown yet goes to standard error.
    ~Member()
    {
        if (state_)
            state_->destroy();
    }

    /// Leaves the rig, and throws unless all has gone well. Does nothing the second time.
    void close()
    {
        if (state_)
            state_->close();
    }

    // ---- Ports, which are declared before the first tick ----

    /// The options are delayed, optional, default_value(), unit() and layout().
    template <class T, class... Option>
    Input<T> input(const std::string& name, const Option&... options)
    {
        return {state_, declare<T, detail::Role::input>(psmu_member_input, name, options...)};
    }

    /// The options are initial(), one_tick, combined(), unit() and layout().
    template <class T, class... Option>
    Output<T> output(const std::string& name, const Option&... options)
    {
        return {state_, declare<T, detail::Role::output>(psmu_member_output, name, options...)};
    }

    /// All who declare it must give the same default. The options are unit() and layout().
    template <class T, class... Option>
    Parameter<T> parameter(const std::string& name, const T& default_value,
                           const Option&... options)
    {
        return declare_parameter<T>(name, default_value, options...);
    }

    /// The same for text, such as parameter<char[16]>("mode", "idle").
    template <class T, class... Option>
    std::enable_if_t<detail::is_text<T>, Parameter<T>>
    parameter(const std::string& name, std::string_view default_text, const Option&... options)
    {
        return declare_parameter<T>(name, default_text, options...);
    }

    // ---- Ticks ----

    /// The ticks in which the member runs. The first waits for the founders, and checks the wiring.
    Ticks ticks() &
    {
        state().check_usable();
        return Ticks(state_);
    }

    /// The same at a rate: every() or hz().
    template <class Rate>
    Ticks ticks(Rate rate) &
    {
        set_rate(rate);
        return ticks();
    }

    /// One step of that loop: ends the tick and waits for the next. False when the run has ended.
    [[nodiscard]] bool next() { return state().next(); }

    /// Holds from the next tick on.
    void set_rate(detail::Every rate) { check(psmu_member_every(native_handle(), rate.ticks)); }
    void set_rate(detail::Hertz rate) { check(psmu_member_rate(native_handle(), rate.runs)); }

    Tick tick() const { return Tick{psmu_tick(thread())}; }

    /// Logical time: the tick times the period.
    std::chrono::nanoseconds time() const { return std::chrono::nanoseconds(psmu_time(thread())); }

    /// The next of the member's own pseudo-random numbers, which are the same in every run.
    std::uint64_t random() { return psmu_random(thread()); }

    /// Ends the run for all members, when this tick is complete.
    void stop() { check(psmu_member_stop(native_handle())); }

    /// Fails the run with this text, and throws the Error that the others get too.
    [[noreturn]] void fail(const std::string& reason)
    {
        psmu_member* member = native_handle();

        state_->raise(psmu_member_fail(member, "%s", reason.c_str()));
    }

    // ---- Output, which appears in program order when the tick ends ----

    /// Prints its arguments as a std::ostream does, in the "C" locale.
    template <class... Argument>
    void print(const Argument&... arguments)
    {
        std::ostringstream stream;

        stream.imbue(std::locale::classic());
        stream.exceptions(std::ios::badbit);
        (stream << ... << arguments);

        const std::string text = stream.str();

        check(psmu_print(thread(), text.data(), text.size()));
    }

    PSMU__PRINTF(2, 3) void printf(const char* format, ...)
    {
        std::va_list arguments;
        char* text = nullptr;

        va_start(arguments, format);
        int length = vasprintf(&text, format, arguments);
        va_end(arguments);
        if (length < 0)
            throw Error(errno, "the text cannot be formatted");

        const std::unique_ptr<char, void (*)(void*)> owner(text, std::free);

        check(psmu_print(thread(), text, static_cast<std::size_t>(length)));
    }

    std::string name() const { return state().name(); }

    // ---- For the C interface ----

    /// Leave it to this class to close the member.
    psmu_member* native_handle() const { return state().member(); }

    /// As psmu_member_thread().
    psmu_thread* thread() const { return state().thread(); }

private:
    detail::State& state() const
    {
        if (!state_)
            throw Error(EBADF, "the member has been moved from");
        return *state_;
    }

    void check(int result) { state_->check(result); }

    template <class T, detail::Role role, class... Option>
    psmu_port* declare(decltype(psmu_member_input)* add, const std::string& name,
                       const Option&... options)
    {
        psmu_member* member = native_handle();
        const detail::Declaration<T, role> declaration(options...);
        psmu_port* port = add(member, detail::c_string(name, "a port's name"), declaration.layout,
                              &declaration.opts);

        if (!port)
            state_->raise(psmu_member_error(member));
        return port;
    }

    template <class T, class Value, class... Option>
    Parameter<T> declare_parameter(const std::string& name, const Value& value,
                                   const Option&... options)
    {
        constexpr auto role = detail::Role::parameter;
        const detail::PortValue<role, const Value&> given{value};

        return {state_, declare<T, role>(psmu_member_parameter, name, given, options...)};
    }

    std::shared_ptr<detail::State> state_;
};

} // namespace psmu

#endif // PSMU_MEMBER_HPP
