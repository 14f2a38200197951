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

# A line for each signal, with its changes as TIME=LEVEL, and bits in hexadecimal. Scopes within
# the domain's come before its name, each with a slash.
list_signals()
{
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
		$1 == "$scope" { depth++; scope[depth] = depth > 1 ? scope[depth - 1] $3 "/" : "" }
		$1 == "$upscope" { depth-- }
		$1 == "$var" { names[$4] = scope[depth] $5; codes[++count] = $4 }
		/^#/ { time = substr($0, 2); times[++nr_times] = time }
		/^b/ { levels[$2, time] = hex(substr($1, 2)) }
		/^r/ { levels[$2, time] = substr($1, 2) }
		/^[01x]/ { levels[substr($0, 2), time] = substr($0, 1, 1) }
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

# wave SCENE
wave()
{
	ctl trace -o trace.vcd -- "$flow" "$1" "$name" free
	list_signals
}

# typed_wave SCENE TICKS [OPTION...]: with ticks in place of times.
typed_wave()
{
	follow trace "$@" --vcd
	awk '/^#/ { $0 = "#" substr($0, 2) / 2500000 } 1' out >trace.vcd
	list_signals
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

	typed_wave containers 3 -v queue -v seen -v box.x
	check "a container's values are scopes" ended 0 out $'queue[1]/x 0=nan 1=1 2=2\n'
	check "or signals, if they have no fields" ended 0 out $'seen[2] 0=x 2=9\n'
	check "an empty mvar has no level" ended 0 out $'box/x 0=nan 1=1\nbox:empty'
	typed_wave odd-names 1
	check "a field's name stays one word" ended 0 out $'%40odd/a%2Eb 0=0\n%40odd/c%5B1%5D 0=1\n'
	typed_wave vectors 2
	check "a long vector without a layout is whole" ended 0 out $'\nsum@199 0=0 1=1\n'
	check "and so are bytes" ended 0 out "blob 0=0 1=1$(printf '01%.0s' {1..99})"
	typed_wave camera 2
	check "a frame adds only its first elements" test "$(grep -c '^frame' out)" = 8
	check "which is said" ended 0 err "'frame' is too large"
	typed_wave camera 2 -v 'frame[479][639]'
	check "any part of it can be chosen" ended 0 out "frame[479][639][2] 0=b2 1=b9"

	follow trace containers 2 -v 'queue.x'
	check "a container is an instant in the timeline" json '[.traceEvents[] | select(.cat == "value") |
		[.ph, .name, .args.value]] == [["i", "queue", {"queue[0].x": 0}],
		["i", "queue", {"queue[0].x": 0, "queue[1].x": 1}]]'
	follow trace camera 3
	check "a frame adds few counters" json '[.traceEvents[].name | select(startswith("frame"))] | length == 24'
	timeline kinds
	check "and a variable without a layout none" json 'all(.cat != "value")'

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

typed_wave robot 4
check "a signal for each leaf, which padding does not change" printed <<'END'
@tick 0=0 1=1 2=2 3=3
state/x 0=0 1=1 2=2 3=3
state/theta 0=0 1=0.1 2=0.2 3=0.3
arm/mode 0=c8 2=x 3=c8
arm/q[0] 0=0 2=nan 3=0
arm/q[1] 0=1 2=nan 3=1
arm/q[2] 0=2 2=nan 3=2
arm/q[3] 0=0.1 1=0.3 2=nan 3=0.7000000000000001
arm/q[4] 0=4 2=nan 3=4
arm/q[5] 0=5 2=nan 3=5
arm/q[6] 0=6 2=nan 3=6
arm/joint[0]/code 0=ffff 2=x 3=ffff
arm/joint[0]/torque 0=0.1 2=nan 3=0.1
arm/joint[0]/ok 0=0 2=x 3=0
arm/joint[1]/code 0=fffe 2=x 3=fffe
arm/joint[1]/torque 0=inf 2=nan 3=inf
arm/joint[1]/ok 0=1 2=x 3=1
arm/note 0=3d312c223222 2=x 3=3d312c223222
arm/stamp 0=ffffffffffffffff 2=x 3=ffffffffffffffff
arm:present 0=1 2=0 3=1
arm:absent 0=0 2=1 3=0
force 0=-1.5
END
check "each of its own width" test "$(awk '$5 ~ /^(mode|code|ok|note|stamp)$/ { print $2, $3 }' trace.vcd | xargs)" = \
	"reg 8 integer 16 wire 1 integer 16 wire 1 reg 96 reg 64"

follow trace robot 2
check "a counter for each number that changes" json '[.traceEvents[] | select(.cat == "value") |
	[.ph, .name, .args.value]] | length == 22 and (.[-3:] | sort) == [
	["C", "arm.q[3]", 0.30000000000000004], ["C", "state.theta", 0.1], ["C", "state.x", 1]]'
check "and an instant for what is no finite number" json '[.traceEvents[] | select(.ph == "i") |
	[.name, .args.value]] == [["arm.joint[1].torque", "inf"], ["arm.note", "=1,\"2\""]]'
finish
