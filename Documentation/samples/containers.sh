# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# containers.sh FOLDER: runs the programs "plant" and "controller-c" from there, each in a container.
cd "$1" || exit
# sample: unshare
contain() {
	unshare --map-root-user --net --ipc --pid --fork --mount-proc --kill-child "$@"
}

PSM_SOCKET_DIR=$(mktemp -d)
export PSM_SOCKET_DIR
contain ./plant &
contain ./controller-c
wait
rmdir "$PSM_SOCKET_DIR"
# end of sample
