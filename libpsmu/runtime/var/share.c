// SPDX-License-Identifier: MIT
/*
 * The variables that the domain owns, in a hash table in the shared heap, under the heap's lock.
 * Entries are only added, and whoever adds one makes its variable. If that thread dies first,
 * the next to declare the variable takes over.
 */
#include <limits.h>
#include <stdio.h>

#include "base/error.h"
#include "base/hash.h"
#include "inspect/snapshot.h"
#include "runtime/var/layouts.h"
#include "runtime/var/meta.h"
#include "runtime/var/share.h"

#define MAKER_CHECK_NS (10 * NSEC_PER_MSEC)
/* The tag of an entry that is not filled in. Seen under the lock, it means that its writer died. */
#define UNFINISHED 1
#define SHOWN_BYTES 32

/**
 * struct entry - a variable that the domain owns; its metadata is a child of this block
 * @name: its name
 * @declarer: the member that has declared it first
 * @signature: what @declarer has declared
 * @initial: a hash of its initial value
 * @initial_bytes: the start of that value, for messages
 * @maker: the serial of the carrier that makes it
 * @visible_from: the first tick in which it can be opened; only falls
 * @offset: the offset of its data; 0 if that is in the cell
 * @collections: the offset of its collected values, or 0
 * @raw: if @declarer has given a layout, the offset of a struct raw_declaration, or 0; set once
 * @id: a futex word: 0 until it is made and @offset and @collections are set, then its number
 */
struct entry {
	char name[PSM_NAME_SIZE];
	char declarer[PSM_NAME_SIZE];
	struct signature signature;
	u64 initial;
	char initial_bytes[SHOWN_BYTES];
	u64 maker;
	u64 visible_from;
	u64 offset;
	u64 collections;
	__aligned_u64 raw;
	u32 id;
};

/* The first declaration of a variable that has given no layout. */
struct raw_declaration {
	char declarer[PSM_NAME_SIZE];
	struct signature signature;
};

static u64 bucket_of(const char *name)
{
	u64 hash = hash_mix(hash_bytes(HASH_START, name, strlen(name)));

	return ANCHOR(buckets) + hash % NR_BUCKETS * sizeof(struct block_list);
}

/* With the lock held. Returns the offset of its entry, or 0. */
static u64 find_locked(struct heap *heap, const char *name)
{
	u64 offset, next;

	for (offset = heap_list_first(heap, bucket_of(name)); offset; offset = next) {
		next = heap_block(heap, offset)->next;
		if (heap_block(heap, offset)->tag == UNFINISHED)
			heap_free_locked(heap, offset);
		else if (!strncmp(((struct entry *)heap_at(heap, offset))->name, name,
				  PSM_NAME_SIZE))
			break;
	}
	return offset;
}

/* Sets *@offset to that of the entry for @name, or to 0. Returns 0, or fails the domain. */
static int find(struct psmu_thread *thread, const char *name, u64 *offset)
{
	struct heap *heap = &thread->domain->engine.values;

	*offset = 0;
	if (heap_lock(heap))
		return thread_fail(thread, -ENOMEM);
	*offset = find_locked(heap, name);
	heap_unlock(heap);
	return 0;
}

/* NULL stands for zeros. */
u64 var_initial_hash(const void *initial, size_t size)
{
	return initial && memchr_inv(initial, 0, size) ? hash_bytes(HASH_START, initial, size) : 0;
}

static void copy_initial(char to[SHOWN_BYTES], const struct psmu_object *object)
{
	memset(to, 0, SHOWN_BYTES);
	if (object->initial)
		memcpy(to, object->initial, min_u64(object->value_size, SHOWN_BYTES));
}

