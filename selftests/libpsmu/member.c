// SPDX-License-Identifier: MIT
/* Named domains. The members here are forked before they join, so they share nothing of PSM's. */
#include <grp.h>
#include <psmu/choice.h>
#include <psmu/containers.h>
#include <psmu/control.h>
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/spawn.h>
#include <sched.h>

#include "helpers.h"

#define GROUP 4321
#define NUMBER PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64)

/* Evaluates to the child's pid. */
#define IN_CHILD(status)               \
	({                             \
		pid_t pid_ = fork();   \
		if (!pid_)             \
			_exit(status); \
		pid_;                  \
	})

#define TRY(member, ...) \
	psmu_domain_join(name, member, PSMU_OPTS(psmu_domain_opts, __VA_ARGS__), &domain)
#define JOIN(member, ...) (OK(TRY(member, __VA_ARGS__)), psmu_domain_root(domain))

static const char *const trio[] = { "b", "aa", "a", NULL };
static struct psmu_domain *domain;
static char name[32];

/* The harness runs each test in a process of its own. */
static void choose_name(void)
{
	snprintf(name, sizeof(name), "test-%d", (int)getpid());
}

static struct psmu_var *declare(struct psmu_thread *self, const char *var_name,
				const struct psmu_type *type, int method)
{
	struct psmu_var *var;

	OK(psmu_var_declare(self, var_name, type, NUMBER, &var));
	OK(psmu_predict(self, var, method, 1));
	return var;
}

/* Returns the values of tick 0 as digits, less 100. */
static int found(const char *member, int64_t digit)
{
	struct psmu_thread *self = JOIN(member, .founders = trio);
	struct psmu_var *event = declare(self, "digits", PSMU_EVENT, PSMU_EMIT);
	int64_t values[3];

	OK(psmu_link(self));
	OK(psmu_emit_i64(self, event, digit));
	MUST(psmu_tick(self) == 0 && psmu_read(self, event, values, sizeof(values)) == 3);
	OK(psmu_domain_destroy(domain));
	return (int)(100 * values[0] + 10 * values[1] + values[2] - 100);
}

TEST(start_order_has_no_effect)
{
	choose_name();
	for (int order = 0; order < 12; order++) {
		pid_t pids[3];

		for (int i = 0; i < 3; i++) {
			int which = (order + (order / 3 % 2 ? 3 - i : i)) % 3;

			pids[i] = IN_CHILD(found(trio[which], 3 - which));
			usleep(order < 6 ? 10000 : 0);
		}
		for (int i = 0; i < 3; i++)
			EXPECT_EQ(23, reap(pids[i]));
	}
}

TEST(a_time_out_names_who_is_missing)
{
	struct psmu_thread *self;
	struct timespec soon;
	pid_t others[2];

	choose_name();
	self = JOIN("aa", .founders = trio);
	soon = time_at(now() + 10 * MS);
	OK(psmu_set_deadline(self, &soon));
	REFUSED(-ETIMEDOUT, "tick 0 waits for 'a', 'b'", psmu_link(self));

	/* It gives up, and the others wait for a new one. */
	others[0] = IN_CHILD(found("a", 1));
	EVENTUALLY(census(domain).nr_paused == 2);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	others[1] = IN_CHILD(found("b", 3));
	EXPECT_EQ(23, found("aa", 2));
	EXPECT_EQ(23, reap(others[0]));
	EXPECT_EQ(23, reap(others[1]));
}

static int join_late(void)
{
	struct psmu_thread *self = JOIN("late", .flags = PSMU_DOMAIN_EXISTING);
	struct psmu_var *count, *hello;

	OK(psmu_var_open(self, "count", PSMU_VAR, NUMBER, &count));
	hello = declare(self, "hello", PSMU_SIGNAL, PSMU_EMIT);
	OK(psmu_link(self));
	MUST(psmu_tick(self) >= 5 && read_i64(self, count) == (int64_t)psmu_tick(self));
	MUST(psmu_time(self) == psmu_tick(self) * MS);
	OK(psmu_emit_i64(self, hello, 1));
	return psmu_domain_destroy(domain);
}

