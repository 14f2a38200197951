/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The core's own objects. The domain's lock guards all of them. */
#ifndef PSM_CORE_INTERNAL_H
#define PSM_CORE_INTERNAL_H

#include "core.h"

#define PSM_ALL_METHODS 0xffff
#define PSM_BYTES_UNIT 64
/* A spawned thread knows one trap, the kill. */
#define PSM_SPAWNED_CODES (PSM_CODE_EXIT + 1)

/* The limits that threads use up, which come first in enum psm_limit. */
#define PSM_NR_RESOURCES (PSM_LIMIT_VALUE_BYTES + 1)

#define psm_for_each_bit(bit, rest, mask) \
	for ((rest) = (mask); (rest) && ((bit) = __ffs64(rest), true); (rest) &= (rest)-1)

/**
 * struct psm_usage - how much of one resource a thread and its descendants use
 * @live: at this instant
 * @bound: the thread's own share, and the @peak of each child of its fork
 * @peak: the highest @bound in this tick
 */
struct psm_usage {
	u32 live;
	u32 bound;
	u32 peak;
};

/**
 * struct psm_thread - a logical thread
 * @link: on one of the domain's lists, a variable's @waiters or a carrier's @ready
 * @codes: those it may still end this tick with; just one once it has ended it
 * @next_codes: while paused, @codes for the next tick; always valid for it, or 0
 * @wake_tick: while paused or unlinked, when it is due; with @reaping, the child
 * @wait_var: the variable of the call that it waits for, or will after a pause
 * @wait_arg: the version for PSM_OP_F_CHANGE, the states for PSM_OP_F_AWAIT, or
 *	with @queued the round in which it came
 * @allowance: at most this many holders of @wait_var are itself or ancestors
 * @event_arg: goes with @event
 * @event: what it is told when it can go on
 * @state: an enum psm_thread_state
 * @wait_method: the method of that call
 * @wait_flags: those of the operation that it waits in
 * @abort: 0, or the enum psm_abort for which it may only exit
 * @order: 0, or the enum psm_order for the end of this tick
 * @spawned: it is in its parent's @brood, not in its @fork
 * @counted: its @codes are in the counts of that fork, since bookings depend on them
 * @suspended: by its parent's order
 * @reaping: it is paused until a spawned child has ended
 * @away: it has unlinked, and has not gone on since
 * @queued: it waits for a turn, or has carried over
 * @declined: with @queued, it wants none for now
 * @late: it counts in the domain's @nr_late
 * @founder: tick 0 waits for it
 * @newcomer: it is a member that has not been in a tick yet
 * @own_carrier: it counts against that limit
 * @hook_always: it stays on the domain's @hooks
 * @critical: the domain cannot carry on from its death
 * @dead: it has lost its carrier, and the engine acts for it
 * @replaces: it has the name of a dead thread, and has not begun a tick since it got that
 * @nr_suspended: how many of itself and its ancestors are @suspended
 * @depth: its number of ancestors
 * @claims: its struct psm_claim
 * @parent: NULL for the top
 * @carrier: NULL until it is adopted
 * @fork: set from PSM_OP_FORK until the join is over
 * @brood: set from its first PSM_OP_SPAWN on
 * @cookie: the carrier's name for it
 * @lost_carrier: if it is @dead, the number of the carrier that it had, or 0
 * @heap_place: where it is among the domain's @sleepers, or 0
 * @id: its number
 * @overruns: those that it is blamed for
 * @flock: the number of the one that it leads or follows in, or 0
 * @mistakes: as in struct psm_thread_info
 * @index: its place in its parent's fork or brood
 * @sibling: on the @children of that
 * @vars: the variables that it owns
 * @hook_link: on the domain's @hooks
 * @name: PSM_NAME_SIZE characters, or NULL
 * @usage_tick: the tick that the peaks in @usage belong to
 * @usage: by enum psm_limit
 */
struct psm_thread {
	/* What changes in each tick fits one cache line. */
	struct psm_list link;
	u64 codes;
	u64 next_codes;
	u64 wake_tick;
	u32 wait_var;
	u32 wait_arg;
	u16 allowance;
	u16 event_arg;
	u8 event;
	u8 state;
	u8 wait_method;
	u8 wait_flags;
	u8 abort : 2;
	u8 order : 2;
	bool spawned : 1;
	bool counted : 1;
	bool suspended : 1;
	bool reaping : 1;
	bool away : 1;
	bool queued : 1;
	bool declined : 1;
	bool late : 1;
	bool founder : 1;
	bool newcomer : 1;
	bool own_carrier : 1;
	bool hook_always : 1;
	bool critical : 1;
	bool dead : 1;
	bool replaces : 1;
	u16 nr_suspended;
	u16 depth;

