// SPDX-License-Identifier: MIT
// The exception that members, ports and views throw.
#ifndef PSMU_ERROR_HPP
#define PSMU_ERROR_HPP

#include <stdexcept>
#include <string>
#include <system_error>

namespace psmu {

/// code() has the errno that <psmu/rig.h> lists for the call, and compares with std::errc.
class Error : public std::system_error {
public:
    Error(int errno_value, const std::string& text)
        : std::system_error(errno_value, std::generic_category()), text_(text)
    {
    }

    /// The whole explanation, without the strerror() that std::system_error would add.
    const char* what() const noexcept override { return text_.what(); }

private:
    // Unlike a string, this can be copied without an exception.
    std::runtime_error text_; // NOLINT(bugprone-throw-keyword-missing)
};

} // namespace psmu

#endif // PSMU_ERROR_HPP
