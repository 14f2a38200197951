// SPDX-License-Identifier: MIT
/* PSMU_DOMAIN_INTERRUPTIBLE: waits for descriptors and locks end early, and stay pending. */
#include <fcntl.h>
#include <liburing.h>
#include <poll.h>
#include <psmu/clock.h>
#include <psmu/fault.h>
#include <psmu/port.h>
#include <psmu/program.h>
#include <psmu/uring.h>

#include "helpers.h"

#define LARGE (1 << 20)

static struct run run;
static struct psmu_var *var;
static char text[LARGE], got[LARGE];
static size_t nr_got;
static int fds[2];

static struct psmu_thread *begin(void)
{
	for (size_t i = 0; i < sizeof(text); i++)
		text[i] = (char)('a' + i % 23);
	OK(pipe(fds));
	return start(&run, .flags = PSMU_DOMAIN_INTERRUPTIBLE);
}

static void give_up_in(struct psmu_thread *self, uint64_t ns)
{
	struct timespec deadline = time_at(now() + ns);

	OK(psmu_set_deadline(self, &deadline));
}

static bool is_readable(int fd, int milliseconds)
{
	return poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, milliseconds) == 1;
}

static void take_what_is_there(void)
{
	while (nr_got < sizeof(got) && is_readable(fds[0], 0))
		nr_got += read(fds[0], got + nr_got, sizeof(got) - nr_got);
}

static bool got_the_text(void)
{
	take_what_is_there();
	return nr_got == sizeof(text) && !memcmp(got, text, sizeof(text)) &&
	       !is_readable(fds[0], 0);
}

static int fetch(void)
{
	return psmu_call(run.root, var, PSMU_FETCH, NULL, 0, NULL, 0);
}

static void begin_with_console(void)
{
	begin();
	var = new_var(run.root, "in", PSMU_CONSOLE, .context = PSMU_FD(fds[0]));
}

TEST(a_console_times_out_and_keeps_half_a_line)
{
	char line[16];

	begin_with_console();
	ASSERT_EQ(3, write(fds[1], "hal", 3));
	give_up_in(run.root, 5 * MS);
	REFUSED(-ETIMEDOUT, "may now only repeat the call", fetch());
	REFUSED(-EALREADY, "repeat its call of in.fetch", psmu_pause(run.root));
	EXPECT_EQ(0, psmu_wait(run.root, var, PSMU_FETCH));
	REFUSED(-EALREADY, "repeat its call of in.fetch", psmu_pause(run.root));
	ASSERT_EQ(2, write(fds[1], "f\n", 2));
	EXPECT_EQ(0, fetch());
	EXPECT_EQ(4, psmu_read_line(run.root, var, line, sizeof(line)));
	EXPECT_STREQ("half", line);
	EXPECT_EQ(0, stop(&run));
}

TEST(an_interrupt_ends_one_wait)
{
	begin_with_console();
	OK(psmu_interrupt(run.root));
	EXPECT_EQ(-EINTR, fetch());
	ASSERT_EQ(1, write(fds[1], "\n", 1));
	EXPECT_EQ(0, fetch());
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
}

TEST(without_the_flag_the_wait_goes_on)
{
	pid_t pid;

	OK(pipe(fds));
	pid = fork();
	if (!pid)
		_exit(usleep(100000) || write(fds[1], "\n", 1) != 1);
	var = new_var(start(&run), "in", PSMU_CONSOLE, .context = PSMU_FD(fds[0]));
	give_up_in(run.root, 0);
	OK(psmu_interrupt(run.root));
	EXPECT_EQ(0, fetch());
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_descriptor_to_poll_tells_when_to_repeat)
{
	int fd = (begin_with_console(), psmu_poll_fd(run.root));

	give_up_in(run.root, 0);
	ASSERT_EQ(-ETIMEDOUT, fetch());
	ASSERT_EQ(1, write(fds[1], "\n", 1));
	EXPECT_TRUE(is_readable(fd, 0));
	EXPECT_EQ(0, fetch());
	EXPECT_FALSE(is_readable(fd, 50));
	EXPECT_EQ(0, stop(&run));
}

