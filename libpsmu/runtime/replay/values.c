// SPDX-License-Identifier: MIT
/*
 * The values that steps pass: their hashes, which leave out padding, and for 'psmctl verify' the
 * values themselves and their layouts.
 *
 * A thread whose declaration has no layout goes by the one that another member has given. That
 * counts from the first tick which is sure to begin after the declaration: the next one, or the one
 * in which an unlinked declarer links. Other threads cannot tell in time which tick that is, so
 * they send hashes both with and without the padding, and the declarer tells psmctl.
 */
#include <stdlib.h>

#include "base/cache.h"
#include "base/hash.h"
#include "runtime/fault/backup.h"
#include "runtime/var/layouts.h"
#include "runtime/var/meta.h"

/* Returns NULL if the variable has no layout in shared memory yet, or it cannot be read. */
static const struct layout *supplied_layout(struct psmu_thread *thread, struct psmu_var *var)
{
	struct layout *layout;

	if (!var->rr_state.supplied && READ_ONCE(var_meta_of(var)->layout) &&
	    !heap_sync(var->heap) && !var_layout_load(var->heap, var->meta, &layout) && layout)
		var->rr_state.supplied =
			layout_cache_add(&thread->domain->policies.layouts, layout);
	return var->rr_state.supplied;
}

/* With @var's lock held. A step on an observer's @copy must hash as one on @var would. */
void rr_mirror_layout(struct psmu_thread *thread, struct psmu_var *copy, struct psmu_var *var)
{
	copy->rr_state.supplied = supplied_layout(thread, var);
}

static const struct layout *known_layout(struct psmu_thread *thread, struct psmu_var *var)
{
	return var->layout ?: supplied_layout(thread, var);
}

static bool have_padding(const struct layout *layout, const struct rr_bytes *bytes)
{
	return layout && layout_has_padding(layout) && bytes->content != RR_PLAIN_BYTES;
}

/*
 * A copy of @size bytes with their padding cleared, and zeros up to the end of the last value, as a
 * key is only the start of one. For cached_free(); NULL if memory is short.
 */
static char *copy_without_padding(const struct layout *layout, const char *bytes, size_t size)
{
	size_t at, each = layout->value_size, room = (size + each - 1) / each * each;
	char *copy = cached_malloc(room);

	if (!copy)
		return NULL;
	memset(mempcpy(copy, bytes, size), 0, room - size);
	for (at = 0; at < room; at += each)
		layout_clear_padding(layout, copy + at);
	return copy;
}

static u64 hash_without_padding(const struct layout *layout, u64 hash, const char *at, size_t size)
{
	char *last;

	for (; size >= layout->value_size; at += layout->value_size, size -= layout->value_size)
		hash = layout_hash(layout, hash, at);
	last = size ? copy_without_padding(layout, at, size) : NULL;
	if (last)
		hash = layout_hash(layout, hash, last);
	cached_free(last);
	return hash;
}

/* With @is_sure, @layout counts whatever psmctl has been told. */
static void add_hashes(struct rr_access *access, const struct rr_bytes *bytes,
		       const struct layout *layout, bool is_sure)
{
	u64 size = bytes->size;
	u64 whole = 0, unpadded = 0;

	if (!have_padding(layout, bytes) || !is_sure)
		whole = unpadded = hash_lanes(size, bytes->at, size);
	if (have_padding(layout, bytes))
		unpadded = hash_without_padding(layout, size, bytes->at, size);
	access->values = hash_u64(access->values, is_sure ? unpadded : whole);
	access->unpadded = hash_u64(access->unpadded, unpadded);
}

static void add_bytes(struct rr_access *access, const struct rr_bytes *bytes)
{
	struct psmu_var *var = access->var;

	if (var->rr->format_1)
		access->digest = hash_words(access->digest, bytes->at, bytes->size);
	else if (bytes->size)
		add_hashes(access, bytes, known_layout(access->thread, var), var->layout);
}

/* Call it before the method, which may overwrite its argument with its result. */
void rr_access_gives(struct rr_access *access, struct rr_bytes arg)
{
	access->arg = arg;
	add_bytes(access, &arg);
}

void rr_access_takes(struct rr_access *access, struct rr_bytes result)
{
	access->result = result;
	access->flags |= result.content ? RR_STEP_TAKES : 0;
	add_bytes(access, &result);
}

/* Sends @message with the first piece of @size bytes, and messages of the kind @rest with others. */
static void send_pieces(struct psmu_thread *thread, struct rr_message message, enum rr_kind rest,
			const char *bytes, size_t size)
{
	do {
		size_t piece = min_u64(size - message.value.offset, RR_MAX_PAYLOAD);

		rr_send_step(thread, &message, size ? bytes + message.value.offset : NULL, piece);
		message.kind = rest;
		message.value.offset += piece;
	} while (message.value.offset < size);
}

/* Returns the hash by which psmctl knows it from then on, which is not 0. */
static u64 send_layout(struct psmu_thread *thread, const struct layout *layout)
{
	struct rr_message message = rr_message_of(thread->domain->rr, RR_LAYOUT, "");

	message.value.size = layout->image_size;
	message.value.layout = hash_mix(hash_lanes(0, layout->image, layout->image_size)) | 1;
	send_pieces(thread, message, RR_LAYOUT, (const char *)layout->image, layout->image_size);
	return message.value.layout;
}

