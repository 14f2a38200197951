// SPDX-License-Identifier: MIT
/*
 * Comparing a tick's digests with the recorded ones, and finding the difference that has caused the
 * others.
 *
 * A step arrives before any that it has an effect on, so the first to arrive that differs is the
 * cause. But a step that is missing does not arrive at all, and a digest of several steps has no one
 * place. Those are found by going back from a read that differs to the thread that has written, or
 * failed to write, the variable.
 */
#include <stdlib.h>

#include "psmctl/replay/replay-domain.h"

/* For how many reads a writer is sought. Each takes a look at all differences. */
#define MAX_SEARCHES 1024

enum change {
	CHANGED,
	ADDED,
	MISSING,
};

/**
 * struct difference - a digest that differs
 * @change: in which way
 * @thread: its thread: in this run or, if it is MISSING, in the recording
 * @entry: the digest, likewise
 * @first: the index of its thread's first difference
 * @start: in that one, the index at which the thread's differences begin
 * @end: and the index after them
 * @is_visited: the search for the cause has been here
 */
struct difference {
	enum change change;
	const struct thread_digests *thread;
	const struct ranked_digest *entry;
	size_t first;
	size_t start;
	size_t end;
	bool is_visited;
};

struct comparison {
	struct replayed *replayed;
	u64 tick;
	const struct digest_set *now;
	struct digest_set then;
	unsigned int nr_searches;

	VECTOR(struct difference) differences;
};

static const char *name_of(const struct difference *difference)
{
	return difference->entry->digest.name;
}

static bool has_flag(const struct difference *difference, unsigned int flag)
{
	return difference->entry->digest.flags & flag;
}

/* Whether another thread could have made this step differ. */
static bool is_read(const struct difference *difference)
{
	return has_flag(difference, DIGEST_TAKES) || !has_flag(difference, DIGEST_WRITES);
}

static bool is_of_several_steps(const struct difference *difference)
{
	return difference->entry->ordinal == EXACT_STEPS;
}

static size_t place_in_thread(const struct difference *difference)
{
	return difference->entry - difference->thread->all.at;
}

static struct value_query query_of(const struct comparison *comparison,
				   const struct difference *difference)
{
	return (struct value_query){ comparison->tick, difference->thread->key, name_of(difference),
				     has_flag(difference, DIGEST_SUM) };
}

/* ---- Listing the differences ---- */

/* Before a variable's layout counts, its padding is hashed. Only the values can tell that it was. */
static bool is_only_padding(const struct comparison *comparison,
			    const struct difference *difference)
{
	struct later_values *values = comparison->replayed->values;
	const struct value_query query = query_of(comparison, difference);

	return values && values_declared_layout(values, query.variable) &&
	       values_agree(values, &query);
}

/* Adds the digests of @thread that @other lacks, as @lack; with ADDED also those that it changes. */
static void list_against(struct comparison *comparison, const struct thread_digests *thread,
			 const struct thread_digests *other, enum change lack)
{
	for (size_t i = 0; thread && i < thread->all.count; i++) {
		const struct ranked_digest *entry = &thread->all.at[i];
		const struct ranked_digest *match =
			digests_find(other, entry->digest.name, entry->ordinal);
		const struct difference difference = { match ? CHANGED : lack, thread,
						       .entry = entry };

		if (match && (lack == MISSING || match->digest.sum == entry->digest.sum ||
			      is_only_padding(comparison, &difference)))
			continue;
		*need_append(&comparison->differences) = difference;
	}
}

/* Of two differences of one thread. @later has been listed later, so if one is MISSING, it is. */
static bool comes_before(const struct difference *later, const struct difference *earlier)
{
	if (later->change != MISSING)
		return later->entry->rank < earlier->entry->rank;
	if (earlier->change == MISSING || place_in_thread(later) != place_in_thread(earlier))
		return place_in_thread(later) < place_in_thread(earlier);
	/* Of a step and the one in its stead, name the new one, unless the old one waited. */
	return earlier->change == CHANGED || is_read(later);
}

