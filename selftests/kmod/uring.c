// SPDX-License-Identifier: MIT
/* The io_uring commands, on each kind of ring. */
#include <liburing.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include "helpers.h"

#define TIMED (PSM_ENTER_WAIT | PSM_ENTER_DEADLINE)

FIXTURE(uring)
{
	struct io_uring ring;
	struct domain domain;
	unsigned int sqe_flags;
};

FIXTURE_VARIANT(uring)
{
	unsigned int setup_flags;
	unsigned int sqe_flags;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(uring, plain) {};

FIXTURE_VARIANT_ADD(uring, worker) { .sqe_flags = IOSQE_ASYNC };

FIXTURE_VARIANT_ADD(uring, sqpoll) { .setup_flags = IORING_SETUP_SQPOLL };

FIXTURE_VARIANT_ADD(uring, deferred) {
	.setup_flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN,
};
/* clang-format on */

static void open_ring(FIXTURE_DATA(uring) * self, unsigned int flags)
{
	struct io_uring_params parameters = { .flags = flags, .sq_thread_idle = 1 };

	MUST(io_uring_queue_init_params(8, &self->ring, &parameters) == 0);
}

FIXTURE_SETUP(uring)
{
	self->domain = start();
	self->sqe_flags = variant->sqe_flags;
	open_ring(self, variant->setup_flags);
}

/* Whatever a test leaves pending, the domain must go with the ring. */
FIXTURE_TEARDOWN(uring)
{
	io_uring_queue_exit(&self->ring);
	stop(&self->domain);
	EVENTUALLY(!listed(self->domain.id));
	EXPECT_EQ(-ENOENT, observe(open_device(), self->domain.id));
}

static void submit(FIXTURE_DATA(uring) * self, int fd, uint32_t command, struct psm_enter payload)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(&self->ring);

	*sqe = (struct io_uring_sqe){
		.opcode = IORING_OP_URING_CMD,
		.flags = self->sqe_flags,
		.fd = fd,
		.cmd_op = command,
	};
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &payload, sizeof(payload));
	MUST(io_uring_submit(&self->ring) >= 0);
}

static int completion(FIXTURE_DATA(uring) * self)
{
	struct io_uring_cqe *cqe;
	int ret;

	do
		ret = io_uring_wait_cqe(&self->ring, &cqe);
	while (ret == -EINTR);
	MUST(ret == 0);
	ret = cqe->res;
	io_uring_cqe_seen(&self->ring, cqe);
	return ret;
}

static int run(FIXTURE_DATA(uring) * self, int fd, uint32_t command, struct psm_enter payload)
{
	submit(self, fd, command, payload);
	return completion(self);
}

static struct psm_enter waiting(const struct carrier *carrier)
{
	return (struct psm_enter){ .carrier = carrier->id, .flags = PSM_ENTER_WAIT };
}

/* The result of a wait that is submitted, and repeated for as long as the kernel asks. */
static int outcome(FIXTURE_DATA(uring) * self, struct psm_enter payload)
{
	int ret = completion(self);

	while (ret == -EINTR)
		ret = run(self, self->domain.fd, PSM_URING_ENTER, payload);
	return ret;
}

/* Returns once the command has taken an operation, and so has arrived. */
static void begin_wait(FIXTURE_DATA(uring) * self, const struct carrier *carrier)
{
	struct psm_queue *queue = carrier->queue;

	submit(self, carrier->fd, PSM_URING_ENTER, waiting(carrier));
	EVENTUALLY(__atomic_load_n(&queue->op_head, __ATOMIC_ACQUIRE) == queue->op_tail);
}

/* A wait that nothing in the domain will end. */
static void begin_idle_wait(FIXTURE_DATA(uring) * self, const struct carrier *carrier)
{
	SEND(carrier, PSM_OP_FORGET);
	begin_wait(self, carrier);
}

