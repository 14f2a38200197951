#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl run starts members under the file's names, wires them as it says, and orders their text.
# shellcheck source=selftests/launch/rig.sh disable=SC2016,SC2317
. "$(dirname "$0")/rig.sh"

rig 'ticks: 2' <<-END
	b: {run: ./part tick add:1 out:x say}
	a: {run: ./part in:x times:10 say}
END
launch
check "two members run, and print by name" prints "0 a 10" "0 b 1" "1 a 20" "1 b 2"
check "the summary has ticks, speed and overruns" says 0 "rig ran 2 ticks in" "speed" "0 overruns"
check "nothing is left" nothing_is_left
launch --ticks 1 --quiet
check "--ticks overrides the file" prints "0 a 10" "0 b 1"
check "--quiet leaves out the summary" test ! -s err

rig 'ticks: 1' <<-END
	left:  {run: ./part add:1 out:x, outputs: {x: left_x}}
	right: {run: ./part add:2 out:x, outputs: {x: right.x}}
	no:    {run: ./part in:a times:10 in:b times:10 in:c say, inputs: {a: left_x, b: right.x, c: left.x}}
END
launch
check "one program is there twice, and an input names a variable or MEMBER.OUTPUT" prints "0 no 121"

rig 'ticks: 2' <<-END
	arm:    {run: ./part tick arm:arm}
	typed:  {run: ./part in:q say, inputs: {q: "arm.q[3]"}}
	late:   {run: ./part delayed:q say, inputs: {q: "arm.q[1]"}}
	lent:   {run: ./part borrow:q say, inputs: {q: "arm.q[2]"}}
	viewer: {run: ./part ask:observer in:q say, inputs: {q: "arm.arm.q[1]"}}
END
launch
check "inputs read one field" prints "0 late 0" "0 lent 20" "0 typed 30" "0 viewer 10" \
	"1 late 10" "1 lent 21" "1 typed 31" "1 viewer 11"

# ---- Parameters ----

rig 'ticks: 1' 'parameters: {gain: 2.5, "pose.q[1]": 100}' <<-END
	a: {run: ./part param:gain=1 say}
	b: {run: ./part param:gain=1 say, parameters: {gain: 7}}
	c: {run: ./part early:gain=1 param:gain=1 say}
	d: {run: ./part armparam:pose say}
END
launch
check "the file sets parameters, also before the first tick, and a member's own" \
	prints "c begins with 2.5" "0 a 2.5" "0 b 7" "0 c 2.5" "0 d 104"
launch --set gain=3 --set gain=4 --set a.gain=5 --set 'pose={id: 0, q: [1, 2, 3, 4]}'
check "--set overrides the file, and the later wins" \
	prints "c begins with 4" "0 a 5" "0 b 7" "0 c 4" "0 d 10"

rig 'ticks: 3' <<-END
	a: {run: ./part param:gain=1 say at:0 set:b.gain=9}
	b: {run: ./part param:gain=1 say, parameters: {gain: 7}}
END
launch
check "a member's own parameter is set while it runs" \
	prints "0 a 1" "0 b 7" "1 a 1" "1 b 9" "2 a 1" "2 b 9"

# ---- What the file overrides ----

rig <<-END
	a: {run: ./part time}
	b: {run: ./part ask:ticks=2 ask:period=5000}
END
launch
check "what the file leaves out is as any program asks" prints "0 ns" "5000 ns"
rig 'period: 1 ms' 'duration: 2.5e-3' <<-END
	a: {run: ./part time ask:ticks=9 ask:period=7}
	b: {run: ./part ask:ticks=2 ask:period=5000}
END
launch
check "what it states overrides them all" prints "0 ns" "1000000 ns" "2000000 ns"
rig 'period: 1h' 'ticks: 3' <<<'a: {run: ./part speed:1e-3 time}'
launch --speed max
check "--speed max does not wait for the period" prints "0 ns" "3600000000000 ns" "7200000000000 ns"
launch --speed 1e7
check "a program cannot change a speed that is stated" says 0 "ran 3 ticks"
rig 'period: 20ms' 'ticks: 100000' 'overrun: fail' <<<'a: {run: ./part at:1 hang}'
launch
check "overrun: fail" says 6 "tick has 20 ms"

# ---- Output ----

mapfile -t expected < <(for tick in 0 1 2; do printf "$tick %s 0\n" {a..f}; done)
printf '%s: {run: ./part say at:2 stop}\n' {a..f} | rig
effort 10
for ((seed = first; seed <= last; seed++)); do
	PSM_JITTER=$seed launch
	check "the text of a tick that stops the run is in order (seed $seed)" prints "${expected[@]}"
done
rig 'ticks: 3' <<-END
	a: {run: ./part say}
	b: {run: ./part say at:1 leave}
	c: {run: ./part say}
	d: {run: ./part say at:1 leave}
END
for ((seed = first; seed <= last; seed++)); do
	PSM_JITTER=$seed launch
	check "so is that of members that leave (seed $seed)" \
		prints "0 "{a..d}" 0" "1 "{a..d}" 0" "2 a 0" "2 c 0"
done
check "they are named" says 0 "member 'b' left early, in tick 1" "member 'd' left early"

rig 'ticks: 2' <<<'a: {run: ./part say plain:hello}'
launch
check "plain output passes through" prints hello "0 a 0" hello "1 a 0"

native || finish

cat >script <<-'END'
	#!/bin/sh
	printf 'one\ntwo' >&2
	echo "$PWD|$GREETING|$*"
	exec ../part
END
mkdir "é dir"
install script "é dir/my script"
rig 'ticks: 1' <<-'END'
	talker:
	  run: '"./my script" $(touch shell) ; `touch shell` > *'
	  env: {GREETING: $HOME}
END
mv rig.yaml "é dir"
run "$psmctl" run "é dir/rig.yaml"
check "a program starts in the file's folder, with its words and variables as they are" \
	prints "$(pwd -P)/é dir|"'$HOME|$(touch shell) ; `touch shell` > *'
check "its standard error comes under its name" says 0 $'[talker] one\n' $'[talker] two\n'

rig 'ticks: 1' <<<'a: {run: [sh, -c, "grep Cpus_allowed_list /proc/self/status; exec ./part"], cpus: CPU}'
cpu=$(awk '/^Cpus_allowed_list/ { sub(/.*[-,\t]/, ""); print }' /proc/self/status)
sed -i "s/CPU/$cpu/" rig.yaml
launch
check "cpus are applied" prints $'Cpus_allowed_list:\t'"$cpu"

rig 'ticks: 100000' <<<'a: {run: ./part say}'
"$psmctl" run rig.yaml 2>err | head -n 1 >out
status=${PIPESTATUS[0]}
check "a reader that goes away ends the run" says 6 "member 'a' was killed by SIGPIPE"
rig 'ticks: 2' <<<'a: {run: ./part say}'
"$psmctl" run rig.yaml <&- >&- 2>&-
check "closed standard streams do no harm" test $? = 0

for i in {100..299}; do
	echo "m$i: {run: ./part in:x$((i - 1)) add:1 out:x$i}"
done | cat - <(printf '%s\n' 'first: {run: ./part out:x99}' 'last: {run: ./part in:x299 say}') |
	rig 'ticks: 1'
(ulimit -Sn 100 && launch && exit "$status")
status=$?
check "200 members, with few descriptors" prints "0 last 200"
finish
