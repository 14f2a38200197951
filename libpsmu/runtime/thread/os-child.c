// SPDX-License-Identifier: MIT
/*
 * Starting a child's process or pthread, and waiting for its end. The engine notices the death of a
 * carrier; until a new process has become one, its parent keeps watch.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/io/output.h"
#include "runtime/thread/os-child.h"

#define WATCH_PERIOD (5 * NSEC_PER_MSEC)
#define REAP_PERIOD_USEC 1000

enum {
	OS_CHILD_STARTING,
	OS_CHILD_ADOPTED,
	OS_CHILD_FAILED
};

/*
 * What a child hands to its parent. @phase is a futex word. @status is the body's, or with
 * OS_CHILD_FAILED an errno; @reason is the last error if that is negative.
 */
struct os_child_record {
	u32 phase;
	int status;
	u64 end_mark;
	char reason[OS_CHILD_REASON_SIZE];

	_Alignas(max_align_t) char result[];
};

/* The thread comes last, since it is the start of a larger struct of @thread_size bytes. */
struct child {
	struct carrier carrier;

	_Alignas(max_align_t) struct psmu_thread thread;
};

static size_t record_size(const struct os_child *os)
{
	return sizeof(struct os_child_record) + os->result_size;
}

/*
 * Not in the domain's heap, as either side may die and the other still use the record. Returns
 * NULL, with the last error set, if there is no memory.
 */
static struct os_child_record *record_new(const struct os_child *os)
{
	void *record;

	if (os->place != PSMU_PROCESS) {
		record = calloc(1, record_size(os));
	} else {
		record = mmap(NULL, record_size(os), PROT_READ | PROT_WRITE,
			      MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
		record = record == MAP_FAILED ? NULL : record;
	}
	if (!record)
		set_memory_error();
	return record;
}

static void record_free(struct os_child *os)
{
	if (os->place != PSMU_PROCESS)
		free(os->record);
	else
		munmap(os->record, record_size(os));
	os->record = NULL;
}

void *os_child_result(const struct os_child *os)
{
	return os->record->result;
}

/*
 * A child that has died sets no end mark, so this looks in a snapshot. The engine keeps a dead
 * thread until the next tick begins; after that the child is lost.
 */
static void check_for_death(struct os_child *os, u64 deaths)
{
	const struct snapshot_thread *own = NULL;
	struct psmu_snapshot *snapshot;
	size_t i;

	if (snapshot_take(&os->parent->domain->engine, &snapshot))
		return;
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->raw->parent == os->parent->id && thread->info.spawned &&
		    thread->raw->index == os->spawned - 1)
			own = thread;
	}
	if (!own || !own->info.dead)
		os->deaths_seen = deaths;
	os->lost = !own && !READ_ONCE(os->record->end_mark);
	psmu_snapshot_destroy(snapshot);
}

/* @tick is one that the caller has reached. A child that never started counts as ended. */
bool os_child_ended_before(struct os_child *os, u64 tick)
{
	u64 deaths = psmu_death_count(os->parent);

	if (!os->started)
		return true;
	if (!READ_ONCE(os->record->end_mark) && !os->lost && deaths != os->deaths_seen)
		check_for_death(os, deaths);
	return os->lost || spawn_ended_before(&os->record->end_mark, tick);
}

static void keep_status(struct os_child_record *record, int status)
{
	record->status = status;
	if (status < 0)
		memcpy(record->reason, psmu_last_error(),
		       strnlen(psmu_last_error(), OS_CHILD_REASON_SIZE - 1));
}

static void child_end(void *arg)
{
	struct child *child = arg;

	/* If the user's code left by pthread_exit(), the engine takes this as a death. */
	carrier_detach(&child->carrier);
	free(child);
}

static void *child_main(void *arg)
{
	struct os_child *os = arg;
	struct os_child_record *record = os->record;
	struct child *child = calloc(1, offsetof(struct child, thread) + os->thread_size);
	int ret = -ENOMEM;

	if (child) {
		thread_init_child(&child->thread, os->parent, os->index, os->spawned, os->name);
		child->thread.end_mark = &record->end_mark;
		ret = thread_adopt(&child->thread, &child->carrier);
	} else {
		set_memory_error();
	}
	if (ret && !engine_error(&os->parent->domain->engine))
		keep_status(record, ret);
	/* Pairs with the acquire in os_child_confirm(). */
	smp_store_release(&record->phase, ret ? OS_CHILD_FAILED : OS_CHILD_ADOPTED);
	futex_wake(&record->phase, 1);
	if (ret) {
		free(child);
		return NULL;
	}

	pthread_cleanup_push(child_end, child);
	carrier_jitter(&child->carrier);
	clear_error();
	ret = os->body(os, &child->thread);
	if (!(child->thread.flags & THREAD_COPIED))
		keep_status(record, ret);
	pthread_cleanup_pop(true);
	return NULL;
}

/* Not exit(): the atexit() handlers are the parent's. */
static _Noreturn void end_process(void *unused)
{
	fflush(NULL);
	_exit(0);
}

