// SPDX-License-Identifier: MIT
/* A breadth-first search against the direction of waiting, so each thread is linked once. */
#include <stdlib.h>

#include "psmctl/snapshot/chain.h"
#include "inspect/wait-for.h"
#include "psmctl/psmctl.h"

/* Singly linked lists of positions, by a key. 0 ends one, so each entry is a position plus 1. */
struct lists {
	size_t *first;
	size_t *next;
};

struct search {
	const struct psmu_snapshot *snapshot;
	struct link *links;
	/* Held bookings by thread, and blocked threads that are not yet linked by variable. */
	struct lists bookings;
	struct lists waiters;
	size_t *queue;
	size_t nr_queued;
	size_t nr_visited;
};

static size_t *new_positions(size_t count)
{
	return need(calloc(count + 1, sizeof(size_t)));
}

static void push(const struct lists *lists, size_t key, size_t position)
{
	lists->next[position] = lists->first[key];
	lists->first[key] = position + 1;
}

static void make_lists(struct search *search)
{
	const struct psmu_snapshot *snapshot = search->snapshot;
	const struct psmu_domain_info *domain = &snapshot->info;

	search->bookings.first = new_positions(domain->nr_threads);
	search->bookings.next = new_positions(domain->nr_bookings);
	for (size_t i = domain->nr_bookings; i--;)
		if (snapshot->bookings[i].info.held)
			push(&search->bookings, snapshot->bookings[i].info.thread->position, i);

	search->waiters.first = new_positions(domain->nr_vars);
	search->waiters.next = new_positions(domain->nr_threads);
	for (size_t i = domain->nr_threads; i--;)
		if (snapshot->threads[i].info.state == PSMU_THREAD_BLOCKED)
			push(&search->waiters, snapshot->threads[i].info.var->position, i);
}

static void add_link(struct search *search, size_t waiter, enum link_kind kind, size_t next,
		     const struct psmu_booking_info *booking)
{
	if (search->links[waiter].kind)
		return;
	search->links[waiter] =
		(struct link){ kind, next, booking, search->links[next].length + 1 };
	search->queue[search->nr_queued++] = waiter;
}

static enum link_kind effect_on(const struct psmu_snapshot *snapshot,
				const struct snapshot_booking *booking, size_t position)
{
	const struct snapshot_var *var = &snapshot->vars[booking->info.var->position];
	const struct snapshot_thread *waiter = &snapshot->threads[position];
	size_t holder = booking->info.thread->position;
	unsigned int method = waiter->raw->wait_method;

	if (holder <= position && position < snapshot->threads[holder].fork_end)
		return LINK_NONE;
	if (var->policy->blockers[var->raw->state][method] >> booking->method & 1)
		return LINK_BLOCKED;
	return call_is_admissible(snapshot, waiter) ? LINK_NONE : LINK_INADMISSIBLE;
}

static void link_waiters(struct search *search, const struct snapshot_booking *booking)
{
	size_t *entry = &search->waiters.first[booking->info.var->position];

	while (*entry) {
		size_t waiter = *entry - 1;
		enum link_kind kind = effect_on(search->snapshot, booking, waiter);

		if (kind) {
			add_link(search, waiter, kind, booking->info.thread->position,
				 &booking->info);
			*entry = search->waiters.next[waiter];
		} else {
			entry = &search->waiters.next[waiter];
		}
	}
}

static void link_parent(struct search *search, const struct psmu_thread_info *child)
{
	const struct psmu_thread_info *parent = child->parent;

	if (parent && parent->state == PSMU_THREAD_JOINING &&
	    (!child->spawned ||
	     search->snapshot->threads[parent->position].raw->state == PSM_THREAD_ENDING))
		add_link(search, parent->position, LINK_JOIN, child->position, NULL);
}

static void spread(struct search *search)
{
	const struct psmu_snapshot *snapshot = search->snapshot;

	while (search->nr_visited < search->nr_queued) {
		size_t at = search->queue[search->nr_visited++];

		for (size_t i = search->bookings.first[at]; i; i = search->bookings.next[i - 1])
			link_waiters(search, &snapshot->bookings[i - 1]);
		link_parent(search, &snapshot->threads[at].info);
	}
}

/* Any thread that runs holds up the turns, and may make a call that needs no booking. */
static void link_the_rest(struct search *search, size_t end)
{
	const struct psmu_snapshot *snapshot = search->snapshot;

	for (size_t i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->info.state == PSMU_THREAD_QUEUED)
			add_link(search, i, LINK_TURN, end, NULL);
		else if (thread->info.state == PSMU_THREAD_BLOCKED &&
			 !call_is_admissible(snapshot, thread))
			add_link(search, i, LINK_INADMISSIBLE, end, NULL);
	}
}

/* Among the threads queued from @from on. That a parent waits too goes without saying. */
static size_t best_start(const struct search *search, size_t from, size_t best)
{
	for (size_t i = from; i < search->nr_queued; i++) {
		const struct link *link = &search->links[search->queue[i]];
		const struct link *rival = &search->links[best];
		bool tells = link->kind && link->kind != LINK_JOIN;
		bool rival_tells = rival->kind && rival->kind != LINK_JOIN;

		if (tells != rival_tells ? tells : link->length > rival->length)
			best = search->queue[i];
	}
	return best;
}

struct link *chains_find(const struct psmu_snapshot *snapshot, const size_t *ends, size_t *starts,
			 size_t nr_ends)
{
	struct search search = {
		.snapshot = snapshot,
		.links = need(calloc(snapshot->info.nr_threads + 1, sizeof(struct link))),
		.queue = new_positions(snapshot->info.nr_threads),
	};
	size_t from;

	make_lists(&search);
	for (size_t i = 0; i < nr_ends; i++) {
		from = search.nr_queued;
		search.queue[search.nr_queued++] = ends[i];
		spread(&search);
		starts[i] = best_start(&search, from, ends[i]);
	}
	if (nr_ends) {
		from = search.nr_queued;
		link_the_rest(&search, ends[0]);
		spread(&search);
		starts[0] = best_start(&search, from, starts[0]);
	}

	free(search.bookings.first);
	free(search.bookings.next);
	free(search.waiters.first);
	free(search.waiters.next);
	free(search.queue);
	return search.links;
}
