// SPDX-License-Identifier: MIT
/* A thread counts its own calls. The engine hears only when a count reaches 0. */
#include "base/cache.h"
#include "base/error.h"
#include "direct/direct.h"
#include "runtime/fault/writers.h"

#define FIRST_SLOTS 8

static struct booking **slot_of(struct booking **slots, u32 mask, const struct psmu_var *var)
{
	u32 at = var->id & mask;

	while (slots[at] && slots[at]->var != var)
		at = (at + 1) & mask;
	return &slots[at];
}

static int grow(struct bookings *bookings)
{
	u32 i, mask = bookings->slots ? 2 * bookings->mask + 1 : FIRST_SLOTS - 1;
	struct booking **slots = cached_calloc(mask + 1UL, sizeof(struct booking *));

	if (!slots)
		return -ENOMEM;
	for (i = 0; bookings->slots && i <= bookings->mask; i++) {
		if (bookings->slots[i])
			*slot_of(slots, mask, bookings->slots[i]->var) = bookings->slots[i];
	}
	cached_free(bookings->slots);
	bookings->slots = slots;
	bookings->mask = mask;
	return 0;
}

/* A booking stays in the table until the thread ends, or destroys the variable. */
static struct booking *add(struct bookings *bookings, struct psmu_var *var)
{
	struct booking *booking;

	if ((!bookings->slots || 2 * bookings->count >= bookings->mask) && grow(bookings))
		return NULL;
	booking = cached_calloc(1, sizeof(*booking) + var->policy->table.nr_methods *
							      sizeof(booking->calls[0]));
	if (!booking)
		return NULL;
	booking->var = var;
	booking->epoch = bookings->epoch;
	*slot_of(bookings->slots, bookings->mask, var) = booking;
	bookings->count++;
	return booking;
}

static void bring_up_to_date(const struct bookings *bookings, struct booking *booking)
{
	unsigned int rest;

	if (booking->epoch == bookings->epoch)
		return;
	booking->epoch = bookings->epoch;
	booking->held = bookings->renewed ? booking->predicted : 0;
	booking->clear = 0;
	for (rest = booking->held; rest; rest &= rest - 1)
		booking->calls[__ffs64(rest)].left = booking->calls[__ffs64(rest)].each_tick;
}

/* Brings the booking up to date, or adds an empty one, even for a private variable. */
int booking_find_slowly(struct direct *self, struct psmu_var *var, struct booking **booking)
{
	struct bookings *bookings = &self->bookings;
	int ret;

	*booking = bookings->slots ? *slot_of(bookings->slots, bookings->mask, var) : NULL;
	if (*booking) {
		bring_up_to_date(bookings, *booking);
		return 0;
	}
	ret = var_check_scope(&self->thread, var);
	if (ret) {
		thread_blame(&self->thread, ret);
		return ret;
	}
	*booking = add(bookings, var);
	return *booking ? 0 : thread_fail(&self->thread, set_memory_error());
}

void booking_set(struct booking *booking, unsigned int index, unsigned int count)
{
	booking->calls[index].left = count;
	booking->held = (booking->held & ~method_bit(index)) | (count ? method_bit(index) : 0);
}

void booking_predict(struct direct *self, struct booking *booking, unsigned int index,
		     unsigned int count)
{
	u16 predicted = (booking->predicted & ~method_bit(index)) | (count ? method_bit(index) : 0);

	booking->calls[index].each_tick = count;
	if (predicted == booking->predicted)
		return;
	thread_post(&self->thread, PSM_OP_PREDICT, .var = booking->var->id, .methods = predicted);
	booking->predicted = predicted;
	/* If this fails the domain, the thread's next call says so. */
	writers_note_booking(&self->thread, booking->var, predicted);
}

