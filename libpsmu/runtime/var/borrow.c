// SPDX-License-Identifier: MIT
/*
 * A borrow is a call in two halves, between which the caller uses the variable's memory directly.
 * It keeps its booking meanwhile, which holds back every call that the method blocks. Only if that
 * is not enough does it keep the lock.
 */
#include "base/error.h"
#include "runtime/var/try.h"

int var_check_lends(const struct psmu_var *var, unsigned int index)
{
	if (var_method_at(var, index)->lend)
		return 0;
	return set_error(-EOPNOTSUPP, "%s.%s cannot be borrowed", var->name,
			 var_method_at(var, index)->name);
}

/* A writer that borrows without the lock tells the engine, so that its death damages @var. */
static void note_borrow(struct psmu_thread *thread, const struct psmu_var *var, unsigned int index,
			bool open)
{
	if (thread->domain->carries_on && !var_borrow_keeps_lock(var, index) &&
	    !(var_method_at(var, index)->flags & PSMU_METHOD_READS))
		thread_post(thread, PSM_OP_BUSY, .var = var->id, .arg = open);
}

static inline void lend(const struct psmu_var *var, const struct method_desc *desc,
			struct loan *loan)
{
	var_set_writing(var, var_writes_data(var, desc));
	loan->data = var_method_at(var, desc->index)->lend(&var->object, &loan->size);
}

static void lend_guarded(struct psmu_thread *thread, struct psmu_var *var,
			 const struct method_desc *desc, struct loan *loan)
{
	if (var->rr)
		var_lend_recorded(thread, var, desc->index, loan);
	else
		lend(var, desc, loan);
	if (loan->data)
		var_note_repair(thread, var, desc);
}

/*
 * Tries to begin a borrow, with the results of var_try(). Unless it is blocked or fails, the caller
 * must end it by var_settle().
 */
int var_lend(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	     struct attempt *attempt, struct loan *loan)
{
	const struct method_desc *desc = &var->policy->descs[index];
	int ret;

	if (!attempt->extent && !(var_method_at(var, index)->flags & PSMU_METHOD_LENDS_BLANK))
		attempt->extent = EXTENT_PART;
	ret = var_enter(thread, var, desc, attempt, true);
	if (ret || attempt->blocked)
		return ret;
	if (unlikely(var->is_guarded)) {
		ret = var_guard_call(thread, var, desc);
		attempt->blocked = !ret;
		if (ret <= 0)
			return ret;
		lend_guarded(thread, var, desc, loan);
	} else {
		lend(var, desc, loan);
	}
	if (loan->data)
		note_borrow(thread, var, index, true);
	if (!loan->data || !var_borrow_keeps_lock(var, index))
		var_unlock(var);
	if (loan->data)
		return 0;
	ret = type_error_take(&var->object);
	if (ret == -ENOMEM)
		return thread_fail(thread, ret);
	if (ret == -EPERM && var_can_keep_last(var))
		return thread_blame(thread, ret);
	return thread_mistake(thread, -EOPNOTSUPP,
			      "cannot borrow %s.%s, which has no place to lend", var->name,
			      var_method_at(var, index)->name);
}

/* Returns 0; -ENOTRECOVERABLE, with the borrow over and of no effect; or the thread has ended. */
int var_settle(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	       struct attempt *attempt, const struct loan *loan)
{
	const struct psmu_method *method = var_method_at(var, index);
	const struct method_desc *desc = &var->policy->descs[index];
	/* An observer changes nothing, and may have borrowed a copy. */
	bool only_reads = thread->flags & THREAD_OBSERVES ||
			  (method->flags & PSMU_METHOD_READS && !method->settle);
	bool locked = var_borrow_keeps_lock(var, index);
	int ret = thread_check(thread);
	const u64 *deadline;

	if (ret && locked)
		var_unlock_unfinished(var);
	/* The borrower's reads precede the look at the damage; pairs with var_reset()'s lock. */
	smp_rmb();
	if (ret || (only_reads && likely(!READ_ONCE(var->cell->damage))))
		return ret;
	/* The end of a borrow cannot be left pending. */
	deadline = carrier_forbid_stalls(thread->carrier);
	ret = locked ? 0 : var_lock(thread, var);
	thread->carrier->stall_deadline = deadline;
	if (ret)
		return ret;
	if (unlikely(var->rr))
		var_settle_recorded(thread, var, index, loan);
	var_set_writing(var, !only_reads);
	note_borrow(thread, var, index, false);
	if (unlikely(READ_ONCE(var->cell->damage)) && var_check_loan(thread, var, desc))
		return -ENOTRECOVERABLE;
	if (method->settle && !only_reads)
		method->settle(&var->object);
	return var_leave(thread, var, desc, attempt);
}
