// SPDX-License-Identifier: MIT
/* Causality errors: everyone gets the same report, under any schedule. */
#include "helpers.h"

#define SEEDS 5

static struct run run;
static enum psmu_place child_place;
static struct psmu_var *a, *b, *c;
static const char *report;

/* A child's one call. */
struct call {
	struct psmu_var **var;
	int method;
};

static int get_stuck(struct psmu_thread *self, void *arg)
{
	const struct call *call = arg;
	bool gives = call->method == PSMU_WRITE;
	int64_t value = 1;

	REFUSED(-EDEADLK, report,
		psmu_call_number(self, *call->var, call->method, PSMU_I64, gives ? &value : NULL,
				 gives ? NULL : &value));
	REFUSED(-EDEADLK, report, psmu_pause(self));
	return 1;
}

static struct call read_a = { &a, PSMU_READ }, read_b = { &b, PSMU_READ };
static struct call read_c = { &c, PSMU_READ }, write_a = { &a, PSMU_WRITE };
static struct call take_a = { &a, PSMU_TAKE }, pop_b = { &b, PSMU_POP };

/* The child calls @call, and holds @method of @var if there is one. */
static void add(struct psmu_fork *fork, const char *name, struct call *call, struct psmu_var *var,
		int method)
{
	psmu_fork_add(fork, name, child_place, get_stuck, call);
	if (var)
		psmu_fork_book(fork, var, method, 1);
}

static bool always_reports(enum psmu_place place, void (*build)(struct psmu_fork *fork),
			   const char *expected)
{
	child_place = place;
	report = expected;
	for (int seed = 0; seed < SEEDS; seed++) {
		struct psmu_fork *fork;
		int status;

		set_jitter(seed);
		fork = psmu_fork_create(start(&run));
		build(fork);
		REFUSED(-EDEADLK, report, psmu_fork_run(fork));
		for (int i = 0; (status = psmu_fork_status(fork, i)) != -EINVAL; i++)
			MUST(status == 1);
		MUST(psmu_domain_outcome(run.domain) == PSMU_FAILED);
		if (stop(&run) != -EDEADLK || strcmp(psmu_last_error(), report))
			return false;
	}
	return true;
}

static void make_signals(void)
{
	a = new_i64(run.root, "a", PSMU_SIGNAL, 0);
	b = new_i64(run.root, "b", PSMU_SIGNAL, 0);
	c = new_i64(run.root, "c", PSMU_SIGNAL, 0);
}

static int sleep_through(struct psmu_thread *self, void *arg)
{
	return is_error(psmu_pause(self), -EDEADLK, report);
}

static void build_cycle(struct psmu_fork *fork)
{
	make_signals();
	OK(psmu_pause(run.root));
	add(fork, "bystander", &read_b, NULL, 0);
	add(fork, "first", &read_c, a, PSMU_EMIT);
	psmu_fork_add(fork, "sleeper", child_place, sleep_through, NULL);
	add(fork, "second", &read_a, b, PSMU_EMIT);
	add(fork, "third", &read_b, c, PSMU_EMIT);
}

TEST_PLACES(cycle)
{
	EXPECT_TRUE(always_reports(
		place, build_cycle,
		"causality error in tick 1\n"
		"these wait for each other:\n"
		"  'first' waits to call c.read, but 'third' may still call c.emit\n"
		"  'third' waits to call b.read, but 'second' may still call b.emit\n"
		"  'second' waits to call a.read, but 'first' may still call a.emit\n"
		"these only wait behind them:\n"
		"  'bystander' waits to call b.read" CYCLE_CURES));
}

static void build_two_writers(struct psmu_fork *fork)
{
	a = new_i64(run.root, "speed", PSMU_VAR, 0);
	add(fork, "left", &write_a, a, PSMU_WRITE);
	add(fork, "right", &write_a, a, PSMU_WRITE);
	add(fork, "display", &read_a, NULL, 0);
}

