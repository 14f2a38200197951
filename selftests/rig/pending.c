// SPDX-License-Identifier: MIT
/* Waits that end early, at each stage; and members in the wrong process or OS thread. */
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>

#include "cast.h"

#define NUMBER PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64)

enum way {
	BY_TIMEOUT,
	BY_DEADLINE,
	BY_INTERRUPT,
	BY_POLLING,
};

/* The member under test. The others each wait for it to raise news->step. */
static struct psmu_member *member;
static struct psmu_port *ports[3];
static enum way way;

/* ---- Each stage, in each way ---- */

static const char *const names[] = { "a", "b", "c" };

static void write_step_by_step(struct psmu_thread *self)
{
	struct psmu_var *vars[3];

	for (int i = 0; i < 3; i++) {
		OK(psmu_var_declare(self, names[i], PSMU_SIGNAL, NUMBER, &vars[i]));
		OK(psmu_predict(self, vars[i], PSMU_EMIT, 1));
	}
	await_step(1);
	OK(psmu_link(self));
	for (int i = 0; i < 3; i++) {
		await_step(4 + i);
		OK(psmu_emit_i64(self, vars[i], 10 + i));
	}
	await_step(7);
	OK(psmu_pause(self));
}

static void come_in_step_2(struct psmu_member *m)
{
	await_step(2);
	idle(m);
}

static void come_in_step_3(struct psmu_member *m)
{
	await_step(3);
	idle(m);
}

static int call_next(void)
{
	return psmu_member_next(member);
}

static int call_read(void)
{
	int64_t value = -1;
	int ret = psmu_port_read(ports[0], &value, sizeof(value));

	MUST(value == (ret ? -1 : 10));
	return ret;
}

static int call_present(void)
{
	return psmu_port_present(ports[1]);
}

static int call_borrow(void)
{
	const void *value;
	int ret = psmu_port_borrow_read(ports[2], &value);

	MUST(ret || (*(const int64_t *)value == 12 && !psmu_port_release(ports[2])));
	return ret;
}

static void interrupt(int signal)
{
	psmu_interrupt(psmu_member_thread(member));
}

/* Returns whether the call has ended early. Otherwise it must give @result. */
static bool ends_early(int (*call)(void), int result)
{
	struct psmu_thread *self = psmu_member_thread(member);
	struct timespec soon = time_at(now() + MS);
	int ret;

	if (way == BY_DEADLINE)
		OK(psmu_set_deadline(self, &soon));
	else if (way == BY_INTERRUPT)
		ualarm(1000, 0);
	ret = call();
	ualarm(0, 0);
	MUST(ret == result || ret == (way == BY_INTERRUPT ? -EINTR : -ETIMEDOUT));
	MUST(!psmu_member_error(member));
	return ret != result;
}

/* The call is held up until the next step, and then ends. An event loop is told when. */
static void get_through(int (*call)(void), int result)
{
	struct pollfd ready = { .fd = -1, .events = POLLIN };

	MUST(ends_early(call, result) && ends_early(call, result));
	if (way == BY_POLLING)
		ready.fd = psmu_poll_fd(psmu_member_thread(member));
	news->step++;
	do
		MUST(way != BY_POLLING || poll(&ready, 1, PATIENCE_MS) == 1);
	while (ends_early(call, result));
}

static bool passes_each_stage(void)
{
	struct actor *writer, *early, *eye;
	struct psmu_domain *domain;
	struct psmu_port *gain;

	new_rig(FOUNDERS("tested", "writer", "eye"), .ticks = 2);
	writer = start_role(BY_HAND("writer", write_step_by_step));
	early = start_role(OBSERVER("early", come_in_step_2));
	eye = start_role(OBSERVER("eye", come_in_step_3));
	member = open_member("tested");
	domain = psmu_member_domain(member);
	for (int i = 0; i < 3; i++)
		ports[i] = input(member, names[i]);
	gain = parameter(member, "gain", 5);
	if (way == BY_TIMEOUT)
		OK(psmu_set_timeout(psmu_member_thread(member), MS));
	set_deadline_passed(psmu_member_thread(member), way == BY_POLLING);

	/* It waits for a founder, then for an observer that is none, and then in the engine. */
	MUST(ends_early(call_next, 1) && get(gain) == 5);
	news->step++;
	EVENTUALLY(ends_early(call_next, 1) && census(domain).nr_vars == 4);
	news->step++;
	EVENTUALLY(ends_early(call_next, 1) && census(domain).nr_unlinked == 1);
	MUST(get(gain) == 5);
	get_through(call_next, 1);
	get_through(call_read, 0);
	get_through(call_present, 1);
	get_through(call_borrow, 0);
	get_through(call_next, 1);
	return tick_of(member) == 1 && !psmu_member_close(member) && ends_well(writer) &&
	       ends_well(early) && ends_well(eye);
}

TEST(a_timeout_at_each_stage_leaves_the_call_to_be_repeated)
{
	way = BY_TIMEOUT;
	EXPECT_TRUE(passes_each_stage());
}

