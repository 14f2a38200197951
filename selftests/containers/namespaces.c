// SPDX-License-Identifier: MIT
/* What members share, when each is pid 1 and has a clock of its own. */
#include <psmu/clock.h>

#include "runtime/domain/domain.h"

#include "containers/helpers.h"

#define ROUNDS 20000
#define PERIOD_NS (5 * MS)
#define TICKS 20
/* The pid of pid 1's first child. TSan has a pthread before it. */
#define FIRST_CHILD (2 + UNDER_TSAN)

#ifndef CLONE_NEWTIME
#define CLONE_NEWTIME 0x80
#endif

static const char *const pair[] = { "a", "b", NULL };

static void end_container(pid_t container)
{
	OK(kill(container, SIGKILL));
	MUST(reap(container) == -SIGKILL);
}

/* Its pid 1 has died too once nobody has the pipe @alive open. */
static void await_end(int alive[2])
{
	MUST(read(alive[0], &(char){ 0 }, 1) == 0);
}

/* ---- Locks ---- */

enum progress {
	STARTING,
	JOINED,
	TOLD_TO_LOCK,
	LOCKING,
	HOLDING
};

struct locker {
	atomic_int progress;
	int alive[2];
	pid_t container;
};

static int hold_heap(const char *name, struct locker *locker)
{
	MUST(getpid() == 1);
	JOIN(name, .flags = PSMU_DOMAIN_CARRIES_ON);
	locker->progress = JOINED;
	EVENTUALLY(locker->progress == TOLD_TO_LOCK);
	locker->progress = LOCKING;
	OK(heap_lock(&domain->engine.values));
	locker->progress = HOLDING;
	return pause();
}

static struct locker *start_locker(const char *name)
{
	struct locker *locker = shared(sizeof(*locker));
	pid_t container;

	OK(pipe(locker->alive));
	container = CONTAINED(CONTAINER, hold_heap(name, locker));
	locker->container = container;
	close(locker->alive[1]);
	EVENTUALLY(locker->progress == JOINED);
	return locker;
}

static void let_lock(struct locker *locker, int until)
{
	locker->progress = TOLD_TO_LOCK;
	EVENTUALLY(locker->progress >= until);
	/* Time to fall asleep on the lock. */
	usleep(30000);
}

static void kill_locker(struct locker *locker)
{
	end_container(locker->container);
	await_end(locker->alive);
}

TEST(a_dying_waiter_leaves_the_lock_to_a_holder_with_its_id)
{
	struct locker *holder, *waiter, *next;

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	holder = start_locker("holder");
	waiter = start_locker("waiter");
	next = start_locker("next");
	let_lock(holder, HOLDING);
	let_lock(waiter, LOCKING);
	let_lock(next, LOCKING);
	kill_locker(waiter);
	usleep(250000);
	EXPECT_EQ(LOCKING, (int)next->progress);
	kill_locker(holder);
	EVENTUALLY(next->progress == HOLDING);
	kill_locker(next);
	remove_folder();
}

struct tally {
	atomic_int joined;
	int count;
};

static int count_under_lock(const char *name, struct tally *tally)
{
	JOIN(name);
	tally->joined++;
	EVENTUALLY(tally->joined == 3);
	for (int i = 0; i < ROUNDS; i++) {
		OK(heap_lock(&domain->engine.values));
		WRITE_ONCE(tally->count, READ_ONCE(tally->count) + 1);
		if (i % 500 == 0)
			sched_yield();
		heap_unlock(&domain->engine.values);
	}
	return psmu_domain_destroy(domain);
}

TEST(holders_with_one_id_exclude_each_other)
{
	struct tally *tally = shared(sizeof(*tally));
	pid_t first, second;

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	first = CONTAINED(CONTAINER, count_under_lock("first", tally));
	second = CONTAINED(CONTAINER, count_under_lock("second", tally));
	EXPECT_EQ(0, count_under_lock("host", tally));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, reap(second));
	EXPECT_EQ(3 * ROUNDS, tally->count);
	remove_folder();
}

/* ---- Deaths and evictions ---- */

static int die_in_tick_0(void)
{
	return psmu_link(JOIN("a", .founders = pair));
}

static int notice_death(void)
{
	struct psmu_thread *self = JOIN("b", .founders = pair);

	REFUSED(-EOWNERDEAD, "'a'", psmu_link(self) ?: psmu_pause(self));
	MUST(!strstr(psmu_last_error(), "pid"));
	return 0;
}

TEST(one_pid_1_notices_the_death_of_another_and_gives_no_pid)
{
	pid_t mortal, survivor;

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	mortal = CONTAINED(CONTAINER, die_in_tick_0());
	survivor = CONTAINED(CONTAINER, notice_death());
	EXPECT_EQ(0, reap(survivor));
	reap(mortal);
	remove_folder();
}

