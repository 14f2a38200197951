/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The core's own objects, and their accessors. The domain's lock guards all of them. */
#ifndef PSM_CORE_OBJECTS_H
#define PSM_CORE_OBJECTS_H

#include "core.h"

#define PSM_ALL_METHODS 0xffff
/* Variables count against the limit on bytes in units of this size. */
#define PSM_BYTES_UNIT 64
/* A spawned thread can finish, pause or kill the domain, which is its only trap. */
#define PSM_SPAWNED_CODES (PSM_CODE_EXIT + 1)

/* A member's flags that leave a place at its death; that make it expendable; and its policies. */
#define PSM_PLACE_FLAGS (PSM_MEMBER_KEEP_PLACE | PSM_MEMBER_AWAIT)
#define PSM_EXPENDABLE_FLAGS (PSM_MEMBER_EXPENDABLE | PSM_PLACE_FLAGS)
#define PSM_ON_DEATH_FLAGS (PSM_MEMBER_VITAL | PSM_EXPENDABLE_FLAGS)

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
 * struct psm_thread_wait - what a thread that is not running waits for
 * @until: when a pause, an unlink or a wait for a turn ends; @reaping selects the member
 * @until.tick: without @reaping, the tick in which it is due at the latest, or PSM_NEVER;
 *	0 means the next tick or, for an unlinked thread, whenever it links
 * @until.child: with @reaping, the index of the spawned child, or PSM_NEVER for all of them
 * @var: the number of the variable whose call it waits for, or will after its pause; or 0
 * @arg: a condition of the wait; @queued or one of @flags selects the member
 * @arg.raw: the operation's argument, stored before @flags is looked at
 * @arg.version: with PSM_OP_F_CHANGE, the version that the cell must differ from
 * @arg.states: with PSM_OP_F_AWAIT, the mask of the policy states that end the pause
 * @arg.repair_methods: with PSM_OP_F_REPAIR, those that no concurrent thread may hold
 * @arg.round: with @queued, the round of the domain's turns in which it first queued
 * @method: the index of the method that it calls on @var
 * @flags: the PSM_OP_F_* of the operation that it waits in
 * @allowance: how many of the holders of @var are itself or ancestors that wait for it. A
 *	method with more holders than this has a concurrent one.
 * @event_arg: the argument of @event
 * @event: the enum psm_event_kind that it gets when it can go on
 * @reaping: it is paused until a spawned child has ended
 * @away: it has unlinked, and has not been woken since, though it may have linked
 * @queued: it waits for a turn, or has carried that wait over to the next tick
 * @declined: with @queued, it wants no turn until another thread calls on it
 * @late: it is unlinked and the next tick waits for it; counted in the clock's nr_late
 */
struct psm_thread_wait {
	union {
		u64 tick;
		u64 child;
	} until;
	u32 var;
	union {
		u32 raw;
		u32 version;
		u32 states;
		u32 repair_methods;
		u32 round;
	} arg;
	u8 method;
	u8 flags;
	u16 allowance;
	u16 event_arg;
	u8 event;
	bool reaping : 1;
	bool away : 1;
	bool queued : 1;
	bool declined : 1;
	bool late : 1;
};

/**
 * struct psm_thread_life - how a thread has entered the domain, and what its death means
 * @own_carrier: it was made without a carrier, and so counts against the limit on those
 * @founder: it is a member that tick 0 waits for
 * @observer: it is a member with PSM_MEMBER_OBSERVER, and so has no children
 * @newcomer: it is a member that has not been in a tick yet
 * @kept: it began as the vacant place that a dead member has left
 * @replaces: it has the name of a dead thread, and has not begun a tick since it got that
 * @critical: by PSM_OP_BUSY, its death fails even a domain that carries on
 * @dead: it is a zombie: its carrier is gone, and the core acts for it
 */
struct psm_thread_life {
	bool own_carrier : 1;
	bool founder : 1;
	bool observer : 1;
	bool newcomer : 1;
	bool kept : 1;
	bool replaces : 1;
	bool critical : 1;
	bool dead : 1;
};