/* Returns the offset of its entry; or 0, with the last error set. */
static u64 find_or_add(struct psmu_thread *thread, const struct psmu_var *wanted,
		       const char *declarer, u64 initial)
{
	const struct block_request request = { .size = sizeof(struct entry),
					       .list = bucket_of(wanted->name),
					       .tag = UNFINISHED };
	struct heap *heap = &thread->domain->engine.values;
	struct entry *entry;
	u64 offset;

	if (heap_lock(heap))
		return 0;
	offset = find_locked(heap, wanted->name) ?: heap_take_locked(heap, &request);
	if (offset && heap_block(heap, offset)->tag == UNFINISHED) {
		entry = heap_at(heap, offset);
		memcpy(entry->name, wanted->name, sizeof(entry->name));
		snprintf(entry->declarer, sizeof(entry->declarer), "%s", declarer);
		signature_of(wanted, &entry->signature);
		entry->initial = initial;
		copy_initial(entry->initial_bytes, &wanted->object);
		entry->maker = thread->carrier->serial;
		entry->visible_from = PSM_NEVER;
		heap_set_tag(heap, offset, 0);
	}
	heap_unlock(heap);
	return offset;
}

static void format_initial(char *text, size_t size, const struct psmu_object *object,
			   const char bytes[SHOWN_BYTES])
{
	size_t at, unit = kind_size(object->kind), length = 0;

	*text = '\0';
	for (at = 0; at < min_u64(object->value_size, SHOWN_BYTES) && length < size; at += unit) {
		const char *space = at ? " " : "";
		union {
			s64 i64;
			s32 i32;
			double f64;
			float f32;
			u8 byte;
		} value;

		memcpy(&value, bytes + at, unit);
		if (object->kind == PSMU_F64 || object->kind == PSMU_F32)
			length += snprintf(text + length, size - length, "%s%.*g", space,
					   unit == sizeof(double) ? 17 : 9,
					   unit == sizeof(double) ? value.f64 : value.f32);
		else if (object->kind != PSMU_BYTES)
			length += snprintf(text + length, size - length, "%s%lld", space,
					   unit == sizeof(s64) ? value.i64 : value.i32);
		else
			length += snprintf(text + length, size - length, "%s%02x", at ? "" : "0x",
					   value.byte);
	}
	if (object->value_size > SHOWN_BYTES && length < size)
		snprintf(text + length, size - length, " ...");
}

static int check_initial(const struct psmu_var *wanted, const struct entry *entry, u64 initial)
{
	char bytes[SHOWN_BYTES], texts[2][160];

	if (entry->initial == initial)
		return 0;
	copy_initial(bytes, &wanted->object);
	format_initial(texts[0], sizeof(texts[0]), &wanted->object, entry->initial_bytes);
	format_initial(texts[1], sizeof(texts[1]), &wanted->object, bytes);
	if (!strcmp(texts[0], texts[1]))
		snprintf(texts[1], sizeof(texts[1]), "one that differs after byte %d", SHOWN_BYTES);
	return signature_refuse(wanted, entry->declarer, "has another initial value: %s, not %s",
				texts[0], texts[1]);
}

/* Frees what a dead maker had begun, and takes over the number that it may have registered. */
static int find_orphan(struct engine *engine, struct psmu_var *wanted)
{
	struct psmu_snapshot *snapshot;
	int ret;
	size_t i;

	while ((ret = snapshot_take(engine, &snapshot)) == -EBUSY)
		continue;
	if (ret)
		return ret;
	for (i = 0; i < snapshot->info.nr_vars; i++) {
		if (!snapshot->vars[i].info.owner && snapshot->vars[i].raw->cookie == wanted->meta)
			wanted->id = snapshot->vars[i].raw->id;
	}
	psmu_snapshot_destroy(snapshot);
	return heap_free_list(&engine->values, block_children(wanted->meta));
}

/* Returns 0, or fails the domain. */
static int make(struct psmu_thread *thread, struct psmu_var *wanted, u64 offset,
		const char *declarer, struct psmu_var **var)
{
	struct engine *engine = &thread->domain->engine;
	struct entry *entry = heap_at(&engine->values, offset);
	int ret = heap_sync_and_recover(&engine->values);

	wanted->meta = heap_list_first(&engine->values, block_children(offset));
	if (!ret && wanted->meta)
		ret = find_orphan(engine, wanted);
	else if (!ret)
		wanted->meta = heap_alloc(&engine->values, offset, sizeof(struct var_meta));
	if (ret || !wanted->meta)
		return thread_fail(thread, -ENOMEM);
	ret = var_create(thread, wanted, var);
	if (ret)
		return ret;
	if (wanted->layout && var_layout_share(&engine->values, wanted->meta, wanted->name,
					       (struct layout_party){ wanted->layout, declarer }))
		return thread_fail(thread, -ENOMEM);

	entry->offset = (*var)->offset;
	entry->collections = (*var)->collections;
	/* Pairs with the acquire in await_maker(). */
	smp_store_release(&entry->id, (*var)->id);
	futex_wake(&entry->id, INT_MAX);
	return 0;
}

