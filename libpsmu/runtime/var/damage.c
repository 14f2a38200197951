// SPDX-License-Identifier: MIT
/*
 * Deaths that a domain has carried on from, and the variables that they have damaged. The engine
 * sets a cell's damage to PSM_DAMAGE_DONE if a thread dies while it writes. Calls are then refused
 * until the variable is repaired, by psmu_var_reset() or by a call that overwrites it whole.
 */
#include <psmu/fault.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/var/try.h"

/* The variable has been reset, and can be used from the tick in its state word on. */
#define DAMAGE_RESET (PSM_DAMAGE_DONE + 1)
/* A call has overwritten the variable, in the tick that its metadata gives. */
#define DAMAGE_OVERWRITTEN (PSM_DAMAGE_DONE + 2)

_Static_assert(PSMU_MAX_DEATHS == PSM_MAX_DEATHS, "the engine keeps them");

uint64_t psmu_death_count(const struct psmu_thread *self)
{
	return READ_ONCE(self->domain->engine.board->deaths);
}

int psmu_death_get(struct psmu_thread *self, uint64_t number, struct psmu_death_info *death)
{
	const struct psmu_death_info *found;
	struct psmu_snapshot *snapshot;
	int ret;

	if (number >= psmu_death_count(self))
		return set_error(-ENOENT, "there has been no death number %llu", (u64)number);
	ret = snapshot_take(&self->domain->engine, &snapshot);
	if (ret)
		return ret;
	found = psmu_snapshot_death(snapshot, number);
	if (found)
		*death = *found;
	psmu_snapshot_destroy(snapshot);
	return found ? 0 : set_error(-ENOENT, "death number %llu is forgotten", (u64)number);
}

/* The answer to PSM_EVENT_REFUSED. */
int var_refuse_for_death(const struct psmu_thread *thread, const struct psmu_var *var,
			 unsigned int index)
{
	const struct psm_queue *queue = thread->carrier->link.queue;

	return thread_error(
		thread, -EPIPE,
		"waits in vain to call %s.%s: %s '%.*s' had booked '%s', and has died; try again once it is replaced",
		var->name, var_method_at(var, index)->name,
		queue->lost_levels ? "a descendant of thread" : "thread", PSMU_NAME_MAX,
		queue->lost_name, var->name);
}

/* With the lock held. Returns the cell's damage, which is 0 from the tick after a repair on. */
static u8 damage_in(const struct psmu_var *var, u64 tick)
{
	u8 damage = READ_ONCE(var->cell->damage);
	bool over = false;

	if (damage == DAMAGE_RESET)
		over = READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT <= tick;
	else if (damage == DAMAGE_OVERWRITTEN)
		over = var_meta_of(var)->overwritten_in < tick;
	/* An exchange, since the engine does not take the lock to tell of a borrower's death. */
	return over && try_cmpxchg(&var->cell->damage, &damage, 0) ? 0 : damage;
}

/* Whether its data is of no use in @tick. Needs the lock, unless no other thread can use @var. */
bool var_is_damaged(const struct psmu_var *var, u64 tick)
{
	u8 damage = damage_in(var, tick);

	return damage && damage != DAMAGE_OVERWRITTEN;
}

/* Initialises @var again, for @tick on. Returns 0, or an error with the last error set. */
static int reinitialise(const struct psmu_var *var, u64 tick)
{
	/* A copy, since other pthreads may be reading @var. */
	struct psmu_var fresh = *var;
	struct var_meta *meta = var_meta_of(var);
	int ret;

	var_set_writing(var, true);
	fresh.object.initial = meta->initial ? heap_at(var->heap, meta->initial) : NULL;
	if (var->policy->type->flags & PSMU_TYPE_RESUMES) {
		ret = meta->waits ? 0 : var_run_init_hook(&fresh, tick);
		meta->waits = false;
		if (ret || !var->rr || rr_sync_data(var)) {
			ret = ret ?: var_run_tick_hook(var, 1) ?: var_publish(var, tick);
			return ret < 0 ? ret : 0;
		}
	}
	memset(var->object.data, 0, var->object.data_size);
	return collections_advance(var, 2) ?: var_run_init_hook(&fresh, tick);
}

/* A method's blockers in the first state. If it is not admissible there, those that overwrite. */
static u16 first_blockers(const struct policy *policy, const struct method_desc *desc)
{
	return desc->blockers[0] == METHOD_INADMISSIBLE ? policy->overwriting : desc->blockers[0];
}

