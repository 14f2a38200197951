// SPDX-License-Identifier: MIT
/* Checking a type, and working out from its policy what calls need. */
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "runtime/policy/policy.h"

#define TYPE_FLAGS                                                                   \
	(PSMU_TYPE_LAZY | PSMU_TYPE_RESETS | PSMU_TYPE_COLLECTS | PSMU_TYPE_AWAITS | \
	 PSMU_TYPE_REARRANGES | PSMU_TYPE_RESUMES)
#define METHOD_FLAGS                                                       \
	(PSMU_METHOD_READS | PSMU_METHOD_WAITS | PSMU_METHOD_LENDS_APART | \
	 PSMU_METHOD_OVERWRITES | PSMU_METHOD_LENDS_BLANK)

_Static_assert(PSMU_MAX_METHODS == PSM_MAX_METHODS && PSMU_MAX_STATES == PSM_MAX_STATES &&
		       PSMU_NAME_MAX + 1 == PSM_NAME_SIZE,
	       "the library's limits are the engine's");

/* Returns what is wrong with one method, or NULL. */
static const char *method_problem(const struct psmu_type *type, size_t index)
{
	const struct psmu_method *method = &type->methods[index];
	size_t i;

	if (!method->name || !*method->name || strlen(method->name) >= PSM_WORD_SIZE ||
	    method->name[strspn(method->name, WORD_LETTERS)] || !strcmp(method->name, "none"))
		return "needs a name of 1 to 23 letters, digits and underscores, other than 'none'";
	if (method->id < 1 || method->id > PSMU_MAX_METHOD)
		return "needs an id from 1 to 63";
	if (!method->call)
		return "has no body";
	if (method->flags & ~METHOD_FLAGS)
		return "has an unknown flag";
	if (method->flags & PSMU_METHOD_OVERWRITES &&
	    method->flags & (PSMU_METHOD_READS | PSMU_METHOD_WAITS))
		return "cannot both overwrite and read or wait";
	if (method->settle && !method->lend)
		return "has settle but not lend";
	if (method->lend && method->flags & PSMU_METHOD_WAITS)
		return "cannot both wait and lend";
	for (i = 0; i < index; i++) {
		if (type->methods[i].id == method->id)
			return "has the id of an earlier one";
		if (!strcmp(type->methods[i].name, method->name))
			return "has the name of an earlier one";
	}
	return NULL;
}

static const char *type_problem(const struct psmu_type *type)
{
	if (!type->methods || !type->nr_methods || type->nr_methods > PSMU_MAX_METHODS)
		return "it needs 1 to 16 methods";
	if (type->flags & ~TYPE_FLAGS)
		return "it has an unknown flag";
	if (type->states && !type->state)
		return "it has states, but no function that tells which it is in";
	if (type->state && !type->states)
		return "it has a state function, but no names of states";
	if (type->flags & (PSMU_TYPE_LAZY | PSMU_TYPE_RESETS) && !type->tick)
		return "its flags speak of a tick hook, but it has none";
	return NULL;
}

/* Checks everything but the policy, which may depend on a variable's options. */
int type_check(const struct psmu_type *type)
{
	const char *problem;
	size_t i;

	if (!type)
		return set_error(-EINVAL, "a variable needs a type");
	if (type->size != sizeof(*type))
		return set_error(-EINVAL, "set the size field to sizeof(struct psmu_type)");
	if (check_name("type", type->name))
		return -EINVAL;
	problem = type_problem(type);
	if (problem)
		return set_error(-EINVAL, "type '%s': %s", type->name, problem);

	for (i = 0; i < type->nr_methods; i++) {
		problem = method_problem(type, i);
		if (problem)
			return set_error(-EINVAL, "type '%s': method %zu ('%.40s') %s", type->name,
					 i, type->methods[i].name ?: "", problem);
	}
	return 0;
}

/* The methods that another thread can call while this one is under way. */
static u16 let_through(const struct psm_policy *table, unsigned int method)
{
	unsigned int state, other;
	u16 through = 0;

	for (state = 0; state < table->nr_states; state++) {
		u16 unopposed = table->admissible[state] & ~table->blockers[state][method];

		if (!(table->admissible[state] & method_bit(method)))
			continue;
		for (other = 0; other < table->nr_methods; other++) {
			if (!(table->blockers[state][other] & method_bit(method)))
				through |= unopposed & method_bit(other);
		}
	}
	return through;
}

/* Whether a borrow needs the lock, because its booking lets a conflicting call through. */
static bool lends_alone(const struct policy *policy, unsigned int method)
{
	unsigned int flags = policy->type->methods[method].flags;
	u16 through = let_through(&policy->table, method);

	if (flags & PSMU_METHOD_READS)
		return false;
	return flags & PSMU_METHOD_LENDS_APART ? through & method_bit(method) : through;
}

