// SPDX-License-Identifier: MIT
/* Domains that outlast a death. The victims die outside the engine, as both engines can bear. */
#include <psmu/borrow.h>
#include <psmu/choice.h>
#include <psmu/clock.h>
#include <psmu/member.h>
#include <psmu/spawn.h>
#include <pthread.h>

#include "programs.h"
#include "safe-kill.h"

static struct run run;
static struct psmu_var *var;
static atomic_int *news;

static struct psmu_fork *begin(const struct psmu_type *type, int64_t initial)
{
	news = shared(sizeof(*news));
	var = new_i64(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON), "v", type, initial);
	return psmu_fork_create(run.root);
}

static void perish(enum psmu_place place)
{
	if (place == PSMU_PTHREAD)
		pthread_exit(NULL);
	raise(SIGKILL);
}

static bool died(uint64_t number, const char *name, uint64_t tick, bool damaging)
{
	struct psmu_death_info death;

	OK(psmu_death_get(run.root, number, &death));
	return !strcmp(death.name, name) && death.tick == tick && death.damaging == damaging;
}

static int emit_twice_and_die(struct psmu_thread *self, void *place)
{
	for (int i = 0; i < 2; i++)
		OK(psmu_emit_i64(self, var, 5) ?: psmu_pause(self));
	perish((intptr_t)place);
	return 0;
}

static int report(struct psmu_thread *self, void *arg)
{
	for (int i = 0; i < 5; i++, psmu_pause(self))
		psmu_printf(self, "%" PRId64 "/%" PRIu64 " ", read_i64(self, var),
			    psmu_death_count(self));
	return 7;
}

TEST_PLACES(the_dead_counts_as_finished)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	psmu_fork_add(fork, "victim", place, emit_twice_and_die, (void *)(intptr_t)place);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, report, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	EXPECT_EQ(7, psmu_fork_status(fork, 1));
	EXPECT_TRUE(died(0, "victim", 2, false));
	REFUSED(-ENOENT, "no death number 1",
		psmu_death_get(run.root, 1, &(struct psmu_death_info){ 0 }));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("5/0 5/0 0/0 0/1 0/1 ", run.output);
}

static int sleep_for_ever(struct psmu_thread *self, void *arg)
{
	*news = getpid();
	return psmu_sleep(self, PSMU_FOREVER);
}

/* It never sleeps, so on the user engine no sleeper is there to look for the dead. */
TEST(a_dormant_thread_is_missed_by_a_busy_one)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);
	uint64_t give_up = now() + PATIENCE_MS * MS;

	psmu_fork_add(fork, "sleeper", PSMU_PROCESS, sleep_for_ever, NULL);
	OK(psmu_fork_spawn(fork));
	OK(psmu_sleep(run.root, 2));
	OK(kill_outside_the_lock(run.domain, *news));
	while (!psmu_death_count(run.root) && now() < give_up)
		OK(psmu_pause(run.root));
	EXPECT_EQ(1, psmu_death_count(run.root));
	EXPECT_EQ(0, psmu_fork_join(fork));
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

static int grandchild(struct psmu_thread *self, void *arg)
{
	int ret;

	while (!(ret = psmu_printf(self, "%" PRIu64 " ", psmu_tick(self)) ?: psmu_pause(self)))
		continue;
	*news += is_error(ret, -ECANCELED, "as an ancestor has died");
	return 0;
}

static int spawn_fork_and_die(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *spawned = psmu_fork_create(self), *forked = psmu_fork_create(self);

	new_i64(self, "own", PSMU_VAR, 0);
	psmu_fork_add(spawned, NULL, PSMU_PROCESS, grandchild, NULL);
	OK(psmu_fork_spawn(spawned) ?: psmu_pause(self));
	psmu_fork_add(forked, NULL, PSMU_PROCESS, grandchild, NULL);
	OK(psmu_fork_start(forked));
	return raise(SIGKILL);
}

/* The sibling keeps the tick open until the death. */
static int await_the_death(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	EVENTUALLY(census(run.domain).total_deaths == 1);
	return 0;
}

TEST(a_dead_threads_descendants_finish_the_tick_and_stop)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	psmu_fork_add(fork, NULL, PSMU_PROCESS, spawn_fork_and_die, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, await_the_death, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(2, psmu_tick(run.root));
	EXPECT_EQ(2, (int)*news);
	EXPECT_TRUE(died(0, "main", 1, false));
	EXPECT_EQ(1, census(run.domain).nr_vars);
	EXPECT_EQ(1, census(run.domain).nr_threads);
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 1 ", run.output);
}

static void die_now(void)
{
	raise(SIGKILL);
}

