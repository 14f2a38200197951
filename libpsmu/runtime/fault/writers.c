// SPDX-License-Identifier: MIT
/*
 * A variable's *writer* is a thread that has declared or opened it, once that thread or a descendant
 * has booked a method that changes it. It stays one until it ends or dies.
 *
 * Each has an entry with its first and its last tick. An answer for tick t looks only at ticks before
 * t, and nothing that happens in t changes those. So all readers agree, and so does a replay.
 *
 * A dead writer cannot fill in its last tick. The next to ask after the board has counted a departure
 * takes that from a snapshot's list of deaths. The entries are under the heap's lock, since a borrow
 * can keep the variable's for long.
 */
#include "runtime/fault/writers.h"

#include <stdio.h>

#include "inspect/snapshot.h"
#include "runtime/var/meta.h"

/* So many entries may pile up, beyond twice the number that the last tidying has left. */
#define SPARE_ENTRIES 8

/* In an override: the answer for the ticks before its own, and that from then on. */
#define OVERRIDE_BITS 2
#define OVERRIDE_MASK ((1U << OVERRIDE_BITS) - 1)
#define OVERRIDE_NONE 0
#define OVERRIDE_THERE 1
#define OVERRIDE_GONE 2

/**
 * struct writers - at the offset in a variable's metadata; its children are the struct writer
 * @override: from the high bits down: a tick, the OVERRIDE_* before it, and the one from it on
 * @nr_deaths: how many of the domain's deaths have been compared with the entries
 * @departures: the board's count, before those deaths were listed
 * @version: changes before an entry or @override does; read without the lock
 * @has_had_one: an entry has been dropped that had been in a tick
 * @room: how many entries can be added before the next tidying
 */
struct writers {
	u64 override;
	u64 nr_deaths;
	u32 departures;
	u32 version;
	u32 has_had_one;
	u32 room;
};

/**
 * struct writer - one of a variable's writers
 * @serial: that of its carrier; stored last, so 0 if the thread that added it has died half way
 * @since: no death before this tick can be its own, though one may have had its number and name
 * @first: the first tick that it has been booked for; PSM_NEVER until it links
 * @last: the tick in which it has ended or died; or PSM_NEVER
 * @thread: the engine's number for it
 * @departures: the board's count when it was added
 * @is_replaced: a later writer has got its number
 * @name: its name, if it is outermost
 */
struct writer {
	u64 serial;
	u64 since;
	u64 first;
	u64 last;
	u32 thread;
	u32 departures;
	u32 is_replaced;
	char name[PSM_NAME_SIZE];
};

/* A variable's writers, while the heap is locked. */
struct locked {
	struct heap *heap;
	u64 offset;
	struct writers *writers;
};

/* The offset of the entry after that @at, or of the first if that is 0; or 0. */
static u64 next_entry(const struct locked *locked, u64 at)
{
	return at ? heap_block(locked->heap, at)->next :
		    heap_list_first(locked->heap, block_children(locked->offset));
}

/*
 * Takes the heap's lock, and makes the variable's struct writers if it has none. Returns false if
 * the thread has ended.
 */
static bool lock_writers(struct psmu_thread *thread, const struct psmu_var *var,
			 struct locked *locked)
{
	const struct block_request request = { .size = sizeof(struct writers),
					       .list = block_children(var->meta) };
	struct var_meta *meta = var_meta_of(var);
	struct heap *heap = var->heap;
	u64 offset = 0;

	if (!heap_lock(heap)) {
		offset = meta->writers ?: heap_take_locked(heap, &request);
		if (!offset)
			heap_unlock(heap);
	}
	if (!offset) {
		thread_fail(thread, -ENOMEM);
		return false;
	}
	*locked = (struct locked){ heap, offset, heap_at(heap, offset) };
	if (meta->writers)
		return true;
	locked->writers->nr_deaths = READ_ONCE(var->board->deaths);
	locked->writers->departures = READ_ONCE(var->board->departures);
	locked->writers->room = SPARE_ENTRIES;
	barrier();
	WRITE_ONCE(meta->writers, offset);
	return true;
}

/* Call it first, so that no reader's cache outlasts a change whose maker dies. */
static void begin_change(const struct locked *locked)
{
	WRITE_ONCE(locked->writers->version, locked->writers->version + 1);
	barrier();
}

