#!/bin/bash
# SPDX-License-Identifier: MIT
# Programs run under plain valgrind, which finds nothing and needs little memory.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

# The limit is on address space, in KiB. It holds for each process.
is_clean()
{
	(
		ulimit -v $((1 << 20))
		timeout 200 valgrind -q --error-exitcode=99 "$build/examples/$1" >out 2>err
	)
	status=$?
	diff "$top/selftests/examples/$1.out" out >>err && ((status == 0)) && ! grep -q '^==' err
}

for name in hello philosophers; do
	check "$name" is_clean "$name"
done
finish