static int start_process(struct os_child *os)
{
	/* Otherwise what stdio has buffered would be written twice. */
	output_flush_stdio(&os->parent->domain->engine, NULL);
	fflush(NULL);
	os->pid = fork();
	if (os->pid < 0)
		return -errno;
	if (os->pid) {
		/* Otherwise each later child would map the records of all before it. */
		madvise(os->record, record_size(os), MADV_DONTFORK);
		return 0;
	}

	/* Otherwise pthread_exit() would unwind on, through the copy of the parent's stack. */
	pthread_cleanup_push(end_process, NULL);
	child_main(os);
	pthread_cleanup_pop(false);
	end_process(NULL);
}

static int fail_to_start(struct os_child *os, int error, const char *what)
{
	struct psmu_thread child;

	thread_init_child(&child, os->parent, os->index, os->spawned, os->name);
	return thread_fail(os->parent, thread_error(&child, error, "%s", what));
}

static int os_child_start(struct os_child *os)
{
	int ret;

	os->record = record_new(os);
	if (!os->record)
		return thread_fail(os->parent, -ENOMEM);
	os->record->status = -EOWNERDEAD;
	os->deaths_seen = psmu_death_count(os->parent);
	os->lost = false;

	if (os->place == PSMU_PROCESS)
		ret = start_process(os);
	else
		ret = start_pthread(&os->pthread, child_main, os);
	os->started = !ret;
	if (!ret)
		return 0;
	errno = -ret;
	set_start_error("could not be started");
	return fail_to_start(os, -ENOMEM, psmu_last_error());
}

static bool has_died(const struct os_child *os)
{
	siginfo_t info = { 0 };

	if (os->place != PSMU_PROCESS)
		return false;
	/* ECHILD: the program has reaped it, or ignores SIGCHLD. */
	if (waitid(P_PID, os->pid, &info, WEXITED | WNOHANG | WNOWAIT))
		return errno == ECHILD;
	return info.si_pid;
}

/* Tells the engine that the child has died before it could adopt its thread. */
static int disown(const struct os_child *os)
{
	thread_post(os->parent, PSM_OP_DISOWN, .flags = os->spawned ? PSM_OP_F_SPAWNED : 0,
		    .arg = os->spawned ? (u32)(os->spawned - 1) : os->index);
	carrier_submit(os->parent->carrier);
	return 0;
}

/* Waits until the child has adopted its thread. Returns 0, or the parent has ended. */
static int os_child_confirm(struct os_child *os)
{
	struct os_child_record *record = os->record;
	bool dead = false;
	u32 phase;

	/* Pairs with the release in child_main(). */
	while ((phase = smp_load_acquire(&record->phase)) == OS_CHILD_STARTING) {
		if (dead && os->parent->domain->carries_on)
			return disown(os);
		if (dead)
			return fail_to_start(os, -EOWNERDEAD, "was killed as it started");
		if (thread_check(os->parent))
			return os->parent->ended;
		futex_wait(&record->phase, OS_CHILD_STARTING, now_ns() + WATCH_PERIOD);
		dead = READ_ONCE(record->phase) == OS_CHILD_STARTING && has_died(os);
	}
	if (phase != OS_CHILD_FAILED)
		return 0;
	set_error(0, "could not be started: %s", record->reason);
	return fail_to_start(os, -ENOMEM, psmu_last_error());
}

/*
 * Starts @count children of one parent, which lie @stride bytes apart, and waits until the engine
 * watches each. The parent has posted the fork or the spawns. Returns 0, or the error with which
 * the parent has ended.
 */
int os_children_start(struct os_child *first, size_t count, size_t stride)
{
	size_t i;
	int ret;

	carrier_flush(first->parent->carrier);
	ret = thread_check(first->parent);
	/* In two passes, so that the children start in parallel. */
	for (i = 0; !ret && i < count; i++)
		ret = os_child_start((struct os_child *)((char *)first + i * stride));
	for (i = 0; !ret && i < count; i++)
		ret = os_child_confirm((struct os_child *)((char *)first + i * stride));
	return ret;
}

/* A process that has not ended its thread may have called exec(); then we do not wait for it. */
static void await_process(const struct os_child *os)
{
	while (!READ_ONCE(os->record->end_mark) && !has_died(os)) {
		if (pid_has_execed(os->pid))
			return;
		usleep(REAP_PERIOD_USEC);
	}
	while (waitpid(os->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
}

/*
 * Waits for the OS thread to end. Returns the body's status, or -EOWNERDEAD. Unless it is NULL,
 * @reason gets the child's last error if that status is negative, and is otherwise empty.
 */
int os_child_finish(struct os_child *os, void *result, char reason[OS_CHILD_REASON_SIZE])
{
	int status = -EOWNERDEAD;

	if (os->started && os->place == PSMU_PROCESS)
		await_process(os);
	else if (os->started)
		pthread_join(os->pthread, NULL);
	os->started = false;
	if (reason)
		snprintf(reason, OS_CHILD_REASON_SIZE, "%s", os->record ? os->record->reason : "");
	if (!os->record) {
		if (result)
			memset(result, 0, os->result_size);
		return status;
	}

	if (os->record->phase == OS_CHILD_ADOPTED)
		status = os->record->status;
	if (result && os->result_size)
		memcpy(result, os_child_result(os), os->result_size);
	record_free(os);
	return status;
}
