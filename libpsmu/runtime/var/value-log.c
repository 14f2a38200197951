// SPDX-License-Identifier: MIT
/* Sending values and layouts to the log. Nothing here waits for a reader, or can fail a call. */
#include "runtime/var/value-log.h"

#include "runtime/var/meta.h"
#include "runtime/var/value-ring.h"

/* With more collected values, a write is logged without the value, as each would sort them all. */
#define FEW_COLLECTED 64

/* The records that one tick may spend on inline values of more than PSMU_MAX_VIEW bytes. */
#define INLINE_BUDGET (PSM_LOG_RECORDS / 16)

/*
 * The engine's brake counts only records. So a value in the ring is followed by an empty record for
 * each so many bytes, and the ring is as long as the log: a reader that brakes keeps up with both.
 */
#define BYTES_PER_RECORD (VALUE_RING_SIZE / PSM_LOG_RECORDS)
#define RING_BUDGET (VALUE_RING_TICK_SIZE / BYTES_PER_RECORD)

/* A budget is one word: the low bits of the tick, and below them the records spent in that. */
#define SPENT_BITS 20

struct message {
	_Alignas(BLOCK_UNIT) char payload[VALUE_MAX_INLINE];
	struct value_head head;
};

/* Takes @count records from this tick's @limit, if they are left. */
static bool spend(const struct psmu_var *var, u64 *budget, u64 count, u64 limit)
{
	u64 fresh = READ_ONCE(var->board->next_tick) << SPENT_BITS;
	u64 old = READ_ONCE(*budget), spent;

	do {
		spent = (old - fresh) >> SPENT_BITS ? 0 : old - fresh;
		if (spent + count > limit)
			return false;
	} while (!try_cmpxchg(budget, &old, fresh + spent + count));
	return true;
}

static u64 records_for_ring(u64 size)
{
	return align_up(size, BYTES_PER_RECORD) / BYTES_PER_RECORD;
}

/* Copies up to @room bytes of what the message is about. Returns the size of all, or below 0. */
static s64 copy_contents(const struct psmu_var *var, const struct message *message, void *to,
			 size_t room)
{
	if (message->head.kind != VALUE_IS_LAYOUT)
		return var_view(var, to, room);
	memcpy(to, var->layout->image, min_u64(var->layout->image_size, room));
	return (s64)var->layout->image_size;
}

static bool put_inline(struct domain_shared *shared, const struct psmu_var *var,
		       struct message *message, u64 size)
{
	if (size > VALUE_MAX_INLINE ||
	    !spend(var, &shared->inline_budget, size / VALUE_PART_SIZE, INLINE_BUDGET))
		return false;
	if (copy_contents(var, message, message->payload, size) == (s64)size)
		message->head.form = VALUE_INLINE;
	return true;
}

static void put_in_ring(struct domain_shared *shared, const struct psmu_var *var,
			struct message *message, u64 size)
{
	u32 key = value_ring_key(var->name, var_view_size(var));
	struct ring_slot slot;

	if (message->head.kind != VALUE_IS_LAYOUT && !value_ring_is_wanted(var->engine, key))
		return;
	if (!spend(var, &shared->ring_budget, records_for_ring(size), RING_BUDGET) ||
	    !value_ring_begin(var->heap, size, &slot))
		return;
	if (copy_contents(var, message, slot.data, size) == (s64)size) {
		memcpy(message->payload, slot.data, PSMU_MAX_VIEW);
		memcpy(message->payload + PSMU_MAX_VIEW, &slot.position, sizeof(slot.position));
		message->head.form = VALUE_IN_RING;
	}
	value_ring_end(var->heap, &slot);
}

static void fill_message(struct psmu_thread *thread, const struct psmu_var *var,
			 struct message *message)
{
	struct domain_shared *shared = domain_shared(thread->domain);
	s64 size;

	memset(message->payload, 0, PSMU_MAX_VIEW);
	size = copy_contents(var, message, message->payload, PSMU_MAX_VIEW);
	if (size >= 0) {
		message->head.form = size > PSMU_MAX_VIEW ? VALUE_START : VALUE_INLINE;
	} else if (var->collections && var->object.value_size > PSMU_MAX_VIEW) {
		/* An ordered signal can be combined only with room for all of it. */
		size = (s64)var->object.value_size;
	} else {
		message->head.form = VALUE_NONE;
		return;
	}
	message->head.size = size;
	if (size > PSMU_MAX_VIEW && !put_inline(shared, var, message, size))
		put_in_ring(shared, var, message, size);
}

static void post_message(struct psmu_thread *thread, const struct psmu_var *var,
			 const struct message *message)
{
	size_t done = 0, size = value_payload_size(&message->head);
	u32 version = ++var_meta_of(var)->nr_logged;
	u64 part, nr_empty;

	for (part = 0; part < value_nr_parts(&message->head); part++) {
		size_t skipped = part ? 0 : sizeof(message->head);
		size_t length = min_u64(size - done, VALUE_PART_SIZE - skipped);
		u64 words[2] = {};

		memcpy(words, &message->head, skipped);
		memcpy((char *)words + skipped, message->payload + done, length);
		done += length;
		thread_post(thread, PSM_OP_VALUE, .var = var->id, .methods = part, .arg = version,
			    .codes = words[0], .cookie = words[1]);
	}
	nr_empty = message->head.form == VALUE_IN_RING ? records_for_ring(message->head.size) : 0;
	while (nr_empty--)
		thread_post(thread, PSM_OP_VALUE, .var = 0);
}

void var_post_value(struct psmu_thread *thread, const struct psmu_var *var, bool changed)
{
	struct var_meta *meta = var_meta_of(var);
	struct message message;

	/* A member that only observes may be working on a copy, and has changed nothing. */
	if (thread->flags & THREAD_OBSERVES)
		return;
	/* A read makes up for a write that was logged without its value. */
	if (!changed && !meta->left_out)
		return;
	message.head = (struct value_head){ .state = READ_ONCE(var->cell->state) % PSM_MAX_STATES,
					    .kind = var_view_kind(var),
					    .form = VALUE_LEFT_OUT };
	meta->left_out = changed && collections_count(var) > FEW_COLLECTED;
	if (!meta->left_out)
		fill_message(thread, var, &message);
	post_message(thread, var, &message);
}

void var_post_description(struct psmu_thread *thread, const struct psmu_var *var)
{
	struct message message;

	thread_post(thread, PSM_OP_VALUE, .var = var->id, .methods = VALUE_DESCRIPTION,
		    .arg = (var->policy->type->view ? DESCRIBED_VIEW : 0) |
			   (var->collections ? DESCRIBED_COLLECTS : 0) |
			   (var->shared ? DESCRIBED_SHARED : 0),
		    .codes = var->meta, .cookie = var_view_size(var));
	if (var->shared || !var->layout)
		return;
	/* A thread's variable may be gone, with its layout, by the time that this is read. */
	message.head = (struct value_head){ .kind = VALUE_IS_LAYOUT };
	fill_message(thread, var, &message);
	if (message.head.form != VALUE_INLINE)
		memcpy(message.payload, &(u64){ image_hash(var->layout) }, sizeof(u64));
	post_message(thread, var, &message);
}

void var_log_shared_layout(struct psmu_thread *thread, u32 id, u64 meta)
{
	if (READ_ONCE(thread->domain->engine.board->logs) & PSM_LOG_VALUES)
		thread_post(thread, PSM_OP_VALUE, .var = id, .methods = VALUE_DESCRIPTION,
			    .arg = DESCRIBED_SHARED | DESCRIBED_LAYOUT_ONLY, .codes = meta);
}
