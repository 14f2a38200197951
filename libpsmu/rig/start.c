// SPDX-License-Identifier: MIT
/*
 * A member's way to its first tick.
 *
 * What a member must book depends on the other members' ports, and bookings come before the link.
 * So each founder first publishes its manifest, and waits outside the engine. The one that finds
 * every founder published or linked checks the wiring for all, and makes the variables. Then each
 * binds its own ports, and links. Any other member waits for that too, and is then checked alone.
 */
#include <limits.h>
#include <unistd.h>

#include "base/error.h"
#include "rig/wiring.h"

/* Founders without ports wake nobody when they link, and neither does a death. */
#define LOOK_NS (10 * NSEC_PER_MSEC)
/* For each so many members a waiter naps LOOK_NS longer, since any one of them can look for all. */
#define MEMBERS_PER_LOOK 32
/* The time from one look to the next is so many times as long as a look takes, within a limit. */
#define LOOK_SPACING 8
#define MAX_SPACING_NS (200 * NSEC_PER_MSEC)
/* How long tick 0 is held back for other members, or a failure for other founders. */
#define PATIENCE_NS (2 * NSEC_PER_SEC)
#define COMPLAIN_AFTER_NS (3 * NSEC_PER_SEC)

static bool has_begun(const struct psmu_member *member)
{
	const struct psm_board *board = member->domain->engine.board;

	return READ_ONCE(board->next_tick) || READ_ONCE(board->phase) >= PSM_PHASE_DONE;
}

/* Whether no check of the founders' wiring is still to come. */
static bool is_wired(const struct psmu_member *member)
{
	/* Pairs with the release in wire_if_complete(). */
	return smp_load_acquire(&member->shared->is_wired) || has_begun(member);
}

/* Returns 0, or the thread has ended. */
static int take_snapshot(struct psmu_member *member, struct psmu_snapshot **snapshot)
{
	int ret;

	do
		ret = snapshot_take(&member->domain->engine, snapshot);
	while (ret == -EBUSY && !thread_check(member->thread));
	return ret ? thread_fail(member->thread, ret) : 0;
}

static size_t count_threads(const struct psmu_snapshot *snapshot,
			    bool (*test)(const struct snapshot_thread *thread))
{
	size_t i, count = 0;

	for (i = 0; i < snapshot->info.nr_threads; i++)
		count += test(&snapshot->threads[i]);
	return count;
}

static bool is_vacant(const struct snapshot_thread *thread)
{
	return thread->raw->flags & PSM_THREAD_F_VACANT;
}

static bool is_unlinked_founder(const struct snapshot_thread *thread)
{
	return thread->info.late && !thread->info.observer;
}

/* Before tick 0: it has joined and is no founder, so it may yet miss that tick. */
static bool is_early(const struct snapshot_thread *thread)
{
	return thread->info.state == PSMU_THREAD_UNLINKED && !thread->info.late;
}

/* These two leave out observers, with which tick 0 cannot begin. */
static bool has_yet_to_link(const struct snapshot_thread *thread)
{
	return !thread->info.observer && thread->info.state == PSMU_THREAD_UNLINKED;
}

static bool has_linked(const struct snapshot_thread *thread)
{
	return !thread->info.observer && thread->info.state != PSMU_THREAD_UNLINKED;
}

/* Finds out whether tick 0 waits for the member. Returns 0, or the thread has ended. */
int member_find_place(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;
	size_t i;

	member->waiting_since = now_ns();
	if (!has_begun(member)) {
		if (take_snapshot(member, &snapshot))
			return member->thread->ended;
		for (i = 0; i < snapshot->info.nr_threads; i++) {
			if (snapshot->threads[i].raw->id == member->thread->id)
				member->is_founder = snapshot->threads[i].info.late;
		}
		member->nap_ns = LOOK_NS * (1 + snapshot->info.nr_threads / MEMBERS_PER_LOOK);
		psmu_snapshot_destroy(snapshot);
	}
	member->domain->is_latecomer = !member->is_founder;
	return 0;
}

/*
 * A founder is about to fail the run before it has waited for the others. One that is still
 * starting would then find no domain, make a new one, and wait for ever. So this gives them a moment
 * to join. It may overwrite the last error.
 */
void member_await_audience(struct psmu_member *member)
{
	struct carrier *carrier = member->thread->carrier;
	struct psmu_snapshot *snapshot;
	bool lacks_one = member->state == MEMBER_DECLARING && member->is_founder &&
			 !is_expendable(member->domain->on_death);

	while (lacks_one && !has_begun(member) && now_ns() - member->waiting_since < PATIENCE_NS &&
	       !READ_ONCE(carrier->interrupted) &&
	       !snapshot_take(&member->domain->engine, &snapshot)) {
		lacks_one = count_threads(snapshot, is_vacant);
		psmu_snapshot_destroy(snapshot);
		if (lacks_one)
			usleep(LOOK_NS / NSEC_PER_USEC);
	}
}

