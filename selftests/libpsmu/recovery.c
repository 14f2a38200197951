// SPDX-License-Identifier: MIT
/* After a death: waits that are in vain, values that are mended, and streams that stay whole. */
#include <psmu/array.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/containers.h>
#include <psmu/fault.h>
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/program.h>
#include <psmu/services.h>
#include <psmu/spawn.h>
#include <pthread.h>
#include <sys/ioctl.h>

#include "helpers.h"
#include "safe-kill.h"

#define FRAME (1 << 20)

static struct run run;
static struct psmu_var *var;
static int fds[2];

static struct psmu_thread *begin(void)
{
	return start(&run, .flags = PSMU_DOMAIN_CARRIES_ON);
}

static int die(struct psmu_thread *self, void *arg)
{
	return raise(SIGKILL);
}

static void add(struct psmu_fork *fork, const char *name, psmu_thread_fn fn, void *arg, int method)
{
	psmu_fork_add(fork, name, PSMU_PROCESS, fn, arg);
	if (method >= 0)
		psmu_fork_book(fork, var, method, PSMU_MANY);
}

/* Returns the child's status. */
static int run_one(psmu_thread_fn fn, void *arg, int method)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	add(fork, "worker", fn, arg, method);
	OK(psmu_fork_run(fork));
	return psmu_fork_status(fork, 0);
}

/* ---- Waiting for the dead ---- */

static void lose_the_reader(void)
{
	var = new_var(begin(), "queue", PSMU_FIFO, .kind = PSMU_I64, .capacity = 1);
	MUST(run_one(die, NULL, PSMU_POP) == -EOWNERDEAD);
	OK(psmu_push_i64(run.root, var, 1));
}

TEST(a_push_is_refused_in_later_ticks_too)
{
	lose_the_reader();
	for (int tick = 0; tick < 3; tick++) {
		REFUSED(-EPIPE, "queue.push: thread 'worker' had booked 'queue', and has died",
			psmu_push_i64(run.root, var, 2));
		ASSERT_EQ(0, psmu_sleep(run.root, 5));
	}
	REFUSED(-EPIPE, "'worker'", psmu_pause_then_wait(run.root, var, PSMU_PUSH));
	EXPECT_EQ(1, get_i64(run.root, var, PSMU_POP));
	EXPECT_EQ(0, stop(&run));
}

static int pause_once(struct psmu_thread *self, void *arg)
{
	return psmu_pause(self);
}

