#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl watch, and the values that show gives.
#
# The texts in single quotes are for jq or another shell, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

fixture=flow

# watch SCENE [OPTION...]: from tick 0, without the program's own output.
watch()
{
	ctl watch -o lines "${@:2}" -- "$flow" "$1" $'a b\e' free
	mv lines out
}

ticks="tick 0:  speed=-20  force=-0.2
tick 1:  speed=-10  force=-0.1
tick 2:  speed=0  force=absent
tick 3:  speed=10  force=0.1
tick 4:  speed=20  force=0.2"

watch line
check "a command, from tick 0" printed <<<"$ticks"

start line plant "$held"
check "show has the values" shows '/speed +signal +present +-20 .*force +signal +present +-0.2 '
aside all watch plant
await test -s all.out
ctl step 2 plant
await grep -q "tick 2" all.out
ctl resume plant
rejoin all
check "a domain that is held, and then stepped" printed <<<"$ticks"

if native; then
	watch line --json -n 2 -v 'f*'
	check "chosen variables and ticks" json_lines 'map(.tick) == [0, 1] and map(.variables) ==
		[-0.2, -0.1 | [{name: "force", type: "signal", state: "present", kind: "f64", value: [.],
		value_bytes: 8}]]'

	watch kinds -n 3
	sed -i '$!d; s/  /\n/g' out
	sed -i -E 's/(, 0){99}/ and 99 zeros/' out
	check "each kind of value" printed <<-'END'
		tick 2:
		reals=[0.1, 0.30000000000000004, -inf]
		float=0.1
		pair=[-1, 2]
		large=[-9223372036854775808 and 99 zeros]
		text="hi\x0a"
		a b\x1b=<1b ff>
		queue=[1, 2]
	END
	watch kinds --json
	check "as JSON" json_lines '(last.variables | map(.value) | del(.[3])) == [
		[0.1, 0.30000000000000004, "-inf"], [0.1], [-1, 2], [104, 105, 10, 0, 0], [27, 255], [1, 2]]
		and last.variables[3].value_bytes == 800 and first.variables[6].value == []'

	watch churn -v local
	check "variables that come and go" printed <<-END
		tick 0:
		tick 1:  local=1  local=1
		tick 2:
		tick 3:  local=3  local=3
		tick 4:
	END
	watch sparse --json
	check "idle ticks are left out" json_lines 'map(.tick) == [0, 4, 8]'

	watch torrent
	check "no tick of a fast domain is missed" awk '$0 != "tick " NR - 1 ":  count=" NR - 1 { exit 1 }
		END { exit NR != 150000 }' out

	start torrent flood "$held"
	aside late watch --no-brake flood
	await test -s late.out
	reader=$(reader_of late)
	await freeze "$reader"
	ctl step 140000 flood
	kill -CONT "$reader"
	await grep -q "tick 140000:  count=140000" late.out
	kill -TERM "$reader"
	rejoin late
	check "a reader that falls behind says so" ended 0 err "the output has 1 gap"
	ctl kill flood

	watch line -v sped
	check "a variable that never comes" ended 3 err "there was no variable 'sped'"
	watch doomed
	check "a domain that fails" ended 6 err "out of fuel"
	ctl watch -- true
	check "a command without a domain" ended 3 err "made no domain"
	ctl watch -- ./nonesuch
	check "one that cannot be run" ended 1 err "cannot run './nonesuch'"
	ctl watch -- sh -c '"$0" sparse a free; "$0" sparse b free; exit 9' "$flow"
	check "one that fails" ended 1 err "ended with status 9"
	check "or has more domains" ended 1 err "only the command's first domain"
fi

aside orphan watch -- sh -c 'echo $$ >pid; exec "$0" sparse orphan' "$flow"
await grep -q "tick 0" orphan.out
kill -KILL "$(<pid)"
rejoin orphan
check "a program that is killed" ended 6 err "was killed"
finish