/**
 * struct psm_thread_tree - a thread's parent, siblings and children
 * @parent: NULL for the top
 * @fork: its forked children, from PSM_OP_FORK until the join is over; otherwise NULL
 * @spawned_set: its spawned children; NULL before its first PSM_OP_SPAWN
 * @sibling: on the children of its parent's @fork or @spawned_set
 * @index: its place among those, which gives program order
 */
struct psm_thread_tree {
	struct psm_ref parent;
	struct psm_ref fork;
	struct psm_ref spawned_set;
	struct psm_list sibling;
	u64 index;
};

/**
 * struct psm_thread - a logical thread
 * @link: on the list that goes with @state, if there is one
 * @codes: the completion codes that it may still end this tick with; just one once it has
 * @next_codes: while paused, @codes for the next tick; always valid for it, or 0
 * @wait: what it waits for, and what it is told afterwards
 * @state: an enum psm_thread_state
 * @abort: 0, or the enum psm_abort for which it may only exit
 * @order: 0, or the enum psm_order that its parent has given for the end of this tick
 * @suspended: its parent's PSM_ORDER_SUSPEND is in force
 * @spawned: it is in its parent's spawned set, not in its fork
 * @counted: its @codes are in the counts of its parent's fork, since bookings depend on them
 * @hook_always: it stays among the domain's hooks after each tick
 * @life: its membership and its death
 * @on_death: 0, or which of PSM_ON_DEATH_FLAGS its member has
 * @failing: it is a member whose death the tick waits for; counted in the domain's nr_failing
 * @nr_suspended: how many of itself and its ancestors are @suspended
 * @depth: its number of ancestors; 1 for an outermost thread
 * @bookings: its struct psm_booking
 * @carrier: NULL until it is adopted, and again once it is dead
 * @id: its number
 * @overruns: how many overruns of the clock it is blamed for
 * @handle: what ties it to a carrier; @life.dead selects the member
 * @handle.cookie: while it lives, its carrier's name for it, which comes back in each event
 * @handle.lost_carrier: once it is dead, the number of the carrier that it had, or 0
 * @wait_group: the number of the waiter group that it leads or follows in, or 0
 * @heap_place: its index in the heap of the domain's sleepers, or 0
 * @mistakes: how many PSM_OP_MISTAKE it has sent, up to PSM_MAX_MISTAKES
 * @tree: its relatives
 * @vars: the variables that it owns
 * @hook_link: on the threads of the domain's hooks
 * @name: PSM_NAME_SIZE characters, or NULL
 * @usage_tick: the tick that the peaks in @usage belong to
 * @usage: what it and its descendants use, by enum psm_limit
 *
 * Documentation/internals/core.rst draws the states, and lists where @link is in each.
 */
struct psm_thread {
	/* What changes in each tick fits one cache line. */
	struct psm_list link;
	u64 codes;
	u64 next_codes;
	struct psm_thread_wait wait;
	u8 state;
	u8 abort : 2;
	u8 order : 2;
	bool suspended : 1;
	bool spawned : 1;
	bool counted : 1;
	bool hook_always : 1;
	struct psm_thread_life life;
	u8 on_death : 7;
	bool failing : 1;
	u16 nr_suspended;
	u16 depth;

	struct psm_list bookings;
	struct psm_ref carrier;
	u32 id;
	u32 overruns;
	union {
		u64 cookie;
		u32 lost_carrier;
	} handle;
	/* Bit-fields, to stay within the size below. */
	u64 wait_group : 21;
	u64 heap_place : 21;
	u64 mistakes : 22;
	struct psm_thread_tree tree;
	struct psm_list vars;
	struct psm_list hook_link;
	struct psm_ref name;
	u64 usage_tick;
	struct psm_usage usage[PSM_NR_RESOURCES];
};

