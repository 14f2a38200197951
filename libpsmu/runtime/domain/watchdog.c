// SPDX-License-Identifier: MIT
/*
 * It counts looks at the board rather than time. So if its own process is stopped
 * with the rest, the time in the debugger is not held against anyone.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/watchdog.h"

#define LOOKS 4
#define MAX_NAMED 8

struct watchdog {
	struct engine *engine;
	u64 limit_ns;
	psmu_watchdog_fn bark;
	void *context;
	bool evicts;
	u32 stopping;
	pthread_t pthread;
};

static bool holds_the_tick(const struct psmu_thread_info *thread)
{
	return thread->state == PSMU_THREAD_RUNNING || thread->late;
}

static void describe(const struct watchdog *dog, const struct psmu_snapshot *snapshot, FILE *out)
{
	bool late = snapshot->info.waits_for == PSMU_WAITS_LINK;
	size_t i, count = 0;

	fprintf(out, "tick %llu has waited over %g ms for", snapshot->raw->tick + late,
		(double)dog->limit_ns / NSEC_PER_MSEC);
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (holds_the_tick(thread) && count++ < MAX_NAMED)
			fprintf(out, "%s '%s' (pid %d)", count > 1 ? "," : "", thread->name,
				(int)thread->pid);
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

static void bite(const struct watchdog *dog, u32 beat)
{
	struct psmu_snapshot *snapshot;
	char text[ERROR_SIZE] = "";
	FILE *out;

	if (snapshot_take(dog->engine, &snapshot))
		return;
	/* Otherwise it shows a later tick, or one that is no more. */
	if (READ_ONCE(dog->engine->board->beat) == beat && snapshot->info.outcome == PSMU_RUNNING) {
		out = fmemopen(text, sizeof(text) - 1, "w");
		if (out) {
			describe(dog, snapshot, out);
			fclose(out);
		}
		if (dog->bark)
			dog->bark(text, dog->context);
		if (dog->evicts)
			evict(snapshot);
	}
	psmu_snapshot_destroy(snapshot);
}

static void *watchdog_main(void *arg)
{
	struct watchdog *dog = arg;
	const struct psm_board *board = dog->engine->board;
	u32 beat = READ_ONCE(board->beat);
	unsigned int looks = 0;

	for (;;) {
		u64 until = now_ns() + dog->limit_ns / LOOKS;

		while (!READ_ONCE(dog->stopping) && now_ns() < until)
			futex_wait(&dog->stopping, false, until);
		if (READ_ONCE(dog->stopping))
			return NULL;
		if (READ_ONCE(board->beat) != beat) {
			beat = READ_ONCE(board->beat);
			looks = 0;
		} else if (looks < LOOKS && ++looks == LOOKS &&
			   READ_ONCE(board->waits_for) <= PSM_WAITS_LINK) {
			bite(dog, beat);
		}
	}
}

int watchdog_start(struct engine *engine, const struct psmu_domain_opts *opts,
		   struct watchdog **watchdog)
{
	struct watchdog *dog;
	int ret;

	if (!opts->watchdog_ns)
		return 0;
	dog = malloc(sizeof(*dog));
	if (!dog)
		return set_memory_error();
	*dog = (struct watchdog){
		.engine = engine,
		.limit_ns = opts->watchdog_ns,
		.bark = opts->watchdog,
		.context = opts->watchdog_context,
		.evicts = opts->flags & PSMU_DOMAIN_EVICTS,
	};
	ret = start_quiet_pthread(&dog->pthread, CALLBACK_STACK_SIZE, watchdog_main, dog);
	if (ret) {
		free(dog);
		errno = -ret;
		return set_start_error("cannot start the watchdog");
	}
	*watchdog = dog;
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
