// SPDX-License-Identifier: MIT
/* Members with PSMU_DOMAIN_OBSERVER: what they see, what they are refused, and how they end. */
#include <liburing.h>
#include <poll.h>
#include <psmu/array.h>
#include <psmu/choice.h>
#include <psmu/clock.h>
#include <psmu/extend.h>
#include <psmu/program.h>
#include <psmu/spawn.h>
#include <psmu/type.h>
#include <psmu/uring.h>
#include <pthread.h>

#include "observed.h"

#define FORBIDDEN(text, call) \
	REFUSED(-EPERM, "has joined as an observer, and so cannot " text, call)
#define PAIR ((const char *const[]){ "a", "eye", NULL })

static struct run run;

TEST(it_needs_a_named_domain_that_exists)
{
	const struct psmu_domain_opts *opts =
		PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_OBSERVER);

	set_stage();
	REFUSED(-ENOENT, "there is no domain", psmu_domain_join(name, "eye", opts, &domain));
	REFUSED(-EINVAL, "is for psmu_domain_join()", psmu_domain_create(opts, &domain));
}

TEST(its_watchdog_cannot_evict)
{
	REFUSED(-EINVAL, "cannot evict",
		psmu_domain_join("any", "eye",
				 PSMU_OPTS(psmu_domain_opts, .watchdog_ns = MS,
					   .flags = PSMU_DOMAIN_OBSERVER | PSMU_DOMAIN_EVICTS),
				 &domain));
}

