// SPDX-License-Identifier: MIT
// How a destructor learns which exception is unwinding the stack.
//
// C++ tells it only that there is one, and the ABI keeps no list of exceptions in flight. But the
// unwinder passes each to the personality routine of every frame that has a destructor or a
// handler. So this defines that routine, looks at the exception, and leaves all else to the real
// one. The symbol is hidden: it serves the program or shared library that includes this header, and
// replaces nothing for the others.
//
// If the C++ library is linked statically, its own routine overrides this weak one. The run then
// still fails, but without the exception's text.
#ifndef PSMU_DETAIL_PERSONALITY_HPP
#define PSMU_DETAIL_PERSONALITY_HPP

#include <psmu/detail/state.hpp>

#if PSMU__HAS_PERSONALITY

#include <dlfcn.h>

// In libstdc++.a and libc++abi.a, this is in the same object as the real routine.
extern "C" void psmu__beside_personality(void*) __asm__("__cxa_call_unexpected");

extern "C" [[gnu::used, gnu::visibility("hidden")]] inline _Unwind_Reason_Code
__gxx_personality_v0(int version, _Unwind_Action actions, std::uint64_t exception_class,
                     _Unwind_Exception* exception, _Unwind_Context* context)
{
    // Not initialised in place, as that would hold a lock while dlsym() takes the loader's.
    static std::atomic<void*> cached;
    void* real = cached.load(std::memory_order_relaxed);
    const int saved_errno = errno;

    // A static link would otherwise be content with this routine, and leave the real one out.
    __asm__("" : : "r"(&psmu__beside_personality));

    if (!real) {
        real = dlsym(RTLD_DEFAULT, "__gxx_personality_v0");
        if (!real) {
            std::fputs("psmu: the C++ library has no personality routine to call; compile with "
                       "-DPSMU_NO_PERSONALITY\n",
                       stderr);
            std::abort();
        }
        cached.store(real, std::memory_order_relaxed);
    }

    _Unwind_Reason_Code result = reinterpret_cast<decltype(&__gxx_personality_v0)>(real)(
        version, actions, exception_class, exception, context);

    psmu::detail::State::notice(actions, result, exception);
    errno = saved_errno;
    return result;
}

#endif

#endif // PSMU_DETAIL_PERSONALITY_HPP
