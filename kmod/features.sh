#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# features.sh SOURCE-TREE BUILD-TREE: print -DPSM_HAVE_NAME for each feature that a kernel has.
# Vendors backport, so its version does not tell. compat.h says what each is needed for.

source=$1
build=$2

# declares HEADER PATTERN: the pattern may span lines.
declares()
{
	grep -qszE "$2" "$source/include/linux/$1"
}

# feature NAME COMMAND...
feature()
{
	name=$1
	shift
	if "$@"; then
		echo "-DPSM_HAVE_$name"
	fi
}

# Before 6.1.23, a command's completion had no issue_flags and could race with its ring.
has_uring_cmd()
{
	grep -qs '^CONFIG_IO_URING=y' "$build/.config" "$build/include/config/auto.conf" &&
		declares "$uring" 'io_uring_cmd_done\([^)]*issue_flags'
}

uring=io_uring/cmd.h
[ -f "$source/include/linux/$uring" ] || uring=io_uring.h

feature HRTIMER_SETUP declares hrtimer.h 'hrtimer_setup\('
feature KMALLOC_SIZE_ROUNDUP declares slab.h 'kmalloc_size_roundup\('
feature KMEMCG_PAGE_TYPE declares page-flags.h PG_kmemcg
feature KTHREAD_RUN_WORKER declares kthread.h 'define kthread_run_worker\('
feature MAY_SPLIT declares mm.h '\(\*may_split\)'
feature MREMAP_FLAGS declares mm.h '\(\*mremap\)\([^)]*flags'
feature RT_MUTEX_KILLABLE declares rtmutex.h 'rt_mutex_lock_killable\('
feature SCHED_SETATTR grep -qsw sched_setattr_nocheck "$build/Module.symvers"
feature SET_ACTIVE_MEMCG grep -qsw int_active_memcg "$build/Module.symvers"
feature SHMEM_VMA_FLAGS declares shmem_fs.h '\*shmem_file_setup\([^)]*vma_flags_t'
feature VFS_MMAP declares fs.h 'int vfs_mmap\('
feature VMA_SET_FILE declares mm.h 'void vma_set_file\('
feature VM_FLAGS_MOD declares mm.h 'void vm_flags_mod\('

has_uring_cmd || exit 0
feature URING_CMD true
feature URING_CANCEL declares "$uring" 'io_uring_cmd_mark_cancelable\('
feature URING_CMD_H [ "$uring" != io_uring.h ]
feature URING_LAZY_COPY declares io_uring_types.h 'io_alloc_cache[[:space:]]+uring_cache;'
feature URING_RES2 declares "$uring" '[^_]io_uring_cmd_done\([^)]*res2'
feature URING_SQE declares "$uring" 'struct io_uring_cmd \{[^}]*\*sqe;'
feature URING_TW_REQ declares "$uring" 'io_uring_cmd_from_tw\('