	struct psm_list claims;
	struct psm_ref parent;
	struct psm_ref carrier;
	struct psm_ref fork;
	struct psm_ref brood;
	union {
		u64 cookie;
		u32 lost_carrier;
	};
	u32 id;
	u32 overruns;
	/* Packed, so that the kernel's struct stays within 256 bytes. */
	u64 flock : 21;
	u64 heap_place : 21;
	u64 mistakes : 22;
	u64 index;
	struct psm_list sibling;
	struct psm_list vars;
	struct psm_list hook_link;
	struct psm_ref name;
	u64 usage_tick;
	struct psm_usage usage[PSM_NR_RESOURCES];
};

/**
 * struct psm_fork_code - one completion code of a fork
 * @after: the codes that the parent may end its tick with after this one
 * @nr_may: children that may end this tick with it
 * @nr_lowest: children for which it is the lowest such code
 */
struct psm_fork_code {
	u64 after;
	u32 nr_may;
	u32 nr_lowest;
};

/**
 * struct psm_fork - the children of a thread
 * @may: the codes with a non-zero @nr_may
 * @lowest: the codes with a non-zero @nr_lowest
 * @possible: the codes that the parent's bookings stand for at present
 * @nr_pending: children that have not yet ended this tick
 * @nr_added: children that it began with
 * @nr_codes: its children's codes are below this
 * @exit_code: the highest code that a child has exited with
 * @counts: its children are @counted; otherwise @may, @lowest and @possible mean nothing
 * @children: those that have not exited, in program order
 * @codes: by bit
 */
struct psm_fork {
	u64 may;
	u64 lowest;
	u64 possible;
	u32 nr_pending;
	u32 nr_added;
	u16 nr_codes;
	u16 exit_code;
	bool counts;
	struct psm_list children;
	struct psm_fork_code codes[];
};

/**
 * struct psm_brood - the threads that one has spawned
 * @children: those that have not exited, in program order
 * @order_link: on the domain's @ordered
 * @nr_added: how many there have been
 */
struct psm_brood {
	struct psm_list children;
	struct psm_list order_link;
	u64 nr_added;
};

/**
 * struct psm_flock - awaiters for whom one stands in; see flock.c
 * @leader: that one
 * @followers: the others, by their @link; never empty
 * @nr_followers: their number
 */
struct psm_flock {
	struct psm_ref leader;
	struct psm_list followers;
	u32 nr_followers;
};

/**
 * struct psm_var - a variable, without its value
 * @waiters: the threads blocked on it
 * @check_link: on the domain's @to_check
 * @counters: its struct psm_counters, which user space cannot write
 * @cell: its struct psm_cell
 * @policy: its struct psm_policy
 * @max_allowance: no less than the @allowance of any waiter
 * @releaser: the number of the thread that has put it on @to_check, or 0
 * @nr_claims: the length of @claims
 * @nr_kept: of those, the ones that are part of a continuation
 * @spent: as in @counters
 * @id: its number
 * @nr_methods: that of @policy
 * @policy_id: the number of @policy
 * @claims: the struct psm_claim on it
 * @losses: its struct psm_loss, oldest first
 * @owner: the thread whose scope it is in
 * @owner_link: on the owner's @vars
 * @bytes: its size
 * @cookie: for the members
 * @name: for reports
 */
struct psm_var {
	struct psm_list waiters;
	struct psm_list check_link;
	struct psm_ref counters;
	struct psm_ref cell;
	struct psm_ref policy;
	u32 max_allowance;
	u32 releaser;
	u32 nr_claims;
	u32 nr_kept;
	u32 spent;
	u32 id;
	u32 nr_methods;
	u32 policy_id;
	struct psm_list claims;
	struct psm_list losses;
	struct psm_ref owner;
	struct psm_list owner_link;
	u64 bytes;
	u64 cookie;
	char name[PSM_NAME_SIZE];
};

/**
 * struct psm_claim - what one thread has booked on one variable
 * @thread: that thread
 * @var: that variable
 * @held: the methods that are in the variable's counters
 * @predicted: the methods that it holds again after each pause
 * @borrowed: the thread is changing it without its lock
 * @kept: while the thread is in a fork, its continuation's entries
 * @hash_next: in its bucket
 * @thread_link: on the thread's @claims
 * @var_link: on the variable's @claims
 */
struct psm_claim {
	struct psm_ref thread;
	struct psm_ref var;
	u16 held;
	u16 predicted;
	bool borrowed;
	struct psm_ref kept;
	struct psm_ref hash_next;
	struct psm_list thread_link;
	struct psm_list var_link;
};

