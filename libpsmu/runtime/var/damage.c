// SPDX-License-Identifier: MIT
/*
 * Deaths that a domain has carried on from, and the variables that they have damaged. The engine
 * sets a cell's damage to PSM_DAMAGE_DONE if a thread dies while it writes. Calls are then refused
 * until the variable is repaired, by psmu_var_reset() or by a call that overwrites it whole.
 *
 * A member that wants whole values, as a port does, is refused nothing. Its next call rolls the dead
 * writer's back (fault/backup.c), and goes on as if that had never begun.
 */
#include <psmu/fault.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/fault/backup.h"
#include "runtime/var/try.h"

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
	else if (damage == DAMAGE_OVERWRITTEN || damage == DAMAGE_RESET_TO_WHOLE)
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

/* From now on this member's calls on @var get the last whole value after a writer's death. */
void var_want_whole(struct psmu_var *var)
{
	if (!var->outlives_writers || var->form == FORM_OTHER)
		return;
	WRITE_ONCE(var_meta_of(var)->is_wanted_whole, true);
	var->gives_whole = true;
}

/* With the lock held. Returns whether the value is whole now, or -ENOMEM. */
static int roll_back(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret;

	if (READ_ONCE(var->cell->damage) != PSM_DAMAGE_DONE)
		return true;
	ret = var->outlives_writers ? backup_roll_back(var) : 0;
	if (ret <= 0)
		return ret;
	/* The writer may have lived to log its value. A signal that is behind is logged later. */
	if (thread->flags & THREAD_OBSERVES)
		var_meta_of(var)->left_out = true;
	else if (!var_ticks_behind(var, thread->tick))
		var_log_value(thread, var, true);
	/* If we die before this store, the next caller rolls back again. */
	barrier();
	WRITE_ONCE(var->cell->damage, DAMAGE_ROLLED_BACK);
	return true;
}

/* For a member that reads @var's data without a call. Returns 0, or the thread has ended. */
int var_make_whole(struct psmu_thread *thread, struct psmu_var *var)
{
	const u64 *deadline = carrier_forbid_stalls(thread->carrier);
	int ret = var_lock(thread, var);

	thread->carrier->stall_deadline = deadline;
	if (ret)
		return ret;
	ret = roll_back(thread, var);
	if (!ret)
		ret = thread_error(thread, -EOWNERDEAD,
				   "cannot use '%s', which a thread left half written when it died",
				   var->name);
	if (ret < 0)
		return var_unlock_and_fail(thread, var, ret);
	var_unlock(var);
	return 0;
}

static void mark_repaired(const struct psmu_thread *thread, struct psmu_var *var, u8 damage)
{
	var_meta_of(var)->overwritten_in = thread->tick;
	barrier();
	WRITE_ONCE(var->cell->damage, damage);
}

/*
 * With the lock held, for a call that was found enabled. The engine does not take the lock to tell
 * of a borrower's death, so that may have come after the look at the damage, and be what has
 * enabled the call. It must then be tried again. var_is_clear() has the acquire for this.
 */
bool var_has_new_damage(const struct psmu_var *var, const struct method_desc *desc)
{
	return desc->possible_blockers && READ_ONCE(var->cell->damage) == PSM_DAMAGE_DONE;
}

/*
 * With the lock held, just before an enabled call or borrow of a variable that @is_guarded. Returns
 * 1 if that is to go on. Otherwise it drops the lock, and returns 0 for a blocked call, or an error.
 */
int var_guard_call(struct psmu_thread *thread, struct psmu_var *var, const struct method_desc *desc)
{
	if (!var->outlives_writers)
		return 1;
	if (var_has_new_damage(var, desc)) {
		var_unlock(var);
		return 0;
	}
	if (var_writes_data(var, desc) && backup_before_call(thread, var, desc))
		return var_unlock_and_fail(thread, var, -ENOMEM);
	return 1;
}

