#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl set, also in recordings; and what why and show say of members with ports.
# shellcheck disable=SC2317,SC2016

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"
PATH=$build:$build/selftests/tools/fixtures:$PATH
export PSM_DOMAIN=tuned
stage=a
address=tuned

# member NAME FOUNDER...
member()
{
	timeout 600 tuned "$@" <curtain >"$1.out" 2>"$1.err" 9>&- &
}

# has_printed TEXT: that is what member "a" has printed last, after a few more ticks.
has_printed()
{
	psmctl step 3 tuned >/dev/null && [[ $(tail -n 1 a.out) == *"$1"* ]]
}

# refuses STATUS TEXT ARGUMENT...
refuses()
{
	ctl set "${@:3}"
	ended "$1" err "$2" && [[ ! -s out ]]
}

blames()
{
	ctl why --json tuned
	json "[.culprits[].thread] == $1"
}

# completes LINE WORD...
completes()
(
	# shellcheck source=tools/psmctl/completion.sh
	. "$top/tools/psmctl/completion.sh"
	COMP_LINE=$1 COMP_POINT=${#1} COMP_WORDBREAKS=$' =:'
	_psmctl psmctl
	[[ $(printf '%s\n' "${COMPREPLY[@]}" | sort | xargs) == "${*:2}" ]]
)

# ---- Before tick 0 ----

member a a eye slow z
await psmctl set gain=3 &>/dev/null
member eye
member slow a eye slow z
await shows '/eye +[0-9]+ +unlinked +- +observer, late.*slow +[0-9]+ '
check "why blames the founders that the ready ones wait for" blames '["slow", "z"]'
ctl why tuned
check "and says what they have not done" ended 0 out $'has not linked'
check "and does not name the ready ones" test "$(grep -c '^  a,\|^  eye,' out)" = 0
check "show marks observers in JSON" shows '[.threads[] | select(.observer).name] == ["eye"]'
member zz a eye slow z
await shows '/zz +[0-9]+ +unlinked'
ctl why tuned
check "and names a member that may be a misspelt founder" ended 0 out \
	"'zz' has joined and is no founder; is it meant to be 'z'?"
psmctl hold --timeout 0 tuned &>/dev/null
member z a eye slow z
exec 9>&-
await shows '/periodic +1 ms +step'
check "a change before tick 0 shows in that" has_printed "0: gain 3 kp 0 limit 0 0 mode '' sum 0"

# With a byte of its arena's magic number changed, a domain is taken for another build's.
PSM_ENGINE=user PSM_DOMAIN=foreign tuned lone lone never 9>&- &
foreign=$!
await psmctl show foreign &>/dev/null
printf '\377' | dd of="$(find /proc/$foreign/fd -lname '/memfd:psm-domain*' | head -n 1)" \
	bs=1 seek=4099 conv=notrunc status=none
check "another build's domain may be the only one meant" refuses 1 "another build" gain=3
ctl set tuned gain=3
check "but not the one with this name" test "$status" = 0 -a ! -s err
kill -KILL $foreign
wait $foreign 2>/dev/null

# ---- Values ----

ctl set tuned gain=2.5 'pid.limit[1]=-4'
check "set says what it has done" ended 0 out ": from the next tick on, gain = 2.5, pid.limit[1] = -4"
check "a parameter and a part change together" has_printed "gain 2.5 kp 0 limit 0 -4 "
ctl set --json 'pid={kp: 1e-3, limit: [1, 2], mode: "a, b"}' gain=1 ' gain = 7 '
check "set in JSON" json '.label == "tuned" and .set == ["pid", "gain", "gain"]'
check "a whole struct, and the later of two" has_printed "gain 7 kp 0.001 limit 1 2 mode 'a, b'"
ctl set 'pid.mode=x=$(y) é'
check "a text is taken as it is" has_printed "mode 'x=\$(y) é'"

check "an unknown name" refuses 3 "no parameter 'gian'; the nearest name is 'gain'" gain=9 gian=1
check "an unknown part" refuses 3 "'pid' has no part '.ki'" gain=9 pid.ki=1
check "a decimal comma" refuses 2 "'pid.kp': " gain=9 pid.kp=1,5
check "an unknown domain" refuses 3 "nowhere" nowhere gain=9
if native; then
	check "a number out of range" refuses 2 "3000000000" 'pid.limit[0]=3000000000'
	check "a text that is too long" refuses 2 "'pid.mode': " pid.mode=0123456789abc
	check "no value" refuses 2 "'gain': " gain=
	check "no name" refuses 2 "has no name" =1
	check "no setting" refuses 2 "give NAME=VALUE" tuned
	check "a word among the settings" refuses 2 "'fast' is not NAME=VALUE" gain=9 fast
	check "a control character" refuses 3 "'\\x1b'" $'\e=1'
	check "completion offers domains and parameters" completes "psmctl set t" table= tuned
	check "and after a domain only its parameters" completes "psmctl set tuned gain=1 " \
		done= gain= pid= table=
else
	cp "$build/psmctl" .
	chmod 755 . psmctl
	run setpriv --reuid 65534 --regid 65534 --clear-groups ./psmctl set \
		"$(psmctl list | grep -o 'kernel:[0-9]*')" gain=9
	check "another user is refused" ended 5 err "not yours"
fi
check "none of those has changed anything" has_printed "gain 7 kp 0.001 limit 1 2 "
psmctl set done=true >/dev/null
psmctl resume >/dev/null
wait
check "all members have ended well" test ! -s a.err -a ! -s eye.err -a ! -s slow.err -a ! -s z.err
exec 9<>curtain

# ---- Recordings ----

cat >rig <<'END'
tuned a a b & tuned b a b &
END
cat >changes <<'END'
set -e
until psmctl set tuned gain=3 >/dev/null 2>&1; do sleep 0.05; done
psmctl set tuned "table=[$(seq -s , 20000)]" gain=4 >/dev/null
for value in 1 2 3; do
	sleep 0.02
	psmctl set tuned "pid.limit[0]=$value" "table[19999]=$value" >/dev/null
done
psmctl set tuned done=true >/dev/null
END
last_line="gain 4 kp 0 limit 3 0 mode '' sum $((19999 * 20000 * 39999 / 6 + 60000))"

# repeats COMMAND...
repeats()
{
	PSM_JITTER=$((RANDOM + 1)):200:20 ctl replay tape -- "$@"
	ended 0 err "as recorded" && cmp -s out first
}

aside recorder record -o tape -- sh -c '. ./rig; wait'
sh changes
rejoin recorder
cp out first
check "a recorded run takes changes from outside" ended 0 out "$last_line"
check "a replay repeats them in their ticks" repeats sh -c '. ./rig; wait'

aside replayer replay --hold 1 tape -- sh -c '. ./rig; wait'
await shows '/ step '
check "a replay takes no others" refuses 1 "follow the recording" tuned gain=9
psmctl resume tuned >/dev/null
rejoin replayer

ctl record -o tape -- sh -c '. ./rig; . ./changes; wait'
cp out first
check "the recorded command may make the changes" ended 0 out "$last_line"
check "and they come in their ticks, whenever it makes them again" \
	repeats sh -c '. ./rig; . ./changes; wait'
check "even after the run" repeats sh -c '. ./rig; wait; . ./changes'
ctl verify -n 3 -- sh -c '. ./rig; . ./changes; wait'
check "verify finds one outcome" ended 0 out "3 runs"
finish
