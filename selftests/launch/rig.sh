# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# For the tests of "psmctl run". Rig files call the fixtures ./part and ./old.

# shellcheck source=selftests/tap.sh
. "$(dirname "${BASH_SOURCE[0]}")/../tap.sh"

export LC_ALL=C.UTF-8
psmctl=$build/psmctl
ln -s "$build/selftests/launch/fixtures/"{part,old} .
# The runs' private folders go here.
mkdir tmp
export TMPDIR=$PWD/tmp
# What "launch" and "launch_aside" put before psmctl.
launcher=()

# rig [LINE...]: writes rig.yaml from the LINEs, and a member for each line of standard input.
# The time-outs are long, since a guest is slow, unless a LINE has them.
rig()
{
	local key

	{
		echo members:
		sed 's/^/  /'
		printf '%s\n' "$@"
		for key in join_timeout exit_timeout node_timeout; do
			[[ $* == *$key* ]] || echo "$key: 2min"
		done
	} >rig.yaml
}

# launch [OPTION...]: runs rig.yaml.
launch()
{
	run timeout -k 10 200 "${launcher[@]}" "$psmctl" run rig.yaml "$@" </dev/null
}

# launch_aside [OPTION...]: sets $pid, for "collect".
launch_aside()
{
	"${launcher[@]}" "$psmctl" run rig.yaml "$@" </dev/null >out 2>err &
	pid=$!
}

collect()
{
	await is_gone "$pid"
	wait "$pid"
	status=$?
}

# await COMMAND...
await()
{
	local deadline=$((SECONDS + 120))

	until "$@"; do
		if ((SECONDS > deadline)); then
			cat -v out err 2>&1 | grep . | tail -n 50 | sed 's/^/# /' >&2
			echo "Bail out! waited in vain for: $*" >&2
			exit 1
		fi
		sleep 0.02
	done
}

is_gone()
{
	[[ $(cat "/proc/$1/stat" 2>/dev/null) != *') '[^Z]' '* ]]
}

# prints LINE...: the last run has ended well, with just these lines on standard output.
prints()
{
	((status == 0)) && printed "$@"
}

printed()
{
	diff <(printf '%s\n' "$@") out >>err
}

# says STATUS TEXT...: the last run had this status, and each TEXT is on its standard error.
says()
{
	local text

	for text in "${@:2}"; do
		ended "$1" err "$text" || return
	done
}

# refuses STATUS TEXT...: as "says", and no tick has begun.
refuses()
{
	says "$@" "ran no tick" && [[ ! -s out ]]
}

# processes [VARIABLE=VALUE]: prints the ids of the processes that work in our folder, and that have
# this in their environment; by default those of the members, and all that they have started.
processes()
{
	local process

	for process in /proc/[0-9]*; do
		[[ $process/cwd -ef . ]] && grep -qz "^${1:-PSM_MEMBER=}" "$process/environ" 2>/dev/null &&
			echo "${process#/proc/}"
	done
}

nothing_is_left()
{
	[[ -z $(processes "PSM_SOCKET_DIR=") ]] && ! compgen -G 'tmp/psm-*' >/dev/null
}

# Guests are slow, so what cannot depend on the engine runs only natively.
native()
{
	[[ $PSM_ENGINE == user ]]
}