TEST_F(uring, wait_pause_and_join)
{
	struct carrier *root = &self->domain.root, writer, reader;
	int var = add_var(root);

	fork_children(root, 2, var);
	writer = adopt_child(&self->domain, 0);
	reader = adopt_child(&self->domain, 1);

	SEND(&reader, PSM_OP_WAIT, .var = var, .methods = READ);
	begin_wait(self, &reader);
	EXPECT_EQ(0, take_event(&reader).kind);
	SEND(&writer, PSM_OP_WITHDRAW, .var = var, .methods = WRITE);
	ASSERT_EQ(0, enter(&writer));
	ASSERT_EQ(0, outcome(self, waiting(&reader)));
	EXPECT_EQ(PSM_EVENT_ENABLED, take_event(&reader).kind);

	send_pause(&reader);
	begin_wait(self, &reader);
	ASSERT_EQ(0, finish(&writer));
	ASSERT_EQ(0, outcome(self, waiting(&reader)));
	EXPECT_EQ(PSM_EVENT_TICK, take_event(&reader).kind);

	begin_wait(self, root);
	ASSERT_EQ(0, finish(&reader));
	ASSERT_EQ(0, outcome(self, waiting(root)));
	EXPECT_EQ(PSM_EVENT_JOINED, take_event(root).kind);
	detach(&writer);
	detach(&reader);
}

TEST_F(uring, refusals)
{
	int fd = self->domain.fd, observer = open_observer(self->domain.id);
	uint32_t id = self->domain.root.id;

	EXPECT_EQ(0, run(self, fd, PSM_URING_ENTER, (struct psm_enter){ id, 0, 0 }));
	EXPECT_EQ(-ENOTTY, run(self, fd, PSM_IOC_ATTACH, (struct psm_enter){}));
	EXPECT_EQ(-EINVAL, run(self, fd, PSM_URING_ENTER, (struct psm_enter){ id, 1U << 31, 0 }));
	EXPECT_EQ(-EINVAL, run(self, fd, PSM_URING_ENTER, (struct psm_enter){ id, 0, 1 }));
	EXPECT_EQ(-ENOENT, run(self, fd, PSM_URING_ENTER, (struct psm_enter){ 99, 0, 0 }));
	EXPECT_EQ(-EINVAL, run(self, fd, PSM_URING_INTERRUPT, (struct psm_enter){ id, 1, 0 }));
	EXPECT_EQ(-EINVAL, run(self, fd, PSM_URING_INTERRUPT, (struct psm_enter){ id, 0, 1 }));
	EXPECT_EQ(-ENOENT, run(self, fd, PSM_URING_INTERRUPT, (struct psm_enter){ 99, 0, 0 }));
	EXPECT_EQ(-EPERM, run(self, observer, PSM_URING_ENTER, (struct psm_enter){ id, 0, 0 }));
	EXPECT_EQ(-EBADFD, run(self, open_device(), PSM_URING_ENTER, (struct psm_enter){}));
}

TEST_F(uring, deadline)
{
	/* The last is beyond the bound that older kernels put on a command. */
	const uint64_t delays[] = { 0, 20 * MS, 400 * MS };

	for (size_t i = 0; i < ARRAY_SIZE(delays); i++) {
		struct psm_enter payload = { self->domain.root.id, TIMED, now() + delays[i] };

		submit(self, self->domain.fd, PSM_URING_ENTER, payload);
		EXPECT_EQ(-ETIMEDOUT, outcome(self, payload));
		EXPECT_LE(payload.deadline, now());
	}
}

TEST_F(uring, interrupt)
{
	struct carrier *root = &self->domain.root;
	int first, second;

	begin_idle_wait(self, root);
	first = run(self, root->fd, PSM_URING_INTERRUPT, (struct psm_enter){ .carrier = root->id });
	second = completion(self);
	/* Only the wait can end with -EINTR, and only if it came first. */
	EXPECT_TRUE(first + second == 0 || first + second == -EINTR);
	EXPECT_EQ(PSM_EVENT_INTERRUPT, take_event(root).kind);
}

