// SPDX-License-Identifier: MIT
/* A type's init, tick and term hooks: how often they run, where, and in which order. */
#include <psmu/clock.h>
#include <psmu/type.h>

#include "helpers.h"

/* A variable's context. Its data counts ticks, for PSMU_READ. */
struct tally {
	atomic_int inits;
	atomic_int ticks;
	atomic_int tick_calls;
	atomic_int terms;
	/* By the clock that all tallies share: the last call of each. */
	int tick_time;
	int term_time;
	pid_t owner;
	int init_error;
	int tick_error;
};

static struct run run;
static enum psmu_place child_place;
static struct tally *tallies;
static atomic_int *hook_clock;

static int probe_init(const struct psmu_object *object)
{
	struct tally *tally = object->context;

	tally->inits++;
	tally->owner = gettid();
	return tally->init_error;
}

static int probe_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct tally *tally = object->context;

	MUST(!tally->terms);
	*(int64_t *)object->data += ticks;
	tally->ticks += ticks;
	tally->tick_calls++;
	tally->tick_time = ++*hook_clock;
	return tally->tick_error;
}

static int probe_tick_alone(const struct psmu_object *object, uint64_t ticks)
{
	struct psmu_domain_info info = census(run.domain);

	MUST(((struct tally *)object->context)->owner == gettid());
	MUST(ticks == 1 && !info.nr_running && !info.nr_blocked && !info.nr_held);
	return probe_tick(object, ticks);
}

static void probe_term(const struct psmu_object *object)
{
	struct tally *tally = object->context;

	MUST(tally->owner == gettid());
	tally->terms++;
	tally->term_time = ++*hook_clock;
}

static int probe_read(const struct psmu_object *object, const struct psmu_args *args)
{
	memcpy(args->result, object->data, sizeof(int64_t));
	return 0;
}

static const struct psmu_method probe_methods[] = {
	{ .id = PSMU_READ, .name = "read", .result_size = sizeof(int64_t), .call = probe_read },
};

#define PROBE_TYPE                                                                     \
	.size = sizeof(struct psmu_type), .name = "probe", .policy = "read: none",     \
	PSMU_METHODS(probe_methods), .data_size = sizeof(int64_t), .init = probe_init, \
	.term = probe_term

static const struct psmu_type eager = { PROBE_TYPE, .tick = probe_tick_alone };
static const struct psmu_type lazy = { PROBE_TYPE, .tick = probe_tick, .flags = PSMU_TYPE_LAZY };

static struct psmu_thread *begin(enum psmu_place place, uint64_t ticks)
{
	child_place = place;
	tallies = shared(4 * sizeof(*tallies));
	hook_clock = shared(sizeof(*hook_clock));
	return start(&run, .ticks = ticks);
}

static struct psmu_var *new_probe(struct psmu_thread *self, const struct psmu_type *type,
				  struct tally *tally)
{
	return new_var(self, "x", type, .kind = PSMU_I64, .context = tally);
}

/* Says what happened, for comparing. */
static const char *summary(const struct tally *tally)
{
	static char text[64];

	snprintf(text, sizeof(text), "%d init, %d ticks, %d term", tally->inits, tally->ticks,
		 tally->terms);
	return text;
}

static int watch_ticks(struct psmu_thread *self, void *probe)
{
	for (int64_t ticks = 0; ticks < 3; ticks++) {
		MUST(read_i64(self, probe) == ticks);
		if (psmu_pause(self))
			break;
	}
	return 0;
}

/* Its variables see three ticks end, unless the domain ends first. */
static int own_both(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, child_place, watch_ticks, new_probe(self, &eager, &tallies[0]));
	psmu_fork_add(fork, NULL, child_place, watch_ticks, new_probe(self, &lazy, &tallies[1]));
	return psmu_fork_run(fork);
}

static int run_owner(psmu_thread_fn sibling)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	psmu_fork_add(fork, "owner", child_place, own_both, NULL);
	if (sibling)
		psmu_fork_add(fork, "sibling", child_place, sibling, NULL);
	return psmu_fork_run(fork);
}