/* The tick that has begun last, or 0 before the first. */
static u64 latest_tick(const struct psmu_var *var)
{
	return max_u64(READ_ONCE(var->board->next_tick), 1) - 1;
}

/* ---- Deaths ---- */

/* Makes @seen at least as new as the board's count of departures is now, or ends the thread. */
static bool look_at_deaths(struct psmu_thread *thread, struct seen_deaths *seen)
{
	struct engine *engine = &thread->domain->engine;
	u32 departures = READ_ONCE(engine->board->departures);
	int ret;

	if (seen->snapshot && seen->departures == departures)
		return true;
	psmu_snapshot_destroy(seen->snapshot);
	*seen = (struct seen_deaths){ .departures = departures };
	do
		ret = thread_check(thread) ?: snapshot_take(engine, &seen->snapshot);
	while (ret == -EBUSY);
	if (ret && !thread->ended)
		thread_fail(thread, ret);
	return !ret;
}

static bool is_called(const struct writer *writer, u32 thread, const char *name)
{
	return writer->thread == thread &&
	       (!*writer->name || !strncmp(writer->name, name, sizeof(writer->name)));
}

/* The writer's death, if it is among those from @number on that the snapshot has. */
static const struct psm_death *find_death(const struct psmu_snapshot *snapshot, u64 number,
					  const struct writer *writer)
{
	u64 total = snapshot->info.total_deaths;

	for (number = max_u64(number, total - min_u64(total, PSM_MAX_DEATHS)); number < total;
	     number++) {
		const struct psm_death *death = snapshot_raw_death(snapshot, number);

		if (death && death->tick >= writer->since &&
		    is_called(writer, death->thread, death->name))
			return death;
	}
	return NULL;
}

static bool is_missing(const struct seen_deaths *seen, const struct writer *writer)
{
	const struct psmu_snapshot *snapshot = seen->snapshot;
	size_t i;

	/* The snapshot may be older than the thread. */
	if ((s32)(seen->departures - writer->departures) <= 0)
		return false;
	for (i = 0; !writer->is_replaced && i < snapshot->info.nr_threads; i++) {
		if (is_called(writer, snapshot->threads[i].raw->id, snapshot->threads[i].info.name))
			return false;
	}
	return true;
}

static void note_if_dead(const struct writers *writers, const struct seen_deaths *seen,
			 struct writer *writer)
{
	const struct psm_death *death = find_death(seen->snapshot, writers->nr_deaths, writer);
	bool has_gap = seen->snapshot->info.total_deaths > writers->nr_deaths + PSM_MAX_DEATHS;

	if (death) {
		/* It has died in its first tick, before it could say so. */
		if (writer->first == PSM_NEVER)
			writer->first = death->tick;
		barrier();
		writer->last = death->tick;
	} else if ((has_gap || writer->first == PSM_NEVER) && is_missing(seen, writer)) {
		/* The engine has forgotten its death, or has noted none as it was in no tick. */
		writer->last = writer->first == PSM_NEVER ? writer->since : writer->first;
	}
}

/* Drops the entries that no answer for @tick or a later one depends on. */
static void tidy(const struct locked *locked, u64 tick)
{
	u64 at = next_entry(locked, 0), next;
	u32 nr_kept = 0;

	for (; at; at = next) {
		const struct writer *writer = heap_at(locked->heap, at);

		next = next_entry(locked, at);
		if (writer->serial && writer->last >= tick && writer->last >= writer->first) {
			nr_kept++;
			continue;
		}
		if (writer->serial && writer->first <= writer->last)
			WRITE_ONCE(locked->writers->has_had_one, true);
		heap_free_locked(locked->heap, at);
	}
	locked->writers->room = nr_kept + SPARE_ENTRIES;
}

static void note_deaths(const struct locked *locked, const struct seen_deaths *seen, u64 tick)
{
	struct writers *writers = locked->writers;
	u64 at;

	begin_change(locked);
	for (at = next_entry(locked, 0); at; at = next_entry(locked, at)) {
		struct writer *writer = heap_at(locked->heap, at);

		if (writer->serial && writer->last == PSM_NEVER)
			note_if_dead(writers, seen, writer);
	}
	tidy(locked, tick);
	writers->nr_deaths = max_u64(writers->nr_deaths, seen->snapshot->info.total_deaths);
	barrier();
	writers->departures = seen->departures;
}

