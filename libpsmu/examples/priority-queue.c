// SPDX-License-Identifier: MIT
/*
 * A type of one's own: a priority queue. Pushes commute, so three clients push
 * in parallel. A pop must see all the tick's pushes, so the server waits for them.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu/coherence.h>
#include <string.h>

enum {
	CLIENTS = 3,
	JOBS_PER_TICK = 2,
	TICKS = 4
};

/* Sorted, with the least last. So the bytes do not show the order of the pushes. */
struct queue {
	size_t count;
	int64_t keys[];
};

static const char *queue_configure(struct psmu_object *object)
{
	if (object->kind != PSMU_I64 || object->value_size != sizeof(int64_t))
		return "it holds single integers";
	object->data_size = sizeof(struct queue) + object->capacity * sizeof(int64_t);
	return object->capacity ? NULL : "it needs a capacity";
}

static unsigned int queue_state(const struct psmu_object *object)
{
	return ((const struct queue *)object->data)->count != 0;
}

static int queue_push(const struct psmu_object *object, const struct psmu_args *args)
{
	struct queue *queue = object->data;
	int64_t key;
	size_t at;

	/* To refuse just this push would depend on who came last. */
	if (queue->count == object->capacity)
		return psmu_object_fail(object, "has overflowed");
	memcpy(&key, args->arg, sizeof(key));
	for (at = queue->count++; at && queue->keys[at - 1] < key; at--)
		queue->keys[at] = queue->keys[at - 1];
	queue->keys[at] = key;
	return 0;
}

static int queue_pop(const struct psmu_object *object, const struct psmu_args *args)
{
	struct queue *queue = object->data;

	memcpy(args->result, &queue->keys[--queue->count], sizeof(int64_t));
	queue->keys[queue->count] = 0;
	return 0;
}

static const struct psmu_method queue_methods[] = {
	{ .id = PSMU_PUSH, .name = "push", .arg_size = PSMU_VALUE_SIZE, .call = queue_push },
	{ .id = PSMU_POP, .name = "pop", .result_size = PSMU_VALUE_SIZE, .call = queue_pop },
};

static const struct psmu_type queue_type = {
	.size = sizeof(queue_type),
	.name = "priority queue",
	.states = "empty, filled",
	.policy = "push: none. pop (filled): push, pop",
	PSMU_METHODS(queue_methods),
	.configure = queue_configure,
	.state = queue_state,
};

/* A job is its priority, its client and its tick, as decimal digits. */
static int client(struct psmu_thread *self, void *jobs)
{
	int64_t own = psmu_index(self);

	do {
		int64_t tick = (int64_t)psmu_tick(self), priority = (3 * own + 5 * tick) % 7 + 1;

		psmu_push_i64(self, jobs, 100 * priority + 10 * own + tick);
	} while (psmu_pause(self) == 0);
	return 0;
}

static int server(struct psmu_thread *self, void *jobs)
{
	do {
		int64_t job;

		for (int i = 0; i < JOBS_PER_TICK && psmu_pop_i64(self, jobs, &job) == 0; i++)
			psmu_printf(self,
				    "tick %" PRIu64 ": priority %d, from client %d in tick %d\n",
				    psmu_tick(self), (int)job / 100, (int)job / 10 % 10,
				    (int)job % 10);
	} while (psmu_pause(self) == 0);
	return 0;
}

int main(void)
{
	const struct psmu_var_opts *opts =
		PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .capacity = 8);
	struct psmu_domain *domain;
	struct psmu_fork *fork;
	struct psmu_var *jobs;

	/* Try "pop (filled): pop" in the policy, and see the counter-example. */
	if (psmu_coherence_check(&queue_type, opts, NULL, NULL))
		errx(1, "%s", psmu_last_error());

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = TICKS,
					 .flags = PSMU_DOMAIN_STRICT),
			       &domain) ||
	    psmu_var_create(psmu_domain_root(domain), "jobs", &queue_type, opts, &jobs))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(psmu_domain_root(domain));
	for (int i = 0; i < CLIENTS; i++) {
		psmu_fork_add(fork, NULL, PSMU_PROCESS, client, jobs);
		psmu_fork_book(fork, jobs, PSMU_PUSH, 1);
	}
	psmu_fork_add(fork, "server", PSMU_PROCESS, server, jobs);
	psmu_fork_book(fork, jobs, PSMU_POP, JOBS_PER_TICK);

	if (psmu_fork_run(fork) != -ECANCELED || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	return 0;
}