/* With the rig's lock held. Returns 1 if it has wired them, 0 if not, or the thread has ended. */
static int try_wiring(struct psmu_member *member, const struct psmu_snapshot *snapshot)
{
	int ret;

	/* Making variables is left to a founder that has ports, since any other member may die. */
	if (!member->manifest)
		return !count_threads(snapshot, is_unlinked_founder);
	member->shared->nr_missing = count_threads(snapshot, founder_is_missing);
	if (member->shared->nr_missing)
		return 0;
	/* The snapshot may have taken a dead founder's manifest for that of its replacement. */
	ret = manifests_tidy(member);
	if (ret)
		return ret < 0 ? ret : 0;
	member->awaits_early = count_threads(snapshot, is_early);
	return wire_founders(member, snapshot) ?: 1;
}

/* With the rig's lock held: wires the founders if all are there. Returns 0, or has ended. */
static int wire_if_complete(struct psmu_member *member)
{
	struct rig_shared *shared = member->shared;
	u64 start = now_ns(), spacing;
	struct psmu_snapshot *snapshot;
	int ret;

	if (is_wired(member))
		return 0;
	if (take_snapshot(member, &snapshot))
		return member->thread->ended;
	ret = try_wiring(member, snapshot);
	psmu_snapshot_destroy(snapshot);
	if (ret < 0)
		futex_wake(&shared->is_wired, INT_MAX);
	spacing = min_u64(LOOK_SPACING * (now_ns() - start), MAX_SPACING_NS);
	if (member->manifest)
		WRITE_ONCE(shared->next_look_ns, start + max_u64(spacing, LOOK_NS / 2));
	if (ret <= 0)
		return ret;
	/* Pairs with the acquire in is_wired(). */
	smp_store_release(&shared->is_wired, true);
	futex_wake(&shared->is_wired, INT_MAX);
	return 0;
}

/*
 * A look takes a snapshot, so the members that wait share that work. A time that is too far ahead
 * has passed, or is of another time namespace.
 */
static bool is_look_due(const struct psmu_member *member)
{
	if (member->manifest)
		return READ_ONCE(member->shared->next_look_ns) - now_ns() > MAX_SPACING_NS;
	return member->is_founder ||
	       !heap_list_first(&member->domain->engine.values, ANCHOR(manifests));
}

/* Returns 0, or the thread has ended. */
static int look_at_founders(struct psmu_member *member)
{
	int ret = is_look_due(member) ? rig_try_lock(member) : -EBUSY;

	if (ret)
		return ret == -EBUSY ? 0 : ret;
	ret = wire_if_complete(member);
	rig_unlock(member);
	return ret;
}

/* Adds to the last error whom tick 0 waits for, and why they may not have come. */
static void explain_wait(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&member->domain->engine, &snapshot))
		return;
	explain_missing_founders(snapshot);
	psmu_snapshot_destroy(snapshot);
}

/* A founder that is misspelt or not started would otherwise look like a hang. */
static void complain_if_long(struct psmu_member *member)
{
	if (member->has_complained || now_ns() - member->waiting_since < COMPLAIN_AFTER_NS)
		return;
	member->has_complained = true;
	if (!isatty(STDERR_FILENO))
		return;
	set_error(0, "member '%s' is ready", member->thread->name);
	explain_wait(member);
	dprintf(STDERR_FILENO, "%s\n", psmu_last_error());
}

/* Sleeps for @ns at most, while is_wired is @seen. Returns 0, a wait error, or has ended. */
static int nap(struct psmu_member *member, u32 seen, u64 ns)
{
	struct psmu_thread *thread = member->thread;
	struct direct *direct = direct_of(thread);
	int ret = carrier_check_stall(thread->carrier, NULL);

	if (ret) {
		ret = direct_refused(direct, (struct pending){ .kind = PENDING_LINK }, ret);
		/* An event loop's deadline is 0, and a time-out may come often. Neither needs this. */
		if (member->state == MEMBER_WAITING &&
		    (ret == -EINTR || (direct->deadline && now_ns() >= direct->deadline)))
			explain_wait(member);
		return ret;
	}
	futex_wait(&member->shared->is_wired, seen, carrier_next_check(thread->carrier, ns));
	engine_look_for_failure(&member->domain->engine);
	return thread_check(thread);
}

/* With the rig's lock held. If each founder took a snapshot as it came, that would be quadratic. */
static int publish(struct psmu_member *member)
{
	int ret = manifest_publish(member, false);

	if (ret)
		return ret;
	if (member->shared->nr_missing > 1) {
		member->shared->nr_missing--;
		return 0;
	}
	return wire_if_complete(member);
}

