// SPDX-License-Identifier: MIT
/* Parameters, and changing them from outside. */
#include <grp.h>

#include "cast.h"

#define NOBODY 65534
#define NR_SETTERS 3
#define HISTORY 4096

struct pid {
	bool on;
	double kp;
	int16_t limit[2][3];
	char mode[8];
};

PSMU_LAYOUT(pid_layout, struct pid, on, kp, limit, mode);

/* What the member has read in its last tick. */
struct seen {
	int64_t gain, dotted;
	struct pid pid;
};

static struct seen *seen;

static void tell_values(struct psmu_member *m)
{
	struct psmu_port *gain = parameter(m, "gain", 2), *dotted = parameter(m, "pid.extra", 3);
	struct psmu_port *pid = psmu_member_parameter(
		m, "pid", &pid_layout, PORT(.initial = &(struct pid){ .kp = 1, .mode = "manual" }));
	const void *memory;

	MUST(get(gain) == 2);
	while (next(m)) {
		seen->gain = get(gain);
		seen->dotted = get(dotted);
		OK(psmu_port_borrow_read(pid, &memory));
		memcpy(&seen->pid, memory, sizeof(seen->pid));
		OK(psmu_port_release(pid));
		news->count++;
	}
	MUST(get(gain) == seen->gain);
}

static struct actor *teller;

/* Returns a rig that is held after tick 0. */
static struct psmu_control *start_telling(void)
{
	struct psmu_control *control;

	seen = shared(sizeof(*seen));
	new_rig(FOUNDERS("teller"), .clock = PSMU_CLOCK_STEPPED);
	teller = start_member("teller", tell_values);
	control = open_control();
	OK(psmu_control_wait(control, NULL));
	MUST(news->count == 1 && seen->gain == 2);
	return control;
}

static bool stop_telling(struct psmu_control *control)
{
	OK(psmu_control_kill(control));
	psmu_control_close(control);
	return ends_well(teller);
}

TEST(a_change_while_the_rig_is_held_shows_in_the_next_step_and_the_later_wins)
{
	const struct psmu_setting several[] = {
		{ .name = "gain", .text = "5" },
		{ .name = "pid.kp", .text = "0.5" },
		{ .name = "gain", .value = &(int64_t){ 6 }, .size = sizeof(int64_t) },
	};
	struct psmu_control *control = start_telling();

	ASSERT_EQ(0, set(control, "gain", "3") ?: set(control, "gain", "4"));
	step(control, 1);
	EXPECT_EQ(4, seen->gain);
	ASSERT_EQ(0, psmu_control_set(control, several, ARRAY_SIZE(several)));
	step(control, 1);
	EXPECT_TRUE(seen->gain == 6 && seen->pid.kp == 0.5);
	step(control, 3);
	EXPECT_EQ(6, seen->gain);
	/* No tick comes for this one. */
	ASSERT_EQ(0, set(control, "gain", "7"));
	EXPECT_TRUE(stop_telling(control));
}

TEST(a_part_of_a_struct_or_an_array_changes_alone)
{
	struct psmu_control *control = start_telling();
	struct pid expected, dirty;

	ASSERT_EQ(0, set(control, "pid.limit[1]", "[4, 5, 6]") ?:
			     set(control, "pid.limit[1][0]", "-7"));
	ASSERT_EQ(0, set(control, "pid.mode", "auto") ?: set(control, "pid.extra", "9"));
	step(control, 1);
	memset(&expected, 0, sizeof(expected));
	expected.kp = 1;
	memcpy(expected.limit[1], (int16_t[]){ -7, 5, 6 }, sizeof(expected.limit[1]));
	strcpy(expected.mode, "auto");
	EXPECT_EQ(0, memcmp((char *)&expected, (char *)&seen->pid, sizeof(expected)));
	EXPECT_EQ(9, seen->dotted);

	/* Bytes lose their padding, and what follows a text. */
	memset(&dirty, 0xff, sizeof(dirty));
	dirty.on = expected.on = true;
	dirty.kp = expected.kp = 8;
	strcpy(dirty.mode, "auto");
	memset(expected.limit, 0xff, sizeof(expected.limit));
	ASSERT_EQ(0, psmu_control_set(control,
				      (struct psmu_setting[]){ { .name = "pid",
								 .value = &dirty,
								 .size = sizeof(dirty) },
							       { .name = "pid.mode",
								 .value = dirty.mode,
								 .size = sizeof(dirty.mode) } },
				      2));
	step(control, 1);
	EXPECT_EQ(0, memcmp((char *)&expected, (char *)&seen->pid, sizeof(expected)));
	EXPECT_TRUE(stop_telling(control));
}

