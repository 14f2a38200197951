#!/bin/bash
# SPDX-License-Identifier: MIT
# The binding as other compilers, standards, C++ libraries and word sizes have built it.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"
# shellcheck source=selftests/cxx/layouts.sh
. "$top/selftests/cxx/layouts.sh"

tests=$build/selftests/cxx
tests_32=$build/32/selftests/cxx

passes()
{
	run timeout 240 "$1"
	sed -i '/^ok /d' out
	ended 0 out "1.."
}

for test in {gcc-20-lto,gcc-static,clang-17}/exceptions clang-20-libc++/{exceptions,lifetime,ports}; do
	check "$test" passes "$tests/$test"
done
check "32-bit exceptions" passes "$tests_32/exceptions"
check "the programs for libc++ use it" grep -qa 'libc++\.so' "$tests/clang-20-libc++/exceptions"

for form in shared native; do
	check "clang gives the $form structs the layouts that gcc does in C" layouts_agree \
		"$tests/fixtures/print-layouts-c" "$tests/clang-20-libc++/fixtures/print-layouts-cxx" "$form"
	check "the $form structs have the layouts of C in 32-bit programs" layouts_agree \
		"$tests_32/fixtures/print-layouts-c" "$tests_32/fixtures/print-layouts-cxx" "$form"
done
check "those are not the 64-bit ones" grep -q "word at 16: type 4 of 4 bytes" out
finish
