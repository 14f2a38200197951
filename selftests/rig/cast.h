/* SPDX-License-Identifier: MIT */
/*
 * What the tests of members with ports share. A test names a rig, and starts a process for each
 * role in it. The roles check their values by MUST(), and the test how each has ended.
 */
#ifndef SELFTESTS_RIG_CAST_H
#define SELFTESTS_RIG_CAST_H

#include <psmu/control.h>
#include <psmu/rig.h>
#include <sys/prctl.h>

#include "libpsmu/helpers.h"

#define F64 PSMU_SCALAR(double)
#define I64 PSMU_SCALAR(int64_t)
#define PORT(...) PSMU_OPTS(psmu_port_opts, __VA_ARGS__)
#define FOUNDERS(...) .founders = ((const char *const[]){ __VA_ARGS__, NULL })
#define COUNTING FOUNDERS("counter", "reader")
#define MAX_ROLES 8
#define MAX_FOUNDERS 300
#define MAX_TEXT 65536

/* For a test of many runs, which may need more than the harness's 30 seconds in a guest. */
#define LONG_TEST(name) TEST_F_TIMEOUT(rig, name, 600)

/* Takes the fields of struct psmu_domain_opts, which all members of the new rig then give. */
#define new_rig(...) new_rig_with(PSMU_OPTS(psmu_domain_opts, __VA_ARGS__))

#define MEMBER(name_, play_) ((struct role){ .name = (name_), .play = (play_) })
#define OBSERVER(name_, play_) \
	((struct role){ .name = (name_), .play = (play_), .flags = PSMU_DOMAIN_OBSERVER })
#define BY_HAND(name_, play_) ((struct role){ .name = (name_), .by_hand = (play_) })
#define ROLES(...) ((const struct role[]){ __VA_ARGS__, {} })
#define start_member(name, play) start_role(MEMBER(name, play))

/**
 * struct role - a member
 * @name: its name
 * @play: what it does between psmu_member_open() and psmu_member_close()
 * @flags: further PSMU_DOMAIN_* flags
 * @by_hand: in place of @play, what it does after psmu_domain_join(), as in release 0.1
 */
struct role {
	const char *name;
	void (*play)(struct psmu_member *m);
	uint32_t flags;
	void (*by_hand)(struct psmu_thread *self);
};

/**
 * struct actor - the process of a role, in shared memory
 * @pid: its id
 * @is_waiting: it has declared its part and waits for its first tick, or has got further
 * @error: what it has ended with
 * @text: the last error that goes with @error
 */
struct actor {
	pid_t pid;
	atomic_bool is_waiting;
	int error;
	char text[MAX_TEXT];
};

/* What the processes of a test tell each other. A new rig clears it. */
struct news {
	atomic_llong tick;
	atomic_llong count;
	atomic_int step;
	atomic_bool done;
};

static struct news *news;

static struct psmu_domain_opts rig_opts;
static char rig_name[32];
/* In a role's process, its own actor and name. */
static struct actor *own_actor;
static const char *own_name;
/* Each role that is started has come to wait before the next begins. */
static bool starts_in_order = true;

FIXTURE(rig)
{
	char nothing;
};

FIXTURE_SETUP(rig)
{
}

FIXTURE_TEARDOWN(rig)
{
}

/* The same options again, under a name that no earlier run can still hold. */
static inline void renew_rig(void)
{
	static int count;

	snprintf(rig_name, sizeof(rig_name), "rig-%d-%d", (int)getpid(), count++);
	news = news ?: shared(sizeof(*news));
	memset(news, 0, sizeof(*news));
}

static inline void new_rig_with(const struct psmu_domain_opts *opts)
{
	static const char *founders[MAX_FOUNDERS + 1];
	size_t count = 0;

	/* The caller's list may not outlast this call. */
	for (; opts->founders && opts->founders[count]; count++) {
		MUST(count < MAX_FOUNDERS);
		founders[count] = opts->founders[count];
	}
	founders[count] = NULL;
	rig_opts = *opts;
	rig_opts.founders = founders;
	renew_rig();
}

static inline int try_to_open(const char *name, uint32_t flags, struct psmu_member **m)
{
	struct psmu_domain_opts opts = rig_opts;

	opts.flags |= flags;
	return psmu_member_open(rig_name, name, &opts, m);
}

static inline struct psmu_member *open_member(const char *name)
{
	struct psmu_member *m;

	OK(try_to_open(name, 0, &m));
	return m;
}

