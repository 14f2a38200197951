// SPDX-License-Identifier: MIT
// What a member shares with its ports and views: who may use it, and how it ends.
#ifndef PSMU_DETAIL_STATE_HPP
#define PSMU_DETAIL_STATE_HPP

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <memory>
#include <string>
#include <utility>

#include <pthread.h>
#include <unistd.h>

#include <psmu/detail/exception.hpp>
#include <psmu/error.hpp>
#include <psmu/rig.h>

namespace psmu::detail {

/// Outlasts the C member, so that a port or view that is kept too long finds it closed. Other
/// threads read only the status and what is const.
class State {
public:
    explicit State(std::string name) : name_(std::move(name)), forks_(Process::get().forks) {}

    /// Takes over a member that the calling thread has just opened.
    static void adopt(const std::shared_ptr<State>& state, psmu_member* member) noexcept
    {
        [[maybe_unused]] static thread_local ThreadExit thread_exit;

        state->member_ = member;
        state->thread_ = psmu_member_thread(member);
        state->self_ = state;
        state->list_ = &first_of_thread();
        state->next_ = std::exchange(*state->list_, state.get());
        state->status_ = Status::open;
    }

    const std::string& name() const noexcept { return name_; }

    /// Whether the caller may pass the member or its ports to the library.
    bool is_usable() const noexcept
    {
        return status_.load(std::memory_order_relaxed) == Status::open && is_owner();
    }

    void check_usable()
    {
        if (__builtin_expect(!is_usable(), false))
            refuse();
    }

    psmu_member* member() { return check_usable(), member_; }
    psmu_thread* thread() { return check_usable(), thread_; }

    /// Throws if the result of a call is an error, and otherwise returns it.
    int check(int result)
    {
        if (__builtin_expect(result < 0, false))
            raise(result);
        return result;
    }

    [[noreturn, gnu::cold, gnu::noinline]] void raise(int result)
    {
        reported_ = result;
        throw Error(-result, psmu_last_error());
    }

    /// Ends the tick and waits for the next. Returns false when the run has ended.
    bool next() { return check(psmu_member_next(member())) != 0; }

    /// Does nothing the second time.
    void close()
    {
        Status status = status_;

        if (status == Status::closed)
            return;
        if (status != Status::orphaned || is_copy())
            check_usable();
        check(close_member());
    }

    /// For the destructor of the Member, which may run anywhere.
    void destroy() noexcept
    {
        Status status = Status::open;

        // In the child of a fork() the member is the parent's, which goes on with it.
        if (is_copy())
            return;
        if (!is_owner() && status_.compare_exchange_strong(status, Status::abandoned)) {
            std::fprintf(stderr, "psmu: member '%s' was %s\n", name_.c_str(), abandoned_text);
            return;
        }
        if (status_ == Status::closed)
            return;
        leave_scope(nr_exceptions_);

        int result = close_member();

        if (result && result != reported_)
            std::fprintf(stderr, "psmu: closing member '%s': %s\n", name_.c_str(),
                         psmu_last_error());
    }

    /// Begins a scope that no exception may leave, and returns what its end needs.
    int enter_scope() noexcept
    {
        int count = std::uncaught_exceptions();

        // A member that was opened during unwinding may have outlasted that.
        nr_exceptions_ = count < nr_exceptions_ ? count : nr_exceptions_;
        return count;
    }

    /// Ends the member's scope or its loop, and fails the run if an exception is the cause.
    void leave_scope(int nr_exceptions) noexcept
    {
        if (is_usable() && is_unwinding(nr_exceptions))
            reported_ = psmu_member_fail(member_, "%s", unwinding_reason(nr_exceptions));
    }

    /// The same for a write in place. Here the program may catch the exception and expect to go on,
    /// so it has still to be told that the run has failed.
    void leave_write(int nr_exceptions, const psmu_port* port) noexcept
    {
        if (is_unwinding(nr_exceptions))
            psmu_member_fail(member_, "its write of '%s' was cut short by %s", psmu_port_name(port),
                             unwinding_reason(nr_exceptions));
    }

#if PSMU__HAS_PERSONALITY
    /// The unwinder is at a frame of this thread; see personality.hpp. The text is copied, once for
    /// each exception, since nothing tells when the exception has been caught and freed.
    static void notice(_Unwind_Action actions, _Unwind_Reason_Code result,
                       _Unwind_Exception* exception) noexcept
    {
        // Reading an exception throws others.
        static thread_local bool is_reading;

        if (std::exchange(is_reading, true))
            return;
        for_each_usable([&](State& state) {
            if (actions & _UA_FORCE_UNWIND)
                state.is_cancelled_ = true;
            else if (std::uncaught_exceptions() == state.nr_exceptions_ + 1)
                state.keep_text(actions, result, exception);
        });
        is_reading = false;
    }
#endif

private:
    enum class Status {
        open,
        closed,
        /// Its thread has exited, so any other may close it.
        orphaned,
        /// Another thread has destroyed the Member, but only its own can close it.
        abandoned,
    };

    static constexpr const char* abandoned_text =
        "destroyed in another thread than the one that opened it";

    /// The handlers that the first member installs.
    struct Process {
        Process()
        {
            if (int error = pthread_atfork(nullptr, nullptr, [] { forks++; }))
                throw Error(error, "there is no memory for a handler of fork()");
            earlier_handler = std::set_terminate(terminate);
        }

        // This code may be in a plug-in that is being unloaded.
        ~Process()
        {
            if (std::get_terminate() == terminate)
                std::set_terminate(earlier_handler);
        }