/* Sends @message, and with it @bytes unless they are too many. */
static void send_value(const struct rr_access *access, struct rr_message message,
		       const struct rr_bytes *bytes)
{
	bool is_result = bytes == &access->result;
	struct psmu_var *var = access->var;
	const struct layout *layout = known_layout(access->thread, var);
	size_t size = bytes->size > (is_result ? RR_MAX_PAYLOAD : RR_MAX_VALUE) ? 0 : bytes->size;
	char *copy = NULL;

	if (layout && !var->rr_state.layout_hash)
		var->rr_state.layout_hash = send_layout(access->thread, layout);
	message.value = (struct rr_value){ .size = bytes->size,
					   .layout = var->rr_state.layout_hash,
					   .value_size = var->object.value_size,
					   .content = bytes->content ?: RR_PLAIN_BYTES,
					   .kind = var->object.kind,
					   .flags = (is_result ? RR_VALUE_IS_RESULT : 0) |
						    (var->shared ? RR_VALUE_SHARED : 0) |
						    (var->array ? RR_VALUE_IN_ARRAY : 0) };
	if (size && have_padding(layout, bytes)) {
		copy = copy_without_padding(layout, bytes->at, size);
		size = copy ? size : 0;
	}
	send_pieces(access->thread, message, RR_VALUE, copy ?: bytes->at, size);
	cached_free(copy);
}

static void send_access(const struct rr_access *access, struct rr_message *message)
{
	const struct rr_hook *rr = access->var->rr;

	if (!rr->format_1) {
		/* Digests are summed, so each is tied to its step, or two could change places. */
		message->step.values = hash_mix(access->values ^ message->key);
		message->step.unpadded = hash_mix(access->unpadded ^ message->key);
		message->step.flags = access->flags;
	}
	if (!rr->sends_values) {
		rr_send_step(access->thread, message, NULL, 0);
		return;
	}
	if (access->arg.content || !access->result.content) {
		send_value(access, *message, &access->arg);
		message->kind = RR_VALUE;
	}
	if (access->result.content)
		send_value(access, *message, &access->result);
}

/* Ends the step, as rr_step_end() does one that is on no variable. */
void rr_access_end(const struct rr_access *access, bool writes)
{
	struct rr_message message =
		rr_step_message(access->thread, access->var->name, writes, access->digest);

	send_access(access, &message);
	/*
	 * A death with a borrow open does damage, and a replay takes that to mean that it came
	 * inside the last step. So the time after this one counts as a step that writes nothing.
	 */
	if (!writes || !(access->thread->flags & THREAD_BORROWS) || access->var->rr->format_1)
		return;
	/* From here on a replay completes the step, so no death may roll it back. */
	if (access->ends_call && access->var->outlives_writers)
		backup_complete(access->var);
	WRITE_ONCE(access->thread->carrier->link.queue->epitaph[1], message.arg + 1);
}

/* With the lock held: @sum is the value that this tick's emits combine to so far. */
void rr_note_sum(struct psmu_thread *thread, struct psmu_var *var, const void *sum)
{
	struct rr_access access = { thread, var,
				    .arg = { sum, var->object.value_size, RR_ONE_VALUE } };
	struct rr_message message = rr_message_of(var->rr, RR_SUM, var->name);

	/* Which thread emits last is chance, so the hash must not go by that one's own layout. */
	add_hashes(&access, &access.arg, var->shared ? supplied_layout(thread, var) : var->layout,
		   !var->shared);
	message.key = hash_mix(rr_key(var));
	message.step.thread = message.key;
	send_access(&access, &message);
}

/* It changes what others hash, so it counts as a step for deaths. */
static void send_declaration(struct psmu_thread *thread, const struct psmu_var *var,
			     const struct layout *layout, u64 ticks_ahead)
{
	struct rr_message message = rr_message_of(var->rr, RR_DECLARED, var->name);

	rr_count_effect(thread);
	message.who = thread->carrier->link.queue->epitaph[0];
	message.arg = thread->carrier->link.queue->epitaph[1];
	message.key = message.next_tick - 1 + ticks_ahead;
	if (var->rr->sends_values)
		message.value.layout = send_layout(thread, layout);
	rr_send_step(thread, &message, NULL, 0);
}

/* @thread has declared @var with @layout. */
void rr_note_layout(struct psmu_thread *thread, struct psmu_var *var, const struct layout *layout)
{
	if (var->rr->format_1 || !layout_has_padding(layout))
		return;
	if (thread->flags & THREAD_UNLINKED) {
		var->rr_state.declared = layout;
		thread->rr_declared = true;
	} else {
		send_declaration(thread, var, layout, 1);
	}
}

/* The layouts that @thread has declared while it was unlinked count in this tick already. */
void rr_note_layouts_at_link(struct psmu_thread *thread)
{
	struct psmu_var *var;

	thread->rr_declared = false;
	for (var = thread->vars; var; var = var->older) {
		if (var->rr_state.declared)
			send_declaration(thread, var, var->rr_state.declared, 0);
		var->rr_state.declared = NULL;
	}
}
