// SPDX-License-Identifier: MIT
/* Shortages in direct style: forks, spawns, containers, arrays, choice and reports. */
#include <psmu/array.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/containers.h>
#include <psmu/services.h>
#include <psmu/spawn.h>

#include "shortage/sweep.h"

#define NUMBERS(...) PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, __VA_ARGS__)

static struct psmu_var *digits, *queue;

static void append_digit(void *sum, const void *value, size_t size, void *context)
{
	*(int64_t *)sum = *(int64_t *)sum * 10 + *(const int64_t *)value;
}

static int leaf(struct psmu_thread *self, void *arg)
{
	TRY(psmu_emit_i64(self, digits, 2));
	TRY(psmu_push_i64(self, queue, 7));
	TRY(psmu_set_result(self, &(int){ 5 }, sizeof(int)));
	TRY(psmu_pause(self));
	return 0;
}

static int middle(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	struct psmu_var *local;
	int result = 0;

	TRY(psmu_var_create_i64(self, "local", PSMU_MVAR, 0, &local));
	TRY(psmu_emit_i64(self, digits, 1));
	psmu_fork_add(fork, "leaf", PSMU_PTHREAD, leaf, NULL);
	psmu_fork_book(fork, digits, PSMU_EMIT, 1);
	psmu_fork_book(fork, queue, PSMU_PUSH, 1);
	psmu_fork_result(fork, &result, sizeof(result));
	TRY(psmu_fork_run(fork));
	TRY(psmu_printf(self, "result %d", result));
	return 0;
}

static int reader(struct psmu_thread *self, void *arg)
{
	int64_t sum, item;

	TRY(psmu_read_i64(self, digits, &sum));
	TRY(psmu_pop_i64(self, queue, &item));
	/* Longer than what is formatted on the stack. */
	TRY(psmu_printf(self, "%0300" PRId64 " %" PRId64 " ", sum, item));
	return 0;
}

static int fork_twice(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	TRY(psmu_var_create(self, "digits", PSMU_SIGNAL,
			    NUMBERS(.combine = append_digit, .flags = PSMU_ORDERED), &digits));
	TRY(psmu_var_create(self, "queue", PSMU_FIFO, NUMBERS(.capacity = 2), &queue));
	psmu_fork_add(fork, "reader", PSMU_PTHREAD, reader, NULL);
	psmu_fork_book(fork, queue, PSMU_POP, 1);
	psmu_fork_add(fork, "middle", PSMU_PROCESS, middle, NULL);
	psmu_fork_book(fork, digits, PSMU_EMIT, 2);
	psmu_fork_book(fork, queue, PSMU_PUSH, 1);
	TRY(psmu_fork_run(fork));
	return 0;
}

static void forks(void)
{
	in_domain(fork_twice, NULL);
	/* The zeros are too many to spell out. */
	if (strspn(stage.output, "0") == 298)
		memmove(stage.output, stage.output + 298, stage.length - 297);
}

SWEEP(forks, "12 7 result 5")

static int sleeper(struct psmu_thread *self, void *arg)
{
	TRY(psmu_sleep(self, 3));
	TRY(psmu_await(self, digits, 2));
	TRY(psmu_printf(self, "woke in %" PRIu64 " ", psmu_tick(self)));
	return 0;
}

static int spawn_two(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *forks[2];

	TRY(psmu_var_create_i64(self, "never", PSMU_SIGNAL, 0, &digits));
	TRY(psmu_poll_fd(self));
	for (int i = 0; i < 2; i++) {
		forks[i] = psmu_fork_create(self);
		psmu_fork_add(forks[i], NULL, i ? PSMU_PTHREAD : PSMU_PROCESS, sleeper, NULL);
		TRY(psmu_fork_spawn(forks[i]));
	}
	for (int i = 0; i < 2; i++)
		TRY(psmu_fork_join(forks[i]));
	return 0;
}

static void spawns(void)
{
	in_domain(spawn_two, NULL);
}

SWEEP(spawns, "woke in 6 woke in 6 ")

