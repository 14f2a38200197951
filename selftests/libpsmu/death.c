// SPDX-License-Identifier: MIT
/* Members that go without finishing, and signals that are no death. */
#include <pthread.h>
#include <sys/prctl.h>

#include "helpers.h"

#define GONE "was killed, or exited without finishing"

static struct run run;
static struct psmu_var *sig;

struct board {
	atomic_int victim;
	atomic_int told;
	atomic_bool ready;
};

static struct board *board;

static struct psmu_fork *begin(void)
{
	board = shared(sizeof(*board));
	sig = new_i64(start(&run), "sig", PSMU_SIGNAL, 0);
	return psmu_fork_create(run.root);
}

static bool names_the_victim(int ret)
{
	char text[128];

	snprintf(text, sizeof(text), "thread 'victim' (pid %d) " GONE, board->victim);
	return is_error(ret, -EOWNERDEAD, text);
}

static int wait_in_a_call(struct psmu_thread *self, void *arg)
{
	board->told += names_the_victim(psmu_present(self, sig));
	return 0;
}

static int wait_in_a_pause(struct psmu_thread *self, void *arg)
{
	board->told += names_the_victim(psmu_pause(self));
	return 0;
}

static int die(struct psmu_thread *self, void *how)
{
	board->victim = getpid();
	EVENTUALLY(census(run.domain).nr_running == 1);
	(*(void (**)(void))how)();
	abort();
}

static bool all_are_told(enum psmu_place place, void (*how)(void))
{
	struct psmu_fork *fork = begin();

	psmu_fork_add(fork, "victim", place, die, &how);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, wait_in_a_call, NULL);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, wait_in_a_call, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, wait_in_a_pause, NULL);
	MUST(names_the_victim(psmu_fork_run(fork)));
	MUST(psmu_fork_status(fork, 0) == -EOWNERDEAD);
	MUST(psmu_domain_outcome(run.domain) == PSMU_FAILED);
	return names_the_victim(stop(&run)) && board->told == 3;
}

static void by_sigkill(void)
{
	raise(SIGKILL);
}

static void by_exit(void)
{
	_exit(0);
}

static void by_exec(void)
{
	execlp("true", "true", NULL);
}

static void by_pthread_exit(void)
{
	pthread_exit(NULL);
}

TEST(sigkill)
{
	EXPECT_TRUE(all_are_told(PSMU_PROCESS, by_sigkill));
}

TEST(exit_without_finishing)
{
	EXPECT_TRUE(all_are_told(PSMU_PROCESS, by_exit));
}

TEST(exec)
{
	EXPECT_TRUE(all_are_told(PSMU_PROCESS, by_exec));
}

TEST_PLACES(pthread_exit)
{
	EXPECT_TRUE(all_are_told(place, by_pthread_exit));
}

/* On the user engine the descriptor comes with a pthread, which the child lacks. */
static int fork_a_victim(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	void (*how)(void) = by_pthread_exit;

	MUST(psmu_poll_fd(self) >= 0);
	psmu_fork_add(fork, "victim", PSMU_PROCESS, die, &how);
	MUST(names_the_victim(psmu_fork_run(fork)));
	return 1;
}

