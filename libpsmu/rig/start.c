// SPDX-License-Identifier: MIT
/*
 * A member's way to its first tick.
 *
 * What a member must book depends on the other members' ports, and bookings come before the link.
 * So each founder first publishes its manifest, and waits outside the engine. The one that finds
 * every founder published or linked checks the wiring for all, and makes the variables. Then each
 * binds its own ports, and links. Any other member waits for that too, and is then checked alone.
 */
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "rig/wiring.h"

/* Founders without ports wake nobody when they link, and neither does a death. */
#define LOOK_NS (10 * NSEC_PER_MSEC)
/* How long the founders hold tick 0 back for other members that were there before it. */
#define EARLY_PATIENCE_NS NSEC_PER_SEC
#define COMPLAIN_AFTER_NS (3 * NSEC_PER_SEC)
#define MAX_NAMED 16

static bool has_begun(const struct psmu_member *member)
{
	const struct psm_board *board = member->domain->engine.board;

	return READ_ONCE(board->next_tick) || READ_ONCE(board->phase) >= PSM_PHASE_DONE;
}

/* Returns 0, or the thread has ended. */
static int take_snapshot(struct psmu_member *member, struct psmu_snapshot **snapshot)
{
	int ret;

	while ((ret = snapshot_take(&member->domain->engine, snapshot)) == -EBUSY &&
	       !thread_check(member->thread))
		continue;
	return ret ? thread_check(member->thread) ?: thread_fail(member->thread, ret) : 0;
}

/* Finds out whether tick 0 waits for the member. Returns 0, or the thread has ended. */
int member_find_place(struct psmu_member *member)
{
	const u32 *named = &domain_shared(member->domain)->founders_named;
	u64 give_up = now_ns() + RENDEZVOUS_TIMEOUT;
	struct psmu_snapshot *snapshot;
	size_t i;

	/* Pairs with the release in name_founders(). The domain's maker may not have got there. */
	while (!smp_load_acquire(named) && !engine_look_for_failure(&member->domain->engine) &&
	       now_ns() < give_up)
		usleep(LOOK_NS / NSEC_PER_USEC);
	if (has_begun(member))
		return 0;
	if (take_snapshot(member, &snapshot))
		return member->thread->ended;
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		if (snapshot->threads[i].raw->id == member->thread->id)
			member->is_founder = snapshot->threads[i].info.late;
	}
	psmu_snapshot_destroy(snapshot);
	return 0;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/*
 * With the rig's lock held. Lists at most MAX_NAMED founders that have not come, or have not yet
 * declared all they will. Returns how many it has listed, or the thread has ended.
 */
static int find_missing(struct psmu_member *member, const struct psmu_snapshot *snapshot,
			const char *missing[MAX_NAMED])
{
	struct heap *heap = &member->domain->engine.values;

	VECTOR(const char *) published = {};
	int count = 0;
	u64 offset;
	size_t i;

	for_each_manifest(offset, heap)
	{
		if (vector_append(&published, ((struct manifest *)heap_at(heap, offset))->member)) {
			free(published.at);
			return thread_fail(member->thread, -ENOMEM);
		}
	}
	if (published.count)
		qsort(published.at, published.count, sizeof(*published.at), compare_names);
	for (i = 0; i < snapshot->info.nr_threads && count < MAX_NAMED; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (thread->late && !thread->observer &&
		    !(published.count && bsearch(&thread->name, published.at, published.count,
						 sizeof(*published.at), compare_names)))
			missing[count++] = thread->name;
	}
	free(published.at);
	return count;
}

static bool has_vacancy(const struct psmu_snapshot *snapshot)
{
	size_t i;

	for (i = 0; i < snapshot->info.nr_threads; i++) {
		if (snapshot->threads[i].raw->flags & PSM_THREAD_F_VACANT)
			return true;
	}
	return false;
}

/* With the rig's lock held: wires the founders if all are there. Returns 0, or has ended. */
static int wire_if_complete(struct psmu_member *member)
{
	const char *missing[MAX_NAMED];
	struct psmu_snapshot *snapshot;
	int ret;

	member->shared->looked_ns = now_ns();
	if (take_snapshot(member, &snapshot))
		return member->thread->ended;
	if (has_vacancy(snapshot))
		ret = 1;
	else
		ret = manifests_tidy(member) ?: find_missing(member, snapshot, missing);
	if (!ret)
		ret = wire_founders(member, snapshot);
	if (!ret) {
		WRITE_ONCE(member->shared->is_wired, true);
		rig_wake_waiters(member->shared);
	}
	psmu_snapshot_destroy(snapshot);
	return ret < 0 ? ret : 0;
}

/* Making variables is left to a founder that has ports, if there is one: others may die. */
static bool may_wire(const struct psmu_member *member)
{
	return member->manifest ||
	       !heap_list_first(&member->domain->engine.values, ANCHOR(manifests));
}

/* Returns 1 if the founders' wiring is done, 0 if not, or the thread has ended. */
static int look_at_founders(struct psmu_member *member, bool at_once)
{
	struct rig_shared *shared = member->shared;
	int ret = rig_lock(member);

	if (ret)
		return ret;
	if (!shared->is_wired && !has_begun(member) && may_wire(member) &&
	    (at_once || now_ns() - shared->looked_ns >= LOOK_NS / 2))
		ret = wire_if_complete(member);
	ret = ret ?: shared->is_wired || has_begun(member);
	rig_unlock(member);
	return ret;
}

