/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The interface of /dev/psm. Documentation/reference/kernel-abi.rst explains it.
 *
 * Every structure has the same layout in 32-bit and 64-bit programs. Reserved
 * and unused fields must be zero.
 */
#ifndef _UAPI_LINUX_PSM_H
#define _UAPI_LINUX_PSM_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define PSM_ABI_VERSION 1

/* Sizes of names, with the terminating NUL. */
#define PSM_NAME_SIZE 48
#define PSM_WORD_SIZE 24

#define PSM_MAX_METHODS 16
#define PSM_MAX_STATES 16
#define PSM_MAX_POLICIES 1024

/* The highest values that struct psm_limits may have. */
#define PSM_MAX_THREADS (1U << 20)
#define PSM_MAX_VARIABLES (1U << 20)
#define PSM_MAX_CARRIERS (1U << 13)
#define PSM_MAX_DEPTH (1U << 14)
#define PSM_MAX_VALUE_BYTES (1ULL << 36)

/* More than PSM_MAX_CARRIERS: one may outlast its threads, or have none. */
#define PSM_CARRIER_IDS (2 * PSM_MAX_CARRIERS)
#define PSM_MAX_VALUES_SIZE (1ULL << 40)

/*
 * Completion codes. Those from PSM_CODE_EXIT up leave a trap, the higher the
 * further out; each fork numbers them for its own children. A set of codes is
 * a mask, in which all codes from PSM_CODE_BITS - 1 up share the last bit.
 */
#define PSM_CODE_FINISH 0
#define PSM_CODE_PAUSE 1
#define PSM_CODE_EXIT 2
#define PSM_CODE_BITS 64
#define PSM_MAX_CODES 0xffff

/* As a tick or a time: not at all. No other tick is above PSM_MAX_TICK. */
#define PSM_NEVER (~0ULL)
#define PSM_MAX_TICK (1ULL << 55)
#define PSM_MAX_PERIOD_NS (1ULL << 47)

/* The domain itself, as the parent of its outermost threads. */
#define PSM_THREAD_TOP 0

enum psm_phase {
	PSM_PHASE_RUNNING,
	PSM_PHASE_BOUNDARY,
	PSM_PHASE_DONE,
	PSM_PHASE_KILLED,
	PSM_PHASE_EXPIRED,
	PSM_PHASE_FAILED,
};

enum psm_thread_state {
	PSM_THREAD_NEW,
	PSM_THREAD_READY,
	PSM_THREAD_RUNNING,
	PSM_THREAD_FORKING,
	PSM_THREAD_JOINING,
	PSM_THREAD_BLOCKED,
	PSM_THREAD_PAUSED,
	PSM_THREAD_UNLINKED,
	PSM_THREAD_ENDING,
	PSM_THREAD_QUEUED,
};

/**
 * enum psm_waits - what keeps a domain from its next tick
 * @PSM_WAITS_THREADS: some are running
 * @PSM_WAITS_LINK: an unlinked thread that is due
 * @PSM_WAITS_MEMBERS: its founders, or a first member
 * @PSM_WAITS_CLOCK: the tick's time
 * @PSM_WAITS_STEP: it is held
 * @PSM_WAITS_NOTHING: it is idle until a thread links, or it has ended
 * @PSM_WAITS_TOOL: it is at its fence, or a reader of its log brakes it
 */
enum psm_waits {
	PSM_WAITS_THREADS,
	PSM_WAITS_LINK,
	PSM_WAITS_MEMBERS,
	PSM_WAITS_CLOCK,
	PSM_WAITS_STEP,
	PSM_WAITS_NOTHING,
	PSM_WAITS_TOOL,
};

/* ---- Mappings ---- */

/* Read-only: struct psm_board. */
#define PSM_OFF_BOARD 0ULL
/* An array of struct psm_cell, indexed by variable; in place of the first, struct psm_tally. */
#define PSM_OFF_CELLS (1ULL << 28)
/* One carrier's struct psm_queue. The carrier lives as long as the mapping. */
#define PSM_OFF_QUEUE(carrier) ((1ULL << 30) + ((__u64)(carrier) << 16))
/* Memory for the values, which the engine never looks at. */
#define PSM_OFF_VALUES (1ULL << 32)

/**
 * struct psm_counters - the prediction counters of one variable
 * @spent: how many operations with PSM_OP_F_SPENT it has had; rises before @holders falls
 * @holders: for each method, how many threads have it booked
 * @reserved: zero
 */
struct psm_counters {
	__u32 spent;
	__u32 holders[PSM_MAX_METHODS];
	__u32 reserved[15];
};

/* The module takes io_uring commands. */
#define PSM_FEATURE_URING_CMD (1U << 0)

/**
 * struct psm_board - what the engine publishes to all members
 * @error: 0, or the positive errno that the domain has failed with
 * @phase: PSM_PHASE_RUNNING until the domain ends, then how it ended
 * @logs: the PSM_LOG_* kinds that are being logged
 * @departures: changes when a carrier leaves with threads, and again when those are all gone
 * @features: with PSM_CREATE_RECOVER, PSM_FEATURE_*; never changes
 * @reserved5: zero
 * @reserved0: overlays the three fields above; keeps what changes in each tick off this cache line
 * @beat: changes with each tick, and when the wait for its threads is over
 * @waits_for: a psm_waits
 * @next_tick: the one after the present; changes only while no thread runs
 * @deaths: those that the domain had carried on from when the present tick began
 * @reserved1: zero
 * @counters: indexed by variable; the first variable is 1
 */
