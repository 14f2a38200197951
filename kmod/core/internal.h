/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The functions that the core's files call in each other, by file.
 *
 * Those that carry out an operation return -EPROTO for one that is wrong,
 * and may leave it half done: any error fails the domain, and nothing but
 * snapshots and psm_domain_destroy() looks at it again.
 */
#ifndef PSM_CORE_INTERNAL_H
#define PSM_CORE_INTERNAL_H

#include "objects.h"

/* table.c */
int psm_table_add(struct psm_domain *dom, struct psm_table *table, void *object, u32 max_id);
void psm_table_remove(struct psm_table *table, u32 id);
void psm_table_destroy(struct psm_domain *dom, struct psm_table *table);

/* domain.c */
int psm_fail(struct psm_domain *dom, struct psm_failure failure);
int psm_fail_memory(struct psm_domain *dom);
void psm_fail_protocol(struct psm_domain *dom, u32 thread, u32 opcode);
void psm_resched_or_give_up(struct psm_domain *dom);
void psm_settle(struct psm_domain *dom);

/*
 * For the loops of an ordinary tick: offers the CPU only in a long request. Whoever got it in the
 * middle of a short one would probably just wait for the domain's lock.
 */
static inline void psm_relax_if_long(struct psm_domain *dom)
{
	if (unlikely(!(++dom->relax_count % PSM_SHORT_LOOP)))
		psm_host_relax();
}

/*
 * For the outer one of nested loops, whose product a user could make endless.
 * Returns whether to go on; if not, the domain has failed.
 */
static inline bool psm_resched_point(struct psm_domain *dom)
{
	if (unlikely(!(++dom->resched_count % PSM_SHORT_LOOP)))
		psm_resched_or_give_up(dom);
	return !psm_failed(dom);
}

