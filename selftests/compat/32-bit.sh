#!/bin/bash
# SPDX-License-Identifier: MIT
# The library in 32-bit programs, alone and beside 64-bit ones.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

declare -A folder=([32]=$build/32 [64]=$build)

# member BITS ROLE [MAX_VALUE_BYTES]
member()
{
	timeout 120 "${folder[$1]}/selftests/compat/fixtures/member" "compat-$$" "$2" "${3:-1048576}"
}

prints()
{
	run timeout 120 "$build/32/examples/$1"
	diff "$top/selftests/examples/$1.out" out >>err 2>&1 && ((status == 0))
}

# The fifth byte of an ELF file is its class.
is_32_bit()
{
	(($(od -An -j4 -N1 -tu1 "$1") == 1))
}

# beside BITS OTHER-BITS: a sender waits, while the others come.
beside()
{
	local sender line refusal="EXDEV: domain 'compat-$$' is of $1-bit programs, and this is a $2-bit one"

	exec {sender}< <(member "$1" send 2>&1)
	read -r -u "$sender" line
	check "a $1-bit member joins" test "$line" = joined

	run member "$2" receive
	check "a $2-bit member is refused there" ended 1 err "$refusal"
	run member "$2" hold
	if [[ $PSM_ENGINE == kernel && $2 == 64 ]]; then
		check "a $2-bit program controls that domain" ended 0 err ""
	else
		check "a $2-bit program cannot control that domain" ended 1 err "$refusal"
	fi

	run member "$1" receive
	check "a second $1-bit member gets the values" ended 0 out "100000000 200000000 300000000"
	# The name is free once the sender has gone.
	cat <&"$sender"
}

check "the programs are 32-bit ones" is_32_bit "$build/32/examples/hello"
for name in hello philosophers priority-queue; do
	check "$name" prints "$name"
done
for name in deadline deadline-time64; do
	run timeout 120 "$build/32/selftests/compat/fixtures/$name"
	check "$name: deadlines are kept" ended 0 out "time_t has $([[ $name == *64 ]] && echo 64 || echo 32) bits"
done
beside 32 64
beside 64 32
run member 32 hoard $((1 << 33))
check "values beyond the address space are refused" ended 1 err "address space"
finish
