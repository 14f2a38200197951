#!/bin/bash
# SPDX-License-Identifier: MIT
# on_failure: ignore and restart. A reader adds 1000 to its value while the writer is gone.
# shellcheck source=selftests/launch/rig.sh disable=SC2317
. "$(dirname "$0")/rig.sh"

# with_writer POLICY SCRIPT [LINE...]
with_writer()
{
	rm -f died
	rig "${@:3}" <<-END
		reader: {run: ./part borrow:x gone:x say}
		writer: {run: ./part $2, on_failure: $1}
	END
}

for ending in crash exit:3 fail:oops; do
	with_writer ignore "tick out:x at:1 $ending" 'ticks: 4'
	launch
	check "ignore: after $ending the reader has the last value" \
		prints "0 reader 0" "1 reader 1" "2 reader 1001" "3 reader 1001"
done
check "the failure is named" says 0 "member 'writer' failed in tick 1: " "oops; that is ignored"

with_writer ignore "tick frame:x=2" 'ticks: 4'
launch
check "ignore: a write that is cut short does not count" \
	prints "0 reader 0" "1 reader 1" "2 reader 1" "3 reader 1001"
check "the death is named" says 0 "member 'writer' was killed by SIGKILL (signal 9, Killed) in tick 2"

with_writer ignore "tick out:x at:1 fail:oops hang" 'ticks: 3'
launch
check "ignore: a program that has failed and lives on is ended" \
	prints "0 reader 0" "1 reader 1" "2 reader 1001"

rig 'ticks: 2' <<-END
	a: {run: ./part optional:x=5 say}
	b: {run: ./missing, on_failure: ignore}
	c: {run: "false", on_failure: ignore}
	d: {run: ./part out:x balk:no_model, on_failure: ignore}
	e: {run: ./part ask:observer at:0 crash}
END
launch
check "ignore: the run begins without members that fail early" prints "0 a 5" "1 a 5"
check "each is named" says 0 "member 'b' cannot start" "member 'c' exited with status 1 before it" \
	"member 'd' failed before its first tick" "member 'e' was killed"

rig <<-END
	a: {run: ./part at:1 crash}
	b: {run: ./part, on_failure: ignore}
END
launch
check "another member's policy does not excuse a death" says 6 "member 'a' was killed by SIGKILL"
rig <<-END
	a: {run: ./part}
	b: {run: ./part ask:observer at:1 crash, on_failure: stop}
END
launch
check "stop holds for an observer too" says 6 "member 'b' was killed by SIGKILL"

rig 'ticks: 3' <<-END
	a: {run: ./part ask:observer say at:1 fail:oops}
	b: {run: ./part say}
END
launch
check "an observer's last text is in its place when it fails" prints "0 a 0" "0 b 0" "1 a 0" "1 b 0" "2 b 0"

rig <<-END
	a: {run: ./part}
	b: {run: ./part ask:observer plain:text}
END
timeout -k 10 200 "$psmctl" run rig.yaml 2>err </dev/null | head -n 1 >out
status=${PIPESTATUS[0]}
check "a pipeline ends with its reader, whatever the policy" says 6 "the output's reader has gone"

# ---- Restarts ----

for ending in crash fail:oops; do
	with_writer restart "tick out:x at:1 once:died $ending" 'ticks: 4'
	launch
	check "restart: at full speed no tick is lost to $ending" \
		prints "0 reader 0" "1 reader 1" "2 reader 1002" "3 reader 3"
done
check "the restart is named" says 0 "restart 1 of 3"

with_writer "restart, max_restarts: 2" "tick out:x from:1 crash" 'ticks: 100'
launch
check "restart: past the limit the run fails" \
	says 6 "restart 2 of 2" "in tick 3, and has had its 2 restarts (max_restarts)"
check "nothing is left" nothing_is_left

rm -f died
rig 'period: 1ms' <<-END
	a:
	  run: [sh, -c, "test -e died && exec ./part say stop; exec ./part once:died crash"]
	  on_failure: restart
END
launch
check "restart: in real time the ticks go on, even without any member" says 0 "restart 1 of 3"
check "and it comes back" grep -q '^[1-9][0-9]* a 0$' out

rm -f died
rig 'ticks: 1' <<<'a: {run: [sh, -c, "test -e died && exec ./part say; : >died; exit 1"], on_failure: restart}'
launch
check "restart: before the first tick" prints "0 a 0"

# The first start asks to join and is killed, all while the launcher is stopped.
rm -f died
cat >brief <<-'END'
	test -e died && exec ./part say
	echo $$ >died
	kill -STOP $PPID
	(sleep 0.3; kill -KILL $$; sleep 0.1; kill -CONT $PPID) &
	exec ./part
END
rig 'ticks: 2' 'period: 1500ms' <<<'a: {run: sh brief, on_failure: restart, max_restarts: 1}'
native && launch
native && check "restart: a dead program's call is not taken for its replacement's" prints "0 a 0" "1 a 0"

# ---- Recordings ----

with_writer restart "tick out:x at:2 once:died crash" 'ticks: 6'
launch --record rig.psmrec
cp out recorded
check "a run with a restart is recorded" says 0 "restart 1 of 3"
run timeout 200 "$psmctl" replay rig.psmrec -- "$psmctl" run rig.yaml
check "in its replay the member dies and comes back, though it would not by itself" \
	says 0 "restart 1 of 3" "6 ticks are as recorded"
check "with the same text" diff recorded out

# ---- Priorities ----

if chrt --fifo 5 true 2>/dev/null; then
	rig 'ticks: 1' <<<'a: {run: [sh, -c, "cut -d \" \" -f 40,41 /proc/self/stat; exec ./part"], priority: 5}'
	launch
	check "a priority is applied" prints "5 1"
fi
finish