/*
 * With the lock held and the cell marked as being written, once a method has run or lent its memory.
 * After a roll-back even a borrow is a repair, as it begins with a whole value.
 */
void var_note_repair(const struct psmu_thread *thread, struct psmu_var *var,
		     const struct method_desc *desc)
{
	u8 damage = READ_ONCE(var->cell->damage);

	if (var->policy->overwriting & desc->bit &&
	    (damage == DAMAGE_ROLLED_BACK || damage == DAMAGE_RESET_TO_WHOLE))
		mark_repaired(thread, var, DAMAGE_OVERWRITTEN);
}

/* Initialises @var again, for @tick on. Returns 0, or an error with the last error set. */
static int reinitialise(const struct psmu_var *var, u64 tick)
{
	/* A copy, since other pthreads may be reading @var. */
	struct psmu_var fresh = *var;
	struct var_meta *meta = var_meta_of(var);
	int ret;

	if (var->outlives_writers && backup_discard(var))
		return -ENOMEM;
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

static bool awaits_repair(u8 damage)
{
	return damage == PSM_DAMAGE_DONE || damage == DAMAGE_ROLLED_BACK;
}

static int refuse(struct psmu_thread *thread, struct psmu_var *var, u8 damage)
{
	const char *advice = var->policy->overwriting ?
				     "overwrite it whole, or call psmu_var_reset()" :
				     "call psmu_var_reset()";

	var_unlock(var);
	return thread_error(thread, -ENOTRECOVERABLE,
			    "cannot use '%s', which a thread left half written when it died; %s",
			    var->name, awaits_repair(damage) ? advice : "try in the next tick");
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
	int ret = var->gives_whole ? roll_back(thread, var) : 0;

	if (ret < 0)
		return var_unlock_and_fail(thread, var, ret);
	if (ret || !damage ||
	    (damage == DAMAGE_OVERWRITTEN && is_ordered_with_repair(policy, desc)))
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

	/* A delayed input may still want the value that this call overwrites. */
	ret = damage == DAMAGE_RESET ? 0 : roll_back(thread, var);
	ret = ret ?: reinitialise(var, thread->tick);
	if (ret < 0)
		return var_unlock_and_fail(thread, var, ret);
	if (!ret)
		mark_repaired(thread, var, DAMAGE_OVERWRITTEN);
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
	/* No write that is concurrent with the borrow has changed the memory that was lent. */
	if (var->gives_whole && roll_back(thread, var) > 0)
		return 0;
	/* The borrower may have written over what is new. */
	if (!(var_method_at(var, desc->index)->flags & PSMU_METHOD_READS))
		WRITE_ONCE(var->cell->damage, damage = PSM_DAMAGE_DONE);
	return refuse(thread, var, damage);
}

/* With the lock held. Returns 0 or an error. */
static int reset(struct psmu_thread *thread, struct psmu_var *var)
{
	/* The readers that are promised the last whole value keep it. */
	int ret = READ_ONCE(var_meta_of(var)->is_wanted_whole) ? roll_back(thread, var) : 0;

	if (ret > 0) {
		mark_repaired(thread, var, DAMAGE_RESET_TO_WHOLE);
		return 0;
	}
	ret = ret ?: reinitialise(var, thread->tick + 1);
	if (ret)
		return ret;
	WRITE_ONCE(var->cell->state,
		   PSM_STATE_WORD(thread->tick + 1, var->cell->state % PSM_MAX_STATES));
	WRITE_ONCE(var->cell->damage, DAMAGE_RESET);
	var_log_value(thread, var, true);
	return 0;
}

/* Does psmu_var_reset() for a variable in scope. Returns whether it had damage, or an error. */
int var_reset(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret = var_lock(thread, var);
	u8 damage;

	if (ret)
		return ret;
	damage = damage_in(var, thread->tick);
	ret = awaits_repair(damage) ? reset(thread, var) : 0;
	if (ret)
		return var_unlock_and_fail(thread, var, ret);
	var_unlock(var);
	return !!damage;
}
