// SPDX-License-Identifier: MIT
// A tick's number, and the range of a member's ticks.
#ifndef PSMU_TICKS_HPP
#define PSMU_TICKS_HPP

#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include <psmu/detail/state.hpp>

namespace psmu {

/// Converts to std::uint64_t, and prints as that, also with printf(). It is a type of its own only
/// so that a loop which does not use its tick gets no warning.
enum [[maybe_unused]] Tick : std::uint64_t{};

// C++20 deprecates arithmetic between an enum and a floating-point number, as in tick * 0.001.
#define PSMU__TICK_ARITHMETIC(op)                                                     \
    template <class Float, class = std::enable_if_t<std::is_floating_point_v<Float>>> \
    constexpr Float operator op(Tick tick, Float number) noexcept                     \
    {                                                                                 \
        return static_cast<Float>(tick) op number;                                    \
    }                                                                                 \
    template <class Float, class = std::enable_if_t<std::is_floating_point_v<Float>>> \
    constexpr Float operator op(Float number, Tick tick) noexcept                     \
    {                                                                                 \
        return number op static_cast<Float>(tick);                                    \
    }
PSMU__TICK_ARITHMETIC(+)
PSMU__TICK_ARITHMETIC(-)
PSMU__TICK_ARITHMETIC(*)
PSMU__TICK_ARITHMETIC(/)
#undef PSMU__TICK_ARITHMETIC

/// For a range-based for, which ends when the run does. An exception that leaves the loop fails
/// the run. After a break the member is still in its tick, and another loop goes on with the next.
class [[nodiscard]] Ticks {
public:
    struct End {};

    class Iterator {
    public:
        Tick operator*() const { return Tick{psmu_tick(state_->thread())}; }

        Iterator& operator++()
        {
            is_running_ = state_->next();
            return *this;
        }

        bool operator!=(End) const noexcept { return is_running_; }
        bool operator==(End) const noexcept { return !is_running_; }

    private:
        friend class Ticks;

        explicit Iterator(std::shared_ptr<detail::State> state) : state_(std::move(state)) {}

        std::shared_ptr<detail::State> state_;
        bool is_running_ = false;
    };

    Ticks(const Ticks&) = delete;
    Ticks& operator=(const Ticks&) = delete;
    ~Ticks() { state_->leave_scope(nr_exceptions_); }

    /// Waits for the member's next tick.
    Iterator begin() const { return ++Iterator(state_); }
    End end() const noexcept { return {}; }

private:
    friend class Member;

    explicit Ticks(std::shared_ptr<detail::State> state)
        : state_(std::move(state)), nr_exceptions_(state_->enter_scope())
    {
    }

    std::shared_ptr<detail::State> state_;
    int nr_exceptions_;
};

} // namespace psmu

#endif // PSMU_TICKS_HPP
