# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# For tests that start mpirun: source this first. It gives $mpirun, a command for this machine alone.

# mpirun listens on every address, whatever it is told, so it gets a network of loopback alone.
[[ ${1:-} == --confined ]] || exec unshare --map-root-user --net --uts "$0" --confined
PATH=$PATH:/usr/sbin:/sbin ip link set lo up || exit
# It rejects a guest's name, which is "(none)".
hostname localhost || exit
# Or hwloc would look for X servers.
export HWLOC_COMPONENTS=-gl
# Open MPI leaks from plug-ins that it has unloaded, where no suppression can name them.
export ASAN_OPTIONS="${ASAN_OPTIONS:-} detect_leaks=0"

mpirun=(mpirun --allow-run-as-root --oversubscribe --bind-to none --mca plm isolated --mca pml ob1
	--mca oob_tcp_if_include lo --mca btl_tcp_if_include lo --mca mpi_yield_when_idle 1)
