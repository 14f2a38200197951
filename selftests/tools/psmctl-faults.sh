#!/bin/bash
# SPDX-License-Identifier: MIT
# Replays around deaths, and what psmctl says of mistakes.
# shellcheck disable=SC2317,SC2016

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"
PATH=$build/selftests/tools/fixtures:$PATH

# replays SCENE TICK_US WORK_US: the last recording, at that pace.
replays()
{
	TICK_US=$2 WORK_US=$3 ctl replay tape -- mortals "$1"
	ended 0 err "as recorded" && [[ -s first ]] && cmp -s out first
}

# record SCENE TICK_US WORK_US
record()
{
	LIVE=1 TICK_US=$2 WORK_US=$3 ctl record -o tape -- mortals "$1"
	cp out first
}

for scene in unlinked pthread last-tick; do
	record $scene 2000 40000
	check "$scene: a death that comes sooner in the replay" replays $scene 10000 0
	check "$scene: and one that comes later" replays $scene 0 200000
done
record last-tick 100000 0
check "last-tick: a death before the other leaves" replays last-tick 0 50000

record crowd 0 0
check "100 deaths in one tick" grep -q "100 dead in tick 4" first
check "come again" replays crowd 0 0
for scene in sync before-sync offer before-kill; do
	record $scene 1000 0
	check "$scene: what the dead did not get to do stays undone" replays $scene 0 0
done
record console 0 0
check "a death with half a line" grep -qx half first
check "leaves the same half" replays console 0 0
IMPATIENT=1 record console 0 0
check "also between two tries of a call that times out" grep -qx half first
IMPATIENT=1 check "and in the replay of that" replays console 0 0

record observed 500 2000
check "observers come, leave, fail and die" test "$(grep -c sees first)" = 5
check "in the same ticks if they are early" replays observed 2000 0
check "or late" replays observed 0 20000

record lost 0 20000
ctl replay tape -- mortals lost
check "a death that is new is a divergence" ended 8 err "thread 'worker' dies, and did not before"

ctl verify -n 2 -- mortals careless
check "verify names who has made mistakes" ended 0 out \
	"2 by 'sensor' in 'careless', first: thread 'sensor' has no booking for speed.emit"
ctl verify -n 2 --json -- mortals careless
check "in JSON too" json '.mistakes == 2 and .mistaken_threads[0].thread == "sensor"'
ctl verify -n 2 --strict -- mortals careless
check "and with --strict it fails" ended 9 out "2 calls were refused as mistakes"
PSM_STRICT=1 run mortals careless
check "as the program does with PSM_STRICT" ended 1 err "a mistake, in strict mode"

HELD=1 mortals careless 9>&- &
stage=careless address=careless
await shows '/sensor .*mistakes: 2'
check "show counts them, and gives the first" ended 0 out "has no booking for speed.emit in tick 0"
check "in JSON too" shows '.mistakes == 2 and [.threads[].mistakes] == [0, 2]'
ctl kill careless
wait

"$psmctl" record -o tape -- taped ticker >ticks 2>stopped.err 9>&- &
await grep -q '^50: ' ticks
kill -STOP $!
ticks=$(wc -l <ticks)
await grep -q "^$((ticks + 5000)): " ticks
kill -CONT $!
await grep -q "the command has gone on without it; the recording ends here" stopped.err
kill -TERM $!
wait
ctl replay tape -- taped ticker
check "a recorder that is stopped holds nobody, and keeps what it had" ended 0 err "was cut short"

mkfifo go
"$psmctl" record -o tape -- sh -c 'echo up; read -r _ <go; taped ticker 3' >ticks 2>err 9>&- &
await grep -q up ticks
kill -STOP $!
echo >go
await grep -q '^2: ' ticks
kill -CONT $!
wait $!
status=$?
check "nor does one that is stopped before the domain is made" ended 1 err "has gone on without it"
finish
