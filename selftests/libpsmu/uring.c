// SPDX-License-Identifier: MIT
/* Pauses, waits and joins as io_uring requests. */
#include <liburing.h>
#include <poll.h>
#include <psmu/uring.h>
#include <sys/eventfd.h>

#include "helpers.h"

#define TAG 0x1234567890ULL

static struct run run;
static struct psmu_var *sig;
/* Keeps the emitter from doing anything. */
static atomic_bool *gate;
static _Thread_local struct io_uring ring;

static void open_ring(void)
{
	OK(io_uring_queue_init(4, &ring, 0));
}

/* The helpers must set all that they use, except the user data. */
static struct io_uring_sqe *next_sqe(void)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(&ring);

	MUST(sqe);
	memset(sqe, 0xff, sizeof(*sqe));
	sqe->user_data = TAG;
	return sqe;
}

static int complete(struct psmu_thread *self)
{
	struct io_uring_cqe *cqe;
	int ret;

	MUST(io_uring_submit(&ring) >= 0);
	while ((ret = io_uring_wait_cqe(&ring, &cqe)) == -EINTR)
		continue;
	MUST(!ret && cqe->user_data == TAG);
	ret = psmu_uring_complete(self, cqe);
	io_uring_cqe_seen(&ring, cqe);
	return ret;
}

static int ring_pause(struct psmu_thread *self)
{
	int ret;

	do {
		OK(psmu_uring_prep_pause(next_sqe(), self));
		ret = complete(self);
	} while (ret == -EAGAIN);
	return ret;
}

static int ring_wait(struct psmu_thread *self, struct psmu_var *var, int method)
{
	int ret;

	do {
		OK(psmu_uring_prep_wait(next_sqe(), self, var, method));
		ret = complete(self);
	} while (ret == -EAGAIN);
	return ret;
}

static int ring_join(struct psmu_fork *fork)
{
	int ret;

	do {
		OK(psmu_uring_prep_join(next_sqe(), fork));
		ret = complete(run.root);
	} while (ret == -EAGAIN);
	return ret;
}

static struct psmu_fork *begin(uint64_t ticks)
{
	gate = shared(sizeof(*gate));
	sig = new_i64(start(&run, .ticks = ticks), "sig", PSMU_SIGNAL, 0);
	open_ring();
	return psmu_fork_create(run.root);
}

static int emit_ticks(struct psmu_thread *self, void *arg)
{
	open_ring();
	do
		OK(psmu_emit_i64(self, sig, psmu_tick(self) % 10));
	while (ring_pause(self) == 0);
	io_uring_queue_exit(&ring);
	return 0;
}

static int print_sums(struct psmu_thread *self, void *arg)
{
	int ret;

	open_ring();
	do {
		OK(ring_wait(self, sig, PSMU_READ));
		/* So the read would be refused if it had to block. */
		OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
		OK(psmu_printf(self, "%" PRId64, read_i64(self, sig)));
		OK(psmu_set_deadline(self, NULL));
	} while (!(ret = ring_pause(self)));
	io_uring_queue_exit(&ring);
	return ret;
}

