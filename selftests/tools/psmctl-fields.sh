#!/bin/bash
# SPDX-License-Identifier: MIT
# Values by their fields, in psmctl show and watch; and the patterns that choose them.
#
# The texts in single quotes are for jq, awk or another shell, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

fixture=typed

# chooses TEXT SCENE PATTERN...: the first tick shows just that.
chooses()
{
	local options=() pattern

	for pattern in "${@:3}"; do
		options+=(-v "$pattern")
	done
	follow watch "$2" 1 "${options[@]}"
	[[ $status == 0 && $(<out) == "tick 0:  $1" ]]
}

start robot robot "$held"
sed -i '1,/^VARIABLE/d' out
check "show gives fields and units" printed <<'END'
state  var  -  struct  main  -
arm  signal  present  struct  main  -
force  var  -  -1.5 N  main  -

FIELD  TYPE  VALUE
state.x  float64  0 m
state.theta  float64  0 rad
arm.mode  uint8  200
arm.q[0]  float64  0 rad
arm.q[1]  float64  1 rad
arm.q[2]  float64  2 rad
arm.q[3]  float64  0.1 rad
arm.q[4]  float64  4 rad
arm.q[5]  float64  5 rad
arm.q[6]  float64  6 rad
arm.joint[0].code  int16  -1
arm.joint[0].torque  float32  0.1 N m
arm.joint[0].ok  bool  false
arm.joint[1].code  int16  -2
arm.joint[1].torque  float32  inf N m
arm.joint[1].ok  bool  true
arm.note  text  "=1,"2""
arm.stamp  uint64  18446744073709551615
END
check "and as JSON, without padding" shows '.variables[1] | .kind == "bytes" and .value_bytes == 112 and
	(.value | length == 64 and .[:8] == [200, 0, 0, 0, 0, 0, 0, 0]) and
	.layout.fields[1] == {name: "q", offset: 8, type: "float64", element_size: 8, shape: [7], unit: "rad"} and
	(.data | del(.stamp)) == {mode: 200, q: [0, 1, 2, 0.1, 4, 5, 6], note: "=1,\"2\"",
	joint: [{code: -1, torque: 0.1, ok: false}, {code: -2, torque: "inf", ok: true}]}'
ctl show -v 'arm.q[3]' -v force robot
check "show -v gives only what fits" printed <<'END'
FIELD  TYPE  VALUE
arm.q[3]  float64  0.1 rad
force  float64  -1.5 N
END
ctl show -v state.omega robot
check "and says if nothing does" ended 3 err "no variable 'state.omega'"

aside fields watch -v 'state.*' -v 'arm.q[3]' -v arm.stamp robot
await test -s fields.out
ctl step 2 robot
ctl kill robot
rejoin fields
check "watch gives chosen fields, from a held tick on" printed <<'END'
tick 0:  state.x=0  state.theta=0  arm.q[3]=0.1  arm.stamp=18446744073709551615
tick 1:  state.x=1  state.theta=0.1  arm.q[3]=0.30000000000000004  arm.stamp=18446744073709551615
tick 2:  state.x=2  state.theta=0.2  arm=absent
END

follow watch containers 3 --json
check "containers hold several values, and a parameter one" json_lines '
	[range(3) | {x: ., theta: (. / 10)}] as $at | (.[0].variables[4].data == null) and
	(last.variables | map(.data)) == [$at[1:], [$at[2], $at[2]], [7, 8, 9], $at[:1], $at[1], $at[2]]'
start containers store "$held"
check "show has them too" shows '/queue +fifo +partial +1 x struct.*hits\[1\].theta +float64 +0 rad.*gains.x '
ctl kill store

# On the user engine, psmctl must have the members' word size.
if ! native; then
	typed=$build/32/selftests/tools/fixtures/typed follow watch vectors 2 -v 'counts[299]' -v 'sum[199]'
	check "watch follows a 32-bit member" ended 0 out "tick 1:  counts[299]=1  sum[199]=1"
	fixture=../../../32/selftests/tools/fixtures/typed start robot small "$held"
	check "show reads its fields" shows '/arm.joint\[1\].code +int16 +-2.*arm.stamp +uint64 +18446744073709551615'
	ctl kill small
	finish
fi

check "a pattern for a whole variable" chooses "state.x=0  state.theta=0" robot state
check "for one field" chooses "state.theta=0" robot state.theta
check "for a field of any variable" chooses "state.theta=0" robot '*.theta'
check "for any index" chooses "arm.joint[0].code=-1  arm.joint[1].code=-2" robot 'arm.joint[*].code'
check "for a struct within" chooses "arm.joint[0].code=-1  arm.joint[0].torque=0.1  arm.joint[0].ok=false" \
	robot 'arm.joint[0]'
check "with a class of characters" chooses "state.x=0" robot 'state.[xy]'
check "patterns that overlap" chooses "state.x=0  state.theta=0" robot state.theta 'state.*' state.x
check "a field of each value in a container" chooses "hits[0].x=0  hits[1].x=0" containers hits.x
check "an element of a vector without a layout" chooses "sum[7]=0" vectors 'sum[7]'
check "a name with a dot" chooses "@odd.a.b=0" odd-names @odd.a.b
check "one with brackets, which are no class" chooses "@odd.c[1]=1" odd-names '@odd.c[1]'
check "one that is not UTF-8" chooses '@odd.\xff=4' odd-names $'@odd.\xff'
check "a star that is escaped" chooses '@odd.*=5' odd-names '@odd.\*'
for pattern in 'arm.q[7]' state.the 'force.*' 'arm.q[' ''; do
	follow watch robot 1 -v state.x -v "$pattern"
	check "'$pattern' fits nothing" ended 3 err "there was no variable '$pattern', and no such field"
done
follow watch robot 1 --json -v state.theta
check "chosen fields as JSON" json '.variables | length == 1 and .[0].fields == {"state.theta": 0}'

start odd-names odd "$held"
check "odd names and units are harmless" shows '/@odd.a.b +uint8 +0 \\x1b\[2J.*@odd.e\\x1b\\x0a +uint8 +3'
check "and valid JSON" shows '.variables[0].data ==
	{"a.b": 0, "c[1]": 1, "\"d,\"": 2, "e\u001b\n": 3, "\ufffd": 4, "*": 5, c1: 6}'
ctl kill odd
wait $!
finish
