#!/bin/bash
# SPDX-License-Identifier: MIT
# Members and psmctl, each in a container of its own.
# shellcheck disable=SC2317 # "check" and "await" call the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

psmctl=$build/psmctl
camera=$build/selftests/containers/fixtures/camera
box=$top/selftests/containers/fixtures/box
export SHARED=$scratch/shared
mkdir -m 700 shared
((EUID == 0)) || export AS_USER=1

if ! "$box" /bin/true 2>err; then
	echo "1..0 # SKIP this user cannot make namespaces: $(<err)"
	exit 0
fi

await()
{
	local deadline=$((SECONDS + 60))

	until "$@"; do
		if ((SECONDS > deadline)); then
			echo "Bail out! waited in vain for: $*"
			jobs -p | xargs -r kill -KILL
			exit 1
		fi
		if native; then sleep 0.05; else sleep 0.2; fi
	done
}

is_served()
{
	compgen -G 'shared/psm-domain-*' >/dev/null
}

# start_rig [TICKS]: only the camera, which makes the domain, has /dev/psm.
start_rig()
{
	DEVICE=1 "$box" "$camera" camera "$@" &>camera.out &
	camera_pid=$!
	await is_served
	"$box" "$camera" viewer "$@" &>viewer.out &
	viewer_pid=$!
}

ctl()
{
	run timeout -s KILL 60 "$box" "$psmctl" "$@"
}

# Guests are slow, so what cannot depend on the engine runs only natively.
native()
{
	[[ $PSM_ENGINE == user ]]
}

printed()
{
	((status == 0)) && [[ $(<out) =~ $1 ]]
}

is_empty()
{
	[[ ! $(ls -A shared) ]]
}

# ---- The manual's recipe ----

if native; then
	run timeout -s KILL 60 bash "$top/Documentation/samples/containers.sh" "$build/libexec/multirate"
	check "the manual's recipe gives the result of one machine" \
		cmp out "$top/selftests/examples/multirate.out"
fi

# ---- Looking and controlling ----

start_rig
ctl watch --ticks 3 -v 'frame[999]' boxed
check "watch gets a value that is too large for the log's records" printed 'frame\[999\]=7[0-9]{3}'
ctl hold
check "hold finds the only domain in the folder" printed 'boxed'
ctl show boxed
check "show has no pid for a member of another container" printed 'camera +- +paused'
ctl set gain=2
check "set works from a container" printed 'gain = 2'
ctl step 4 boxed
check "step works from a container" printed 'boxed'
check "the member has got the change" await grep -qs 'gain 2' camera.out viewer.out
if native; then
	ctl list
	check "list shows the domain" printed "$PSM_ENGINE:[0-9]+ .* boxed"
	address=$(grep -o "$PSM_ENGINE:[0-9]*" out)
	ctl why "$address"
	check "why takes an address" printed 'psmctl resume'
	ctl graph
	check "graph shows the wiring" printed 'viewer'
	run "$psmctl" --socket-dir shared list
	check "the option may come before the command" printed "$address"
	run "$psmctl" show boxed --socket-dir=shared
	check "or after it, and pids are those of psmctl's namespace" printed 'camera +[0-9]{2,} +paused'
	run "$psmctl" list --socket-dir missing
	check "a missing folder is an error" ended 1 err "socket folder 'missing': No such file"
	run "$psmctl" --socket-dir
	check "the option needs a value" ended 2 err "needs a value"
fi
ctl resume
if native; then
	ctl speed 2 boxed
	check "speed works from a container" printed 'boxed'
	ctl top --count 1 --delay 0.1
	check "top works from a container" printed 'viewer'
	ctl trace --ticks 3 boxed
	check "trace works from a container" printed '"traceEvents"'
fi
ctl kill
check "kill works from a container" printed 'boxed'
wait
check "a clean end leaves nothing in the folder" is_empty

