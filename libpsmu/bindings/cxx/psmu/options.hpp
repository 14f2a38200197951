// SPDX-License-Identifier: MIT
// The options of a member, of its rate and of its ports.
#ifndef PSMU_OPTIONS_HPP
#define PSMU_OPTIONS_HPP

#include <chrono>
#include <cstdint>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include <psmu/detail/text.hpp>
#include <psmu/error.hpp>
#include <psmu/fields.hpp>
#include <psmu/rig.h>

namespace psmu {

// ---- Members ----

/// When a tick begins; see enum psmu_clock. By default it is periodic if there is a period.
enum class Clock : std::uint32_t {
    free = PSMU_CLOCK_FREE,
    periodic = PSMU_CLOCK_PERIODIC,
    stepped = PSMU_CLOCK_STEPPED,
};

/// What a periodic clock does when it has fallen behind.
enum class Overrun : std::uint32_t {
    catch_up = 0,
    slip = PSMU_DOMAIN_OVERRUN_SLIPS,
    fail = PSMU_DOMAIN_OVERRUN_FAILS,
};

/// How to join a rig, such as Options().founders({"plant", "controller"}).period(1ms).
class Options {
public:
    Options() { native_.size = sizeof(native_); }

    /// Starts from options in C. What they point to must last until the member is open.
    Options(const psmu_domain_opts& native) : native_(native) { native_.size = sizeof(native_); }

    /// By default $PSM_DOMAIN, or else "rig".
    Options& domain(std::string name) { return set(domain_, std::move(name)); }

    /// The folder in which the members meet, as between containers. By default $PSM_SOCKET_DIR.
    Options& socket_dir(std::string path)
    {
        native_.socket_dir = nullptr;
        return set(socket_dir_, std::move(path));
    }

    /// The members that tick 0 waits for.
    Options& founders(std::vector<std::string> names)
    {
        native_.founders = nullptr;
        return set(founders_, std::move(names));
    }

    /// The run ends after this many ticks.
    Options& ticks(std::uint64_t count) { return set(native_.ticks, count); }

    /// The time that a tick stands for, which is rounded to whole nanoseconds.
    template <class Rep, class Period>
    Options& period(std::chrono::duration<Rep, Period> time)
    {
        long double ns = std::chrono::duration<long double, std::nano>(time).count() + 0.5L;

        if (!(ns >= 1 && ns < 0x1p63L))
            throw Error(EINVAL, "a period must be from 1 ns to 292 years");
        return set(native_.period_ns, static_cast<std::uint64_t>(ns));
    }

    Options& clock(Clock kind) { return set(native_.clock, static_cast<std::uint32_t>(kind)); }

    Options& overrun(Overrun choice)
    {
        return flag(PSMU_DOMAIN_OVERRUN_SLIPS | PSMU_DOMAIN_OVERRUN_FAILS, false)
            .flag(static_cast<std::uint32_t>(choice), true);
    }

    /// For Member::random().
    Options& seed(std::uint64_t value) { return set(native_.seed, value); }

    /// The member only reads, and may come, go and fail without harm to the run.
    Options& observer(bool on = true) { return flag(PSMU_DOMAIN_OBSERVER, on); }

    /// The member takes a domain that exists, and neither makes one nor waits for it.
    Options& existing(bool on = true) { return flag(PSMU_DOMAIN_EXISTING, on); }

    /// A member that dies counts as finished. An exception still fails the run.
    Options& carry_on(bool on = true) { return flag(PSMU_DOMAIN_CARRIES_ON, on); }

    /// For the other options, such as the limits and the engine.
    psmu_domain_opts& native() noexcept { return native_; }

private:
    friend class Member;

    template <class T>
    Options& set(T& option, T value)
    {
        option = std::move(value);
        return *this;
    }

    Options& flag(std::uint32_t bits, bool on)
    {
        return set(native_.flags, on ? native_.flags | bits : native_.flags & ~bits);
    }

    psmu_member* open(const std::string& name) const
    {
        psmu_domain_opts opts = native_;
        std::vector<const char*> names;
        psmu_member* member = nullptr;

        names.reserve(founders_.size() + 1);
        for (const std::string& founder : founders_)
            names.push_back(detail::c_string(founder, "a founder's name"));
        names.push_back(nullptr);
        if (!founders_.empty())
            opts.founders = names.data();
        if (!socket_dir_.empty())
            opts.socket_dir = detail::c_string(socket_dir_, "the socket folder");
        if (int result = psmu_member_open(
                domain_.empty() ? nullptr : detail::c_string(domain_, "the domain's name"),
                detail::c_string(name, "the member's name"), &opts, &member))
            throw Error(-result, psmu_last_error());
        return member;
    }

