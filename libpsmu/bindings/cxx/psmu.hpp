// SPDX-License-Identifier: MIT
// Members with typed ports, for C++17. This is headers alone, on top of <psmu/rig.h>.
//
//     struct State { double x, theta; };
//     PSMU_FIELDS(State, x, theta);
//
//     psmu::Member m("controller");
//     auto state = m.input<State>("state");
//     auto force = m.output<double>("force");
//     for (auto tick : m.ticks())
//         force.write(-2 * state.read().theta);
//
// The namespace psmu::detail serves these headers, and is not for programs.
#ifndef PSMU_HPP
#define PSMU_HPP

#if !defined(__cplusplus) || __cplusplus < 201703L
#error "<psmu.hpp> needs C++17: compile with -std=c++17 or later"
#elif !defined(__cpp_exceptions)
#error "<psmu.hpp> needs exceptions; <psmu/rig.h> does without"
#else
#include <psmu/error.hpp>
#include <psmu/fields.hpp>
#include <psmu/member.hpp>
#endif

#endif // PSMU_HPP