struct psm_board {
	__u32 error;
	__u32 phase;
	__u32 logs;
	union {
		struct {
			__u32 departures;
			__u32 features;
			__u32 reserved5[11];
		};
		__u32 reserved0[13];
	};
	__u32 beat;
	__u32 waits_for;
	__aligned_u64 next_tick;
	__aligned_u64 deaths;
	__u32 reserved1[10];
	struct psm_counters counters[];
};

#define PSM_STATE_SHIFT 8
#define PSM_STATE_WORD(tick, state) ((__u64)(tick) << PSM_STATE_SHIFT | (state))

/* The part of a cell's lock that has its holder's number. */
#define PSM_LOCK_HOLDER 0xffff
/* The engine's value for a cell's damage. With PSM_CREATE_RECOVER it ignores any other. */
#define PSM_DAMAGE_DONE 1

/**
 * struct psm_cell - the part of a variable that members and engine share
 * @state: PSM_STATE_WORD() of the policy state and the tick that last set it
 * @version: changed by members to end a wait with PSM_OP_F_CHANGE
 * @spent: the members' count of operations with PSM_OP_F_SPENT that they have queued
 * @lock: the members'; if its holder dies and the domain carries on, the engine zeroes it
 * @writing: set by that holder while it changes the variable
 * @damage: set by the engine if a thread has died while changing it; then calls do not wait
 * @waiters: set by the engine while it wants to hear of changes at once
 * @user: for the members; the engine only zeroes it for a new variable
 */
struct psm_cell {
	__aligned_u64 state;
	__u32 version;
	__u32 spent;
	__u32 lock;
	__u16 writing;
	__u8 damage;
	__u8 waiters;
	__aligned_u64 user[5];
};

/**
 * struct psm_tally - lets one PSM_IOC_ENTER do for many carriers; only a hint
 * @unheard: as a signed number, the carriers that have been woken and have not answered
 * @entered: the number of the carrier that has entered last
 * @reserved: zero
 *
 * Instead of entering, such a carrier may queue its operations and then lower @unheard by
 * one. The next to enter probably takes them along.
 */
struct psm_tally {
	__u32 unheard;
	__u32 entered;
	__u32 reserved[14];
};

/**
 * enum psm_opcode - what a carrier tells the engine about one of its threads
 * @PSM_OP_ADOPT: carry child @arg of @thread, under @cookie; @codes is the tick
 * @PSM_OP_NAME: set half of the name of the thread or, in a fork, last child
 * @PSM_OP_PREDICT: book @methods of @var, and no others, in every later tick
 * @PSM_OP_FORGET: undo every PSM_OP_PREDICT
 * @PSM_OP_WITHDRAW: give up @methods of @var for this tick
 * @PSM_OP_NARROW: this tick will end with one of @codes
 * @PSM_OP_TOUCH: the cell of @var has changed
 * @PSM_OP_WAIT: block until the one method in @methods of @var is enabled
 * @PSM_OP_PAUSE: end this tick, and go on in the next or in tick @cookie; that
 *	will end with one of @codes and, if @var is set, begins with a PSM_OP_WAIT
 * @PSM_OP_EXIT: end the thread with code @arg
 * @PSM_OP_FORK: begin a fork whose children have @arg codes
 * @PSM_OP_CHILD: add a child that may end this tick with @codes; carrier @arg
 *	runs it under @cookie, or with @arg 0 whichever adopts it
 * @PSM_OP_GRANT: the last child holds @methods of @var in this tick
 * @PSM_OP_KEEP: the parent holds @methods of @var while the fork may complete
 *	with one of @codes
 * @PSM_OP_AFTER: if the fork completes with code @arg, the parent ends that
 *	tick with one of @codes
 * @PSM_OP_JOIN: start the children, and wait for them
 * @PSM_OP_DROP: remove @var, which the thread owns
 * @PSM_OP_HOOK: set when the thread gets PSM_EVENT_HOOK; @arg is a psm_hook
 * @PSM_OP_HOOK_DONE: answer PSM_EVENT_HOOK
 * @PSM_OP_FAIL: fail the domain with errno @arg, leaving @cookie for the others
 * @PSM_OP_UNLINK: pause, and leave the clock; tick @cookie, if set, waits for it
 * @PSM_OP_LINK: come back, in that tick or else the next, but not before tick @cookie
 * @PSM_OP_SPAWN: add a child that runs beside the thread; carrier @arg runs it under @cookie, or
 *	with @arg 0 whichever adopts it
 * @PSM_OP_ORDER: do the psm_order @arg to spawned child @cookie when the tick ends
 * @PSM_OP_REAP: pause until spawned child @cookie, or with PSM_NEVER all, has ended
 * @PSM_OP_DISBAND: abort all the spawned children after this tick, and join them
 * @PSM_OP_QUEUE: wait for a turn; in a later tick with @codes, and in tick @cookie
 *	even if it has declined
 * @PSM_OP_CALL_ON: give thread @arg another turn, if it has declined
 * @PSM_OP_PAIR: let thread @arg go on if it is queued, and otherwise call on it
 * @PSM_OP_VALUE: put the other fields in the log, as a PSM_RECORD_VALUE
 * @PSM_OP_BUSY: while @arg is 1, its death damages @var, or without one fails the domain
 * @PSM_OP_DISOWN: child @arg counts as dead, unless it has been adopted
 * @PSM_OP_MISTAKE: count a call that the library has refused, for snapshots
 * @PSM_OP_DEFER_DEATH: for a replay: if its carrier leaves while the thread is unlinked, and
 *	has no other, that takes effect no earlier than in tick @cookie
 * @PSM_OP_DROP_GUESS: a pause with PSM_OP_F_GUESS that is not over goes on without its call
 * @PSM_OP_FAIL_MEMBER: the thread's expendable member is about to die: interrupt its other
 *	carriers and, if the thread is a descendant, let the tick wait for that death
 * @PSM_OP_DIE: the carrier's threads die as if it had left; the thread must be expendable
 */