static inline u64 psm_bit(unsigned int bit)
{
	return 1ULL << bit;
}

static inline unsigned int psm_code_index(u32 code)
{
	return code < PSM_CODE_BITS ? code : PSM_CODE_BITS - 1;
}

/* The mask of all the codes below @nr_codes, which is at least 1. */
static inline u64 psm_codes_below(u32 nr_codes)
{
	return ~0ULL >> (PSM_CODE_BITS - 1 - psm_code_index(nr_codes - 1));
}

static inline struct psm_thread *psm_top(const struct psm_domain *dom)
{
	return psm_ref_get(&dom->top);
}

static inline struct psm_thread *psm_parent(const struct psm_thread *thread)
{
	return psm_ref_get(&thread->parent);
}

static inline struct psm_fork *psm_fork_of(const struct psm_thread *thread)
{
	return psm_ref_get(&thread->fork);
}

static inline struct psm_brood *psm_brood_of(const struct psm_thread *thread)
{
	return psm_ref_get(&thread->brood);
}

static inline bool psm_has_spawned(const struct psm_thread *thread)
{
	return psm_brood_of(thread) && !psm_list_empty(&psm_brood_of(thread)->children);
}

static inline bool psm_has_ended(const struct psm_domain *dom)
{
	return dom->phase >= PSM_PHASE_DONE;
}

static inline bool psm_failed(const struct psm_domain *dom)
{
	return dom->failure.error;
}

static inline bool psm_carries_on(const struct psm_domain *dom)
{
	return dom->config.flags & PSM_CREATE_CARRY_ON;
}

static inline bool psm_recovers(const struct psm_domain *dom)
{
	return dom->config.flags & PSM_CREATE_RECOVER;
}

/* Its waiters may have become enabled. */
static inline void psm_var_stir(struct psm_domain *dom, struct psm_var *var)
{
	var->releaser = dom->actor;
	psm_list_add_once(&var->check_link, &dom->to_check);
}

static inline bool psm_name_ok(const char *name, size_t size)
{
	return strnlen(name, size) < size;
}

/*
 * Functions that carry out an operation return -EPROTO for one that is wrong,
 * and may leave it half done: any error fails the domain, and nothing but
 * snapshots and psm_domain_destroy() looks at it again.
 */

/* table.c */
int psm_table_add(struct psm_domain *dom, struct psm_table *table, void *object, u32 max_id);
void psm_table_remove(struct psm_table *table, u32 id);
void psm_table_destroy(struct psm_domain *dom, struct psm_table *table);

/* domain.c */
int psm_fail(struct psm_domain *dom, struct psm_failure failure);
int psm_fail_memory(struct psm_domain *dom);
void psm_fail_protocol(struct psm_domain *dom, u32 thread, u32 opcode);
void psm_take_breath(struct psm_domain *dom);
void psm_settle(struct psm_domain *dom);

/*
 * For the loops of an ordinary tick. Whoever got the CPU in the middle of a short
 * request would probably just wait for the domain's lock.
 */
static inline void psm_relax_if_long(struct psm_domain *dom)
{
	if (unlikely(!(++dom->turns % PSM_SHORT_TURNS)))
		psm_host_relax();
}

/*
 * For the outer one of nested loops, whose product a user could make endless.
 * Returns whether to go on; if not, the domain has failed.
 */
static inline bool psm_toil(struct psm_domain *dom)
{
	if (unlikely(!(++dom->toil % PSM_SHORT_TURNS)))
		psm_take_breath(dom);
	return !psm_failed(dom);
}