if native; then
	start_rig
	timeout -s KILL 60 "$box" "$psmctl" watch -v count boxed >watch.out 2>&1 &
	watcher=$!
	await grep -qs count= watch.out
	kill -KILL "$camera_pid" "$viewer_pid"
	wait "$watcher" 2>/dev/null
	check "watch ends when all members are killed" test $? -lt 128
	wait 2>/dev/null
	ctl list
	check "the socket that they have left is no domain" test "$status" = 0 -a "$(grep -c boxed out)" = 0
	rm shared/*
fi

# With the module this psmctl has the members' own file, which must not keep it waiting.
DEVICE=1 "$box" "$camera" camera &>camera.out &
camera_pid=$!
await is_served
timeout -s KILL 20 "$box" "$psmctl" top --plain --delay 0.1 boxed >watch.out 2>&1 &
watcher=$!
await test -s watch.out
kill -KILL "$camera_pid"
wait "$watcher" 2>/dev/null
check "top ends when the only member is killed before tick 0" test $? -lt 128
wait 2>/dev/null
rm shared/*

# ---- On the host, without the option ----

PSM_SOCKET_DIR=shared "$camera" camera &>camera.out &
await is_served
run "$psmctl" why boxed
check "why names the folder in which a founder is missing" \
	printed "PSM_SOCKET_DIR is not the folder '$(realpath shared)'"
"$box" "$camera" viewer &>viewer.out &
run "$psmctl" watch --ticks 1 boxed
run "$psmctl" set boxed gain=3
check "set finds the folder by itself" await grep -qs 'gain 3' camera.out viewer.out
run "$psmctl" kill boxed
wait

# ---- Recording ----

cat >both <<END
DEVICE=1 "$box" "$camera" camera 20 &
until compgen -G 'shared/psm-domain-*' >/dev/null; do sleep 0.1; done
"$box" "$camera" viewer 20 && wait \$!
END
if native; then
	run timeout 60 "$psmctl" --socket-dir shared record -o run.psm -- bash both
	check "record follows members into containers" printed 'count 19'
	run timeout 60 "$psmctl" --socket-dir shared replay run.psm -- bash both
	check "and replay does" printed 'count 19'
	run timeout 60 "$psmctl" verify --socket-dir shared -n 2 -- bash both
	check "and verify" test "$status" = 0
	run timeout 60 "$psmctl" trace --socket-dir shared -o trace.json -- bash both
	check "and trace" grep -q viewer trace.json
	run timeout 60 "$psmctl" record -o other.psm -- "$box" "$camera" camera
	check "without the folder, the member says what is missing" \
		ended 1 err "in a container give both one PSM_SOCKET_DIR"
	run timeout 60 "$psmctl" record -o other.psm -- env PSM_SOCKET_DIR=shared \
		bash -c "\"\$0\" camera 20 & \"\$0\" viewer 20 && wait" "$camera"
	check "a command may choose a folder of its own outside containers" printed 'count 19'
fi

# blind ARGUMENT...: start psmctl in a container, and a rig for it that it cannot see.
blind()
{
	# shellcheck disable=SC2016
	timeout -s KILL 60 "$box" "$psmctl" "$@" -- \
		sh -c 'cd "$PSM_SOCKET_DIR"; echo "$PSM_TAP" >tap; read -r _ <over' >out 2>err &
	blind_pid=$!
	await test -s shared/tap
	PSM_TAP=$(<shared/tap) STUCK_FILE="/tmp/shared folder/stuck" start_rig 20
}

end_blind()
{
	wait "$viewer_pid" "$camera_pid" 2>/dev/null
	echo 1<>shared/over
	wait "$blind_pid"
	status=$?
	rm -f shared/tap shared/stuck
}

mkfifo shared/over
blind record -o "/tmp/shared folder/death.psm"
await test -e shared/stuck
kill -KILL "$camera_pid"
end_blind 2>/dev/null
check "a recorder that sees no member notes a death" test "$status" = 0 -a "$(<viewer.out)" = 'count 5'
blind replay "/tmp/shared folder/death.psm"
end_blind
check "and a replay that sees none repeats it" test "$status" = 0 -a "$(<viewer.out)" = 'count 5'

finish
