// SPDX-License-Identifier: MIT
// How a destructor learns which exception is unwinding the stack.
//
// C++ tells it only that there is one, and the ABI keeps no list of exceptions in flight. But the
// unwinder passes each to the personality routine of every frame that has a destructor or a
// handler. So this interposes on that routine: it calls the real one, and looks at the exception.
//
// The definition is weak. It loses to a C++ library that is linked statically, or that the dynamic
// linker finds first. The run then still fails, but without the exception's text. It must not be
// hidden: that would hide a static library's routine too, from shared libraries that depend on it.
#ifndef PSMU_DETAIL_PERSONALITY_HPP
#define PSMU_DETAIL_PERSONALITY_HPP

#include <psmu/detail/state.hpp>

#if PSMU__HAS_PERSONALITY

#include <dlfcn.h>

// In libstdc++.a and libc++abi.a, this is in the same object as the real routine.
extern "C" void psmu__beside_personality(void*) __asm__("__cxa_call_unexpected");

namespace psmu::detail {

/// The routine that comes after this module's, which may be that of another with this header.
[[gnu::visibility("hidden")]] inline void* next_personality() noexcept
{
    // Not initialised in place, as that would hold a lock while dlsym() takes the loader's.
    static std::atomic<void*> cached;
    void* next = cached.load(std::memory_order_relaxed);

    if (next)
        return next;
    next = dlsym(RTLD_NEXT, "__gxx_personality_v0");
    // With -Bsymbolic a library uses its own routine, even if it comes after the C++ library.
    if (!next)
        next = dlsym(RTLD_DEFAULT, "__gxx_personality_v0");
    if (!next) {
        std::fputs("psmu: the C++ library has no personality routine to call; compile with "
                   "-DPSMU_NO_PERSONALITY\n",
                   stderr);
        std::abort();
    }
    cached.store(next, std::memory_order_relaxed);
    return next;
}

} // namespace psmu::detail

extern "C" [[gnu::used, gnu::visibility("default")]] inline _Unwind_Reason_Code
__gxx_personality_v0(int version, _Unwind_Action actions, std::uint64_t exception_class,
                     _Unwind_Exception* exception, _Unwind_Context* context)
{
    const int saved_errno = errno;
    auto next = reinterpret_cast<decltype(&__gxx_personality_v0)>(psmu::detail::next_personality());
    _Unwind_Reason_Code result = next(version, actions, exception_class, exception, context);

    // A static link would otherwise be content with this routine, and leave the real one out.
    __asm__("" : : "r"(&psmu__beside_personality));

    psmu::detail::State::notice(actions, result, exception);
    errno = saved_errno;
    return result;
}

#endif

#endif // PSMU_DETAIL_PERSONALITY_HPP