/* carrier.c */
void psm_deliver(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_drain_all(struct psm_domain *dom);
void psm_carrier_forget(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_carrier_take_epitaph(struct psm_carrier *carrier);

/* death.c */
void psm_carrier_died(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_break_locks(struct psm_domain *dom, const struct psm_carrier *carrier,
		     struct psm_death *death);
int psm_die(struct psm_domain *dom, const struct psm_thread *thread);
int psm_fail_member(struct psm_domain *dom, struct psm_thread *thread);
void psm_set_failing(struct psm_domain *dom, struct psm_thread *member, bool failing);
bool psm_deferred_next(struct psm_domain *dom);
void psm_zombie_gone(struct psm_domain *dom, const struct psm_thread *thread);
int psm_disown(struct psm_domain *dom, struct psm_thread *child);
void psm_zombie_next(struct psm_domain *dom);
void psm_zombies_abort_children(struct psm_domain *dom);
void psm_deaths_destroy(struct psm_domain *dom);

/* loss.c */
void psm_losses_note(struct psm_domain *dom, const struct psm_thread *thread,
		     const struct psm_death *death);
void psm_losses_named(struct psm_domain *dom, struct psm_thread *thread);
void psm_losses_replaced(struct psm_domain *dom, struct psm_thread *thread);
void psm_losses_drop(struct psm_domain *dom, struct psm_var *var);
bool psm_losses_refuse(struct psm_domain *dom);
bool psm_observers_refuse(struct psm_domain *dom);

/* log.c */
void psm_log_add(struct psm_domain *dom, struct psm_record record);
void psm_log_name(struct psm_domain *dom, enum psm_record_kind kind, u32 id, const char *name);
void psm_log_value(struct psm_domain *dom, const struct psm_op *op);
u64 psm_log_brake(const struct psm_domain *dom);
void psm_log_destroy(struct psm_domain *dom);

static inline bool psm_logs(const struct psm_domain *dom)
{
	return unlikely(dom->log.kinds);
}

static inline bool psm_logs_threads(const struct psm_domain *dom)
{
	return unlikely(dom->log.kinds & PSM_LOG_THREADS);
}

/* ops.c */
void psm_drain(struct psm_domain *dom, struct psm_carrier *carrier);

/* thread.c */
struct psm_thread *psm_thread_new(struct psm_domain *dom, struct psm_thread *parent,
				  struct psm_list *siblings, u64 index);
int psm_thread_admit(struct psm_domain *dom, struct psm_thread *thread, struct psm_carrier *carrier,
		     u64 cookie);
void psm_thread_free(struct psm_domain *dom, struct psm_thread *thread);
void psm_thread_set_state_quiet(struct psm_domain *dom, struct psm_thread *thread,
				enum psm_thread_state state);
void psm_thread_set_state(struct psm_domain *dom, struct psm_thread *thread,
			  enum psm_thread_state state);
void psm_thread_bind(struct psm_thread *thread, struct psm_carrier *carrier, u64 cookie);
void psm_thread_wake(struct psm_domain *dom, struct psm_thread *thread, enum psm_event_kind event,
		     u16 arg);
int psm_thread_name(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op);
struct psm_thread *psm_thread_next(struct psm_thread *thread, const struct psm_thread *root);
struct psm_thread *psm_thread_first_child(const struct psm_thread *thread);
struct psm_thread *psm_thread_after(struct psm_thread *thread, const struct psm_thread *root);
bool psm_thread_precedes(const struct psm_thread *a, const struct psm_thread *b);

/* fork.c */
int psm_fork_begin(struct psm_domain *dom, struct psm_thread *parent, u32 nr_codes);
int psm_fork_child(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op);
struct psm_thread *psm_fork_last_child(const struct psm_thread *parent);
int psm_fork_grant(struct psm_domain *dom, struct psm_thread *parent, struct psm_var *var,
		   u16 methods);
int psm_fork_after(struct psm_thread *parent, u32 code, u64 codes);
int psm_fork_start(struct psm_domain *dom, struct psm_thread *parent);
struct psm_thread *psm_new_child(const struct psm_thread *parent, u32 index, bool spawned);
int psm_fork_adopt(struct psm_domain *dom, struct psm_carrier *carrier, const struct psm_op *op);
void psm_fork_free(struct psm_domain *dom, struct psm_thread *parent);

/* complete.c */
void psm_codes_count(struct psm_thread *thread, u64 codes);
u64 psm_codes_possible(const struct psm_fork *fork);
u64 psm_codes_after(const struct psm_fork *fork);
void psm_codes_spread(struct psm_domain *dom, struct psm_thread *thread, u64 codes);
void psm_fork_completed(struct psm_domain *dom, struct psm_thread *parent);
void psm_pause(struct psm_domain *dom, struct psm_thread *thread);
int psm_exit_release(struct psm_domain *dom, struct psm_thread *thread);
int psm_exit(struct psm_domain *dom, struct psm_thread *thread, u32 code);

/* abort.c */
void psm_abort_after_spawned(struct psm_domain *dom, struct psm_thread *thread);
void psm_abort_fork(struct psm_domain *dom, struct psm_thread *parent);
void psm_abort_tree(struct psm_domain *dom, struct psm_thread *root, enum psm_abort why);
void psm_disband(struct psm_domain *dom, struct psm_thread *thread);
bool psm_abort_disbanded(struct psm_domain *dom);

/* spawn.c */
struct psm_spawned_set *psm_spawned_set_get(struct psm_domain *dom, struct psm_thread *parent);
struct psm_thread *psm_spawned_set_add(struct psm_domain *dom, struct psm_thread *parent);
int psm_spawn(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op);
struct psm_thread *psm_spawned_find(const struct psm_thread *parent, u64 index);
int psm_reap(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op);
void psm_spawned_gone(struct psm_domain *dom, struct psm_thread *parent, u64 index);
int psm_order(struct psm_domain *dom, struct psm_thread *parent, u32 order, u64 index);
void psm_orders_apply(struct psm_domain *dom);

/* link.c */
void psm_set_late(struct psm_domain *dom, struct psm_thread *thread, bool late);
int psm_unlink(struct psm_domain *dom, struct psm_thread *thread, u64 next_codes, u64 due);
void psm_link(struct psm_domain *dom, struct psm_thread *thread);
void psm_observer_leave(struct psm_domain *dom, struct psm_thread *observer);
bool psm_only_observers_are_linked(struct psm_domain *dom);
bool psm_member_vacate(struct psm_domain *dom, struct psm_thread *member);
void psm_place_keep(struct psm_domain *dom, const char *name, u32 on_death);

/* park.c */
void psm_sleepers_destroy(struct psm_domain *dom);
void psm_unlist(struct psm_domain *dom, struct psm_thread *thread);
void psm_park(struct psm_domain *dom, struct psm_thread *thread);
u64 psm_parked_next_tick(struct psm_domain *dom);
void psm_unpark_due(struct psm_domain *dom);

/* wait-group.c */
void psm_wait_groups_form(struct psm_domain *dom);
void psm_wait_group_leave(struct psm_domain *dom, struct psm_thread *thread);
struct psm_thread *psm_wait_group_release(struct psm_domain *dom, struct psm_thread *leader);

static inline struct psm_wait_group *psm_wait_group_of(const struct psm_domain *dom,
						       const struct psm_thread *thread)
{
	return unlikely(thread->wait_group) ?
		       psm_table_find(&dom->tables.wait_groups, thread->wait_group) :
		       NULL;
}

/* The leader of @thread's waiter group, whose @state and @codes count for it; or else @thread. */
static inline const struct psm_thread *psm_leader_of(const struct psm_domain *dom,
						     const struct psm_thread *thread)
{
	const struct psm_wait_group *wait_group = psm_wait_group_of(dom, thread);

	return wait_group ? psm_ref_get(&wait_group->leader) : thread;
}

/* turn.c */
int psm_queue(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op);
void psm_queue_again(struct psm_domain *dom, struct psm_thread *thread);
void psm_call_on(struct psm_domain *dom, u32 id);
void psm_pair(struct psm_domain *dom, struct psm_thread *thread, u32 id);
void psm_turn_next(struct psm_domain *dom);

/* clock.c */
/*
 * What psm_clock_advance() has found: the next tick begins; it must wait; idle ticks have been
 * skipped; the last tick is over; or no thread can ever run again.
 */
enum psm_advance {
	PSM_ADVANCE_BEGIN,
	PSM_ADVANCE_WAIT,
	PSM_ADVANCE_IDLED,
	PSM_ADVANCE_EXPIRE,
	PSM_ADVANCE_STALL,
};

#define PSM_OVERRUN_FLAGS (PSM_CREATE_OVERRUN_SLIP | PSM_CREATE_OVERRUN_FAIL)

void psm_clock_init(struct psm_domain *dom);
u64 psm_clock_arrival(struct psm_domain *dom);
void psm_clock_overrun(struct psm_domain *dom);
void psm_clock_enforce(struct psm_domain *dom);
enum psm_advance psm_clock_advance(struct psm_domain *dom);

/* booking.c */
struct psm_booking *psm_booking_look_up(const struct psm_domain *dom,
					const struct psm_thread *thread, const struct psm_var *var);
struct psm_booking *psm_booking_get(struct psm_domain *dom, struct psm_thread *thread,
				    struct psm_var *var);
int psm_booking_keep(struct psm_domain *dom, struct psm_booking *booking, u16 methods, u64 codes);
u16 psm_booking_kept(const struct psm_booking *booking, u64 codes);
void psm_booking_unkeep(struct psm_domain *dom, struct psm_booking *booking);
void psm_booking_free(struct psm_domain *dom, struct psm_booking *booking);
void psm_bookings_drop(struct psm_domain *dom, struct psm_thread *thread);
void psm_bookings_destroy(struct psm_domain *dom);

/* var.c */
int psm_var_drop(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var);
void psm_var_free(struct psm_domain *dom, struct psm_var *var);
unsigned int psm_var_state(const struct psm_domain *dom, const struct psm_var *var);

/* wait.c */
void psm_wait(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var,
	      enum psm_event_kind event);
void psm_wait_check(struct psm_domain *dom, struct psm_var *var);

/* guess.c */
void psm_guess_drop(struct psm_domain *dom, struct psm_thread *thread);
void psm_guesses_end(struct psm_domain *dom);

/* notice.c */
void psm_note_next(struct psm_domain *dom, const struct psm_thread *thread);

/* tick.c */
void psm_set_waits(struct psm_domain *dom, enum psm_waits reason);
bool psm_tick_end(struct psm_domain *dom);
int psm_hook_set(struct psm_domain *dom, struct psm_thread *thread, u32 when);
void psm_hook_forget(struct psm_domain *dom, struct psm_thread *thread);
int psm_hook_done(struct psm_domain *dom, struct psm_thread *thread);

/* usage.c */
int psm_fail_limit(struct psm_domain *dom, enum psm_limit limit);
int psm_usage_add(struct psm_domain *dom, struct psm_thread *thread, enum psm_limit resource,
		  u64 amount);
void psm_usage_sub(struct psm_domain *dom, struct psm_thread *thread, enum psm_limit resource,
		   u32 amount);
bool psm_usage_is_full(struct psm_domain *dom, enum psm_limit resource);
void psm_usage_refund(struct psm_domain *dom, enum psm_limit resource);
void psm_usage_join(struct psm_domain *dom, struct psm_thread *parent);

#endif /* PSM_CORE_INTERNAL_H */