/*
 * Returns 0 once the variable is made; 1 if nobody else is making it, which with @takes_over is
 * then up to the caller; or the thread has ended.
 */
static int await_maker(struct psmu_thread *thread, struct entry *entry, bool takes_over)
{
	struct engine *engine = &thread->domain->engine;
	u64 own = thread->carrier->serial;

	for (;;) {
		u64 maker = READ_ONCE(entry->maker);
		bool lost = !READ_ONCE(entry->id) && maker != own && thread->domain->carries_on &&
			    engine->ops->carrier_state(engine, maker) != PSM_CARRIER_PRESENT;

		/* Last, as the maker may have finished and left. Pairs with make()'s release. */
		if (smp_load_acquire(&entry->id))
			return 0;
		if (thread_check(thread))
			return thread->ended;
		if (maker == own ||
		    (lost && (!takes_over || try_cmpxchg(&entry->maker, &maker, own))))
			return 1;
		futex_wait(&entry->id, 0, now_ns() + MAKER_CHECK_NS);
		engine_look_for_failure(engine);
	}
}

static u64 meta_of(const struct heap *heap, u64 offset)
{
	return heap_list_first(heap, block_children(offset));
}

/* Gives @thread its own struct psmu_var for the entry at @offset, whose variable is made. */
static int map_entry(struct psmu_thread *thread, const struct psmu_var *wanted, u64 offset,
		     struct psmu_var **var)
{
	const struct psmu_domain *domain = thread->domain;
	const struct heap *heap = &domain->engine.values;
	const struct entry *entry = heap_at(heap, offset);
	struct psmu_var description = *wanted;

	/* Pairs with the release in make(). */
	description.id = smp_load_acquire(&entry->id);
	/* An outermost thread that has declared it before has the struct from remember(). */
	if (!thread->parent && description.id < domain->mapped.count &&
	    domain->mapped.at[description.id]) {
		*var = domain->mapped.at[description.id];
	} else {
		description.shared = true;
		description.offset = entry->offset;
		description.meta = meta_of(heap, offset);
		description.collections = entry->collections;
		if (var_map(thread, &description, var))
			return thread->ended;
	}
	return wanted->keeps_last ? var_keep_last(thread, *var) : 0;
}

/* Keeps an outermost thread's @var for reuse: a second struct would have bookings of its own. */
static int remember(struct psmu_thread *thread, struct psmu_var *var)
{
	struct psmu_domain *domain = thread->domain;

	while (domain->mapped.count <= var->id) {
		if (!vector_add(&domain->mapped))
			return thread_fail(thread, -ENOMEM);
	}
	domain->mapped.at[var->id] = var;
	return 0;
}

static void make_visible_from(struct psmu_domain *domain, struct entry *entry, u64 tick)
{
	u64 *newest = &domain_shared(domain)->newest_visible;
	u64 old = READ_ONCE(entry->visible_from), latest = READ_ONCE(*newest);

	while (tick < old && tick > latest && !try_cmpxchg(newest, &latest, tick))
		cpu_relax();
	while (tick < old && !try_cmpxchg(&entry->visible_from, &old, tick))
		cpu_relax();
}

static int check_shareable(const struct psmu_var *wanted)
{
	const struct psmu_type *type = wanted->policy->type;

	if (!wanted->policy->eager && !type->term)
		return 0;
	return set_error(
		-EINVAL,
		"%s '%s' cannot be the domain's, as no thread would be there to run its hooks; use psmu_var_create()",
		type->name, wanted->name);
}

