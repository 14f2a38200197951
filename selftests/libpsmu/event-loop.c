// SPDX-License-Identifier: MIT
/* One OS thread that serves members of several domains, with and without io_uring. */
#include <liburing.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <psmu/uring.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "helpers.h"
#include "kernel-version.h"

#define NR_DOMAINS 3
#define TICKS 100

enum fate {
	RUNS,
	WAITS_FOR_THE_OTHERS,
	DIES,
};

/*
 * A domain whose root is served by the loop. The root forks an emitter and a printer
 * and joins them, then pauses a few times, and at last waits for an empty mvar.
 */
struct member {
	struct run run;
	struct psmu_fork *fork;
	struct psmu_var *sig;
	struct psmu_var *box;
	enum fate fate;
	int pauses;
	bool joined;
	int result;
};

static struct member members[NR_DOMAINS];
static atomic_int *nr_ended;

static int emit_ticks(struct psmu_thread *self, void *arg)
{
	const struct member *member = arg;

	for (int tick = 0; tick < TICKS; tick++) {
		if (tick == TICKS / 2 && member->fate == WAITS_FOR_THE_OTHERS)
			EVENTUALLY(*nr_ended == NR_DOMAINS - 1);
		if (tick == TICKS / 2 && member->fate == DIES)
			raise(SIGKILL);
		OK(psmu_emit_i64(self, member->sig, (tick + (member - members)) % 10));
		OK(psmu_pause(self));
	}
	return 0;
}

static int print_ticks(struct psmu_thread *self, void *arg)
{
	const struct member *member = arg;
	int64_t value;

	while (psmu_tick(self) < TICKS && !psmu_read_i64(self, member->sig, &value)) {
		psmu_printf(self, "%" PRId64, value);
		psmu_pause(self);
	}
	return 0;
}

static void start_members(enum psmu_place place, enum fate first)
{
	nr_ended = shared(sizeof(*nr_ended));
	members[0].fate = first;
	for (struct member *member = members; member < members + NR_DOMAINS; member++) {
		member->sig = new_i64(start(&member->run), "sig", PSMU_SIGNAL, 0);
		member->box = new_var(member->run.root, "box", PSMU_MVAR);
		member->fork = psmu_fork_create(member->run.root);
		psmu_fork_add(member->fork, "emitter", place, emit_ticks, member);
		psmu_fork_book(member->fork, member->sig, PSMU_EMIT, 1);
		psmu_fork_add(member->fork, "printer", place, print_ticks, member);
		OK(psmu_fork_start(member->fork));
	}
}

/* Takes the result of the member's call. Returns whether it has another to make. */
static bool advance(struct member *member, int ret)
{
	member->result = ret;
	if (ret)
		++*nr_ended;
	else if (member->joined)
		member->pauses++;
	member->joined = true;
	return !ret;
}

static bool pauses_next(const struct member *member)
{
	return member->pauses < TICKS;
}

static bool ended_as_it_should(struct member *member)
{
	size_t ticks = member->fate == DIES ? TICKS / 2 : TICKS;
	int error = member->fate == DIES ? -EOWNERDEAD : -EDEADLK;

	MUST(member->result == error && member->run.length == ticks);
	MUST(member->fate == DIES || psmu_tick(member->run.root) == 2UL * TICKS);
	for (size_t tick = 0; tick < ticks; tick++)
		MUST(member->run.output[tick] == (char)('0' + (tick + (member - members)) % 10));
	return stop(&member->run) == error;
}

/* ---- epoll ---- */

static void call_until_pending(struct member *member, int epoll)
{
	struct psmu_thread *self = member->run.root;
	int ret;

	do {
		if (!member->joined)
			ret = psmu_fork_join(member->fork);
		else if (pauses_next(member))
			ret = psmu_pause(self);
		else
			ret = psmu_wait(self, member->box, PSMU_TAKE);
		if (ret == -ETIMEDOUT)
			return;
	} while (advance(member, ret));
	OK(epoll_ctl(epoll, EPOLL_CTL_DEL, psmu_poll_fd(self), NULL));
}

static void serve_by_epoll(uint32_t events)
{
	int epoll = epoll_create1(0);
	struct epoll_event event;

	for (struct member *member = members; member < members + NR_DOMAINS; member++) {
		event = (struct epoll_event){ .events = events, .data.ptr = member };
		OK(epoll_ctl(epoll, EPOLL_CTL_ADD, psmu_poll_fd(member->run.root), &event));
		OK(psmu_set_deadline(member->run.root, &(struct timespec){ 0 }));
		call_until_pending(member, epoll);
	}
	while (*nr_ended < NR_DOMAINS) {
		MUST(epoll_wait(epoll, &event, 1, PATIENCE_MS) == 1);
		call_until_pending(event.data.ptr, epoll);
	}
}