/* Adds to the last error whom tick 0 waits for, and why they may not have come. */
static void explain_wait(struct psmu_member *member)
{
	const char *missing[MAX_NAMED];
	struct psmu_snapshot *snapshot;
	struct meeting meeting;
	int i, count = 0;

	if (take_snapshot(member, &snapshot))
		return;
	if (!rig_lock(member)) {
		count = find_missing(member, snapshot, missing);
		rig_unlock(member);
	}
	for (i = 0; i < count; i++)
		set_error(0, "%s%s '%s'", psmu_last_error(), i ? "," : "; tick 0 waits for",
			  missing[i]);
	meeting = rendezvous_meeting(&snapshot->raw->config);
	if (has_vacancy(snapshot))
		meet_explain_absence(&meeting);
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

/* Sleeps a little, unless the beat has left @beat. Returns 0, a wait error, or has ended. */
static int await_change(struct psmu_member *member, u32 beat)
{
	struct psmu_thread *thread = member->thread;
	int ret = carrier_check_stall(thread->carrier, NULL);

	if (ret) {
		ret = direct_refused(direct_of(thread), (struct pending){ .kind = PENDING_LINK },
				     ret);
		/* An event loop's deadline is 0, and a time-out may come often. Neither needs this. */
		if (member->state == MEMBER_WAITING &&
		    (ret == -EINTR ||
		     (direct_of(thread)->deadline && now_ns() >= direct_of(thread)->deadline)))
			explain_wait(member);
		return ret;
	}
	futex_wait(&member->shared->beat, beat, carrier_next_check(thread->carrier, LOOK_NS));
	engine_look_for_failure(&member->domain->engine);
	return thread_check(thread);
}

static u32 read_beat(const struct psmu_member *member)
{
	/* Pairs with the release in rig_wake_waiters(). */
	return smp_load_acquire(&member->shared->beat);
}

static int begin_waiting(struct psmu_member *member)
{
	int ret = rig_lock(member);

	if (ret)
		return ret;
	if (!member->shared->is_wired && !has_begun(member)) {
		__atomic_add_fetch(&member->shared->nr_waiting, 1, __ATOMIC_RELAXED);
		member->is_counted = true;
		if (member->is_founder && !member_observes(member))
			ret = manifest_publish(member, false);
	}
	rig_unlock(member);
	member->state = MEMBER_WAITING;
	member->waiting_since = now_ns();
	ret = ret ?: look_at_founders(member, true);
	return ret < 0 ? ret : 0;
}

void member_stop_waiting(struct psmu_member *member)
{
	if (member->is_counted &&
	    !__atomic_sub_fetch(&member->shared->nr_waiting, 1, __ATOMIC_RELAXED))
		rig_wake_waiters(member->shared);
	member->is_counted = false;
}

/* Checks a member that the founders' wiring has not covered. */
static int wire_alone(struct psmu_member *member)
{
	struct psmu_snapshot *snapshot;
	int ret = rig_lock(member);

	if (ret)
		return ret;
	ret = member_observes(member) ? 0 : manifests_tidy(member);
	if (!ret && !(ret = take_snapshot(member, &snapshot))) {
		ret = wire_latecomer(member, snapshot);
		psmu_snapshot_destroy(snapshot);
	}
	if (!ret && !member_observes(member))
		ret = manifest_publish(member, true);
	rig_unlock(member);
	return ret;
}

static int await_wiring(struct psmu_member *member)
{
	for (;;) {
		u32 beat = read_beat(member);
		int ret = look_at_founders(member, false);

		if (ret > 0)
			break;
		if (!ret)
			complain_if_long(member);
		ret = ret ?: await_change(member, beat);
		if (ret)
			return ret;
	}
	member->state = MEMBER_WIRED;
	member->waiting_since = now_ns();
	/* The link tells of a run that is over. */
	if (READ_ONCE(member->domain->engine.board->phase) >= PSM_PHASE_DONE)
		return 0;
	return (member->manifest ? 0 : wire_alone(member)) ?: ports_bind(member);
}

/* A run can be over in a millisecond, so a viewer that was started first would miss it all. */
static int await_early_members(struct psmu_member *member)
{
	member_stop_waiting(member);
	for (;;) {
		u32 beat = read_beat(member);
		int ret;

		if (!READ_ONCE(member->shared->nr_waiting) ||
		    now_ns() - member->waiting_since >= EARLY_PATIENCE_NS)
			return 0;
		ret = await_change(member, beat);
		if (ret)
			return ret;
	}
}

/* Tells the engine of the link, and only then lets the founders go on. */
static int begin_link(struct psmu_member *member)
{
	int ret = member->is_founder ? await_early_members(member) : 0;

	if (ret)
		return ret;
	member->state = MEMBER_LINKING;
	direct_begin_link(direct_of(member->thread));
	carrier_submit(member->thread->carrier);
	member_stop_waiting(member);
	return 0;
}

/* Returns 0 in the member's first tick. After a wait error it can be called again. */
int member_start(struct psmu_member *member)
{
	int ret = 0;

	if (member->state < MEMBER_LINKING) {
		direct_retry(direct_of(member->thread));
		ret = direct_admit(member->thread, INTENT_PREPARE);
	}
	if (!ret && member->state == MEMBER_DECLARING && !(member->thread->flags & THREAD_UNLINKED))
		ret = set_error(-EINVAL, "member '%s' has linked; leave that to psmu_member_next()",
				member->thread->name);
	if (!ret && member->state == MEMBER_DECLARING)
		ret = begin_waiting(member);
	if (!ret && member->state == MEMBER_WAITING)
		ret = await_wiring(member);
	if (!ret && member->state == MEMBER_WIRED)
		ret = begin_link(member);
	return ret ?: psmu_link(member->thread);
}