TEST_PLACES(every_member_on_a_ring)
{
	struct psmu_fork *fork = begin(200);

	psmu_fork_add(fork, NULL, place, print_sums, NULL);
	psmu_fork_add(fork, NULL, place, emit_ticks, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	ASSERT_EQ(0, psmu_fork_start(fork));
	REFUSED(-ECANCELED, "has run its 200 ticks", ring_join(fork));
	EXPECT_EQ(-ECANCELED, psmu_fork_status(fork, 0));
	ASSERT_EQ(200, run.length);
	for (int i = 0; i < 200; i++)
		ASSERT_EQ('0' + i % 10, run.output[i]);
	EXPECT_EQ(0, stop(&run));
}

static int emit_at_the_gate(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	return psmu_emit_i64(self, sig, 7);
}

static int run_waiter(enum psmu_place place, psmu_thread_fn waiter)
{
	struct psmu_fork *fork = begin(0);
	int status;

	psmu_fork_add(fork, "waiter", place, waiter, NULL);
	psmu_fork_add(fork, "emitter", place, emit_at_the_gate, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	OK(psmu_fork_start(fork));
	OK(ring_join(fork));
	status = psmu_fork_status(fork, 0);
	return stop(&run) ?: status;
}

static void submit_wait(struct psmu_thread *self)
{
	open_ring();
	OK(psmu_uring_prep_wait(next_sqe(), self, sig, PSMU_READ));
	MUST(io_uring_submit(&ring) == 1);
}

static int open_the_gate_and_read(struct psmu_thread *self)
{
	*gate = true;
	OK(ring_wait(self, sig, PSMU_READ));
	return read_i64(self, sig);
}

static int wait_until_enabled(struct psmu_thread *self, void *arg)
{
	struct io_uring_cqe *cqe;

	submit_wait(self);
	MUST(io_uring_wait_cqe_timeout(
		     &ring, &cqe, &(struct __kernel_timespec){ .tv_nsec = 20 * MS }) == -ETIME);
	MUST(psmu_pause(self) == -EALREADY);
	*gate = true;
	OK(complete(self));
	return read_i64(self, sig);
}

TEST_PLACES(no_completion_before_it_is_enabled)
{
	EXPECT_EQ(7, run_waiter(place, wait_until_enabled));
}

static int wait_past_the_deadline(struct psmu_thread *self, void *arg)
{
	uint64_t due = now() + 30 * MS;
	struct timespec deadline = time_at(due);

	open_ring();
	OK(psmu_set_deadline(self, &deadline));
	REFUSED(-ETIMEDOUT, "passed its deadline", ring_wait(self, sig, PSMU_READ));
	MUST(now() >= due && psmu_pause(self) == -EALREADY);
	OK(psmu_set_deadline(self, NULL));
	return open_the_gate_and_read(self);
}

TEST_PLACES(deadline)
{
	EXPECT_EQ(7, run_waiter(place, wait_past_the_deadline));
}

static int wait_and_cancel(struct psmu_thread *self, void *arg)
{
	submit_wait(self);
	OK(psmu_interrupt(self));
	REFUSED(-EINTR, "was interrupted", complete(self));
	return open_the_gate_and_read(self);
}

TEST_PLACES(cancel)
{
	EXPECT_EQ(7, run_waiter(place, wait_and_cancel));
}

static int misread_completions(struct psmu_thread *self, void *arg)
{
	struct io_uring_sqe unsent = { 0 };

	open_ring();
	OK(psmu_uring_prep_wait(&unsent, self, sig, PSMU_READ));
	MUST(psmu_uring_complete(self, &(struct io_uring_cqe){ .res = 0 }) == -EAGAIN);
	MUST(psmu_uring_complete(self, &(struct io_uring_cqe){ .res = -EBADF }) == -EBADF);
	/* That error would say that the domain was killed. */
	MUST(psmu_uring_complete(self, &(struct io_uring_cqe){ .res = -ECANCELED }) == -EINTR);
	return open_the_gate_and_read(self);
}

TEST_PLACES(error_of_the_ring_leaves_it_pending)
{
	EXPECT_EQ(7, run_waiter(place, misread_completions));
}

static bool is_nop(const struct io_uring_sqe *sqe)
{
	const struct io_uring_sqe nop = { .opcode = IORING_OP_NOP, .user_data = TAG };

	return !memcmp((const char *)sqe, (const char *)&nop, sizeof(nop));
}

TEST(refusal_makes_a_nop)
{
	struct psmu_fork *fork = begin(0);
	struct io_uring_sqe *sqe;

	REFUSED(-EINVAL, "not been started", psmu_uring_prep_join(sqe = next_sqe(), fork));
	EXPECT_TRUE(is_nop(sqe));
	REFUSED(-EINVAL, "no method", psmu_uring_prep_wait(sqe = next_sqe(), run.root, sig, 0));
	EXPECT_TRUE(is_nop(sqe));
	OK(psmu_kill(run.root));
	REFUSED(-ECANCELED, "killed", psmu_uring_prep_pause(sqe = next_sqe(), run.root));
	EXPECT_TRUE(is_nop(sqe));
	EXPECT_EQ(0, stop(&run));
}

TEST(causality_error)
{
	begin(0);
	REFUSED(-EDEADLK, "box is empty",
		ring_wait(run.root, new_var(run.root, "box", PSMU_MVAR), PSMU_TAKE));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

static int die_at_the_gate(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	return raise(SIGKILL);
}

static int die_with_a_request_pending(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	submit_wait(self);
	return raise(SIGKILL);
}

TEST(death_ends_a_request)
{
	struct psmu_fork *fork = begin(0);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, die_at_the_gate, NULL);
	ASSERT_EQ(0, psmu_fork_start(fork));
	ASSERT_EQ(0, psmu_uring_prep_join(next_sqe(), fork));
	ASSERT_EQ(1, io_uring_submit(&ring));
	*gate = true;
	REFUSED(-EOWNERDEAD, "'victim'", complete(run.root));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

static int hold_until_failure(struct psmu_thread *self, void *arg)
{
	*gate = true;
	EVENTUALLY(psmu_pre(self, sig) == -EOWNERDEAD);
	return 0;
}

TEST(pending_request_does_not_hide_a_death)
{
	struct psmu_fork *fork = begin(0);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, die_with_a_request_pending, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, hold_until_failure, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	REFUSED(-EOWNERDEAD, "'victim'", psmu_fork_run(fork));
	EXPECT_EQ(0, psmu_fork_status(fork, 1));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

/* Some kernels read such a request's SQE only when its turn comes. */
TEST(a_pause_that_is_linked_behind_another_request)
{
	struct psmu_thread *self = start(&run);
	struct io_uring_sqe *sqe;
	struct io_uring_cqe *cqe;
	int trigger = eventfd(0, 0);

	open_ring();
	sqe = io_uring_get_sqe(&ring);
	io_uring_prep_poll_add(sqe, trigger, POLLIN);
	sqe->flags |= IOSQE_IO_LINK;
	OK(psmu_uring_prep_pause(next_sqe(), self));
	ASSERT_EQ(2, io_uring_submit(&ring));
	memset(ring.sq.sqes, 0xff, ring.sq.ring_entries * sizeof(*sqe));

	OK(eventfd_write(trigger, 1));
	OK(io_uring_wait_cqe(&ring, &cqe));
	EXPECT_EQ(POLLIN, cqe->res);
	io_uring_cqe_seen(&ring, cqe);
	EXPECT_EQ(0, complete(self));
	EXPECT_EQ(1, psmu_tick(self));
	io_uring_queue_exit(&ring);
	close(trigger);
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
