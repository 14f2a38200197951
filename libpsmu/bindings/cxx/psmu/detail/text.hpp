// SPDX-License-Identifier: MIT
// Strings on their way to the library.
#ifndef PSMU_DETAIL_TEXT_HPP
#define PSMU_DETAIL_TEXT_HPP

#include <cerrno>
#include <string>
#include <string_view>
#include <type_traits>

#include <psmu/error.hpp>
#include <psmu/fields.hpp>

namespace psmu::detail {

/// Whether T is a char[N] or a std::array<char, N>.
template <class T>
inline constexpr bool is_text = std::is_same_v<ElementOf<T>, char>&& ShapeOf<T>::rank == 1;

/// The library would take a zero byte for the end, and so drop the rest.
inline void refuse_zero(std::string_view text, const char* what)
{
    if (std::size_t zero = text.find('\0'); zero != text.npos)
        throw Error(EINVAL, std::string(what) + " has a zero byte after '" +
                                std::string(text.substr(0, zero)) + "'");
}

inline const char* c_string(const std::string& text, const char* what)
{
    refuse_zero(text, what);
    return text.c_str();
}

/// Text may fill its array, and then has no zero at its end.
inline void check_text(std::string_view text, std::size_t capacity)
{
    refuse_zero(text, "the text");
    if (text.size() > capacity)
        throw Error(EINVAL, "the text has " + std::to_string(text.size()) +
                                " bytes, and the port holds " + std::to_string(capacity));
}

} // namespace psmu::detail

#endif // PSMU_DETAIL_TEXT_HPP