TEST(death_before_it_is_a_member)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	OK(pthread_atfork(NULL, NULL, die_now));
	psmu_fork_add(fork, "victim", PSMU_PROCESS, report, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, report, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	EXPECT_TRUE(died(0, "victim", 0, false));
	EXPECT_EQ(0, stop(&run));
}

static int fork_and_die(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	OK(pthread_atfork(NULL, die_now, NULL));
	for (int i = 0; i < 3; i++)
		psmu_fork_add(fork, NULL, PSMU_PROCESS, sleep_for_ever, NULL);
	return psmu_fork_run(fork);
}

TEST(a_parent_that_has_not_started_all_its_children)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, fork_and_die, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_tick(run.root));
	EXPECT_EQ(0, stop(&run));
}

static int borrow_and_die(struct psmu_thread *self, void *method)
{
	size_t size;
	void *data;

	OK(psmu_borrow(self, var, (int)(intptr_t)method, &data, &size));
	if ((intptr_t)method != PSMU_READ)
		*(int32_t *)data = -1;
	return raise(SIGKILL);
}

static int find_it_marked(struct psmu_thread *self, void *arg)
{
	int64_t value;

	REFUSED(-ENOTRECOVERABLE, "'v', which a thread left half written",
		psmu_read_i64(self, var, &value));
	OK(psmu_pause(self));
	REFUSED(-ENOTRECOVERABLE, "half written", psmu_read_i64(self, var, &value));
	MUST(psmu_var_reset(self, var) == 1 && psmu_var_reset(self, var) == 1);
	REFUSED(-ENOTRECOVERABLE, "half written", psmu_read_i64(self, var, &value));
	OK(psmu_pause(self));
	MUST(psmu_var_reset(self, var) == 0);
	return (int)read_i64(self, var);
}

static bool is_marked_and_reset(struct psmu_fork *fork, psmu_thread_fn victim, int method)
{
	psmu_fork_add(fork, "victim", PSMU_PROCESS, victim, (void *)(intptr_t)method);
	psmu_fork_book(fork, var, method, 1);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, find_it_marked, NULL);
	OK(psmu_fork_run(fork));
	return psmu_fork_status(fork, 1) == 42 && died(0, "victim", 0, true) && !stop(&run);
}

TEST(death_in_a_borrow_for_writing)
{
	EXPECT_TRUE(is_marked_and_reset(begin(PSMU_VAR, 42), borrow_and_die, PSMU_WRITE));
}

TEST(death_in_a_borrow_that_keeps_the_lock)
{
	EXPECT_TRUE(is_marked_and_reset(begin(PSMU_SIGNAL, 42), borrow_and_die, PSMU_EMIT));
}

static void combine_fatally(void *sum, const void *value, size_t size, void *context)
{
	*(int32_t *)sum = -1;
	raise(SIGKILL);
}

TEST(death_in_a_method)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	var = new_var(run.root, "v", PSMU_SIGNAL, .kind = PSMU_I64, .combine = combine_fatally,
		      .initial = &(int64_t){ 42 });
	EXPECT_TRUE(is_marked_and_reset(fork, emit_twice_and_die, PSMU_EMIT));
}

TEST(a_reader_marks_nothing)
{
	struct psmu_fork *fork = begin(PSMU_VAR, 42);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, borrow_and_die, (void *)PSMU_READ);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(0, psmu_var_reset(run.root, var));
	EXPECT_EQ(42, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

static int push_until_refused(struct psmu_thread *self, void *arg)
{
	int ret;

	while (!(ret = psmu_call(self, var, PSMU_PUSH, &(int64_t){ 1 }, sizeof(int64_t), NULL, 0)))
		continue;
	return ret;
}

static int die_beside_a_full_queue(struct psmu_thread *self, void *arg)
{
	await_blocked(run.domain, 1);
	return arg ? borrow_and_die(self, arg) : raise(SIGKILL);
}

static int writer_gets(uint32_t flags, intptr_t borrowed)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .flags = flags));
	int status;

	var = new_var(run.root, "v", PSMU_FIFO, .kind = PSMU_I64, .capacity = 2);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, push_until_refused, NULL);
	psmu_fork_book(fork, var, PSMU_PUSH, PSMU_MANY);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, die_beside_a_full_queue, (void *)borrowed);
	psmu_fork_book(fork, var, PSMU_POP, 1);
	psmu_fork_run(fork);
	status = psmu_fork_status(fork, 0);
	stop(&run);
	return status;
}