TEST(a_late_joiner_sees_the_variables_as_they_stand)
{
	struct psmu_var *count, *hello;
	struct psmu_thread *self;
	pid_t late = 0;

	choose_name();
	REFUSED(-ENOENT, "there is no domain", TRY("late", .flags = PSMU_DOMAIN_EXISTING));
	self = JOIN("first", .period_ns = MS);
	count = declare(self, "count", PSMU_VAR, PSMU_WRITE);
	hello = declare(self, "hello", PSMU_SIGNAL, PSMU_READ);
	OK(psmu_link(self));
	do {
		OK(psmu_pause(self));
		OK(psmu_write_i64(self, count, (int64_t)psmu_tick(self)));
		if (psmu_tick(self) == 5)
			late = IN_CHILD(join_late());
	} while (!psmu_present(self, hello));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, reap(late));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static const char *const pair[] = { "maker", "seeker", NULL };

static int make_in_tick_1(void)
{
	struct psmu_thread *self = JOIN("maker", .founders = pair);
	struct psmu_var *early = declare(self, "early", PSMU_VAR, PSMU_READ), *made, *again;

	OK(psmu_link(self));
	OK(psmu_pause(self));
	made = declare(self, "made", PSMU_VAR, PSMU_WRITE);
	again = declare(self, "made", PSMU_VAR, PSMU_WRITE);
	REFUSED(-EPERM, "no booking", psmu_write_i64(self, made, 1));
	REFUSED(-EPERM, "does not own", psmu_var_destroy(self, early));
	OK(psmu_pause(self));
	OK(psmu_write_i64(self, made, 8));
	return made != again || psmu_domain_destroy(domain);
}

static int seek(struct psmu_thread *self, void *arg)
{
	struct psmu_var *var;

	REFUSED(-EPERM, "outermost", psmu_var_declare(self, "x", PSMU_VAR, NUMBER, &var));
	OK(psmu_var_open(self, "early", PSMU_VAR, NUMBER, &var));
	OK(psmu_pause(self));
	EVENTUALLY(census(domain).nr_paused == 1);
	REFUSED(-ENOENT, "made", psmu_var_open(self, "made", PSMU_VAR, NUMBER, &var));
	OK(psmu_pause(self));
	OK(psmu_var_open(self, "made", PSMU_VAR, NUMBER, &var));
	OK(psmu_sleep(self, 2));
	return (int)read_i64(self, var);
}

TEST_PLACES(a_name_shows_in_the_next_tick_and_outlives_its_maker)
{
	pid_t maker = (choose_name(), IN_CHILD(make_in_tick_1()));
	struct psmu_thread *self = JOIN("seeker", .founders = pair);
	struct psmu_fork *fork = psmu_fork_create(self);

	OK(psmu_link(self));
	psmu_fork_add(fork, NULL, place, seek, NULL);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(8, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, reap(maker));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static int disagree(enum psmu_engine engine)
{
	enum psmu_engine other = engine == PSMU_ENGINE_USER ? PSMU_ENGINE_KERNEL : PSMU_ENGINE_USER;
	const int64_t one = 1;
	struct psmu_thread *self;
	struct psmu_var *var;

	REFUSED(-EXDEV, "asks for the", TRY("second", .engine = other));
	REFUSED(-EINVAL, "another clock", TRY("second", .period_ns = MS));
	REFUSED(-EINVAL, "other founders", TRY("second", .founders = pair));
	REFUSED(-EINVAL, "another seed", TRY("second", .seed = 1));
	REFUSED(-EINVAL, "other limits", TRY("second", .max_depth = 1));
	REFUSED(-EEXIST, "a member 'first' already", TRY("first"));

	/* One that does not insist goes where the domain is. */
	unsetenv("PSM_ENGINE");
	self = JOIN("second");
	MUST(psmu_domain_engine(domain) == engine);
	REFUSED(-EPROTOTYPE, "'v' is of type 'var', not 'reg'",
		psmu_var_declare(self, "v", PSMU_REG, NUMBER, &var));
	REFUSED(-EPROTOTYPE, "value_size of 8, not 0",
		psmu_var_open(self, "v", PSMU_VAR, NULL, &var));
	REFUSED(-EPROTOTYPE, "another initial value",
		psmu_var_declare(self, "v", PSMU_VAR,
				 PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .initial = &one),
				 &var));
	REFUSED(-EINVAL, "its hooks",
		psmu_var_declare(self, "out", PSMU_OUTPUT,
				 PSMU_OPTS(psmu_var_opts, .context = PSMU_FD(2)), &var));
	return psmu_domain_destroy(domain);
}

