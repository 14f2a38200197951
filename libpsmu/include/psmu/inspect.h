/* SPDX-License-Identifier: MIT */
/*
 * Looking at a domain, from inside or outside. What a running domain looks like
 * depends on timing, so keep it out of results.
 *
 * The library allocates every struct here, and later versions may add fields at
 * the end. Pointers into a snapshot are valid until it is destroyed.
 */
#ifndef PSMU_INSPECT_H
#define PSMU_INSPECT_H

#include <psmu/fault.h>
#include <psmu/type.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

struct psmu_snapshot;

enum psmu_thread_state {
	PSMU_THREAD_RUNNING,
	PSMU_THREAD_BLOCKED,
	PSMU_THREAD_PAUSED,
	PSMU_THREAD_JOINING,
	PSMU_THREAD_UNLINKED,
	PSMU_THREAD_QUEUED,
};

/**
 * enum psmu_waits - what keeps a domain from its next tick
 * @PSMU_WAITS_THREADS: threads that are still running
 * @PSMU_WAITS_LINK: an unlinked thread that is due
 * @PSMU_WAITS_MEMBERS: its founders, or a first member
 * @PSMU_WAITS_CLOCK: the tick's time
 * @PSMU_WAITS_STEP: psmu_control_step() or psmu_control_resume(), since it is held
 * @PSMU_WAITS_NOTHING: it is idle until a thread links, or it has ended
 * @PSMU_WAITS_TOOL: a psmctl that watches or replays it
 */
enum psmu_waits {
	PSMU_WAITS_THREADS,
	PSMU_WAITS_LINK,
	PSMU_WAITS_MEMBERS,
	PSMU_WAITS_CLOCK,
	PSMU_WAITS_STEP,
	PSMU_WAITS_NOTHING,
	PSMU_WAITS_TOOL,
};

/**
 * struct psmu_domain_info - a domain at one instant
 * @name: its label
 * @id: its number, among those of its engine
 * @engine: the engine that runs it
 * @owner: the user who made it
 * @outcome: how it has ended, if it has
 * @error: 0, or the negative errno that it failed with
 * @tick: the present tick
 * @nr_threads: threads in any state
 * @nr_running: threads that can run
 * @nr_blocked: threads that wait for a call to be enabled, or for a turn to sync
 * @nr_paused: threads that wait for the next tick
 * @nr_vars: variables
 * @nr_bookings: methods that threads hold now or predict for later ticks
 * @nr_held: of those, the ones held now
 * @total_waits: calls that have blocked in the engine
 * @total_wakeups: times that a thread was told to go on
 * @total_forks: forks started
 * @total_overruns: ticks that ended too late for a periodic clock
 * @nr_unlinked: threads outside the clock, and founders that have not come
 * @clock: its kind of clock; never PSMU_CLOCK_AUTO
 * @period_ns: the time that a tick stands for
 * @waits_for: what keeps it from its next tick
 * @held_at: the first tick that a hold keeps from beginning, or UINT64_MAX
 * @waiting_ns: about how long ago the tick, or the wait in @waits_for, began
 * @total_deaths: processes and pthreads that it has lost
 */
struct psmu_domain_info {
	const char *name;
	uint64_t id;
	enum psmu_engine engine;
	uid_t owner;
	enum psmu_outcome outcome;
	int error;
	uint64_t tick;
	size_t nr_threads;
	size_t nr_running;
	size_t nr_blocked;
	size_t nr_paused;
	size_t nr_vars;
	size_t nr_bookings;
	size_t nr_held;
	uint64_t total_waits;
	uint64_t total_wakeups;
	uint64_t total_forks;
	uint64_t total_overruns;
	size_t nr_unlinked;
	enum psmu_clock clock;
	uint64_t period_ns;
	enum psmu_waits waits_for;
	uint64_t held_at;
	uint64_t waiting_ns;
	uint64_t total_deaths;
};

