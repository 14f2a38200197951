#!/bin/bash
# SPDX-License-Identifier: MIT
# What is wrong with a rig is named, with its place, before anything ticks.
# shellcheck source=selftests/launch/rig.sh disable=SC2317
. "$(dirname "$0")/rig.sh"

rig 'ticks: 1' 'parameters: {gian: 2, "pose.q[4]": 1, limit: high}' <<-END
	a: {run: ./part say param:gain=1 param:limit=1 armparam:pose, parameters: {limt: 3}}
	b: {run: ./part say out:x, outputs: {y: z}}
END
launch --set a.gan=1
check "parameters that no member has, values that do not fit, and names that it lacks" refuses 2 \
	"rig.yaml:5:14: no member has a parameter 'gian'; the nearest name is 'gain'" \
	"rig.yaml:5:23: no member has a parameter 'pose.q[4]'; the nearest name is 'pose.q[0]'" \
	"rig.yaml:5:46: parameter 'limit': " \
	"rig.yaml:2:78: member 'a' has no parameter 'limt'; the nearest name is 'limit'" \
	"on the command line: no member has a parameter 'a.gan'; the nearest name is 'a.gain'" \
	"rig.yaml:3:40: member 'b' has no output 'y'; the nearest name is 'x'"
check "nothing is left" nothing_is_left

rig 'ticks: 1' <<-END
	a: {run: ./part param:gain=1 say, parameters: {gain: 3}}
	b: {run: ./part arm:arm, outputs: {arm: left}}
	c: {run: ./part in:q, inputs: {q: b.arm.ib}}
END
launch --set gain=2
check "a --set that every member overrides, and a field behind MEMBER.OUTPUT" refuses 2 \
	"'gain' would change nothing, as each member has a value of its own; set those, such as 'a.gain'" \
	"nobody writes 'b.arm.ib'; the nearest name is 'b.arm.id'"

rig 'parameters: {gain: 2}' <<-END
	sensor:  {run: ./old sensor}
	display: {run: ./old display}
END
launch
check "so too if no member has ports" refuses 2 "no member has a parameter 'gain'"

rig 'ticks: 1' <<-END
	a: {run: ./part say arm:arm}
	b: {run: ./part in:p in:q in:r optional:s, inputs: {p: arn, q: arm.ib, r: arm.id, s: arn}}
END
launch
check "inputs that map to nothing, or to a field of another type" refuses 2 \
	"rig.yaml:3:58: nobody writes 'arn'; the nearest name is 'arm'" \
	"rig.yaml:3:66: nobody writes 'arm.ib'; the nearest name is 'arm.id'" \
	"rig.yaml:3:77: the layouts of 'arm.id' differ: 'a' has arm.id as int32, and 'b' has" \
	"rig.yaml:3:88: nobody writes 'arn'"

rig 'ticks: 1' <<-END
	a: {run: ./part say out:force}
	b: {run: ./part in:forse}
END
launch
check "the wiring's report" refuses 6 "'b' reads 'forse', which nobody writes; the nearest name is 'force'"

# ---- Members that do not come ----

rig <<-END
	a: {run: ./part say}
	b: {run: ./missing}
END
launch
check "a program that is not there" refuses 1 "rig.yaml:3:12: member 'b' cannot start: './missing': No such"
sed -i 's|./missing|"false"|' rig.yaml
launch
check "one that exits before it joins" refuses 6 "member 'b' exited with status 1 before it had joined"
sed -i 's|"false"|"true"|' rig.yaml
launch
check "also with status 0" refuses 6 "member 'b' exited with status 0 before it had joined"
sed -i 's|"true"|./part balk:no_model|' rig.yaml
launch
check "one that fails before its first tick" refuses 6 "'b' failed: no_model"
check "nothing is left" nothing_is_left

rig 'join_timeout: 200ms' <<<'b: {run: sleep 1000}'
launch
check "one that never joins" refuses 7 "member 'b' has not joined within 200 ms; join_timeout"

native || finish

rig <<<'b: {run: ./part dawdle}'
launch --join-timeout 1.5s
check "one that never gets ready" refuses 7 "member 'b' has" "within 1.5 s"
check "nothing is left" nothing_is_left

# cannot_start RUN TEXT
cannot_start()
{
	rig <<<"a: {run: $1}"
	launch
	refuses 1 "member 'a' cannot start" "$2" && [[ ! -e shell ]]
}

echo "touch shell" >bare
cp bare text
chmod +x bare
check "a script without #! gets no shell" cannot_start ./bare "needs a #! line"
check "a file that is not executable" cannot_start ./text "is it executable?"
check "a program beside the file, without ./" cannot_start part "put ./ before it"

rig <<<'a: {run: ./part say, cpus: "0,1023", on_failure: ignore}'
launch
check "cpus that do not exist" refuses 1 "rig.yaml:2:30: member 'a' cannot have its cpus"
rig <<<'a: {run: ./part say, priority: 50}'
launcher=(prlimit --rtprio=0 unshare --map-root-user)
launch
launcher=()
check "a priority that is not allowed" refuses 1 "member 'a' cannot have priority 50" "ulimit -r"

rig <<-END
	a: {run: ./part say ask:ticks=2 ask:seed=1}
	b: {run: ./part say ask:ticks=3 ask:seed=2}
END
launch
check "programs that disagree" refuses 2 \
	"members 'a' and 'b' ask for different ticks: 2 and 3; state 'ticks' in the rig file" \
	"different seed: 1 and 2; make them agree"
rig 'duration: 1s' 'speed: 2' <<<'a: {run: ./part say}'
launch
check "a duration or a speed without a period" \
	refuses 2 "rig.yaml:3:11: a duration needs a period" "rig.yaml:4:8: a speed other than max needs"
rig <<<'a: {run: ./part ask:observer say}'
launch
check "observers alone" refuses 6 "no member is left to begin the first tick"

rig 'periode: 1ms' <<<'a: {run: touch started}'
launch
check "a mistake in the file starts nothing" says 2 "rig.yaml:3:1: " "'period'"
check "not even that" test ! -e started
rig <<<'plant: {run: ./part}'
for words in "--speed fast" "--ticks 0" "--set gain" "--gdb plan" "--wrap plant" other.yaml; do
	read -ra options <<<"$words"
	launch "${options[@]}"
	check "bad usage: $words" says 2 "Try 'psmctl run --help'"
done
run "$psmctl" run absent.yaml
check "a file that is not there" says 2 "absent.yaml" "No such file"
finish