TEST(members_that_disagree_are_refused)
{
	struct psmu_thread *self = (choose_name(), JOIN("first"));

	declare(self, "v", PSMU_VAR, PSMU_READ);
	EXPECT_EQ(0, reap(IN_CHILD(disagree(psmu_domain_engine(domain)))));
	EXPECT_EQ(0, psmu_link(self));
	EXPECT_EQ(0, psmu_domain_destroy(domain));

	REFUSED(-EINVAL, "needs a name", TRY(""));
	REFUSED(-EINVAL, "listed twice", TRY("a", .founders = (const char *[]){ "a", "a", NULL }));
	REFUSED(-EINVAL, "more founders", TRY("a", .founders = trio, .max_threads = 2));
}

TEST(a_full_domain_refuses_only_the_latecomer)
{
	struct psmu_thread *self = (choose_name(), JOIN("first", .max_threads = 1));
	struct psmu_domain *first = domain;

	REFUSED(-EUSERS, "no room for member 'second'", TRY("second", .max_threads = 1));
	EXPECT_EQ(0, psmu_link(self));
	EXPECT_EQ(0, psmu_domain_destroy(first));
}

/* It leaves a child that has its descriptors, and says so through @ready. */
static int linger(const char *member, _Atomic pid_t *ready)
{
	struct psmu_thread *self = JOIN(member);

	OK(psmu_link(self));
	*ready = IN_CHILD(pause());
	return psmu_sleep(self, PSMU_FOREVER);
}

static pid_t start_lingering(const char *member, _Atomic pid_t *child)
{
	pid_t pid = IN_CHILD(linger(member, child));

	EVENTUALLY(*child);
	return pid;
}

TEST(kill_9_frees_the_name)
{
	_Atomic pid_t *child = shared(sizeof(*child));
	pid_t victim = (choose_name(), start_lingering("only", child));

	kill(victim, SIGKILL);
	EXPECT_EQ(-SIGKILL, reap(victim));
	REFUSED(-ENOENT, "no domain", TRY("only", .flags = PSMU_DOMAIN_EXISTING));
	EXPECT_EQ(0, psmu_link(JOIN("only", .seed = 5)));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	kill(*child, SIGKILL);
}

TEST(a_failed_domain_gives_up_its_name)
{
	_Atomic pid_t *child = shared(sizeof(*child));
	pid_t victim = (choose_name(), start_lingering("victim", child));
	struct psmu_thread *self = JOIN("survivor");
	struct psmu_domain *failed = domain;

	OK(psmu_link(self));
	kill(victim, SIGKILL);
	REFUSED(-EOWNERDEAD, "'victim'", psmu_sleep(self, PSMU_FOREVER));
	EXPECT_EQ(0, psmu_link(JOIN("survivor")));
	EXPECT_NE(psmu_domain_id(failed), psmu_domain_id(domain));
	EXPECT_EQ(-EOWNERDEAD, psmu_domain_destroy(failed));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	kill(*child, SIGKILL);
}

static int come_and_go(const char *member)
{
	for (int i = 0; i < 30; i++) {
		OK(psmu_link(JOIN(member)));
		OK(psmu_domain_destroy(domain));
	}
	return 0;
}

TEST(joins_race_with_the_end_of_the_domain)
{
	pid_t first = (choose_name(), IN_CHILD(come_and_go("a"))),
	      second = IN_CHILD(come_and_go("b"));

	EXPECT_EQ(0, come_and_go("c"));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, reap(second));
}

