#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl trace: the timeline as jq reads it, and the dump as GTKWave's converters do.
#
# The texts in single quotes are for jq or awk, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

name=$'a "$end\e.'

# timeline SCENE: the events, each with the name of its thread, and with times in nanoseconds.
timeline()
{
	ctl trace -o trace.json -- "$flow" "$1" "$name" free
	jq '.traceEvents | (map(select(.name == "thread_name") | {"\(.tid)": .args.name}) | add) as $names |
		map(.thread = $names["\(.tid)"] | (.ts, .dur) |= ((. // 0) * 1000 | round))' trace.json >out
}

# wave SCENE: a line for each signal, with its changes as TIME=LEVEL, and bits in hexadecimal.
wave()
{
	ctl trace -o trace.vcd -- "$flow" "$1" "$name" free
	vcd2fst trace.vcd trace.fst >>err && fst2vcd trace.fst | awk '
		function hex(bits,  text, i) {
			if (bits ~ /x/)
				return "x"
			for (i = 1; i < length(bits); i += 4)
				text = text sprintf("%x", 8 * substr(bits, i, 1) + 4 * substr(bits, i + 1, 1) \
					+ 2 * substr(bits, i + 2, 1) + substr(bits, i + 3, 1))
			sub(/^0+/, "", text)
			return text == "" ? 0 : text
		}
		$1 == "$var" { names[$4] = $5; codes[++count] = $4 }
		/^#/ { time = substr($0, 2); times[++nr_times] = time }
		/^b/ { levels[$2, time] = hex(substr($1, 2)) }
		/^r/ { levels[$2, time] = substr($1, 2) }
		/^[01]/ { levels[substr($0, 2), time] = substr($0, 1, 1) }
		END {
			for (i = 1; i <= count; i++) {
				line = names[codes[i]]
				for (j = 1; j <= nr_times; j++)
					if ((codes[i], times[j]) in levels)
						line = line " " times[j] "=" levels[codes[i], times[j]]
				print line
			}
		}' >out
}

timeline line
check "an arrow for each release" json 'map(select(.cat == "wake" and .name != "wakes")) | group_by(.id) |
	map([.[0].name, .[].thread])[-8:] ==
	[range(4) | ["speed", "sensor", "controller"], ["force", "controller", $name]]' --arg name "$name"

if native; then
	check "a slice for each tick" json 'map(select(.cat == "tick").name) == [range(5) | "tick \(.)"]'
	check "and for each wait" json 'map(select(.cat == "blocked" and .args.tick == 3) | [.thread, .name]) ==
		[["controller", "waits to read speed"], [$name, "waits to read force"]]' --arg name "$name"
	check "whose ends lie within slices" json '. as $all | map(select(.cat == "wake")) | all(. as $tip |
		any($all[]; .cat == "running" and .tid == $tip.tid and .ts <= $tip.ts and $tip.ts <= .ts + .dur))'
	check "a thread's slices do not overlap" json 'map(select(.ph == "X")) | group_by(.tid) |
		all(. as $lane | all(range(1; length); $lane[. - 1].ts + $lane[. - 1].dur <= $lane[.].ts))'

	timeline churn
	check "threads that come and go share lanes" json \
		'map(select(.thread == "worker" and .ph == "X")) | length >= 4 and (unique_by(.tid) | length) <= 2'
	check "and wake their parent" json 'map(select(.cat == "wake")) | group_by(.id) |
		map(select(map(.thread) == ["worker", "main"])) | length == 2'

	wave sparse
	check "a signal is absent in idle ticks" ended 0 out "pulse:present 0=1 1=0 4=1 5=0 8=1"
	wave churn
	check "variables that come and go" ended 0 out $'local 0=x 1=1 2=x 3=3 4=x\nlocal~1 0=x 1=1 2=x 3=3 4=x'
	wave kinds
	check "vectors, bytes and queues" ended 0 out $'pair 0=ffffffff\npair@1 0=2\n'
	check "a name stays one word" ended 0 out $'\na%20%22%24end%1B%2E 0=1bff\n'
	check "a queue grows" ended 0 out $'queue@1 0=x 2=2'

	start stalled cruise "$stall"
	aside hang trace cruise
	await test -s hang.out
	kill -TERM "$(<hang.pid)"
	rejoin hang
	check "a trace that is interrupted is whole, and shows the hang" json \
		'[.traceEvents[] | select(.ph == "X").name] | sort ==
		["joining", "joining", "running", "tick 1", "waits to read speed"]'

	echo precious >kept
	ctl trace -o kept nonesuch
	check "a mistyped domain leaves the file alone" test "$status $(<kept)" = "3 precious"
	ctl trace -o no/such -- "$flow" line a free
	check "a file that cannot be made" ended 1 err "cannot write to 'no/such'"
	ctl trace -o /dev/full -- "$flow" line a free
	check "a full disk" ended 1 err "cannot write the output"
	TMPDIR=no/such ctl trace -o trace.vcd -- "$flow" line a free
	check "a dump's temporary file is in TMPDIR" ended 1 err "cannot make a file in no/such"
	stop_all
fi

wave line
check "a waveform" printed <<END
@tick 0=0 1=1 2=2 3=3 4=4
speed 0=ffffffffffffffec 1=fffffffffffffff6 2=0 3=a 4=14
speed:present 0=1
force 0=-0.2 1=-0.1 2=nan 3=0.1 4=0.2
force:present 0=1 2=0 3=1
force:absent 0=0 2=1 3=0
END
finish
