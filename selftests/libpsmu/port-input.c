// SPDX-License-Identifier: MIT
/* Input ports. */
#include <fcntl.h>
#include <psmu/port.h>

#include "programs.h"

static struct run run;
static struct psmu_var *port;
static int ends[2];

#define begin(...)                                                                         \
	do {                                                                               \
		OK(pipe(ends));                                                            \
		port = new_var(start(&run), "in", PSMU_INPUT, .context = PSMU_FD(ends[0]), \
			       __VA_ARGS__);                                               \
	} while (0)

static void feed(const char *text)
{
	MUST(write(ends[1], text, strlen(text)) == (ssize_t)strlen(text));
}

static bool sample_is(struct psmu_thread *self, int count, const char *expected)
{
	char text[32] = "";

	return psmu_read_input(self, port, text, sizeof(text) - 1) == count &&
	       !strcmp(text, expected);
}

TEST(one_sample_a_tick_without_blocking)
{
	begin(.capacity = 4);
	EXPECT_EQ(0, psmu_present(run.root, port));
	feed("abcdef");
	OK(psmu_fetch(run.root, port));
	EXPECT_TRUE(sample_is(run.root, 0, ""));
	OK(psmu_pause(run.root));
	EXPECT_TRUE(sample_is(run.root, 4, "abcd"));
	EXPECT_TRUE(sample_is(run.root, 4, "abcd"));
	EXPECT_EQ(1, psmu_present(run.root, port));
	/* A tick in which nobody looks takes nothing. */
	OK(psmu_pause(run.root));
	OK(psmu_pause(run.root));
	EXPECT_TRUE(sample_is(run.root, 2, "ef"));
	OK(psmu_pause(run.root));
	EXPECT_TRUE(sample_is(run.root, 0, ""));
	EXPECT_EQ(0, fcntl(ends[0], F_GETFL) & O_NONBLOCK);
	EXPECT_EQ(0, stop(&run));
}

TEST(whole_values_only)
{
	char text[4];

	begin(.value_size = 3, .capacity = 2);
	feed("ab");
	EXPECT_EQ(0, psmu_present(run.root, port));
	OK(psmu_pause(run.root));
	feed("cde");
	EXPECT_TRUE(sample_is(run.root, 1, "abc"));
	OK(psmu_pause(run.root));
	feed("fghij");
	EXPECT_TRUE(sample_is(run.root, 2, "defghi"));
	REFUSED(-ENOBUFS, "needs 6 bytes, not 4", psmu_read_input(run.root, port, text, 4));
	EXPECT_EQ(2, psmu_read(run.root, port, memset(text, 0, 4), 4));
	EXPECT_STREQ("def", text);
	close(ends[1]);
	OK(psmu_pause(run.root));
	EXPECT_TRUE(sample_is(run.root, 0, ""));
	OK(psmu_pause(run.root));
	REFUSED(-EBADMSG, "'in' has ended within a value",
		psmu_read_input(run.root, port, text, 4));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_end_is_present_and_final)
{
	int file = memfd_create("input", 0);
	int64_t value = 42;

	MUST(pwrite(file, &value, 8, 0) == 8);
	port = new_var(start(&run), "in", PSMU_INPUT, .context = PSMU_FD(file), .kind = PSMU_I64);
	value = 0;
	EXPECT_EQ(1, psmu_read_i64(run.root, port, &value));
	EXPECT_EQ(42, value);
	for (int i = 0; i < 2; i++) {
		OK(psmu_pause(run.root));
		EXPECT_EQ(1, psmu_present(run.root, port));
		EXPECT_EQ(0, psmu_read_i64(run.root, port, &value));
		REFUSED(-ENODATA, "'in' has ended", psmu_read_input(run.root, port, &value, 8));
		MUST(pwrite(file, &value, 8, 8) == 8);
	}
	EXPECT_EQ(0, stop(&run));
}

TEST(error_of_read)
{
	port = new_var(start(&run), "in", PSMU_INPUT, .context = PSMU_FD(open("/", O_RDONLY)));
	REFUSED(-EISDIR, "'in' cannot be read: Is a dir", psmu_read_input(run.root, port, NULL, 0));
	EXPECT_EQ(1, psmu_present(run.root, port));
	EXPECT_EQ(0, stop(&run));
}

TEST(an_input_without_a_descriptor)
{
	port = new_var(start(&run), "in", PSMU_INPUT);
	REFUSED(-EBADF, "input 'in' has no descriptor in this process", psmu_fetch(run.root, port));
	EXPECT_TRUE(sample_is(run.root, 0, ""));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_descriptor_is_no_part_of_its_shape)
{
	struct psmu_var *found;

	begin();
	EXPECT_EQ(0, psmu_var_open(run.root, "in", PSMU_INPUT, NULL, &found));
	EXPECT_EQ(port, found);
	EXPECT_EQ(0, stop(&run));
}