enum psm_opcode {
	PSM_OP_ADOPT = 1,
	PSM_OP_NAME,
	PSM_OP_PREDICT,
	PSM_OP_FORGET,
	PSM_OP_WITHDRAW,
	PSM_OP_NARROW,
	PSM_OP_TOUCH,
	PSM_OP_WAIT,
	PSM_OP_PAUSE,
	PSM_OP_EXIT,
	PSM_OP_FORK,
	PSM_OP_CHILD,
	PSM_OP_GRANT,
	PSM_OP_KEEP,
	PSM_OP_AFTER,
	PSM_OP_JOIN,
	PSM_OP_DROP,
	PSM_OP_HOOK,
	PSM_OP_HOOK_DONE,
	PSM_OP_FAIL,
	PSM_OP_UNLINK,
	PSM_OP_LINK,
	PSM_OP_SPAWN,
	PSM_OP_ORDER,
	PSM_OP_REAP,
	PSM_OP_DISBAND,
	PSM_OP_QUEUE,
	PSM_OP_CALL_ON,
	PSM_OP_PAIR,
	PSM_OP_VALUE,
	PSM_OP_BUSY,
	PSM_OP_DISOWN,
	PSM_OP_MISTAKE,
	PSM_OP_DEFER_DEATH,
	PSM_OP_DROP_GUESS,
	PSM_OP_FAIL_MEMBER,
	PSM_OP_DIE,
};

/* PSM_OP_WAIT: wait also until the cell's version differs from @arg. */
#define PSM_OP_F_CHANGE (1U << 0)
/* PSM_OP_NAME: the second half. */
#define PSM_OP_F_TAIL (1U << 1)
/* PSM_OP_PAUSE: go on earlier if the wait ends with @var in one of the states in mask @arg. */
#define PSM_OP_F_AWAIT (1U << 2)
/* PSM_OP_ADOPT and PSM_OP_DISOWN: the child is spawned, and @arg is the low half of its place. */
#define PSM_OP_F_SPAWNED (1U << 3)
/*
 * PSM_OP_REAP of all children, by a spawned thread that will then only exit: it gets
 * PSM_EVENT_JOINED in the tick in which the last one ends.
 */
#define PSM_OP_F_FINAL (1U << 4)
/* PSM_OP_QUEUE: it has had its turn, and keeps its seniority. */
#define PSM_OP_F_DECLINE (1U << 5)
/* PSM_OP_QUEUE: instead of carrying over, it pauses as with PSM_OP_PAUSE. */
#define PSM_OP_F_ONCE (1U << 6)
/* PSM_OP_WITHDRAW of one method, which the thread holds: count it in the board's spent. */
#define PSM_OP_F_SPENT (1U << 7)
/*
 * PSM_OP_WAIT on a damaged variable, with PSM_CREATE_RECOVER: the damage does not end the wait.
 * It ends, at the latest, when no concurrent thread holds one of the methods in mask @arg.
 */
#define PSM_OP_F_REPAIR (1U << 1)
/*
 * PSM_OP_PAUSE of an outermost thread: the call that it names is only a guess. The thread goes on
 * without it once nothing else can run.
 */
#define PSM_OP_F_GUESS (1U << 3)

/**
 * enum psm_turn - the argument of PSM_EVENT_TURN
 * @PSM_TURN_OWN: nothing else runs
 * @PSM_TURN_PAIRED: another thread's PSM_OP_PAIR has named it
 * @PSM_TURN_AGREED: its own PSM_OP_PAIR has let the partner go on
 * @PSM_TURN_MISSED: its own PSM_OP_PAIR has found the partner not queued
 */
enum psm_turn {
	PSM_TURN_OWN,
	PSM_TURN_PAIRED,
	PSM_TURN_AGREED,
	PSM_TURN_MISSED,
};

/**
 * enum psm_refusal - the argument of PSM_EVENT_REFUSED
 * @PSM_REFUSAL_LOSS: only the dead thread that the queue names could have made the call admissible
 * @PSM_REFUSAL_DEADLOCK: nothing can run, and an observer's wait must not fail the domain
 */
enum psm_refusal {
	PSM_REFUSAL_LOSS,
	PSM_REFUSAL_DEADLOCK,
};

enum psm_order {
	PSM_ORDER_STOP = 1,
	PSM_ORDER_SUSPEND,
	PSM_ORDER_RESUME,
};

/* Why a thread gets PSM_EVENT_ABORT: a scope was left, it was stopped, or an ancestor has died. */
enum psm_abort {
	PSM_ABORT_LEFT = 1,
	PSM_ABORT_STOPPED,
	PSM_ABORT_ORPHANED,
};

/**
 * enum psm_hook - when a thread wants to act between two ticks
 * @PSM_HOOK_NEVER: no more
 * @PSM_HOOK_ALWAYS: after every tick
 * @PSM_HOOK_OUTERMOST: after this tick, and the event goes to the thread's
 *	outermost ancestor instead
 */
enum psm_hook {
	PSM_HOOK_NEVER,
	PSM_HOOK_ALWAYS,
	PSM_HOOK_OUTERMOST,
};

/* See enum psm_opcode for the fields. One that is wrong fails the domain. */
struct psm_op {
	__u8 opcode;
	__u8 flags;
	__u16 methods;
	__u32 thread;
	union {
		struct {
			__u32 var;
			__u32 arg;
			__aligned_u64 codes;
			__aligned_u64 cookie;
		};
		char name[PSM_NAME_SIZE / 2];
	};
};

