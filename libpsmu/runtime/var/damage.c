// SPDX-License-Identifier: MIT
/* Deaths that a domain has carried on from, and the variables that they have marked. */
#include <psmu/fault.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/var/call.h"
#include "runtime/var/meta.h"
#include "runtime/var/try.h"

/* It has been reset, and can be used from the tick in its state word on. */
#define DAMAGE_RESET (PSM_DAMAGE_DONE + 1)
/* A call has mended it, in the tick that its card gives. */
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
int var_refuse_for_loss(const struct psmu_thread *thread, const struct psmu_var *var,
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
		over = card_of(var)->overwritten_in < tick;
	/* The engine does not take the lock to tell of the death of a borrower. */
	return over && try_cmpxchg(&var->cell->damage, &damage, 0) ? 0 : damage;
}

/* With the lock held, or alone. Whether its data is of no use in @tick. */
bool var_is_marked(const struct psmu_var *var, u64 tick)
{
	u8 damage = damage_in(var, tick);

	return damage && damage != DAMAGE_OVERWRITTEN;
}

/* Makes it usable from @tick on. Returns 0, or an error with the last error set. */
static int remake(const struct psmu_var *var, u64 tick)
{
	/* Other pthreads may be reading the description. */
	struct psmu_var fresh = *var;
	struct card *card = card_of(var);
	int ret;

	var_set_writing(var, true);
	fresh.object.initial = card->initial ? heap_at(var->heap, card->initial) : NULL;
	if (var->policy->type->flags & PSMU_TYPE_RESUMES) {
		ret = card->waits ? 0 : var_run_init_hook(&fresh, tick);
		card->waits = false;
		if (ret || !var->tap || tap_take_data(var)) {
			ret = ret ?: var_run_tick_hook(var, 1) ?: var_publish(var, tick);
			return ret < 0 ? ret : 0;
		}
	}
	memset(var->object.data, 0, var->object.data_size);
	return collections_advance(var, 2) ?: var_run_init_hook(&fresh, tick);
}

/* What a call waits for on a variable that is as at first. If it is not admissible, a change. */
static u16 first_blockers(const struct policy *policy, const struct way *way)
{
	return way->obstacles[0] == WAY_CLOSED ? policy->mending : way->obstacles[0];
}

/* Whether the policy puts a call before or after every call that could mend the variable. */
static bool is_ordered_with_mending(const struct policy *policy, const struct way *way)
{
	u64 rest;

	for (rest = policy->mending; rest; rest &= rest - 1) {
		const struct way *mender = &policy->ways[__ffs64(rest)];

		if (!(first_blockers(policy, way) & mender->bit) &&
		    !(mender->obstacles[0] & way->bit))
			return false;
	}
	return true;
}

static int refuse(struct psmu_thread *thread, struct psmu_var *var, u8 damage)
{
	const char *cure = var->policy->mending ? "overwrite it whole, or call psmu_var_reset()" :
						  "call psmu_var_reset()";

	var_unlock(var);
	return thread_error(thread, -ENOTRECOVERABLE,
			    "cannot use '%s', which a thread left half written when it died; %s",
			    var->name, damage == PSM_DAMAGE_DONE ? cure : "try in the next tick");
}

/**
 * var_meet_damage() - decide on a call whose cell has damage, with the lock held
 * @thread: the caller
 * @var: the variable
 * @way: the method
 * @attempt: as for var_enter()
 * @runs: as for var_enter()
 *
 * A call waits for those that could mend the variable before it, so that whether it is refused
 * does not depend on the schedule. For the same reason, one that the policy does not order with
 * those is refused until the next tick.
 *
 * Return: 1 if it is to go on as usual. Otherwise as var_enter().
 */
int var_meet_damage(struct psmu_thread *thread, struct psmu_var *var, const struct way *way,
		    struct attempt *attempt, bool runs)
{
	const struct policy *policy = var->policy;
	bool mends = policy->mending & way->bit && attempt->extent != EXTENT_PART;
	u16 first = first_blockers(policy, way) & (mends ? ALL_METHODS : policy->mending);
	u8 damage = damage_in(var, thread->tick);
	int ret;

	if (!damage || (damage == DAMAGE_OVERWRITTEN && is_ordered_with_mending(policy, way)))
		return 1;
	if (damage == DAMAGE_OVERWRITTEN)
		return refuse(thread, var, damage);

	attempt->blocked = !var_is_clear(var, first & ~attempt->clear, attempt);
	attempt->repair = attempt->blocked ? first : 0;
	if (!attempt->blocked && !mends)
		return refuse(thread, var, damage);
	if (attempt->blocked)
		var_unlock(var);
	if (attempt->blocked || !runs)
		return 0;

	ret = remake(var, thread->tick);
	if (ret)
		return var_unlock_and_fail(thread, var, ret);
	card_of(var)->overwritten_in = thread->tick;
	WRITE_ONCE(var->cell->damage, DAMAGE_OVERWRITTEN);
	return 1;
}

/*
 * With the lock held, at the end of a borrow. A death may have marked the variable meanwhile, and
 * another thread may then have made it anew. If so, this drops the lock and refuses.
 */
int var_check_loan(struct psmu_thread *thread, struct psmu_var *var, const struct way *way)
{
	u8 damage = damage_in(var, thread->tick);

	if (!damage || (damage == DAMAGE_OVERWRITTEN && is_ordered_with_mending(var->policy, way)))
		return 0;
	/* The borrower may have written over what is new. */
	if (!(var_method_at(var, way->index)->flags & PSMU_METHOD_READS))
		WRITE_ONCE(var->cell->damage, damage = PSM_DAMAGE_DONE);
	return refuse(thread, var, damage);
}

/* As psmu_var_reset(), for a variable in the thread's scope. */
int var_reset(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret = var_lock(thread, var);
	u8 damage;

	if (ret)
		return ret;
	damage = damage_in(var, thread->tick);
	if (damage == PSM_DAMAGE_DONE) {
		ret = remake(var, thread->tick + 1);
		if (ret)
			return var_unlock_and_fail(thread, var, ret);
		WRITE_ONCE(var->cell->state,
			   PSM_STATE_WORD(thread->tick + 1, var->cell->state % PSM_MAX_STATES));
		WRITE_ONCE(var->cell->damage, DAMAGE_RESET);
		var_show(thread, var, true);
	}
	var_unlock(var);
	return !!damage;
}
