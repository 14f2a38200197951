#!/bin/bash
# SPDX-License-Identifier: MIT
# The tutorial's rig gives one trace with its controller in each language, whichever starts first.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

PATH=$build:$PATH
ln -s "$build"/examples/spring/{plant,controller*} .

# closes_the_loop CONTROLLER [OPTION...]
closes_the_loop()
{
	sed "s|python3 controller.py|$1|" "$build/examples/spring/rig.yaml" >rig.yaml
	run timeout -s KILL 120 psmctl run rig.yaml --speed max --join-timeout 2min "${@:2}"
	((status == 0)) && diff "$top/selftests/examples/spring.out" out >>err
}

check "in C" closes_the_loop ./controller-c
for member in plant controller; do
	check "in C, with the $member started last" \
		closes_the_loop ./controller-c --wrap "$member=sh -c 'sleep 0.2 && exec \"\$0\"'"
done
PSM_JITTER=1 check "in C, with delays" closes_the_loop ./controller-c
check "in C++" closes_the_loop ./controller-cxx
check "in Python" closes_the_loop "python3 controller.py"
finish
