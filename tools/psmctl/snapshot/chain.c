// SPDX-License-Identifier: MIT
/* A breadth-first search against the direction of waiting, which gives each thread one edge. */
#include <stdlib.h>

#include "psmctl/psmctl.h"
#include "psmctl/snapshot/chain.h"

/* Singly linked lists of positions, by a key. 0 ends one, so each entry is a position plus 1. */
struct lists {
	size_t *first;
	size_t *next;
};

struct search {
	const struct psmu_snapshot *snapshot;
	struct wait_edge *edges;
	/* Held bookings by thread; and by variable, the blocked threads that have no edge yet. */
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

static void add_edge(struct search *search, size_t waiter, enum wait_kind kind, size_t next,
		     const struct snapshot_booking *booking)
{
	if (search->edges[waiter].kind)
		return;
	search->edges[waiter] =
		(struct wait_edge){ kind, next, booking, search->edges[next].length + 1 };
	search->queue[search->nr_queued++] = waiter;
}

static void add_waiter_edges(struct search *search, const struct snapshot_booking *booking)
{
	size_t *entry = &search->waiters.first[booking->info.var->position];

	while (*entry) {
		size_t waiter = *entry - 1;
		enum wait_kind kind = booking_holds_back(search->snapshot, booking, waiter);

		if (kind) {
			add_edge(search, waiter, kind, booking->info.thread->position, booking);
			*entry = search->waiters.next[waiter];
		} else {
			entry = &search->waiters.next[waiter];
		}
	}
}

static void add_parent_edge(struct search *search, const struct psmu_thread_info *child)
{
	const struct psmu_thread_info *parent = child->parent;

	if (parent && parent->state == PSMU_THREAD_JOINING &&
	    child->position < awaited_children_end(&search->snapshot->threads[parent->position]))
		add_edge(search, parent->position, WAIT_JOIN, child->position, NULL);
}

static void visit_queued(struct search *search)
{
	const struct psmu_snapshot *snapshot = search->snapshot;

	while (search->nr_visited < search->nr_queued) {
		size_t at = search->queue[search->nr_visited++];

		for (size_t i = search->bookings.first[at]; i; i = search->bookings.next[i - 1])
			add_waiter_edges(search, &snapshot->bookings[i - 1]);
		add_parent_edge(search, &snapshot->threads[at].info);
	}
}

/*
 * These threads wait for no one in particular, so their edges lead to @end: any thread that runs
 * holds up the turns, and may make a call admissible by a method that needs no booking.
 */
static void add_indirect_edges(struct search *search, size_t end)
{
	const struct psmu_snapshot *snapshot = search->snapshot;

	for (size_t i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->info.state == PSMU_THREAD_QUEUED)
			add_edge(search, i, WAIT_TURN, end, NULL);
		else if (thread->info.state == PSMU_THREAD_BLOCKED &&
			 !call_is_admissible(snapshot, thread))
			add_edge(search, i, WAIT_INADMISSIBLE, end, NULL);
	}
}

/*
 * Returns the start of the longest chain, among @best and the threads queued from @from on. A start
 * that only waits to join its child explains little, so any other is preferred.
 */
static size_t best_start(const struct search *search, size_t from, size_t best)
{
	for (size_t i = from; i < search->nr_queued; i++) {
		const struct wait_edge *edge = &search->edges[search->queue[i]];
		const struct wait_edge *best_edge = &search->edges[best];
		bool informative = edge->kind && edge->kind != WAIT_JOIN;
		bool best_informative = best_edge->kind && best_edge->kind != WAIT_JOIN;

		if (informative != best_informative ? informative :
						      edge->length > best_edge->length)
			best = search->queue[i];
	}
	return best;
}

struct wait_edge *chains_find(const struct psmu_snapshot *snapshot, const size_t *ends,
			      size_t *starts, size_t nr_ends)
{
	struct search search = {
		.snapshot = snapshot,
		.edges = need(calloc(snapshot->info.nr_threads + 1, sizeof(struct wait_edge))),
		.queue = new_positions(snapshot->info.nr_threads),
	};
	size_t from;

	make_lists(&search);
	for (size_t i = 0; i < nr_ends; i++) {
		from = search.nr_queued;
		search.queue[search.nr_queued++] = ends[i];
		visit_queued(&search);
		starts[i] = best_start(&search, from, ends[i]);
	}
	if (nr_ends) {
		from = search.nr_queued;
		add_indirect_edges(&search, ends[0]);
		visit_queued(&search);
		starts[0] = best_start(&search, from, starts[0]);
	}

	free(search.bookings.first);
	free(search.bookings.next);
	free(search.waiters.first);
	free(search.waiters.next);
	free(search.queue);
	return search.edges;
}
