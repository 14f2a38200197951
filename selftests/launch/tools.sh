#!/bin/bash
# SPDX-License-Identifier: MIT
# The other commands of psmctl work on a rig that psmctl run has started, also in namespaces.
# shellcheck source=selftests/launch/rig.sh disable=SC2317
. "$(dirname "$0")/rig.sh"

ctl()
{
	run timeout -k 10 200 "$psmctl" "$@" </dev/null
}

lines=("0 b 2" "1 b 3" "2 b 4")

# each_tool WHERE PREFIX: the members' commands begin with PREFIX.
each_tool()
{
	rig 'ticks: 3' 'period: 1ms' 'parameters: {gain: 2}' <<-END
		a: {run: $2 ./part tick param:gain=1 out:x}
		b: {run: $2 ./part in:x say}
	END
	launch --record rig.psmrec
	check "$1: --record" prints "${lines[@]}"
	ctl replay rig.psmrec -- "$psmctl" run rig.yaml
	check "$1: replay" prints "${lines[@]}"
	check "$1: it has compared the ticks" says 0 "3 ticks are as recorded"
	ctl verify -n 2 -- "$psmctl" run rig.yaml
	check "$1: verify" ended 0 out "2 runs have one outcome: 3 ticks"
	ctl watch --csv -v x -o x.csv -- "$psmctl" run rig.yaml
	check "$1: watch" test "$(cut -d , -f 3 x.csv | xargs)" = "x 2 3 4"
	ctl trace -o trace.json -- "$psmctl" run rig.yaml
	check "$1: trace" grep -q '"name": *"b' trace.json
	ctl graph -o rig.dot -- "$psmctl" run rig.yaml
	check "$1: graph" test "$status: $(grep -o '^.[tv]. -> [tv].' rig.dot | sort | xargs)" = \
		"0: t0 -> v1 v0 -> t0 v1 -> t1"
}

each_tool "as they are" ""
each_tool "in namespaces" "unshare -rnipf --mount-proc"

sed -i 's/in:x say/in:x add:1 out:y say/' rig.yaml
ctl replay rig.psmrec -- "$psmctl" run rig.yaml
check "a replay of another program diverges" says 8 "in tick 0 of 'rig'"
check "nothing is left" await nothing_is_left

rig <<-END
	a: {run: ./part once:begun}
	b: {run: ./part}
END
echo 'period: 1ms' >>rig.yaml
launch_aside --record stopped.psmrec
await test -e begun
kill -TERM "$pid"
collect
ticks=$(sed -n 's/.*was stopped after \([0-9]*\) tick.*/\1/p' err)
cp rig.yaml renamed.yaml
ctl replay stopped.psmrec -- "$psmctl" run renamed.yaml
check "a run that was stopped replays to its end, from a file of any name" \
	test "$status $(grep -cE "psmctl: $ticks tick(s are| is) as recorded\$" err)" = "0 1"
sed '/^ *b:/{p;s/b:/c:/}' rig.yaml >more.yaml
ctl replay stopped.psmrec -- "$psmctl" run more.yaml
check "a replay tells of a member that it leaves out" says 0 "a member that had no tick in the recording"
if native; then
	# Each of these waits for 10 seconds, so they do that together.
	head -c -1 stopped.psmrec >cut.psmrec
	PSM_DOMAIN=other$$ timeout -k 10 200 "$psmctl" replay cut.psmrec -- ./part &>other.err &
	pid=$!
	sed -i '/^ *b:/d' renamed.yaml
	ctl replay stopped.psmrec -- "$psmctl" run renamed.yaml
	check "a replay that lacks a member diverges" says 8 "a member does not come"
	collect
	mv other.err err
	check "so does one of another program, if the file was cut short" \
		says 8 "makes a domain 'other$$', and not 'rig'"
fi

rig <<-END
	a: {run: ./part in:y out:x}
	b: {run: ./part in:x out:y}
END
ctl graph -o cycle.dot -- "$psmctl" run rig.yaml
check "graph draws a cycle" grep -q class=cycle cycle.dot

# ---- From outside ----

rig 'period: 1ms' <<<'a: {run: ./part param:gain=1 say}'
label=live-$$
mv rig.yaml "$label.yaml"
: >live.out
"$psmctl" run "$label.yaml" >live.out 2>live.err &
pid=$!
await test -s live.out
ctl set "$label" gain=5
check "psmctl set reaches a run in its private folder" test "$status" = 0
check "and the member reads that" await grep -q ' a 5$' live.out
ctl kill "$label"
collect
check "psmctl kill ends it well" test "$status" = 0

rig 'period: 1ms' <<<'a: {run: ./part tick out:x say}'
mkdir shared
: >out
launch_aside --socket-dir shared
await test -s out
PSM_SOCKET_DIR=shared PSM_DOMAIN=rig timeout 100 ./part ask:observer in:x say leave >viewer.out
check "with --socket-dir a viewer can join from outside" grep -q '^\([0-9]*\) part \1$' viewer.out
"$psmctl" run --socket-dir shared rig.yaml 2>second.err
check "a second run there is refused" grep -q "'rig' is running in the socket folder" second.err
kill -TERM "$pid"
collect
check "the folder stays, and is empty" rmdir shared
finish