TEST(after_a_replacement_it_is_a_causality_error_again)
{
	lose_the_reader();
	ASSERT_EQ(0, run_one(pause_once, NULL, -1));
	EXPECT_EQ(-EDEADLK, psmu_push_i64(run.root, var, 2));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

TEST(a_wait_on_what_the_dead_had_not_booked_is_a_causality_error)
{
	lose_the_reader();
	var = new_var(run.root, "other", PSMU_MVAR, .kind = PSMU_I64);
	EXPECT_EQ(-EDEADLK, psmu_take_i64(run.root, var, &(int64_t){ 0 }));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

/* The first to be refused puts what the second waits for. */
static int read_or_put(struct psmu_thread *self, void *arg)
{
	int64_t value;
	int ret = psmu_read_i64(self, var, &value);

	if (ret == -EPIPE)
		return psmu_printf(self, "refused %u, ", psmu_index(self)) ?:
			       psmu_put_i64(self, var, 5);
	return ret ?: psmu_printf(self, "%u reads %" PRId64, psmu_index(self), value);
}

TEST(the_first_waiter_in_program_order_is_refused)
{
	for_each_seed(seed, 20) {
		struct psmu_fork *fork;

		set_jitter(seed);
		fork = psmu_fork_create(begin());
		var = new_var(run.root, "answer", PSMU_IVAR, .kind = PSMU_I64);
		add(fork, NULL, die, NULL, PSMU_PUT);
		add(fork, NULL, read_or_put, NULL, PSMU_PUT);
		add(fork, NULL, read_or_put, NULL, -1);
		ASSERT_EQ(0, psmu_fork_run(fork));
		ASSERT_EQ(0, stop(&run));
		ASSERT_STREQ("refused 1, 2 reads 5", run.output);
	}
}

static int predict_a_dec_and_die(struct psmu_thread *self, void *arg)
{
	return psmu_predict(self, var, PSMU_DEC, 1) ?: psmu_pause(self) ?: raise(SIGKILL);
}

TEST(a_method_that_needs_no_booking_counts_if_it_was_predicted)
{
	var = new_i64(begin(), "left", PSMU_COUNTER, 1);
	ASSERT_EQ(-EOWNERDEAD, run_one(predict_a_dec_and_die, NULL, -1));
	REFUSED(-EPIPE, "'worker'", psmu_call(run.root, var, PSMU_ZERO, NULL, 0, NULL, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_program_fails_with_the_name_of_the_dead)
{
	struct psmu_program *p = (lose_the_reader(), psmu_program_create(NULL));

	OK(psmu_program_compile(p, PSMU_CALL(p, var, PSMU_PUSH, psmu_i64(2))));
	REFUSED(-EOWNERDEAD, "thread 'worker' had booked 'queue'",
		psmu_program_run(run.root, p, NULL));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
	psmu_program_destroy(p);
}

/* ---- Syncs and declarations ---- */

static int pick_up_a_job(struct psmu_thread *self, void *pid)
{
	int job = 0;

	if (pid)
		*(_Atomic pid_t *)pid = getpid();
	return psmu_pick_up(self, (struct psmu_mailbox){ psmu_chan_named("jobs", sizeof(job)) }, &job) ?:
		       job;
}

static int kill_and_post(struct psmu_thread *self, void *pid)
{
	OK(psmu_pause(self));
	OK(kill_outside_the_lock(run.domain, *(_Atomic pid_t *)pid));
	EVENTUALLY(census(run.domain).total_deaths);
	return psmu_post(self, (struct psmu_mailbox){ psmu_chan_named("jobs", sizeof(int)) },
			 &(int){ 9 });
}

TEST(a_letter_goes_to_the_next_in_line)
{
	struct psmu_fork *fork = psmu_fork_create(begin());
	void *pid = shared(sizeof(pid_t));

	add(fork, "first", pick_up_a_job, pid, -1);
	add(fork, "second", pick_up_a_job, NULL, -1);
	add(fork, "boss", kill_and_post, pid, -1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(9, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
}

static int offer_for_ever(struct psmu_thread *self, void *arg)
{
	return psmu_transmit(self, psmu_chan_named("offer", 0), NULL);
}

static bool kill_in_this_turn(const void *message, void *pid)
{
	if (!census(run.domain).total_deaths)
		OK(kill_outside_the_lock(run.domain, *(_Atomic pid_t *)pid));
	EVENTUALLY(census(run.domain).total_deaths);
	return false;
}

TEST(a_letter_goes_on_if_its_receiver_dies_in_its_turn)
{
	struct psmu_mailbox jobs = { psmu_chan_named("jobs", sizeof(int)) };
	struct psmu_fork *first = psmu_fork_create(begin()), *other = psmu_fork_create(run.root);
	void *pid = shared(sizeof(pid_t));
	int job = 9;

	add(first, "first", pick_up_a_job, pid, -1);
	add(other, NULL, offer_for_ever, NULL, -1);
	OK(psmu_fork_spawn(first) || psmu_fork_spawn(other) || psmu_sleep(run.root, 2));
	OK(psmu_fork_suspend(first) || psmu_pause(run.root) || psmu_post(run.root, jobs, &job));
	job = 0;
	EXPECT_EQ(0, psmu_sync(run.root,
			       PSMU_CHOOSE(psmu_evt_pick_up(jobs, &job),
					   psmu_evt_receive_if(psmu_chan_named("offer", 0), NULL,
							       kill_in_this_turn, pid))));
	EXPECT_EQ(9, job);
	EXPECT_EQ(3, psmu_tick(run.root));
	EXPECT_EQ(0, psmu_kill(run.root) ?: stop(&run));
}

static bool mortal;

static int init_or_die(const struct psmu_object *object)
{
	*(int64_t *)object->data += 40;
	return mortal ? raise(SIGKILL) : 0;
}

static int64_t declare_and_read(const char *name, const char *member)
{
	static struct psmu_type type;
	int64_t value;

	type = *PSMU_VAR;
	type.init = init_or_die;
	OK(psmu_domain_join(name, member,
			    PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_CARRIES_ON,
				      .founders = (const char *[]){ "a", "b", NULL }),
			    &run.domain));
	run.root = psmu_domain_root(run.domain);
	OK(psmu_link(run.root));
	while (!mortal && !psmu_death_count(run.root))
		OK(psmu_pause(run.root));
	OK(psmu_var_declare(run.root, "v", &type, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &var));
	OK(psmu_pause(run.root));
	value = read_i64(run.root, var);
	return stop(&run) ?: value;
}

TEST(a_first_declaration_is_made_again)
{
	char name[32];
	pid_t pid;

	snprintf(name, sizeof(name), "declare-%d", (int)getpid());
	pid = fork();
	mortal = !pid;
	EXPECT_EQ(40, declare_and_read(name, mortal ? "a" : "b"));
	EXPECT_EQ(-SIGKILL, reap(pid));
}

/* ---- Mending ---- */

static int spoil_and_die(struct psmu_thread *self, void *arg)
{
	void *data;

	OK(psmu_borrow(self, var, PSMU_WRITE, &data, NULL));
	*(int64_t *)data = -1;
	return raise(SIGKILL);
}

static int write_late(struct psmu_thread *self, void *arg)
{
	usleep(2000);
	return psmu_write_i64(self, var, 8);
}

static int read_at_once(struct psmu_thread *self, void *arg)
{
	int64_t value;

	return psmu_read_i64(self, var, &value) ?: (int)value;
}

TEST(a_whole_write_mends_and_readers_wait_for_it)
{
	for_each_seed(seed, 10) {
		struct psmu_fork *fork;

		set_jitter(seed);
		fork = psmu_fork_create(begin());
		var = new_i64(run.root, "v", PSMU_VAR, 3);
		ASSERT_EQ(-EOWNERDEAD, run_one(spoil_and_die, NULL, PSMU_WRITE));
		ASSERT_EQ(-ENOTRECOVERABLE, read_at_once(run.root, NULL));
		/* A borrower might leave a part as it is. */
		ASSERT_EQ(-ENOTRECOVERABLE,
			  psmu_borrow(run.root, var, PSMU_WRITE, &(void *){ NULL }, NULL));

		add(fork, NULL, read_at_once, NULL, -1);
		add(fork, "worker", write_late, NULL, PSMU_WRITE);
		ASSERT_EQ(0, psmu_fork_run(fork));
		ASSERT_EQ(8, psmu_fork_status(fork, 0));
		ASSERT_EQ(0, psmu_pause(run.root));
		ASSERT_EQ(8, read_i64(run.root, var));
		ASSERT_EQ(0, stop(&run));
	}
}

static int borrow_the_box_and_die(struct psmu_thread *self, void *arg)
{
	OK(psmu_borrow(self, var, PSMU_PUT, &(void *){ NULL }, NULL));
	return raise(SIGKILL);
}

static int put_late(struct psmu_thread *self, void *arg)
{
	usleep(2000);
	return psmu_put_i64(self, var, 8);
}

static int take_at_once(struct psmu_thread *self, void *arg)
{
	return (int)get_i64(self, var, PSMU_TAKE);
}

TEST(a_put_mends_for_a_take_in_the_same_tick)
{
	struct psmu_fork *fork = psmu_fork_create(begin());

	var = new_var(run.root, "box", PSMU_MVAR, .kind = PSMU_I64);
	ASSERT_EQ(-EOWNERDEAD, run_one(borrow_the_box_and_die, NULL, PSMU_PUT));
	add(fork, NULL, take_at_once, NULL, PSMU_TAKE);
	add(fork, "worker", put_late, NULL, PSMU_PUT);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(8, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_part_of_an_array_is_mended_only_as_a_whole)
{
	int64_t cells[4] = { 1, 2, 3, 4 }, read[4];
	struct psmu_array *array;

	OK(psmu_array_create(begin(), "a", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64), 4,
			     2, &array));
	var = psmu_array_part(array, 2);
	ASSERT_EQ(-EOWNERDEAD, run_one(spoil_and_die, NULL, PSMU_WRITE));
	EXPECT_EQ(-ENOTRECOVERABLE, psmu_array_write(run.root, array, 0, 3, cells));
	EXPECT_EQ(0, psmu_array_read(run.root, array, 0, 1, read));
	EXPECT_EQ(0, read[0]);
	EXPECT_EQ(0, psmu_array_write(run.root, array, 1, 3, cells));
	EXPECT_EQ(0, psmu_array_read(run.root, array, 0, 4, read));
	EXPECT_EQ(0, memcmp(read + 1, cells, 3 * sizeof(*cells)));
	EXPECT_EQ(0, stop(&run));
}

static int borrow_a_place_and_die(struct psmu_thread *self, void *step)
{
	EVENTUALLY(*(atomic_int *)step == 1);
	OK(psmu_borrow(self, var, PSMU_PUSH, &(void *){ NULL }, NULL));
	return raise(SIGKILL);
}

static int borrow_the_oldest(struct psmu_thread *self, void *step)
{
	OK(psmu_borrow(self, var, PSMU_POP, &(void *){ NULL }, NULL));
	*(atomic_int *)step = 1;
	EVENTUALLY(*(atomic_int *)step == 2);
	return psmu_release(self, var);
}

static int reset_meanwhile(struct psmu_thread *self, void *step)
{
	EVENTUALLY(census(run.domain).total_deaths);
	MUST(psmu_var_reset(self, var) == 1);
	*(atomic_int *)step = 2;
	return 0;
}

TEST(a_borrow_that_a_reset_has_overtaken_is_refused_at_its_release)
{
	struct psmu_fork *fork = psmu_fork_create(begin());
	void *step = shared(sizeof(atomic_int));

	var = new_var(run.root, "queue", PSMU_FIFO, .kind = PSMU_I64, .capacity = 4);
	OK(psmu_push_i64(run.root, var, 42));
	add(fork, NULL, borrow_a_place_and_die, step, PSMU_PUSH);
	add(fork, NULL, borrow_the_oldest, step, PSMU_POP);
	add(fork, NULL, reset_meanwhile, step, -1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(-ENOTRECOVERABLE, psmu_fork_status(fork, 1));
	EXPECT_EQ(1, psmu_var_reset(run.root, var));
	OK(psmu_pause(run.root) || psmu_push_i64(run.root, var, 7));
	EXPECT_EQ(7, get_i64(run.root, var, PSMU_POP));
	EXPECT_EQ(-EPIPE, psmu_pop_i64(run.root, var, &(int64_t){ 0 }));
	EXPECT_EQ(0, stop(&run));
}

/* ---- Streams ---- */

static char frame[FRAME];
static _Atomic pid_t *victim;

static int unread_bytes(int fd)
{
	int bytes;

	OK(ioctl(fd, FIONREAD, &bytes));
	return bytes;
}

/* Once the descriptor has something to read, or with @drained nothing. */
static void kill_when(int fd, bool drained)
{
	EVENTUALLY(*victim && !unread_bytes(fd) == drained && process_state(*victim) == 'S');
	OK(kill_outside_the_lock(run.domain, *victim));
}

/* Runs @fn until it waits in its call, kills it, and resets the variable. */
static void kill_in_the_middle(psmu_thread_fn fn, int method, int fd, bool drained)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	victim = shared(sizeof(*victim));
	add(fork, "worker", fn, NULL, method);
	OK(psmu_fork_start(fork));
	kill_when(fd, drained);
	OK(psmu_fork_join(fork));
	MUST(psmu_var_reset(run.root, var) == 1);
	OK(psmu_pause(run.root));
}

static int push_a_frame(struct psmu_thread *self, void *arg)
{
	*victim = getpid();
	return psmu_push(self, var, memset(frame, 'A', FRAME), FRAME);
}

static int pop_a_frame(struct psmu_thread *self, void *arg)
{
	*victim = getpid();
	return psmu_pop(self, var, frame, FRAME);
}

/* Returns the byte that fills the next frame, or an error. */
static int pop_whole(void)
{
	int ret = psmu_pop(run.root, var, frame, FRAME);

	MUST(ret || !memcmp(frame, frame + 1, FRAME - 1));
	return ret ?: *frame;
}

static void begin_with_end(const struct psmu_type *end, int fd)
{
	var = new_var(begin(), "end", end, .value_size = FRAME, .context = PSMU_FD(fd));
}

TEST(a_channel_finishes_the_frame_of_a_dead_sender)
{
	pid_t pid;

	OK(psmu_channel_pair(fds));
	begin_with_end(PSMU_SENDER, fds[0]);
	kill_in_the_middle(push_a_frame, PSMU_PUSH, fds[1], false);
	pid = fork();
	if (!pid) {
		begin_with_end(PSMU_RECEIVER, fds[1]);
		MUST(pop_whole() == 'A');
		MUST(pop_whole() == 'B');
		MUST(pop_whole() == -ENODATA);
		_exit(stop(&run));
	}
	EXPECT_EQ(0, psmu_push(run.root, var, memset(frame, 'B', FRAME), FRAME));
	EXPECT_EQ(0, psmu_close(run.root, var));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_channel_finishes_the_frame_of_a_dead_receiver)
{
	const uint64_t size = FRAME;
	pid_t pid;

	OK(psmu_channel_pair(fds));
	begin_with_end(PSMU_RECEIVER, fds[1]);
	memset(frame, 'A', FRAME);
	ASSERT_EQ(sizeof(size), write(fds[0], &size, sizeof(size)));
	ASSERT_EQ(1000, write(fds[0], frame, 1000));
	kill_in_the_middle(pop_a_frame, PSMU_POP, fds[1], true);
	pid = fork();
	if (!pid)
		_exit(write(fds[0], frame, FRAME - 1000) != FRAME - 1000);
	EXPECT_EQ('A', pop_whole());
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, stop(&run));
}

static int fetch(struct psmu_thread *self, void *arg)
{
	*victim = getpid();
	return psmu_call(self, var, PSMU_FETCH, NULL, 0, NULL, 0);
}

TEST(a_console_keeps_half_a_line)
{
	char line[16];

	OK(pipe(fds));
	var = new_var(begin(), "in", PSMU_CONSOLE, .context = PSMU_FD(fds[0]));
	ASSERT_EQ(3, write(fds[1], "hal", 3));
	kill_in_the_middle(fetch, PSMU_FETCH, fds[0], true);
	ASSERT_EQ(2, write(fds[1], "f\n", 2));
	ASSERT_EQ(0, fetch(run.root, NULL));
	EXPECT_EQ(4, psmu_read_line(run.root, var, line, sizeof(line)));
	EXPECT_STREQ("half", line);
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