/* carrier.c */
void psm_deliver(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_drain_all(struct psm_domain *dom);
void psm_carrier_forget(struct psm_domain *dom, struct psm_carrier *carrier);

/* death.c */
void psm_carrier_died(struct psm_domain *dom, struct psm_carrier *carrier);
bool psm_deferred_next(struct psm_domain *dom);
void psm_ghost_gone(struct psm_domain *dom, const struct psm_thread *thread);
int psm_disown(struct psm_domain *dom, struct psm_thread *child);
void psm_ghost_next(struct psm_domain *dom);
void psm_ghosts_abort_children(struct psm_domain *dom);
void psm_deaths_destroy(struct psm_domain *dom);

/* loss.c */
void psm_losses_note(struct psm_domain *dom, const struct psm_thread *thread,
		     const struct psm_death *death);
void psm_losses_named(struct psm_domain *dom, struct psm_thread *thread);
void psm_losses_replaced(struct psm_domain *dom, struct psm_thread *thread);
void psm_losses_drop(struct psm_domain *dom, struct psm_var *var);
bool psm_losses_refuse(struct psm_domain *dom);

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
int psm_thread_count(struct psm_domain *dom, struct psm_thread *thread, struct psm_carrier *carrier,
		     u64 cookie);
void psm_thread_free(struct psm_domain *dom, struct psm_thread *thread);
void psm_thread_recount(struct psm_domain *dom, struct psm_thread *thread,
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
void psm_abort_when_free(struct psm_domain *dom, struct psm_thread *thread);
void psm_abort_fork(struct psm_domain *dom, struct psm_thread *parent);
void psm_abort_tree(struct psm_domain *dom, struct psm_thread *root, enum psm_abort why);
void psm_disband(struct psm_domain *dom, struct psm_thread *thread);
bool psm_abort_orphans(struct psm_domain *dom);

/* spawn.c */
struct psm_brood *psm_brood_get(struct psm_domain *dom, struct psm_thread *parent);
struct psm_thread *psm_brood_add(struct psm_domain *dom, struct psm_thread *parent);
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
bool psm_member_vacate(struct psm_domain *dom, struct psm_thread *member);

/* rest.c */
void psm_sleepers_destroy(struct psm_domain *dom);
void psm_unlist(struct psm_domain *dom, struct psm_thread *thread);
void psm_rest(struct psm_domain *dom, struct psm_thread *thread);
u64 psm_rest_next(struct psm_domain *dom);
void psm_rest_call_due(struct psm_domain *dom);

/* flock.c */
void psm_flocks_gather(struct psm_domain *dom);
void psm_flock_leave(struct psm_domain *dom, struct psm_thread *thread);
struct psm_thread *psm_flock_release(struct psm_domain *dom, struct psm_thread *leader);

static inline struct psm_flock *psm_flock_of(const struct psm_domain *dom,
					     const struct psm_thread *thread)
{
	return unlikely(thread->flock) ? psm_table_find(&dom->flocks, thread->flock) : NULL;
}

/* The one whose @state and @codes hold for @thread; as a rule, itself. */
static inline const struct psm_thread *psm_leader_of(const struct psm_domain *dom,
						     const struct psm_thread *thread)
{
	const struct psm_flock *flock = psm_flock_of(dom, thread);

	return flock ? psm_ref_get(&flock->leader) : thread;
}

/* turn.c */
int psm_queue(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op);
void psm_queue_again(struct psm_domain *dom, struct psm_thread *thread);
void psm_call_on(struct psm_domain *dom, u32 id);
void psm_pair(struct psm_domain *dom, struct psm_thread *thread, u32 id);
void psm_turn_next(struct psm_domain *dom);

/* clock.c */
enum psm_verdict {
	PSM_VERDICT_BEGIN,
	PSM_VERDICT_WAIT,
	PSM_VERDICT_IDLED,
	PSM_VERDICT_EXPIRE,
	PSM_VERDICT_STALL,
};

#define PSM_OVERRUN_FLAGS (PSM_CREATE_OVERRUN_SLIP | PSM_CREATE_OVERRUN_FAIL)

void psm_clock_init(struct psm_domain *dom);
u64 psm_clock_arrival(struct psm_domain *dom);
void psm_clock_overrun(struct psm_domain *dom);
void psm_clock_enforce(struct psm_domain *dom);
enum psm_verdict psm_clock_advance(struct psm_domain *dom);

/* claim.c */
struct psm_claim *psm_claim_look_up(const struct psm_domain *dom, const struct psm_thread *thread,
				    const struct psm_var *var);
struct psm_claim *psm_claim_get(struct psm_domain *dom, struct psm_thread *thread,
				struct psm_var *var);
int psm_claim_keep(struct psm_domain *dom, struct psm_claim *claim, u16 methods, u64 codes);
u16 psm_claim_kept(const struct psm_claim *claim, u64 codes);
void psm_claim_unkeep(struct psm_domain *dom, struct psm_claim *claim);
void psm_claim_free(struct psm_domain *dom, struct psm_claim *claim);
void psm_claims_drop(struct psm_domain *dom, struct psm_thread *thread);
void psm_claims_destroy(struct psm_domain *dom);

/* var.c */
int psm_var_drop(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var);
void psm_var_free(struct psm_domain *dom, struct psm_var *var);
unsigned int psm_var_state(const struct psm_domain *dom, const struct psm_var *var);

/* wait.c */
void psm_wait(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var,
	      enum psm_event_kind event);
void psm_wait_check(struct psm_domain *dom, struct psm_var *var);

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
