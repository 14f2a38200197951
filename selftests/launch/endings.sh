#!/bin/bash
# SPDX-License-Identifier: MIT
# However a run ends, psmctl says why, and leaves no process behind.
# shellcheck source=selftests/launch/rig.sh disable=SC2016,SC2119,SC2317
. "$(dirname "$0")/rig.sh"

# fails_by SCRIPT TEXT: member b does that in tick 2.
fails_by()
{
	rig <<-END
		a: {run: ./part in:x say}
		b: {run: ./part out:x at:2 $1}
	END
	launch
	says 6 "the run has failed" "$2" && [[ $(<out) == $'0 a 0\n1 a 0'* ]] && nothing_is_left
}

check "a member is killed" fails_by crash "member 'b' was killed by SIGKILL (signal 9, Killed) in tick 2"
check "one exits in a tick" \
	fails_by exit:0 "member 'b' exited with status 0 in tick 2, without leaving the domain"
check "one fails" fails_by fail:stuck_valve "in tick 2 thread 'b' failed: stuck_valve"
check "one leaves, and then exits with an error" \
	fails_by leave:3 "member 'b' exited with status 3 after tick 2"

rig 'ticks: 1' 'exit_timeout: 300ms' <<<'a: {run: ./part leave:hang}'
launch
check "one does not exit after the run" says 7 "member 'a' had not exited after the run"
check "nothing is left" nothing_is_left

# ---- Signals ----

ends_with_whole_tick()
{
	local ticks

	ticks=$(sed -n 's/.*was stopped after \([0-9]*\) tick.*/\1/p' err)
	((status == $1 && ticks > 0)) && [[ $(tail -n 2 out | xargs) == "$((ticks - 1)) a 0 $((ticks - 1)) b 0" ]]
}

# stop_by SIGNAL [OPTION...]
stop_by()
{
	: >out
	launch_aside "${@:2}"
	await test -s out
	kill "-$1" "$pid"
	collect
}

printf '%s: {run: ./part say}\n' a b | rig 'period: 1ms'
stop_by INT
check "Ctrl-C ends a run without a last tick well, at a tick's end" ends_with_whole_tick 0
stop_by TERM --ticks 100000000
check "SIGTERM does too, and a run that is cut short has status 130" ends_with_whole_tick 130

# begin_stuck: the run is in a tick that never ends, and a daemon has left the member's group.
begin_stuck()
{
	rm -f stuck daemon
	rig <<-'END'
		a: {run: [sh, -c, '(setsid sh -c ": >daemon; exec sleep 1000" &); exec ./part']}
		b: {run: ./part stubborn at:1 once:stuck hang}
	END
	launch_aside
	await test -e stuck -a -e daemon
}

has_no_pending_signal()
{
	grep -q '^ShdPnd:.0*$' "/proc/$pid/status"
}

begin_stuck
kill -INT "$pid"
await has_no_pending_signal
kill -INT "$pid"
collect
check "a second Ctrl-C ends it at once" says 130 "ended at once, while tick 1 waited for 'b'"
check "nothing is left" nothing_is_left

begin_stuck
kill -KILL "$pid"
collect 2>/dev/null
check "nothing is left after SIGKILL" await nothing_is_left

begin_stuck
kill -KILL "$(cut -d ' ' -f 4 "/proc/$(processes PSM_MEMBER=b)/stat")"
collect
check "nor if the launcher gets that" says 1 "the launcher was killed"
check "nothing is left" nothing_is_left

native || finish

rig <<<'a: {run: [sh, -c, ": >started; exec sleep 1000"]}'
launch_aside
await test -e started
kill -INT "$pid"
collect
check "Ctrl-C before the first tick" says 130 "was stopped before its first tick"

rig 'ticks: 1' <<<'a: {run: [sh, -c, "./part; echo saving >&2; exec sleep 1000"]}'
launch_aside
await grep -q saving err
kill -INT "$pid"
collect
check "Ctrl-C after the last tick blames no time-out" says 130 "stopped before member 'a' had exited"

rig <<-END
	a: {run: ./part stubborn at:1 once:deaf hang}
	b: {run: ./part at:1 await:deaf crash}
END
launch
check "a member that ignores a failure and SIGTERM is killed" says 6 "member 'b' was killed by SIGKILL"
check "it is not blamed" test "$(grep -c "member 'a'" err)" = 0

cat >wrapper <<-'END'
	trap '' TERM
	./part early:p dawdle >joined &
	until test -s joined; do sleep 0.01; done
	kill -KILL $!
	sleep 0.3
	exit 5
END
printf '%s\n' 'a: {run: ./part}' 'b: {run: sh wrapper}' | rig
launch
check "an exit that follows an early death is reported" says 6 "member 'b' exited with status 5 before its first"

# behind_pager SCRIPT: a shell does that as the member, and nobody reads the output for a while.
behind_pager()
{
	rig 'ticks: 1' 'join_timeout: 4s' 'exit_timeout: 4s' <<<"a: {run: [sh, -c, '$1']}"
	timeout -k 10 200 "$psmctl" run rig.yaml 2>&1 </dev/null | (sleep 4.5 && grep -v '[0-9]$' >err)
	status=${PIPESTATUS[0]}
	says 0 "ran 1 tick"
}

check "a slow reader does not make a member late to join" behind_pager 'seq -f %01000g 300 >&2; exec ./part'
check "nor late to exit" behind_pager './part; seq -f %01000g 300'

rig 'ticks: 1' <<<'a: {run: [sh, -c, "setsid sleep 1000 & exec ./part"]}'
launch
check "a run that ends well leaves no daemon" nothing_is_left
finish