TEST(a_link_that_times_out_gives_likely_causes)
{
	struct psmu_thread *self = (choose_name(), JOIN("aa", .founders = trio));

	OK(psmu_set_deadline(self, &(struct timespec){ 0 }));
	REFUSED(-ETIMEDOUT,
		"it has 'aa'; likely causes: a program that has not started, a misspelt name, another user",
		psmu_link(self));
	EXPECT_NE(NULL, strstr(psmu_last_error(), "namespace"));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static int await_for_ever(const char *member)
{
	struct psmu_thread *self = JOIN(member, .founders = trio, .ticks = 1000000);
	struct psmu_var *never = declare(self, "never", PSMU_SIGNAL, PSMU_PRESENT);

	OK(psmu_link(self));
	if (!strcmp(member, "a"))
		OK(psmu_sleep(self, 10));
	else if (!strcmp(member, "b"))
		REFUSED(-ECANCELED, "has run its 1000000 ticks",
			psmu_await(self, never, PSMU_FOREVER));
	else
		REFUSED(-ECANCELED, "has run its 1000000 ticks", psmu_sync(self, psmu_evt_never()));
	return psmu_domain_destroy(domain);
}

TEST(with_founders_and_a_last_tick_it_ends_though_all_await)
{
	pid_t first = (choose_name(), IN_CHILD(await_for_ever("a"))),
	      second = IN_CHILD(await_for_ever("aa"));

	EXPECT_EQ(0, await_for_ever("b"));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, reap(second));
}

static int declare_a_frame(size_t size)
{
	return psmu_var_declare(psmu_domain_root(domain), "frame", PSMU_VAR,
				PSMU_OPTS(psmu_var_opts, .value_size = size),
				&(struct psmu_var *){ NULL });
}

TEST(a_mismatch_gives_both_values_and_the_other_member)
{
	struct psmu_domain *first;

	choose_name();
	JOIN("camera", .founders = ((const char *[]){ "camera", "viewer", NULL }), .ticks = 5);
	first = domain;
	OK(declare_a_frame(100));
	REFUSED(-EINVAL, "'camera'",
		TRY("viewer", .founders = ((const char *[]){ "camera", "viewer", NULL }),
		    .ticks = 6));
	EXPECT_TRUE(strstr(psmu_last_error(), " 5") && strstr(psmu_last_error(), " 6"));
	JOIN("viewer", .flags = PSMU_DOMAIN_EXISTING);
	REFUSED(-EPROTOTYPE, "'camera'", declare_a_frame(200));
	EXPECT_TRUE(strstr(psmu_last_error(), " 100") && strstr(psmu_last_error(), " 200"));
	EXPECT_EQ(0, psmu_domain_destroy(domain) ?: psmu_domain_destroy(first));
}

static int visit_as(uid_t uid, gid_t extra_group, uint32_t flags, int expected)
{
	struct psmu_control *control;
	int ret;

	OK(setgroups(1, &extra_group) || setresgid(uid, uid, uid) || setresuid(uid, uid, uid));
	ret = psmu_control_find(
		name, PSMU_OPTS(psmu_domain_opts, .flags = flags, .group = flags ? GROUP : 0),
		&control);
	MUST(ret == expected);
	ret = TRY("visitor", .flags = flags | PSMU_DOMAIN_EXISTING, .group = flags ? GROUP : 0);
	MUST(ret == expected);
	return ret ? 0 : psmu_link(psmu_domain_root(domain)) || psmu_domain_destroy(domain);
}

