// SPDX-License-Identifier: MIT
/*
 * The engine notices the death of a carrier. Until a new process has become
 * one, its parent keeps watch.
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
	SPAWN_STARTING,
	SPAWN_ADOPTED,
	SPAWN_FAILED
};

/* @phase is a futex. @status is the body's, or with SPAWN_FAILED an errno. */
struct spawn_record {
	u32 phase;
	int status;
	u64 end_mark;
	char reason[SPAWN_REASON_SIZE];

	_Alignas(max_align_t) char result[];
};

/* The thread comes last, since its body may make more of it. */
struct child {
	struct carrier carrier;

	_Alignas(max_align_t) struct psmu_thread thread;
};

static size_t record_size(const struct spawn *spawn)
{
	return sizeof(struct spawn_record) + spawn->result_size;
}

/*
 * Not among the values, as either side may die and the other still use it. Returns NULL, with
 * the last error set, if there is no memory.
 */
static struct spawn_record *record_new(const struct spawn *spawn)
{
	void *record;

	if (spawn->place != PSMU_PROCESS) {
		record = calloc(1, record_size(spawn));
	} else {
		record = mmap(NULL, record_size(spawn), PROT_READ | PROT_WRITE,
			      MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
		record = record == MAP_FAILED ? NULL : record;
	}
	if (!record)
		set_memory_error();
	return record;
}

static void record_free(struct spawn *spawn)
{
	if (spawn->place != PSMU_PROCESS)
		free(spawn->record);
	else
		munmap(spawn->record, record_size(spawn));
	spawn->record = NULL;
}

void *spawn_result(const struct spawn *spawn)
{
	return spawn->record->result;
}

/* One that has died leaves no mark. The engine lets it finish as a tick begins. */
static void look_for_the_dead(struct spawn *spawn, u64 deaths)
{
	const struct snapshot_thread *own = NULL;
	struct psmu_snapshot *snapshot;
	size_t i;

	if (snapshot_take(&spawn->parent->domain->engine, &snapshot))
		return;
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->raw->parent == spawn->parent->id && thread->info.spawned &&
		    thread->raw->index == spawn->spawned - 1)
			own = thread;
	}
	if (!own || !own->info.dead)
		spawn->deaths_seen = deaths;
	spawn->lost = !own && !READ_ONCE(spawn->record->end_mark);
	psmu_snapshot_destroy(snapshot);
}

/* For a tick that the caller has reached. One that never started counts as ended. */
bool spawn_ended_before(struct spawn *spawn, u64 tick)
{
	u64 deaths = psmu_death_count(spawn->parent), mark;

	if (!spawn->started)
		return true;
	mark = READ_ONCE(spawn->record->end_mark);
	if (!mark && !spawn->lost && deaths != spawn->deaths_seen)
		look_for_the_dead(spawn, deaths);
	return spawn->lost || (mark && mark <= tick);
}

static void keep_status(struct spawn_record *record, int status)
{
	record->status = status;
	if (status < 0)
		memcpy(record->reason, psmu_last_error(),
		       strnlen(psmu_last_error(), SPAWN_REASON_SIZE - 1));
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
	struct spawn *spawn = arg;
	struct spawn_record *record = spawn->record;
	struct child *child = calloc(1, offsetof(struct child, thread) + spawn->thread_size);
	int ret = -ENOMEM;

	if (child) {
		thread_init_child(&child->thread, spawn->parent, spawn->index, spawn->spawned,
				  spawn->name);
		child->thread.end_mark = &record->end_mark;
		ret = thread_adopt(&child->thread, &child->carrier);
	}
	if (!child)
		set_memory_error();
	if (ret && !engine_error(&spawn->parent->domain->engine))
		keep_status(record, ret);
	/* Pairs with the acquire in spawn_confirm(). */
	smp_store_release(&record->phase, ret ? SPAWN_FAILED : SPAWN_ADOPTED);
	futex_wake(&record->phase, 1);
	if (ret) {
		free(child);
		return NULL;
	}

	pthread_cleanup_push(child_end, child);
	carrier_jitter(&child->carrier);
	clear_error();
	ret = spawn->body(spawn, &child->thread);
	if (!(child->thread.flags & THREAD_COPIED))
		keep_status(record, ret);
	pthread_cleanup_pop(true);
	return NULL;
}

/* Not exit(): the atexit() handlers are the parent's. */
static _Noreturn void end_process(void *unused)
{
	(void)unused;
	fflush(NULL);
	_exit(0);
}