TEST_F(uring, one_command_for_each_carrier)
{
	struct carrier *root = &self->domain.root;
	int first, second;

	/* An older kernel may end the first before the second arrives. */
	do {
		begin_idle_wait(self, root);
		first = run(self, root->fd, PSM_URING_ENTER, waiting(root));
		ASSERT_EQ(0, interrupt(root));
		second = completion(self);
		ASSERT_EQ(PSM_EVENT_INTERRUPT, take_event(root).kind);
	} while (first == -EINTR || second == -EINTR);
	EXPECT_EQ(-EBUSY, first);
	EXPECT_EQ(0, second);
}

/* With the one errno to which io_uring gives a meaning of its own. */
TEST_F(uring, failure)
{
	struct carrier *root = &self->domain.root;

	begin_idle_wait(self, root);
	ASSERT_EQ(-EAGAIN, fail_with(root, EAGAIN));
	EXPECT_EQ(-EAGAIN, outcome(self, waiting(root)));
	EXPECT_EQ(-EAGAIN, run(self, root->fd, PSM_URING_ENTER, waiting(root)));
}

TEST_F(uring, the_carrier_goes)
{
	struct carrier child;

	fork_children(&self->domain.root, 1, 0);
	child = adopt_child(&self->domain, 0);
	begin_idle_wait(self, &child);
	detach(&child);
	EXPECT_EQ(-ENOENT, outcome(self, waiting(&child)));
}

TEST_F(uring, ring_exit_frees_the_carrier)
{
	struct carrier *root = &self->domain.root;
	struct psm_enter payload = { .carrier = root->id, .flags = TIMED };

	begin_idle_wait(self, root);
	io_uring_queue_exit(&self->ring);
	open_ring(self, variant->setup_flags);
	EVENTUALLY(run(self, root->fd, PSM_URING_ENTER, payload) == -ETIMEDOUT);
	EXPECT_EQ(0, enter(root));
}

/* Returns in a child that has a ring of its own, with a wait pending. */
static pid_t spawn_waiter(FIXTURE_DATA(uring) * self, unsigned int setup_flags)
{
	struct carrier child;
	pid_t pid;

	fork_children(&self->domain.root, 1, 0);
	pid = spawn();
	if (!pid) {
		open_ring(self, setup_flags);
		child = adopt_child(&self->domain, 0);
		begin_idle_wait(self, &child);
	}
	return pid;
}

TEST_F(uring, exec)
{
	pid_t pid = spawn_waiter(self, variant->setup_flags);

	if (!pid) {
		execlp("true", "true", NULL);
		_exit(1);
	}
	EXPECT_EQ(-EOWNERDEAD, await(&self->domain.root));
	EXPECT_EQ(0, reap(pid));
}

TEST_F(uring, sigkill)
{
	pid_t pid = spawn_waiter(self, variant->setup_flags);

	if (!pid)
		raise(SIGKILL);
	EXPECT_EQ(-EOWNERDEAD, await(&self->domain.root));
	EXPECT_EQ(-SIGKILL, reap(pid));
}

static void *keep_interrupting(void *carrier)
{
	while (interrupt(carrier) == 0)
		usleep(100);
	return NULL;
}

/* Wake-ups, deadlines and the end of the ring all race for the same commands. */
TEST_F(uring, races)
{
	struct carrier target = attach(self->domain.fd);
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, keep_interrupting, &target));
	for (int round = 1; round <= 400; round++) {
		struct psm_enter payload = { target.id, TIMED, now() + round % 40 * MS / 50 };
		int ret;

		while (take_event(&target).kind)
			;
		submit(self, target.fd, PSM_URING_ENTER, payload);
		if (round % 25 == 0) {
			io_uring_queue_exit(&self->ring);
			open_ring(self, variant->setup_flags);
			continue;
		}
		ret = completion(self);
		ASSERT_TRUE(ret == 0 || ret == -ETIMEDOUT || ret == -EBUSY)
		TH_LOG("result %d", ret);
	}
	detach(&target);
	ASSERT_EQ(0, pthread_join(thread, NULL));
}