/* Either may be NULL. */
static void list_thread(struct comparison *comparison, const struct thread_digests *present,
			const struct thread_digests *recorded)
{
	size_t start = comparison->differences.count, first = start;

	list_against(comparison, present, recorded, ADDED);
	list_against(comparison, recorded, present, MISSING);
	for (size_t i = start + 1; i < comparison->differences.count; i++)
		if (comes_before(&comparison->differences.at[i],
				 &comparison->differences.at[first]))
			first = i;
	for (size_t i = start; i < comparison->differences.count; i++)
		comparison->differences.at[i].first = first;
	if (first < comparison->differences.count) {
		comparison->differences.at[first].start = start;
		comparison->differences.at[first].end = comparison->differences.count;
	}
}

static void list_differences(struct comparison *comparison)
{
	const struct digest_set *now = comparison->now, *then = &comparison->then;

	for (size_t i = 0; i < now->threads.count; i++)
		list_thread(comparison, now->threads.at[i],
			    digests_find_thread(then, now->threads.at[i]->key));
	for (size_t i = 0; i < then->threads.count; i++)
		if (!digests_find_thread(now, then->threads.at[i]->key))
			list_thread(comparison, NULL, then->threads.at[i]);
}

/* ---- Finding the cause ---- */

/*
 * The lower, the likelier a cause. After the steps that have arrived come the missing ones: a fork,
 * which would explain all of the children's; then a write; then a read.
 */
static u64 rank_of(const struct comparison *comparison, const struct difference *difference)
{
	const struct difference *first = &comparison->differences.at[difference->first];

	if (difference->change != MISSING)
		return difference->entry->rank;
	if (!strcmp(name_of(first), RR_THREADS))
		return UINT64_MAX - 2;
	return is_read(first) ? UINT64_MAX : UINT64_MAX - 1;
}

/* Whether @write could be why @read differs, although it does not rank before that. */
static bool could_explain(const struct comparison *comparison, const struct difference *write,
			  const struct difference *read)
{
	const struct difference *first = &comparison->differences.at[write->first];

	if (first->is_visited || !has_flag(write, DIGEST_WRITES) ||
	    strcmp(name_of(write), name_of(read)) != 0)
		return false;
	if (write->change == MISSING)
		return first->change == MISSING;
	/* The step of a sync may arrive after its partner's. */
	if (!strcmp(name_of(write), RR_CHOICE))
		return true;
	return is_of_several_steps(write) && write->entry->first_rank < read->entry->rank;
}

/* The likeliest of all differences or, given a @read, of those that could explain it; or NULL. */
static struct difference *likeliest(const struct comparison *comparison,
				    const struct difference *read)
{
	struct difference *best = NULL;

	for (size_t i = 0; i < comparison->differences.count; i++) {
		struct difference *difference = &comparison->differences.at[i];

		if ((!read || could_explain(comparison, difference, read)) &&
		    (!best || rank_of(comparison, difference) < rank_of(comparison, best)))
			best = difference;
	}
	return best;
}

/* Whether a thread's @read may have differed no later than its @first difference. */
static bool may_come_first(const struct difference *read, const struct difference *first)
{
	return read == first || (is_of_several_steps(read) && read->change != MISSING &&
				 read->entry->first_rank < first->entry->rank);
}

/* Returns another thread's write that could have led to a thread's @first difference, or NULL. */
static struct difference *find_writer(struct comparison *comparison, const struct difference *first)
{
	for (size_t i = first->start; i < first->end; i++) {
		const struct difference *read = &comparison->differences.at[i];
		struct difference *write;

		if (!is_read(read) || !may_come_first(read, first) ||
		    comparison->nr_searches++ >= MAX_SEARCHES)
			continue;
		write = likeliest(comparison, read);
		if (write && (read == first ||
			      is_of_several_steps(&comparison->differences.at[write->first])))
			return write;
	}
	return NULL;
}

static const struct difference *find_cause(struct comparison *comparison)
{
	struct difference *cause = likeliest(comparison, NULL), *next = cause;

	while (next && comparison->then.format != 1) {
		cause = &comparison->differences.at[next->first];
		cause->is_visited = true;
		next = find_writer(comparison, cause);
	}
	return cause;
}

/* ---- Reporting it ---- */

static int compare_names(const void *a, const void *b)
{
	return strcmp(name_of(a), name_of(b));
}

