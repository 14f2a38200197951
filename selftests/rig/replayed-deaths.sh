#!/bin/bash
# SPDX-License-Identifier: MIT
# A replay rolls back what the recorded run did, and says that a writer is gone in the same ticks.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

export PSM_DOMAIN=mortal-writer-$$
rig=$build/selftests/rig/fixtures/mortal-writer

# agree SCENE IN_TICK_3 BEFORE_IN_TICK_4: what both readers print, live and in the replay.
agree()
{
	local reader

	LIVE=1 run timeout 120 "$build/psmctl" record -o tape -- "$rig" "$1"
	((status == 0)) && cp out first || return
	for reader in a z; do
		grep -qx "3 $reader: $2, gone 0" first &&
			grep -qx "4 $reader: .*, before $3, .*, gone 1" first || return
	done
	run timeout 120 "$build/psmctl" replay tape -- "$rig" "$1"
	ended 0 err "as recorded" && cmp out first >>err && [[ $(tail -1 out) == *"gone 0" ]]
}

# The borrower has spoilt the first cell, and not the last.
watch_shows_whole_value()
{
	LIVE=1 run timeout 120 "$build/psmctl" watch --csv -o rows -v 'table[0]' -v 'table[32767]' \
		-- "$rig" borrow
	cat rows >>err
	((status == 0)) && [[ $(grep -c '^[23],.*,3,3$' rows) == 2 ]] && ! grep -q lost err
}

check "a death in a borrow" agree borrow "3, before 3, other 3, present 1" 3
in_share 1 4 && check "a death in a copy" agree copy "3, before 3, other 3, present 1" 3
in_share 2 4 && check "a death in the borrow of a one-tick output" \
	agree one-tick "0, before 3, other 3, present 0" 0
in_share 3 4 && check "a whole write beside an open borrow" \
	agree beside "3, before 3, other 4, present 1" 3
in_share 4 4 && check "a death just after a write" agree after "4, before 3, other 3, present 1" 4
check "psmctl watch shows the last whole value" watch_shows_whole_value
finish
