// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Where a paused thread waits for its tick:
 *
 *	the domain's @paused	it goes on in the next tick
 *	the domain's @awaiting	in each tick the core tests its variable, or queues it for a turn
 *	the domain's @sleepers	it goes on in a later tick; also unlinked threads that are due then
 *	nowhere			it is suspended, or waits for something else
 */
#include "internal.h"

#define PSM_MIN_SLEEPERS 16

struct psm_sleeper {
	u64 tick;
	u32 thread;
};

static struct psm_sleeper *psm_sleepers(const struct psm_domain *dom)
{
	return psm_ref_get(&dom->sleepers.heap);
}

void psm_sleepers_destroy(struct psm_domain *dom)
{
	if (dom->sleepers.capacity)
		psm_host_free(dom, psm_sleepers(dom),
			      dom->sleepers.capacity * sizeof(struct psm_sleeper));
}

static int psm_sleepers_grow(struct psm_domain *dom)
{
	u32 size = dom->sleepers.capacity ? 2 * dom->sleepers.capacity : PSM_MIN_SLEEPERS;
	struct psm_sleeper *heap = psm_host_alloc(dom, size * sizeof(*heap));

	if (!heap)
		return -ENOMEM;
	if (dom->sleepers.capacity)
		memcpy(heap, psm_sleepers(dom), dom->sleepers.capacity * sizeof(*heap));
	psm_sleepers_destroy(dom);
	psm_ref_set(&dom->sleepers.heap, heap);
	dom->sleepers.capacity = size;
	return 0;
}

static void psm_sleeper_put(struct psm_domain *dom, u32 at, struct psm_sleeper sleeper)
{
	struct psm_thread *thread = psm_table_find(&dom->tables.threads, sleeper.thread);

	psm_sleepers(dom)[at] = sleeper;
	thread->heap_place = at;
}

/* Fills the hole @at with @sleeper, wherever that belongs. The heap starts at 1. */
static void psm_sleeper_sift(struct psm_domain *dom, u32 at, struct psm_sleeper sleeper)
{
	const struct psm_sleeper *heap = psm_sleepers(dom);
	u32 child;

	for (; at > 1 && heap[at / 2].tick > sleeper.tick; at /= 2)
		psm_sleeper_put(dom, at, heap[at / 2]);
	for (; (child = 2 * at) <= dom->sleepers.count; at = child) {
		child += child < dom->sleepers.count && heap[child + 1].tick < heap[child].tick;
		if (heap[child].tick >= sleeper.tick)
			break;
		psm_sleeper_put(dom, at, heap[child]);
	}
	psm_sleeper_put(dom, at, sleeper);
}

/* The thread sleeps until its @wait.until.tick. Having no room fails the domain. */
static void psm_sleeper_add(struct psm_domain *dom, struct psm_thread *thread)
{
	if (dom->sleepers.count + 1 >= dom->sleepers.capacity && psm_sleepers_grow(dom))
		psm_fail_memory(dom);
	else
		psm_sleeper_sift(dom, ++dom->sleepers.count,
				 (struct psm_sleeper){ thread->wait.until.tick, thread->id });
}

/* Takes the thread off whatever list it is on, and out of the heap. */
void psm_unlist(struct psm_domain *dom, struct psm_thread *thread)
{
	u32 hole = thread->heap_place;

	psm_wait_group_leave(dom, thread);
	psm_list_del(&thread->link);
	if (!hole)
		return;
	thread->heap_place = 0;
	if (hole != dom->sleepers.count--)
		psm_sleeper_sift(dom, hole, psm_sleepers(dom)[dom->sleepers.count + 1]);
}

/* Puts a paused or unlinked thread, which is on no list, where the top of the file says. */
void psm_park(struct psm_domain *dom, struct psm_thread *thread)
{
	if (thread->nr_suspended || thread->wait.reaping)
		return;
	if (thread->state == PSM_THREAD_UNLINKED) {
		if (thread->wait.until.tick)
			psm_sleeper_add(dom, thread);
	} else if (thread->wait.until.tick <= dom->next_tick ||
		   (thread->wait.queued && !thread->wait.declined)) {
		psm_list_add_tail(&thread->link, &dom->paused);
	} else if (thread->wait.flags & PSM_OP_F_AWAIT || thread->wait.queued) {
		psm_list_add_tail(&thread->link, &dom->awaiting);
	} else if (thread->wait.until.tick != PSM_NEVER) {
		psm_sleeper_add(dom, thread);
	}
}

/*
 * The first tick in which something can happen, or PSM_NEVER. After one in which
 * no thread ran, the same awaiters would only find the same again.
 */
u64 psm_parked_next_tick(struct psm_domain *dom)
{
	u64 tick = dom->sleepers.count ? psm_sleepers(dom)[1].tick : PSM_NEVER;
	const struct psm_thread *thread;

	if (!psm_list_empty(&dom->paused) || dom->clock.nr_late ||
	    (dom->has_run && !psm_list_empty(&dom->awaiting)))
		return dom->next_tick;
	psm_list_for_each(thread, &dom->awaiting, link) {
		if (thread->wait.until.tick < tick)
			tick = thread->wait.until.tick;
		psm_host_relax();
	}
	/* An unlinked thread may have come due while it was suspended. */
	return max(tick, dom->next_tick);
}

/* The sleepers of the next tick join the paused, unless they have yet to link. */
void psm_unpark_due(struct psm_domain *dom)
{
	while (dom->sleepers.count && psm_sleepers(dom)[1].tick <= dom->next_tick) {
		struct psm_thread *thread =
			psm_table_find(&dom->tables.threads, psm_sleepers(dom)[1].thread);

		psm_unlist(dom, thread);
		if (thread->state == PSM_THREAD_UNLINKED)
			psm_set_late(dom, thread, true);
		else
			psm_park(dom, thread);
		psm_host_relax();
	}
}
