#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl run on a terminal: its progress, Ctrl-C and Ctrl-Z, and a member under gdb or valgrind.
# shellcheck source=selftests/launch/rig.sh disable=SC2016,SC2317
. "$(dirname "$0")/rig.sh"

tmux=(tmux -S "$PWD/tmux.socket" -f /dev/null)
trap '"${tmux[@]}" kill-server 2>/dev/null; clean_up' EXIT
"${tmux[@]}" new-session -d -x 150 -y 50 "env PS1='$ ' bash --norc --noprofile"

shows()
{
	"${tmux[@]}" capture-pane -p -J >out
	grep -Eq -- "$1" out
}

keys()
{
	"${tmux[@]}" send-keys "$@"
}

# enter LINE: on a cleared screen.
enter()
{
	keys clear Enter
	await test_blank
	keys -l "$1"
	keys Enter
}

test_blank()
{
	shows . && [[ $(tr -d ' \n' <out) == '$' ]]
}

members_are()
{
	[[ $(cut -d ' ' -f 3 "/proc/$(processes)/stat") =~ ^$1$ ]]
}

rig 'period: 10ms' 'ticks: 100000' <<<'a: {run: ./part every:40 say}'
enter "$psmctl run rig.yaml"
check "it shows the progress" await shows '^rig: tick [0-9]+ of 100000 \(0%\), [0-9.]+ times real time'
await shows '^80 a 0'
keys C-z
check "Ctrl-Z stops the members" await members_are T
await shows Stopped
keys fg Enter
check "fg lets them go on" await members_are '[RS]'
keys C-c
check "Ctrl-C reaches psmctl alone" await shows '^psmctl: rig was stopped after [0-9]+ ticks'
check "no progress is left among the lines" test "$(grep -Ec 'of 100000|[0-9] a 0.*[^ ]' out)" -le 1
check "no member has failed" test "$(grep -c "member 'a'" out)" = 0

rig 'ticks: 1' <<<'a: {run: [sh, -c, "read -r word; echo got $word; exec ./part"]}'
enter "$psmctl run rig.yaml"
await shows "waiting for 'a' to join"
keys hello Enter
check "a member can read the terminal" await shows '^got hello'
await shows 'ran 1 tick'

# A sanitizer's programs run under neither tool.
if grep -q '__[at]san_init' "$build/psmctl"; then
	finish
fi

rig 'ticks: 3' 'join_timeout: 1ms' <<-'END'
	a: {run: './part tick out:x "plain:$(touch shell)"'}
	b: {run: ./part in:x say}
END
enter "$psmctl run rig.yaml --gdb a"
await shows '^\(gdb\)'
keys "break write_sum" Enter run Enter
check "gdb stops a member, and the others wait" await shows 'Breakpoint 1, .*write_sum'
keys 'delete 1' Enter continue Enter
await shows 'exited normally'
keys quit Enter
check "the run then ends well" await shows '^psmctl: rig ran 3 ticks'
check "its words have stayed words" test ! -e shell -a "$(grep -c '^$(touch shell)' out)" = 3

launch --wrap 'b=valgrind --error-exitcode=9'
check "a member runs under valgrind" says 0 "[b] ==" "ERROR SUMMARY: 0 errors"
finish
