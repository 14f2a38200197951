/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The engine, as its hosts see it.
 *
 * The core has no lock, never sleeps by itself and makes no OS call. A host
 * serialises all calls on one domain; domains share nothing.
 *
 * A host looks at the domain's @alarm_ns after each call. If that is set, it owes
 * the core a call of psm_domain_ring(), or of psm_domain_enter(), at that time.
 *
 * A host that can get more memory only between calls sets the domain's @needs_room. The core
 * then takes no further queue, and the host owes it a psm_domain_ring() with that cleared.
 *
 * Queues and cells are written by user space. The core reads each word of them
 * once for each decision, and stays safe whatever it finds.
 */
#ifndef PSM_CORE_CORE_H
#define PSM_CORE_CORE_H

#include "list.h"

/* A loop of this many cheap turns need not give up the CPU. */
#define PSM_SHORT_TURNS 256

/* Objects by number. Number 0 is never given out. */
struct psm_table {
	struct psm_ref slots;
	u32 size;
	u32 last;
	u32 first_free;
};

struct psm_slot {
	struct psm_ref object;
	u32 next_free;
};

static inline void *psm_table_find(const struct psm_table *table, u32 id)
{
	const struct psm_slot *slots;

	if (id >= table->size)
		return NULL;
	slots = psm_ref_peek(&table->slots);
	return psm_ref_get(&slots[array_index_nospec(id, table->size)].object);
}

/**
 * struct psm_carrier - an OS thread that runs threads of a domain
 * @queue: its struct psm_queue
 * @op_head: the trusted copy of the queue's
 * @event_tail: likewise
 * @event_limit: @event_tail may reach this before the queue's event_head has to be read
 * @ready: threads whose event is not yet in the queue
 * @drain_link: on the domain's @to_drain
 * @deliver_link: on the domain's @to_deliver
 * @deferred_link: on the domain's @deferred
 * @serial: as in its queue
 * @death_tick: from its last PSM_OP_DEFER_DEATH
 * @death_thread: the number of the thread that sent that, or 0
 * @paired_step: one more than the second word of its queue's epitaph at its last pairing, or 0
 * @epitaph: its queue's, once it is @gone
 * @id: its number
 * @nr_threads: threads that it carries
 * @nr_dead: threads that it carried until it left, and that have yet to finish
 * @interrupted: it is owed PSM_EVENT_INTERRUPT
 * @hook_due: it is owed PSM_EVENT_HOOK
 * @wants_notice: it is asleep, and has asked for that; see notice.c
 * @noticed: it has been woken for that; the host may read this without the lock
 * @gone: it has left, and its queue with it; a failed domain still names it
 *
 * The host embeds this in its own structure.
 */
struct psm_carrier {
	struct psm_ref queue;
	u32 op_head;
	u32 event_tail;
	u32 event_limit;
	struct psm_list ready;
	struct psm_list drain_link;
	struct psm_list deliver_link;
	struct psm_list deferred_link;
	u64 serial;
	u64 death_tick;
	u64 paired_step;
	u64 epitaph[2];
	u32 death_thread;
	u32 id;
	u32 nr_threads;
	u32 nr_dead;
	bool interrupted;
	bool hook_due;
	bool wants_notice;
	bool noticed;
	bool gone;
};

/**
 * struct psm_log - the records for observers
 * @kinds: PSM_LOG_*, or 0 while it is stopped
 * @ring: PSM_LOG_RECORDS of them, from the first start on. A plain pointer, so that a host
 *	can keep them apart; it then sets this whenever it takes the lock.
 * @head: the position of the next
 * @start: that at which it was last started
 * @end: that at which it stops, unless someone reads
 * @brake_position: of the reader that brakes the clock
 * @brake_ns: until when it does
 */
struct psm_log {
	u32 kinds;
	struct psm_record *ring;
	u64 head;
	u64 start;
	u64 end;
	u64 brake_position;
	u64 brake_ns;
};