/* Whether the policy puts a call before or after every call that could repair the variable. */
static bool is_ordered_with_repair(const struct policy *policy, const struct method_desc *desc)
{
	u64 rest;

	for (rest = policy->overwriting; rest; rest &= rest - 1) {
		const struct method_desc *repairer = &policy->descs[__ffs64(rest)];

		if (!(first_blockers(policy, desc) & repairer->bit) &&
		    !(repairer->blockers[0] & desc->bit))
			return false;
	}
	return true;
}

static int refuse(struct psmu_thread *thread, struct psmu_var *var, u8 damage)
{
	const char *advice = var->policy->overwriting ?
				     "overwrite it whole, or call psmu_var_reset()" :
				     "call psmu_var_reset()";

	var_unlock(var);
	return thread_error(thread, -ENOTRECOVERABLE,
			    "cannot use '%s', which a thread left half written when it died; %s",
			    var->name, damage == PSM_DAMAGE_DONE ? advice : "try in the next tick");
}

/*
 * With the lock held, decides on a call whose cell has damage, and tells @attempt whether it is
 * blocked. Without @runs, the caller only waits until the call is enabled.
 *
 * A call waits for the calls that could repair the variable before it, so that whether it is
 * refused does not depend on the schedule. For the same reason, a call that the policy does not
 * order with those is refused until the next tick.
 *
 * Returns 1 if the call is to go on as usual; 0 if it is blocked, or is enabled and does not run;
 * or an error. The lock is dropped if it is blocked or fails.
 */
int var_handle_damage(struct psmu_thread *thread, struct psmu_var *var,
		      const struct method_desc *desc, struct attempt *attempt, bool runs)
{
	const struct policy *policy = var->policy;
	bool repairs = policy->overwriting & desc->bit && attempt->extent != EXTENT_PART;
	u16 first = first_blockers(policy, desc) & (repairs ? ALL_METHODS : policy->overwriting);
	u8 damage = damage_in(var, thread->tick);
	int ret;

	if (!damage || (damage == DAMAGE_OVERWRITTEN && is_ordered_with_repair(policy, desc)))
		return 1;
	if (damage == DAMAGE_OVERWRITTEN)
		return refuse(thread, var, damage);

	attempt->blocked = !var_is_clear(var, first & ~attempt->clear, attempt);
	attempt->repair = attempt->blocked ? first : 0;
	if (!attempt->blocked && !repairs)
		return refuse(thread, var, damage);
	if (attempt->blocked)
		var_unlock(var);
	if (attempt->blocked || !runs)
		return 0;

	ret = reinitialise(var, thread->tick);
	if (ret)
		return var_unlock_and_fail(thread, var, ret);
	var_meta_of(var)->overwritten_in = thread->tick;
	WRITE_ONCE(var->cell->damage, DAMAGE_OVERWRITTEN);
	return 1;
}

/*
 * With the lock held, at the end of a borrow. A death may have damaged the variable meanwhile, and
 * another thread may then have repaired it. If so, this drops the lock and refuses.
 */
int var_check_loan(struct psmu_thread *thread, struct psmu_var *var, const struct method_desc *desc)
{
	u8 damage = damage_in(var, thread->tick);

	if (!damage || (damage == DAMAGE_OVERWRITTEN && is_ordered_with_repair(var->policy, desc)))
		return 0;
	/* The borrower may have written over what is new. */
	if (!(var_method_at(var, desc->index)->flags & PSMU_METHOD_READS))
		WRITE_ONCE(var->cell->damage, damage = PSM_DAMAGE_DONE);
	return refuse(thread, var, damage);
}

/* Does psmu_var_reset() for a variable in scope. Returns whether it had damage, or an error. */
int var_reset(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret = var_lock(thread, var);
	u8 damage;

	if (ret)
		return ret;
	damage = damage_in(var, thread->tick);
	if (damage == PSM_DAMAGE_DONE) {
		ret = reinitialise(var, thread->tick + 1);
		if (ret)
			return var_unlock_and_fail(thread, var, ret);
		WRITE_ONCE(var->cell->state,
			   PSM_STATE_WORD(thread->tick + 1, var->cell->state % PSM_MAX_STATES));
		WRITE_ONCE(var->cell->damage, DAMAGE_RESET);
		var_log_value(thread, var, true);
	}
	var_unlock(var);
	return !!damage;
}