static void fill_desc(struct policy *policy, unsigned int index)
{
	const struct psmu_method *method = &policy->type->methods[index];
	const struct psm_policy *table = &policy->table;
	struct method_desc *desc = &policy->descs[index];
	unsigned int state;

	policy->by_id[method->id] = desc;
	desc->call = method->call;
	desc->bit = method_bit(index);
	desc->needs = policy->booked & desc->bit;
	desc->index = index;
	desc->sure_blockers = policy->booked;
	for (state = 0; state < PSM_MAX_STATES; state++) {
		desc->blockers[state] = table->admissible[state] & desc->bit ?
						table->blockers[state][index] :
						METHOD_INADMISSIBLE;
		desc->possible_blockers |= table->blockers[state][index];
		if (desc->blockers[state] != METHOD_INADMISSIBLE)
			desc->sure_blockers &= desc->blockers[state];
	}
	if (!(method->flags & PSMU_METHOD_READS))
		desc->flags = METHOD_CHANGES | METHOD_WRITES_DATA;
	else if (policy->type->flags & PSMU_TYPE_REARRANGES)
		desc->flags = METHOD_WRITES_DATA;
}

/* In release 0.1 a var had no method last. So a copy of it whose own policy omits that has none. */
static unsigned int count_methods(const struct policy *policy)
{
	const struct psmu_type *type = policy->type, *var = PSMU_VAR;

	if (type->methods == var->methods && type->nr_methods == var->nr_methods && policy->text &&
	    !strstr(policy->text, "last"))
		return type->nr_methods - 1;
	return type->nr_methods;
}

static int policy_compile(struct policy *policy)
{
	const struct psmu_type *type = policy->type;
	struct psm_policy *table = &policy->table;
	unsigned int i, state;

	snprintf(table->name, sizeof(table->name), "%s", type->name);
	table->nr_methods = count_methods(policy);
	table->fresh_state = type->flags & PSMU_TYPE_RESETS ? 0 : PSM_STATE_KEPT;
	for (i = 0; i < table->nr_methods; i++) {
		snprintf(table->method_names[i], PSM_WORD_SIZE, "%s", type->methods[i].name);
		if (type->methods[i].flags & PSMU_METHOD_WAITS)
			policy->versioned = true;
	}
	if (policy_parse(table, type->states, policy->text))
		return -EINVAL;

	for (state = 0; state < table->nr_states; state++) {
		for (i = 0; i < table->nr_methods; i++)
			policy->booked |= table->blockers[state][i];
	}
	policy->eager = type->tick && !(type->flags & PSMU_TYPE_LAZY);
	policy->lazy = !policy->eager && (type->tick || type->flags & PSMU_TYPE_COLLECTS);
	policy->stamp = policy->lazy || policy->eager ? UINT64_MAX : 0;
	policy->state = type->state;
	policy->state_in_first_byte = type->state == psmu_object_first_byte;
	for (i = 0; i < table->nr_methods; i++) {
		if (type->methods[i].flags & PSMU_METHOD_OVERWRITES)
			policy->overwriting |= table->blockers[0][i] & method_bit(i);
		policy->exclusive |= lends_alone(policy, i) ? method_bit(i) : 0;
		fill_desc(policy, i);
		policy->changing |= policy->descs[i].flags & METHOD_CHANGES ? method_bit(i) : 0;
	}
	return 0;
}

/* Finds or compiles a policy. @type has passed type_check(). A race may add one twice; no harm. */
int policy_get(struct policy_cache *cache, const struct psmu_type *type, const char *text,
	       struct policy **result)
{
	struct policy *policy;

	/* Pairs with the exchange below. */
	for (policy = smp_load_acquire(&cache->first); policy; policy = policy->next) {
		if (policy->type == type && policy->text == text) {
			*result = policy;
			return 0;
		}
	}

	policy = calloc(1, sizeof(*policy));
	if (!policy)
		return set_memory_error();
	policy->type = type;
	policy->text = text;
	if (policy_compile(policy)) {
		free(policy);
		return -EINVAL;
	}
	while (!try_cmpxchg(&cache->first, &policy->next, policy))
		cpu_relax();
	*result = policy;
	return 0;
}

void policy_cache_destroy(struct policy_cache *cache)
{
	while (cache->first) {
		struct policy *policy = cache->first;

		cache->first = policy->next;
		free(policy);
	}
	layout_cache_destroy(&cache->layouts);
}
