#!/bin/bash
# SPDX-License-Identifier: MIT
# What psmctl says of clocks, and of threads that sit out ticks.
#
# "check" calls some functions.
# shellcheck disable=SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

# Keeps only the table whose first title is $1.
show_table()
{
	run "$psmctl" show "$address"
	sed -i -n "/^$1 /,/^\$/{/./p}" out
}

start dormant plan '.waits_for == "link"'
check "a clock that waits for a link" json \
	'[.tick, .clock, .period_ns, .held_at, .counts.unlinked] == [1, "free", 0, null, 2]'
check "when threads go on" json '[.threads[] | [.name, .state, .wake_tick]] == [
	["main", "paused", null], ["sleeper", "paused", 50], ["awaiter", "paused", null],
	["planner", "unlinked", 2], ["logger", "unlinked", 9], ["idle", "paused", null]]'
check "and why not before" json '[.threads[] | [to_entries[] | select(.value == true).key]] == [
	["reaping"], ["spawned"], ["spawned"], ["spawned", "late"], ["spawned"],
	["spawned", "suspended"]] and .threads[2].waits == {variable: 0, method: "present"}'
pid=$(told main)
show_table THREAD
check "the same as text" printed <<END
THREAD  PID  STATE  WAITS TO  NOTES
main  $pid  paused  -  reaps
  sleeper  $pid  paused  -  spawned, sleeps until tick 50
  awaiter  $pid  paused  present speed  spawned, awaits
  planner  $pid  unlinked  -  spawned, late
  logger  $pid  unlinked  -  spawned, away until tick 9
  idle  $pid  paused  -  spawned, suspended
END

start slow loop '.tick == 2'
check "an overrun, and whose it is" json '[.clock, .period_ns, .totals.overruns,
	.threads[0].overruns] == ["periodic", 1500000, 1, 1]'
show_table CLOCK
check "the period as text" printed <<END
CLOCK  PERIOD  WAITS FOR  HELD AT  OVERRUNS
periodic  1500 us  threads  -  1
END
show_table THREAD
check "the overrun as text" ended 0 out "overruns: 1"
ctl speed 0.25 "$address"
check "a speed is set" ended 0 out "running at 0.25 times real time"
show_table CLOCK
check "and shown" ended 0 out "1500 us, at speed 0.25"
ctl speed --json ' 2e0' "$address"
check "as JSON" json '[.speed, .period_ns] == [2, 1500000]'
ctl speed 1e7 "$address"
check "one that the period cannot have is refused" ended 1 err "too little time"
for word in 0 nan inf 2x 1,5 0x2 ''; do
	ctl speed "$word" "$address"
	check "'$word' is no speed" ended 2 err "is not a positive number"
done
ctl show --json "$address"
check "and none of those has changed it" json '.speed == 2'

start stepped bench '.clock == "stepped" and .speed == null'
ctl speed 2 "$address"
check "only a periodic clock has a speed" ended 1 err "has a stepped clock"
ctl show --json "$address"
check "a hold" json '.held_at == 1'
show_table CLOCK
check "the hold as text" printed <<END
CLOCK  PERIOD  WAITS FOR  HELD AT  OVERRUNS
stepped  -  threads  1  0
END

run "$psmctl" list
check "list has the clock" grep -qE ' periodic +threads +1 .* loop$' out
stop_all
finish
