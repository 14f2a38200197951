/* SPDX-License-Identifier: MIT */
/* Who writes each of a named domain's vars, regs and signals, and whether they are all gone. */
#ifndef PSMU_RUNTIME_FAULT_WRITERS_H
#define PSMU_RUNTIME_FAULT_WRITERS_H

#include "runtime/var/var.h"

/**
 * struct gone_cache - a reader's last answer, which saves it the heap's lock; zeroed at first
 * @is_valid: @is_gone stands for as long as the two counts do
 * @is_gone: the answer
 * @version: that of the variable's struct writers
 * @departures: that of the board
 */
struct gone_cache {
	bool is_valid;
	bool is_gone;
	u32 version;
	u32 departures;
};

/* All that return an int can end the thread, and then give its error. */
int writers_add(struct psmu_thread *thread, struct psmu_var *var);
void writers_link(struct psmu_thread *thread);
void writers_leave(struct psmu_thread *owner, const struct psmu_var *var);
int writers_are_gone(struct psmu_thread *thread, const struct psmu_var *var,
		     struct gone_cache *cache);

/* For a gateway. */
int writers_are_gone_next(struct psmu_thread *thread, const struct psmu_var *var,
			  struct gone_cache *cache);
int writers_set_gone(struct psmu_thread *thread, const struct psmu_var *var, bool is_gone);

/* @thread has booked @methods of @var, for this tick or later ones. */
static inline int writers_note_booking(struct psmu_thread *thread, struct psmu_var *var,
				       u16 methods)
{
	if (likely(!READ_ONCE(var->is_unwritten)) || !(methods & var->policy->changing))
		return 0;
	return writers_add(thread, var);
}

#endif /* PSMU_RUNTIME_FAULT_WRITERS_H */
