/* SPDX-License-Identifier: MIT */
/*
 * Sets of small numbers, stored as runs and only once each. So two are equal if
 * their addresses are, and the tails of a long sequence take no more than it does.
 */
#ifndef PSMU_PROGRAM_COMPILE_SET_H
#define PSMU_PROGRAM_COMPILE_SET_H

#include "base/util.h"
#include "base/vector.h"

#define NO_MEMBER UINT32_MAX

#define SET_LOW_MEMBERS 64

/*
 * The @count @bounds rise. Each run starts at an even one, and ends before the next. @low repeats
 * the members below SET_LOW_MEMBERS as a mask; with @only_low, as in most sets, there are no
 * others.
 */
struct set {
	u64 low;
	bool only_low;
	u32 count;
	u32 bounds[];
};

struct set_run {
	u32 start;
	u32 end;
};

/**
 * struct set_store - holds sets, and makes one at a time
 * @tree: the sets, for tsearch()
 * @bytes: the memory that they take
 * @runs: of the set being made, in any order
 * @failed: memory was short for @runs
 */
struct set_store {
	void *tree;
	size_t bytes;

	VECTOR(struct set_run) runs;
	bool failed;
};

extern const struct set empty_set;

void set_add_run(struct set_store *store, u32 start, u32 end);
void set_add_below(struct set_store *store, const struct set *set, u32 limit);
int set_finish(struct set_store *store, const struct set **result);
void set_store_destroy(struct set_store *store);

/* How many bounds are at most @number; odd if it is a member. */
static inline u32 set_rank(const struct set *set, u32 number)
{
	u32 low = 0, high = set->count;

	while (low < high) {
		u32 middle = low + (high - low) / 2;

		if (set->bounds[middle] <= number)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static inline bool set_has(const struct set *set, u32 number)
{
	return (likely(number < SET_LOW_MEMBERS) ? set->low >> number : set_rank(set, number)) % 2;
}

/* The least member from @from on that @without lacks, or NO_MEMBER. */
static inline u32 set_next(const struct set *set, const struct set *without, u32 from)
{
	if (likely(set->only_low)) {
		u64 rest = from < SET_LOW_MEMBERS ? (set->low & ~without->low) >> from : 0;

		return rest ? from + __ffs64(rest) : NO_MEMBER;
	}
	for (;;) {
		u32 rank = set_rank(set, from);

		if (rank == set->count)
			return NO_MEMBER;
		if (rank % 2 == 0)
			from = set->bounds[rank];
		rank = set_rank(without, from);
		if (rank % 2 == 0)
			return from;
		from = without->bounds[rank];
	}
}

#define for_each_member(member, set)                                         \
	for ((member) = set_next(set, &empty_set, 0); (member) != NO_MEMBER; \
	     (member) = set_next(set, &empty_set, (member) + 1))

#endif /* PSMU_PROGRAM_COMPILE_SET_H */
