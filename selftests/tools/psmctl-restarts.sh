#!/bin/bash
# SPDX-License-Identifier: MIT
# Deaths and restarts under each fault policy are recorded inputs, and psmctl tells of a kept place.
# shellcheck disable=SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"
PATH=$build/selftests/on-death/fixtures:$PATH

# replays POLICY SCENE LIVES: a run in which the writer has at least that many lives.
replays()
{
	LIVE=1 ctl record -o tape -- supervised "$1" "$2"
	cp out first
	((status == 0 && $(grep -c ' 1$' first) >= $3)) || return
	ctl replay tape -- supervised "$1" "$2"
	ended 0 err "as recorded" && cmp -s out first
}

number=0
for policy in ignore keep await; do
	lives=2
	[[ $policy != ignore ]] || lives=1
	for scene in killed fails child; do
		[[ $scene == killed ]] || in_share $((++number)) 6 || continue
		check "$policy: the scene \"$scene\" replays" replays $policy $scene $lives
	done
done

ctl verify --runs 2 -- supervised await fails
check "restarts at full speed give the same run each time" test "$status" = 0

LIVE=1 ctl record -o tape -- supervised fail killed
ctl replay tape -- supervised fail killed
check "the death of a vital member ends the replay too" ended 0 err "as recorded"

: >stage.err
supervised await abandoned <curtain >stage.out 2>stage.err 9>&- &
stage=stage
await test -s stage.err
address=$(head -n 1 stage.err)
await shows '/writer +- +unlinked +- +kept for a replacement, late'
check "show marks the place in JSON" shows '[.threads[] | select(.kept).name] == ["writer"]'
ctl why "$address"
check "why says that the tick waits for a replacement" grep -q "tick 25 .*for 1 replacement" out
check "and for whose" ended "$status" out "writer has died, and its replacement has not joined"
exec 9>&-
check "the run goes on once the place is given up" wait $!

finish