TEST(one_bad_setting_spoils_all_that_come_with_it)
{
	static const struct {
		struct psmu_setting setting;
		int error;
		const char *text;
	} cases[] = {
		{ { .name = "gian", .text = "1" },
		  -ENOENT,
		  "no parameter 'gian'; the nearest name is 'gain'" },
		{ { .name = "", .text = "1" }, -ENOENT, "there is no parameter ''" },
		{ { .name = "pid.ki", .text = "1" }, -ENOENT, "parameter 'pid' has no part '.ki'" },
		{ { .name = "pid.limit[2]", .text = "1" }, -ENOENT, "has no part '.limit[2]'" },
		{ { .name = "gain[0]", .text = "1" }, -ENOENT, "has no part '[0]'" },
		{ { .name = "gain", .text = "1.5" }, -EINVAL, "'gain': " },
		{ { .name = "gain", .text = "" }, -EINVAL, "'gain': " },
		{ { .name = "pid.kp", .text = "1,5" }, -EINVAL, "'pid.kp': " },
		{ { .name = "pid.limit[0][0]", .text = "40000" }, -EINVAL, "40000" },
		{ { .name = "pid.limit[0]", .text = "[1, 2]" }, -EINVAL, "'pid.limit[0]': " },
		{ { .name = "pid.mode", .text = "far too long" }, -EINVAL, "'pid.mode': " },
		{ { .name = "pid", .text = "{kp: 3}" }, -EINVAL, "'pid': " },
		{ { .name = "gain", .value = "abc", .size = 4 }, -EINVAL, "a value of 8 bytes" },
		{ { .name = "gain", .size = 8 }, -EINVAL, "a value of 8 bytes" },
		{ { .text = "1" }, -EINVAL, "a setting needs a name" },
	};
	struct psmu_control *control = start_telling();

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct psmu_setting pair[] = { { .name = "gain", .text = "9" },
						     cases[i].setting };

		REFUSED(cases[i].error, cases[i].text, psmu_control_set(control, pair, 2));
	}
	REFUSED(-EINVAL, "nothing to set", psmu_control_set(control, NULL, 1));
	REFUSED(-EINVAL, "nothing to set", psmu_control_set(control, &cases[0].setting, 0));
	step(control, 1);
	EXPECT_TRUE(seen->gain == 2 && seen->pid.kp == 1 && !strcmp(seen->pid.mode, "manual"));
	ASSERT_EQ(0, psmu_control_kill(control));
	EXPECT_TRUE(ends_well(teller));
	REFUSED(-ESHUTDOWN, "has ended", set(control, "gain", "1"));
	psmu_control_close(control);
}

TEST(a_change_before_tick_0_shows_in_that)
{
	struct psmu_control *control;

	seen = shared(sizeof(*seen));
	new_rig(FOUNDERS("teller", "idler"), .ticks = 1);
	teller = start_member("teller", tell_values);
	control = open_control();
	ASSERT_EQ(0, set(control, "gain", "8"));
	psmu_control_close(control);
	EXPECT_TRUE(ends_well(start_member("idler", idle)) && ends_well(teller));
	EXPECT_EQ(8, seen->gain);
}

TEST(a_latecomer_states_the_default_and_gets_the_changed_value)
{
	struct psmu_control *control = start_telling();
	struct psmu_member *m = open_member("late");
	struct psmu_port *gain = parameter(m, "gain", 2);

	ASSERT_EQ(0, set(control, "gain", "8") ?: psmu_control_resume(control));
	ASSERT_TRUE(next(m));
	EXPECT_EQ(8, get(gain));
	EXPECT_EQ(0, psmu_member_close(m));
	EXPECT_TRUE(stop_telling(control));
}

TEST(a_domain_without_parameters_says_so)
{
	struct psmu_control *control;
	struct psmu_member *m;
	struct run run;

	new_rig();
	m = open_member("alone");
	control = open_control();
	REFUSED(-ENOENT, "as no member has any", set(control, "gain", "1"));
	psmu_control_close(control);
	EXPECT_EQ(0, psmu_member_close(m));

	start(&run);
	ASSERT_EQ(0, psmu_control_open(psmu_domain_engine(run.domain), psmu_domain_id(run.domain),
				       &control));
	REFUSED(-ENOENT, "has no members", set(control, "gain", "1"));
	psmu_control_close(control);
	EXPECT_EQ(0, stop(&run));
}