TEST(a_deadline_at_each_stage_leaves_the_call_to_be_repeated)
{
	way = BY_DEADLINE;
	EXPECT_TRUE(passes_each_stage());
}

TEST(an_interrupt_at_each_stage_leaves_the_call_to_be_repeated)
{
	way = BY_INTERRUPT;
	ASSERT_EQ(0,
		  sigaction(SIGALRM,
			    &(struct sigaction){ .sa_handler = interrupt, .sa_flags = SA_RESTART },
			    NULL));
	EXPECT_TRUE(passes_each_stage());
}

TEST(an_event_loop_is_told_when_to_repeat_the_call_at_each_stage)
{
	way = BY_POLLING;
	EXPECT_TRUE(passes_each_stage());
}

TEST(an_event_loop_that_waits_for_founders_hears_of_them)
{
	pid_t pid;

	new_rig(FOUNDERS("tested", "idler"), .ticks = 1);
	way = BY_POLLING;
	pid = fork_child();
	if (!pid) {
		EVENTUALLY(news->step);
		_exit(!!play_role(&MEMBER("idler", idle)));
	}
	member = open_member("tested");
	set_deadline_passed(psmu_member_thread(member), true);
	get_through(call_next, 1);
	EXPECT_EQ(0, psmu_member_close(member));
	EXPECT_EQ(0, reap(pid));
}

/* ---- Saying who is missing ---- */

TEST(a_wait_that_ends_early_names_only_the_founders_that_are_missing)
{
	static const char *const text = "tick 0 waits for 'absent'; it has 'idler', 'tested'";
	struct actor *idler;

	new_rig(FOUNDERS("tested", "idler", "absent"));
	idler = start_member("idler", idle);
	member = open_member("tested");
	ASSERT_EQ(0, psmu_interrupt(psmu_member_thread(member)));
	REFUSED(-EINTR, text, call_next());
	ASSERT_EQ(0, psmu_set_deadline(psmu_member_thread(member),
				       &(struct timespec){ .tv_nsec = 1 }));
	REFUSED(-ETIMEDOUT, text, call_next());
	EXPECT_EQ(-ECONNABORTED, psmu_member_fail(member, "gave up"));
	EXPECT_EQ(-ECONNABORTED, psmu_member_close(member));
	EXPECT_TRUE(ends_with(idler, -ECONNABORTED, "gave up"));
}

static int terminal;

static void idle_on_terminal(struct psmu_member *m)
{
	MUST(dup2(open(ptsname(terminal), O_WRONLY | O_NOCTTY), STDERR_FILENO) == STDERR_FILENO);
	idle(m);
}

TEST(a_long_wait_names_the_missing_founders_on_a_terminal)
{
	char text[1024] = "";
	struct actor *idler;

	terminal = posix_openpt(O_RDWR | O_NOCTTY);
	ASSERT_TRUE(terminal >= 0 && !unlockpt(terminal));
	new_rig(FOUNDERS("idler", "slow"), .ticks = 1);
	idler = start_member("idler", idle_on_terminal);
	ASSERT_LT(0, read(terminal, text, sizeof(text) - 1));
	EXPECT_NE(NULL, strstr(text, "member 'idler' is ready; tick 0 waits for 'slow'"));
	EXPECT_TRUE(ends_well(start_member("slow", idle)) && ends_well(idler));
}

/* ---- With a call pending ---- */

static void count_from_step_1(struct psmu_member *m)
{
	struct psmu_port *count = output(m, "count");

	while (next(m)) {
		await_step(1);
		psmu_port_write(count, &(int64_t){ 10 }, sizeof(int64_t));
	}
}

/* Leaves the member in tick 0, with @call pending until the next step. */
static struct actor *leave_pending(int (*call)(void), uint32_t flags)
{
	struct actor *counter;

	new_rig(FOUNDERS("tested", "counter"), .ticks = 3);
	counter = start_member("counter", count_from_step_1);
	OK(try_to_open("tested", flags, &member));
	ports[0] = input(member, "count");
	MUST(call_next() == 1);
	set_deadline_passed(psmu_member_thread(member), true);
	MUST(call() == -ETIMEDOUT);
	return counter;
}

TEST(closing_lets_a_pending_call_end)
{
	for (int reads = 0; reads < 2; reads++) {
		struct actor *counter = leave_pending(reads ? call_read : call_next, 0);

		news->step = 1;
		EVENTUALLY(census(psmu_member_domain(member)).nr_running == 1 &&
			   census(psmu_member_domain(member)).nr_paused == 1);
		EXPECT_EQ(0, psmu_member_close(member));
		EXPECT_TRUE(ends_well(counter));
	}
}

TEST(closing_with_a_call_that_does_not_end_fails_the_run_except_in_an_observer)
{
	struct actor *counter = leave_pending(call_read, 0);

	REFUSED(-EINVAL, "was closed while it waited", psmu_member_close(member));
	news->step = 1;
	EXPECT_TRUE(
		ends_with(counter, -ECONNABORTED, "member 'tested' was closed while it waited"));

	counter = leave_pending(call_read, PSMU_DOMAIN_OBSERVER);
	EXPECT_EQ(0, psmu_member_close(member));
	news->step = 1;
	EXPECT_TRUE(ends_well(counter));
}