/* Brings the entries up to date with the deaths so far. Call it without the lock. */
static int catch_up(struct psmu_thread *thread, const struct psmu_var *var)
{
	struct seen_deaths own = {}, *seen = thread->parent ? &own : &thread->domain->seen_deaths;
	struct locked locked;
	bool is_locked = look_at_deaths(thread, seen) && lock_writers(thread, var, &locked);

	if (is_locked) {
		note_deaths(&locked, seen, latest_tick(var));
		heap_unlock(locked.heap);
	}
	psmu_snapshot_destroy(own.snapshot);
	return is_locked ? 0 : thread->ended;
}

/* ---- Coming and going ---- */

/* The entry of the thread that has @var in its scope, or NULL. */
static struct writer *find_owner(const struct locked *locked, const struct psmu_var *var)
{
	u64 at;

	for (at = next_entry(locked, 0); at; at = next_entry(locked, at)) {
		struct writer *writer = heap_at(locked->heap, at);

		if (writer->serial == var->owner->carrier->serial)
			return writer;
		writer->is_replaced |= writer->thread == var->owner->id;
	}
	return NULL;
}

/* Returns whether there was memory. */
static bool add_owner(const struct locked *locked, const struct psmu_thread *thread,
		      const struct psmu_var *var)
{
	const struct block_request request = { .size = sizeof(struct writer),
					       .list = block_children(locked->offset) };
	u64 at = heap_take_locked(locked->heap, &request), next = READ_ONCE(var->board->next_tick);
	bool awaits_link = !thread->parent && thread->flags & THREAD_UNLINKED;
	struct writer *writer;

	if (!at)
		return false;
	begin_change(locked);
	writer = heap_at(locked->heap, at);
	*writer = (struct writer){ .since = awaits_link ? next : max_u64(next, 1) - 1,
				   .first = awaits_link ? PSM_NEVER : next,
				   .last = PSM_NEVER,
				   .thread = var->owner->id,
				   .departures = READ_ONCE(var->board->departures) };
	if (!var->owner->parent)
		snprintf(writer->name, sizeof(writer->name), "%s", var->owner->name);
	barrier();
	writer->serial = var->owner->carrier->serial;
	locked->writers->room -= !!locked->writers->room;
	if (awaits_link)
		thread->domain->has_unlinked_writes = true;
	return true;
}

/* The slow part of writers_note_booking(). */
int writers_add(struct psmu_thread *thread, struct psmu_var *var)
{
	struct locked locked;
	bool is_added, is_full;

	if (!lock_writers(thread, var, &locked))
		return thread->ended;
	is_added = find_owner(&locked, var) || add_owner(&locked, thread, var);
	is_full = !locked.writers->room;
	heap_unlock(locked.heap);
	if (!is_added)
		return thread_fail(thread, -ENOMEM);
	WRITE_ONCE(var->is_unwritten, false);
	/* Or writers that are started again and again would use up memory, if nobody asks. */
	return is_full ? catch_up(thread, var) : 0;
}

/* @thread has linked. What it has booked while it was unlinked counts from this tick on. */
void writers_link(struct psmu_thread *thread)
{
	const struct psmu_var *var;
	struct writer *writer;
	struct locked locked;

	if (thread->parent || !thread->domain->has_unlinked_writes)
		return;
	thread->domain->has_unlinked_writes = false;
	for (var = thread->vars; var; var = var->older) {
		if (var->form == FORM_OTHER || READ_ONCE(var->is_unwritten))
			continue;
		if (!lock_writers(thread, var, &locked))
			return;
		writer = find_owner(&locked, var);
		begin_change(&locked);
		if (writer && writer->first == PSM_NEVER)
			writer->first = thread->tick;
		heap_unlock(locked.heap);
	}
}

/* @var leaves the scope of @owner, whose child processes may have booked it without its knowing. */
void writers_leave(struct psmu_thread *owner, const struct psmu_var *var)
{
	struct writer *writer;
	struct locked locked;

	/* Without a queue the engine takes the thread for dead, and knows since when. */
	if (!READ_ONCE(var_meta_of(var)->writers) || engine_error(var->engine) ||
	    owner->flags & THREAD_OBSERVES || !owner->carrier->link.queue ||
	    !lock_writers(owner, var, &locked))
		return;
	writer = find_owner(&locked, var);
	if (writer && writer->last == PSM_NEVER) {
		begin_change(&locked);
		/* Under the lock, as no reader may have been answered for a later tick yet. */
		writer->last = latest_tick(var);
	}
	heap_unlock(locked.heap);
}