static int start_process(struct spawn *spawn)
{
	/* Or what is buffered would be written twice. */
	output_flush_stdio(&spawn->parent->domain->engine);
	fflush(NULL);
	spawn->pid = fork();
	if (spawn->pid < 0)
		return -errno;
	if (spawn->pid) {
		/* Or each later child would have the records of all before it. */
		madvise(spawn->record, record_size(spawn), MADV_DONTFORK);
		return 0;
	}

	/* Or pthread_exit() would unwind on, through the copy of the parent's stack. */
	pthread_cleanup_push(end_process, NULL);
	child_main(spawn);
	pthread_cleanup_pop(false);
	end_process(NULL);
}

static int fail_to_start(struct spawn *spawn, int error, const char *what)
{
	struct psmu_thread child;

	thread_init_child(&child, spawn->parent, spawn->index, spawn->spawned, spawn->name);
	return thread_fail(spawn->parent, thread_error(&child, error, "%s", what));
}

int spawn_start(struct spawn *spawn)
{
	int ret;

	spawn->record = record_new(spawn);
	if (!spawn->record)
		return thread_fail(spawn->parent, -ENOMEM);
	spawn->record->status = -EOWNERDEAD;
	spawn->deaths_seen = psmu_death_count(spawn->parent);
	spawn->lost = false;

	if (spawn->place == PSMU_PROCESS)
		ret = start_process(spawn);
	else
		ret = start_pthread(&spawn->pthread, child_main, spawn);
	spawn->started = !ret;
	if (!ret)
		return 0;
	errno = -ret;
	set_start_error("could not be started");
	return fail_to_start(spawn, -ENOMEM, psmu_last_error());
}

static bool has_died(const struct spawn *spawn)
{
	siginfo_t info = { 0 };

	if (spawn->place != PSMU_PROCESS)
		return false;
	/* ECHILD: the program has reaped it, or ignores SIGCHLD. */
	if (waitid(P_PID, spawn->pid, &info, WEXITED | WNOHANG | WNOWAIT))
		return errno == ECHILD;
	return info.si_pid;
}

static int disown(const struct spawn *spawn)
{
	thread_post(spawn->parent, PSM_OP_DISOWN, .flags = spawn->spawned ? PSM_OP_F_SPAWNED : 0,
		    .arg = spawn->spawned ? (u32)(spawn->spawned - 1) : spawn->index);
	carrier_submit(spawn->parent->carrier);
	return 0;
}

int spawn_confirm(struct spawn *spawn)
{
	struct spawn_record *record = spawn->record;
	bool dead = false;
	u32 phase;

	/* Pairs with the release in child_main(). */
	while ((phase = smp_load_acquire(&record->phase)) == SPAWN_STARTING) {
		if (dead && spawn->parent->domain->carries_on)
			return disown(spawn);
		if (dead)
			return fail_to_start(spawn, -EOWNERDEAD, "was killed as it started");
		if (thread_check(spawn->parent))
			return spawn->parent->ended;
		futex_wait(&record->phase, SPAWN_STARTING, now_ns() + WATCH_PERIOD);
		dead = READ_ONCE(record->phase) == SPAWN_STARTING && has_died(spawn);
	}
	if (phase != SPAWN_FAILED)
		return 0;
	set_error(0, "could not be started: %s", record->reason);
	return fail_to_start(spawn, -ENOMEM, psmu_last_error());
}

/* One that has not ended its thread may have become another program, which is not ours to wait for. */
static void await_process(const struct spawn *spawn)
{
	while (!READ_ONCE(spawn->record->end_mark) && !has_died(spawn)) {
		if (pid_has_execed(spawn->pid))
			return;
		usleep(REAP_PERIOD_USEC);
	}
	while (waitpid(spawn->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
}

/*
 * Waits for the OS thread to end. Returns the body's status, or -EOWNERDEAD. Unless it is NULL,
 * @reason gets the child's last error if that status is negative, and is otherwise empty.
 */
int spawn_finish(struct spawn *spawn, void *result, char reason[SPAWN_REASON_SIZE])
{
	int status = -EOWNERDEAD;

	if (spawn->started && spawn->place == PSMU_PROCESS)
		await_process(spawn);
	else if (spawn->started)
		pthread_join(spawn->pthread, NULL);
	spawn->started = false;
	if (reason)
		snprintf(reason, SPAWN_REASON_SIZE, "%s",
			 spawn->record ? spawn->record->reason : "");
	if (!spawn->record) {
		if (result)
			memset(result, 0, spawn->result_size);
		return status;
	}

	if (spawn->record->phase == SPAWN_ADOPTED)
		status = spawn->record->status;
	if (result && spawn->result_size)
		memcpy(result, spawn_result(spawn), spawn->result_size);
	record_free(spawn);
	return status;
}
