// SPDX-License-Identifier: MIT
#include <psmu/borrow.h>
#include <sys/resource.h>

#include "helpers.h"

#define FRAME (64UL << 20)
#define READERS 4

static struct run run;
static struct psmu_var *var, *other;
static atomic_int *stage;

static int fill_frame(struct psmu_thread *self, void *arg)
{
	size_t size;
	void *frame;

	await_blocked(run.domain, READERS);
	OK(psmu_borrow(self, var, PSMU_EMIT, &frame, &size));
	MUST(size == FRAME);
	((char *)frame)[0] = 'a';
	((char *)frame)[FRAME - 1] = 'z';
	return psmu_release(self, var);
}

/* Nobody releases before all have borrowed. */
static int hold_frame(struct psmu_thread *self, void *arg)
{
	const void *frame;

	OK(psmu_borrow_read(self, var, &frame, NULL));
	++*stage;
	EVENTUALLY(*stage == READERS);
	MUST(((const char *)frame)[0] == 'a' && ((const char *)frame)[FRAME - 1] == 'z');
	return psmu_release(self, var);
}

static struct psmu_fork *new_fork(void)
{
	stage = shared(sizeof(*stage));
	return psmu_fork_create(run.root);
}

TEST_PLACES(many_readers_hold_64_MiB_at_once)
{
	struct psmu_fork *fork;

	var = new_var(start(&run), "frame", PSMU_SIGNAL, .value_size = FRAME);
	fork = new_fork();
	for (int i = 0; i < READERS; i++)
		psmu_fork_add(fork, NULL, place, hold_frame, NULL);
	psmu_fork_add(fork, "camera", place, fill_frame, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(READERS, (int)*stage);
	EXPECT_EQ(0, stop(&run));
}

static long page_faults(void)
{
	struct rusage usage;

	OK(getrusage(RUSAGE_SELF, &usage));
	return usage.ru_minflt;
}

/* To copy or clear the frame even once would touch 16,384 pages. */
TEST(ticks_do_not_touch_the_frame)
{
	struct psmu_thread *self = start(&run);
	long before = page_faults();
	const void *seen;
	void *frame;

	var = new_var(self, "frame", PSMU_SIGNAL, .value_size = FRAME);
	for (int tick = 1; tick <= 20; tick++) {
		OK(psmu_borrow(self, var, PSMU_EMIT, &frame, NULL));
		*(int *)frame = tick;
		OK(psmu_release(self, var));
		OK(psmu_borrow_read(self, var, &seen, NULL));
		MUST(seen == frame);
		OK(psmu_release(self, var));
		OK(psmu_borrow(self, var, PSMU_LAST, &frame, NULL));
		MUST(*(int *)frame == tick - 1);
		OK(psmu_release(self, var));
		OK(psmu_pause(self));
	}
	EXPECT_LT(page_faults() - before, 1000);
	EXPECT_EQ(0, stop(&run));
}

static int idle(struct psmu_thread *self, void *arg)
{
	return 0;
}

TEST(what_an_open_borrow_forbids)
{
	struct psmu_thread *self = start(&run);
	struct psmu_fork *fork = psmu_fork_create(self);
	const char *text = "thread 'main' must first release its borrow of v.write";
	void *data;

	var = new_i64(self, "v", PSMU_VAR, 1);
	other = new_i64(self, "other", PSMU_VAR, 2);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, idle, NULL);
	REFUSED(-EINVAL, "has not borrowed 'v'", psmu_release(self, var));
	OK(psmu_borrow(self, var, PSMU_WRITE, &data, NULL));

	REFUSED(-EBUSY, text, psmu_pause(self));
	REFUSED(-EBUSY, text, psmu_fork_run(fork));
	REFUSED(-EBUSY, text, psmu_kill(self));
	REFUSED(-EBUSY, text, psmu_write_i64(self, var, 0));
	REFUSED(-EBUSY, text, psmu_withdraw(self, var, PSMU_WRITE));
	REFUSED(-EBUSY, text, psmu_borrow(self, var, PSMU_READ, &data, NULL));
	REFUSED(-EBUSY, text, psmu_var_destroy(self, var));
	*(int64_t *)data += read_i64(self, other);

	OK(psmu_release(self, var));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(3, read_i64(self, var));
	EXPECT_EQ(0, stop(&run));
}

TEST(methods_that_cannot_lend)
{
	struct psmu_thread *self = start(&run);
	struct psmu_var *sum = new_var(self, "sum", PSMU_SIGNAL, .kind = PSMU_F64);
	void *data;

	REFUSED(-EOPNOTSUPP, "sum.pre", psmu_borrow(self, sum, PSMU_PRE, &data, NULL));
	REFUSED(-EOPNOTSUPP, "sum.emit", psmu_borrow(self, sum, PSMU_EMIT, &data, NULL));
	REFUSED(-EINVAL, "NULL", psmu_borrow_read(self, sum, NULL, NULL));
	EXPECT_EQ(0, psmu_emit_f64(self, sum, 1));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, stop(&run));
}

