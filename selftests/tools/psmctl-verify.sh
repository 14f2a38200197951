#!/bin/bash
# SPDX-License-Identifier: MIT
# What psmctl verify and replay name when runs differ, and that padding is no difference.
# shellcheck disable=SC2317,SC2016

# shellcheck source=selftests/tools/alone.sh
. "$(dirname "$0")/alone.sh"
PATH=$build:$build/selftests/tools/fixtures:$PATH

psm()
{
	timeout -s KILL 200 psmctl "$@"
}

# found WORD...: the last run's JSON has this tick, variable, thread, field, value and value before.
found()
{
	[[ $status == 8 && $(jq -r '.divergence | [.tick, .variable, .thread, .field, .value,
		.value_before] | map(tostring) | join(" ")' out) == "$*" ]]
}

# stray SCENE...: verifies a program whose second run strays.
stray()
{
	rm -f mark
	MARK=mark run psm verify --json -- unsteady "$@"
}

# stray_in_replay SCENE...
stray_in_replay()
{
	rm -f mark
	MARK=mark run psm record -o tape -- unsteady "$@"
	MARK=mark PSM_JITTER=$((RANDOM + 1)) run psm replay --json tape -- unsteady "$@"
}

# is_steady COMMAND...
is_steady()
{
	run psm verify -n 4 -- "$@"
	ended 0 out "4 runs have one outcome"
}

stray chain theta
check "verify names the writer, not the readers after it" found 3 state plant state.theta 0.5 0.25
MARK=other run psm verify -- unsteady chain theta
check "and says so in words" ended 8 out "in tick 3 of 'unsteady', variable 'state' has other calls, \
arguments or results, by thread 'plant': it writes state.theta = 0.5, and before 0.25 (and 2 more after it)"
stray chain borrow q
check "a borrowed write, by the first element that differs" found 3 state plant 'state.q[3]' 4 3
stray_in_replay chain borrow q
check "replay names the writer, and no field" found 3 state plant null null null
MARK=label run psm verify -- unsteady chain label
check "a text is shown escaped" ended 8 out 'state.label = "up\x1b[0m", and before "upright"'
stray reader
check "a read that differs though no write does" found 3 state main 'state.q[1]' 2 1

for step in missing added; do
	stray signal $step
	check "an emit that is $step, not the thread that awaits it" found 3 trigger plant null null null
done
stray stream fifo
check "the 31st of 40 pushes in a tick" found 3 queue plant queue 31 30
stray stream chan
check "the sender on a chan, not the receiver" found 3 null plant null null null

for type in var reg signal fifo; do
	stray unread $type borrow theta
	check "a borrowed $type that nobody reads" found 3 state main state.theta 0.5 0.25
done
stray range theta
check "a borrowed range names the array's cell" found 3 'grid[4..7]' main 'grid[6].theta' 0.5 0.25
stray range plain
check "a range without a layout" found 3 'grid[4..7]' main 'grid[6]' 1 0
stray plain
check "numbers without a layout, by element" found 3 plain main 'plain[2]' 2 0
stray plain bytes
check "bytes without a layout, by offset" found 3 plain main 'plain[23]' 64 0
stray sum
check "the one borrower among a signal's emitters" found 3 sum main.1 sum 274 273
stray sum all
check "several borrowers of a sum are not told apart" found 3 sum null sum 274 273
check "the order of one borrower and other emitters is no difference" is_steady unsteady sum
check "nor is the order of several borrowers" is_steady unsteady sum all

stray wide
check "one of 100,000 fields" found 3 wide main wide.f98765 1.5 0
stray camera
check "a pixel of a frame" found 3 frame main 'frame[17][3][0]' 255 3
stray camera rows
check "the first pixel of many" found 3 frame main 'frame[18][0][0]' 101 3
# The frames before this tick fill the room for whole values.
STRAY_TICK=160 stray camera
check "a pixel of a frame that was kept as a sketch" found 160 frame main 'frame[17][3][0]' 255 60
STRAY_TICK=160 stray camera pair
check "the first of two pixels in one sketch" found 160 frame main 'frame[20][3][0]' 255 60
STRAY_TICK=160 stray camera rows
check "a sketch of many wrong pixels gives only a part" found 160 frame main 'frame[18]' null null
check "and the bounds of the first" ended 8 out "between frame[18][0][0] and frame[18][85][0]"

for scene in chain "chain borrow" "unread signal borrow" "unread event" range containers; do
	# shellcheck disable=SC2086
	check "padding is no difference: $scene" is_steady unsteady $scene
done
run psm record -o one -- unsteady chain
run psm record -o two -- unsteady chain
check "recordings of it are the same to the byte" cmp one two

# replays_alike SCRIPT: unlike verify, a replay has only the digests to go by.
replays_alike()
{
	run psm record -o tape -- sh -c "$1"
	for jitter in 1:200 2:2000; do
		PSM_JITTER=$jitter run psm replay tape -- sh -c "${2:-$1}"
		ended 0 err "ticks are as recorded" || return
	done
}

writer='unsteady member a writes' reader='unsteady member b ends'
check "only the writer has the layout, and who starts first is chance" replays_alike \
	"$writer layout & sleep 0.1; $reader; wait" "$reader & sleep 0.1; $writer layout; wait"
check "only the reader has the layout" replays_alike \
	"$writer & sleep 0.1; $reader layout; wait" "$reader layout & sleep 0.1; $writer; wait"
check "only a port has the layout" replays_alike "$writer ends & unsteady port; wait"
late='rm -f running; unsteady member b announces & until [ -e running ]; do sleep 0.01; done'
check "a latecomer's layout counts from its first tick, whenever it declares" replays_alike \
	"unsteady member a & $late; unsteady member c writes layout ends; wait" \
	"unsteady member c writes layout ends & sleep 0.1; unsteady member a & unsteady member b; wait"
check "verify overlooks padding from before a latecomer gave the layout" is_steady \
	sh -c "$writer & $late; unsteady member c layout ends; wait"
check "and from the tick in which a linked member gave it" is_steady \
	sh -c "$writer & $reader layout linked; wait"
rm -f mark
run psm verify --json -- sh -c "MARK=mark $writer theta & $reader layout; wait"
check "a reader's layout names the writer's field" found 3 state a state.theta 0.5 0.25
rm -f mark
STRAY_TICK=0 run psm verify --json -- sh -c "MARK=mark $writer q & $reader layout linked; wait"
check "even from before it was given" found 0 state a 'state.q[3]' 4 3
finish