TEST(it_reads_what_the_members_read_whoever_comes_first)
{
	struct psmu_thread *self;
	unsigned int seed = 1;

	start_members();
	self = arrive("eye", PSMU_DOMAIN_STRICT);
	OK(psmu_link(self));
	for (int left = effort(5000); left; left--) {
		check_tick(self, &seed);
		OK(rand_r(&seed) % 8 ? psmu_pause(self) : psmu_sleep(self, 1 + left % 9));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
	EXPECT_EQ(0, (int)stage->deaths);
}

TEST(it_can_await_a_signal_and_unlink)
{
	struct psmu_thread *self;

	start_members();
	self = arrive("eye", PSMU_DOMAIN_STRICT);
	OK(psmu_predict(self, level, PSMU_READ, 0));
	for (int left = effort(100); left; left--) {
		uint64_t next;

		OK(psmu_link(self));
		for (next = psmu_tick(self); !emits_in((int64_t)next); next++)
			continue;
		ASSERT_EQ(1, psmu_await(self, sum, PSMU_FOREVER));
		ASSERT_EQ(next, psmu_tick(self));
		ASSERT_TRUE(reads_right(self, 2));
		OK(psmu_unlink(self, left % 3U ?: PSMU_WHEN_READY));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

TEST(a_borrowed_copy_lasts_while_others_are_read)
{
	struct psmu_thread *self;
	const void *data;

	start_members();
	self = arrive("eye", 0);
	OK(psmu_predict(self, level, PSMU_READ, 0) ?: psmu_link(self));
	for (int left = 20; left; left--, OK(psmu_pause(self))) {
		OK(psmu_wait(self, sum, PSMU_READ) ?: psmu_borrow_read(self, sum, &data, NULL));
		EXPECT_TRUE(reads_right(self, 7) && reads_right(self, 11));
		EXPECT_TRUE(*(const double *)data == sum_in((int64_t)psmu_tick(self)));
		OK(psmu_release(self, sum));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

static int do_nothing(struct psmu_thread *self, void *arg)
{
	return 0;
}

static void try_to_change(struct psmu_thread *self)
{
	struct psmu_array *array;
	struct psmu_var *var;
	void *data;

	FORBIDDEN("call count.write, which changes", psmu_write_i64(self, count, 1));
	FORBIDDEN("call sum.emit", psmu_emit_f64(self, sum, 1));
	FORBIDDEN("call total.init", psmu_init_i64(self, total, 1));
	FORBIDDEN("call count.write", psmu_borrow(self, count, PSMU_WRITE, &data, NULL));
	FORBIDDEN("call count.write", psmu_wait(self, count, PSMU_WRITE));
	FORBIDDEN("call count.write", psmu_predict(self, count, PSMU_WRITE, 1));
	FORBIDDEN("reset 'count'", psmu_var_reset(self, count));
	FORBIDDEN("make 'new'", psmu_var_declare(self, "new", PSMU_VAR, NUMBER, &var));
	FORBIDDEN("make a variable", psmu_var_create_i64(self, "own", PSMU_VAR, 0, &var));
	FORBIDDEN("make a variable",
		  psmu_array_create(self, "own", PSMU_VAR, NUMBER, 4, 2, &array));
}

static void try_to_act(struct psmu_thread *self)
{
	struct psmu_program *program = psmu_program_create(NULL);
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, do_nothing, NULL);
	FORBIDDEN("have children", psmu_fork_start(fork));
	FORBIDDEN("have children", psmu_fork_run(fork));
	FORBIDDEN("have children", psmu_fork_spawn(fork));
	psmu_fork_destroy(fork);
	OK(psmu_program_compile(program, PSMU_NOTHING(program)));
	FORBIDDEN("run a program", psmu_program_run(self, program, NULL));
	psmu_program_destroy(program);
	FORBIDDEN("sync", psmu_sync(self, psmu_evt_always(1)));
	FORBIDDEN("kill the domain", psmu_kill(self));
}

TEST(all_that_could_change_the_run_is_refused)
{
	struct psmu_thread *self;
	unsigned int seed = 1;

	start_members();
	self = arrive("eye", 0);
	OK(psmu_link(self));
	for (int left = 3; left; left--, OK(psmu_pause(self))) {
		try_to_change(self);
		try_to_act(self);
		check_tick(self, &seed);
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

TEST(it_may_declare_what_exists)
{
	struct psmu_thread *self;
	struct psmu_var *var;

	start_members();
	self = join("eye", .flags = PSMU_DOMAIN_OBSERVER);
	get_vars(self, psmu_var_declare);
	REFUSED(-EPROTOTYPE, "", psmu_var_declare(self, "count", PSMU_REG, NUMBER, &var));
	OK(psmu_link(self));
	for (unsigned int i = 0; i < NR_CHECKS; i++)
		EXPECT_TRUE(reads_right(self, i));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

/* It holds the read of the reg, which the members wait for. They go on before it cleans up. */
static void expect_only_its_own_end(struct psmu_thread *self, int error, const char *reason)
{
	await_progress();
	REFUSED(error, "observer 'eye' failed, and left the domain to go on", psmu_pause(self));
	REFUSED(error, reason, psmu_present(self, sum));
	MUST(psmu_domain_outcome(domain) == PSMU_RUNNING);
	REFUSED(error, reason, psmu_domain_destroy(domain));
	await_progress();
}

TEST(its_failure_ends_only_itself)
{
	struct psmu_thread *self;

	start_members();
	OK(psmu_link(self = arrive("eye", 0)));
	REFUSED(-ECONNABORTED, "50% seen", psmu_fail(self, "%d%% seen", 50));
	expect_only_its_own_end(self, -ECONNABORTED, "50% seen");

	self = arrive("eye", 0);
	REFUSED(-ECONNABORTED, "too early", psmu_fail(self, "too early"));
	REFUSED(-ECONNABORTED, "too early", psmu_link(self));
	REFUSED(-ECONNABORTED, "too early", psmu_domain_destroy(domain));

	OK(psmu_link(self = arrive("eye", PSMU_DOMAIN_STRICT)));
	EXPECT_GT(0, psmu_write_i64(self, count, 1));
	expect_only_its_own_end(self, -ECONNABORTED, "cannot call count.write");

	OK(psmu_link(self = arrive("eye", 0)));
	psmu_set_error(-ENOMEM, "no room for the plot");
	EXPECT_EQ(-ENOMEM, psmu_fail_memory(self));
	expect_only_its_own_end(self, -ENOMEM, "no room for the plot");
	EXPECT_TRUE(stop_members());
	EXPECT_EQ(0, (int)stage->deaths);
}

static int refuse_output(uint64_t tick, const char *text, size_t length, void *context)
{
	return -ENOSPC;
}

TEST(it_prints_and_a_failure_to_do_so_is_its_own)
{
	struct psmu_thread *self;
	char expected[64];
	uint64_t first;
	int ret;

	start_members();
	self = join("eye", .flags = PSMU_DOMAIN_OBSERVER, .output = keep_output,
		    .output_context = &run);
	OK(psmu_link(self));
	first = psmu_tick(self);
	OK(psmu_printf(self, "%" PRIu64 " ", first) ?: psmu_pause(self));
	OK(psmu_printf(self, "%" PRIu64 " ", psmu_tick(self)) ?: psmu_printf(self, "bye"));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	snprintf(expected, sizeof(expected), "%" PRIu64 " %" PRIu64 " bye", first, first + 1);
	EXPECT_STREQ(expected, run.output);

	self = join("eye", .flags = PSMU_DOMAIN_OBSERVER, .output = refuse_output);
	get_vars(self, psmu_var_open);
	OK(psmu_link(self) ?: psmu_printf(self, "lost"));
	ret = psmu_pause(self);
	expect_only_its_own_end(self, ret, "No space left");
	EXPECT_TRUE(stop_members());
}

TEST(it_may_leave_with_a_call_pending_or_a_borrow_open)
{
	struct psmu_thread *self;
	const void *data;

	start_members();
	OK(psmu_link(self = arrive("eye", 0)));
	OK(psmu_borrow_read(self, level, &data, NULL) ?: psmu_borrow_read(self, sum, &data, NULL));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	await_progress();

	OK(psmu_link(self = arrive("eye", 0)));
	OK(psmu_set_timeout(self, MS));
	EXPECT_EQ(-ETIMEDOUT, psmu_sleep(self, PSMU_FOREVER));
	EXPECT_EQ(0, psmu_domain_destroy(domain));

	/* With a deadline in the past, it leaves in the middle of anything. */
	for (int calls = 0; calls < 40; calls++) {
		int ret = 0;

		self = arrive("eye", 0);
		OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
		ret = psmu_link(self);
		while (calls && ret == -ETIMEDOUT)
			ret = psmu_link(self);
		for (int i = 0; i < calls && ret >= 0; i++)
			ret = i % 2 ? psmu_pause(self) : psmu_present(self, total);
		EXPECT_TRUE(ret >= 0 || ret == -ETIMEDOUT);
		EXPECT_EQ(0, psmu_domain_destroy(domain));
	}
	EXPECT_TRUE(stop_members());
	EXPECT_EQ(0, (int)stage->deaths);
}

TEST(the_domain_is_done_when_only_observers_are_left)
{
	struct psmu_thread *self;
	unsigned int seed = 1;

	start_members();
	OK(psmu_link(self = arrive("eye", 0)));
	stage->leave = true;
	for (check_tick(self, &seed); !psmu_present(self, ends); check_tick(self, &seed))
		OK(psmu_pause(self));
	EXPECT_EQ(PSMU_RUNNING, psmu_domain_outcome(domain));
	REFUSED(-ECANCELED, "only observers were left", psmu_pause(self));
	EXPECT_EQ(PSMU_DONE, psmu_domain_outcome(domain));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

TEST(snapshots_tell_observers_from_members)
{
	struct psmu_snapshot *snapshot;

	start_members();
	OK(psmu_link(arrive("eye", 0)) ?: psmu_snapshot_take(domain, &snapshot));
	EXPECT_EQ(3, psmu_snapshot_domain(snapshot)->nr_threads);
	for (size_t i = 0; i < 3; i++) {
		const struct psmu_thread_info *thread = psmu_snapshot_thread(snapshot, i);

		EXPECT_EQ(!strcmp(thread->name, "eye"), thread->observer);
	}
	psmu_snapshot_destroy(snapshot);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

/* Repeats @call whenever @fd says that it is worth it. */
#define POLLED(fd, call)                                                                    \
	({                                                                                  \
		int ret_;                                                                   \
		while ((ret_ = (call)) == -ETIMEDOUT)                                       \
			MUST(poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, PATIENCE_MS) == 1); \
		ret_;                                                                       \
	})

TEST(an_event_loop_can_serve_it)
{
	struct psmu_thread *self;
	int64_t value;
	int fd, ret;

	start_members();
	self = arrive("eye", 0);
	fd = psmu_poll_fd(self);
	ASSERT_LE(0, fd);
	OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
	ret = POLLED(fd, psmu_link(self));
	for (int ticks = 0; !ret; ticks++, ret = POLLED(fd, psmu_pause(self))) {
		OK(POLLED(fd, psmu_read_i64(self, total, &value)));
		ASSERT_EQ(total_in((int64_t)psmu_tick(self)), value);
		stage->leave = ticks >= effort(500);
	}
	EXPECT_EQ(-ECANCELED, ret);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

static int complete(struct io_uring *ring, struct psmu_thread *self, int ret)
{
	struct io_uring_cqe *cqe;

	while (!ret) {
		while (io_uring_submit_and_wait(ring, 1) == -EINTR || io_uring_peek_cqe(ring, &cqe))
			continue;
		ret = psmu_uring_complete(self, cqe);
		io_uring_cqe_seen(ring, cqe);
		if (ret != -EAGAIN)
			break;
		ret = psmu_uring_prep_pending(io_uring_get_sqe(ring), self);
	}
	return ret;
}

TEST(an_io_uring_can_serve_it)
{
	struct psmu_thread *self;
	struct io_uring ring;

	start_members();
	OK(io_uring_queue_init(2, &ring, 0) ?: psmu_link(self = arrive("eye", 0)));
	for (int left = effort(200); left; left--) {
		OK(complete(&ring, self,
			    psmu_uring_prep_wait(io_uring_get_sqe(&ring), self, sum, PSMU_READ)));
		ASSERT_TRUE(reads_right(self, 2));
		OK(complete(&ring, self, psmu_uring_prep_pause(io_uring_get_sqe(&ring), self)));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	io_uring_queue_exit(&ring);
	EXPECT_TRUE(stop_members());
}

static void *interrupt_soon(void *thread)
{
	usleep(10000);
	OK(psmu_interrupt(thread));
	return NULL;
}

TEST(its_sleep_can_be_interrupted)
{
	struct psmu_thread *self;
	pthread_t pthread;

	start_members();
	OK(psmu_link(self = arrive("eye", 0)));
	OK(pthread_create(&pthread, NULL, interrupt_soon, self));
	EXPECT_EQ(-EINTR, psmu_sleep(self, PSMU_FOREVER));
	OK(pthread_join(pthread, NULL));
	stage->leave = true;
	EXPECT_EQ(-ECANCELED, psmu_sleep(self, PSMU_FOREVER));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_TRUE(stop_members());
}

/* ---- One member and one observer, who found the domain together ---- */

/*
 * The test goes on as the observer. The member joins with the fields of struct psmu_domain_opts
 * that follow @declare, which makes its variables before the observer comes; then it runs @member.
 */
#define found(declare, member, ...) \
	found_with(declare, member, PSMU_OPTS(psmu_domain_opts, .founders = PAIR, __VA_ARGS__))

static struct psmu_thread *found_with(void (*declare)(struct psmu_thread *self),
				      void (*member)(struct psmu_thread *self),
				      const struct psmu_domain_opts *opts)
{
	struct psmu_thread *self;

	set_stage();
	members[0] = fork();
	if (!members[0]) {
		self = join_with("a", opts);
		declare(self);
		stage->news = 1;
		member(self);
		_exit(!!psmu_domain_destroy(domain));
	}
	EVENTUALLY(stage->news);
	self = join("eye", .flags = PSMU_DOMAIN_OBSERVER);
	declare(self);
	return self;
}

static void declare_count(struct psmu_thread *self)
{
	OK(psmu_var_declare(self, "count", PSMU_VAR, NUMBER, &count));
}

static void count_three_ticks(struct psmu_thread *self)
{
	OK(psmu_predict(self, count, PSMU_WRITE, 1) ?: psmu_link(self));
	OK(psmu_write_i64(self, count, 1) ?: psmu_pause(self));
	OK(psmu_write_i64(self, count, 2) ?: psmu_pause(self));
	OK(psmu_write_i64(self, count, 3));
}

TEST(a_founder_sees_every_tick_and_may_ask_a_var_for_its_last_value)
{
	struct psmu_thread *self = found(declare_count, count_three_ticks);

	OK(psmu_predict(self, count, PSMU_LAST, 1) ?: psmu_link(self));
	for (int tick = 0; tick < 3; tick++) {
		EXPECT_EQ(tick + 1, read_i64(self, count));
		EXPECT_EQ(tick, get_i64(self, count, PSMU_LAST));
		EXPECT_EQ(tick < 2 ? 0 : -ECANCELED, psmu_pause(self));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(members[0]));
}

/* On the user engine nobody is there to take its operations. */
static void stay_away_until_told(struct psmu_thread *self)
{
	OK(psmu_link(self) ?: psmu_unlink(self, PSMU_WHEN_READY));
	EVENTUALLY(stage->leave);
	OK(psmu_link(self));
}

TEST(ticks_go_on_while_the_members_are_unlinked)
{
	struct psmu_thread *self = found(declare_count, stay_away_until_told);

	OK(psmu_link(self));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(3, psmu_tick(self));
	stage->leave = true;
	EXPECT_EQ(-ECANCELED, psmu_sleep(self, PSMU_FOREVER));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(members[0]));
}

static void link_and_die(struct psmu_thread *self)
{
	OK(psmu_predict(self, count, PSMU_WRITE, 1) ?: psmu_link(self));
	raise(SIGKILL);
}

TEST(it_hears_of_the_death_of_the_last_member)
{
	struct psmu_thread *self = found(declare_count, link_and_die);
	int64_t value;

	REFUSED(-EOWNERDEAD, "'a'", psmu_link(self) ?: psmu_read_i64(self, count, &value));
	EXPECT_EQ(PSMU_FAILED, psmu_domain_outcome(domain));
	EXPECT_EQ(-EOWNERDEAD, psmu_domain_destroy(domain));
	EXPECT_EQ(-SIGKILL, reap(members[0]));
}

#define NR_REGS 400
static struct psmu_var *regs[NR_REGS];

static void declare_regs(struct psmu_thread *self)
{
	char text[16];

	for (int i = 0; i < NR_REGS; i++) {
		snprintf(text, sizeof(text), "r%d", i);
		OK(psmu_var_declare(self, text, PSMU_REG, NUMBER, &regs[i]));
	}
}

static void write_regs(struct psmu_thread *self)
{
	for (int i = 0; i < NR_REGS; i++)
		OK(psmu_predict(self, regs[i], PSMU_WRITE, 1));
	OK(psmu_link(self));
	for (int tick = 0; tick < 3; tick++, OK(psmu_pause(self))) {
		for (int i = NR_REGS; i--;)
			OK(psmu_write_i64(self, regs[i], tick + 1));
	}
}

TEST(it_may_queue_more_than_its_ring_holds)
{
	struct psmu_thread *self = found(declare_regs, write_regs);

	for (int i = 0; i < NR_REGS; i++)
		OK(psmu_predict(self, regs[i], PSMU_READ, 1));
	OK(psmu_link(self));
	for (int tick = 0; tick < 3; tick++, OK(psmu_pause(self))) {
		for (int i = 0; i < NR_REGS; i++)
			ASSERT_EQ(tick, read_i64(self, regs[i]));
	}
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(members[0]));
}

static void declare_count_and_level(struct psmu_thread *self)
{
	declare_count(self);
	OK(psmu_var_declare(self, "level", PSMU_REG, NUMBER, &level));
}

static void write_level_then_count(struct psmu_thread *self)
{
	OK(psmu_predict(self, count, PSMU_WRITE, 1) ?: psmu_predict(self, level, PSMU_WRITE, 1));
	OK(psmu_link(self) ?: psmu_write_i64(self, level, 1) ?: psmu_write_i64(self, count, 1));
	OK(psmu_pause(self));
}

TEST(a_cycle_through_it_ends_only_itself)
{
	struct psmu_thread *self = found(declare_count_and_level, write_level_then_count);
	int64_t value;

	OK(psmu_predict(self, level, PSMU_READ, 1) ?: psmu_link(self));
	REFUSED(-ECONNABORTED, "it waited to call count.read, and no thread could run",
		psmu_read_i64(self, count, &value));
	EXPECT_EQ(0, reap(members[0]));
	EXPECT_EQ(-ECONNABORTED, psmu_domain_destroy(domain));
}

static void sleep_three_ticks(struct psmu_thread *self)
{
	OK(psmu_link(self) ?: psmu_sleep(self, 3));
}

TEST(its_overrun_does_not_fail_the_domain)
{
	struct psmu_thread *self = found(declare_count, sleep_three_ticks, .period_ns = 500 * MS,
					 .flags = PSMU_DOMAIN_OVERRUN_FAILS);

	OK(psmu_link(self) ?: psmu_pause(self));
	usleep(700000);
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(members[0]));
}

static int get_age(const struct psmu_object *object, const struct psmu_args *args)
{
	return *(int *)object->data;
}

static int grow_older(const struct psmu_object *object, uint64_t ticks)
{
	*(int *)object->data += (int)ticks;
	return 0;
}

static unsigned int parity(const struct psmu_object *object)
{
	return *(int *)object->data % 2;
}

static const struct psmu_method age_methods[] = {
	{ .id = PSMU_COUNT, .name = "count", .flags = PSMU_METHOD_READS, .call = get_age },
	{ .id = PSMU_PRE, .name = "pre", .flags = PSMU_METHOD_READS, .call = get_age },
};

static const struct psmu_type age_type = {
	.size = sizeof(age_type),
	.name = "age",
	.states = "even, odd",
	.policy = "count: none. pre (odd): none",
	PSMU_METHODS(age_methods),
	.data_size = sizeof(int),
	.flags = PSMU_TYPE_LAZY,
	.state = parity,
	.tick = grow_older,
};

static void declare_age(struct psmu_thread *self)
{
	OK(psmu_var_declare(self, "age", &age_type, NULL, &count));
}

static void ask_age_in_tick_3(struct psmu_thread *self)
{
	sleep_three_ticks(self);
	MUST(psmu_call(self, count, PSMU_PRE, NULL, 0, NULL, 0) == 3);
}

TEST(it_cannot_wait_for_a_state_that_only_its_copy_would_reach)
{
	struct psmu_thread *self = found(declare_age, ask_age_in_tick_3);

	OK(psmu_link(self));
	for (int tick = 0; tick < 3; tick++, OK(psmu_pause(self)))
		EXPECT_EQ(tick, psmu_call(self, count, PSMU_COUNT, NULL, 0, NULL, 0));
	FORBIDDEN("call age.pre, which may have to wait",
		  psmu_call(self, count, PSMU_PRE, NULL, 0, NULL, 0));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(members[0]));
}

TEST_HARNESS_MAIN