#define BAD(text, ...)                                                                            \
	REFUSED(-EINVAL, text,                                                                    \
		psmu_var_create(run.root, "x", PSMU_INPUT, PSMU_OPTS(psmu_var_opts, __VA_ARGS__), \
				&port))

TEST(bad_arguments)
{
	begin();
	BAD("open for reading", .context = PSMU_FD(ends[1]));
	BAD("open for reading", .context = PSMU_FD(999));
	BAD("open for reading", .context = &run);
	BAD("no initial value", .initial = "x");
	BAD("capacity", .capacity = 1UL << 31);
	REFUSED(-EINVAL, "NULL", psmu_read_input(run.root, NULL, NULL, 0));
	REFUSED(-EINVAL, "not an input port",
		psmu_read_input(run.root, new_var(run.root, "c", PSMU_CONSOLE), NULL, 0));
	EXPECT_EQ(0, stop(&run));
}

static int fetch_late(struct psmu_thread *self, void *arg)
{
	await_blocked(run.domain, 1);
	feed("late");
	return psmu_fetch(self, port);
}

static int read_early(struct psmu_thread *self, void *arg)
{
	return sample_is(self, 4, "late");
}

TEST_PLACES(readers_wait_for_a_fetch)
{
	struct psmu_fork *fork;

	begin();
	fork = psmu_fork_create(run.root);
	psmu_fork_add(fork, NULL, place, read_early, NULL);
	psmu_fork_add(fork, NULL, place, fetch_late, NULL);
	psmu_fork_book(fork, port, PSMU_FETCH, 1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

#define NR_VALUES 300

/* Its result is the tick in which each value came. */
static int note_arrivals(struct psmu_thread *self, void *arg)
{
	uint64_t ticks[NR_VALUES];
	int64_t values[5], next = 0;
	int count;

	while ((count = psmu_read_input(self, port, values, sizeof(values))) >= 0) {
		for (int i = 0; i < count; i++) {
			MUST(next < NR_VALUES && values[i] == next);
			ticks[next++] = psmu_tick(self);
		}
		OK(psmu_pause(self));
	}
	MUST(count == -ENODATA && next == NR_VALUES);
	return psmu_set_result(self, ticks, sizeof(ticks));
}

static pid_t trickle(void)
{
	pid_t writer = fork();

	MUST(writer >= 0);
	for (int64_t value = 0; !writer && value < NR_VALUES; value++) {
		MUST(write(ends[1], &value, 3) == 3);
		usleep(100);
		MUST(write(ends[1], (char *)&value + 3, 5) == 5);
	}
	if (!writer)
		_exit(0);
	close(ends[1]);
	return writer;
}

TEST_PLACES(all_see_the_same_while_input_trickles_in)
{
	static uint64_t ticks[3][NR_VALUES];
	struct psmu_fork *fork;
	pid_t writer;

	set_jitter(1);
	begin(.kind = PSMU_I64, .capacity = 5);
	writer = trickle();
	fork = psmu_fork_create(run.root);
	for (int i = 0; i < 3; i++) {
		psmu_fork_add(fork, NULL, place, note_arrivals, NULL);
		psmu_fork_result(fork, ticks[i], sizeof(ticks[i]));
	}
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_LE(NR_VALUES / 5 - 1, ticks[0][NR_VALUES - 1]);
	EXPECT_EQ(0, memcmp(ticks[0], ticks[1], sizeof(ticks[0])));
	EXPECT_EQ(0, memcmp(ticks[0], ticks[2], sizeof(ticks[0])));
	EXPECT_EQ(0, reap(writer));
	EXPECT_EQ(0, stop(&run));
}

static int feed_seven(struct psmu_thread *self, void *state, void *arg)
{
	return write(ends[1], &(int64_t){ 7 }, 8) == 8 ? 0 : -EIO;
}

TEST_PROGRAM(a_program_awaits_it)
{
	struct psmu_stmt *fetch;

	begin(.kind = PSMU_I64);
	fetch = PSMU_CALL(p, port, PSMU_FETCH, PSMU_NONE);
	EXPECT_EQ(0,
		  run_and_stop(&run, p,
			       PAR(BRANCH(PSMU_AWAIT(p, port), READ(port), SHOW("in")),
				   BRANCH(PAUSE, PAUSE, PSMU_ACTION(p, feed_seven, NULL), fetch))));
	EXPECT_STREQ("2:in=7 ", run.output);
}

TEST_HARNESS_MAIN