/* Makes @wanted the entry's first declaration without a layout, unless it has one by now. */
static int add_raw(struct heap *heap, const struct psmu_var *wanted, u64 offset, const char *member)
{
	u64 none = 0,
	    added = heap_alloc(heap, meta_of(heap, offset), sizeof(struct raw_declaration));
	struct entry *entry = heap_at(heap, offset);
	struct raw_declaration *raw;

	if (!added)
		return -ENOMEM;
	raw = heap_at(heap, added);
	snprintf(raw->declarer, sizeof(raw->declarer), "%s", member);
	signature_of(wanted, &raw->signature);
	if (!try_cmpxchg(&entry->raw, &none, added))
		heap_free(heap, added);
	return 0;
}

/* Declarations without a layout must agree on the kind, even if one with a layout came first. */
static int check_raw(struct heap *heap, const struct psmu_var *wanted, u64 offset,
		     const char *member, bool declares)
{
	const struct entry *entry = heap_at(heap, offset);
	const struct raw_declaration *raw;
	u64 first;

	if (declares && entry->signature.has_layout && !READ_ONCE(entry->raw) &&
	    add_raw(heap, wanted, offset, member))
		return -ENOMEM;
	/* Pairs with the exchange in add_raw(). */
	first = smp_load_acquire(&entry->raw);
	if (!first)
		return 0;
	if (heap_sync(heap))
		return -ENOMEM;
	raw = heap_at(heap, first);
	return signature_check(wanted, &raw->signature, raw->declarer);
}

/*
 * Compares @wanted with the variable's layout or, if it has none itself, with the declarations that
 * had none. If it @declares and agrees, later ones are compared with it too. Returns 0, -EPROTOTYPE,
 * or fails the domain: a layout that cannot be read means that a member has overwritten the heap.
 */
static int check_layout(struct psmu_thread *thread, const struct psmu_var *wanted, u64 offset,
			const char *member, bool declares)
{
	const struct layout_party own = { wanted->layout, member };
	struct heap *heap = &thread->domain->engine.values;
	int ret;

	if (heap_sync(heap))
		ret = -ENOMEM;
	else if (!wanted->layout)
		ret = check_raw(heap, wanted, offset, member, declares);
	else if (declares)
		ret = var_layout_share(heap, meta_of(heap, offset), wanted->name, own);
	else
		ret = var_layout_check(heap, meta_of(heap, offset), wanted->name, own);
	if (ret == -EINVAL)
		set_error(ret, "variable '%s': %s", wanted->name, psmu_last_error());
	return !ret || ret == -EPROTOTYPE ? ret : thread_fail(thread, ret);
}

/* A declaration is refused. If its layout differs too, that says more than a size or a value. */
static int explain_by_layout(struct psmu_thread *thread, const struct psmu_var *wanted, u64 offset,
			     const char *member)
{
	struct entry *entry = heap_at(&thread->domain->engine.values, offset);
	/* The layout is there only once the variable is made. */
	int ret = wanted->layout ? await_maker(thread, entry, false) : 1;

	if (!ret)
		ret = check_layout(thread, wanted, offset, member, false);
	return ret < 0 ? ret : -EPROTOTYPE;
}

/*
 * Declares a variable for the member @declarer. Returns 0; -EINVAL, -EPERM or -EPROTOTYPE, which
 * are not yet counted as mistakes; or fails the domain.
 */
int var_declare(struct psmu_thread *thread, struct psmu_var *wanted, const char *declarer,
		struct psmu_var **var)
{
	struct psmu_domain *domain = thread->domain;
	u64 offset, initial = var_initial_hash(wanted->object.initial, wanted->object.value_size);
	struct entry *entry;
	int ret;

	if (check_shareable(wanted))
		return -EINVAL;
	if (domain->observes && var_look_up(thread, wanted->name, &(struct declared){}))
		return thread_check(thread) ?:
					      thread_error(
						      thread, -EPERM,
						      "has joined as an observer, and so cannot make '%s', which no member has declared yet",
						      wanted->name);
	offset = find_or_add(thread, wanted, declarer, initial);
	if (!offset)
		return thread_fail(thread, -ENOMEM);
	entry = heap_at(&domain->engine.values, offset);
	wanted->shared = true;
	ret = signature_check(wanted, &entry->signature, entry->declarer) ?:
		      check_initial(wanted, entry, initial);
	if (ret)
		return explain_by_layout(thread, wanted, offset, declarer);

