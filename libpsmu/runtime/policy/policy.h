/* SPDX-License-Identifier: MIT */
/* A type's policy, checked and turned into the engine's tables. */
#ifndef PSMU_RUNTIME_POLICY_POLICY_H
#define PSMU_RUNTIME_POLICY_POLICY_H

#include <psmu/type.h>

#include "base/util.h"
#include "layout/layout.h"
#include "uapi/psm.h"

/* In the names of methods and states. Not isalnum(), which depends on the locale. */
#define WORD_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

/* The method may write the data, even if only to rearrange it, so a death in it does damage. */
#define METHOD_WRITES_DATA (1U << 0)
/* The method may change the value or the state. */
#define METHOD_CHANGES (1U << 1)

/* In place of a method's blockers: a bit that is never clear. */
#define METHOD_INADMISSIBLE (1U << PSM_MAX_METHODS)

/**
 * struct method_desc - all that a call needs to know of its method, in one place
 * @call: the type's function for it
 * @blockers: by state: a mask of its blockers, or METHOD_INADMISSIBLE
 * @bit: its bit in masks of methods
 * @needs: @bit if it must be booked, else 0
 * @possible_blockers: the methods that block it in some state
 * @sure_blockers: the methods that block it in every state in which it is admissible
 * @index: its index in the type's methods
 * @flags: METHOD_*
 */
struct method_desc {
	int (*call)(const struct psmu_object *object, const struct psmu_args *args);
	u32 blockers[PSM_MAX_STATES];
	u16 bit;
	u16 needs;
	u16 possible_blockers;
	u16 sure_blockers;
	u8 index;
	u8 flags;
};

/**
 * struct policy - a type with one of its policies; masks are by method index; only @id changes
 * @type: the type, as the user gave it
 * @state: the type's state function, or NULL
 * @stamp: masks the tick that goes into a state word; 0 if no hook needs to know the tick
 * @booked: the methods that block another in some state, and so need bookings
 * @exclusive: the methods whose borrow must keep the variable locked
 * @overwriting: the methods that repair a damaged value; two such calls are never concurrent
 * @changing: the methods with METHOD_CHANGES
 * @state_in_first_byte: @state is psmu_object_first_byte(), so a load can replace the call
 * @lazy: the tick hook is put off until the variable is next used
 * @eager: the variable's owner must run the tick hook between ticks
 * @versioned: a method may wait for the variable to change, so each change is counted in the cell
 * @by_id: the one of @descs for each public method id, or NULL
 * @descs: by method index
 * @table: the policy in the engine's form
 * @text: what @table was made from
 * @id: the engine's number for it, or 0 while it has none
 * @next: the next in its struct policy_cache
 */
struct policy {
	const struct psmu_type *type;
	unsigned int (*state)(const struct psmu_object *object);
	u64 stamp;
	u16 booked;
	u16 exclusive;
	u16 overwriting;
	u16 changing;
	bool state_in_first_byte;
	bool lazy;
	bool eager;
	bool versioned;
	const struct method_desc *by_id[PSMU_MAX_METHOD + 1];
	struct method_desc descs[PSM_MAX_METHODS];
	struct psm_policy table;
	const char *text;
	u32 id;
	struct policy *next;
};

/*
 * What descriptions of variables point at. The list only grows. It takes no lock, so fork() may
 * come at any moment.
 */
struct policy_cache {
	struct policy *first;
	struct layout_cache layouts;
};

int type_check(const struct psmu_type *type);
int policy_get(struct policy_cache *cache, const struct psmu_type *type, const char *text,
	       struct policy **result);
void policy_cache_destroy(struct policy_cache *cache);

/* parse.c. @table already has the names of the type and its methods. */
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

#endif /* PSMU_RUNTIME_POLICY_POLICY_H */
