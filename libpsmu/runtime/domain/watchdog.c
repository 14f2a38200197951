// SPDX-License-Identifier: MIT
/*
 * A pthread that names the threads that hold up a tick too long, and may kill their processes.
 *
 * The watchdog looks at the board's beat several times in each limit, and counts looks rather than
 * time. So if a debugger stops its process with the others, that time counts against no thread.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/domain/domain.h"

#define LOOKS 4
#define MAX_NAMED 8

struct watchdog {
	struct engine *engine;
	u64 limit_ns;
	psmu_watchdog_fn callback;
	void *context;
	bool evicts;
	u32 stopping;
	pthread_t pthread;
};

static bool holds_the_tick(const struct psmu_thread_info *thread)
{
	return thread->state == PSMU_THREAD_RUNNING || thread->late;
}

static void describe(const struct watchdog *watchdog, const struct psmu_snapshot *snapshot,
		     FILE *out)
{
	bool late = snapshot->info.waits_for == PSMU_WAITS_LINK;
	size_t i, count = 0;

	fprintf(out, "tick %llu has waited over %g ms for", snapshot->raw->tick + late,
		(double)watchdog->limit_ns / NSEC_PER_MSEC);
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (!holds_the_tick(thread) || count++ >= MAX_NAMED)
			continue;
		fprintf(out, "%s '%s'", count > 1 ? "," : "", thread->name);
		if (thread->pid)
			fprintf(out, " (pid %d)", (int)thread->pid);
		else
			fputs(" (no pid in this PID namespace)", out);
	}
	if (count > MAX_NAMED)
		fprintf(out, " and %zu more", count - MAX_NAMED);
	if (!count)
		fputs(" its output or a tick hook", out);
}

static void evict(const struct psmu_snapshot *snapshot)
{
	size_t i;

	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (holds_the_tick(thread) && thread->pid > 0 && thread->pid != getpid())
			kill(thread->pid, SIGKILL);
	}
}

static void time_out(const struct watchdog *watchdog, u32 beat)
{
	struct psmu_snapshot *snapshot;
	char text[ERROR_SIZE] = "";
	FILE *out;

	if (snapshot_take(watchdog->engine, &snapshot))
		return;
	/* If the beat has moved, the snapshot may show a later tick. */
	if (READ_ONCE(watchdog->engine->board->beat) == beat &&
	    snapshot->info.outcome == PSMU_RUNNING) {
		out = fmemopen(text, sizeof(text) - 1, "w");
		if (out) {
			describe(watchdog, snapshot, out);
			fclose(out);
		}
		if (watchdog->callback)
			watchdog->callback(text, watchdog->context);
		if (watchdog->evicts)
			evict(snapshot);
	}
	psmu_snapshot_destroy(snapshot);
}

static void *watchdog_main(void *arg)
{
	struct watchdog *watchdog = arg;
	const struct psm_board *board = watchdog->engine->board;
	u32 beat = READ_ONCE(board->beat);
	unsigned int looks = 0;

	for (;;) {
		u64 until = now_ns() + watchdog->limit_ns / LOOKS;

		while (!READ_ONCE(watchdog->stopping) && now_ns() < until)
			futex_wait(&watchdog->stopping, false, until);
		if (READ_ONCE(watchdog->stopping))
			return NULL;
		if (READ_ONCE(board->beat) != beat) {
			beat = READ_ONCE(board->beat);
			looks = 0;
		} else if (looks < LOOKS && ++looks == LOOKS &&
			   READ_ONCE(board->waits_for) <= PSM_WAITS_LINK) {
			time_out(watchdog, beat);
		}
	}
}

/* *@result stays NULL if @opts ask for none. */
int watchdog_start(struct engine *engine, const struct psmu_domain_opts *opts,
		   struct watchdog **result)
{
	struct watchdog *watchdog;
	int ret;

	if (!opts->watchdog_ns)
		return 0;
	watchdog = malloc(sizeof(*watchdog));
	if (!watchdog)
		return set_memory_error();
	*watchdog = (struct watchdog){
		.engine = engine,
		.limit_ns = opts->watchdog_ns,
		.callback = opts->watchdog,
		.context = opts->watchdog_context,
		.evicts = opts->flags & PSMU_DOMAIN_EVICTS,
	};
	ret = start_quiet_pthread(&watchdog->pthread, CALLBACK_STACK_SIZE, watchdog_main, watchdog);
	if (ret) {
		free(watchdog);
		errno = -ret;
		return set_start_error("cannot start the watchdog");
	}
	*result = watchdog;
	return 0;
}

void watchdog_stop(struct watchdog *watchdog)
{
	if (!watchdog)
		return;
	WRITE_ONCE(watchdog->stopping, true);
	futex_wake(&watchdog->stopping, 1);
	pthread_join(watchdog->pthread, NULL);
	free(watchdog);
}