/* This reorders the differences. */
static size_t count_variables(struct comparison *comparison)
{
	struct difference *all = comparison->differences.at;
	size_t count = 1;

	qsort(all, comparison->differences.count, sizeof(*all), compare_names);
	for (size_t i = 1; i < comparison->differences.count; i++)
		count += compare_names(&all[i - 1], &all[i]) != 0;
	return count;
}

/* The thread that has borrowed the sum of a signal's emits; NULL if several have. */
static const struct thread_digests *only_borrower(const struct digest_set *now, const char *name)
{
	const struct thread_digests *found = NULL;

	for (size_t i = 0; i < now->threads.count; i++) {
		const struct ranked_digest *entry;
		bool adds = false;

		for (u32 ordinal = 0; (entry = digests_find(now->threads.at[i], name, ordinal));
		     ordinal++)
			adds |= entry->digest.flags & DIGEST_ADDS;
		if (adds && found)
			return NULL;
		found = adds ? now->threads.at[i] : found;
	}
	return found;
}

/* Returns text to be passed to free(). Sets @divergence's @variable. */
static char *describe_what(const struct difference *cause, struct divergence *divergence)
{
	const char *name = name_of(cause), *how = "has other calls, arguments or results";

	if (!strcmp(name, RR_OUTPUT) || !strcmp(name, RR_THREADS) || !strcmp(name, RR_CHOICE))
		return need_format("there is a difference in the %.*s", (int)strlen(name) - 2,
				   name + 1);
	if (cause->change == ADDED && !cause->entry->ordinal)
		how = "is used, and was not before";
	if (cause->change == MISSING && !cause->entry->ordinal)
		how = "is not used, and was before";
	memcpy(divergence->variable, name, sizeof(divergence->variable));
	return need_format("variable '%s' %s", name, how);
}

/* Likewise, with its @thread. */
static char *describe_who(const struct comparison *comparison, const struct difference *cause,
			  struct divergence *divergence)
{
	const struct thread_digests *thread =
		has_flag(cause, DIGEST_SUM) ? only_borrower(comparison->now, name_of(cause)) :
					      cause->thread;

	if (!thread)
		return need_format(", by one of the threads that borrow its sum");
	memcpy(divergence->thread, thread->name, sizeof(divergence->thread));
	return *thread->name ? need_format(", by thread '%s'", thread->name) : need(strdup(""));
}

static void report(struct comparison *comparison, const struct difference *cause)
{
	struct replayed *replayed = comparison->replayed;
	struct divergence *divergence = &replayed->replay->divergence;
	const struct value_query query = query_of(comparison, cause);
	char *what = describe_what(cause, divergence);
	char *who = describe_who(comparison, cause, divergence);

	if (replayed->values && cause->change == CHANGED)
		values_explain(replayed->values, &query, &divergence->values);
	diverge(replayed->replay, replayed->domain, comparison->tick, "%s%s%s%s", what, who,
		divergence->values.phrase ? ": it " : "", divergence->values.phrase ?: "");
	divergence->nr_others = count_variables(comparison) - 1;
	free(what);
	free(who);
}

/* Most ticks agree, and that is quicker to see from their bytes. */
static bool is_as_recorded(const struct digest_set *now, const struct frame *frame)
{
	size_t size;
	char *bytes = digests_encode(now, &size);
	bool same = size == frame->size && (!size || !memcmp(bytes, frame->bytes, size));

	free(bytes);
	return same;
}

/* Reports a divergence if @now, which is finished, differs from the FRAME_TICK @frame. */
void blame_tick(struct replayed *replayed, const struct frame *frame, const struct digest_set *now,
		u64 tick)
{
	const struct replay *replay = replayed->replay;
	struct comparison comparison = { replayed, tick, now,
					 .then.format = replay->recording->reader.format };

	if (replay->divergence.what || (comparison.then.format != 1 && is_as_recorded(now, frame)))
		return;
	digests_decode(&comparison.then, frame);
	list_differences(&comparison);
	if (comparison.differences.count)
		report(&comparison, find_cause(&comparison));
	free(comparison.differences.at);
	digests_release(&comparison.then);
}