/* The bookings in the following slots may have collided with this one, and are placed anew. */
void booking_forget(struct direct *self, const struct psmu_var *var)
{
	struct bookings *bookings = &self->bookings;
	struct booking **slot = bookings->slots ? slot_of(bookings->slots, bookings->mask, var) :
						  NULL;
	struct booking *booking;
	u32 at;

	if (!slot || !*slot)
		return;
	cached_free(*slot);
	*slot = NULL;
	bookings->count--;
	for (at = slot - bookings->slots; (booking = bookings->slots[++at & bookings->mask]);) {
		bookings->slots[at & bookings->mask] = NULL;
		*slot_of(bookings->slots, bookings->mask, booking->var) = booking;
	}
}

void bookings_withdraw(struct direct *self)
{
	struct bookings *bookings = &self->bookings;
	u32 i;

	for (i = 0; bookings->slots && i <= bookings->mask; i++) {
		struct booking *booking = bookings->slots[i];

		if (!booking)
			continue;
		bring_up_to_date(bookings, booking);
		if (booking->held)
			var_announce(&self->thread, booking->var, booking->held, false);
		booking->held = 0;
	}
}

/* Restores the thread's predictions in the engine, after a program has replaced them. */
void bookings_predict_again(struct direct *self)
{
	const struct bookings *bookings = &self->bookings;
	u32 i;

	thread_post(&self->thread, PSM_OP_FORGET);
	for (i = 0; bookings->slots && i <= bookings->mask; i++) {
		const struct booking *booking = bookings->slots[i];

		if (booking && booking->predicted)
			thread_post(&self->thread, PSM_OP_PREDICT, .var = booking->var->id,
				    .methods = booking->predicted);
	}
}

void bookings_destroy(struct bookings *bookings)
{
	u32 i;

	for (i = 0; bookings->slots && i <= bookings->mask; i++)
		cached_free(bookings->slots[i]);
	cached_free(bookings->slots);
}

/* A domain that carries on must know of each change that a death could leave others waiting for. */
static bool is_worth_predicting(const struct psmu_thread *self, const struct psmu_var *var,
				unsigned int index)
{
	return var->policy->booked & method_bit(index) ||
	       (self->domain->carries_on && var->policy->descs[index].flags & METHOD_CHANGES);
}

/* A prediction is kept for a private variable too, since a spawn may make it shared. */
int psmu_predict(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count)
{
	int index = direct_admit(self, INTENT_PREPARE) ?: direct_method(self, var, method);
	struct booking *booking;
	int ret = index < 0 ? index : booking_find_slowly(direct_of(self), var, &booking);

	if (!ret && self->flags & THREAD_OBSERVES)
		ret = var_check_observable(self, var, index);
	if (!ret && is_worth_predicting(self, var, index))
		booking_predict(direct_of(self), booking, index, count);
	if (!ret && count && method == PSMU_LAST)
		ret = var_keep_last(self, var);
	return ret;
}

int psmu_rebook(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count)
{
	const struct pending intent = { .kind = PENDING_REBOOK, .var = var };
	int index = direct_admit(self, var ? &intent : NULL);
	struct booking *booking;
	int ret;

	index = index ?: direct_method(self, var, method);
	if (!var || index < 0)
		return index;
	ret = booking_find(direct_of(self), var, &booking);
	if (ret || !(var->policy->booked & method_bit(index)))
		return ret;
	if (!booking || (!count && !(booking->held & method_bit(index))))
		return 0;
	if (!(booking->held & method_bit(index)))
		return thread_mistake(
			self, -EPERM,
			"has no call of %s.%s left in tick %llu, and cannot book one before the next; psmu_predict() books later ticks",
			var->name, var_method_at(var, index)->name, self->tick);

	booking_set(booking, index, count);
	if (!count) {
		var_spend(self, var, method_bit(index), false);
		carrier_submit_urgent(self->carrier);
	}
	return 0;
}

int psmu_withdraw(struct psmu_thread *self, struct psmu_var *var, int method)
{
	return psmu_rebook(self, var, method, 0);
}