/* Returns how often the pause has timed out, as the pipe is emptied. */
static int pause_while_reading(void)
{
	int stalls = 0, ret;

	give_up_in(run.root, 0);
	for (; (ret = psmu_pause(run.root)) == -ETIMEDOUT; take_what_is_there())
		stalls++;
	MUST(!ret && psmu_tick(run.root) == 1);
	return stalls;
}

static void write_to_a_port(void)
{
	begin();
	var = new_var(run.root, "out", PSMU_OUTPUT, .context = PSMU_FD(fds[1]));
	OK(psmu_write(run.root, var, text, sizeof(text)));
}

TEST(an_output_port_writes_each_byte_once)
{
	write_to_a_port();
	EXPECT_LT(10, pause_while_reading());
	EXPECT_TRUE(got_the_text());
	EXPECT_EQ(0, stop(&run));
}

/* Returns the harness's standard output, which is to be put back. */
static int print_into_the_pipe(void)
{
	int saved = dup(STDOUT_FILENO);

	begin();
	OK(stop(&run) || fflush(stdout));
	OK(psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_INTERRUPTIBLE),
			      &run.domain));
	run.root = psmu_domain_root(run.domain);
	MUST(dup2(fds[1], STDOUT_FILENO) == STDOUT_FILENO);
	for (size_t i = 0; i < sizeof(text); i += 8192)
		OK(psmu_print(run.root, text + i, 8192));
	return saved;
}

TEST(standard_output_gets_each_byte_once)
{
	int saved = print_into_the_pipe(), stalls = pause_while_reading();

	dup2(saved, STDOUT_FILENO);
	EXPECT_LT(10, stalls);
	EXPECT_TRUE(got_the_text());
	EXPECT_EQ(0, stop(&run));
}

TEST(an_unlink_that_prints_stays_pending)
{
	int saved = print_into_the_pipe(), ret;

	give_up_in(run.root, 0);
	for (; (ret = psmu_unlink(run.root, PSMU_WHEN_READY)) == -ETIMEDOUT; take_what_is_there())
		REFUSED(-EALREADY, "must first repeat its unlink", psmu_pause(run.root));
	dup2(saved, STDOUT_FILENO);
	EXPECT_EQ(0, ret);
	EXPECT_TRUE(got_the_text());
	EXPECT_EQ(0, stop(&run));
}

TEST(io_uring_waits_for_a_port)
{
	struct io_uring_cqe *cqe;
	struct io_uring ring;
	int ret;

	write_to_a_port();
	OK(io_uring_queue_init(2, &ring, 0));
	do {
		OK(psmu_uring_prep_pause(io_uring_get_sqe(&ring), run.root));
		take_what_is_there();
		MUST(io_uring_submit(&ring) == 1);
		while (io_uring_wait_cqe(&ring, &cqe) == -EINTR)
			continue;
		ret = psmu_uring_complete(run.root, cqe);
		io_uring_cqe_seen(&ring, cqe);
	} while (ret == -EAGAIN);
	EXPECT_EQ(0, ret);
	EXPECT_TRUE(got_the_text());
	io_uring_queue_exit(&ring);
	EXPECT_EQ(0, stop(&run));
}

TEST(both_ends_of_a_channel_take_turns_in_one_pthread)
{
	struct psmu_var *out, *in;
	struct run other;
	int ends[2];

	OK(psmu_channel_pair(ends));
	out = new_var(begin(), "out", PSMU_SENDER, .value_size = LARGE, .capacity = 1,
		      .context = PSMU_FD(ends[0]));
	in = new_var(start(&other, .flags = PSMU_DOMAIN_INTERRUPTIBLE), "in", PSMU_RECEIVER,
		     .value_size = LARGE, .context = PSMU_FD(ends[1]));
	give_up_in(run.root, 0);
	give_up_in(other.root, 0);
	for (int mark = 'A'; mark < 'D'; mark++) {
		int pushed = -ETIMEDOUT, popped = -ETIMEDOUT;

		text[0] = (char)mark;
		while (pushed == -ETIMEDOUT || popped == -ETIMEDOUT) {
			pushed = pushed ? psmu_push(run.root, out, text, LARGE) : 0;
			popped = popped ? psmu_pop(other.root, in, got, LARGE) : 0;
		}
		ASSERT_EQ(0, pushed ?: popped);
		ASSERT_EQ(0, memcmp(text, got, LARGE));
	}
	EXPECT_EQ(0, psmu_close(run.root, out));
	EXPECT_EQ(-ENODATA, psmu_pop(other.root, in, got, LARGE));
	EXPECT_EQ(0, stop(&run) ?: stop(&other));
}

