#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl why, for each reason that a tick can wait.
#
# The texts in single quotes are for jq, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

why()
{
	ctl why --json "$address"
	json "$@"
}

# mentions REGEX
mentions()
{
	ctl why "$address"
	[[ $(<out) =~ $1 ]]
}

# The last text is that on standard input, but for the times, which vary.
said()
{
	diff - <(sed -E 's/has been (.*) for [0-9.]+ [mun]?s$/is \1/
		s/has waited [0-9.]+ [mun]?s for/waits for/' out) >>err
}

says()
{
	ctl why "$address"
	said
}

start stalled cruise "$stall"
sensor=$(told sensor)
await mentions asleep
check "a blocked call" why '.reason == "threads" and .cycles == [] and
	[.culprits[] | [.thread, .position, .pid, .chain]] == [["sensor", 1, $pid, [{thread: "reader",
	kind: "blocked", variable: "speed", method: "read", next: "sensor", next_method: "emit"}]]]' \
	--argjson pid "$sensor"
before=$(date +%s%N)
kill -STOP "$sensor"
await mentions stopped
check "a stopped process" says <<END
cruise ($address): tick 1 waits for 1 thread

  reader waits to read speed; sensor may still emit it
  sensor, pid $sensor, has not paused; its process is stopped
END
if [[ -e /proc/self/sched ]]; then
	await mentions 'stopped for ([2-9][0-9]{2} ms|[0-9.]+ s)'
	ctl why --json "$address"
	check "has not been so for longer than it has" json \
		".culprits[0].idle_ns <= 1.1 * $(($(date +%s%N) - before))"
fi
kill -CONT "$sensor"

start founders "club$$" '/absent.*main'
await mentions asleep
check "founders" said <<END
club$$ ($address): tick 0 waits for its founders

  absent has not joined
  main, pid $(told main), has not linked; its process is asleep in a system call

  perhaps a member cannot find the domain; likely causes: a program that has not started, a misspelt name, another user (share a group), or another IPC or network namespace, as in a container (share a folder, and name it in PSM_SOCKET_DIR)
END

start mortal doomed '/victim +[0-9]'
await told victim >/dev/null
kill -KILL "$(told victim)"
await mentions failed
check "a death" ended 0 out "thread 'victim' (pid $(told victim)) was killed"

if native; then
	check "and whose it is" why '.reason == "failed" and [.culprits[].thread] == ["victim"]'

	start queues shop '[.threads[].state] ==
		["joining", "running", "queued", "blocked", "running", "running"]'
	await told producer >/dev/null
	check "each thread that runs, with a turn and a call that is not admissible" why '
		[.culprits[] | [.thread, (.chain[] | [.thread, .kind, .next_method])]] == [
		["spinner", ["chooser", "turn", null]], ["producer", ["consumer", "inadmissible", "put"]],
		["idler"]]'
	await why '.culprits[0].process == "running"'
	check "a process that runs is not idle" json '.culprits[0].idle_ns == null'
	kill -STOP "$(told producer)"
	await why 'any(.culprits[]; .process == "stopped")'
	check "one that is stopped comes first" json '[.culprits[].thread] == ["producer", "spinner", "idler"]'
	ctl why "$address"
	check "its chain as text" ended 0 out "consumer waits to take box, which is empty; producer may still put it"
	kill -CONT "$(told producer)"
	stop_all

	start dormant plan '.waits_for == "link"'
	check "a late thread, and not one that is away" why \
		'.reason == "link" and [.culprits[].thread] == ["planner"]'

	start relays line '.counts.blocked == 15'
	check "a long chain" why '[.culprits[0].chain[].thread] == [range(15; 0; -1) | "main.\(.)"]'
	ctl why "$address"
	check "is cut in the middle" ended 0 out "main.9 may still emit it
  (and so on, through 3 more)
  main.6 waits"

	start crowd crowd '.counts.threads == 30 and .counts.running == 12'
	check "joins" why '.culprits[11].chain | map(.kind) == [range(17) | "join"]'
	ctl why "$address"
	check "many threads at fault" ended 0 out "and 4 more"

	start tangle knot '.counts.blocked == 3'
	check "a cycle while a thread runs" why '[.culprits[].thread] == ["bystander"] and
		[.cycles[][] | [.thread, .kind, .next]] ==
		[["outer", "join", "inner"], ["inner", "blocked", "other"], ["other", "blocked", "outer"]]'
	ctl why "$address"
	check "as text" ended 0 out "each other:
  outer waits to join inner
  inner waits to read force; other may still emit it"

	start cycle plant '.state == "failed"'
	check "a causality error" why '.reason == "failed" and .culprits == [] and
		[.cycles[][].thread] == ["plant", "controller"]'

	start wander rover '.waits_for == "nothing"'
	check "an idle domain" why '.reason == "nothing" and [.culprits[].thread] == ["main"]'

	start printing paper '.counts.paused == 1'
	check "output that is not taken" why '.reason == "hook" and [.culprits[].thread] == ["main"]'

	start brief bench "$held"
	check "a hold" says <<-END
		bench ($address): held before tick 1

		  'psmctl step $address' runs that tick, and 'psmctl resume $address' all.
	END
	ctl kill "$address"

	start hourly chime '.waits_for == "clock"'
	check "the clock" says <<<"chime ($address): the next tick waits for its time; the period is 3600 s"
	ctl kill "$address"

	# LeakSanitizer does not work under ptrace.
	wrapper=(env ASAN_OPTIONS="${ASAN_OPTIONS:-} detect_leaks=0" strace -o /dev/null)
	start stepped traced true
	await freeze "$(told main)"
	await why '.culprits[0].process == "traced"'
	check "a debugger" json ".culprits[0].tracer == $!"
	kill -CONT "$(told main)"
fi
stop_all
finish
