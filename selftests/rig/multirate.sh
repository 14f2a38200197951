#!/bin/bash
# SPDX-License-Identifier: MIT
# Members with ports stand in for those of the example multirate, which prints the same.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

# same_trace MEMBER...: starts them in this order. One with a + in front has ports.
same_trace()
{
	local domain=mixed-$$-$tap_count member pids=() pid

	: >out
	: >err
	for member; do
		if [[ $member == +* ]]; then
			timeout 120 "$build/selftests/rig/fixtures/cart" "$domain" "${member#+}" &
		else
			timeout 120 "$build/libexec/multirate/$member" "$domain" &
		fi >>out 2>>err
		pids+=($!)
		sleep 0.05
	done
	for pid in "${pids[@]}"; do
		wait "$pid" || return
	done
	diff "$top/selftests/examples/multirate.out" out >>err
}

check "a controller with ports that starts first" same_trace +controller plant sensor planner
check "a sensor with ports that starts last" same_trace planner controller plant +sensor
check "all with ports but the planner" same_trace +plant planner +sensor +controller
finish