/* These three need root, to be other users and to make namespaces. */
TEST(private_unless_shared_with_a_group)
{
	choose_name();
	JOIN("owner");
	EXPECT_EQ(0, reap(IN_CHILD(visit_as(1001, GROUP, 0, -ENOENT))));
	EXPECT_EQ(0, reap(IN_CHILD(visit_as(1001, GROUP, PSMU_DOMAIN_GROUP, -ENOENT))));
	EXPECT_EQ(0, psmu_domain_destroy(domain));

	REFUSED(-EACCES, "is not in", TRY("owner", .flags = PSMU_DOMAIN_GROUP, .group = GROUP));
	OK(setgroups(1, &(gid_t){ GROUP }));
	JOIN("owner", .flags = PSMU_DOMAIN_GROUP, .group = GROUP);
	EXPECT_EQ(0, reap(IN_CHILD(visit_as(1001, GROUP, PSMU_DOMAIN_GROUP, 0))));
	EXPECT_EQ(0, reap(IN_CHILD(visit_as(1002, GROUP + 1, PSMU_DOMAIN_GROUP, -EACCES))));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static int look_from_elsewhere(enum psmu_engine engine, uint64_t id)
{
	struct psmu_snapshot *snapshot;

	OK(unshare(CLONE_NEWIPC));
	REFUSED(-ENOENT, "no domain", TRY("visitor", .flags = PSMU_DOMAIN_EXISTING));
	REFUSED(-ENOENT, "no domain", psmu_snapshot_open(engine, id, &snapshot));
	return 0;
}

TEST(hidden_from_another_ipc_namespace)
{
	choose_name();
	JOIN("owner");
	EXPECT_EQ(0, reap(IN_CHILD(look_from_elsewhere(psmu_domain_engine(domain),
						       psmu_domain_id(domain)))));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static pid_t pid_of(size_t position)
{
	struct psmu_snapshot *snapshot;
	pid_t pid;

	OK(psmu_snapshot_take(domain, &snapshot));
	pid = psmu_snapshot_thread(snapshot, position)->pid;
	psmu_snapshot_destroy(snapshot);
	return pid;
}

static int be_contained(void)
{
	struct psmu_thread *self = JOIN("inner");

	MUST(pid_of(0) == 1 && pid_of(1) == 0);
	OK(psmu_link(self));
	MUST(psmu_sleep(self, PSMU_FOREVER) == -ECANCELED);
	/* To exit without this is a death, which the other member may still get to see. */
	return -psmu_domain_destroy(domain);
}

static int contain(_Atomic pid_t *inner)
{
	OK(unshare(CLONE_NEWPID));
	*inner = IN_CHILD(be_contained());
	return reap(*inner);
}

TEST(pids_are_the_viewers)
{
	struct psmu_thread *self = (choose_name(), JOIN("outer"));
	_Atomic pid_t *inner = shared(sizeof(*inner));
	pid_t container = IN_CHILD(contain(inner));

	EVENTUALLY(*inner && census(domain).waits_for == PSMU_WAITS_NOTHING);
	EXPECT_EQ((pid_t)*inner, pid_of(0));
	EXPECT_EQ(getpid(), pid_of(1));
	OK(psmu_link(self) || psmu_kill(self));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	EXPECT_EQ(0, reap(container));
}

static int use_both_handles(struct psmu_thread *self, void *parents)
{
	struct psmu_var *own;

	OK(psmu_pause(self) ?: psmu_pause(self));
	OK(psmu_var_open(self, "late", PSMU_SIGNAL, NUMBER, &own));
	OK(psmu_predict(self, own, PSMU_EMIT, 1));
	REFUSED(-EACCES, "'late', which was opened after its spawn",
		psmu_predict(self, *(struct psmu_var **)parents, PSMU_EMIT, 1));
	return 0;
}

/* Through two handles, a thread would count as two holders of one booking. */
TEST(a_spawned_thread_cannot_use_a_handle_that_its_parent_got_later)
{
	struct psmu_thread *self = (choose_name(), JOIN("a"));
	struct psmu_fork *fork;
	struct psmu_var *late;

	OK(psmu_link(self));
	fork = psmu_fork_create(self);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, use_both_handles, &late);
	OK(psmu_fork_spawn(fork));
	OK(psmu_var_declare(self, "late", PSMU_SIGNAL, NUMBER, &late));
	EXPECT_EQ(0, psmu_fork_join(fork));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST_HARNESS_MAIN