/**
 * enum psm_event_kind - what the engine tells a carrier
 * @PSM_EVENT_START: the thread is new
 * @PSM_EVENT_ENABLED: its wait is over; nobody concurrent holds methods @arg
 * @PSM_EVENT_TICK: its pause is over; if it named a call, nobody concurrent holds methods @arg
 * @PSM_EVENT_JOINED: its fork has completed with code @arg
 * @PSM_EVENT_ABORT: it must drop its variables and exit; @arg is a psm_abort
 * @PSM_EVENT_HOOK: it may act alone, between two ticks
 * @PSM_EVENT_INTERRUPT: PSM_IOC_INTERRUPT was called, or a child to adopt is
 *	dead; this names no thread
 * @PSM_EVENT_TURN: its PSM_OP_QUEUE or PSM_OP_PAIR is over; @arg is a psm_turn
 * @PSM_EVENT_REFUSED: its wait is over, and in vain; @arg is a psm_refusal
 */
enum psm_event_kind {
	PSM_EVENT_START = 1,
	PSM_EVENT_ENABLED,
	PSM_EVENT_TICK,
	PSM_EVENT_JOINED,
	PSM_EVENT_ABORT,
	PSM_EVENT_HOOK,
	PSM_EVENT_INTERRUPT,
	PSM_EVENT_TURN,
	PSM_EVENT_REFUSED,
};

struct psm_event {
	__aligned_u64 cookie;
	__u32 thread;
	__u16 kind;
	__u16 arg;
};

#define PSM_QUEUE_OPS 128
#define PSM_QUEUE_EVENTS 128
#define PSM_QUEUE_SIZE 8192

/**
 * struct psm_queue - two rings between a carrier and the engine
 * @op_tail: the carrier's: operations written
 * @reserved0: keeps what a waiter spins on apart from the rest
 * @event_head: the carrier's: events read
 * @reserved1: zero
 * @epitaph: the carrier's: two words that struct psm_death keeps if it dies
 * @deadline: the carrier's: for PSM_URING_WAIT(), as in struct psm_enter, or PSM_NEVER
 * @reserved5: zero
 * @reserved2: overlays the two fields above; keeps the two writers on separate cache lines
 * @op_head: the engine's: operations read
 * @event_tail: the engine's: events written
 * @tick: the engine's: the tick of the last event
 * @running: the engine's: at most this many carriers could run when it last wrote here
 * @carriers: the engine's: how many the domain had then
 * @serial: the engine's, with PSM_CREATE_RECOVER: names the carrier for PSM_IOC_CARRIER_STATE,
 *	and no other ever; not 0
 * @lost_name: the engine's: for PSM_EVENT_REFUSED, as the name in struct psm_death
 * @lost_levels: the engine's: the levels that go with that name
 * @reserved4: zero
 * @reserved3: overlays the four fields above
 * @ops: indexed by a position modulo PSM_QUEUE_OPS
 * @events: indexed by a position modulo PSM_QUEUE_EVENTS
 *
 * The engine may take an operation at any time once @op_tail covers it.
 */
struct psm_queue {
	__u32 op_tail;
	__u32 reserved0[31];
	__u32 event_head;
	__u32 reserved1;
	__aligned_u64 epitaph[2];
	union {
		struct {
			__aligned_u64 deadline;
			__u32 reserved5[24];
		};
		__u32 reserved2[26];
	};
	__u32 op_head;
	__u32 event_tail;
	__aligned_u64 tick;
	__u32 running;
	__u32 carriers;
	union {
		struct {
			__aligned_u64 serial;
			char lost_name[PSM_NAME_SIZE];
			__u32 lost_levels;
			__u32 reserved4;
		};
		__u32 reserved3[26];
	};
	struct psm_op ops[PSM_QUEUE_OPS];
	struct psm_event events[PSM_QUEUE_EVENTS];
};

/* ---- Requests ---- */

/**
 * struct psm_limits - past one of these a domain fails
 * @threads: threads at one time
 * @carriers: of those, the ones with a carrier of their own
 * @variables: variables at one time
 * @depth: forks inside one another
 * @value_bytes: the variables' sizes together, each rounded up to 64
 */
struct psm_limits {
	__u32 threads;
	__u32 carriers;
	__u32 variables;
	__u32 depth;
	__aligned_u64 value_bytes;
};

enum psm_limit {
	PSM_LIMIT_THREADS,
	PSM_LIMIT_CARRIERS,
	PSM_LIMIT_VARIABLES,
	PSM_LIMIT_VALUE_BYTES,
	PSM_LIMIT_DEPTH,
	PSM_LIMIT_POLICIES,
	PSM_LIMIT_WORK,
};

/**
 * enum psm_clock - when a tick begins
 * @PSM_CLOCK_FREE: as soon as the last has ended
 * @PSM_CLOCK_PERIODIC: also not before its time
 * @PSM_CLOCK_STEPPED: free, but held after tick 0
 */
enum psm_clock {
	PSM_CLOCK_FREE,
	PSM_CLOCK_PERIODIC,
	PSM_CLOCK_STEPPED,
};

/* The domain has no thread at first, and takes members by PSM_IOC_ADD_MEMBER. */
#define PSM_CREATE_OPEN (1U << 0)
/* Users in @group may observe the domain. */
#define PSM_CREATE_GROUP (1U << 1)
/* The threads of a carrier that goes away count as finished. */
#define PSM_CREATE_CARRY_ON (1U << 2)
/*
 * With PSM_CREATE_CARRY_ON: the domain also carries on from the death of a queued thread, and sends
 * PSM_EVENT_REFUSED to those who wait for a dead one.
 */
