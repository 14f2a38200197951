# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# For psmctl's tests: live domains, from the programs in fixtures. Source this first.

# shellcheck source=selftests/tools/alone.sh
. "$(dirname "$0")/alone.sh"

export LC_ALL=C.UTF-8
psmctl=$build/psmctl
nr_stages=0
# For "start": the scene "stalled" has come to rest, and a stepped clock has.
stall='/running +1 .*reader +[0-9]+ +blocked.*group.1 +[0-9]+ +paused'
held='/stepped +(-|2500 us) +step'
# What the stage is started under.
wrapper=()
fixture=stage
flow=$build/selftests/tools/fixtures/flow
typed=$build/selftests/tools/fixtures/typed

# The stages read this pipe, and end when it is closed.
mkfifo curtain
exec 9<>curtain

# await COMMAND...
await()
{
	local deadline=$((SECONDS + 60))

	until "$@"; do
		if ((SECONDS > deadline)); then
			cat -v "$stage".* out err | sed 's/^/# /' >&2
			echo "Bail out! waited in vain for: $*" >&2
			exit 1
		fi
		# In a guest, asking often only slows down what is awaited.
		if native; then sleep 0.05; else sleep 0.25; fi
	done
}

# told WORD: print the value that the last stage gave for WORD.
told()
{
	local word value

	while read -r word value; do
		[[ $word == "$1" ]] && echo "$value" && return
	done <"$stage.out"
	return 1
}

# json FILTER [JQ-OPTION...]: the last run succeeded, and FILTER is true of its output.
json()
{
	((status == 0)) && [[ $(jq "${@:2}" "$1" out 2>>err) == true ]]
}

# The same, of an array of all the lines.
json_lines()
{
	json "$@" --slurp
}

# shows FILTER, or shows /REGEX for the text. In a guest, jq takes a second to start.
shows()
{
	if [[ $1 == /* ]]; then
		run "$psmctl" show "$address"
		[[ $(<out) =~ ${1#/} ]]
		return
	fi
	run "$psmctl" show --json "$address"
	json "$1"
}

# start SCENE LABEL FILTER: set $id and $address, and wait until it shows that.
start()
{
	stage=stage$((++nr_stages))
	: >"$stage.out"
	"${wrapper[@]}" "$build/selftests/tools/fixtures/$fixture" "$1" "$2" \
		<curtain >"$stage.out" 2>"$stage.err" 9>&- &
	await told id >/dev/null
	id=$(told id)
	address=$PSM_ENGINE:$id
	await shows "$3"
}

# ctl ARGUMENT...: run psmctl, which must not hang.
ctl()
{
	run timeout 60 "$psmctl" "$@" 9>&-
}

# aside NAME ARGUMENT...: start psmctl, with its outputs in NAME.out and NAME.err.
aside()
{
	: >"$1.out"
	: >"$1.err"
	timeout 120 "$psmctl" "${@:2}" >"$1.out" 2>"$1.err" 9>&- &
	echo $! >"$1.pid"
}

# follow COMMAND SCENE TICKS [OPTION...]: watch or trace a scene of typed.c, into "out".
follow()
{
	ctl "$1" -o followed "${@:4}" -- "$typed" "$2" robot "$3"
	mv followed out
}

# reader_of NAME: print the process id of the psmctl that was started aside.
reader_of()
{
	local pid

	read -r pid <"/proc/$(<"$1.pid")/task/$(<"$1.pid")/children"
	echo "$pid"
}

# rejoin NAME: wait for that one, which then counts as the last run.
rejoin()
{
	wait "$(<"$1.pid")"
	status=$?
	mv "$1.out" out
	mv "$1.err" err
}

is_stopped()
{
	[[ $(<"/proc/$1/stat") == *') '[Tt]' '* ]]
}

# For "await": freeze PID stops it, unless it holds the user engine's lock.
freeze()
{
	kill -STOP "$1"
	await is_stopped "$1"
	"$psmctl" show "$address" &>/dev/null && return
	kill -CONT "$1"
	return 1
}

# Guests are slow, so what cannot depend on the engine runs only natively.
native()
{
	[[ $PSM_ENGINE == user ]]
}

stop_all()
{
	exec 9>&-
	wait
	exec 9<>curtain
}

# Whether the last run printed the text on standard input, but for the padding.
printed()
{
	diff - <(sed -E 's/([^ ])  +/\1  /g' out) >>err
}
