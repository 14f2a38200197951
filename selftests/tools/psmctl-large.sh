#!/bin/bash
# SPDX-License-Identifier: MIT
# Large values and layouts in psmctl show, watch and trace.
#
# The texts in single quotes are for jq, awk or another shell, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

fixture=typed

# frames_are_right FIRST ROWS: the table's columns are the frame's bytes from FIRST on.
frames_are_right()
{
	((status == 0)) && [[ ! -s err ]] && tail -n +2 out | tr '\n,' ';\n' | sed 's/;/\n;\n/g' |
		awk -v first="$1" -v rows="$2" '
			$0 == ";" { if (first + at - 2 != 921600) exit; at = 0; done++; next }
			at == 0 && $0 != done + 0 || at > 1 && $0 != (first + at - 2 + 7 * done) % 251 { exit }
			{ at++ }
			END { exit done != rows }'
}

# Each row's cells are all its tick, and the ticks follow one another.
rows_are_even()
{
	((status == 0)) && [[ ! -s err ]] && awk -F, -v rows="$1" '
		NR > 2 && $1 != tick + 1 { exit }
		NR > 1 { tick = $1; for (i = 3; i <= NF; i++) if ($i != tick) exit; good += NF == 502 }
		END { exit good != rows }' out
}

# amid_writes ARGUMENT...: run psmctl on a new domain that writes as fast as it can.
amid_writes()
{
	stage=stage$((++nr_stages))
	: >"$stage.out"
	"$typed" vectors busy 0 >"$stage.out" 9>&- &
	await told id >/dev/null
	address=$PSM_ENGINE:$(told id)
	await shows '/counts\[299\] +int32 +[1-9]'
	ctl "$@" "$address"
	kill $!
	wait $! 2>/dev/null
}

# The ring holds 72 frames.
follow watch camera 100 --csv -v 'frame[479][639]'
check "no frame of a fast domain is missed" frames_are_right 921597 100

start camera camera "$held"
check "show summarises a frame" shows "/frame +var +- +uint8\[480\]\[640\]\[3\] .*frame\[0\]\[2\]\[1\] +uint8 +7
\.\.\. +- +and 921592 more; -v 'frame' shows all"
ctl show -v 'frame[479][639][2]' camera
check "and gives any part of it" ended 0 out "frame[479][639][2]  uint8  178"

if native; then
	check "its JSON says that it is not whole" shows '.variables[1] | (has("data") | not) and
		(.fields | length == 8) and (.note | contains("-v")) and .layout.shape == [480, 640, 3]'
	ctl show --json -v frame camera
	check "unless it is chosen" json '.variables[1].data | flatten == [range(921600) | . % 251]'
fi

aside stopped watch -v 'frame[479][639][2]' camera
await test -s stopped.out
reader=$(reader_of stopped)
await freeze "$reader"
ctl step 100 camera
check "a reader that is stopped does not hang the domain" ended 0 out "held before tick 101"
kill -CONT "$reader"
await grep -q "tick 100:" stopped.out
kill -KILL "$reader"
rejoin stopped 2>/dev/null
check "it then shows no wrong frame" awk -F'[ :=]+' '$4 != (921599 + 7 * $2) % 251 && $4 != "?" { exit 1 }' out
ctl step 100 camera
check "nor does one that is killed" ended 0 out "held before tick 201"
ctl kill camera

effort 20
for ((try = first; try <= last; try++)); do
	amid_writes watch --csv -n 20 -v counts -v sum
	rows_are_even 20 || break
done
check "values of a running domain are never torn, and have their tick" rows_are_even 20
amid_writes trace -n 3 -v 'counts[0]'
check "so do its counters" json '.traceEvents | map(select(.ph == "C").args.value) as $values |
	($values | length) == 3 and $values == map(select(.cat == "tick").args.tick)'

native || finish

follow watch camera 3 --csv -v frame
check "a whole frame, written through a borrow" frames_are_right 0 3
follow watch camera 1
check "one that is not chosen is summarised" ended 0 out "frame[0][2][1]=7  ..."

follow watch vectors 2 --json
check "long values without a layout are whole" json_lines 'last.variables | map(.data) ==
	[[range(300) | 1], [range(200) | 1], [range(100) | 1]] and map(.value | length) == [16, 8, 64]'
start vectors vectors "$held"
ctl step vectors
ctl show -v blob -v sum vectors
check "also in show" test "$(grep -o '\b0\?1\b' out | wc -l)" = 300
ctl kill vectors

end='giant[41943039]'
follow watch giant 3 -v "$end"
check "a value beyond the ring is lost" ended 0 out "tick 2:  giant=?"
check "which is said" ended 0 err "'giant' has a value that could not be had whole"
start giant giant "$held"
aside giant watch --csv -v "$end" giant
await test -s giant.out
ctl step giant
await grep -q '^1,' giant.out
ctl kill giant
rejoin giant
check "but not while the domain is held" test "$(tail -n +2 out | xargs)$(<err)" = "0,0,1 1,0.0025,2"

# Anything quadratic in the number of fields would meet the time-out.
field=wide.$(printf '%0199d' 99999)
follow watch wide 2 --csv
check "100,000 fields with long names" awk -F, -v field="$field" '
	NF == 100002 && $NF == (NR == 1 ? field : 99997 + NR) { good++ } END { exit good != 3 }' out
follow watch wide 2 -v 'wide.*99999'
check "a pattern for them" ended 0 out "tick 1:  $field=100000"
follow trace wide 2 --vcd
check "as a waveform" test "$(grep -c '^$var integer 32' out)" = 100000
follow trace wide 1
check "as counters" test "$(grep -c '"ph":"C"' out)" = 100000
start wide wide "$held"
check "summarised by show" ended 0 out "and 99984 more"
ctl show -v wide wide
check "or whole" ended 0 out "$field  int32  99999"
check "as JSON" shows ".variables[0].data[\"${field#wide.}\"] == 99999"
ctl kill wide
wait $!
finish
