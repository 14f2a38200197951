// SPDX-License-Identifier: MIT
// Typed ports, and views of their values in place.
#ifndef PSMU_PORT_HPP
#define PSMU_PORT_HPP

#include <cstddef>
#include <cstring>
#include <memory>
#include <new>
#include <string>
#include <type_traits>
#include <utility>

#include <psmu/detail/state.hpp>
#include <psmu/detail/text.hpp>
#include <psmu/error.hpp>
#include <psmu/rig.h>

namespace psmu {

namespace detail {
template <class T>
class Port;
}

/// A borrow of a port's own memory, to read if T is const and otherwise to write. It must end
/// within the tick. Each access checks that the view is still valid, so for a loop take a reference
/// first; that reference, which other threads may use too, must not outlast the view.
template <class T>
class [[nodiscard]] View {
    static_assert(alignof(T) <= (sizeof(T) < 64 ? alignof(std::max_align_t) : 64),
                  "psmu: borrowed memory is aligned to 64 bytes, or for a smaller value as by "
                  "malloc(); use read() and write() for this type");

public:
    View(View&&) noexcept = default;

    View& operator=(View&& other) noexcept
    {
        View old(std::move(other));

        std::swap(state_, old.state_);
        std::swap(port_, old.port_);
        std::swap(value_, old.value_);
        std::swap(nr_exceptions_, old.nr_exceptions_);
        return *this;
    }

    /// Ends the borrow. If an exception ends a write, the run fails and nobody reads the value. An
    /// error is kept, and the member's next call throws it.
    // Inlined, since a noexcept region gives the caller's frame C++'s personality routine even
    // with link-time optimisation. Only that sees a pthread_exit(), which has no handler.
    [[gnu::always_inline]] ~View()
    {
        if (!state_ || !state_->is_usable())
            return;
        if constexpr (!std::is_const_v<T>)
            state_->leave_write(nr_exceptions_, port_);
        psmu_port_release(port_);
    }

    T& operator*() const& { return *get(); }
    T* operator->() const { return get(); }

    /// For an array.
    template <class Index>
    auto& operator[](Index index) const&
    {
        return (*get())[index];
    }

    /// A temporary view would end before the reference does.
    void operator*() const&& = delete;
    template <class Index>
    void operator[](Index) const&& = delete;

    /// Ends the borrow now, so that the readers of a write go on. Does nothing the second time.
    void release()
    {
        if (!state_)
            return;
        state_->check_usable();
        std::exchange(state_, nullptr)->check(psmu_port_release(port_));
    }

private:
    friend class detail::Port<std::remove_const_t<T>>;

    View(std::shared_ptr<detail::State> state, psmu_port* port)
        : state_(std::move(state)), port_(port)
    {
        std::conditional_t<std::is_const_v<T>, const void*, void*> value = nullptr;

        if constexpr (std::is_const_v<T>) {
            state_->check(psmu_port_borrow_read(port_, &value));
        } else {
            state_->check(psmu_port_borrow_write(port_, &value));
            nr_exceptions_ = state_->enter_scope();
        }
        value_ = static_cast<T*>(value);
    }

    T* get() const
    {
        if (!state_)
            throw Error(EBADF, "the view has been released, or moved from");
        state_->check_usable();
        return value_;
    }

    // Null once the borrow is over.
    std::shared_ptr<detail::State> state_;
    psmu_port* port_;
    T* value_ = nullptr;
    int nr_exceptions_ = 0;
};

namespace detail {

/// What all ports have. A port is a handle: copies stand for the same one, and there is no empty
/// one. Each call throws an Error once the member is closed, or in another thread or process.
template <class T>
class Port {
    static_assert(!std::is_const_v<T> && !std::is_volatile_v<T>,
                  "psmu: a port's type must be neither const nor volatile");
    static_assert(std::is_trivially_copyable_v<T>,
                  "psmu: a port's type must be trivially copyable");

public:
    Port(const Port&) = default;
    Port& operator=(const Port&) = default;