static int stay_in_the_method(const struct psmu_object *object, const struct psmu_args *args)
{
	atomic_int *step = object->context;

	if (!atomic_compare_exchange_strong(step, &(int){ 0 }, 1))
		return 7;
	EVENTUALLY(*step == 2);
	return 0;
}

static int call_first(struct psmu_thread *self, void *step)
{
	return psmu_call(self, var, PSMU_INC, NULL, 0, NULL, 0);
}

static int call_second(struct psmu_thread *self, void *step)
{
	EVENTUALLY(*(atomic_int *)step == 1);
	give_up_in(self, MS);
	MUST(call_first(self, NULL) == -ETIMEDOUT);
	REFUSED(-EALREADY, "must first repeat its call of slow.inc", psmu_pause(self));
	OK(psmu_set_deadline(self, NULL) || psmu_interrupt(self));
	MUST(call_first(self, NULL) == -EINTR);
	*(atomic_int *)step = 2;
	return call_first(self, NULL);
}

static int reset_meanwhile(struct psmu_thread *self, void *step)
{
	EVENTUALLY(*(atomic_int *)step == 1);
	give_up_in(self, MS);
	MUST(psmu_var_reset(self, var) == -ETIMEDOUT);
	REFUSED(-EALREADY, "must first repeat its reset", psmu_pause(self));
	OK(psmu_set_deadline(self, NULL));
	*(atomic_int *)step = 2;
	return psmu_var_reset(self, var);
}

/* Returns the status of @second. */
static int meet_at_the_lock(enum psmu_place place, psmu_thread_fn second)
{
	static const struct psmu_method methods[] = {
		{ .id = PSMU_INC, .name = "inc", .call = stay_in_the_method },
	};
	static const struct psmu_type type = { .size = sizeof(type),
					       .name = "slow",
					       .policy = "inc: none",
					       PSMU_METHODS(methods),
					       .data_size = 1 };
	struct psmu_fork *fork = psmu_fork_create(begin());
	atomic_int *step = shared(sizeof(*step));
	int status;

	var = new_var(run.root, "slow", &type, .context = step);
	psmu_fork_add(fork, NULL, place, call_first, step);
	psmu_fork_add(fork, NULL, place, second, step);
	OK(psmu_fork_run(fork));
	status = psmu_fork_status(fork, 1);
	return stop(&run) ?: status;
}

TEST_PLACES(a_call_and_a_reset_wait_for_a_lock)
{
	EXPECT_EQ(7, meet_at_the_lock(place, call_second));
	EXPECT_EQ(0, meet_at_the_lock(place, reset_meanwhile));
}

static int say_done(struct psmu_thread *self, void *state, void *arg)
{
	return psmu_printf(self, "done");
}

TEST(a_program_stalls_in_a_call_and_in_a_hook)
{
	struct psmu_program *p = psmu_program_create(NULL);
	struct psmu_var *console;
	int input[2], ret;

	write_to_a_port();
	OK(pipe(input));
	console = new_var(run.root, "in", PSMU_CONSOLE, .context = PSMU_FD(input[0]));
	OK(psmu_program_compile(
		p,
		PSMU_SEQ(p,
			 PSMU_PAR(p, PSMU_CALL(p, console, PSMU_FETCH, PSMU_NONE), PSMU_PAUSE(p)),
			 PSMU_ACTION(p, say_done, NULL))));
	OK(psmu_interrupt(run.root));
	EXPECT_EQ(-EINTR, psmu_program_run(run.root, p, NULL));
	give_up_in(run.root, MS);
	EXPECT_EQ(-ETIMEDOUT, psmu_program_run(run.root, p, NULL));
	ASSERT_EQ(1, write(input[1], "\n", 1));
	while ((ret = psmu_program_run(run.root, p, NULL)) == -ETIMEDOUT)
		take_what_is_there();
	EXPECT_EQ(0, ret);
	EXPECT_TRUE(got_the_text());
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("done", run.output);
	psmu_program_destroy(p);
}

TEST_HARNESS_MAIN