static void by_level(void)
{
	serve_by_epoll(EPOLLIN);
}

static void by_edge(void)
{
	serve_by_epoll(EPOLLIN | EPOLLET);
}

/* ---- io_uring ---- */

static void prepare(struct io_uring *ring, struct member *member)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(ring);

	MUST(sqe);
	if (!member->joined)
		OK(psmu_uring_prep_join(sqe, member->fork));
	else if (pauses_next(member))
		OK(psmu_uring_prep_pause(sqe, member->run.root));
	else
		OK(psmu_uring_prep_wait(sqe, member->run.root, member->box, PSMU_TAKE));
	io_uring_sqe_set_data(sqe, member);
}

static void serve_by_ring(unsigned int flags)
{
	struct io_uring ring;

	OK(io_uring_queue_init(NR_DOMAINS, &ring, flags));
	for (int i = 0; i < NR_DOMAINS; i++)
		prepare(&ring, &members[i]);
	while (*nr_ended < NR_DOMAINS) {
		struct io_uring_cqe *cqe;
		struct member *member;
		int ret;

		MUST(io_uring_submit(&ring) >= 0);
		while ((ret = io_uring_wait_cqe(&ring, &cqe)) == -EINTR)
			continue;
		OK(ret);
		member = io_uring_cqe_get_data(cqe);
		ret = psmu_uring_complete(member->run.root, cqe);
		io_uring_cqe_seen(&ring, cqe);
		if (ret == -EAGAIN || advance(member, ret))
			prepare(&ring, member);
	}
	io_uring_queue_exit(&ring);
}

static void by_ring(void)
{
	serve_by_ring(0);
}

static void by_deferring_ring(void)
{
	/* An older kernel has no such ring, and gets another test of the plain one. */
	serve_by_ring(kernel_is_at_least(6, 1) ?
			      IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN :
			      0);
}

/* ---- Neither ---- */

static void by_blocking(void)
{
	/* The first may wait for the others. */
	for (int i = NR_DOMAINS - 1; i >= 0; i--) {
		struct member *member = &members[i];
		struct psmu_thread *self = member->run.root;
		int ret = psmu_fork_join(member->fork);

		while (advance(member, ret))
			ret = pauses_next(member) ? psmu_pause(self) :
						    psmu_wait(self, member->box, PSMU_TAKE);
	}
}

/* From here on, any use of io_uring kills the test's process, or the child that tries. */
static void forbid_io_uring(void)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 3, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_enter, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_register, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};
	struct sock_fprog program = { sizeof(filter) / sizeof(filter[0]), filter };
	struct io_uring ring;
	pid_t probe;

	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
	probe = fork();
	if (!probe)
		_exit(prctl(PR_SET_DUMPABLE, 0) ?: io_uring_queue_init(1, &ring, 0));
	MUST(reap(probe) == -SIGSYS);
}

/* clang-format off */
FIXTURE(loop) {};

FIXTURE_VARIANT(loop)
{
	void (*serve)(void);
	bool forbidden;
};

FIXTURE_VARIANT_ADD(loop, epoll) { by_level, false };
FIXTURE_VARIANT_ADD(loop, epoll_by_edge) { by_edge, false };
FIXTURE_VARIANT_ADD(loop, ring) { by_ring, false };
FIXTURE_VARIANT_ADD(loop, deferring_ring) { by_deferring_ring, false };
FIXTURE_VARIANT_ADD(loop, epoll_without_io_uring) { by_level, true };
FIXTURE_VARIANT_ADD(loop, blocking_without_io_uring) { by_blocking, true };
/* clang-format on */

FIXTURE_SETUP(loop)
{
	if (variant->forbidden)
		forbid_io_uring();
}

FIXTURE_TEARDOWN(loop)
{
}

static int nr_that_end_well(void (*serve)(void), enum psmu_place place, enum fate first)
{
	int count = 0;

	start_members(place, first);
	serve();
	for (int i = 0; i < NR_DOMAINS; i++)
		count += ended_as_it_should(&members[i]);
	return count;
}

TEST_F(loop, processes)
{
	EXPECT_EQ(NR_DOMAINS, nr_that_end_well(variant->serve, PSMU_PROCESS, RUNS));
}

TEST_F(loop, pthreads)
{
	EXPECT_EQ(NR_DOMAINS, nr_that_end_well(variant->serve, PSMU_PTHREAD, RUNS));
}

TEST_F(loop, a_stalled_domain_holds_up_no_other)
{
	EXPECT_EQ(NR_DOMAINS, nr_that_end_well(variant->serve, PSMU_PROCESS, WAITS_FOR_THE_OTHERS));
}

TEST_F(loop, a_death_ends_only_its_domain)
{
	EXPECT_EQ(NR_DOMAINS, nr_that_end_well(variant->serve, PSMU_PROCESS, DIES));
}

TEST_HARNESS_MAIN
