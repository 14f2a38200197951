#!/bin/bash
# SPDX-License-Identifier: MIT
# The MPI gateway under mpirun, against one plain domain with the same workers.
# shellcheck disable=SC2317

# shellcheck source=selftests/mpi/confine.sh
. "$(dirname "$0")/confine.sh"
# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

ranks=$build/selftests/mpi/fixtures/ranks

# on_ranks COUNT COMMAND...: on this machine alone, over shared memory.
on_ranks()
{
	run timeout -k 5 120 "${mpirun[@]}" --host "localhost:$1" --mca btl self,vader -n "$@"
}

# launch COUNT SCENARIO: rank N writes the file rank.N.
launch()
{
	rm -f rank.*
	on_ranks "$1" "$ranks" mpi "$2" rank
}

# all_say COUNT TEXT: so many ranks have written TEXT.
all_say()
{
	[[ $status == 0 && $(grep -lF -- "$2" rank.* | wc -l) == "$1" ]] && return
	grep -v '^tick' rank.* >>err
	return 1
}

# like_one_domain COUNT SCENARIO TICKS: the same lines, and the same end on every rank.
like_one_domain()
{
	timeout 120 "$ranks" single "$2" single || return
	[[ $(grep -c '^tick .. worker 7' single.0) == "$3" ]] || return
	launch "$1" "$2"
	all_say "$1" "$(grep '^end' single.0)" &&
		diff <(grep '^tick' single.0) <(grep -h '^tick' rank.* | sort) >out
}

jittered()
{
	PSM_JITTER=1 "$@"
}

# ends_all COUNT SCENARIO ERROR TEXT: one rank has its ERROR, and the others hear of it.
ends_all()
{
	local culprit=$((5 * $1 / 8))

	launch "$1" "$2"
	all_say "$1" "$4" && grep -q "^error: $3: " "rank.$culprit" &&
		all_say $(($1 - 1)) "on rank $culprit: "
}

links_mpi()
{
	[[ $(readelf -dW --syms "$1") =~ libmpi|\ MPI_ ]]
}

only_the_gateway_links_mpi()
{
	links_mpi "$build/libpsmu-mpi.so" && links_mpi "$build/libpsmu-mpi.a" &&
		[[ -s $build/libpsmu.so && -s $build/libpsmu.a ]] &&
		! links_mpi "$build/libpsmu.so" && ! links_mpi "$build/libpsmu.a"
}

alarm_varies()
{
	grep -q 'alarm=1' single.0 && grep -q 'alarm=0 pre=1' single.0
}

check "only the gateway links MPI" only_the_gateway_links_mpi

check "2 ranks compute what one domain does" like_one_domain 2 finish 20
check "the pure signal was both present and absent" alarm_varies
check "a member's death" ends_all 2 death EOWNERDEAD "was killed"

# An emulated guest takes many seconds to start each rank.
[[ ${PSM_ENGINE:-} != kernel || ${PSM_EFFORT:-100} == 100 ]] || finish

on_ranks 2 "$build/selftests/mpi/fixtures/hello"
check "the manual's example" ended 0 out "total 2"

for count in 1 4; do
	check "$count ranks compute what one domain does" like_one_domain "$count" finish 20
done
check "random delays change nothing" jittered like_one_domain 4 finish 20
check "a kill ends all ranks in its tick" like_one_domain 4 kill 8
check "a limit on all ranks" like_one_domain 2 limit 8
check "is reported as such" all_say 2 "has run its 8 ticks"
check "a limit on one rank ends all" like_one_domain 4 one-limit 8

check "a failure" ends_all 4 fail ECONNABORTED "the valve is stuck"
check "signals in the wrong order" ends_all 2 cycle EDEADLK "causality error in tick 7"
check "a gateway that cannot start" ends_all 2 no-room EDQUOT max_threads
check "a plain signal" ends_all 2 plain EINVAL "signal 1 is not a PSMU_MPI_SIGNAL"

launch 4 mismatch
check "ranks that disagree" all_say 4 "EPROTOTYPE: ranks 0 and 2 differ"
launch 1 unthreaded
check "MPI without threads" all_say 1 "EINVAL: MPI must be initialised with"
launch 2 crash
check "mpirun ends the job when a rank is killed" test "$status" = 137

finish