/* Even with a handle that it has inherited. Only root can become another user. */
TEST(another_user_is_refused)
{
	struct psmu_control *control = start_telling();
	pid_t pid = fork_child();

	if (!pid) {
		if (!geteuid()) {
			OK(setgroups(0, NULL) ?: setresuid(NOBODY, NOBODY, NOBODY));
			REFUSED(-EACCES, "could join the domain", set(control, "gain", "9"));
		}
		psmu_control_close(control);
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
	step(control, 1);
	EXPECT_EQ(2, seen->gain);
	EXPECT_TRUE(stop_telling(control));
}

/* ---- Under a storm ---- */

/* By tick, round and round: the tick plus 1, and the value that its first reader has found. */
static _Atomic unsigned long long *history;

static void agree_on(int64_t tick, int64_t value)
{
	uint64_t own = (uint64_t)(tick + 1) << 24 | value;
	unsigned long long known = history[tick % HISTORY];

	while (known >> 24 != own >> 24 &&
	       !atomic_compare_exchange_weak(&history[tick % HISTORY], &known, own))
		continue;
	MUST(known >> 24 != own >> 24 || known == own);
}

/* Members "1", "2" and "7" run every so many ticks. The first writes "echo", slowly at times. */
static void compare_parameters(struct psmu_member *m)
{
	struct psmu_port *a = parameter(m, "a", 0), *b = parameter(m, "b", 0);
	struct psmu_port *echo = *own_name == '1' ? output(m, "echo") : input(m, "echo");
	int64_t latest[NR_SETTERS] = {};

	OK(psmu_member_every(m, *own_name == 'e' ? 1 : *own_name - '0'));
	while (next(m)) {
		int64_t value = get(a);

		if (*own_name == '1')
			put(echo, value);
		MUST(get(echo) == value && get(b) == -value && get(a) == value);
		agree_on(tick_of(m), value);
		/* One setter's changes keep their order. */
		MUST(value >= latest[value % NR_SETTERS]);
		news->count += value != latest[value % NR_SETTERS];
		latest[value % NR_SETTERS] = value;
		news->tick = tick_of(m);
		if (value == 1 << 23 && *own_name == '1')
			OK(psmu_member_stop(m));
	}
}

static int set_pair(struct psmu_control *control, int64_t value)
{
	const struct psmu_setting pair[] = {
		{ .name = "a", .value = &value, .size = sizeof(value) },
		{ .name = "b", .value = &(int64_t){ -value }, .size = sizeof(value) },
	};

	return psmu_control_set(control, pair, ARRAY_SIZE(pair));
}

static pid_t start_setter(int64_t first, int count)
{
	pid_t pid = fork_child();
	struct psmu_control *control;

	if (pid)
		return pid;
	control = open_control();
	for (int64_t value = first; count--; value += NR_SETTERS)
		OK(set_pair(control, value));
	psmu_control_close(control);
	_exit(0);
}

static const struct role *comparers(void)
{
	static struct role roles[5];

	roles[0] = MEMBER("1", compare_parameters);
	roles[1] = MEMBER("2", compare_parameters);
	roles[2] = MEMBER("7", compare_parameters);
	roles[3] = OBSERVER("eye", compare_parameters);
	history = shared(HISTORY * sizeof(*history));
	return roles;
}

static bool stop_comparers(const struct role *roles, struct actor **actors)
{
	struct psmu_control *control = open_control();

	OK(set_pair(control, 1 << 23));
	psmu_control_close(control);
	return all_end_with(roles, actors, 0, "");
}

LONG_TEST(under_concurrent_changes_all_members_have_one_value_in_a_tick)
{
	for (int seed = 0; seed < 2; seed++) {
		const struct role *roles = comparers();
		struct actor *actors[MAX_ROLES];
		pid_t setters[NR_SETTERS];

		set_jitter(seed);
		new_rig(FOUNDERS("1", "2", "7", "eye"));
		ASSERT_TRUE(start_roles(roles, 0, actors));
		await_progress();
		for (int i = 0; i < NR_SETTERS; i++)
			setters[i] = start_setter(NR_SETTERS + i, effort(400));
		for (int i = 0; i < NR_SETTERS; i++)
			EXPECT_EQ(0, reap(setters[i]));
		await_progress();
		EXPECT_LT(0, (int64_t)news->count);
		EXPECT_TRUE(stop_comparers(roles, actors));
	}
}

LONG_TEST(a_setter_that_is_killed_at_random_changes_all_or_nothing)
{
	const struct role *roles = comparers();
	struct actor *actors[MAX_ROLES];

	new_rig(FOUNDERS("1", "2", "7", "eye"));
	ASSERT_TRUE(start_roles(roles, 0, actors));
	await_progress();
	for_each_seed(seed, 100) {
		int64_t before = news->count;
		pid_t pid = start_setter(30000L * seed, 10000);

		EVENTUALLY(news->count > before);
		usleep(seed * 37 % 1000);
		ASSERT_EQ(0, kill(pid, SIGKILL));
		reap(pid);
	}
	EXPECT_TRUE(stop_comparers(roles, actors));
}

TEST_HARNESS_MAIN