/* It unwinds through its copy of its parent's stack. */
TEST_PLACES(pthread_exit_of_a_grandchild_leaves_its_parent_alone)
{
	struct psmu_fork *fork = begin();

	psmu_fork_add(fork, "parent", place, fork_a_victim, NULL);
	EXPECT_TRUE(names_the_victim(psmu_fork_run(fork)));
	EXPECT_EQ(1, psmu_fork_status(fork, 0));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

static int tick_until_told(struct psmu_thread *self, void *is_victim)
{
	int ret;

	if (is_victim)
		board->victim = getpid();
	do
		ret = psmu_emit_i64(self, sig, 1) ?: psmu_wait(self, sig, PSMU_READ);
	while (!ret && !(ret = psmu_pause(self)));
	board->told += names_the_victim(ret);
	return 0;
}

/* At any instant, so also with a variable's lock or the user engine's. */
TEST(sigkill_in_full_flight)
{
	for (int round = 0; round < 20; round++) {
		struct psmu_fork *fork = begin();

		for (intptr_t i = 0; i < 3; i++) {
			psmu_fork_add(fork, i ? NULL : "victim", PSMU_PROCESS, tick_until_told,
				      (void *)(intptr_t)!i);
			psmu_fork_book(fork, sig, PSMU_EMIT, 1);
		}
		ASSERT_EQ(0, psmu_fork_start(fork));
		EVENTUALLY(census(run.domain).tick > (uint64_t)round);
		ASSERT_EQ(0, kill(board->victim, SIGKILL));
		ASSERT_TRUE(names_the_victim(psmu_fork_join(fork)));
		ASSERT_EQ(2, (int)board->told);
		ASSERT_EQ(-EOWNERDEAD, stop(&run));
	}
}

static void die_in_the_body(void *sum, const void *value, size_t size, void *context)
{
	board->victim = getpid();
	usleep(20000);
	raise(SIGKILL);
}

static int emit_fatally(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(board->ready);
	return psmu_emit_i64(self, sig, 1);
}

static int wait_for_the_lock(struct psmu_thread *self, void *arg)
{
	board->ready = true;
	EVENTUALLY(board->victim);
	return names_the_victim(psmu_pre(self, sig));
}

/* The root waits outside the engine, so that the other child must notice by itself. */
TEST(inside_a_method)
{
	struct psmu_fork *fork = begin();

	sig = new_var(run.root, "sig", PSMU_SIGNAL, .kind = PSMU_I64, .combine = die_in_the_body);
	psmu_fork_add(fork, "victim", PSMU_PROCESS, emit_fatally, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, wait_for_the_lock, NULL);
	ASSERT_EQ(0, psmu_fork_start(fork));
	for (int i = 0; i < 2; i++)
		ASSERT_LT(0, wait(NULL));
	EXPECT_TRUE(names_the_victim(psmu_fork_join(fork)));
	EXPECT_EQ(1, psmu_fork_status(fork, 1));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

TEST(death_before_it_is_a_member)
{
	struct psmu_fork *fork = begin();

	ASSERT_EQ(0, pthread_atfork(NULL, NULL, by_sigkill));
	psmu_fork_add(fork, "victim", PSMU_PROCESS, wait_in_a_pause, NULL);
	REFUSED(-EOWNERDEAD, "thread 'victim' was killed as it started", psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

static int orphan(struct psmu_thread *self, void *arg)
{
	board->told += is_error(psmu_pause(self), -EOWNERDEAD, "thread 'main' (pid");
	return 0;
}

static void be_a_root_that_dies(void)
{
	struct psmu_fork *children = psmu_fork_create(start(&run));

	/* Its text keeps the tick from ending without the root. */
	OK(psmu_printf(run.root, "never printed"));
	psmu_fork_add(children, NULL, PSMU_PROCESS, orphan, NULL);
	psmu_fork_add(children, NULL, PSMU_PROCESS, orphan, NULL);
	OK(psmu_fork_start(children));
	EVENTUALLY(census(run.domain).nr_paused == 2);
	raise(SIGKILL);
}

TEST(death_of_the_root)
{
	pid_t pid;

	board = shared(sizeof(*board));
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	pid = fork();
	if (!pid)
		be_a_root_that_dies();
	EXPECT_EQ(-SIGKILL, reap(pid));
	for (int i = 0; i < 2; i++)
		ASSERT_LT(0, wait(NULL));
	EXPECT_EQ(2, (int)board->told);
}

static void *create_and_leave(void *arg)
{
	return start(&run);
}

TEST(death_of_the_pthread_that_made_the_domain)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, create_and_leave, NULL));
	ASSERT_EQ(0, pthread_join(thread, NULL));
	REFUSED(-EOWNERDEAD, "thread 'main'", stop(&run));
}

TEST(the_end_of_a_process_that_is_no_member_is_no_death)
{
	pid_t pid;

	start(&run);
	pid = fork();
	if (!pid)
		_exit(is_error(stop(&run), -EPERM, "only the OS thread that made"));
	EXPECT_EQ(1, reap(pid));
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
}

static void count_signal(int number)
{
	board->told++;
}

static int read_through_signals(struct psmu_thread *self, void *arg)
{
	/* Without SA_RESTART. */
	OK(sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = count_signal }, NULL));
	board->victim = getpid();
	return read_i64(self, sig);
}

static int pester_then_emit(struct psmu_thread *self, void *arg)
{
	await_blocked(run.domain, 1);
	for (int i = 1; i <= 5; i++) {
		OK(kill(board->victim, SIGSTOP));
		usleep(20000);
		OK(kill(board->victim, SIGCONT));
		OK(kill(board->victim, SIGUSR1));
		EVENTUALLY(board->told == i);
	}
	return psmu_emit_i64(self, sig, 9);
}

TEST(handlers_and_sigstop_do_not_end_a_wait)
{
	struct psmu_fork *fork = begin();

	psmu_fork_add(fork, NULL, PSMU_PROCESS, read_through_signals, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, pester_then_emit, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(9, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
