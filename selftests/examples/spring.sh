#!/bin/bash
# SPDX-License-Identifier: MIT
# The tutorial's plant gives one trace with its controller in each language, whichever starts first.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

export PSM_DOMAIN=spring-$$
spring=$build/examples/spring

# closes_the_loop CONTROLLER...
closes_the_loop()
{
	local pid

	timeout -s KILL 120 "$@" >controller.out 2>&1 &
	pid=$!
	run timeout -s KILL 120 "$spring/plant"
	wait "$pid" && ((status == 0)) && [[ ! -s controller.out ]] &&
		diff "$top/selftests/examples/spring.out" out >>err
}

check "in C" closes_the_loop "$spring/controller-c"
check "in C, started last" closes_the_loop sh -c "sleep 0.3 && exec $spring/controller-c"
PSM_JITTER=1 check "in C, with delays" closes_the_loop "$spring/controller-c"
check "in C++" closes_the_loop "$spring/controller-cxx"
check "in Python" closes_the_loop "$build/python3" "$top/libpsmu/examples/spring/controller.py"
finish
