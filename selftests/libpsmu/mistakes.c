// SPDX-License-Identifier: MIT
/* Refused calls that are mistakes: counted, or in strict mode the end of the domain. */
#include <psmu/array.h>
#include <psmu/borrow.h>
#include <psmu/choice.h>
#include <psmu/clock.h>
#include <psmu/fault.h>
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/program.h>
#include <psmu/spawn.h>

#include "helpers.h"

static struct run run;
static struct psmu_var *sig, *foreign;
static struct psmu_array *array;

static int do_nothing(struct psmu_thread *self, void *arg)
{
	return 0;
}

static int unbooked(struct psmu_thread *self)
{
	return psmu_emit_i64(self, sig, 1);
}

static int rebooked(struct psmu_thread *self)
{
	return psmu_rebook(self, sig, PSMU_EMIT, 1);
}

static int fork_with(struct psmu_thread *self, struct psmu_var *var, int method)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, do_nothing, NULL);
	psmu_fork_book(fork, var, method, 1);
	return psmu_fork_run(fork);
}

static int given_away(struct psmu_thread *self)
{
	return fork_with(self, sig, PSMU_EMIT);
}

static int badly_built(struct psmu_thread *self)
{
	return fork_with(self, sig, PSMU_POP);
}

static int out_of_scope(struct psmu_thread *self)
{
	return psmu_emit_i64(self, foreign, 1);
}

static int not_owned(struct psmu_thread *self)
{
	return psmu_var_destroy(self, sig);
}

static int wrong_method(struct psmu_thread *self)
{
	return psmu_predict(self, sig, PSMU_POP, 1);
}

static int no_variable(struct psmu_thread *self)
{
	return psmu_emit_i64(self, NULL, 1);
}

static int wrong_kind(struct psmu_thread *self)
{
	return psmu_read_f64(self, sig, &(double){ 0 });
}

static int wrong_size(struct psmu_thread *self)
{
	return psmu_read(self, sig, &(char){ 0 }, 1);
}

static int wrong_type(struct psmu_thread *self)
{
	return psmu_var_open(self, "sig", PSMU_VAR, NULL, &(struct psmu_var *){ NULL });
}

static int nameless(struct psmu_thread *self)
{
	return psmu_var_create(self, "", PSMU_VAR, NULL, &(struct psmu_var *){ NULL });
}

static int out_of_range(struct psmu_thread *self)
{
	int64_t cells[2];

	return psmu_array_read(self, array, 3, 2, cells);
}

static int no_event(struct psmu_thread *self)
{
	return psmu_sync(self, NULL);
}

static int not_borrowed(struct psmu_thread *self)
{
	return psmu_release(self, sig);
}

static int linked(struct psmu_thread *self)
{
	return psmu_link(self);
}

static int unlinked(struct psmu_thread *self)
{
	return psmu_unlink(self, 1) ?: psmu_printf(self, "x");
}

static int not_started(struct psmu_thread *self)
{
	return psmu_fork_join(psmu_fork_create(self));
}

static int no_time(struct psmu_thread *self)
{
	return psmu_set_deadline(self, &(struct timespec){ .tv_nsec = -1 });
}

static int not_compiled(struct psmu_thread *self)
{
	struct psmu_program *program = psmu_program_create(NULL);
	int ret = psmu_program_run(self, program, NULL);

	psmu_program_destroy(program);
	return ret;
}

static const struct mistake {
	int (*make)(struct psmu_thread *self);
	int error;
	const char *text;
} mistakes[] = {
	{ unbooked, -EPERM, "psmu_fork_book()" },
	{ rebooked, -EPERM, "psmu_predict()" },
	{ given_away, -EPERM, "psmu_predict()" },
	{ badly_built, -EINVAL, "no method 'pop'" },
	{ out_of_scope, -EACCES, "in another domain" },
	{ not_owned, -EPERM, "does not own" },
	{ wrong_method, -EINVAL, "no method 'pop'" },
	{ no_variable, -EINVAL, "NULL" },
	{ wrong_kind, -EINVAL, "for double, but it holds int64_t" },
	{ wrong_size, -EINVAL, "sig.read" },
	{ wrong_type, -EPROTOTYPE, "'main'" },
	{ nameless, -EINVAL, "needs a name" },
	{ out_of_range, -EINVAL, "no range" },
	{ no_event, -EINVAL, "NULL" },
	{ not_borrowed, -EINVAL, "has not borrowed" },
	{ linked, -EISCONN, "linked already" },
	{ unlinked, -ENOLINK, "unlinked" },
	{ not_started, -EINVAL, "not been started" },
	{ no_time, -EINVAL, "not a time" },
	{ not_compiled, -EINVAL, "psmu_program_compile()" },
};

/* It ignores the result, as far as the domain can tell. */
static int err_once(struct psmu_thread *self, void *arg)
{
	const struct mistake *mistake = arg;

	REFUSED(mistake->error, mistake->text, mistake->make(self));
	return 0;
}

static uint64_t total_mistakes(const struct run *which)
{
	struct psmu_snapshot *snapshot;
	uint64_t count;

	OK(psmu_snapshot_take(which->domain, &snapshot));
	count = psmu_snapshot_mistakes(snapshot, NULL);
	psmu_snapshot_destroy(snapshot);
	return count;
}