TEST(another_call_in_place_of_the_repeat_is_a_mistake)
{
	for (int reads = 0; reads < 2; reads++) {
		const char *text = reads ? "must first repeat its call of count.read" :
					   "while it waits for its next tick";
		struct actor *counter = leave_pending(reads ? call_read : call_next, 0);
		int error = reads ? -EALREADY : -EINVAL;

		REFUSED(error, text, reads ? call_next() : call_read());
		REFUSED(error, text, psmu_member_close(member));
		news->step = 1;
		EXPECT_TRUE(ends_with(counter, -ECONNABORTED, text));
	}
}

/* ---- Other processes and OS threads ---- */

static void use_copy(struct psmu_port *out, struct psmu_port *gain)
{
	int64_t value = 0;
	void *memory;

	REFUSED(-EPERM, "belongs to process", call_next());
	REFUSED(-EPERM, "belongs to process", psmu_port_read(gain, &value, sizeof(value)));
	REFUSED(-EPERM, "belongs to process", psmu_port_write(out, &value, sizeof(value)));
	REFUSED(-EPERM, "belongs to process", psmu_port_borrow_write(out, &memory));
	REFUSED(-EPERM, "belongs to process", psmu_port_skip(out));
	REFUSED(-EPERM, "belongs to process", psmu_member_stop(member));
	REFUSED(-EPERM, "belongs to process", psmu_member_fail(member, "no"));
	MUST(!psmu_member_input(member, "more", NULL, NULL));
	REFUSED(-EPERM, "only the OS thread", psmu_member_close(member));
	_exit(0);
}

TEST(the_copy_in_the_child_of_a_fork_is_refused_and_does_no_harm)
{
	struct psmu_port *out, *gain;

	new_rig(FOUNDERS("tested"), .flags = PSMU_DOMAIN_STRICT);
	member = open_member("tested");
	out = output(member, "out");
	gain = parameter(member, "gain", 1);
	for (int i = 0; i < 2; i++) {
		pid_t pid = fork_child();

		if (!pid)
			use_copy(out, gain);
		EXPECT_EQ(0, reap(pid));
		ASSERT_EQ(1, call_next());
	}
	put(out, 1);
	EXPECT_EQ(0, psmu_member_close(member));
}

static void *begin_and_exit(void *flags)
{
	OK(try_to_open("tested", *(uint32_t *)flags, &member));
	ports[0] = input(member, "count");
	MUST(call_next() == 1);
	return NULL;
}

TEST(a_member_whose_pthread_has_gone_can_only_be_closed)
{
	for (int kind = 0; kind < 3; kind++) {
		uint32_t flags = kind == 1 ? PSMU_DOMAIN_OBSERVER : 0;
		struct actor *counter;
		pthread_t pthread;

		new_rig(FOUNDERS("tested", "counter"), .ticks = 3,
			.flags = kind == 2 ? PSMU_DOMAIN_CARRIES_ON : 0);
		counter = start_member("counter", count_from_step_1);
		ASSERT_EQ(0, pthread_create(&pthread, NULL, begin_and_exit, &flags) ?:
				     pthread_join(pthread, NULL));
		REFUSED(-EOWNERDEAD, "has ended", call_read());
		REFUSED(-EOWNERDEAD, "has ended", call_next());
		REFUSED(-EOWNERDEAD, "has ended", psmu_member_fail(member, "no"));
		EXPECT_EQ(kind ? 0 : -EOWNERDEAD, psmu_member_close(member));
		news->step = 1;
		EXPECT_TRUE(kind ? ends_well(counter) :
				   ends_with(counter, -EOWNERDEAD, "'tested'"));
	}
}

static void *close_from_outside(void *unused)
{
	REFUSED(-EPERM, "only the OS thread", psmu_member_close(member));
	return NULL;
}

TEST(only_its_own_os_thread_can_close_a_member)
{
	pthread_t pthread;

	new_rig();
	member = open_member("tested");
	ASSERT_EQ(0, pthread_create(&pthread, NULL, close_from_outside, NULL) ?:
			     pthread_join(pthread, NULL));
	EXPECT_EQ(1, call_next());
	EXPECT_EQ(0, psmu_member_close(member));
}

static void *play_in_pthread(void *counts)
{
	struct psmu_member *m = open_member(counts ? "counter" : "reader");

	parameter(m, "gain", 1);
	(counts ? count_ticks : read_count)(m);
	MUST(tick_of(m) == 49 && !psmu_member_close(m));
	return NULL;
}

TEST(members_can_be_pthreads_of_one_process)
{
	pthread_t pthread;

	new_rig(COUNTING, .ticks = 50);
	ASSERT_EQ(0, pthread_create(&pthread, NULL, play_in_pthread, &rig_opts));
	play_in_pthread(NULL);
	EXPECT_EQ(0, pthread_join(pthread, NULL));
}

TEST_HARNESS_MAIN
