#!/bin/bash
# SPDX-License-Identifier: MIT
# Programs in C++ beside programs in C, and the manual's sample.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tools/alone.sh
. "$(dirname "$0")/../tools/alone.sh"
# shellcheck source=selftests/cxx/layouts.sh
. "$top/selftests/cxx/layouts.sh"

fixtures=$build/selftests/cxx/fixtures
export PSM_DOMAIN=cxx-$$

# rig PLAN [COMMAND...]: the last run is the plant's, with the sum of all three statuses.
rig()
{
	local others=() pid

	timeout 120 "$fixtures/controller" "$1" &>controller &
	others+=($!)
	"${@:2}" >/dev/null &
	others+=($!)
	run timeout 120 "$fixtures/plant"
	for pid in "${others[@]}"; do
		wait "$pid" || status=$((status + $?))
	done
}

# The parameter exists once both members have come.
set_gain()
{
	until "$build/psmctl" set "$PSM_DOMAIN" gain=0.5 2>/dev/null; do
		((SECONDS < 120)) || return
		sleep 0.05
	done
}

for form in shared native; do
	check "the $form structs have the layouts that C gives them" \
		layouts_agree "$fixtures/print-layouts-c" "$fixtures/print-layouts-cxx" "$form"
done

rig stop
check "a plant in C and a controller in C++ share a header" ended 0 out "0 -2 2 -6 "
PSM_JITTER=1 rig stop
check "random delays leave their result as it is" ended 0 out "0 -2 2 -6 "
rig throw
check "the plant is told the controller's exception" \
	ended 2 err "'controller' failed: std::overflow_error: the force is too large"
rig wait set_gain
check "psmctl set changes a parameter in C++" ended 0 controller "gain 0.5"

run timeout 120 "$build/samples/cxx"
check "the manual's samples" test "$status" = 0
finish