        static Process& get()
        {
            static Process process;

            return process;
        }

        // Without a catch there is no unwinding, so no destructor would run.
        [[noreturn]] static void terminate() noexcept
        {
            for_each_usable([](State& state) { state.fail_at_terminate(); });
            if (std::terminate_handler handler = earlier_handler)
                handler();
            std::abort();
        }

        // Raised in the child of each fork(), while that has only one thread.
        static inline unsigned forks;
        static inline std::atomic<std::terminate_handler> earlier_handler;
    };

    /// A later thread may get the same pthread_t, and must not pass for the owner.
    struct ThreadExit {
        ~ThreadExit()
        {
            for (State *state = first_of_thread(), *next; state; state = next) {
                next = state->next_;
                if (!state->is_copy())
                    state->lose_thread();
            }
        }
    };

    static State*& first_of_thread() noexcept
    {
        static thread_local State* first;

        return first;
    }

    template <class Function>
    static void for_each_usable(Function function) noexcept
    {
        for (State* state = first_of_thread(); state; state = state->next_) {
            if (state->is_usable())
                function(*state);
        }
    }

    bool is_copy() const noexcept
    {
        return forks_ != forks_at_open_;
    }
    bool is_owner() const noexcept
    {
        return pthread_equal(owner_, pthread_self()) && !is_copy();
    }

    [[noreturn, gnu::cold, gnu::noinline]] void refuse()
    {
        const std::string member = "member '" + name_ + "' ";
        Status status = status_;

        if (status == Status::abandoned && is_owner())
            close_abandoned();
        if (status == Status::abandoned)
            throw Error(EBADF, member + "was " + abandoned_text);
        if (status == Status::closed)
            throw Error(EBADF, member + "is closed, so its ports and views cannot be used");
        if (is_copy())
            throw Error(EPERM, member + "belongs to the parent process, and was copied by fork()");
        throw Error(EPERM, member + "can be used only by the thread that opened it");
    }

    /// Returns the list's reference, which may be the last.
    std::shared_ptr<State> unlist() noexcept
    {
        for (State** link = std::exchange(list_, nullptr); link; link = &(*link)->next_) {
            if (*link == this) {
                *link = next_;
                break;
            }
        }
        return std::move(self_);
    }

    /// The caller holds a reference.
    int close_member() noexcept
    {
        status_ = Status::closed;
        unlist();
        return psmu_member_close(member_);
    }

    void close_abandoned() noexcept
    {
        psmu_member_fail(member_, "it was %s", abandoned_text);
        close_member();
    }

    void lose_thread() noexcept
    {
        Status status = Status::open;

        // This is exit(), and a static object may yet use the member.
        if (gettid() == getpid() && status_ == Status::open)
            return;

        std::shared_ptr<State> self = unlist();

        if (!status_.compare_exchange_strong(status, Status::orphaned))
            close_abandoned();
    }

    bool is_unwinding(int nr_exceptions) const noexcept
    {
        return std::uncaught_exceptions() > nr_exceptions || is_cancelled_;
    }

    const char* unwinding_reason(int nr_exceptions) const noexcept
    {
        if (is_cancelled_)
            return "pthread_exit() or pthread_cancel()";
        if (nr_exceptions == nr_exceptions_ && thrown_[0] && thrown_in_ == psmu_tick(thread_))
            return thrown_.data();
        return "an exception, whose text could not be read";
    }

    void fail_at_terminate() noexcept
    {
        // During unwinding, the exception that began it is the cause of whatever followed.
        if (is_unwinding(nr_exceptions_) && (thrown_[0] || !std::current_exception())) {
            leave_scope(nr_exceptions_);
            return;
        }

        Reason reason = describe(std::current_exception());

        psmu_member_fail(member_, "%s", reason[0] ? reason.data() : "std::terminate() was called");
    }

#if PSMU__HAS_PERSONALITY
    // Each throw first searches for a handler, and then comes back to clean up. The handler's frame
    // may be in another shared library; and with link-time optimisation, GCC may give C's
    // personality routine to frames that only clean up. So the first of the two to get here reads.
    void keep_text(_Unwind_Action actions, _Unwind_Reason_Code result,
                   _Unwind_Exception* exception) noexcept
    {
        if (actions & _UA_SEARCH_PHASE)
            thrown_[0] = '\0';
        if (!thrown_[0] && result != _URC_CONTINUE_UNWIND) {
            thrown_ = describe(exception_in_flight(exception));
            thrown_in_ = psmu_tick(thread_);
        }
    }
#endif

    const std::string name_;
    const pthread_t owner_ = pthread_self();
    // A reference, since a port may be used in a plug-in that has a counter of its own.
    const unsigned& forks_;
    const unsigned forks_at_open_ = forks_;
    std::atomic<Status> status_{Status::closed};

    psmu_member* member_ = nullptr;
    psmu_thread* thread_ = nullptr;
    // The last error that the program knows of.
    int reported_ = 0;

    // While it is in its thread's list of members: the list's head, link and reference.
    State** list_ = nullptr;
    State* next_ = nullptr;
    std::shared_ptr<State> self_;

    // std::uncaught_exceptions() in the member's scope.
    int nr_exceptions_ = std::uncaught_exceptions();
    // Its thread is ending, which unwinds the stack without an exception.
    bool is_cancelled_ = false;
    // The tick and the text of the last exception that has raised the count above nr_exceptions_.
    std::uint64_t thrown_in_ = 0;
    Reason thrown_{};
};

} // namespace psmu::detail

#endif // PSMU_DETAIL_STATE_HPP
