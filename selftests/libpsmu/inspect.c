// SPDX-License-Identifier: MIT
/* <psmu/inspect.h>: snapshots from inside and from outside. */
#include "helpers.h"

static struct run run;
static enum psmu_place child_place;
static struct psmu_var *speed, *box;
static atomic_bool *gate;

static int emit_at_the_gate(struct psmu_thread *self, void *arg)
{
	OK(psmu_predict(self, speed, PSMU_EMIT, 0));
	OK(psmu_predict(self, box, PSMU_TAKE, 1));
	EVENTUALLY(*gate);
	return psmu_emit_i64(self, speed, 1);
}

static int read_speed(struct psmu_thread *self, void *arg)
{
	return read_i64(self, speed);
}

static int pause_once(struct psmu_thread *self, void *arg)
{
	return psmu_pause(self);
}

static int fork_two(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	new_var(self, "local", PSMU_REG, .value_size = 100);
	psmu_fork_add(fork, NULL, child_place, read_speed, NULL);
	psmu_fork_add(fork, "sleeper", child_place, pause_once, NULL);
	psmu_fork_book(fork, speed, PSMU_EMIT, 1);
	return psmu_fork_run(fork);
}

static bool stage_is_set(void)
{
	struct psmu_domain_info info = census(run.domain);

	return info.nr_blocked == 1 && info.nr_paused == 1 && info.nr_bookings == 4;
}

/* Leaves a thread in each state, in tick 1. */
static struct psmu_fork *set_the_stage(enum psmu_place place)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .name = "stage"));

	child_place = place;
	gate = shared(sizeof(*gate));
	speed = new_i64(run.root, "speed", PSMU_SIGNAL, 0);
	box = new_i64(run.root, "box", PSMU_MVAR, 0);
	OK(psmu_put_i64(run.root, box, 1));
	OK(psmu_pause(run.root));
	psmu_fork_add(fork, "group", place, fork_two, NULL);
	psmu_fork_book(fork, speed, PSMU_EMIT, 1);
	psmu_fork_add(fork, "a sensor with a name that has the most letters.", place,
		      emit_at_the_gate, NULL);
	psmu_fork_book(fork, speed, PSMU_EMIT, 1);
	OK(psmu_fork_start(fork));
	EVENTUALLY(stage_is_set());
	return fork;
}

static int clear_the_stage(struct psmu_fork *fork)
{
	*gate = true;
	return psmu_fork_join(fork) ?: stop(&run);
}

static void print_threads(FILE *out, const struct psmu_snapshot *snapshot)
{
	static const char *const states[] = { "running", "blocked", "paused", "joining" };
	const struct psmu_thread_info *thread;

	for (size_t i = 0; (thread = psmu_snapshot_thread(snapshot, i)); i++) {
		MUST(thread->position == i && thread->pid > 0);
		MUST((thread->pid == getpid()) == (!i || child_place == PSMU_PTHREAD));
		fprintf(out, "%u %s, of %s: %s", thread->depth, thread->name,
			thread->parent ? thread->parent->name : "nobody", states[thread->state]);
		if (thread->var)
			fprintf(out, " in %s.%s", thread->var->name, thread->method);
		fputc('\n', out);
	}
}

static const char *contents(const struct psmu_snapshot *snapshot)
{
	static char text[1024];
	FILE *out = fmemopen(text, sizeof(text), "w");
	const struct psmu_booking_info *booking;
	const struct psmu_var_info *var;

	MUST(out);
	print_threads(out, snapshot);
	for (size_t i = 0; (var = psmu_snapshot_var(snapshot, i)); i++) {
		MUST(var->position == i);
		fprintf(out, "%s %s (%s) of %s\n", var->type, var->name, var->state,
			var->owner->name);
	}
	for (size_t i = 0; (booking = psmu_snapshot_booking(snapshot, i)); i++)
		fprintf(out, "%s.%s by %zu:%s%s\n", booking->var->name, booking->method,
			booking->thread->position, booking->held ? " held" : "",
			booking->predicted ? " predicted" : "");
	fclose(out);
	return text;
}

static const char stage[] = "0 main, of nobody: joining\n"
			    "1 group, of main: joining\n"
			    "2 group.0, of group: blocked in speed.read\n"
			    "2 sleeper, of group: paused\n"
			    "1 a sensor with a name that has the most letters., of main: running\n"
			    "signal speed (absent) of main\n"
			    "mvar box (full) of main\n"
			    "reg local () of group\n"
			    "speed.emit by 1: predicted\n"
			    "speed.emit by 3: predicted\n"
			    "speed.emit by 4: held\n"
			    "box.take by 4: predicted\n";