    psmu_domain_opts native_{};
    std::string domain_;
    std::string socket_dir_;
    std::vector<std::string> founders_;
};

// ---- Rates ----

namespace detail {

struct Every {
    std::uint64_t ticks;
};

struct Hertz {
    double runs;
};

} // namespace detail

/// Run in the ticks whose number is a multiple of this.
constexpr detail::Every every(std::uint64_t ticks)
{
    return {ticks};
}

/// Run this often in a second of logical time: in the first tick at or after each due time.
constexpr detail::Hertz hz(double runs)
{
    return {runs};
}

/// Run once in this much logical time, as with hz().
template <class Rep, class Period>
constexpr detail::Hertz every(std::chrono::duration<Rep, Period> time)
{
    return {std::chrono::duration<double>(1) / time};
}

// ---- Ports ----

namespace detail {

enum class Role { input, output, parameter };

/// An option that only ports of one role take.
template <Role role>
struct PortFlag {
    std::uint32_t flags;
    std::uint32_t op;
};

/// V is a reference for an lvalue, so that a large value is not copied to the stack.
template <Role role, class V>
struct PortValue {
    V value;
};

struct PortUnit {
    std::string text;
};

struct PortLayout {
    const psmu_layout* layout;
};

} // namespace detail

/// An input gives the value that the last tick ended with, or the initial one. It never waits.
inline constexpr detail::PortFlag<detail::Role::input> delayed{PSMU_PORT_DELAYED, 0};

/// An input need not have a writer, and gives zeros until it has one.
inline constexpr detail::PortFlag<detail::Role::input> optional{PSMU_PORT_OPTIONAL, 0};

/// An input need not have a writer, and gives this until it has one.
template <class V>
detail::PortValue<detail::Role::input, V> default_value(V&& value)
{
    return {std::forward<V>(value)};
}

/// An output's value until its first write; by default zeros.
template <class V>
detail::PortValue<detail::Role::output, V> initial(V&& value)
{
    return {std::forward<V>(value)};
}

/// An output lasts for one tick. In a tick without a write it is absent, and has its initial value.
inline constexpr detail::PortFlag<detail::Role::output> one_tick{PSMU_PORT_ONE_TICK, 0};

/// How the values of several writers combine, number by number; see enum psmu_op.
enum class Op : std::uint32_t {
    sum = PSMU_OP_SUM,
    min = PSMU_OP_MIN,
    max = PSMU_OP_MAX,
    bit_and = PSMU_OP_AND,
    bit_or = PSMU_OP_OR,
};

/// Several members write the output, which lasts for one tick.
constexpr detail::PortFlag<detail::Role::output> combined(Op op)
{
    return {0, static_cast<std::uint32_t>(op)};
}

/// The unit of a value that is no struct, such as "rad/s".
inline detail::PortUnit unit(std::string text)
{
    return {std::move(text)};
}

/// The layout to use instead of the type's own, such as one of several from PSMU_LAYOUT().
constexpr detail::PortLayout layout(const psmu_layout& given)
{
    return {&given};
}

namespace detail {

/// What the C interface needs to declare a port. It points into the options that it is made from.
template <class T, Role role>
class Declaration {
public:
    template <class... Option>
    explicit Declaration(const Option&... options)
    {
        opts.size = sizeof(opts);
        if constexpr (!(std::is_same_v<Option, PortLayout> || ...))
            layout = layout_of<T>();
        (add(options), ...);
    }

    Declaration(const Declaration&) = delete;
    Declaration& operator=(const Declaration&) = delete;

    const psmu_layout* layout = nullptr;
    psmu_port_opts opts{};

private:
    template <Role wanted>
    static void check_role()
    {
        static_assert(wanted == role || wanted != Role::input,
                      "psmu: delayed, optional and default_value() are only for inputs");
        static_assert(wanted == role || wanted != Role::output,
                      "psmu: initial(), one_tick and combined() are only for outputs");
    }

    template <Role wanted>
    void add(const PortFlag<wanted>& option)
    {
        check_role<wanted>();
        opts.flags |= option.flags;
        opts.op = option.op ? option.op : opts.op;
    }

    template <Role wanted, class V>
    void add(const PortValue<wanted, V>& option)
    {
        using Given = std::remove_cv_t<std::remove_reference_t<V>>;
        constexpr bool converts = std::is_floating_point_v<T>
                                      ? std::is_arithmetic_v<Given>
                                      : std::is_integral_v<T> && std::is_integral_v<Given>;
        constexpr bool is_string = is_text<T> && std::is_convertible_v<V, std::string_view>;

        check_role<wanted>();
        static_assert(std::is_same_v<Given, T> || converts || is_string,
                      "psmu: an initial or default value must have the port's type");
        if constexpr (std::is_same_v<Given, T>)
            opts.initial = &option.value;
        else if constexpr (converts)
            add_number(option.value);
        else if constexpr (is_string)
            add_text(option.value);
    }

    void add_text(std::string_view text)
    {
        check_text(text, sizeof(T));
        converted_.assign(text).resize(sizeof(T));
        opts.initial = converted_.data();
    }

    template <class Given>
    void add_number(Given given)
    {
        const T number = static_cast<T>(given);

        if constexpr (std::is_integral_v<T>) {
            if (static_cast<Given>(number) != given || (number > T{}) != (given > Given{}))
                throw Error(EINVAL, "the initial or default value " + std::to_string(given) +
                                        " does not fit the port's type");
        }
        opts.initial = converted_.assign(reinterpret_cast<const char*>(&number), sizeof(T)).data();
    }

    void add(const PortUnit& option) { opts.unit = c_string(option.text, "a unit"); }

    void add(const PortLayout& option)
    {
        if (option.layout->value_size != sizeof(T))
            throw Error(EINVAL, "the layout is for " + std::to_string(option.layout->value_size) +
                                    " bytes, and the port's type has " + std::to_string(sizeof(T)));
        layout = option.layout;
    }

    // The bytes of a value that was given as another type.
    std::string converted_;
};

} // namespace detail
} // namespace psmu

#endif // PSMU_OPTIONS_HPP
