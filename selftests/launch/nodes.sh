#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl run under mpirun gives the result of one machine, and never hangs.
# shellcheck disable=SC2119,SC2317

# shellcheck source=selftests/mpi/confine.sh
. "$(dirname "$0")/../mpi/confine.sh"
# shellcheck source=selftests/launch/rig.sh
. "$(dirname "$0")/rig.sh"

# on COUNT [TRANSPORT]: later launches have so many ranks.
on()
{
	launcher=("${mpirun[@]}" --host "localhost:$1" --mca btl "self,${2:-vader}" -n "$1")
}

# like_one_machine LINES COUNT [TRANSPORT]: rig.yaml prints so many lines, the same with COUNT ranks.
like_one_machine()
{
	launcher=()
	rm -f died
	launch
	mv out alone
	((status == 0)) && [[ $(wc -l <alone) == "$1" ]] || return
	on "${@:2}"
	rm -f died
	launch
	((status == 0)) && diff alone out >>err
}

# The chain a, b, c, d, e goes back and forth within a tick. The terms give another sum in any other
# order. The others cross at rates of their own, for one tick, by field, and by the megabyte.
busy_rig()
{
	rig 'ticks: 20' 'parameters: {gain: 0.1}' <<-END
		a: {run: ./part tick delayed:back times:0.3 out:a say, node: $1}
		b: {run: ./part in:a param:gain=1 out:b say at:5 set:gain=0.7, node: $2}
		c: {run: ./part in:b param:gain=1 out:c say at:9 set:gain=0.2, node: $1}
		d: {run: ./part in:c times:1.1 out:d say, node: $3}
		e: {run: ./part in:d param:gain=1 out:back say, node: $4, parameters: {gain: 3}}
		f: {run: ./part add:1e16 term:total, node: $4}
		g: {run: ./part tick add:1 term:total, node: $1}
		h: {run: ./part add:-1e16 term:total, node: $2}
		i: {run: ./part tick times:0.1 even term:total, node: $1}
		j: {run: ./part in:total say, node: $2}
		k: {run: ./part delayed:total say, node: $1}
		l: {run: ./part every:3 tick frame:frame arm:arm even event:pulse, node: $2}
		m: {run: ./part borrow:frame present:pulse in:q say, node: $3, inputs: {q: "arm.q[2]"}}
	END
}

busy_rig 0 1 0 1
native && check "1 rank runs all" like_one_machine 160 1
check "2 ranks" like_one_machine 160 2
check "the summary counts them" says 0 "rig ran 20 ticks in" "on 2 nodes"
check "nothing is left" nothing_is_left
busy_rig 1 2 3 0
native && PSM_JITTER=1 check "4 ranks over TCP, with delays" like_one_machine 160 4 tcp

rig <<-END
	a: {run: ./part in:x say, node: 0}
	b: {run: ./part tick out:x say at:3 stop, node: 1}
END
native && check "a member of another node stops the run" like_one_machine 8 2
rig <<-END
	a: {run: ./part ask:observer in:x gone:x say}
	b: {run: ./part tick out:x at:1 leave, node: 1}
	c: {run: ./part delayed:x gone:x say at:3 leave}
END
native && check "the run ends with its last member" like_one_machine 8 2
rig <<-END
	a: {run: ./part ask:observer in:x gone:x say}
	b: {run: ./part tick out:x at:1 crash, node: 1, on_failure: ignore}
END
check "if that one dies, it ends a tick later" like_one_machine 3 2
rig 'ticks: 5' <<-END
	a: {run: ./part borrow:x gone:x gone:y say}
	b: {run: ./part tick frame:x=2, node: 1, on_failure: ignore}
	c: {run: ./part in:y gone:y say, node: 1}
	d: {run: ./part tick out:y at:1 once:died crash, on_failure: restart}
END
check "deaths and restarts look the same from another node" like_one_machine 10 2
check "they are named" says 0 "member 'b' was killed by SIGKILL" "restart 1 of 3"
rig 'ticks: 5' <<-END
	a: {run: ./part term:s at:1 once:died crash, on_failure: restart}
	b: {run: ./part term:s term:t at:0 leave, node: 1}
	c: {run: ./part term:t at:2 leave}
	d: {run: ./part gone:s times:2 gone:t say}
	e: {run: ./part gone:s times:2 gone:t say, node: 1}
END
check "a combined output is gone with its last term, also if that is on node 0" like_one_machine 10 2
rig 'ticks: 2' <<-END
	a: {run: ./part param:p=1 at:0 set:p=2 out:x await:died, node: 1}
	b: {run: ./part param:p=1 say at:0 in:x set:p=3 once:died}
END
native && check "of two changes along a chain, the later wins" like_one_machine 2 2

# While node 2 waits for c to come back for tick 1, b leaves in that tick.
rig 'ticks: 3' <<-END
	a: {run: ./part}
	b: {run: ./part out:x at:1 leave, node: 1}
	c: {run: [sh, -c, "test -e died && sleep 0.2; exec ./part once:died crash"], node: 2, on_failure: restart}
	d: {run: ./part gone:x say, node: 2}
END
native && check "a node that begins a tick late does not see a writer gone early" like_one_machine 3 3