/**
 * struct psm_domain - one clock, one tree of threads, and their variables
 * @tick: the present one
 * @next_tick: @tick + 1, or 0 while an open domain has not begun
 * @census: threads by state, and other counts
 * @phase: an enum psm_phase
 * @last_thread: the number of the one that has paused last, or 0
 * @actor: the number of the one whose operation is having its effect, or 0
 * @next_in_line: the number of the carrier that is likely to be woken next, or 0
 * @turns: of loops, since a carrier last entered; it wraps
 * @toil: likewise those of outer loops, since the domain was made
 * @stirred: a thread has run in this tick
 * @killed: this tick is the last
 * @condemned: that is an observer's wish
 * @bereaved: a thread has died whose children may not have been aborted yet
 * @turn_is_stale: a thread has died since the last turn began
 * @needs_room: the host's; see the top of the file
 * @beat_ns: when the board's beat last changed, on a coarse clock
 * @paused: threads that go on in the next tick
 * @to_deliver: carriers that are owed events
 * @totals: for people
 * @to_drain: carriers whose operations must be taken before anyone sleeps
 * @to_check: variables whose waiters may have become enabled
 * @awaiting: threads that may go on in the next tick, depending on a variable or a partner
 * @waits_for: an enum psm_waits
 * @nr_late: unlinked threads that the next tick waits for
 * @queue: those that wait for a turn, by seniority
 * @declined: those that have had one
 * @round: counts the turns, and the times that threads have carried over
 * @ending: those that wait for their spawned threads to be aborted
 * @ordered: broods with orders for the end of this tick
 * @ghosts: dead threads that have been woken
 * @deferred: carriers that have left, and whose death takes effect in a later tick
 * @log: see there
 * @id: set by the host, for tracepoints
 * @deaths: a ring of PSM_MAX_DEATHS, from the first on
 * @losses: the struct psm_loss of all variables, oldest first
 * @nr_attached: how many carriers there have been
 * @mistakes: as in struct psm_snapshot
 * @sleepers: a heap of the threads for later ticks
 * @nr_sleepers: its length
 * @max_sleepers: its room
 * @stop_before: the first tick that may not begin, or PSM_NEVER
 * @fence: the same, for PSM_CONTROL_FENCE
 * @alarm_ns: when the clock can go on, or 0 if it does not wait for a time
 * @epoch_tick: a periodic clock counts from this tick
 * @epoch_ns: which is due then
 * @overrun_ns: by when this tick should be over, or 0
 * @retimed: the interval has changed in this tick, which keeps the time that it was given
 * @nr_founders: those that have been named
 * @top: the thread that stands for the domain, parent of the outermost ones
 * @board: its struct psm_board
 * @hooks: threads that get PSM_EVENT_HOOK after this tick, in program order
 * @hook_thread: the one of them whose turn it is
 * @threads: by number
 * @vars: by number
 * @carriers: by number
 * @policies: by number
 * @flocks: by number
 * @claim_buckets: claims, hashed by thread and variable
 * @claim_bits: log2 of the number of buckets
 * @nr_claims: claims in them
 * @failure: once it is set, nothing else changes, so that reports agree
 * @config: as created, but for PSM_CONTROL_INTERVAL
 *
 * The host embeds this in its own structure.
 */
struct psm_domain {
	/* What changes in each tick comes first, to share few cache lines. */
	u64 tick;
	u64 next_tick;
	struct psm_census census;
	u32 phase;
	u32 last_thread;
	u32 actor;
	u32 next_in_line;
	u8 turns;
	u8 toil;
	bool stirred;
	bool killed;
	bool condemned;
	bool bereaved;
	bool turn_is_stale;
	bool needs_room;
	u64 beat_ns;
	struct psm_list paused;
	struct psm_list to_deliver;
	struct psm_totals totals;
	struct psm_list to_drain;
	struct psm_list to_check;
	struct psm_list awaiting;

	u32 waits_for;
	u32 nr_late;
	struct psm_list queue;
	struct psm_list declined;
	u32 round;
	struct psm_list ending;
	struct psm_list ordered;
	struct psm_list ghosts;
	struct psm_list deferred;
	struct psm_log log;
	u32 id;
	struct psm_ref deaths;
	struct psm_list losses;
	u64 nr_attached;
	u32 mistakes;
	struct psm_ref sleepers;
	u32 nr_sleepers;
	u32 max_sleepers;
	u64 stop_before;
	u64 fence;
	u64 alarm_ns;
	u64 epoch_tick;
	u64 epoch_ns;
	u64 overrun_ns;
	bool retimed;
	u32 nr_founders;
	struct psm_ref top;
	struct psm_ref board;
	struct psm_list hooks;
	struct psm_ref hook_thread;
	struct psm_table threads;
	struct psm_table vars;
	struct psm_table carriers;
	struct psm_table policies;
	struct psm_table flocks;
	struct psm_ref claim_buckets;
	u32 claim_bits;
	u32 nr_claims;
	struct psm_failure failure;
	struct psm_create config;
};

