#!/bin/bash
# SPDX-License-Identifier: MIT
# Recordings as files: stored ones, damaged ones, and those that find no room.
# shellcheck disable=SC2317,SC2016

# shellcheck source=selftests/tools/alone.sh
. "$(dirname "$0")/alone.sh"
PATH=$build:$build/selftests/tools/fixtures:$PATH
samples=$top/selftests/tools/recordings

psm()
{
	timeout -s KILL 120 psmctl "$@"
}

# poke FILE OFFSET BYTE
poke()
{
	printf '%b' "\\x$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# append_frame FILE KIND: one without a body, written from the manual's description.
append_frame()
{
	local size head=() place=() hash i byte

	size=$(stat -c %s "$1")
	head=($(($2 & 255)) $(($2 >> 8)) 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0)
	hash=0xcbf29ce484222325
	for i in 0 8 16 24; do head+=($(((hash ^ hash >> 32) >> i & 255))); done
	for i in 0 8 16 24 32 40 48 56; do place+=($((size >> i & 255))); done
	for byte in "${place[@]}" "${head[@]}"; do hash=$(((hash ^ byte) * 0x100000001b3)); done
	for i in 0 8 16 24; do head+=($(((hash ^ hash >> 32) >> i & 255))); done
	printf '%b' "$(printf '\\x%02x' "${head[@]}")" >>"$1"
}

replay_lines()
{
	run psm replay "$1" -- taped lines </dev/null
}

replay_lines "$samples/lines-1.psmrec"
check "format 1: inputs" ended 0 out $'0: 20\n1: 40\n2: 60\n3: 80'
run psm replay "$samples/club-1.psmrec" -- \
	sh -c 'taped host 3000 & taped guest 1000000; taped guest 30; wait'
check "format 1: arrivals and a death" ended 0 out "$(<"$samples/club-1.out")"

for format in 1 2; do
	run psm replay "$samples/borrows-$format.psmrec" -- taped borrows
	check "format $format: borrows, and a death after one" ended 0 out $'5: 15\n6: 15\n7: 15'
	run psm replay --json "$samples/borrows-$format.psmrec" -- taped borrows 2
	thread=null
	((format == 1)) || thread=lender
	check "format $format: a changed borrower is caught" [ "$status $(jq -j \
		'.divergence | .tick, " ", .variable, " ", .thread' out)" = "8 2 lent $thread" ]
done
run psm replay "$samples/lines-1.psmrec" -- taped lines 2
check "format 1: a changed call is caught" ended 8 err \
	"in tick 1 of 'taped', variable 'stamp' has other calls, arguments or results (and 2 more after it)"
run psm replay "$samples/padding-2.psmrec" -- unsteady range
check "format 2: padding" ended 0 err "6 ticks are as recorded"
run psm record -o tape -- taped ticker 1
check "a new recording has format 2" [ "$(od -An -tu4 -j8 -N4 tape)" -eq 2 ]

cp tape longer && append_frame longer 0x8001
run psm replay longer -- taped ticker 1
check "an optional frame of an unknown kind is skipped" ended 0 err "1 tick is as recorded"
head -c -36 tape >longer && append_frame longer 9
run psm replay longer -- taped ticker 1
check "any other unknown kind is refused" ended 1 err "has an unknown kind"

# Tick 3's frame ends with the digest of "stamp".
end=$(($(grep -abo stamp "$samples/lines-1.psmrec" | sed -n '4s/:.*//p') + 13))
head -c $end "$samples/lines-1.psmrec" >tape
replay_lines tape
check "a file cut after a tick" ended 0 err "4 ticks are as recorded, and there the recording was cut"
head -c $((end - 1)) "$samples/lines-1.psmrec" >tape
replay_lines tape
check "a file cut within one" [ $status = 0 -a "$(<out)" = $'0: 20\n1: 40\n2: 60' ]
head -c $end "$samples/lines-1.psmrec" >tape
head -c 5000 /dev/zero >>tape
replay_lines tape
check "a file that ends in zeros" ended 0 err "4 ticks are"
head -c 60 "$samples/lines-1.psmrec" >tape
replay_lines tape
check "a file with no whole tick" ended 0 err "0 ticks are"

refused()
{
	replay_lines tape
	ended 1 err "$1" && [[ ! -s out ]]
}

cat "$samples/lines-1.psmrec" >tape && poke tape $((end - 1)) 00 && poke tape $((end - 2)) ff
check "a wrong byte in a body" refused "has a body that fails its check"
cat "$samples/lines-1.psmrec" >tape && poke tape 18 7f
check "a wrong length" refused "the frame at byte 12 has a head that fails its check"
cat "$samples/borrows-2.psmrec" >tape && poke tape 8 03
check "a later format" refused "it has format version 3, and this psmctl knows only 1 to 2"
cat "$samples/borrows-2.psmrec" >tape && poke tape 12 01
check "a later feature" refused "it needs features (0x1) that only a later psmctl has"
head -c 14 "$samples/borrows-2.psmrec" >tape
check "half a head" refused "it ends within its head"
cat "$samples/lines-1.psmrec"{,} >tape
check "two in one file" refused "it goes on after its end"
echo "some other file" >tape
check "another file" refused "it is not a recording"
: >tape
check "an empty file" refused "it is empty"
replay_lines .
check "a folder" ended 1 err "it is not a regular file"
replay_lines nothing
check "no file" ended 1 err "cannot read nothing: No such file"
run psm replay --hold 5 "$samples/lines-1.psmrec" -- taped lines
check "a hold past the end" ended 1 err "no domain of the recording gets to tick 5"

run psm record -o /dev/full -- taped ticker 3
check "a disk that is full" [ $status = 1 -a ! -s out -a "$(<err)" = \
	"psmctl: cannot write /dev/full: No space left on device" ]
(
	ulimit -Sf 8
	psm record -o tape -- bash -c 'ulimit -Sf hard; taped ticker 2000 >out' 2>err
)
status=$?
check "a disk that fills up" ended 1 err "cannot write tape: File too large; the recording ends here"
check "does not stop the command" grep -q '^1999: ' out
run psm replay tape -- taped ticker 2000
check "and leaves a recording that is cut short" ended 0 err "cut short"
cp tape kept
run psm record -o tape -- no-such-command
check "a mistyped command costs no recording" cmp -s tape kept

# peak VERB TICKS: psmctl's greatest resident size in KiB, as its command sees it at the end.
peak()
{
	local words=(replay tape)

	[[ $1 == replay ]] || words=(record -o tape)
	psm "${words[@]}" -- sh -c "taped ticker $2 >/dev/null; grep VmHWM /proc/\$PPID/status" 2>err |
		awk '{ print $2 }'
}

# Or under ASan, what is freed would count as growth.
export ASAN_OPTIONS="${ASAN_OPTIONS:-} quarantine_size_mb=0 thread_local_quarantine_size_kb=0"
ASAN_OPTIONS+=" detect_stack_use_after_return=0"
long=50000
[[ $PSM_ENGINE == user ]] || long=5000
read -r short_record short_replay < <(echo "$(peak record 500) $(peak replay 500)")
read -r long_record long_replay < <(echo "$(peak record $long) $(peak replay $long)")
check "recording takes no more memory for more ticks" [ "$long_record" -lt $((short_record + 400)) ]
check "nor does a replay" [ "$long_replay" -lt $((short_replay + 400)) ]
finish
