#!/bin/bash
# SPDX-License-Identifier: MIT
# Programs that were written for release 0.1 run under psmctl run, and copies of a rig do not meet.
# shellcheck source=selftests/launch/rig.sh disable=SC2317
. "$(dirname "$0")/rig.sh"

speeds=("tick 0: speed 10" "tick 1: speed 20" "tick 2: speed 30")

rig <<-END
	sensor:  {run: ./old sensor}
	display: {run: ./old display}
END
launch
check "they run as they ask" prints "${speeds[@]}"
launch --ticks 4
check "the file overrides their ticks" prints "${speeds[@]}" "tick 3: speed 40"

rig 'ticks: 1' <<-END
	slow: {run: ./old sensor 1, outputs: {speed: slow}}
	fast: {run: ./old sensor 100, outputs: {speed: fast}}
	a:    {run: ./old display, inputs: {speed: fast}}
	b:    {run: ./part in:slow say}
END
launch
check "keys and maps rename them, and they meet members with ports" prints "tick 0: speed 100" "0 b 1"
sed -i 's/inputs: {speed/inputs: {sped/' rig.yaml
launch
check "a map that one has never used fails the run" \
	says 2 "rig.yaml:4:39: member 'a' has never used a variable 'sped'"

rig 'ticks: 1' <<-END
	one: {run: ./old sensor 1}
	two: {run: ./old sensor 2, outputs: {speed: other}}
	x:   {run: ./part add:3 out:v}
	a:   {run: ./old display, inputs: {speed: one.speed}}
	b:   {run: ./old display, inputs: {speed: two.speed}}
	c:   {run: ./old display, inputs: {speed: x.v}}
	d:   {run: ./part in:y say, inputs: {y: two.speed}}
END
launch
check "MEMBER.OUTPUT works with and without ports" \
	prints "tick 0: speed "{1,2,3} "0 d 2"
sed -i 's/x\.v/w/' rig.yaml
launch
check "an input that no other member has is refused" \
	refuses 2 "rig.yaml:7:45: no member but 'c' has a variable 'w'"
sed -i 's/speed: w/speed: "v[0]"/' rig.yaml
launch
check "and so is a field" refuses 2 "it cannot read a field"

rig <<-END
	sensor:  {run: ./old sensor find}
	display: {run: ./old display}
END
launch
check "one finds the rig's domain by its own name for it" prints found "${speeds[@]}"
sed -i 's/find/second/' rig.yaml
launch
check "a second domain is another one" prints apart "${speeds[@]}"
sed -i 's/old display}/old display, env: {OLD_DOMAIN: second}}/' rig.yaml
launch
check "a name cannot be both" says 6 "'second' is the first domain that member 'display' joins"

rig <<-END
	sensor:  {run: ./old sensor channel-send}
	display: {run: ./old display channel-receive}
END
launch
check "their channels meet" prints "${speeds[@]}"

rig <<<'a: {run: ./old alone}'
launch
check "a program with a domain of its own just runs" prints alone

# Each copy has a factor of its own, and all wait for the same file to go on.
copies_do_not_meet()
{
	local i pids=()

	for i in {1..8}; do
		mkdir "copy$i"
		rig <<-END
			sensor:  {run: ../old sensor $i}
			display: {run: ../old display}
			gate:    {run: ../part once:begun await:../go}
		END
		mv rig.yaml "copy$i"
		timeout 200 "$psmctl" run "copy$i/rig.yaml" >"copy$i/out" 2>>err &
		pids+=($!)
	done
	for i in {1..8}; do
		await test -e "copy$i/begun"
	done
	touch go
	for i in {1..8}; do
		wait "${pids[i - 1]}" &&
			diff "copy$i/out" <(printf 'tick %d: speed %d\n' 0 "$i" 1 $((2 * i)) 2 $((3 * i))) >>err ||
			return
	done
}

check "eight copies at once do not meet" copies_do_not_meet
finish
