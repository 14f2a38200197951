#!/bin/bash
# SPDX-License-Identifier: MIT
# cartpole balances its pole, and gives one result to the last bit in every start order.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

cartpole()
{
	run timeout -k 10 240 "$build/examples/cartpole" --speed 1000 "$@"
}

# The pole starts at 0.2 rad, and the marker stands at -0.5 m. MuJoCo's last bits may differ between
# its versions and machines, so there is no expected trace.
balances()
{
	cartpole
	cp out first
	((status == 0)) && awk '
		function abs(x) { return x < 0 ? -x : x }
		$2 == "s:" { lines++; x = $4; theta = $7; worst = abs(theta) > worst ? abs(theta) : worst }
		END { exit !(lines == 12 && worst <= 0.2 && abs(theta) < 0.01 && abs(x + 0.5) < 0.02) }' out &&
		grep -q '^checksum [0-9a-f]\{16\}$' out
}

same_result()
{
	cartpole "$@"
	((status == 0)) && diff first out >>err
}

refused()
{
	cartpole "$@"
	((status == 2))
}

# orders CHOSEN REST...: prints a line for each order of the REST, after the CHOSEN.
orders()
{
	local chosen=$1 i

	shift
	(($#)) || echo "$chosen"
	for ((i = 1; i <= $#; i++)); do
		orders "$chosen ${!i}" "${@:1:i-1}" "${@:i+1}"
	done
}

check "the pole stands, and the cart reaches the marker" balances
mapfile -t all < <(orders "" policy camera controller plant)
effort ${#all[@]}
for order in "${all[@]:first-1:last-first+1}"; do
	read -ra members <<<"$order"
	check "in the order$order" same_result "${members[@]}"
done
check "one of them twice" refused plant plant camera policy
finish
