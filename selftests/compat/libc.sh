#!/bin/bash
# SPDX-License-Identifier: MIT
# The library as built with musl and the headers of Linux 5.10.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

prints()
{
	run timeout 120 "$build/musl/examples/$1"
	diff "$top/selftests/examples/$1.out" out >>err 2>&1 && ((status == 0))
}

check "the programs are musl's" grep -qa ld-musl "$build/musl/examples/hello"
for name in hello philosophers priority-queue; do
	check "$name" prints "$name"
done
# These rest on the C library's robust mutexes and timed locks.
for name in death deadline; do
	run timeout 240 "$build/musl/selftests/libpsmu/$name"
	check "libpsmu/$name" ended 0 out "# PASSED"
done
finish