/* domain.c */
int psm_config_check(const struct psm_create *config);
int psm_domain_init(struct psm_domain *dom, const struct psm_create *config,
		    struct psm_board *board);
void psm_domain_destroy(struct psm_domain *dom);
int psm_domain_enter(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_domain_ring(struct psm_domain *dom);

/* clock.c */
bool psm_control_ok(const struct psm_control *request);
int psm_domain_control(struct psm_domain *dom, const struct psm_control *request);

/* link.c */
int psm_member_add(struct psm_domain *dom, const struct psm_add_member *request);

/* carrier.c */
int psm_carrier_add(struct psm_domain *dom, struct psm_carrier *carrier, struct psm_queue *queue);
void psm_carrier_interrupt(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_carrier_leave(struct psm_domain *dom, struct psm_carrier *carrier);
enum psm_carrier_state psm_carrier_state(const struct psm_domain *dom, u64 serial);

/* notice.c */
struct psm_carrier *psm_carrier_will_sleep(struct psm_domain *dom, struct psm_carrier *carrier,
					   bool notice);

/* policy.c */
int psm_policy_add(struct psm_domain *dom, const struct psm_policy *policy);

/* var.c */
int psm_var_add(struct psm_domain *dom, const struct psm_add_var *request);

/* log.c */
int psm_log_read(struct psm_domain *dom, struct psm_read_log *request, struct psm_record *to);
int psm_log_copy(const struct psm_log *log, const struct psm_read_log *request,
		 struct psm_record *to);
void psm_log_advance(struct psm_domain *dom, u32 flags, u64 from, u64 to);
void psm_log_stop(struct psm_domain *dom);

/* snapshot.c */
void psm_domain_catch_up(struct psm_domain *dom);
u64 psm_snapshot_size(const struct psm_domain *dom);
void psm_snapshot_fill(struct psm_domain *dom, struct psm_snapshot *snapshot);

/* Takes any number. Returns NULL if there is no such carrier, or it has left. */
static inline struct psm_carrier *psm_carrier_find(struct psm_domain *dom, u32 id)
{
	struct psm_carrier *carrier = psm_table_find(&dom->carriers, id);

	return carrier && !carrier->gone ? carrier : NULL;
}

/* If it has operations, the next psm_domain_enter() does for it too. Returns whether so. */
static inline bool psm_carrier_take_along(struct psm_domain *dom, struct psm_carrier *carrier)
{
	const struct psm_queue *queue = psm_ref_get(&carrier->queue);

	if (READ_ONCE(queue->op_tail) == carrier->op_head)
		return false;
	psm_list_add_once(&carrier->drain_link, &dom->to_drain);
	/* Its queue may have been too full for all its events. */
	if (!psm_list_empty(&carrier->ready) || carrier->hook_due || carrier->interrupted)
		psm_list_add_once(&carrier->deliver_link, &dom->to_deliver);
	return true;
}

/* It is about to enter. */
static inline void psm_carrier_awake(struct psm_carrier *carrier)
{
	carrier->wants_notice = false;
	WRITE_ONCE(carrier->noticed, false);
}

/* Needs no lock. Returns how a PSM_CONTROL_WAIT ends, or 1 if it does not yet. */
static inline int psm_board_held(const struct psm_board *board)
{
	/* Pairs with the release in psm_set_waits(). */
	u32 waits_for = smp_load_acquire(&board->waits_for);
	/* Pairs with the release in psm_fail(). */
	int error = (int)smp_load_acquire(&board->error);
	u32 phase = READ_ONCE(board->phase);

	if (error)
		return -error;
	if (phase >= PSM_PHASE_DONE && phase != PSM_PHASE_FAILED)
		return -ESHUTDOWN;
	return waits_for != PSM_WAITS_STEP;
}

/* Needs no lock. The acquire pairs with the release in psm_deliver(). */
static inline bool psm_queue_has_event(const struct psm_queue *queue)
{
	/* See above. */
	return smp_load_acquire(&queue->event_tail) != READ_ONCE(queue->event_head);
}

#endif /* PSM_CORE_CORE_H */
