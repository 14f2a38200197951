// SPDX-License-Identifier: MIT
/*
 * Before each round, all the workers try the stale rules on one state. The leader
 * then runs the round alone, and tries again what has gone stale meanwhile. Workers
 * wait for each other on variables of the domain, so a death is noticed.
 */
#include <psmu/extend.h>
#include <stdio.h>

#include "rules/workers.h"

/* Who takes which rule is chance, and does not show in its outcome. */
static void try_stale_rules(struct schedule *schedule, struct evaluator *eval)
{
	for (;;) {
		size_t at = __atomic_fetch_add(&schedule->nr_taken, 1, __ATOMIC_RELAXED);

		if (at >= schedule->nr_stale)
			return;
		schedule_try(schedule, eval, schedule->stale[at]);
	}
}

static int try_ahead(struct psmu_thread *self, const struct workers *workers,
		     struct evaluator *eval)
{
	struct schedule *schedule = workers->schedule;
	size_t i, busy;
	int ret = 0;

	schedule->nr_stale = 0;
	schedule->nr_taken = 0;
	for (i = 0; i < schedule->module->rules.count; i++) {
		if (schedule_is_stale(schedule, i))
			schedule->stale[schedule->nr_stale++] = i;
	}
	busy = min_u64(workers->count, schedule->nr_stale);
	for (i = 1; !ret && i < busy; i++)
		ret = psmu_push_i64(self, workers->go[i], true);
	if (!ret)
		try_stale_rules(schedule, eval);
	for (i = 1; !ret && i < busy; i++)
		ret = psmu_pop(self, workers->done[i], NULL, 0);
	return ret;
}

static int run_leader(struct psmu_thread *self, const struct workers *workers,
		      struct evaluator *eval)
{
	unsigned int i;
	int ret;

	do
		ret = psmu_check_ready(self) ?: try_ahead(self, workers, eval);
	while (!ret && schedule_round(workers->schedule, eval));
	for (i = 1; !ret && i < workers->count; i++)
		ret = psmu_push_i64(self, workers->go[i], false);
	return ret;
}

static int run_follower(struct psmu_thread *self, const struct workers *workers,
			struct evaluator *eval)
{
	unsigned int index = psmu_index(self);
	int64_t more;
	int ret;

	do {
		ret = psmu_pop_i64(self, workers->go[index], &more);
		if (ret || !more)
			break;
		try_stale_rules(workers->schedule, eval);
		ret = psmu_push(self, workers->done[index], NULL, 0);
	} while (!ret);
	return ret;
}

static int worker_thread(struct psmu_thread *self, void *arg)
{
	const struct workers *workers = arg;
	const struct schedule *schedule = workers->schedule;
	struct evaluator eval;
	int ret = eval_init(&eval, schedule->module, schedule->state, &schedule->cost);

	if (!ret)
		ret = psmu_index(self) ? run_follower(self, workers, &eval) :
					 run_leader(self, workers, &eval);
	eval_destroy(&eval);
	/* A run that is half done must not pass for a result. */
	if (ret == -ENOMEM) {
		set_memory_error();
		return psmu_fail_memory(self);
	}
	return ret ? psmu_fail(self, "%s", psmu_last_error()) : 0;
}

static int make_queue(struct workers *workers, const char *name, enum psmu_kind kind,
		      struct psmu_var **var)
{
	return psmu_var_create(workers->parent, name, PSMU_FIFO,
			       PSMU_OPTS(psmu_var_opts, .kind = kind, .capacity = 1), var);
}

static int prepare_fork(struct workers *workers, enum psmu_place place)
{
	char name[PSMU_NAME_MAX + 1];
	unsigned int i;

	for (i = 1; i < workers->count; i++) {
		int ret = make_queue(workers, "rules-go", PSMU_I64, &workers->go[i]) ?:
				  make_queue(workers, "rules-done", PSMU_BYTES, &workers->done[i]);

		if (ret)
			return ret;
	}
	workers->fork = psmu_fork_create(workers->parent);
	psmu_fork_keep_all(workers->fork);
	psmu_fork_add(workers->fork, "rules-0", place, worker_thread, workers);
	for (i = 1; i < workers->count; i++) {
		psmu_fork_book(workers->fork, workers->go[i], PSMU_PUSH, PSMU_MANY);
		psmu_fork_book(workers->fork, workers->done[i], PSMU_POP, PSMU_MANY);
	}
	for (i = 1; i < workers->count; i++) {
		snprintf(name, sizeof(name), "rules-%u", i);
		psmu_fork_add(workers->fork, name, place, worker_thread, workers);
		psmu_fork_book(workers->fork, workers->go[i], PSMU_POP, PSMU_MANY);
		psmu_fork_book(workers->fork, workers->done[i], PSMU_PUSH, PSMU_MANY);
	}
	return 0;
}

/* Returns 0 or an error of psmu_fork_run(). After -ETIMEDOUT or -EINTR, call it again. */
int workers_run(struct workers *workers, enum psmu_place place)
{
	int ret = workers->fork ? 0 : prepare_fork(workers, place);

	return ret ?: psmu_fork_run(workers->fork);
}

void workers_destroy(struct workers *workers)
{
	psmu_fork_destroy(workers->fork);
	workers->fork = NULL;
	for (; workers->count; workers->count--) {
		psmu_var_destroy(workers->parent, workers->done[workers->count - 1]);
		psmu_var_destroy(workers->parent, workers->go[workers->count - 1]);
	}
}
