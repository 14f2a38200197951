/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The engine, as its hosts see it.
 *
 * The core has no lock, never sleeps by itself and makes no OS call. A host
 * serialises all calls on one domain; domains share nothing.
 *
 * A host looks at the domain's @clock.alarm_ns after each call. If that is set, it must call
 * psm_domain_alarm() or psm_domain_enter() at that time.
 *
 * A host that can get more memory only between calls sets the domain's @needs_room. The core then
 * takes no further queue, until the host clears that and calls psm_domain_alarm().
 *
 * Queues and cells are written by user space. The core reads each word of them
 * once for each decision, and stays safe whatever it finds.
 */
#ifndef PSM_CORE_CORE_H
#define PSM_CORE_CORE_H

#include "list.h"

/* A loop of this many cheap iterations need not give up the CPU. */
#define PSM_SHORT_LOOP 256

/* Objects by number, in @size slots. @last is the highest number so far; 0 is never given out. */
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
 * @op_head: operations read; the copy in the queue, which user space can write, is not trusted
 * @event_tail: events written; the queue has a copy of this too
 * @event_limit: @event_tail may reach this before the queue's event_head has to be read
 * @ready: threads whose event is not yet in the queue
 * @drain_link: on the domain's @to_drain
 * @deliver_link: on the domain's @to_deliver
 * @deferred_link: on the domain's @deaths.deferred
 * @serial: names it for PSM_IOC_CARRIER_STATE; unlike @id it is never used again
 * @death_tick: from its last PSM_OP_DEFER_DEATH, the tick that its death is put off to
 * @death_thread: the number of the thread that sent that, or 0
 * @paired_step: the count of steps in its epitaph, with its last PSM_OP_PAIR included; or 0
 * @epitaph: copied from its queue when it leaves, for the record of its death
 * @id: its number
 * @nr_threads: threads that it carries
 * @nr_dead: threads that it carried until it left, and that have yet to finish
 * @interrupted: PSM_EVENT_INTERRUPT is yet to be put in its queue
 * @hook_due: PSM_EVENT_HOOK is yet to be put in its queue
 * @wants_notice: it is asleep, and has asked to be woken early; see notice.c
 * @noticed: it has been woken early; the host may read this without the lock
 * @has_observed: it has carried an observer
 * @has_died: it has sent PSM_OP_DIE
 * @gone: it has left, and its queue with it; a failed domain still names it
 *
 * The host embeds this in its own structure. The domain's lock guards it.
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
	bool has_observed;
	bool has_died;
	bool gone;
};

/**
 * struct psm_log - the records for observers; under the domain's lock
 * @kinds: PSM_LOG_*, or 0 while it is stopped
 * @ring: PSM_LOG_RECORDS records, from the first start on. A plain pointer, so that a host can keep
 *	them apart; it then sets this whenever it takes the lock.
 * @head: the position of the next record
 * @start: the position at which it was last started
 * @end: the position at which it stops, unless someone reads
 * @brake_position: how far the slowest reader with PSM_LOG_BRAKE has read
 * @brake_ns: until when ticks wait for that reader, if it is far behind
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
 * struct psm_domain_clock - what decides when the next tick begins; see clock.c
 * @waits_for: an enum psm_waits: what keeps the domain from its next tick
 * @nr_late: unlinked threads that must link before the next tick
 * @nr_founders: founders that have been named; tick 0 waits until all have been
 * @retimed: the interval has changed in this tick, which keeps the time that it was given
 * @excused: an observer, or an expendable thread's death, may be why the clock is late; until the
 *	next tick begins, PSM_CREATE_OVERRUN_FAIL acts as PSM_CREATE_OVERRUN_SLIP
 * @stop_before: the first tick that a hold keeps from beginning, or PSM_NEVER
 * @fence: the first tick that PSM_CONTROL_FENCE keeps from beginning, or PSM_NEVER
 * @alarm_ns: when the host must call the core again, or 0 if the clock waits for no time
 * @epoch_tick: a periodic clock counts from this tick
 * @epoch_ns: when @epoch_tick is due
 * @overrun_ns: by when this tick should be over, or 0 if it has no such time
 */