static int fill_containers(struct psmu_thread *self, void *arg)
{
	struct psmu_var *event, *set, *map, *ivar;
	int64_t values[20], found[2], once;
	struct psmu_array *array;
	const void *data;
	uint64_t count;
	size_t size;

	TRY(psmu_var_create_i64(self, "event", PSMU_EVENT, 0, &event));
	TRY(psmu_var_create(self, "set", PSMU_SET, NUMBERS(.capacity = 20), &set));
	TRY(psmu_var_create(
		self, "map", PSMU_MAP,
		PSMU_OPTS(psmu_var_opts, .key_size = 8, .value_size = 16, .capacity = 20), &map));
	TRY(psmu_var_create(self, "ivar", PSMU_IVAR, NUMBERS(), &ivar));
	TRY(psmu_array_create(self, "array", PSMU_VAR, NUMBERS(), 20, 8, &array));
	for (int64_t i = 0; i < 20; i++) {
		int64_t entry[] = { i, i * i };

		TRY(psmu_emit_i64(self, event, i));
		TRY(psmu_insert_i64(self, set, i % 13));
		TRY(psmu_insert(self, map, entry, sizeof(entry)));
	}
	TRY(psmu_put_i64(self, ivar, 3));
	TRY(psmu_read_i64(self, ivar, &once));
	TRY(psmu_read(self, event, values, sizeof(values)));
	TRY(psmu_array_write(self, array, 0, 20, values));
	TRY(psmu_array_read(self, array, 17, 1, values));
	TRY(psmu_lookup(self, map, &(int64_t){ 9 }, 8, found, sizeof(found)));
	TRY(psmu_count(self, set, &count));
	TRY(psmu_borrow_read(self, set, &data, &size));
	TRY(psmu_release(self, set));
	TRY(psmu_pause(self));
	TRY(psmu_array_destroy(self, array));
	TRY(psmu_var_destroy(self, map));
	TRY(psmu_printf(self, "%" PRId64 " %" PRId64 " %" PRId64 " %" PRIu64 " %zu", once,
			values[0], found[1], count, size));
	return 0;
}

static void containers(void)
{
	in_domain(fill_containers, NULL);
}

SWEEP(containers, "3 17 81 13 104")

static struct psmu_chan channel;

static int offer(struct psmu_thread *self, void *arg)
{
	TRY(psmu_transmit(self, channel, &(int){ 4 }));
	return 0;
}

static struct psmu_evt *receive_into(struct psmu_thread *self, void *message)
{
	return psmu_evt_receive(channel, message);
}

static void do_nothing(struct psmu_thread *self, void *arg)
{
}

static int choose(struct psmu_thread *self, void *arg)
{
	struct psmu_semaphore semaphore = { psmu_chan_create(self, 0), 1 };
	struct psmu_mailbox mailbox = { psmu_chan_create(self, sizeof(int)) };
	int message = 0, letter = 0, tag;

	TRY(tag = psmu_sync(self,
			    PSMU_CHOOSE(psmu_evt_wrapabort(psmu_evt_timeout(5), do_nothing, NULL),
					psmu_evt_tag(psmu_evt_guard(receive_into, &message), 2))));
	TRY(psmu_down(self, semaphore));
	TRY(psmu_post(self, mailbox, &message));
	TRY(psmu_pick_up(self, mailbox, &letter));
	TRY(psmu_up(self, semaphore));
	TRY(psmu_printf(self, "%d %d", tag, letter));
	return 0;
}

static int meet(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	channel = psmu_chan_create(self, sizeof(int));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, offer, NULL);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, choose, NULL);
	TRY(psmu_fork_run(fork));
	return 0;
}

static void choice(void)
{
	in_domain(meet, NULL);
}

SWEEP(choice, "2 4")

static int write_at_once(struct psmu_thread *self, void *var)
{
	return psmu_write_i64(self, var, 1);
}

/* With no memory for its report, a causality error is still one. */
static void deadlock(void)
{
	struct psmu_domain *domain;
	struct psmu_thread *self;
	struct psmu_fork *fork;
	struct psmu_var *var;
	int ret;

	if (SEEN(psmu_domain_create(NULL, &domain)))
		return;
	self = psmu_domain_root(domain);
	ret = psmu_var_create_i64(self, "x", PSMU_VAR, 0, &var);
	if (!ret) {
		fork = psmu_fork_create(self);
		for (int i = 0; i < 2; i++) {
			psmu_fork_add(fork, NULL, PSMU_PTHREAD, write_at_once, var);
			psmu_fork_book(fork, var, PSMU_WRITE, 1);
		}
		ret = psmu_fork_run(fork);
	}
	if (ret == -EDEADLK && strstr(psmu_last_error(), "causality error"))
		note("reported");
	else
		SEEN(ret);
	psmu_domain_destroy(domain);
}

SWEEP(deadlock, "reported")

TEST_HARNESS_MAIN