/**
 * struct psmu_thread_info - a thread at one instant
 * @name: its own name; or else its parent's, followed by its place as psmu_path() writes it
 * @position: its place in program order, for psmu_snapshot_thread()
 * @parent: its parent, or NULL for an outermost thread
 * @depth: its number of ancestors
 * @pid: the id of the process that carries it; 0 if that is not known
 * @state: what it is doing
 * @var: the variable that it is blocked on, or awaits while it is paused; or NULL
 * @method: with @var, the name of the method
 * @wake_tick: while it is paused or unlinked, when it goes on at the latest, or UINT64_MAX
 * @overruns: the late ticks in which it was the last thread to pause or link
 * @spawned: it runs beside its parent
 * @suspended: it or an ancestor is suspended
 * @late: it is unlinked, and the next tick waits for it
 * @reaping: it is paused until threads that it has spawned have ended
 * @syncing: it is in psmu_sync(), and waits for its turn or is paused until a partner comes
 * @dead: the domain carries on without it, and it is about to finish
 * @observer: it has joined with PSMU_DOMAIN_OBSERVER
 */
struct psmu_thread_info {
	const char *name;
	size_t position;
	const struct psmu_thread_info *parent;
	unsigned int depth;
	pid_t pid;
	enum psmu_thread_state state;
	const struct psmu_var_info *var;
	const char *method;
	uint64_t wake_tick;
	uint32_t overruns;
	bool spawned;
	bool suspended;
	bool late;
	bool reaping;
	bool syncing;
	bool dead;
	bool observer;
};

/**
 * struct psmu_var_info - a variable at one instant
 * @name: its name
 * @position: its place, for psmu_snapshot_var()
 * @type: its type's name
 * @state: the name of its policy state; empty if the type has only one
 * @owner: the thread whose scope it is in; NULL for the domain's own
 * @bytes: the memory that it takes
 * @value: the first PSMU_MAX_VIEW bytes of what it holds, or of the data of a type that
 *	is not built in; NULL if that is not known, as for a signal that nobody has used
 *	in this tick. While threads run it may be half written.
 * @value_bytes: the size of all that it holds, of which @value is the start
 * @kind: the kind of the numbers at @value
 * @damaged: a thread has died while changing it
 */
struct psmu_var_info {
	const char *name;
	size_t position;
	const char *type;
	const char *state;
	const struct psmu_thread_info *owner;
	uint64_t bytes;
	const void *value;
	uint64_t value_bytes;
	enum psmu_kind kind;
	bool damaged;
};

/**
 * struct psmu_booking_info - one method that one thread may call
 * @thread: the thread
 * @var: the variable
 * @method: the method's name
 * @held: it may be called in this tick
 * @predicted: it may be called after the thread's next pause
 */
struct psmu_booking_info {
	const struct psmu_thread_info *thread;
	const struct psmu_var_info *var;
	const char *method;
	bool held;
	bool predicted;
};

/**
 * DOC: observer errors
 *
 * Opening a domain by its number can fail with the system errors, and with:
 * * -EACCES - the domain is another user's, or the caller may not open /dev/psm
 * * -EINVAL - the engine is neither PSMU_ENGINE_KERNEL nor PSMU_ENGINE_USER
 * * -ENOENT - the engine has no such domain that the caller can find
 * * -EPROTONOSUPPORT - on the user engine, the members have another word size or build of libpsmu
 */

/**
 * psmu_engine_list() - find the domains of one engine
 * @engine: PSMU_ENGINE_KERNEL or PSMU_ENGINE_USER
 * @ids: gets their numbers in rising order, to be passed to free()
 *
 * The kernel engine has none if the module is not loaded. A domain may be gone,
 * or not the caller's to see, when it is opened.
 *
 * Return: how many there are. It can fail with the system errors, and with:
 * * -EINVAL - @engine is neither PSMU_ENGINE_KERNEL nor PSMU_ENGINE_USER
 */
int psmu_engine_list(enum psmu_engine engine, uint64_t **ids);