#define PSM_CREATE_RECOVER (1U << 3)
/* A periodic clock that has fallen behind goes on from the present, and does not catch up. */
#define PSM_CREATE_OVERRUN_SLIP (1U << 4)
/* A periodic clock that falls behind fails the domain. Not together with the flag above. */
#define PSM_CREATE_OVERRUN_FAIL (1U << 5)

/**
 * struct psm_create - argument of PSM_IOC_CREATE
 * @name: a label, for reports and tools
 * @ticks: end the domain after this many; 0 for never
 * @values_size: size of the mapping at PSM_OFF_VALUES
 * @limits: each from 1 to its PSM_MAX_*
 * @abi: PSM_ABI_VERSION
 * @flags: PSM_CREATE_*
 * @period_ns: the time that one tick stands for; a periodic clock needs it
 * @clock: a psm_clock
 * @nr_founders: in an open domain, how many members tick 0 waits for by name
 * @group: with PSM_CREATE_GROUP, one of the caller's
 * @reserved0: zero
 * @interval_ns: zero; in a snapshot, the argument of the last PSM_CONTROL_INTERVAL
 * @reserved1: zero
 * @reserved: the former name of the three fields above
 */
struct psm_create {
	char name[PSM_NAME_SIZE];
	__aligned_u64 ticks;
	__aligned_u64 values_size;
	struct psm_limits limits;
	__u32 abi;
	__u32 flags;
	__aligned_u64 period_ns;
	__u32 clock;
	__u32 nr_founders;
	__u32 group;
	union {
		struct {
			__u32 reserved0;
			__u64 interval_ns;
			__u32 reserved1[4];
		} __attribute__((packed));
		__u32 reserved[7];
	};
};

/**
 * struct psm_open - argument of PSM_IOC_OPEN
 * @id: the domain's number, as in sysfs
 * @flags: zero
 */
struct psm_open {
	__u32 id;
	__u32 flags;
};

#define PSM_STATE_KEPT 0xff

/**
 * struct psm_policy - argument of PSM_IOC_ADD_POLICY
 * @name: the type's name
 * @nr_methods: from 1 to PSM_MAX_METHODS
 * @nr_states: from 1 to PSM_MAX_STATES
 * @fresh_state: the state of a cell not yet set in this tick, or PSM_STATE_KEPT
 * @reserved: zero
 * @admissible: for each state, a mask of the methods that may be called in it
 * @blockers: for each state and method, a mask of those that must come first
 * @method_names: for reports
 * @state_names: for reports
 */
struct psm_policy {
	char name[PSM_NAME_SIZE];
	__u8 nr_methods;
	__u8 nr_states;
	__u8 fresh_state;
	__u8 reserved[13];
	__u16 admissible[PSM_MAX_STATES];
	__u16 blockers[PSM_MAX_STATES][PSM_MAX_METHODS];
	char method_names[PSM_MAX_METHODS][PSM_WORD_SIZE];
	char state_names[PSM_MAX_STATES][PSM_WORD_SIZE];
};

/* The domain owns the variable, to its end. Then @thread may also be unlinked. */
#define PSM_VAR_SHARED (1U << 0)

/**
 * struct psm_add_var - argument of PSM_IOC_ADD_VAR
 * @name: for reports
 * @carrier: the carrier of @thread; its operations are taken first
 * @thread: the owner, which must be running
 * @policy: as PSM_IOC_ADD_POLICY returned it
 * @flags: PSM_VAR_SHARED or 0
 * @bytes: counted against the limit
 * @cookie: for the members; snapshots show it, and the engine gives it no meaning
 */
struct psm_add_var {
	char name[PSM_NAME_SIZE];
	__u32 carrier;
	__u32 thread;
	__u32 policy;
	__u32 flags;
	__aligned_u64 bytes;
	__aligned_u64 cookie;
};

/* Only keep a place for a member of this name, which tick 0 waits for. */
#define PSM_MEMBER_FOUNDER (1U << 0)
/* The member only reads, so the domain outlasts its death, and does not go on for its sake. */
#define PSM_MEMBER_OBSERVER (1U << 1)
/* A death of the member or of a descendant fails even a domain that carries on. */
#define PSM_MEMBER_VITAL (1U << 2)
/*
 * With PSM_CREATE_CARRY_ON: the member may end itself by PSM_OP_FAIL_MEMBER and PSM_OP_DIE, and its
 * death is no overrun.
 */
#define PSM_MEMBER_EXPENDABLE (1U << 3)
/* As PSM_MEMBER_EXPENDABLE, and its death leaves a vacant place under its name. */
#define PSM_MEMBER_KEEP_PLACE (1U << 4)
/* As PSM_MEMBER_KEEP_PLACE, and the next tick waits until a member has linked in that place. */
#define PSM_MEMBER_AWAIT (1U << 5)
/* Add no member, but remove the vacant place of this name. */
#define PSM_MEMBER_GIVE_UP (1U << 6)

/**
 * struct psm_add_member - argument of PSM_IOC_ADD_MEMBER
 * @name: gives its place in program order
 * @carrier: runs it, under cookie 0; zero with PSM_MEMBER_FOUNDER or PSM_MEMBER_GIVE_UP
 * @flags: one of PSM_MEMBER_*, or 0
 */
struct psm_add_member {
	char name[PSM_NAME_SIZE];
	__u32 carrier;
	__u32 flags;
};