TEST_PLACES(exit_hook_when_the_owner_finishes)
{
	OK(psmu_pause(begin(place, 0)));
	ASSERT_EQ(0, run_owner(NULL));
	OK(psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 init, 3 ticks, 1 term", summary(&tallies[0]));
	EXPECT_STREQ("1 init, 3 ticks, 1 term", summary(&tallies[1]));
}

TEST_PLACES(exit_hook_when_the_ticks_run_out)
{
	begin(place, 2);
	ASSERT_EQ(-ECANCELED, run_owner(NULL));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 init, 2 ticks, 1 term", summary(&tallies[0]));
	EXPECT_STREQ("1 init, 2 ticks, 1 term", summary(&tallies[1]));
}

static int pause_then_kill(struct psmu_thread *self, void *arg)
{
	return psmu_pause(self) ?: psmu_kill(self);
}

TEST_PLACES(exit_hook_on_a_kill)
{
	begin(place, 0);
	ASSERT_EQ(-ECANCELED, run_owner(pause_then_kill));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[0]));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[1]));
}

static int pause_then_fail(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	EVENTUALLY(census(run.domain).nr_running == 1);
	return psmu_fail(self, "enough");
}

TEST_PLACES(exit_hook_on_a_failure)
{
	begin(place, 0);
	ASSERT_EQ(-ECONNABORTED, run_owner(pause_then_fail));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[0]));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[1]));
}

TEST(none_after_it_is_destroyed)
{
	struct psmu_thread *self = begin(PSMU_PTHREAD, 0);
	struct psmu_var *first = new_probe(self, &eager, &tallies[0]);
	struct psmu_var *second = new_probe(self, &eager, &tallies[1]);

	EXPECT_STREQ("1 init, 0 ticks, 0 term", summary(&tallies[0]));
	OK(psmu_pause(self));
	OK(psmu_var_destroy(self, first));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[0]));
	OK(psmu_pause(self));
	OK(psmu_var_destroy(self, second));
	OK(psmu_pause(self));
	new_probe(self, &eager, &tallies[2]);
	OK(psmu_pause(self));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[0]));
	EXPECT_STREQ("1 init, 2 ticks, 1 term", summary(&tallies[1]));
	EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(&tallies[2]));
}

TEST(lazy_hook_takes_idle_ticks_together)
{
	struct psmu_thread *self = begin(PSMU_PTHREAD, 0);
	struct psmu_var *var = new_probe(self, &lazy, tallies);

	for (int i = 0; i < 10; i++)
		OK(psmu_pause(run.root));
	EXPECT_EQ(0, (int)tallies->tick_calls);
	EXPECT_EQ(10, read_i64(run.root, var));
	EXPECT_EQ(10, read_i64(run.root, var));
	EXPECT_EQ(1, (int)tallies->tick_calls);
	EXPECT_EQ(0, stop(&run));
}

/* The first child makes its variable last. */
static int own_one(struct psmu_thread *self, void *arg)
{
	if (!psmu_index(self))
		EVENTUALLY(census(run.domain).nr_paused == 1);
	new_probe(self, &eager, &tallies[2 + psmu_index(self)]);
	return psmu_pause(self);
}

TEST_PLACES(ticks_in_program_order_and_terms_from_the_inside)
{
	struct psmu_fork *fork = psmu_fork_create(begin(place, 0));

	for (int i = 0; i < 2; i++) {
		new_probe(run.root, &eager, &tallies[i]);
		psmu_fork_add(fork, NULL, place, own_one, NULL);
	}
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(0, stop(&run));
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(1 + i, tallies[i].tick_time);
	EXPECT_EQ(7, tallies[1].term_time);
	EXPECT_EQ(8, tallies[0].term_time);
}

