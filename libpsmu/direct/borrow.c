// SPDX-License-Identifier: MIT
/* The borrows that a thread has open, and what they forbid it. */
#include <psmu/borrow.h>

#include "base/cache.h"
#include "base/error.h"
#include "direct/direct.h"

static bool covers(const struct borrow *borrow, const struct psmu_var *var)
{
	const struct psmu_var *first = borrow->first;

	return var == first || (var->array && var->array == first->array &&
				var->part - first->part < borrow->count);
}

/* A var's last value lies apart from the present one, and never changes within a tick. */
static bool uses_last_apart(const struct borrow *borrow, const struct pending *intent)
{
	const struct psmu_var *var = borrow->first;

	return intent->kind == PENDING_CALL && var_can_keep_last(var) &&
	       (var_method_at(var, borrow->index)->id == PSMU_LAST ||
		var_method_at(var, intent->index)->id == PSMU_LAST);
}

/* Returns 0 if the thread's borrows allow @intent. */
int borrows_admit(struct direct *self, const struct pending *intent)
{
	size_t i;

	if (!intent || intent->kind == PENDING_PREPARE || intent->kind == PENDING_LINK)
		return 0;
	for (i = 0; i < self->borrows.count; i++) {
		const struct borrow *borrow = &self->borrows.at[i];
		const struct psmu_var *var = borrow->first;
		const char *method = var_method_at(var, borrow->index)->name;
		bool on_var = intent->kind == PENDING_CALL || intent->kind == PENDING_REBOOK;

		if (!on_var || (covers(borrow, intent->var) && !uses_last_apart(borrow, intent)))
			return thread_mistake(&self->thread, -EBUSY,
					      "must first release its borrow of %s.%s", var->name,
					      method);
		if (intent->kind == PENDING_CALL && var_borrow_keeps_lock(var, borrow->index))
			return thread_mistake(
				&self->thread, -EBUSY,
				"can make no call that might block while its borrow of %s.%s keeps others waiting",
				var->name, method);
	}
	return 0;
}

/* Returns 0, or fails the domain. */
int borrow_add(struct direct *self, struct borrow borrow)
{
	if (vector_append(&self->borrows, borrow)) {
		thread_fail(&self->thread, -ENOMEM);
		if (var_borrow_keeps_lock(borrow.first, borrow.index))
			var_unlock(borrow.first);
		return self->thread.ended;
	}
	self->thread.flags |= THREAD_BORROWS;
	return 0;
}

static int end_borrow_of(struct direct *self, struct psmu_var *var, const struct borrow *borrow)
{
	struct call call = { .self = self, .var = var, .desc = &var->policy->descs[borrow->index] };
	const struct loan part = { var->object.data, var->object.value_size };
	const struct loan *loan = borrow->loan.data ? &borrow->loan : &part;
	int ret = var_settle(&self->thread, var, borrow->index, &call.attempt, loan) ?:
			  booking_find(self, var, &call.booking);

	if (!ret)
		call_end(&call);
	return ret;
}

static int borrow_end(struct direct *self, struct borrow *open)
{
	struct borrow borrow = *open;
	struct psmu_var *var = borrow.first;
	int ret = 0;

	/* They stay in order, so that of two borrows of one variable the newer ends first. */
	for (self->borrows.count--; open < self->borrows.at + self->borrows.count; open++)
		open[0] = open[1];
	if (!self->borrows.count)
		self->thread.flags &= ~THREAD_BORROWS;
	/* An array's parts were made one after another. */
	for (; (!ret || ret == -ENOTRECOVERABLE) && borrow.count--; var = var->newer)
		ret = end_borrow_of(self, var, &borrow) ?: ret;
	return ret;
}

int psmu_borrow(struct psmu_thread *self, struct psmu_var *var, int method, void **data,
		size_t *size)
{
	struct loan loan;
	struct call call;
	int ret = call_begin(&call, self, var, method);

	if (ret)
		return ret;
	if (var_check_lends(var, call.desc->index))
		return thread_blame(self, -EOPNOTSUPP);
	if (!data)
		return thread_mistake(self, -EINVAL, "passed NULL to its borrow of '%s'",
				      var->name);
	ret = call_run(&call, NULL, &loan) ?:
		      borrow_add(call.self, (struct borrow){ var, 1, call.desc->index, loan });
	if (ret)
		return ret;
	*data = loan.data;
	if (size)
		*size = loan.size;
	return 0;
}

int psmu_borrow_read(struct psmu_thread *self, struct psmu_var *var, const void **data,
		     size_t *size)
{
	void *memory = NULL;
	int ret = psmu_borrow(self, var, PSMU_READ, data ? &memory : NULL, size);

	if (!ret && data)
		*data = memory;
	return ret;
}

int psmu_release(struct psmu_thread *self, struct psmu_var *var)
{
	struct direct *direct = direct_of(self);
	size_t i;

	if (direct_check_caller(self))
		return -EPERM;
	if (self->flags & THREAD_PENDING && !thread_check(self))
		return direct_admit(self, NULL);
	for (i = direct->borrows.count; i--;) {
		if (direct->borrows.at[i].first == var)
			return borrow_end(direct, &direct->borrows.at[i]);
	}
	return thread_check(self) ?:
				    thread_mistake(self, -EINVAL, "has not borrowed '%s'",
					   var ? var->name : "(null)");
}

/* The thread ends. An open borrow fails the domain, since its value may be half written. */
void borrows_destroy(struct direct *self)
{
	if (self->borrows.count && !thread_check(&self->thread)) {
		borrows_admit(self, INTENT_LEAVE);
		thread_fail(&self->thread,
			    set_error(-EBUSY, "it ended, but %s", psmu_last_error()));
	}
	while (self->borrows.count)
		borrow_end(self, vector_last(&self->borrows));
	cached_free(self->borrows.at);
}
