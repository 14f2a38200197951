#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl record, replay and verify: each kind of input, and each kind of difference.
# shellcheck disable=SC2317,SC2016

# shellcheck source=selftests/tools/alone.sh
. "$(dirname "$0")/alone.sh"
PATH=$build:$build/selftests/tools/fixtures:$PATH

psm()
{
	timeout -s KILL 120 psmctl "$@"
}

# record COMMAND...: into the file "tape", with its output in "first".
record()
{
	LIVE=1 run psm record -o tape -- "$@"
	cp out first
}

# repeats COMMAND...: a replay under random delays prints the same, without any input.
repeats()
{
	PSM_JITTER=$((RANDOM + 1)) run psm replay tape -- "$@" </dev/null
	ended 0 err "as recorded" && [[ -s first ]] && cmp -s out first
}

# is_true FILTER: of the last run's output.
is_true()
{
	[[ $(jq "$1" out) == true ]]
}

# until_true COMMAND...
until_true()
{
	local tries

	for ((tries = 0; tries < 1200; tries++)); do
		"$@" >/dev/null 2>&1 && return
		sleep 0.05
	done
	return 1
}

record taped lines <<<$'1\n2\n3\nend'
check "recording changes nothing" ended 0 out $'0: 2\n1: 4\n2: 6'
check "a console's lines" repeats taped lines
run psm replay tape -- taped lines 2
check "a divergence names the tick and its first variable" \
	ended 8 err "in tick 1 of 'taped', variable 'stamp' has other calls"
run psm replay --json tape -- taped lines 3
check "also in JSON" is_true '.divergence | .tick == 2 and .variable == "stamp"'
psmctl replay tape -- taped lines 2 >out 2> >(cat >piped && echo whole >>piped)
check "it kills only what the command has started" until_true grep -q whole piped
run psm replay tape -- true
check "a domain that is missing" ended 8 err "does not make the domain 'taped'"
run psm replay tape -- sh -c 'taped lines; taped lines'
check "a domain too many" ended 8 err "makes a domain 'taped' that it did not make before"

psm replay --hold 2 tape -- taped lines >held 2>held.err &
until_true grep -q "'three' has pid" held.err
check "a hold stops before its tick" [ "$(<held)" = $'0: 2\n1: 4' ]
psm resume "$(grep -o "$PSM_ENGINE:[0-9]*" held.err)" >/dev/null
wait $!
check "and the replay goes on from there" [ $? = 0 -a "$(<held)" = "$(<first)" ]

ulimit -c 0
record taped lines <<<$'1\ncrash'
check "the exit status is the command's" ended 1 err "'one' (pid"
check "a crash comes again" repeats taped lines

record taped port 4096 < <(for word in a bb ccc; do sleep 0.02 && echo $word; done)
check "a port's samples, in their ticks" repeats taped port 4096
head -c 200000 /dev/urandom >big
record taped port 150000 <big
check "a large sample" repeats taped port 150000
run psm replay --real-time tape -- taped port 150000
check "at the clock's own pace" ended 0 out "$(<first)"

record taped relink
check "threads that link when they are ready" repeats taped relink
record taped death
check "a death that fails the domain" ended 1 err "was killed"
run psm replay tape -- taped death
last=$(($(wc -l <first) - 1))
check "comes in the same tick" [ $status = 0 -a "$(head -n $last out)" = "$(head -n $last first)" ]

club='taped host 3000 & for i in 1 2 3; do taped guest 1000000; done; env -u LIVE taped guest 30; wait'
record sh -c "$club"
check "members that join and die" grep -q "death" first
PSM_JITTER=3:5 run psm replay tape -- sh -c "$club"
check "do so at the same steps" ended 0 out "$(<first)"

for moment in 1 2 3; do
	LIVE=$moment run psm record -o tape -- taped borrows
	cp out first
	check "a death at point $moment of a borrow comes there again" repeats taped borrows
done
check "after the release it leaves the value whole" grep -q '^7: 15$' out

taped host 100 >host.out &
until_true psm show club
run psm record -o tape -- taped guest 1
check "a member outside the recording is noticed" ended 1 err "must all run under one 'psmctl record'"
taped guest 1
wait

record taped stepped 1
check "steps and a kill by the command itself" repeats taped stepped 1
psm record -o tape -- taped stepped >first &
until_true psm step 4 stepped || exit
psm kill stepped >/dev/null
wait $!
check "steps and a kill from outside" repeats taped stepped

taped sender 500 &
record taped receiver 500
wait
check "a channel, without its sender" repeats taped receiver 500
record sh -c 'taped sender 500 & taped receiver 500; wait'
check "two domains on one channel" repeats sh -c 'taped sender 500 & taped receiver 500; wait'

# A new file: the background command may not have emptied an old one yet.
psmctl record -o tape -- taped ticker >ticks &
until_true grep -q '^50: ' ticks
kill -TERM $!
wait $!
run psm replay tape -- taped ticker
check "a recording that was interrupted" ended 0 err "the recording was cut short"
run psm record -o tape -- taped late
check "a run that fails for an overrun" ended 1 err "in tick 2 thread 'main'"
run psm replay tape -- taped late
check "replays up to that tick" ended 0 err "2 ticks are as recorded, and there the run failed"
run psm verify -n 2 -- taped late
check "verify does not take that for a difference" ended 1 err "has failed for an overrun"

run psm verify -n 3 -- "$build/examples/two-emitters"
check "verify confirms one outcome" ended 0 out "3 runs have one outcome"
examples=(abro camera-pipeline control-loop heat life multirate philosophers priority-queue)
[[ $PSM_ENGINE == user ]] || examples=(philosophers)
for example in "${examples[@]}"; do
	run psm verify -n 2 --seed 3 -- "$build/examples/$example"
	check "and finds no fault with $example" ended 0 out "2 runs have one outcome"
done
run psm verify -n 2 --json -- taped relink
check "it gives all runs the same inputs" is_true '.runs == 2 and .divergence == null'
run psm verify -n 2 -- taped cycle
check "a deadlock is one outcome too" ended 0 out "one outcome: 4 ticks, and exit status 1"
run psm verify -- taped clock 4
check "it catches a read of the wall clock" \
	ended 8 out "run 2 differs from the first: in tick 4 of 'taped', variable 'stamp'"
run psm verify -- taped incoherent
check "and an incoherent type" ended 8 out "variable 'journal' has other calls, arguments or results"
run psm verify -- taped printf
check "and output that goes round the library" ended 8 out "line 2 of the standard output"
run psm verify --timeout 0.3 -- taped ticker
check "and a run without end" ended 7 err "has not ended in time"
run psm verify -- true
check "it does not vouch for a command without a domain" ended 3 err "has made no domain"
finish