/* Had it waited for "other" here, the run would hang only if the borrow came first. */
static int add_in_place(struct psmu_thread *self, void *arg)
{
	int64_t before, value;
	void *sum;

	OK(psmu_borrow(self, var, PSMU_EMIT, &sum, NULL));
	before = *(int64_t *)sum;
	*stage = 1;
	REFUSED(-EBUSY, "its borrow of sum.emit keeps others waiting",
		psmu_read_i64(self, other, &value));
	usleep(30000);
	*(int64_t *)sum = before + 1;
	OK(psmu_release(self, var));
	return (int)read_i64(self, other);
}

static int emit_meanwhile(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*stage);
	OK(psmu_emit_i64(self, var, 10));
	return psmu_emit_i64(self, other, 5);
}

TEST_PLACES(an_exclusive_borrow_refuses_to_block)
{
	struct psmu_fork *fork;

	var = new_i64(start(&run), "sum", PSMU_SIGNAL, 100);
	other = new_i64(run.root, "other", PSMU_SIGNAL, 0);
	fork = new_fork();
	psmu_fork_add(fork, NULL, place, add_in_place, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, place, emit_meanwhile, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_book(fork, other, PSMU_EMIT, 1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(5, psmu_fork_status(fork, 0));
	EXPECT_EQ(111, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

static int read_slowly(struct psmu_thread *self, void *arg)
{
	const void *value;
	int64_t seen;

	OK(psmu_borrow_read(self, var, &value, NULL));
	await_blocked(run.domain, 1);
	seen = *(const int64_t *)value;
	OK(psmu_release(self, var));
	return (int)seen;
}

static int overwrite(struct psmu_thread *self, void *arg)
{
	return psmu_write_i64(self, var, 2);
}

TEST_PLACES(a_booking_lasts_until_the_release)
{
	struct psmu_fork *fork;

	var = new_i64(start(&run), "r", PSMU_REG, 1);
	fork = new_fork();
	psmu_fork_add(fork, NULL, place, read_slowly, NULL);
	psmu_fork_book(fork, var, PSMU_READ, 1);
	psmu_fork_add(fork, NULL, place, overwrite, NULL);
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 0));
	EXPECT_EQ(2, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

/* It pops from one fifo and pushes to the next, both in place. */
static int relay(struct psmu_thread *self, void *arg)
{
	void *in, *out;

	for (int i = 0; i < 100; i++) {
		OK(psmu_borrow(self, var, PSMU_POP, &in, NULL));
		OK(psmu_borrow(self, other, PSMU_PUSH, &out, NULL));
		*(int64_t *)out = 2 * *(int64_t *)in;
		OK(psmu_release(self, var));
		OK(psmu_release(self, other));
	}
	return 0;
}

static int produce(struct psmu_thread *self, void *arg)
{
	for (int i = 0; i < 100; i++)
		OK(psmu_push_i64(self, var, i));
	return 0;
}

static int consume(struct psmu_thread *self, void *arg)
{
	for (int64_t i = 0; i < 100; i++)
		MUST(get_i64(self, other, PSMU_POP) == 2 * i);
	return 100;
}

TEST_PLACES(both_ends_of_a_fifo)
{
	struct psmu_fork *fork;

	var = new_var(start(&run), "in", PSMU_FIFO, .kind = PSMU_I64, .capacity = 3);
	other = new_var(run.root, "out", PSMU_FIFO, .kind = PSMU_I64, .capacity = 1);
	fork = new_fork();
	psmu_fork_add(fork, NULL, place, consume, NULL);
	psmu_fork_book(fork, other, PSMU_POP, PSMU_MANY);
	psmu_fork_add(fork, NULL, place, relay, NULL);
	psmu_fork_book(fork, var, PSMU_POP, 100);
	psmu_fork_book(fork, other, PSMU_PUSH, 100);
	psmu_fork_add(fork, NULL, place, produce, NULL);
	psmu_fork_book(fork, var, PSMU_PUSH, PSMU_MANY);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(100, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

static int leave_it_open(struct psmu_thread *self, void *dies)
{
	void *sum;

	/* A child that has not started when the domain fails has no status of its own. */
	EVENTUALLY(*stage);
	OK(psmu_borrow(self, var, PSMU_EMIT, &sum, NULL));
	*stage = 2;
	usleep(20000);
	return dies ? raise(SIGKILL) : 0;
}

static int emit_late(struct psmu_thread *self, void *arg)
{
	*stage = 1;
	EVENTUALLY(*stage == 2);
	return psmu_emit_i64(self, var, 1);
}

static void end_in_a_borrow(void *dies, int error, const char *text)
{
	struct psmu_fork *fork;

	var = new_i64(start(&run), "sum", PSMU_SIGNAL, 0);
	fork = new_fork();
	psmu_fork_add(fork, "holder", PSMU_PROCESS, leave_it_open, dies);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, "waiter", PSMU_PROCESS, emit_late, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	REFUSED(error, text, psmu_fork_run(fork));
	MUST(psmu_fork_status(fork, 1) == error);
	MUST(stop(&run) == error);
}

TEST(a_thread_ends_in_a_borrow)
{
	end_in_a_borrow(NULL, -ECONNABORTED, "'holder' must first release its borrow of sum.emit");
}

TEST(a_thread_dies_in_a_borrow)
{
	end_in_a_borrow(&run, -EOWNERDEAD, "'holder'");
}

TEST_HARNESS_MAIN
