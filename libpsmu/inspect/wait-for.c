// SPDX-License-Identifier: MIT
/*
 * A blocked thread waits for each concurrent holder of a blocker, and a parent
 * for each child. We search that graph depth first and in program order, so the
 * result is the same in every run.
 *
 * With n waiters and n holders it has n * n edges. But a thread that has been
 * searched is of no interest to anyone again, so all waiters share one pointer
 * past such holders, and the search stays close to linear.
 */
#include <stdlib.h>

#include "inspect/wait-for.h"

#define NONE SIZE_MAX

enum {
	UNSEEN,
	ON_PATH,
	SEARCHED
};

struct search {
	const struct psmu_snapshot *snapshot;
	struct wait_node *nodes;
	/* For each booking, a later one; none in between is of interest. */
	size_t *skip;
};

static const struct snapshot_var *var_of(const struct psmu_snapshot *snapshot,
					 const struct snapshot_thread *thread)
{
	return &snapshot->vars[thread->info.var->position];
}

/* A thread that waits for the variable to change had its argument refused. */
bool call_is_admissible(const struct psmu_snapshot *snapshot, const struct snapshot_thread *thread)
{
	const struct snapshot_var *var = var_of(snapshot, thread);

	return var->policy->admissible[var->raw->state] >> thread->raw->wait_method & 1 &&
	       !(thread->raw->wait_flags & PSM_OP_F_CHANGE);
}

static size_t next_live_booking(const struct search *search, size_t from)
{
	const struct psmu_snapshot *snapshot = search->snapshot;
	size_t at = from;

	while (at < snapshot->info.nr_bookings) {
		const struct psmu_booking_info *booking = &snapshot->bookings[at].info;

		if (booking->held && search->nodes[booking->thread->position].mark != SEARCHED)
			break;
		at = max_u64(search->skip[at], at + 1);
	}
	while (from < at) {
		size_t next = max_u64(search->skip[from], from + 1);

		search->skip[from] = at;
		from = next;
	}
	return at;
}

static size_t next_holder(const struct search *search, size_t position)
{
	const struct psmu_snapshot *snapshot = search->snapshot;
	const struct snapshot_thread *thread = &snapshot->threads[position];
	const struct snapshot_var *var = var_of(snapshot, thread);
	u16 blockers = var->policy->blockers[var->raw->state][thread->raw->wait_method];
	struct wait_node *node = &search->nodes[position];

	for (;;) {
		size_t at = next_live_booking(search, max_u64(node->cursor, var->first_booking));
		const struct snapshot_booking *booking = &snapshot->bookings[at];
		size_t holder;

		if (at >= snapshot->info.nr_bookings || booking->info.var != &var->info)
			return NONE;
		node->cursor = at + 1;
		holder = booking->info.thread->position;
		if (blockers >> booking->method & 1 &&
		    (holder > position || snapshot->threads[holder].fork_end <= position)) {
			node->booking = booking;
			return holder;
		}
	}
}

static size_t next_child(const struct search *search, size_t position)
{
	const struct snapshot_thread *threads = search->snapshot->threads;
	struct wait_node *node = &search->nodes[position];
	size_t child = max_u64(node->cursor, position + 1);

	if (child >= (threads[position].raw->state == PSM_THREAD_ENDING ?
			      threads[position].end :
			      threads[position].fork_end))
		return NONE;
	node->cursor = threads[child].end;
	return child;
}

static size_t next_awaited(const struct search *search, size_t position)
{
	if (search->snapshot->threads[position].info.state == PSMU_THREAD_BLOCKED)
		return next_holder(search, position);
	return next_child(search, position);
}

/* The path has come back to @first. Those before it only wait behind the cycle. */
static void close_cycle(struct wait_node *nodes, size_t last, size_t first)
{
	bool on_cycle = true;
	size_t at;

	for (at = last; at != NONE; at = nodes[at].caller) {
		nodes[at].on_cycle = on_cycle;
		nodes[at].mark = SEARCHED;
		if (at == first)
			on_cycle = false;
	}
}

static void search_from(const struct search *search, size_t at)
{
	struct wait_node *nodes = search->nodes;

	nodes[at].mark = ON_PATH;
	nodes[at].caller = NONE;
	while (at != NONE) {
		size_t next = next_awaited(search, at);

		nodes[at].next = next;
		if (next == NONE) {
			nodes[at].mark = SEARCHED;
			at = nodes[at].caller;
		} else if (nodes[next].mark == ON_PATH) {
			close_cycle(nodes, at, next);
			return;
		} else if (nodes[next].mark == UNSEEN) {
			nodes[next].mark = ON_PATH;
			nodes[next].caller = at;
			at = next;
		}
	}
}

struct wait_node *find_cycles(const struct psmu_snapshot *snapshot)
{
	struct search search = {
		.snapshot = snapshot,
		.nodes = calloc(snapshot->info.nr_threads + 1, sizeof(*search.nodes)),
		.skip = calloc(snapshot->info.nr_bookings + 1, sizeof(*search.skip)),
	};
	size_t i;

	if (!search.nodes || !search.skip) {
		free(search.nodes);
		free(search.skip);
		return NULL;
	}
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		if (snapshot->threads[i].info.state == PSMU_THREAD_BLOCKED &&
		    search.nodes[i].mark == UNSEEN)
			search_from(&search, i);
	}
	free(search.skip);
	return search.nodes;
}