static int run_with(uint32_t flags, psmu_thread_fn fn, const void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .flags = flags));

	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	OK(psmu_array_create(run.root, "array", PSMU_VAR,
			     PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64), 4, 1, &array));
	psmu_fork_add(fork, "careless", PSMU_PTHREAD, fn, (void *)arg);
	return psmu_fork_run(fork);
}

TEST(each_is_counted_once_or_fails_a_strict_domain)
{
	struct run other;

	foreign = new_i64(start(&other), "foreign", PSMU_SIGNAL, 0);
	for (size_t i = 0; i < sizeof(mistakes) / sizeof(*mistakes); i++) {
		ASSERT_EQ(0, run_with(0, err_once, &mistakes[i]));
		EXPECT_EQ(1, total_mistakes(&run)) TH_LOG("%s", mistakes[i].text);
		ASSERT_EQ(0, stop(&run));

		REFUSED(-ECONNABORTED, "thread 'careless' failed: a mistake, in strict mode: ",
			run_with(PSMU_DOMAIN_STRICT, err_once, &mistakes[i]));
		REFUSED(-ECONNABORTED, mistakes[i].text, stop(&run));
	}
	EXPECT_EQ(0, total_mistakes(&other));
	EXPECT_EQ(0, stop(&other));
}

static int err_thrice_and_look(struct psmu_thread *self, void *arg)
{
	struct psmu_snapshot *snapshot;

	for (int i = 0; i < 3; i++)
		MUST(unbooked(self) == -EPERM);
	OK(psmu_snapshot_take(run.domain, &snapshot));
	MUST(psmu_snapshot_mistakes(snapshot, psmu_snapshot_thread(snapshot, 0)) == 0);
	MUST(psmu_snapshot_mistakes(snapshot, psmu_snapshot_thread(snapshot, 1)) == 3);
	MUST(strstr(psmu_snapshot_first_mistake(snapshot), "has no booking for sig.emit"));
	psmu_snapshot_destroy(snapshot);
	return 0;
}

TEST(each_thread_has_its_count)
{
	EXPECT_EQ(0, run_with(0, err_thrice_and_look, NULL));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_environment_makes_it_strict)
{
	struct psmu_domain *domain;

	OK(setenv("PSM_STRICT", "1", true));
	EXPECT_EQ(-ECONNABORTED, run_with(0, err_once, mistakes));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
	OK(setenv("PSM_STRICT", "0", true));
	EXPECT_EQ(0, run_with(0, err_once, mistakes));
	EXPECT_EQ(0, stop(&run));
	OK(setenv("PSM_STRICT", "yes", true));
	REFUSED(-EINVAL, "PSM_STRICT is 'yes'; it must be 1 or 0",
		psmu_domain_create(NULL, &domain));
}

static int borrow_and_die(struct psmu_thread *self, void *var)
{
	OK(psmu_borrow(self, var, PSMU_WRITE, &(void *){ NULL }, NULL));
	return raise(SIGKILL);
}

static void meet_a_death(struct psmu_thread *self)
{
	struct psmu_var *var = new_i64(self, "v", PSMU_VAR, 0);
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, PSMU_PROCESS, borrow_and_die, var);
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	OK(psmu_fork_run(fork));
	MUST(psmu_fork_status(fork, 0) == -EOWNERDEAD);
	MUST(psmu_read_i64(self, var, &(int64_t){ 0 }) == -ENOTRECOVERABLE);
}

static void meet_the_ends_of_inputs(struct psmu_thread *self)
{
	struct psmu_var *var;
	char line[8];
	int fds[2];

	OK(psmu_channel_pair(fds) || close(fds[1]));
	var = new_var(self, "channel", PSMU_RECEIVER, .kind = PSMU_I64, .context = PSMU_FD(fds[0]));
	MUST(psmu_pop_i64(self, var, &(int64_t){ 0 }) == -EPIPE);
	var = new_var(self, "port", PSMU_INPUT, .context = PSMU_FD(fds[0]));
	MUST(psmu_read_input(self, var, line, sizeof(line)) == -ENODATA);
	var = new_var(self, "console", PSMU_CONSOLE, .context = PSMU_FD(fds[0]));
	OK(psmu_call(self, var, PSMU_FETCH, NULL, 0, NULL, 0));
	MUST(psmu_read_line(self, var, line, sizeof(line)) == -ENODATA);
}

TEST(these_are_no_mistakes)
{
	struct psmu_thread *self = start(&run, .flags = PSMU_DOMAIN_STRICT | PSMU_DOMAIN_CARRIES_ON,
					 .ticks = 10, .period_ns = 20 * MS);
	struct psmu_var *var;

	OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
	EXPECT_EQ(-ETIMEDOUT, psmu_sleep(self, 5));
	OK(psmu_set_deadline(self, NULL) || psmu_sleep(self, 5) || psmu_interrupt(self));
	EXPECT_EQ(-EINTR, psmu_pause(self));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(-ENOENT, psmu_var_open(self, "later", PSMU_VAR, NULL, &var));
	meet_the_ends_of_inputs(self);
	meet_a_death(self);
	EXPECT_EQ(-ECANCELED, psmu_sleep(self, PSMU_FOREVER));
	EXPECT_EQ(-ECANCELED, psmu_emit_i64(self, NULL, 1));
	EXPECT_EQ(0, total_mistakes(&run));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