static inline struct psmu_control *open_control(void)
{
	struct psmu_control *control;

	EVENTUALLY(!psmu_control_find(rig_name, NULL, &control));
	return control;
}

/* ---- Within a role ---- */

static inline int64_t tick_of(const struct psmu_member *m)
{
	return (int64_t)psmu_tick(psmu_member_thread(m));
}

/* With @is_over, each wait of the thread's ends at once. */
static inline void set_deadline_passed(struct psmu_thread *self, bool is_over)
{
	OK(psmu_set_deadline(self, is_over ? &(struct timespec){} : NULL));
}

/* Whether the member has begun a tick. After an error, psmu_member_close() tells. */
static inline bool next(struct psmu_member *m)
{
	int ret = -ETIMEDOUT;

	if (own_actor && !own_actor->is_waiting && starts_in_order) {
		set_deadline_passed(psmu_member_thread(m), true);
		ret = psmu_member_next(m);
		set_deadline_passed(psmu_member_thread(m), false);
		own_actor->is_waiting = true;
	}
	return (ret == -ETIMEDOUT ? psmu_member_next(m) : ret) == 1;
}

/* The same for psmu_link(). */
static inline bool link_by_hand(struct psmu_thread *self)
{
	int ret;

	set_deadline_passed(self, true);
	ret = psmu_link(self);
	set_deadline_passed(self, false);
	own_actor->is_waiting = true;
	return !(ret == -ETIMEDOUT ? psmu_link(self) : ret);
}

static inline struct psmu_port *declared(struct psmu_port *port)
{
	MUST(port);
	return port;
}

/* These declare a port of one int64_t, and take the fields of struct psmu_port_opts. */
#define input(m, name, ...) declared(psmu_member_input(m, name, I64, PORT(__VA_ARGS__)))
#define output(m, name, ...) declared(psmu_member_output(m, name, I64, PORT(__VA_ARGS__)))
#define parameter(m, name, value) \
	declared(psmu_member_parameter(m, name, I64, PORT(INITIAL(value))))
#define INITIAL(value) .initial = (&(int64_t){ value })
#define DELAYED .flags = PSMU_PORT_DELAYED
#define ONE_TICK .flags = PSMU_PORT_ONE_TICK

static inline int64_t get(struct psmu_port *port)
{
	int64_t value;

	OK(psmu_port_read(port, &value, sizeof(value)));
	return value;
}

static inline void put(struct psmu_port *port, int64_t value)
{
	OK(psmu_port_write(port, &value, sizeof(value)));
}

/* The role is held up until the test has raised news->step that far. */
static inline void await_step(int step)
{
	own_actor->is_waiting = true;
	EVENTUALLY(news->step >= step);
}

/* A role: writes "count", which is the tick plus 100, until news->done or the run's end. */
static inline void count_ticks(struct psmu_member *m)
{
	struct psmu_port *count = output(m, "count");

	while (next(m)) {
		int64_t value = tick_of(m) + 100;

		/* Another's death can fail the domain at any moment. The member keeps that error. */
		if (psmu_port_write(count, &value, sizeof(value)))
			return;
		news->tick = tick_of(m);
		if (news->done)
			OK(psmu_member_stop(m));
	}
}

/* A role: checks what count_ticks() writes. */
static inline void read_count(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count");

	while (next(m))
		MUST(get(count) == tick_of(m) + 100);
}

/* A role without ports. */
static inline void idle(struct psmu_member *m)
{
	while (next(m))
		continue;
}

/* count_ticks() gets through a whole tick from now. */
static inline void await_progress(void)
{
	int64_t tick = news->tick;

	EVENTUALLY(news->tick > tick + 1);
}

/* ---- Starting roles ---- */

static inline int play_role(const struct role *role)
{
	struct psmu_domain_opts opts = rig_opts;
	struct psmu_domain *domain;
	struct psmu_member *m;
	int ret;

	own_name = role->name;
	if (role->by_hand) {
		ret = psmu_domain_join(rig_name, role->name, &opts, &domain);
		if (!ret)
			role->by_hand(psmu_domain_root(domain));
		return ret ?: psmu_domain_destroy(domain);
	}
	ret = try_to_open(role->name, role->flags, &m);
	if (!ret)
		role->play(m);
	return ret ?: psmu_member_close(m);
}