static int begin_waiting(struct psmu_member *member)
{
	int ret;

	member->state = MEMBER_WAITING;
	member->waiting_since = now_ns();
	ports_sort(member);
	if (!member->is_founder || member_observes(member))
		return 0;
	/* The check looks at the bookings that it has made by hand too. */
	carrier_submit(member->thread->carrier);
	ret = rig_lock(member);
	if (ret)
		return ret;
	if (!is_wired(member))
		ret = publish(member);
	rig_unlock(member);
	return ret;
}

static int check_alone(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;
	int ret = take_snapshot(member, &snapshot);

	if (ret)
		return ret;
	ret = wire_latecomer(member, snapshot);
	psmu_snapshot_destroy(snapshot);
	return ret;
}

/* Checks a member that the founders' wiring has not covered. */
static int wire_alone(struct psmu_member *member)
{
	int ret;

	/* An observer's snapshot may hold the others up, so it takes one only to word a refusal. */
	if (member_observes(member)) {
		ret = wire_latecomer(member, NULL);
		return ret == -EPROTOTYPE ? check_alone(member) : ret;
	}
	/* The user engine notices a death only when someone looks. */
	engine_look_for_failure(&member->domain->engine);
	ret = rig_lock(member);
	if (ret)
		return ret;
	ret = manifests_tidy(member);
	if (ret >= 0)
		ret = check_alone(member) ?: manifest_publish(member, true);
	rig_unlock(member);
	return ret;
}

/* Returns 1 if tick 0 will begin with a member that has yet to link, 0 if not, or has ended. */
static int lacks_first_member(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;
	bool lacks_it;

	if (take_snapshot(member, &snapshot))
		return member->thread->ended;
	/* For a moment the domain lacks even the member that has made it. */
	lacks_it = !snapshot->raw->config.nr_founders && !count_threads(snapshot, has_linked) &&
		   (count_threads(snapshot, has_yet_to_link) ||
		    now_ns() - member->waiting_since < PATIENCE_NS);
	psmu_snapshot_destroy(snapshot);
	return lacks_it;
}

/*
 * An observer joins as soon as the domain is made. Without founders nothing else makes it wait
 * until its inputs have been declared. Returns 0, a wait error, or the thread has ended.
 */
static int await_first_member(struct psmu_member *member)
{
	int ret = 0;

	while (!ret && member_observes(member) && !has_begun(member) &&
	       wire_latecomer(member, NULL) == -EPROTOTYPE) {
		ret = lacks_first_member(member);
		if (ret <= 0)
			break;
		ret = nap(member, true, LOOK_NS / 2);
	}
	return ret;
}

static int await_wiring(struct psmu_member *member)
{
	int ret = 0;

	while (!ret && !is_wired(member)) {
		ret = look_at_founders(member);
		if (ret || is_wired(member))
			break;
		complain_if_long(member);
		ret = nap(member, false, member->nap_ns);
	}
	ret = ret ?: await_first_member(member);
	if (ret)
		return ret;
	member->state = MEMBER_WIRED;
	member->waiting_since = now_ns();
	/* The link tells of a run that is over. */
	if (READ_ONCE(member->domain->engine.board->phase) >= PSM_PHASE_DONE)
		return 0;
	ret = member->manifest ? 0 : wire_alone(member);
	return ret ?: ports_bind(member);
}

/*
 * A run can be over in a millisecond, so a viewer that has joined already might miss it all. One
 * founder is enough to hold tick 0 back.
 */
static int await_early_members(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;
	int ret = 0;

	while (!ret && member->awaits_early && now_ns() - member->waiting_since < PATIENCE_NS) {
		if (take_snapshot(member, &snapshot))
			return member->thread->ended;
		member->awaits_early = !has_begun(member) && count_threads(snapshot, is_early);
		psmu_snapshot_destroy(snapshot);
		if (member->awaits_early)
			ret = nap(member, true, LOOK_NS / 2);
	}
	return ret;
}

static int prepare_link(struct psmu_member *member)
{
	int ret;

	direct_retry(direct_of(member->thread));
	ret = direct_admit(member->thread, INTENT_PREPARE);
	if (!ret && !(member->thread->flags & THREAD_UNLINKED))
		ret = set_error(-EINVAL, "member '%s' has linked; leave that to psmu_member_next()",
				member->thread->name);
	if (!ret && member->state == MEMBER_DECLARING && member->domain->launched) {
		member->state = MEMBER_ASKING;
		ret = ports_send_to_launcher(member);
	}
	if (!ret && member->state == MEMBER_ASKING)
		ret = ports_await_launcher(member);
	if (!ret && member->state < MEMBER_WAITING)
		ret = begin_waiting(member);
	if (!ret && member->state == MEMBER_WAITING)
		ret = await_wiring(member);
	return ret ?: await_early_members(member);
}

/* Returns 0 in the member's first tick. After a wait error it can be called again. */
int member_start(struct psmu_member *member)
{
	int ret = member->state < MEMBER_LINKING ? prepare_link(member) : 0;

	if (ret)
		return ret;
	member->state = MEMBER_LINKING;
	return psmu_link(member->thread);
}
