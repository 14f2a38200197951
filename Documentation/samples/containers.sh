# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# containers.sh FOLDER: runs the four members of "multirate" from there, each in a container.
cd "$1" || exit
# sample: unshare
contain() {
	unshare --map-root-user --net --ipc --pid --fork --mount-proc --kill-child "$@"
}

PSM_SOCKET_DIR=$(mktemp -d)
export PSM_SOCKET_DIR
contain ./plant &
contain ./sensor &
contain ./controller &
contain ./planner
wait
rmdir "$PSM_SOCKET_DIR"
# end of sample