struct psm_domain_clock {
	u32 waits_for;
	u32 nr_late;
	u32 nr_founders;
	bool retimed;
	bool excused;
	u64 stop_before;
	u64 fence;
	u64 alarm_ns;
	u64 epoch_tick;
	u64 epoch_ns;
	u64 overrun_ns;
};

/**
 * struct psm_domain_turns - the threads that wait to run alone; see turn.c
 * @queue: those that want a turn, the longest waiting first
 * @declined: those that have had one, and want no other until a thread calls on them
 * @round: rises with each turn, and each time that threads carry over to the next tick
 * @is_stale: a thread has died since the last turn began, so a decline is not believed
 */
struct psm_domain_turns {
	struct psm_list queue;
	struct psm_list declined;
	u32 round;
	bool is_stale;
};

/**
 * struct psm_domain_deaths - what is left to do for carriers that have died; see death.c
 * @zombies: dead threads that have been woken, for which the core must act
 * @deferred: carriers that have left or sent PSM_OP_DIE, and whose death has yet to take effect
 * @nr_failing: the members whose death this tick waits for, after PSM_OP_FAIL_MEMBER
 * @has_orphans: a thread has died whose children may not have been aborted yet
 * @losses: the struct psm_loss of all variables, oldest first; see loss.c
 * @ring: the last PSM_MAX_DEATHS struct psm_death; NULL before the first death
 */
struct psm_domain_deaths {
	struct psm_list zombies;
	struct psm_list deferred;
	u32 nr_failing;
	bool has_orphans;
	struct psm_list losses;
	struct psm_ref ring;
};

/**
 * struct psm_domain_sleepers - the threads that are due in a later tick; see park.c
 * @heap: a binary heap of struct psm_sleeper, with the earliest tick at index 1
 * @count: the entries in use
 * @capacity: the entries allocated
 */
struct psm_domain_sleepers {
	struct psm_ref heap;
	u32 count;
	u32 capacity;
};

/**
 * struct psm_domain_hooks - the threads that act between two ticks; see tick.c
 * @threads: those that get PSM_EVENT_HOOK after this tick, in program order
 * @active: the one whose PSM_OP_HOOK_DONE the domain waits for, or NULL
 */
struct psm_domain_hooks {
	struct psm_list threads;
	struct psm_ref active;
};

/**
 * struct psm_domain_tables - objects by their number; see table.c
 * @threads: struct psm_thread, but for the top
 * @vars: struct psm_var
 * @carriers: struct psm_carrier, also those that have left while threads refer to them
 * @policies: struct psm_policy; none is ever removed
 * @wait_groups: struct psm_wait_group
 */
struct psm_domain_tables {
	struct psm_table threads;
	struct psm_table vars;
	struct psm_table carriers;
	struct psm_table policies;
	struct psm_table wait_groups;
};

/**
 * struct psm_domain_bookings - every booking, hashed by thread and variable; see booking.c
 * @buckets: chains of struct psm_booking; NULL before the first booking
 * @bits: log2 of the number of buckets, or 0 without any
 * @count: the bookings in all chains
 */
struct psm_domain_bookings {
	struct psm_ref buckets;
	u32 bits;
	u32 count;
};

