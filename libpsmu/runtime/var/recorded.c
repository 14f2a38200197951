// SPDX-License-Identifier: MIT
/* Calls and borrows as the steps of a recording or a replay. All here runs with the lock held. */
#include "base/hash.h"
#include "runtime/var/try.h"

/* @declared is the method's arg_size or result_size. Only the library's sizes stand for values. */
static struct rr_bytes bytes_of(const void *at, size_t size, size_t declared)
{
	enum rr_content content = declared ? RR_PLAIN_BYTES : RR_NO_CONTENT;

	if (declared == PSMU_VALUE_SIZE || declared == PSMU_KEY_SIZE)
		content = RR_ONE_VALUE;
	else if (declared == PSMU_ANY_SIZE)
		content = RR_SEVERAL_VALUES;
	return (struct rr_bytes){ at, size, content };
}

static struct rr_access access_of(struct psmu_thread *thread, struct psmu_var *var,
				  unsigned int index)
{
	return (struct rr_access){ thread, var, .digest = hash_u64(rr_key(var), index) };
}

static void begin_step(struct psmu_thread *thread, const struct psmu_var *var, unsigned int index)
{
	rr_step_begin(thread, var_writes_data(var, &var->policy->descs[index]) ?
				      &var->cell->writing :
				      NULL);
}

/* The bytes that the method has written. The rest of a PSMU_ANY_SIZE result is the caller's. */
static size_t result_bytes(const struct psmu_var *var, unsigned int index,
			   const struct psmu_args *args, int ret)
{
	if (ret < 0)
		return 0;
	if (var_method_at(var, index)->result_size != PSMU_ANY_SIZE)
		return args->result_size;
	return min_u64(args->result_size, (u64)ret * var->object.value_size);
}

/* A replay cannot stall where the recording did, so a death in a stall counts as in the method. */
static void keep_step_open(struct psmu_thread *thread, const struct psmu_var *var, bool open)
{
	if (thread->in_step != open && thread->domain->carries_on && !var_is_private(thread, var))
		thread_post(thread, PSM_OP_BUSY, .var = var->id, .arg = open);
	thread->in_step = open;
}

/*
 * Whether the method is the emit of a signal that combines. A borrower of that is lent the sum so
 * far, which depends on the schedule; only the tick's last sum does not. So from the first such
 * borrow in a tick on, each emit sends the sum, and psmctl keeps the last.
 */
static bool adds_to_sum(const struct psmu_var *var, unsigned int index)
{
	return var_borrow_keeps_lock(var, index) && var_method_at(var, index)->id == PSMU_EMIT &&
	       !strcmp(var->policy->type->name, "signal");
}

/* Runs the method as one step. */
int var_call_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		      const struct psmu_args *args)
{
	const struct psmu_method *method = var_method_at(var, index);
	struct rr_access access = access_of(thread, var, index);
	size_t size;
	int ret;

	rr_access_gives(&access, bytes_of(args->arg, args->arg_size, method->arg_size));
	if (thread->in_step)
		var_set_writing(var, true);
	else
		begin_step(thread, var, index);
	ret = method->call(&var->object, args);
	keep_step_open(thread, var, thread->carrier->stall);
	if (thread->in_step)
		return ret;
	if (ret == -EAGAIN && method->flags & PSMU_METHOD_WAITS) {
		rr_step_undo(thread);
		return ret;
	}
	access.digest = hash_u64(access.digest, ret);
	access.ends_call = true;
	rr_access_takes(&access, bytes_of(args->result, result_bytes(var, index, args, ret),
					  method->result_size));
	rr_access_end(&access, !(method->flags & PSMU_METHOD_READS));
	if (var_meta_of(var)->sum_lent_until > thread->tick && ret >= 0 && adds_to_sum(var, index))
		rr_note_sum(thread, var, method->lend(&var->object, &size));
	return ret;
}

/* Begins a borrow as one step, which has what the borrower can read. */
void var_lend_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		       struct loan *loan)
{
	const struct psmu_method *method = var_method_at(var, index);
	struct rr_access access = access_of(thread, var, index);

	begin_step(thread, var, index);
	loan->data = method->lend(&var->object, &loan->size);
	if (loan->data && method->result_size)
		rr_access_takes(&access, bytes_of(loan->data, loan->size, method->result_size));
	rr_access_end(&access, !(method->flags & PSMU_METHOD_READS));
}

/* Whether what a borrower leaves in the loan may depend on a concurrent call, and so on timing. */
static bool shares_loan(const struct psmu_var *var, unsigned int index)
{
	const struct method_desc *own = &var->policy->descs[index];
	unsigned int other;

	if (!var_borrow_keeps_lock(var, index))
		return false;
	for (other = 0; other < var->policy->table.nr_methods; other++) {
		const struct method_desc *desc = &var->policy->descs[other];

		if (!(var_method_at(var, other)->flags & PSMU_METHOD_READS) &&
		    !(own->sure_blockers & desc->bit) && !(desc->sure_blockers & own->bit))
			return true;
	}
	return false;
}

/*
 * The release of a borrow that writes is a second step, which has what was written. A death before
 * it is thus repeated with the borrow still open. In format 1 it is no step.
 */
void var_settle_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
			 const struct loan *loan)
{
	const struct psmu_method *method = var_method_at(var, index);
	struct rr_access access = access_of(thread, var, index);
	bool adds = adds_to_sum(var, index);

	if (var->rr->format_1 || method->flags & PSMU_METHOD_READS ||
	    (method->result_size && !method->arg_size))
		return;
	begin_step(thread, var, index);
	if (!shares_loan(var, index))
		rr_access_gives(&access, bytes_of(loan->data, loan->size,
						  method->arg_size ?: PSMU_ANY_SIZE));
	access.flags = adds ? RR_STEP_ADDS : 0;
	access.ends_call = true;
	/* The step must have all of the call. It does no harm that the caller settles again. */
	if (var->outlives_writers && var->form == FORM_SIGNAL)
		method->settle(&var->object);
	rr_access_end(&access, true);
	if (!adds)
		return;
	var_meta_of(var)->sum_lent_until = thread->tick + 1;
	rr_note_sum(thread, var, loan->data);
}