TEST(error_of_init_fails_the_domain)
{
	struct psmu_thread *self = begin(PSMU_PTHREAD, 0);
	struct psmu_var *var;

	tallies->init_error = -EIO;
	REFUSED(-ECONNABORTED, "the init hook of probe 'x' returned",
		psmu_var_create(self, "x", &eager, PSMU_OPTS(psmu_var_opts, .context = tallies),
				&var));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
	EXPECT_STREQ("1 init, 0 ticks, 0 term", summary(tallies));
}

static int read_in_vain(struct psmu_thread *self, void *var)
{
	struct timespec past = time_at(1);
	int64_t value;

	OK(psmu_pause(self) ?: psmu_set_deadline(self, &past));
	MUST(psmu_read_i64(self, var, &value) == -ETIMEDOUT);
	*hook_clock = -1;
	return psmu_set_deadline(self, NULL) ?: psmu_read_i64(self, var, &value);
}

static int hold_back(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	EVENTUALLY(*hook_clock < 0);
	return tallies->ticks;
}

TEST(a_call_that_is_blocked_runs_the_lazy_hook_too)
{
	struct psmu_fork *fork = psmu_fork_create(begin(PSMU_PTHREAD, 0));
	struct psmu_type exclusive = lazy;
	struct psmu_var *var;

	exclusive.policy = "read: read";
	var = new_probe(run.root, &exclusive, tallies);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, read_in_vain, var);
	psmu_fork_book(fork, var, PSMU_READ, 1);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, hold_back, NULL);
	psmu_fork_book(fork, var, PSMU_READ, 1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
}

TEST(error_of_tick_fails_the_domain)
{
	for (int i = 0; i < 2; i++) {
		struct psmu_var *var;
		int64_t value;

		begin(PSMU_PTHREAD, 0);
		tallies->tick_error = -EIO;
		var = new_probe(run.root, i ? &lazy : &eager, tallies);
		REFUSED(-ECONNABORTED, "the tick hook of probe 'x' returned",
			psmu_pause(run.root) ?: psmu_read_i64(run.root, var, &value));
		EXPECT_EQ(-ECONNABORTED, stop(&run));
		EXPECT_STREQ("1 init, 1 ticks, 1 term", summary(tallies));
	}
}

#define RINGS_IN 5

static int bell_tick(const struct psmu_object *object, uint64_t ticks)
{
	*(uint64_t *)object->data += ticks;
	return 0;
}

static unsigned int bell_state(const struct psmu_object *object)
{
	return *(uint64_t *)object->data >= RINGS_IN;
}

static int bell_present(const struct psmu_object *object, const struct psmu_args *args)
{
	*(bool *)args->result = bell_state(object);
	return 0;
}

static const struct psmu_method bell_methods[] = {
	{ .id = PSMU_PRESENT, .name = "present", .result_size = sizeof(bool), .call = bell_present },
};

#define BELL_TYPE                                                                               \
	.size = sizeof(struct psmu_type), .name = "bell", .policy = "present: none",            \
	.states = "silent, ringing", PSMU_METHODS(bell_methods), .data_size = sizeof(uint64_t), \
	.state = bell_state, .tick = bell_tick

static const struct psmu_type bells[] = {
	{ BELL_TYPE, .flags = PSMU_TYPE_AWAITS },
	{ BELL_TYPE, .flags = PSMU_TYPE_AWAITS | PSMU_TYPE_LAZY },
};

/* The engine would take these ticks for idle, so the library must not leave the wait to it. */
TEST(an_await_ends_when_only_a_tick_hook_makes_the_variable_present)
{
	for (int i = 0; i < 2; i++) {
		struct psmu_thread *self = begin(PSMU_PTHREAD, 0);
		struct psmu_var *bell;

		ASSERT_EQ(0, psmu_var_create(self, "bell", &bells[i], NULL, &bell));
		EXPECT_EQ(1, psmu_await(self, bell, PSMU_FOREVER));
		EXPECT_EQ(RINGS_IN, psmu_tick(self));
		EXPECT_EQ(0, stop(&run));
	}
}

TEST_HARNESS_MAIN