# b has declared its ports and dies, while a full pipe keeps c from declaring its own.
cat >slow <<-'END'
	(head -c 65536 /dev/zero; exec ./part early:p) |
		(until test -e died; do sleep 0.02; done; sleep 0.3; cat >/dev/null)
END
cat >brief <<-'END'
	rm -f joined
	(until test -s joined; do sleep 0.02; done; sleep 0.1; : >died; kill -KILL $$) &
	exec ./part early:p out:x term:s >joined
END
rig 'ticks: 2' <<-END
	a: {run: ./part optional:x=5 term:s in:s say}
	b: {run: sh brief, node: 1, on_failure: ignore}
	c: {run: sh slow}
END
native && check "a default stands in for a writer that has died before the wiring" like_one_machine 2 2

# ---- Errors ----

on 2
rig <<-END
	a: {run: ./part out:w from:2 in:y out:x}
	b: {run: ./part from:2 in:x out:y, node: 1}
	c: {run: ./part in:y, node: 1}
END
launch
check "a cycle across nodes" says 6 "causality error in tick 2, across nodes" \
	"'a' on node 0 waits to call y.read, but 'b' on node 1 may still call y.write" \
	"'b' on node 1 waits to call x.read, but 'a' on node 0 may still call x.write"

native || finish

rig 'ticks: 2' <<-END
	a: {run: ./part in:x say}
	b: {run: ./part once:asleep await:awake out:x, node: 1}
END
launch_aside
await test -e asleep
sleep 0.5
touch awake
collect
check "a slow member is no cycle" prints "0 a 0" "1 a 0"

rig <<-END
	a: {run: ./part in:x}
	b: {run: ./part out:x at:2 crash, node: 1}
END
launch
check "a death on another node" says 6 "psmctl: member 'b' was killed by SIGKILL (signal 9, Killed) in tick 2"
check "nothing is left" await nothing_is_left

rig <<-END
	a: {run: ./part say arm:x out:force out:z}
	b: {run: ./part in:x in:forse out:z, node: 1}
END
launch
check "the wiring is checked across nodes" refuses 6 "'z' has two writers: 'a' and 'b'"
sed -i 's/ out:z//' rig.yaml
launch
check "with the real members' names" refuses 6 "the layouts of 'x' differ: 'a' has" "the nearest name is 'force'"

rig <<-END
	sensor:  {run: ./old sensor}
	display: {run: ./old display, node: 1}
END
launch
check "a variable without ports cannot cross" refuses 2 \
	"member 'display' on node 1 and member 'sensor' on node 0 share the variable 'speed'"
sed -i 's/old sensor/& channel-send/; s/old display/& channel-receive/' rig.yaml
launch
check "nor can a channel" refuses 2 "share the channel 'wire'"

rig <<<'a: {run: ./part, node: 2}'
launch
check "a node that is not there" says 2 "rig.yaml:2:26: member 'a' is for node 2, and mpirun has started only"
rig 'ticks: 1' <<<'a: {run: ./part say}'
launch : -n 1 "$psmctl" run rig.yaml --ticks 2
check "nodes with different rigs" refuses 2 "node 2 has another rig file"

# begin_two: a run that goes on for ever. Sets $gateway and $front to those of node 1.
begin_two()
{
	local parent

	rig 'period: 1ms' "$@" <<-END
		a: {run: ./part in:x every:50 say}
		b: {run: ./part out:x, node: 1}
	END
	: >out
	launch_aside
	await test -s out
	parent=$(cut -d ' ' -f 4 "/proc/$(processes PSM_MEMBER=b)/stat")
	front=$(cut -d ' ' -f 4 "/proc/$parent/stat")
	gateway=$(grep -l "(psm-gateway) . $parent " /proc/[0-9]*/stat 2>/dev/null | cut -d / -f 3)
}

# lost HOW
lost()
{
	collect
	((status != 0)) && [[ $(<err) == *"node 1 is lost, with 'b': $1"* ]] && await nothing_is_left
}

begin_two
kill -INT "$front"
collect
check "Ctrl-C on any node stops all at a tick's end" says 0 "rig was stopped after"

rig 'ticks: 1' <<-'END'
	b: {run: [sh, -c, "./part; echo $PPID >saving; until test -e saved; do sleep 0.02; done"], node: 1}
END
launch_aside
await test -s saving
sleep 0.1
kill -INT "$(cut -d ' ' -f 4 "/proc/$(<saving)/stat")"
sleep 0.1
touch saved
collect
check "one that comes late to a node lets its members finish" says 0 "rig ran 1 tick"

begin_two
kill -KILL "$front"
check "a node whose psmctl is killed" lost "its psmctl was killed"
begin_two
kill -KILL "$gateway"
check "a node whose gateway is killed" lost "its gateway was killed by SIGKILL"
begin_two 'node_timeout: 2s'
kill -STOP "$gateway"
check "a node that falls silent" lost "node 0 has heard nothing of it for 2 s"

links_no_mpi()
{
	run ldd "$psmctl" "$build/libpsmu.so"
	((status == 0)) && ! grep -q mpi out
}

check "neither psmctl nor libpsmu links MPI" links_no_mpi
finish
