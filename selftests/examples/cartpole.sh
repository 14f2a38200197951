#!/bin/bash
# SPDX-License-Identifier: MIT
# cartpole balances its pole, and gives one result to the last bit at any speed, in namespaces
# and on two ranks.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/mpi/confine.sh
. "$(dirname "$0")/../mpi/confine.sh"
# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

cartpole=("$build/examples/cartpole" --join-timeout 2min)

# The pole starts at 0.2 rad, and the marker stands at -0.5 m. MuJoCo's last bits may differ between
# its versions and machines, so there is no expected trace.
balances()
{
	run timeout -k 10 240 "${cartpole[@]}" --speed max
	cp out first
	((status == 0)) && awk '
		function abs(x) { return x < 0 ? -x : x }
		$2 == "s:" { lines++; x = $4; theta = $7; worst = abs(theta) > worst ? abs(theta) : worst }
		END { exit !(lines == 12 && worst <= 0.2 && abs(theta) < 0.01 && abs(x + 0.5) < 0.02) }' out &&
		grep -q '^checksum [0-9a-f]\{16\}$' out
}

# same_result COMMAND...
same_result()
{
	run timeout -k 10 240 "$@" "${shorter[@]}" </dev/null
	((status == 0)) && diff first out >>err
}

check "the pole stands, and the cart reaches the marker" balances
# A guest takes 20 seconds for a whole run.
shorter=()
if [[ $PSM_ENGINE != user ]]; then
	shorter=(--ticks 600)
	timeout -k 10 240 "${cartpole[@]}" --speed max "${shorter[@]}" >first 2>err </dev/null
	check "a short run has a checksum too" grep -q '^checksum' first
fi
check "in real time" same_result "${cartpole[@]}"
check "in namespaces" same_result "$build/psmctl" run "$build/libexec/cartpole/contained.yaml" \
	--speed max --join-timeout 2min
check "on two ranks" same_result "${mpirun[@]}" --host localhost:2 --mca btl self,vader -n 2 \
	"${cartpole[@]}" --speed max
finish