/* A child that does not outlive the test, even if that aborts. */
static inline pid_t fork_child(void)
{
	pid_t pid = fork();

	MUST(pid >= 0);
	if (!pid)
		OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
	return pid;
}

/* Sets one parameter, as people type it. */
static inline int set(struct psmu_control *control, const char *name, const char *text)
{
	return psmu_control_set(control, &(struct psmu_setting){ .name = name, .text = text }, 1);
}

/* Lets a held rig run @ticks more, and waits for that. */
static inline void step(struct psmu_control *control, uint64_t ticks)
{
	OK(psmu_control_step(control, ticks) ?: psmu_control_wait(control, NULL));
}

static inline bool has_exited(pid_t pid)
{
	siginfo_t info = {};

	OK(waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT));
	return info.si_pid;
}

static inline struct actor *start_role(struct role role)
{
	struct actor *actor = shared(sizeof(*actor));
	pid_t pid = fork_child();

	if (!pid) {
		own_actor = actor;
		actor->error = play_role(&role);
		snprintf(actor->text, sizeof(actor->text), "%s", psmu_last_error());
		_exit(0);
	}
	actor->pid = pid;
	if (starts_in_order)
		EVENTUALLY(actor->is_waiting || has_exited(pid));
	return actor;
}

/* Waits for the actor. Returns whether it has ended with @error, and a text that has @text. */
static inline bool ends_with(struct actor *actor, int error, const char *text)
{
	int status = reap(actor->pid);

	if (!status && actor->error == error && strstr(actor->text, text))
		return true;
	fprintf(stderr, "# status %d, and error %d: %.3000s\n# wanted %d: %s\n", status,
		actor->error, actor->text, error, text);
	return false;
}

static inline bool ends_well(struct actor *actor)
{
	return ends_with(actor, 0, "");
}

/* For a rig whose founders are COUNTING. */
static inline void start_counting(struct actor *actors[2])
{
	actors[0] = start_member("counter", count_ticks);
	actors[1] = start_member("reader", read_count);
	await_progress();
}

/* Returns whether they are still running, and then end well. */
static inline bool stop_counting(struct actor *actors[2])
{
	await_progress();
	news->done = true;
	return ends_well(actors[0]) && ends_well(actors[1]);
}

static inline size_t count_roles(const struct role *roles)
{
	size_t count = 0;

	while (roles[count].name)
		count++;
	MUST(count <= MAX_ROLES);
	return count;
}

/* Starts the roles in the @order'th of their permutations. Returns false if there is none. */
static inline bool start_roles(const struct role *roles, size_t order,
			       struct actor *actors[static MAX_ROLES])
{
	size_t count = count_roles(roles), left[MAX_ROLES], nr_orders = 1;

	for (size_t i = 0; i < count; i++) {
		left[i] = i;
		nr_orders *= i + 1;
	}
	if (order >= nr_orders)
		return false;
	renew_rig();
	memset(actors, 0, MAX_ROLES * sizeof(struct actor *));
	for (; count; order /= count, count--) {
		size_t chosen = left[order % count];

		left[order % count] = left[count - 1];
		actors[chosen] = start_role(roles[chosen]);
	}
	return true;
}

static inline bool all_end_with(const struct role *roles, struct actor **actors, int error,
				const char *text)
{
	bool ok = true;

	for (size_t i = 0; roles[i].name; i++) {
		MUST(actors[i]);
		ok &= ends_with(actors[i], error, text);
		/* All get the same report. */
		ok &= !error || !strcmp(actors[i]->text, actors[0]->text);
	}
	return ok;
}

/*
 * Runs the roles in every start order, and then all at once under random delays. Returns whether
 * all have ended with @error each time, and with one text that has @text.
 */
static inline bool always_ends_with(const struct role *roles, int error, const char *text)
{
	struct actor *actors[MAX_ROLES];
	bool ok = true;

	for (size_t order = 0; ok && start_roles(roles, order, actors); order++)
		ok = all_end_with(roles, actors, error, text);
	starts_in_order = false;
	for_each_seed(seed, 4) {
		set_jitter(seed);
		ok = ok && start_roles(roles, 0, actors) &&
		     all_end_with(roles, actors, error, text);
	}
	set_jitter(0);
	starts_in_order = true;
	return ok;
}

static inline bool always_ends_well(const struct role *roles)
{
	return always_ends_with(roles, 0, "");
}

#endif /* SELFTESTS_RIG_CAST_H */