/**
 * enum psm_control_command - what to do to the clock
 * @PSM_CONTROL_HOLD: begin no further tick
 * @PSM_CONTROL_STEP: allow @arg more ticks, and then hold
 * @PSM_CONTROL_RESUME: end the hold
 * @PSM_CONTROL_KILL: end the domain after this tick
 * @PSM_CONTROL_WAIT: block until it is held between ticks, or until time @arg
 * @PSM_CONTROL_FENCE: apart from any hold, begin no tick from @arg on; or PSM_NEVER
 * @PSM_CONTROL_INTERVAL: a periodic clock's ticks come @arg ns apart, whatever its period
 */
enum psm_control_command {
	PSM_CONTROL_HOLD,
	PSM_CONTROL_STEP,
	PSM_CONTROL_RESUME,
	PSM_CONTROL_KILL,
	PSM_CONTROL_WAIT,
	PSM_CONTROL_FENCE,
	PSM_CONTROL_INTERVAL,
};

/**
 * struct psm_control - argument of PSM_IOC_CONTROL
 * @command: a psm_control_command
 * @flags: zero
 * @arg: a count, a tick or a time, as enum psm_control_command says; otherwise zero
 */
struct psm_control {
	__u32 command;
	__u32 flags;
	__aligned_u64 arg;
};

/* Block until the queue holds an event. */
#define PSM_ENTER_WAIT (1U << 0)
/* Give up at @deadline. */
#define PSM_ENTER_DEADLINE (1U << 1)
/* The ioctl may also return without an event, when one is likely to come soon. */
#define PSM_ENTER_NOTICE (1U << 2)

/**
 * struct psm_enter - argument of PSM_IOC_ENTER, and payload of PSM_URING_ENTER
 * @carrier: whose operations to take
 * @flags: PSM_ENTER_*
 * @deadline: nanoseconds on CLOCK_MONOTONIC
 */
struct psm_enter {
	__u32 carrier;
	__u32 flags;
	__aligned_u64 deadline;
};

/**
 * struct psm_carrier_ref - argument of the requests that only name a carrier
 * @carrier: its number; zero for PSM_IOC_ATTACH
 * @flags: zero
 */
struct psm_carrier_ref {
	__u32 carrier;
	__u32 flags;
};

/**
 * enum psm_carrier_state - the result of PSM_IOC_CARRIER_STATE
 * @PSM_CARRIER_GONE: it has left, and all its threads have finished; or it never was
 * @PSM_CARRIER_PRESENT: it has not left
 * @PSM_CARRIER_DEAD: it has left, and a thread of its has yet to finish; or it has sent PSM_OP_DIE,
 *	and has yet to leave
 */
enum psm_carrier_state {
	PSM_CARRIER_GONE,
	PSM_CARRIER_PRESENT,
	PSM_CARRIER_DEAD,
};

/**
 * struct psm_carrier_query - argument of PSM_IOC_CARRIER_STATE
 * @serial: from the carrier's queue
 */
struct psm_carrier_query {
	__aligned_u64 serial;
};

/**
 * struct psm_inspect - argument of PSM_IOC_INSPECT
 * @buffer: where to put a struct psm_snapshot and its records
 * @size: the room there; set to the room needed, also on -ENOSPC
 */
struct psm_inspect {
	__aligned_u64 buffer;
	__aligned_u64 size;
};

/* ---- The log ---- */

#define PSM_LOG_RECORDS (1U << 18)
#define PSM_MAX_READ 4096

/* What to log beside ticks: threads' lives and states; and PSM_OP_VALUE. */
#define PSM_LOG_THREADS (1U << 0)
#define PSM_LOG_VALUES (1U << 1)
/* For a second after this read, ticks wait if its reader is far behind. */
#define PSM_LOG_BRAKE (1U << 2)

/**
 * enum psm_record_kind - what has happened
 * @PSM_RECORD_TICK_BEGIN: of tick @arg
 * @PSM_RECORD_TICK_END: of tick @arg; thread @cause was the last to act
 * @PSM_RECORD_END: the domain has ended, in the psm_phase @detail
 * @PSM_RECORD_THREAD: @id is a new child of @other, at place @arg; @detail is 1 if spawned
 * @PSM_RECORD_THREAD_NAME: half number @detail of the name of thread @id
 * @PSM_RECORD_STATE: thread @id is in the psm_thread_state @detail, through an
 *	operation of thread @cause or 0; if blocked, in method @part of variable @other
 * @PSM_RECORD_EXIT: thread @id is gone
 * @PSM_RECORD_VAR: @id is a new variable of thread @other, with policy @part
 * @PSM_RECORD_VAR_NAME: half number @detail of the name of variable @id
 * @PSM_RECORD_VAR_GONE: variable @id is gone
 * @PSM_RECORD_VALUE: a PSM_OP_VALUE; @id is its var and @part its methods
 */
enum psm_record_kind {
	PSM_RECORD_TICK_BEGIN = 1,
	PSM_RECORD_TICK_END,
	PSM_RECORD_END,
	PSM_RECORD_THREAD,
	PSM_RECORD_THREAD_NAME,
	PSM_RECORD_STATE,
	PSM_RECORD_EXIT,
	PSM_RECORD_VAR,
	PSM_RECORD_VAR_NAME,
	PSM_RECORD_VAR_GONE,
	PSM_RECORD_VALUE,
};

/* See enum psm_record_kind. The time is in nanoseconds, on the host's monotonic clock. */
struct psm_record {
	__u8 kind;
	__u8 detail;
	__u16 part;
	__u32 id;
	union {
		struct {
			__u32 other;
			__u32 cause;
			__aligned_u64 arg;
			__aligned_u64 time;
		};
		struct {
			__u32 thread;
			__u32 version;
			__aligned_u64 words[2];
		} value;
		char name[PSM_NAME_SIZE / 2];
	};
};