/**
 * psmu_snapshot_open() - look at a domain from outside
 * @engine: PSMU_ENGINE_KERNEL or PSMU_ENGINE_USER
 * @id: its number
 * @snapshot: gets the snapshot
 *
 * Return: 0. It can fail with the observer and snapshot errors.
 */
int psmu_snapshot_open(enum psmu_engine engine, uint64_t id, struct psmu_snapshot **snapshot);

/**
 * psmu_snapshot_take() - look at one's own domain
 * @domain: the domain; if it has failed, it stays as it was at that moment
 * @snapshot: gets the snapshot
 *
 * Return: 0, also if the domain has ended or failed. It can fail with the snapshot errors.
 */
int psmu_snapshot_take(struct psmu_domain *domain, struct psmu_snapshot **snapshot);

/**
 * psmu_snapshot_destroy() - free a snapshot
 * @snapshot: the snapshot, or NULL to do nothing
 */
void psmu_snapshot_destroy(struct psmu_snapshot *snapshot);

/**
 * psmu_snapshot_domain() - the domain as a whole
 * @snapshot: the snapshot
 *
 * Return: its description.
 */
const struct psmu_domain_info *psmu_snapshot_domain(const struct psmu_snapshot *snapshot);

/**
 * psmu_snapshot_thread() - the threads, in program order with parents first
 * @snapshot: the snapshot
 * @position: counted from 0
 *
 * Return: a description, or NULL past the last.
 */
const struct psmu_thread_info *psmu_snapshot_thread(const struct psmu_snapshot *snapshot,
						    size_t position);

/**
 * psmu_snapshot_var() - the variables, by owner and then by age
 * @snapshot: the snapshot
 * @position: counted from 0
 *
 * Return: a description, or NULL past the last.
 */
const struct psmu_var_info *psmu_snapshot_var(const struct psmu_snapshot *snapshot,
					      size_t position);

/**
 * psmu_snapshot_booking() - the bookings, by variable, then method, then thread
 * @snapshot: the snapshot
 * @position: counted from 0
 *
 * Return: a description, or NULL past the last.
 */
const struct psmu_booking_info *psmu_snapshot_booking(const struct psmu_snapshot *snapshot,
						      size_t position);

/**
 * psmu_snapshot_death() - the last PSMU_MAX_DEATHS deaths
 * @snapshot: the snapshot
 * @number: below the domain's total_deaths; the first was 0
 *
 * Return: a description, or NULL if there is no such death or it is forgotten.
 */
const struct psmu_death_info *psmu_snapshot_death(const struct psmu_snapshot *snapshot,
						  uint64_t number);

/**
 * psmu_snapshot_failure() - why the domain failed
 * @snapshot: the snapshot
 *
 * Return: the text that its members get from psmu_last_error(), or NULL if it has not failed.
 */
const char *psmu_snapshot_failure(const struct psmu_snapshot *snapshot);

/**
 * psmu_snapshot_mistakes() - count the calls that were refused as mistakes
 * @snapshot: the snapshot
 * @thread: one of its threads; or NULL for the whole domain, with the threads that are gone
 *
 * Return: the count, which for a thread stops at about 4 million.
 */
uint64_t psmu_snapshot_mistakes(const struct psmu_snapshot *snapshot,
				const struct psmu_thread_info *thread);

/**
 * psmu_snapshot_speed() - how fast a periodic clock is set to run
 * @snapshot: the snapshot
 *
 * Return: a multiple of real time, such as 2 for twice as fast; or 0 for any other clock.
 */
double psmu_snapshot_speed(const struct psmu_snapshot *snapshot);

/**
 * psmu_snapshot_first_mistake() - the explanation of the domain's first mistake
 * @snapshot: the snapshot
 *
 * Return: the text, or NULL if there has been no mistake. Which of several concurrent threads was
 * first may differ from run to run.
 */
const char *psmu_snapshot_first_mistake(const struct psmu_snapshot *snapshot);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_INSPECT_H */