/* Sparse does not pack bit-fields of bool as compilers do. */
#ifndef __CHECKER__
_Static_assert(offsetof(struct psm_thread, bookings) <= 64, "a tick writes to two cache lines");
_Static_assert(sizeof(struct psm_thread) <= 256, "kmalloc() would take 512 bytes for a thread");
#endif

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
 * struct psm_fork - the forked children of a thread; see complete.c for its codes
 * @may: the codes with a non-zero @nr_may
 * @lowest: the codes with a non-zero @nr_lowest
 * @possible: the codes that the parent's bookings stand for at present
 * @nr_pending: children that have not yet ended this tick
 * @nr_added: children that it began with
 * @nr_codes: its children's codes are below this
 * @exit_code: the highest code that a child has exited with
 * @counts: its children's @counted is set; otherwise @may, @lowest and @possible mean nothing
 * @children: those that have not exited, in program order
 * @codes: by psm_code_index()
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
 * struct psm_spawned_set - the children that a thread has spawned
 * @children: those that have not exited, in program order
 * @order_link: on the domain's @ordered
 * @nr_added: how many there have been
 */
struct psm_spawned_set {
	struct psm_list children;
	struct psm_list order_link;
	u64 nr_added;
};

/**
 * struct psm_wait_group - siblings in the same PSM_OP_F_AWAIT pause; see wait-group.c
 * @leader: the thread that is tested for all of them
 * @followers: the others, by their @link; never empty
 * @nr_followers: their number
 */
struct psm_wait_group {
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
 * @max_allowance: no less than the @wait.allowance of any waiter; while a method has more holders,
 *	a withdrawal of it can enable nobody
 * @releaser: the number of the thread that has put it on @to_check, or 0
 * @nr_bookings: the length of @bookings
 * @nr_kept: of those, the ones that are part of a continuation
 * @spent: how many withdrawals with PSM_OP_F_SPENT it has had; @counters publishes this
 * @id: its number
 * @nr_methods: a copy of @policy's, for checking operations
 * @policy_id: the number of @policy
 * @bookings: the struct psm_booking on it
 * @losses: its struct psm_loss, oldest first
 * @owner: the thread whose scope it is in
 * @owner_link: on the owner's @vars
 * @bytes: its size
 * @cookie: from PSM_IOC_ADD_VAR; the core only passes it on in snapshots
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
	u32 nr_bookings;
	u32 nr_kept;
	u32 spent;
	u32 id;
	u32 nr_methods;
	u32 policy_id;
	struct psm_list bookings;
	struct psm_list losses;
	struct psm_ref owner;
	struct psm_list owner_link;
	u64 bytes;
	u64 cookie;
	char name[PSM_NAME_SIZE];
};

/**
 * struct psm_booking - what one thread has booked on one variable
 * @thread: the holder
 * @var: the variable
 * @held: the methods that are in the variable's counters
 * @predicted: the methods that it holds again after each pause
 * @borrowed: by PSM_OP_BUSY, the thread is changing the variable without the cell's lock
 * @kept: while the thread waits in a fork, the struct psm_kept of its continuation
 * @hash_next: in its bucket
 * @thread_link: on the thread's @bookings
 * @var_link: on the variable's @bookings
 */
struct psm_booking {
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

/* The bit that stands for @code in a mask. All the highest codes share the last. */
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
	return psm_ref_get(&thread->tree.parent);
}

static inline struct psm_fork *psm_fork_of(const struct psm_thread *thread)
{
	return psm_ref_get(&thread->tree.fork);
}

static inline struct psm_spawned_set *psm_spawned_set_of(const struct psm_thread *thread)
{
	return psm_ref_get(&thread->tree.spawned_set);
}

static inline bool psm_has_spawned(const struct psm_thread *thread)
{
	return psm_spawned_set_of(thread) && !psm_list_empty(&psm_spawned_set_of(thread)->children);
}

static inline bool psm_is_expendable(const struct psm_thread *thread)
{
	return thread->on_death & PSM_EXPENDABLE_FLAGS;
}

/* The outermost threads, by their @tree.sibling. */
static inline struct psm_list *psm_members(const struct psm_domain *dom)
{
	return &psm_spawned_set_of(psm_top(dom))->children;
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

/* Has psm_settle() test the variable's waiters, which may have become enabled. */
static inline void psm_var_recheck(struct psm_domain *dom, struct psm_var *var)
{
	var->releaser = dom->actor;
	psm_list_add_once(&var->check_link, &dom->to_check);
}

static inline bool psm_name_ok(const char *name, size_t size)
{
	return strnlen(name, size) < size;
}

#endif /* PSM_CORE_OBJECTS_H */