/**
 * struct psm_read_log - argument of PSM_IOC_READ_LOG
 * @buffer: where to put records
 * @position: of the first, or PSM_NEVER to start the log; set to that of the next
 * @count: the room at @buffer; at most PSM_MAX_READ
 * @flags: PSM_LOG_*, with at least one kind
 */
struct psm_read_log {
	__aligned_u64 buffer;
	__aligned_u64 position;
	__u32 count;
	__u32 flags;
};

/* ---- Snapshots ---- */

/**
 * enum psm_cause - why a domain failed
 * @PSM_CAUSE_NONE: it has not
 * @PSM_CAUSE_DEADLOCK: nothing could run; EDEADLK
 * @PSM_CAUSE_DEATH: the carrier of @thread went away; EOWNERDEAD
 * @PSM_CAUSE_LIMIT: @detail is the psm_limit that was passed; EDQUOT
 * @PSM_CAUSE_MEMORY: the host had none; ENOMEM
 * @PSM_CAUSE_PROTOCOL: an operation with opcode @detail was wrong; EPROTO
 * @PSM_CAUSE_REPORTED: @thread sent PSM_OP_FAIL with @cookie
 * @PSM_CAUSE_STALL: nothing could ever wake a thread again; EDEADLK
 * @PSM_CAUSE_OVERRUN: the tick after was due @cookie ns ago, and waited for @thread if any; ETIME
 */
enum psm_cause {
	PSM_CAUSE_NONE,
	PSM_CAUSE_DEADLOCK,
	PSM_CAUSE_DEATH,
	PSM_CAUSE_LIMIT,
	PSM_CAUSE_MEMORY,
	PSM_CAUSE_PROTOCOL,
	PSM_CAUSE_REPORTED,
	PSM_CAUSE_STALL,
	PSM_CAUSE_OVERRUN,
};

struct psm_failure {
	__u32 error;
	__u32 cause;
	__u32 thread;
	__u32 detail;
	__aligned_u64 cookie;
};

/* Counts since the domain was created. */
struct psm_totals {
	__aligned_u64 operations;
	__aligned_u64 waits;
	__aligned_u64 events;
	__aligned_u64 forks;
	__aligned_u64 overruns;
	__aligned_u64 deaths;
};

/*
 * How many there are now. Threads that are not running, blocked, paused or unlinked wait for their
 * children. @predictions is the sum of the holders of all methods.
 */
struct psm_census {
	__u32 running;
	__u32 blocked;
	__u32 paused;
	__u32 threads;
	__u32 variables;
	__u32 carriers;
	__u32 unlinked;
	__u32 reserved;
	__aligned_u64 predictions;
};

/* @count records, @stride bytes apart, from byte @offset of the snapshot. */
struct psm_section {
	__aligned_u64 offset;
	__u32 count;
	__u32 stride;
};

/**
 * struct psm_snapshot - a domain at one instant
 * @config: as it was created, but for its interval_ns
 * @id: its number
 * @owner: the user who created it
 * @phase: a psm_phase
 * @waits_for: a psm_waits
 * @tick: the present one, counted from 0
 * @stop_before: the first tick that a hold keeps from beginning, or PSM_NEVER
 * @log_position: that of the first record that is not part of this picture
 * @waiting_ns: about how long ago the tick, or the wait in @waits_for, began
 * @flags: PSM_SNAPSHOT_*
 * @mistakes: how many PSM_OP_MISTAKE there have been; it stops at its highest value
 * @reserved: the former name of @mistakes
 * @failure: all zero unless @phase is PSM_PHASE_FAILED
 * @census: how many there are of everything
 * @totals: how much has happened
 * @threads: struct psm_thread_info, in program order, parents first
 * @vars: struct psm_var_info, by owner and then by age; the domain's own first
 * @claims: struct psm_claim_info, by thread
 * @policies: struct psm_policy; the first is number 1
 * @deaths: struct psm_death; the last PSM_MAX_DEATHS, oldest first
 */
struct psm_snapshot {
	struct psm_create config;
	__u32 id;
	__u32 owner;
	__u32 phase;
	__u32 waits_for;
	__aligned_u64 tick;
	__aligned_u64 stop_before;
	__aligned_u64 log_position;
	__aligned_u64 waiting_ns;
	__u32 flags;
	union {
		__u32 mistakes;
		__u32 reserved;
	};
	struct psm_failure failure;
	struct psm_census census;
	struct psm_totals totals;
	struct psm_section threads;
	struct psm_section vars;
	struct psm_section claims;
	struct psm_section policies;
	struct psm_section deaths;
};

/* The domain has had PSM_CONTROL_KILL, and ends after this tick. */
#define PSM_SNAPSHOT_CONDEMNED (1U << 0)

#define PSM_MAX_DEATHS 1024
#define PSM_MAX_MISTAKES ((1U << 22) - 1)

/**
 * struct psm_death - a carrier that has gone away with threads
 * @name: of the carrier's first thread, or else of its nearest ancestor that has one
 * @tick: the last that the thread was in
 * @thread: its number then
 * @levels: how far up that ancestor is, or 0
 * @damaging: 1 if it has left a variable damaged
 * @epitaph: from its queue
 */
struct psm_death {
	char name[PSM_NAME_SIZE];
	__aligned_u64 tick;
	__u32 thread;
	__u16 levels;
	__u16 damaging;
	__aligned_u64 epitaph[2];
};