	ret = await_maker(thread, entry, true);
	if (ret > 0)
		ret = make(thread, wanted, offset, declarer, var);
	else if (!ret)
		ret = check_layout(thread, wanted, offset, declarer, !domain->observes) ?:
			      map_entry(thread, wanted, offset, var);
	ret = ret ?: remember(thread, *var);
	if (ret || domain->observes)
		return ret;
	if (domain->rr && wanted->layout)
		rr_note_layout(thread, *var, wanted->layout);
	var_log_description(thread, *var);

	if (!(thread->flags & THREAD_UNLINKED))
		make_visible_from(domain, entry, thread->tick + 1);
	else if (!domain->is_latecomer &&
		 READ_ONCE(domain->engine.board->waits_for) == PSM_WAITS_MEMBERS)
		make_visible_from(domain, entry, 0);
	else
		domain->has_invisible_vars = true;
	return 0;
}

/* What an outermost thread has declared while unlinked counts as declared in this tick. */
void vars_make_visible(struct psmu_thread *thread)
{
	const struct psmu_var *var;
	u64 offset;

	if (thread->parent || !thread->domain->has_invisible_vars)
		return;
	thread->domain->has_invisible_vars = false;
	for (var = thread->vars; var; var = var->older) {
		if (var->shared && !find(thread, var->name, &offset))
			make_visible_from(thread->domain, heap_at(var->heap, offset),
					  thread->tick + 1);
	}
}

/* Returns 0; -ENOENT, without the last error; -EPROTOTYPE, uncounted; or fails the domain. */
int var_open_shared(struct psmu_thread *thread, struct psmu_var *wanted, struct psmu_var **var)
{
	u64 offset, tick = thread->flags & THREAD_UNLINKED ? PSM_MAX_TICK : thread->tick;
	int ret = find(thread, wanted->name, &offset);
	const struct entry *entry;

	if (ret || !offset)
		return ret ?: -ENOENT;
	entry = heap_at(&thread->domain->engine.values, offset);
	/* Pairs with the exchange in make_visible_from(): the variable is made. */
	if (smp_load_acquire(&entry->visible_from) > tick)
		return -ENOENT;
	ret = check_layout(thread, wanted, offset, thread->name ?: "this thread", false) ?:
		      signature_check(wanted, &entry->signature, entry->declarer)	 ?:
		      map_entry(thread, wanted, offset, var);
	return ret || thread->parent ? ret : remember(thread, *var);
}

/*
 * Finds a variable whether or not it can be opened yet. Returns 0; -ENOENT, without the last error,
 * if it has not been made; or fails the domain.
 */
int var_look_up(struct psmu_thread *thread, const char *name, struct declared *declared)
{
	struct heap *heap = &thread->domain->engine.values;
	const struct entry *entry;
	u64 offset;
	int ret = find(thread, name, &offset);

	if (ret || !offset)
		return ret ?: -ENOENT;
	entry = heap_at(heap, offset);
	/* Pairs with the release in make(). */
	if (!smp_load_acquire(&entry->id))
		return -ENOENT;
	if (heap_sync(heap))
		return thread_fail(thread, -ENOMEM);
	*declared = (struct declared){ .signature = entry->signature,
				       .initial = entry->initial,
				       .visible_from = READ_ONCE(entry->visible_from),
				       .meta = meta_of(heap, offset),
				       .id = READ_ONCE(entry->id) };
	memcpy(declared->declarer, entry->declarer, sizeof(declared->declarer) - 1);
	return 0;
}

/*
 * Brings a variable that var_look_up() has found into the scope of an outermost thread, without
 * making it visible to others. Returns 0; -EPROTOTYPE, uncounted; or fails the domain.
 */
int var_map_declared(struct psmu_thread *thread, struct psmu_var *wanted, struct psmu_var **var)
{
	const struct entry *entry;
	u64 offset;
	int ret = find(thread, wanted->name, &offset);

	if (ret)
		return ret;
	entry = heap_at(&thread->domain->engine.values, offset);
	return signature_check(wanted, &entry->signature, entry->declarer) ?:
		       map_entry(thread, wanted, offset, var)		   ?:
									     remember(thread, *var);
}
