// SPDX-License-Identifier: MIT
/* Deaths that a domain has carried on from, and the variables that they have marked. */
#include <psmu/fault.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/call.h"
#include "runtime/card.h"

/* It has been reset, and can be used from the tick in its state word on. */
#define DAMAGE_MENDED (PSM_DAMAGE_DONE + 1)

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

/* With the lock held, for one whose cell has damage. */
bool var_is_marked(const struct psmu_var *var, u64 tick)
{
	u8 mended = DAMAGE_MENDED;

	return READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT > tick ||
	       !try_cmpxchg(&var->cell->damage, &mended, 0);
}

static int remake(struct psmu_thread *thread, const struct psmu_var *var)
{
	/* Other pthreads may be reading the description. */
	struct psmu_var fresh = *var;
	u64 initial = card_of(var)->initial;
	int ret;

	memset(var->object.data, 0, var->object.data_size);
	collections_abandon(var);
	fresh.object.initial = initial ? heap_at(var->heap, initial) : NULL;
	ret = var_run_init_hook(&fresh, thread->tick + 1);
	if (ret)
		return ret;
	WRITE_ONCE(var->cell->state,
		   PSM_STATE_WORD(thread->tick + 1, var->cell->state % PSM_MAX_STATES));
	WRITE_ONCE(var->cell->damage, DAMAGE_MENDED);
	var_show(thread, var, true);
	return 0;
}

/* As psmu_var_reset(), for a variable in the thread's scope. */
int var_reset(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret = var_lock(thread, var);
	bool marked;

	if (ret)
		return ret;
	marked = READ_ONCE(var->cell->damage) && var_is_marked(var, thread->tick);
	if (marked && READ_ONCE(var->cell->damage) == PSM_DAMAGE_DONE)
		ret = remake(thread, var);
	if (ret)
		ret = thread_fail(thread, ret);
	var_unlock(var);
	return ret ?: marked;
}