/* It runs beside its parent. All outermost threads do. */
#define PSM_THREAD_F_SPAWNED (1U << 0)
/* It or an ancestor is suspended. */
#define PSM_THREAD_F_SUSPENDED (1U << 1)
/* It is unlinked, and the clock waits for it. */
#define PSM_THREAD_F_LATE (1U << 2)
/* It is paused until spawned children have ended. */
#define PSM_THREAD_F_REAPING (1U << 3)
/* No carrier has it yet. */
#define PSM_THREAD_F_VACANT (1U << 4)
/* It is queued, or has carried over. */
#define PSM_THREAD_F_QUEUED (1U << 5)
/* Its carrier has gone, and it is about to finish. */
#define PSM_THREAD_F_DEAD (1U << 6)
/* It is a member with PSM_MEMBER_OBSERVER. */
#define PSM_THREAD_F_OBSERVER (1U << 7)
/* It is the place that a dead member has left, and no replacement has begun a tick in it. */
#define PSM_THREAD_F_KEPT (1U << 8)

/**
 * struct psm_thread_info - a thread in a snapshot
 * @name: empty if it has none
 * @id: its number
 * @parent: its parent's number
 * @flags: PSM_THREAD_F_*
 * @depth: 0 for an outermost thread
 * @pid: of its carrier's process, as the viewer sees it; 0 if unknown
 * @state: a psm_thread_state
 * @wait_var: while it is blocked or awaits, on which variable
 * @wait_method: with @wait_var, the index of the method
 * @wait_flags: with @wait_var, the flags of its operation
 * @codes: those that it may still end this tick with; while it joins, perhaps more
 * @index: its place among its parent's forked or spawned children
 * @wake_tick: while it is paused or unlinked, when it goes on at the latest
 * @overruns: periods that were missed when it was the last to pause
 * @mistakes: how many PSM_OP_MISTAKE it has sent, up to PSM_MAX_MISTAKES
 * @reserved: the former name of @mistakes
 */
struct psm_thread_info {
	char name[PSM_NAME_SIZE];
	__u32 id;
	__u32 parent;
	__u32 flags;
	__u32 depth;
	__s32 pid;
	__u32 state;
	__u32 wait_var;
	__u16 wait_method;
	__u16 wait_flags;
	__aligned_u64 codes;
	__aligned_u64 index;
	__aligned_u64 wake_tick;
	__u32 overruns;
	union {
		__u32 mistakes;
		__u32 reserved;
	};
};

struct psm_var_info {
	char name[PSM_NAME_SIZE];
	__u32 id;
	__u32 owner;
	__u32 policy;
	__u32 state;
	__aligned_u64 bytes;
	__aligned_u64 cookie;
};

/* A booking: the methods of @var that @thread holds now, and will hold after a pause. */
struct psm_claim_info {
	__u32 thread;
	__u32 var;
	__u16 held;
	__u16 predicted;
	__u32 reserved;
};

#define PSM_IOC_TYPE 0xC5

/* Make a domain and tie the file to it. Returns its number. */
#define PSM_IOC_CREATE _IOW(PSM_IOC_TYPE, 0, struct psm_create)
/* Tie the file to an existing domain, to inspect it. */
#define PSM_IOC_OPEN _IOW(PSM_IOC_TYPE, 1, struct psm_open)
/* Make a carrier for the calling process. Returns its number. */
#define PSM_IOC_ATTACH _IOW(PSM_IOC_TYPE, 2, struct psm_carrier_ref)
/* Returns the policy's number, which is the same for the same bytes. */
#define PSM_IOC_ADD_POLICY _IOW(PSM_IOC_TYPE, 3, struct psm_policy)
/* Returns the variable's number. */
#define PSM_IOC_ADD_VAR _IOW(PSM_IOC_TYPE, 4, struct psm_add_var)
/* Take a carrier's operations, and perhaps wait for an event. */
#define PSM_IOC_ENTER _IOW(PSM_IOC_TYPE, 5, struct psm_enter)
/* Send a carrier PSM_EVENT_INTERRUPT. */
#define PSM_IOC_INTERRUPT _IOW(PSM_IOC_TYPE, 6, struct psm_carrier_ref)
/* Returns a descriptor that is readable when PSM_ENTER_WAIT would not block. */
#define PSM_IOC_POLL_FD _IOW(PSM_IOC_TYPE, 7, struct psm_carrier_ref)
#define PSM_IOC_INSPECT _IOWR(PSM_IOC_TYPE, 8, struct psm_inspect)
/* Returns the thread's number. */
#define PSM_IOC_ADD_MEMBER _IOW(PSM_IOC_TYPE, 9, struct psm_add_member)
#define PSM_IOC_CONTROL _IOW(PSM_IOC_TYPE, 10, struct psm_control)
/* Returns the number of records. */
#define PSM_IOC_READ_LOG _IOWR(PSM_IOC_TYPE, 11, struct psm_read_log)
/* Returns a psm_carrier_state. */
#define PSM_IOC_CARRIER_STATE _IOW(PSM_IOC_TYPE, 12, struct psm_carrier_query)

/* Values of cmd_op in IORING_OP_URING_CMD, with the ioctl's payload. */
#define PSM_URING_ENTER PSM_IOC_ENTER
#define PSM_URING_INTERRUPT PSM_IOC_INTERRUPT
/* PSM_URING_ENTER with PSM_ENTER_WAIT and the queue's deadline. It has no payload. */
#define PSM_URING_WAIT(carrier) ((__u32)PSM_IOC_TYPE << 16 | (carrier))

#endif /* _UAPI_LINUX_PSM_H */