static int be_slow(atomic_bool *is_named)
{
	struct psmu_thread *self = JOIN("a", .founders = pair);

	MUST(getpid() == FIRST_CHILD);
	OK(psmu_link(self));
	EVENTUALLY(*is_named);
	return psmu_domain_destroy(domain);
}

static void note_slow_member(const char *text, void *is_named)
{
	if (strstr(text, "'a' (no pid in this PID namespace)"))
		*(atomic_bool *)is_named = true;
}

/* The bystander has the slow member's pid. */
static int guard(atomic_bool *is_named)
{
	pid_t bystander = IN_CHILD(pause());
	struct psmu_thread *self = JOIN("b", .founders = pair, .flags = PSMU_DOMAIN_EVICTS,
					.watchdog_ns = 200 * MS, .watchdog = note_slow_member,
					.watchdog_context = is_named);

	MUST(bystander == FIRST_CHILD);
	OK(psmu_link(self) ?: psmu_pause(self) ?: psmu_domain_destroy(domain));
	OK(kill(bystander, SIGTERM));
	return reap(bystander) != -SIGTERM;
}

static void spare_the_bystander(bool has_proc)
{
	atomic_bool *is_named = shared(sizeof(*is_named));
	pid_t slow, watchdog;

	slow = CONTAINED(CONTAINER,
			 (!has_proc && hide("/proc")) || reap(IN_CHILD(be_slow(is_named))));
	watchdog = CONTAINED(CONTAINER, (!has_proc && hide("/proc")) || guard(is_named));
	OK(reap(watchdog));
	OK(reap(slow));
}

TEST(a_watchdog_spares_a_process_that_has_the_slow_members_pid)
{
	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	spare_the_bystander(true);
	spare_the_bystander(false);
	EXPECT_EQ(0, rmdir(folder));
}

/* ---- Time ---- */

/* Forks a child whose monotonic clock is @seconds ahead, and returns its status. */
static int with_clock(const char *seconds, int (*function)(const char *name), const char *name)
{
	char offsets[64];

	snprintf(offsets, sizeof(offsets), "monotonic %s 0", seconds);
	OK(enter_namespaces(CLONE_NEWTIME | CLONE_NEWNS));
	OK(write_text("/proc/self/timens_offsets", offsets));
	return reap(IN_CHILD(function(name)));
}

/* No tick comes early by the member's own clock, and a deadline passes by that clock too. */
static int keep_time(const char *name)
{
	uint64_t start = now();
	struct psmu_thread *self = JOIN(name, .founders = pair, .period_ns = PERIOD_NS,
					.flags = PSMU_DOMAIN_CARRIES_ON);

	OK(psmu_link(self));
	for (int i = 0; i < TICKS; i++)
		OK(psmu_pause(self));
	MUST(now() - start >= TICKS * PERIOD_NS);
	start = now();
	OK(psmu_set_timeout(self, 20 * MS));
	MUST(psmu_sleep(self, 1000000) == -ETIMEDOUT && now() - start >= 20 * MS);
	return 0;
}

TEST(members_with_clocks_of_their_own_keep_one_period)
{
	pid_t a, b;

	if (!can_make(CLONE_NEWTIME))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	a = IN_CHILD(with_clock("100000", keep_time, "a"));
	b = IN_CHILD(with_clock("-1", keep_time, "b"));
	EXPECT_EQ(0, reap(a));
	EXPECT_EQ(0, reap(b));
	remove_folder();
}

/* Tick 0 begins in member b, and by a's clock tick 1 would be long overdue. */
static int wait_for_an_hour(const char *name)
{
	struct psmu_thread *self = JOIN(name, .founders = pair, .period_ns = 3600000 * MS,
					.flags = PSMU_DOMAIN_CARRIES_ON);

	EVENTUALLY(*name == 'a' || census(domain).nr_unlinked == 1);
	OK(psmu_link(self) ?: psmu_set_timeout(self, 150 * MS));
	return psmu_pause(self) != -ETIMEDOUT;
}

TEST(a_clock_that_is_ahead_begins_no_tick_early)
{
	pid_t a, b;

	if (!can_make(CLONE_NEWTIME))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	a = IN_CHILD(with_clock("100000", wait_for_an_hour, "a"));
	b = IN_CHILD(with_clock("0", wait_for_an_hour, "b"));
	EXPECT_EQ(0, reap(a));
	EXPECT_EQ(0, reap(b));
	remove_folder();
}

static int visit_without_proc(const char *name)
{
	OK(hide("/proc"));
	if (psmu_domain_engine(domain) == PSMU_ENGINE_KERNEL)
		return visit();
	return !is_error(TRY(name), -EXDEV, "another time namespace");
}

TEST(only_the_user_engine_needs_proc_for_another_clock)
{
	if (!can_make(CLONE_NEWTIME))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	JOIN("owner");
	EXPECT_EQ(0, reap(IN_CHILD(with_clock("100000", visit_without_proc, "visitor"))));
	psmu_domain_destroy(domain);
	remove_folder();
}

TEST_HARNESS_MAIN
