// SPDX-License-Identifier: MIT
// Putting an exception into words, also while it unwinds the stack.
#ifndef PSMU_DETAIL_EXCEPTION_HPP
#define PSMU_DETAIL_EXCEPTION_HPP

#include <array>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <string>
#include <typeinfo>
#include <utility>

#include <cxxabi.h>
#include <unistd.h>
#include <unwind.h>

// 32-bit Arm has another ABI for exceptions, and before glibc 2.34 dlsym() needs -ldl.
#if defined(PSMU_NO_PERSONALITY) || defined(__arm__) || defined(__USING_SJLJ_EXCEPTIONS__) || \
    (defined(__GLIBC__) && __GLIBC__ == 2 && __GLIBC_MINOR__ < 34)
#define PSMU__HAS_PERSONALITY 0
#else
#define PSMU__HAS_PERSONALITY 1
#endif

namespace psmu::detail {

/// As much as the library keeps of a failure's text. It is no string, as memory may have run out.
using Reason = std::array<char, 1024>;

/// Within a handler. what is null if the exception has no text.
inline Reason describe_caught(const char* what) noexcept
{
    const std::type_info* type = abi::__cxa_current_exception_type();
    const char* mangled = type ? type->name() : "?";
    char* readable = abi::__cxa_demangle(mangled, nullptr, nullptr, nullptr);
    Reason reason{};

    if (what)
        std::snprintf(reason.data(), reason.size(), "%.200s: %.800s", readable ? readable : mangled,
                      what);
    else
        std::snprintf(reason.data(), reason.size(), "an exception of type %.200s",
                      readable ? readable : mangled);
    std::free(readable);
    return reason;
}

/// Such as "std::runtime_error: no convergence"; or empty for a null pointer.
inline Reason describe(const std::exception_ptr& exception) noexcept
{
    if (!exception)
        return {};
    try {
        std::rethrow_exception(exception);
    } catch (const std::exception& caught) {
        return describe_caught(caught.what());
    } catch (const std::string& caught) {
        return describe_caught(caught.c_str());
    } catch (const char* caught) {
        return describe_caught(caught);
    } catch (...) {
        return describe_caught(nullptr);
    }
}

#if PSMU__HAS_PERSONALITY

// The Itanium C++ ABI's globals begin with the header of the exception that was caught last. Only
// libstdc++ declares this function, so it has another name here.
extern "C" char** psmu__caught_exception() noexcept __asm__("__cxa_get_globals");

/// std::current_exception() for an exception that is not caught yet; null if it is not C++'s.
///
/// That function looks only at the header of the caught exception, so for a moment this puts the
/// other's header there. A header ends with the _Unwind_Exception, and the thrown object follows.
/// Its size differs between libstdc++ and libc++, and is measured on an exception of our own.
inline std::exception_ptr exception_in_flight(_Unwind_Exception* unwinding) noexcept
{
    struct Probe {};
    static thread_local std::ptrdiff_t offset;
    static thread_local std::uint64_t native_class;
    char*& caught = *psmu__caught_exception();

    if (!offset) {
        try {
            throw Probe{};
        } catch (Probe& probe) {
            auto* own = reinterpret_cast<_Unwind_Exception*>(&probe) - 1;

            offset = reinterpret_cast<char*>(own) - caught;
            native_class = own->exception_class;
        }
    }
    // The class names the vendor and the language. Its last byte marks std::rethrow_exception().
    if (unwinding->exception_class >> 8 != native_class >> 8)
        return nullptr;

    char* saved = std::exchange(caught, reinterpret_cast<char*>(unwinding) - offset);
    // The compiler must not move the stores past a function that it takes for pure.
    __asm__ __volatile__("" ::: "memory");
    std::exception_ptr exception = std::current_exception();
    __asm__ __volatile__("" ::: "memory");
    caught = saved;
    return exception;
}

#endif

} // namespace psmu::detail

#endif // PSMU_DETAIL_EXCEPTION_HPP