/* ---- Asking ---- */

static u32 override_in(const struct writers *writers, u64 tick)
{
	bool is_due = tick >= writers->override >> 2 * OVERRIDE_BITS;

	return writers->override >> (is_due ? 0 : OVERRIDE_BITS) & OVERRIDE_MASK;
}

/* Fills in the answer for @tick, and whether later ticks would get the same. */
static void judge(const struct locked *locked, u64 tick, struct gone_cache *cache)
{
	const struct writers *writers = locked->writers;
	bool has_had_one = writers->has_had_one, has_one = false;
	u32 override = override_in(writers, tick);
	u64 at;

	cache->version = writers->version;
	cache->is_valid = override == override_in(writers, PSM_NEVER);
	for (at = next_entry(locked, 0); at; at = next_entry(locked, at)) {
		const struct writer *writer = heap_at(locked->heap, at);

		if (!writer->serial || writer->first == PSM_NEVER || writer->first > writer->last)
			continue;
		has_had_one |= writer->first < tick;
		has_one |= writer->first < tick && writer->last >= tick;
		if ((writer->last == PSM_NEVER ? writer->first : writer->last) >= tick)
			cache->is_valid = false;
	}
	cache->is_gone = override ? override == OVERRIDE_GONE : has_had_one && !has_one;
}

static int are_gone_in(struct psmu_thread *thread, const struct psmu_var *var, u64 tick,
		       struct gone_cache *cache)
{
	u64 offset = var->form == FORM_OTHER ? 0 : READ_ONCE(var_meta_of(var)->writers);
	u32 departures = READ_ONCE(var->board->departures);
	const struct writers *writers;
	struct locked locked;

	if (!offset)
		return false;
	/* The engine's barrier orders all that was done in earlier ticks before these loads. */
	if (cache->is_valid && cache->departures == departures) {
		writers = heap_at(var->heap, offset);
		if (cache->version == READ_ONCE(writers->version))
			return cache->is_gone;
	}
	if (!lock_writers(thread, var, &locked))
		return thread->ended;
	/* Any other domain outlasts only an observer's death. */
	if (var->outlives_writers && locked.writers->departures != departures) {
		heap_unlock(locked.heap);
		if (catch_up(thread, var) || !lock_writers(thread, var, &locked))
			return thread->ended;
	}
	cache->departures = departures;
	judge(&locked, tick, cache);
	heap_unlock(locked.heap);
	return cache->is_gone;
}

/* For a thread in a tick: whether all of @var's writers, at least one, were gone before it. */
int writers_are_gone(struct psmu_thread *thread, const struct psmu_var *var,
		     struct gone_cache *cache)
{
	return are_gone_in(thread, var, thread->tick, cache);
}

/*
 * Between two ticks: what writers_are_gone() will say in the next, unless a writer dies before that
 * begins. Keep a @cache for this alone.
 */
int writers_are_gone_next(struct psmu_thread *thread, const struct psmu_var *var,
			  struct gone_cache *cache)
{
	return are_gone_in(thread, var, READ_ONCE(var->board->next_tick), cache);
}

/*
 * Decides the answer for the next tick and all later ones, whoever writes @var. That of the present
 * tick stays, so this may be called within a tick too. It is not recorded. Returns 0 or an error.
 */
int writers_set_gone(struct psmu_thread *thread, const struct psmu_var *var, bool is_gone)
{
	struct locked locked;
	u64 next, before;

	if (!lock_writers(thread, var, &locked))
		return thread->ended;
	next = READ_ONCE(var->board->next_tick);
	before = next ? override_in(locked.writers, next - 1) : OVERRIDE_NONE;
	begin_change(&locked);
	WRITE_ONCE(locked.writers->override, (next << OVERRIDE_BITS | before) << OVERRIDE_BITS |
						     (is_gone ? OVERRIDE_GONE : OVERRIDE_THERE));
	heap_unlock(locked.heap);
	return 0;
}