TEST_F(uring, a_wait_without_payload_takes_its_deadline_from_the_queue)
{
	const struct carrier *root = &self->domain.root;
	const struct psm_enter junk = { .carrier = -1, .flags = -1, .deadline = 1 };
	uint32_t wait = PSM_URING_WAIT(root->id);
	int ret;

	root->queue->deadline = now() + 10 * MS;
	EXPECT_EQ(-ETIMEDOUT, run(self, root->fd, wait, junk));
	EXPECT_LE(root->queue->deadline, now());

	root->queue->deadline = PSM_NEVER;
	send_pause(root);
	ret = run(self, root->fd, wait, junk);
	EXPECT_EQ(0, ret);
	EXPECT_EQ(PSM_EVENT_TICK, take_event(root).kind);
	EXPECT_EQ(-ENOENT, run(self, root->fd, PSM_URING_WAIT(root->id + 1), junk));
}

/* A command behind a poll. Before it is issued, every SQE of the ring names another carrier. */
static int run_linked(FIXTURE_DATA(uring) * self, uint32_t command, uint32_t carrier,
		      uint32_t other)
{
	int trigger = eventfd(0, 0), fd = self->domain.fd;
	struct io_uring_sqe *sqe = io_uring_get_sqe(&self->ring);

	io_uring_prep_poll_add(sqe, trigger, POLLIN);
	sqe->flags |= IOSQE_IO_LINK;
	submit(self, fd, command, (struct psm_enter){ .carrier = carrier });
	for (int i = 0; i < 8; i++)
		MUST(run(self, fd, PSM_URING_ENTER, (struct psm_enter){ .carrier = other }) == 0);
	MUST(eventfd_write(trigger, 1) == 0 && completion(self) == POLLIN);
	return completion(self);
}

TEST_F(uring, a_linked_command_is_right_or_refused)
{
	const struct carrier *root = &self->domain.root;
	struct carrier other = attach(self->domain.fd);
	int ret = run_linked(self, PSM_URING_INTERRUPT, root->id, other.id);

	EXPECT_TRUE(!ret || (ret == -ESTALE && !self->sqe_flags));
	EXPECT_EQ(ret ? 0 : PSM_EVENT_INTERRUPT, take_event(root).kind);
	EXPECT_EQ(0, take_event(&other).kind);

	root->queue->deadline = PSM_NEVER;
	send_pause(root);
	EXPECT_EQ(0, run_linked(self, PSM_URING_WAIT(root->id), 0, other.id));
	EXPECT_EQ(PSM_EVENT_TICK, take_event(root).kind);
	detach(&other);
}

TEST(a_polled_ring_is_refused)
{
	FIXTURE_DATA(uring) self = { .domain = start() };

	open_ring(&self, IORING_SETUP_IOPOLL);
	EXPECT_EQ(-EOPNOTSUPP,
		  run(&self, self.domain.fd, PSM_URING_ENTER, waiting(&self.domain.root)));
}

TEST_F(uring, a_periodic_clock_ends_the_wait)
{
	const struct carrier *root = &self->domain.root;
	uint64_t begun = now();

	stop(&self->domain);
	self->domain = start_clock(PSM_CLOCK_PERIODIC, 10 * MS);
	for (uint64_t tick = 1; tick <= 5; tick++) {
		send_pause(root);
		submit(self, self->domain.fd, PSM_URING_ENTER, waiting(root));
		ASSERT_EQ(0, outcome(self, waiting(root)));
		ASSERT_EQ(PSM_EVENT_TICK, take_event(root).kind);
		EXPECT_LE(begun + tick * 10 * MS, now());
	}
}

TEST_HARNESS_MAIN