    /// A copy of the value. An input waits until its writer is done with it in this tick.
    template <class Value = T>
    [[nodiscard]] auto read() const
    {
        static_assert(std::is_same_v<Value, T>, "psmu: a port is read as its own type");
        static_assert(!std::is_array_v<Value>,
                      "psmu: a C array cannot be returned; use read(array), view() or std::array");

        if constexpr (std::is_array_v<Value>) {
            return;
        } else if constexpr (std::is_default_constructible_v<Value>) {
            Value value;

            read(value);
            return value;
        } else {
            alignas(Value) unsigned char bytes[sizeof(Value)];

            state_->check(psmu_port_read(native_handle(), bytes, sizeof(bytes)));
            return *std::launder(reinterpret_cast<Value*>(bytes));
        }
    }

    /// The same, for a value that is too large for the stack. An error leaves it alone.
    void read(T& value) const
    {
        state_->check(psmu_port_read(native_handle(), std::addressof(value), sizeof(T)));
    }

    /// The same without a copy.
    View<const T> view() const { return {state_, native_handle()}; }

    /// The same for an array of char, up to its first zero.
    [[nodiscard]] std::string read_text() const
    {
        static_assert(is_text<T>, "psmu: read_text() is for an array of char");

        std::string text(sizeof(T), '\0');

        state_->check(psmu_port_read(native_handle(), text.data(), sizeof(T)));
        text.resize(std::strlen(text.c_str()));
        return text;
    }

    std::string name() const { return psmu_port_name(native_handle()); }

    /// For the C interface. It lasts as long as the member.
    psmu_port* native_handle() const { return state_->check_usable(), port_; }

protected:
    Port(std::shared_ptr<State> state, psmu_port* port) : state_(std::move(state)), port_(port) {}

    int check(int result) const { return state_->check(result); }
    View<T> borrow() const { return {state_, native_handle()}; }

private:
    std::shared_ptr<State> state_;
    psmu_port* port_;
};

} // namespace detail

/// Another member's output.
template <class T>
class Input : public detail::Port<T> {
public:
    /// False if the input has no writer, or if its output lasts one tick and is absent.
    [[nodiscard]] bool present() const
    {
        return this->check(psmu_port_present(this->native_handle())) != 0;
    }

    /// True if its writer had died or closed when the last tick ended. This never waits.
    [[nodiscard]] bool gone() const
    {
        return this->check(psmu_port_gone(this->native_handle())) != 0;
    }

private:
    friend class Member;

    Input(std::shared_ptr<detail::State> state, psmu_port* port)
        : detail::Port<T>(std::move(state), port)
    {
    }
};

/// A value that the member writes, at most once in a tick. Unless it is combined it can be read.
template <class T>
class Output : public detail::Port<T> {
public:
    void write(const T& value) const
    {
        this->check(psmu_port_write(this->native_handle(), std::addressof(value), sizeof(T)));
    }

    /// For an array of char. Text that does not fit is refused.
    template <class Text = T, class = std::enable_if_t<detail::is_text<Text>>>
    void write(std::string_view text) const
    {
        detail::check_text(text, sizeof(T));

        View<T> value = borrow();
        char* bytes = &value[0U];

        std::memset(bytes + text.copy(bytes, sizeof(T)), 0, sizeof(T) - text.size());
        value.release();
    }

    /// A View<T> to write in place. It begins with the present value, and readers wait for its end.
    using detail::Port<T>::borrow;

    /// Promises not to write in this tick, so that the readers go on.
    void skip() const { this->check(psmu_port_skip(this->native_handle())); }

private:
    friend class Member;

    Output(std::shared_ptr<detail::State> state, psmu_port* port)
        : detail::Port<T>(std::move(state), port)
    {
    }
};

/// A value that is changed from outside, between two ticks. It can be read before the first too.
template <class T>
class Parameter : public detail::Port<T> {
    friend class Member;

    Parameter(std::shared_ptr<detail::State> state, psmu_port* port)
        : detail::Port<T>(std::move(state), port)
    {
    }
};

} // namespace psmu

#endif // PSMU_PORT_HPP