/**
 * struct psm_domain - one clock, one tree of threads, and their variables
 * @tick: the present one
 * @next_tick: @tick + 1, or 0 while an open domain has not begun
 * @census: threads by state, and other counts
 * @phase: an enum psm_phase
 * @last_thread: the number of the thread that the clock has waited for last, or 0; an overrun
 *	is blamed on it
 * @actor: the number of the thread whose operation is having its effect, or 0; for the log
 * @next_in_line: the number of the carrier that is likely to be woken next, or 0; see notice.c
 * @relax_count: calls of psm_relax_if_long() since a carrier last entered; it wraps
 * @resched_count: calls of psm_resched_point(); it wraps
 * @has_run: a thread has run in this tick, so awaited variables may have changed
 * @has_guesses: a thread may be blocked on a guess; see guess.c
 * @killed: this tick is the last
 * @killed_by_observer: @killed was set by PSM_CONTROL_KILL
 * @needs_room: set and cleared by the host; see the top of the file
 * @beat_ns: when the board's beat last changed, by psm_host_coarse_now()
 * @paused: threads that go on in the next tick
 * @to_deliver: carriers with events that are not yet in their queue
 * @totals: statistics for snapshots and sysfs; its count of deaths also indexes their ring
 * @to_drain: carriers whose operations must be taken before anyone sleeps
 * @to_check: variables whose waiters may have become enabled
 * @awaiting: threads that may go on in the next tick, depending on a variable or a partner
 * @clock: when the next tick begins
 * @turns: threads that wait to run alone
 * @ending: threads that wait for their spawned children to be aborted
 * @ordered: the struct psm_spawned_set in which a child has an order for the end of this tick
 * @deaths: dead threads and carriers
 * @log: records for observers
 * @sleepers: threads that are due in a later tick
 * @top: the thread that stands for the domain, parent of the outermost ones
 * @board: its struct psm_board
 * @hooks: threads that act between two ticks
 * @tables: objects by number
 * @bookings: bookings by thread and variable
 * @failure: why the domain has failed; once it is set nothing else changes, so reports agree
 * @config: as created, but for PSM_CONTROL_INTERVAL
 * @nr_attached: how many carriers there have been
 * @nr_observers: how many of the census's threads are observers, dead or alive
 * @mistakes: how many PSM_OP_MISTAKE there have been, up to U32_MAX
 * @id: set by the host, for tracepoints
 *
 * The host embeds this in its own structure, and its lock for the domain guards all of it.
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
	u8 relax_count;
	u8 resched_count;
	bool has_run;
	bool has_guesses;
	bool killed;
	bool killed_by_observer;
	bool needs_room;
	u64 beat_ns;
	struct psm_list paused;
	struct psm_list to_deliver;
	struct psm_totals totals;
	struct psm_list to_drain;
	struct psm_list to_check;
	struct psm_list awaiting;

	struct psm_domain_clock clock;
	struct psm_domain_turns turns;
	struct psm_list ending;
	struct psm_list ordered;
	struct psm_domain_deaths deaths;
	struct psm_log log;
	struct psm_domain_sleepers sleepers;
	struct psm_ref top;
	struct psm_ref board;
	struct psm_domain_hooks hooks;
	struct psm_domain_tables tables;
	struct psm_domain_bookings bookings;
	struct psm_failure failure;
	struct psm_create config;
	u64 nr_attached;
	u32 nr_observers;
	u32 mistakes;
	u32 id;
};

/* domain.c */
int psm_config_check(const struct psm_create *config);
int psm_domain_init(struct psm_domain *dom, const struct psm_create *config,
		    struct psm_board *board);
void psm_domain_destroy(struct psm_domain *dom);
int psm_domain_enter(struct psm_domain *dom, struct psm_carrier *carrier);
void psm_domain_alarm(struct psm_domain *dom);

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

/* 0, or the negative errno that the domain has failed with. */
static inline int psm_error(const struct psm_domain *dom)
{
	return -(int)dom->failure.error;
}

/* Takes any number. Returns NULL if there is no such carrier, or it has left. */
static inline struct psm_carrier *psm_carrier_find(struct psm_domain *dom, u32 id)
{
	struct psm_carrier *carrier = psm_table_find(&dom->tables.carriers, id);

	return carrier && !carrier->gone ? carrier : NULL;
}

/* If @carrier has queued operations, the next psm_domain_enter() takes them. Returns whether so. */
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

/* @carrier is about to enter, so it neither wants nor has an early wake-up. */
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

/* Needs no lock. */
static inline bool psm_queue_has_event(const struct psm_queue *queue)
{
	/* Pairs with the release in psm_deliver(). */
	return smp_load_acquire(&queue->event_tail) != READ_ONCE(queue->event_head);
}

#endif /* PSM_CORE_CORE_H */
