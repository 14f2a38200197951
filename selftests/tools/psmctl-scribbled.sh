#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl on a domain whose member has written over its layouts and metadata.
#
# The texts in single quotes are for jq, awk or another shell, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

fixture=../../core/fixtures/scribbler
note="has a layout or metadata that cannot be read"

start layout broken "$held"
check "a malformed layout leaves bytes" shows '/pair +var +- +"AB" .*sound.b +uint8 +66'
check "and a note" ended 0 out "'pair' $note"
check "also in JSON" shows '.variables[1] | .value == [65, 66] and (has("layout") | not) and has("note")'
ctl watch -n 1 -v sound -v pair broken
check "and in watch" test "$(<out)" = 'tick 0:  sound.a=65  sound.b=66  pair="AB"'
check "with the same note" ended 0 err "'pair' $note"
ctl kill broken

start metadata lost "$held"
check "data that is nowhere" ended 0 out "'signal' $note"
check "a value of 32 GiB" ended 0 out "'event' $note"
ctl kill lost

start segment beyond "$held"
check "a layout beyond the end of the heap" ended 0 out "'pair' $note"
ctl kill beyond

# Runs every reader once, and fails unless all end well and show the sound variable.
read_in_every_way()
{
	local options

	for options in show "show --json" "show -v *" watch "watch --json -v *" "watch --csv" \
		"watch -v sound -v *[1]*" "trace --vcd" "trace -v *"; do
		# One reader's brake would hold up the next for a second.
		[[ $options == show* ]] || options+=" -n 200 --no-brake"
		read -ra options <<<"$options"
		ctl "${options[@]}" storm
		[[ $status == [03] ]] && grep -q sound out || return
	done
}

start storm storm "$held"
ctl resume storm
effort 20
for ((try = first; try <= last; try++)); do
	read_in_every_way
	survived=$?
	((survived == 0)) || break
done
check "memory that changes while it is read, and forged messages" test "$survived" = 0
ctl kill storm
finish
