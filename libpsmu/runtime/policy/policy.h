/* SPDX-License-Identifier: MIT */
/* A type's policy, checked and turned into the engine's tables. */
#ifndef PSMU_RUNTIME_POLICY_H
#define PSMU_RUNTIME_POLICY_H

#include <psmu/type.h>

#include "base/util.h"
#include "uapi/psm.h"

/* A death in the method could leave the variable half written. */
#define WAY_MOVES (1U << 0)
#define WAY_CHANGES (1U << 1)

/* Like a blocker that is never clear. */
#define WAY_CLOSED (1U << PSM_MAX_METHODS)

/**
 * struct way - all that a call needs to know of its method, in one place
 * @call: the method's
 * @obstacles: by state: its blockers, or WAY_CLOSED if it is not admissible
 * @bit: its bit in masks
 * @needs: @bit if it must be booked, else 0
 * @opposed: its blockers in all states together
 * @certain: those that it has in every state
 * @index: its place in the type's methods
 * @flags: WAY_*
 */
struct way {
	int (*call)(const struct psmu_object *object, const struct psmu_args *args);
	u32 obstacles[PSM_MAX_STATES];
	u16 bit;
	u16 needs;
	u16 opposed;
	u16 certain;
	u8 index;
	u8 flags;
};

/**
 * struct policy - a type with one of its policies; masks are by method index
 * @type: as the user gave it
 * @state: the type's, or NULL
 * @stamp: the part of a tick that goes into a state word: all, or none without a tick hook
 * @booked: the methods that block another in some state, and so need bookings
 * @exclusive: those whose borrow must keep the variable locked
 * @mending: those that overwrite a damaged value; two such calls are never concurrent
 * @state_leads: @state is psmu_object_first_byte()
 * @lazy: a variable must be brought up to date before it is used in a tick
 * @eager: its owner must run the tick hook between ticks
 * @versioned: a method may wait for the variable to change
 * @by_id: the one of @ways for each method id, or NULL
 * @ways: by method
 * @table: for the engine
 * @text: what @table was made from
 * @id: the engine's number for it, or 0 while it has none
 * @next: in its cache
 */
struct policy {
	const struct psmu_type *type;
	unsigned int (*state)(const struct psmu_object *object);
	u64 stamp;
	u16 booked;
	u16 exclusive;
	u16 mending;
	bool state_leads;
	bool lazy;
	bool eager;
	bool versioned;
	const struct way *by_id[PSMU_MAX_METHOD + 1];
	struct way ways[PSM_MAX_METHODS];
	struct psm_policy table;
	const char *text;
	u32 id;
	struct policy *next;
};

/* It takes no lock, so fork() may come at any moment. */
struct policy_cache {
	struct policy *first;
};

int type_check(const struct psmu_type *type);
int policy_get(struct policy_cache *cache, const struct psmu_type *type, const char *text,
	       struct policy **result);
void policy_cache_destroy(struct policy_cache *cache);

/* policy-parse.c; the table has the names of the type and its methods. */
int policy_parse(struct psm_policy *table, const char *states, const char *text);

/* Whether the engine knows a variable's state in a tick in which nobody has used it yet. */
static inline bool policy_foreseeable(const struct policy *policy)
{
	return !policy->lazy || policy->table.nr_states == 1 ||
	       policy->type->flags & PSMU_TYPE_RESETS;
}

static inline u16 method_bit(unsigned int index)
{
	return 1U << index;
}

#endif /* PSMU_RUNTIME_POLICY_H */