TEST_PLACES(snapshot_from_inside)
{
	struct psmu_fork *fork = set_the_stage(place);
	const struct psmu_domain_info *info;
	struct psmu_snapshot *snapshot;

	ASSERT_EQ(0, psmu_snapshot_take(run.domain, &snapshot));
	info = psmu_snapshot_domain(snapshot);
	EXPECT_EQ(psmu_domain_id(run.domain), info->id);
	EXPECT_EQ(psmu_domain_engine(run.domain), info->engine);
	EXPECT_EQ(0, clear_the_stage(fork));

	/* It outlasts its domain. */
	EXPECT_STREQ(stage, contents(snapshot));
	EXPECT_EQ(100, psmu_snapshot_var(snapshot, 2)->bytes);
	EXPECT_EQ(NULL, psmu_snapshot_failure(snapshot));
	EXPECT_STREQ("stage", info->name);
	EXPECT_EQ(geteuid(), info->owner);
	EXPECT_EQ(PSMU_RUNNING, info->outcome);
	EXPECT_EQ(0, info->error);
	EXPECT_EQ(1, info->tick);
	EXPECT_EQ(5, info->nr_threads);
	EXPECT_EQ(1, info->nr_running);
	EXPECT_EQ(1, info->nr_blocked);
	EXPECT_EQ(1, info->nr_paused);
	EXPECT_EQ(3, info->nr_vars);
	EXPECT_EQ(4, info->nr_bookings);
	EXPECT_EQ(1, info->nr_held);
	EXPECT_EQ(1, info->total_waits);
	EXPECT_EQ(2, info->total_forks);
	/* Five starts and one tick. */
	EXPECT_EQ(6, info->total_wakeups);
	psmu_snapshot_destroy(snapshot);
}

static bool is_listed(enum psmu_engine engine, uint64_t id)
{
	uint64_t *ids;
	int count = psmu_engine_list(engine, &ids);
	bool found = false;

	MUST(count >= 0);
	for (int i = 0; i < count; i++) {
		MUST(!i || ids[i - 1] < ids[i]);
		found |= ids[i] == id;
	}
	free(ids);
	return found;
}

TEST_PLACES(snapshot_from_outside)
{
	struct psmu_fork *fork = set_the_stage(place);
	enum psmu_engine engine = psmu_domain_engine(run.domain);
	uint64_t id = psmu_domain_id(run.domain);
	struct psmu_snapshot *snapshot;

	EXPECT_TRUE(is_listed(engine, id));
	ASSERT_EQ(0, psmu_snapshot_open(engine, id, &snapshot));
	EXPECT_STREQ(stage, contents(snapshot));
	psmu_snapshot_destroy(snapshot);
	EXPECT_EQ(0, clear_the_stage(fork));

	EVENTUALLY(!is_listed(engine, id));
	REFUSED(-ENOENT, "has no domain", psmu_snapshot_open(engine, id, &snapshot));
}

TEST(snapshot_of_a_failed_domain)
{
	struct psmu_snapshot *snapshot;

	new_var(start(&run), "kept", PSMU_VAR);
	psmu_fail(run.root, "no fuel");
	ASSERT_EQ(0, psmu_snapshot_open(psmu_domain_engine(run.domain), psmu_domain_id(run.domain),
					&snapshot));
	EXPECT_STREQ("in tick 0 thread 'main' failed: no fuel", psmu_snapshot_failure(snapshot));
	EXPECT_STREQ(program_invocation_short_name, psmu_snapshot_domain(snapshot)->name);
	EXPECT_EQ(PSMU_FAILED, psmu_snapshot_domain(snapshot)->outcome);
	EXPECT_EQ(-ECONNABORTED, psmu_snapshot_domain(snapshot)->error);
	EXPECT_EQ(1, psmu_snapshot_domain(snapshot)->nr_vars);
	psmu_snapshot_destroy(snapshot);
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST(snapshot_of_a_large_domain)
{
	struct psmu_snapshot *snapshot;
	char name[16];

	start(&run);
	for (int i = 0; i < 1000; i++) {
		snprintf(name, sizeof(name), "v%d", i);
		new_var(run.root, name, PSMU_VAR);
	}
	ASSERT_EQ(0, psmu_snapshot_take(run.domain, &snapshot));
	EXPECT_STREQ("v999", psmu_snapshot_var(snapshot, 999)->name);
	EXPECT_EQ(NULL, psmu_snapshot_var(snapshot, 1000));
	psmu_snapshot_destroy(snapshot);
	EXPECT_EQ(0, stop(&run));
}

TEST(wrong_arguments)
{
	struct psmu_snapshot *snapshot;
	uint64_t *ids;

	EXPECT_EQ(-EINVAL, psmu_engine_list(PSMU_ENGINE_AUTO, &ids));
	EXPECT_EQ(-EINVAL, psmu_snapshot_open(PSMU_ENGINE_AUTO, 1, &snapshot));
	start(&run);
	/* Its low half is a number that exists. */
	EXPECT_EQ(-ENOENT, psmu_snapshot_open(psmu_domain_engine(run.domain),
					      psmu_domain_id(run.domain) | 1ULL << 62, &snapshot));
	psmu_snapshot_destroy(NULL);
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