TEST_PLACES(two_writers)
{
	EXPECT_TRUE(always_reports(
		place, build_two_writers,
		"causality error in tick 0\n"
		"these wait for each other:\n"
		"  'left' waits to call speed.write, but 'right' may still call speed.write\n"
		"  'right' waits to call speed.write, but 'left' may still call speed.write\n"
		"these only wait behind them:\n"
		"  'display' waits to call speed.read" CYCLE_CURES));
}

static void build_not_admissible(struct psmu_fork *fork)
{
	a = new_i64(run.root, "job", PSMU_MVAR, 0);
	b = new_var(run.root, "queue", PSMU_FIFO, .kind = PSMU_I64, .capacity = 2);
	c = new_i64(run.root, "done", PSMU_SIGNAL, 0);
	add(fork, "boss", &read_c, NULL, 0);
	add(fork, "worker", &take_a, a, PSMU_TAKE);
	psmu_fork_book(fork, c, PSMU_EMIT, 1);
	add(fork, NULL, &pop_b, b, PSMU_POP);
}

TEST_PLACES(an_inadmissible_call_is_a_causality_error)
{
	EXPECT_TRUE(always_reports(place, build_not_admissible,
				   "causality error in tick 0\n"
				   "these calls are not admissible:\n"
				   "  'worker' waits to call job.take, but job is empty\n"
				   "  'main.2' waits to call queue.pop, but queue is empty\n"
				   "these only wait behind them:\n"
				   "  'boss' waits to call done.read"));
}

static int fork_own_cycle(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	struct psmu_var *own = new_i64(self, psmu_index(self) ? "y" : "x", PSMU_VAR, 0);
	struct call call = { &own, PSMU_WRITE };

	add(fork, NULL, &call, own, PSMU_WRITE);
	add(fork, NULL, &call, own, PSMU_WRITE);
	return is_error(psmu_fork_run(fork), -EDEADLK, report);
}

/* The engine numbers these threads and variables in the order of their arrival. */
static void build_two_cycles(struct psmu_fork *fork)
{
	psmu_fork_add(fork, "p", child_place, fork_own_cycle, NULL);
	psmu_fork_add(fork, "q", child_place, fork_own_cycle, NULL);
}

TEST_PLACES(two_cycles_in_nested_forks)
{
	EXPECT_TRUE(always_reports(
		place, build_two_cycles,
		"causality error in tick 0\n"
		"these wait for each other:\n"
		"  'p.0' waits to call x.write, but 'p.1' may still call x.write\n"
		"  'p.1' waits to call x.write, but 'p.0' may still call x.write\n"
		"  'q.0' waits to call y.write, but 'q.1' may still call y.write\n"
		"  'q.1' waits to call y.write, but 'q.0' may still call y.write" CYCLE_CURES));
}

TEST(long_report_counts_what_it_leaves_out)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int listed = 0;
	const char *at;

	child_place = PSMU_PTHREAD;
	report = "these only wait behind them";
	build_two_writers(fork);
	for (int i = 1; i < 60; i++)
		add(fork, "display", &read_a, NULL, 0);
	ASSERT_EQ(-EDEADLK, psmu_fork_run(fork));
	for (at = psmu_last_error(); (at = strstr(at, "'display'")); at++)
		listed++;
	at = strstr(psmu_last_error(), "\n  and ");
	ASSERT_NE(NULL, at);
	EXPECT_EQ(60, listed + strtol(at + strlen("\n  and "), NULL, 10));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

static int dawdle_then_put(struct psmu_thread *self, void *arg)
{
	await_blocked(run.domain, 1);
	/* Longer than the user engine's patrol. */
	usleep(100000);
	return psmu_put_i64(self, a, 3);
}

static int take(struct psmu_thread *self, void *arg)
{
	return get_i64(self, a, PSMU_TAKE);
}

TEST_PLACES(a_slow_thread_is_no_error)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	a = new_i64(run.root, "job", PSMU_MVAR, 0);
	psmu_fork_add(fork, NULL, place, take, NULL);
	psmu_fork_book(fork, a, PSMU_TAKE, 1);
	psmu_fork_add(fork, NULL, place, dawdle_then_put, NULL);
	psmu_fork_book(fork, a, PSMU_PUT, 1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(3, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
