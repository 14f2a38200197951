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

/* The search has got to the thread from @caller, and has tried its edges before @cursor. */
struct visit {
	u8 mark;
	size_t caller;
	size_t cursor;
};

/* @edges and @visits are by thread. @skip leads from a booking past those of no more interest. */
struct search {
	const struct psmu_snapshot *snapshot;
	struct wait_edge *edges;
	struct visit *visits;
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

/* What a held @booking means for the thread at @waiter, which is blocked on its variable. */
enum wait_kind booking_holds_back(const struct psmu_snapshot *snapshot,
				  const struct snapshot_booking *booking, size_t waiter)
{
	const struct snapshot_thread *thread = &snapshot->threads[waiter];
	const struct snapshot_var *var = var_of(snapshot, thread);
	size_t holder = booking->info.thread->position;

	/* The waiter and those that have forked it do not run concurrently with it. */
	if (holder <= waiter && waiter < snapshot->threads[holder].fork_end)
		return WAIT_NONE;
	if (var->policy->blockers[var->raw->state][thread->raw->wait_method] >> booking->method & 1)
		return WAIT_BLOCKED;
	return call_is_admissible(snapshot, thread) ? WAIT_NONE : WAIT_INADMISSIBLE;
}

/* The first booking from @from on that is held, by a thread that has not been searched. */
static size_t next_live_booking(const struct search *search, size_t from)
{
	const struct psmu_snapshot *snapshot = search->snapshot;
	size_t at = from;

	while (at < snapshot->info.nr_bookings) {
		const struct psmu_booking_info *booking = &snapshot->bookings[at].info;

		if (booking->held && search->visits[booking->thread->position].mark != SEARCHED)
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

static struct wait_edge next_holder(const struct search *search, size_t position)
{
	const struct psmu_snapshot *snapshot = search->snapshot;
	const struct snapshot_var *var = var_of(snapshot, &snapshot->threads[position]);
	struct visit *visit = &search->visits[position];

	for (;;) {
		size_t at = next_live_booking(search, max_u64(visit->cursor, var->first_booking));
		const struct snapshot_booking *booking = &snapshot->bookings[at];

		if (at >= snapshot->info.nr_bookings || booking->info.var != &var->info)
			return (struct wait_edge){ .kind = WAIT_NONE };
		visit->cursor = at + 1;
		if (booking_holds_back(snapshot, booking, position) == WAIT_BLOCKED)
			return (struct wait_edge){ WAIT_BLOCKED, booking->info.thread->position,
						   booking, 0 };
	}
}

static struct wait_edge next_edge(const struct search *search, size_t position)
{
	const struct snapshot_thread *threads = search->snapshot->threads;
	struct visit *visit = &search->visits[position];
	size_t child = max_u64(visit->cursor, position + 1);

	if (threads[position].info.state == PSMU_THREAD_BLOCKED)
		return next_holder(search, position);
	if (child >= awaited_children_end(&threads[position]))
		return (struct wait_edge){ .kind = WAIT_NONE };
	visit->cursor = threads[child].end;
	return (struct wait_edge){ .kind = WAIT_JOIN, .next = child };
}

/* The path has come back from @last to @first. Those before that only wait behind the cycle. */
static void close_cycle(const struct search *search, size_t last, size_t first)
{
	size_t at, lowest = first, length = 0;
	bool on_cycle = true;

	for (at = last; at != NONE; at = search->visits[at].caller) {
		search->visits[at].mark = SEARCHED;
		if (on_cycle) {
			lowest = min_u64(lowest, at);
			length++;
		} else {
			search->edges[at].kind = WAIT_NONE;
		}
		on_cycle &= at != first;
	}
	search->edges[lowest].length = length;
}

static void search_from(const struct search *search, size_t at)
{
	struct visit *visits = search->visits;

	visits[at] = (struct visit){ .mark = ON_PATH, .caller = NONE };
	while (at != NONE) {
		struct wait_edge edge = next_edge(search, at);

		search->edges[at] = edge;
		if (!edge.kind) {
			visits[at].mark = SEARCHED;
			at = visits[at].caller;
		} else if (visits[edge.next].mark == ON_PATH) {
			close_cycle(search, at, edge.next);
			return;
		} else if (visits[edge.next].mark == UNSEEN) {
			visits[edge.next] = (struct visit){ .mark = ON_PATH, .caller = at };
			at = edge.next;
		}
	}
}

/* Returns an edge for each thread, to be passed to free(); or NULL. The cycles share no thread. */
struct wait_edge *find_cycles(const struct psmu_snapshot *snapshot)
{
	struct search search = {
		.snapshot = snapshot,
		.visits = calloc(snapshot->info.nr_threads + 1, sizeof(*search.visits)),
		.skip = calloc(snapshot->info.nr_bookings + 1, sizeof(*search.skip)),
	};
	size_t i;

	if (search.visits && search.skip)
		search.edges = calloc(snapshot->info.nr_threads + 1, sizeof(*search.edges));
	for (i = 0; search.edges && i < snapshot->info.nr_threads; i++) {
		if (snapshot->threads[i].info.state == PSMU_THREAD_BLOCKED &&
		    search.visits[i].mark == UNSEEN)
			search_from(&search, i);
	}
	free(search.visits);
	free(search.skip);
	return search.edges;
}
