// SPDX-License-Identifier: MIT
/*
 * Before each round, all the workers try the stale rules on one state. The first
 * then plays the round alone, and tries again what has gone stale meanwhile. They
 * wait for each other on variables of the domain, so a death is noticed.
 */
#include <psmu/extend.h>
#include <stdio.h>

#include "rules/workers.h"
#include "runtime/thread/thread.h"

/* Who takes which rule is chance, and does not show in its outcome. */
static void try_window(struct schedule *schedule, struct evaluator *eval)
{
	for (;;) {
		size_t at = __atomic_fetch_add(&schedule->taken, 1, __ATOMIC_RELAXED);

		if (at >= schedule->window_length)
			return;
		schedule_try(schedule, eval, schedule->window[at]);
	}
}

static int try_ahead(struct psmu_thread *self, const struct crew *crew, struct evaluator *eval)
{
	struct schedule *schedule = crew->schedule;
	size_t i, busy;
	int ret = 0;

	schedule->window_length = 0;
	schedule->taken = 0;
	for (i = 0; i < schedule->module->rules.count; i++) {
		if (schedule_is_stale(schedule, i))
			schedule->window[schedule->window_length++] = i;
	}
	busy = min_u64(crew->count, schedule->window_length);
	for (i = 1; !ret && i < busy; i++)
		ret = psmu_push_i64(self, crew->go[i], true);
	if (!ret)
		try_window(schedule, eval);
	for (i = 1; !ret && i < busy; i++)
		ret = psmu_pop(self, crew->done[i], NULL, 0);
	return ret;
}

static int lead(struct psmu_thread *self, const struct crew *crew, struct evaluator *eval)
{
	unsigned int i;
	int ret;

	do
		ret = psmu_check_ready(self) ?: try_ahead(self, crew, eval);
	while (!ret && schedule_round(crew->schedule, eval));
	for (i = 1; !ret && i < crew->count; i++)
		ret = psmu_push_i64(self, crew->go[i], false);
	return ret;
}

static int follow(struct psmu_thread *self, const struct crew *crew, struct evaluator *eval)
{
	unsigned int index = psmu_index(self);
	int64_t more;
	int ret;

	do {
		ret = psmu_pop_i64(self, crew->go[index], &more);
		if (ret || !more)
			break;
		try_window(crew->schedule, eval);
		ret = psmu_push(self, crew->done[index], NULL, 0);
	} while (!ret);
	return ret;
}

static int work(struct psmu_thread *self, void *arg)
{
	const struct crew *crew = arg;
	const struct schedule *schedule = crew->schedule;
	struct evaluator eval;
	int ret = eval_init(&eval, schedule->module, schedule->state, &schedule->cost);

	if (!ret)
		ret = psmu_index(self) ? follow(self, crew, &eval) : lead(self, crew, &eval);
	eval_destroy(&eval);
	/* A run that is half done must not pass for a result. */
	if (ret == -ENOMEM)
		return thread_check(self) ?: thread_fail(self, set_memory_error());
	return ret ? psmu_fail(self, "%s", psmu_last_error()) : 0;
}

static int make_queue(struct crew *crew, const char *name, enum psmu_kind kind,
		      struct psmu_var **var)
{
	return psmu_var_create(crew->parent, name, PSMU_FIFO,
			       PSMU_OPTS(psmu_var_opts, .kind = kind, .capacity = 1), var);
}

static int hire(struct crew *crew, enum psmu_place place)
{
	char name[PSMU_NAME_MAX + 1];
	unsigned int i;

	for (i = 1; i < crew->count; i++) {
		int ret = make_queue(crew, "rules-go", PSMU_I64, &crew->go[i]) ?:
				  make_queue(crew, "rules-done", PSMU_BYTES, &crew->done[i]);

		if (ret)
			return ret;
	}
	crew->fork = psmu_fork_create(crew->parent);
	psmu_fork_keep_all(crew->fork);
	psmu_fork_add(crew->fork, "rules-0", place, work, crew);
	for (i = 1; i < crew->count; i++) {
		psmu_fork_book(crew->fork, crew->go[i], PSMU_PUSH, PSMU_MANY);
		psmu_fork_book(crew->fork, crew->done[i], PSMU_POP, PSMU_MANY);
	}
	for (i = 1; i < crew->count; i++) {
		snprintf(name, sizeof(name), "rules-%u", i);
		psmu_fork_add(crew->fork, name, place, work, crew);
		psmu_fork_book(crew->fork, crew->go[i], PSMU_POP, PSMU_MANY);
		psmu_fork_book(crew->fork, crew->done[i], PSMU_PUSH, PSMU_MANY);
	}
	return 0;
}

/* Returns as psmu_fork_run(), and can be repeated like it. */
int crew_run(struct crew *crew, enum psmu_place place)
{
	int ret = crew->fork ? 0 : hire(crew, place);

	return ret ?: psmu_fork_run(crew->fork);
}

void crew_destroy(struct crew *crew)
{
	psmu_fork_destroy(crew->fork);
	crew->fork = NULL;
	for (; crew->count; crew->count--) {
		psmu_var_destroy(crew->parent, crew->done[crew->count - 1]);
		psmu_var_destroy(crew->parent, crew->go[crew->count - 1]);
	}
}