TEST(a_writer_on_a_full_queue_wakes_up)
{
	EXPECT_EQ(-EOWNERDEAD, writer_gets(0, 0));
	EXPECT_EQ(-EPIPE, writer_gets(PSMU_DOMAIN_CARRIES_ON, 0));
	EXPECT_EQ(-ENOTRECOVERABLE, writer_gets(PSMU_DOMAIN_CARRIES_ON, PSMU_POP));
}

static int offer_and_die(struct psmu_thread *self, void *arg)
{
	OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
	MUST(psmu_receive(self, psmu_chan_named("c", 0), NULL) == -ETIMEDOUT);
	*news = 1;
	return raise(SIGKILL);
}

static int await_the_news(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*news);
	return 0;
}

TEST(a_death_in_a_sync_is_survived)
{
	struct psmu_fork *fork = begin(PSMU_SIGNAL, 0);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, offer_and_die, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, await_the_news, NULL);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	/* Its offer has gone with it. */
	EXPECT_EQ(1,
		  psmu_sync(run.root, PSMU_CHOOSE(psmu_evt_transmit(psmu_chan_named("c", 0), NULL),
						  psmu_evt_tag(psmu_evt_timeout(2), 1))));
	EXPECT_EQ(0, stop(&run));
}

static int fatal_action(struct psmu_thread *self, void *state, void *arg)
{
	return raise(SIGKILL);
}

/* As written, the branch never finishes, so no prediction has counted on what follows it. */
TEST(a_branch_of_a_program)
{
	struct psmu_program *p = new_program(2);
	struct psmu_stmt *victim;

	begin(PSMU_SIGNAL, 0);
	victim = PSMU_PLACE(p, "victim", PSMU_PROCESS,
			    PAR(SEQ(EMIT(var, 1), PAUSE, PSMU_ACTION(p, fatal_action, NULL), HALT),
				HALT));
	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(SEQ(PAR(victim), PSMU_DELAY(p, 20 * MS), EMIT(var, 9)),
				      SEQ(READ(var), SHOW("v"), SLEEP(2), READ(var), SHOW("v")))));
	EXPECT_STREQ("0:v=1 2:v=9 ", run.output);
	psmu_program_destroy(p);
}

/* It dies in tick 1 with no pause ahead of it, so it finishes in that very tick. */
TEST(a_program_that_waits_for_a_spawned_thread)
{
	struct psmu_program *p = new_program(1);
	struct psmu_stmt *victim =
		PSMU_PLACE(p, NULL, PSMU_PROCESS, PSMU_ACTION(p, fatal_action, NULL));

	begin(PSMU_SIGNAL, 0);
	EXPECT_EQ(0, run_and_stop(&run, p,
				  SEQ(PSMU_SPAWN(p, X, victim), PSMU_JOIN_THREAD(p, X),
				      SAY("alone"))));
	EXPECT_STREQ("2:alone ", run.output);
	psmu_program_destroy(p);
}

static struct psmu_thread *join(const char *name, const char *member)
{
	OK(psmu_domain_join(name, member,
			    PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_CARRIES_ON),
			    &run.domain));
	run.root = psmu_domain_root(run.domain);
	OK(psmu_var_declare(run.root, "v", PSMU_SIGNAL, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &var));
	return run.root;
}

static pid_t start_sensor(const char *name, int value)
{
	pid_t pid = fork();

	if (pid)
		return pid;
	join(name, "sensor");
	OK(psmu_predict(run.root, var, PSMU_EMIT, 1) ?: psmu_link(run.root));
	OK(psmu_emit_i64(run.root, var, value));
	_exit(raise(SIGKILL));
}

/* By one snapshot: between two, a member could join and not yet link. */
static bool has_linked_threads(size_t count)
{
	struct psmu_domain_info info = census(run.domain);

	return info.nr_threads == count && !info.nr_unlinked;
}

TEST(a_replacement_joins_under_the_same_name)
{
	struct psmu_domain *other;
	char name[32];

	snprintf(name, sizeof(name), "carry-on-%d", getpid());
	OK(psmu_link(join(name, "display")));
	REFUSED(-EINVAL, "PSMU_DOMAIN_CARRIES_ON", psmu_domain_join(name, "strict", NULL, &other));
	for (int value = 1; value <= 3; value++) {
		pid_t pid = start_sensor(name, value);

		/* It comes while the last is still there, dead. */
		EVENTUALLY(has_linked_threads(2U + (value > 1)));
		OK(psmu_pause(run.root));
		EXPECT_EQ(value, read_i64(run.root, var));
		EXPECT_EQ(-SIGKILL, reap(pid));
	}
	OK(psmu_pause(run.root));
	EXPECT_EQ(3, psmu_death_count(run.root));
	EXPECT_TRUE(died(2, "sensor", 3, false));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
