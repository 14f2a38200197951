/* SPDX-License-Identifier: MIT */
/*
 * What members tell the log of their variables, in operations PSM_OP_VALUE of two words each.
 *
 * A value is a *message*: a struct value_head, and the bytes that its form says. Its parts are
 * numbered from 0, and all have the variable's @nr_logged as their version.
 */
#ifndef PSMU_RUNTIME_VAR_VALUE_LOG_H
#define PSMU_RUNTIME_VAR_VALUE_LOG_H

#include "base/hash.h"
#include "layout/layout.h"
#include "runtime/var/var.h"

#define VALUE_PART_SIZE (2 * sizeof(u64))
#define VALUE_MAX_INLINE 1024

/**
 * enum value_form - what follows a struct value_head
 * @VALUE_NONE: nothing, as the variable has no value to show
 * @VALUE_LEFT_OUT: nothing, as it would take too long to put the value together
 * @VALUE_START: its first PSMU_MAX_VIEW bytes
 * @VALUE_INLINE: all of it, which is at most VALUE_MAX_INLINE bytes
 * @VALUE_IN_RING: its first PSMU_MAX_VIEW bytes, and then its position in the value ring
 */
enum value_form {
	VALUE_NONE,
	VALUE_LEFT_OUT,
	VALUE_START,
	VALUE_INLINE,
	VALUE_IN_RING,
};

/*
 * In place of a kind: the message has the image of the variable's layout. Unless that is inline,
 * its hash stands for its first bytes, so that a reader can recognise it in the heap.
 */
#define VALUE_IS_LAYOUT 0xff

static inline u64 image_hash(const struct layout *layout)
{
	return hash_words(HASH_START, layout->image, layout->image_size);
}

/* @size is that of the whole value, @state the policy's, and @kind an enum psmu_kind. */
struct value_head {
	u64 size : 40;
	u64 state : 8;
	u64 kind : 8;
	u64 form : 8;
};

/*
 * The part with this number stands alone, and describes the variable. Its words are the offset of
 * the metadata and the size of one value, and its version has the flags below.
 */
#define VALUE_DESCRIPTION 0xffff
/* Its type has a view; it collects values; it is the domain's, so its layout stays in the heap. */
#define DESCRIBED_VIEW (1U << 0)
#define DESCRIBED_COLLECTS (1U << 1)
#define DESCRIBED_SHARED (1U << 2)
/* It says nothing but that the layout in the heap may be new. */
#define DESCRIBED_LAYOUT_ONLY (1U << 3)

/* The bytes that follow @head. */
static inline size_t value_payload_size(const struct value_head *head)
{
	if (head->form == VALUE_INLINE)
		return min_u64(head->size, VALUE_MAX_INLINE);
	if (head->form == VALUE_IN_RING)
		return PSMU_MAX_VIEW + sizeof(u64);
	return head->form == VALUE_START ? PSMU_MAX_VIEW : 0;
}

static inline unsigned int value_nr_parts(const struct value_head *head)
{
	return align_up(sizeof(*head) + value_payload_size(head), VALUE_PART_SIZE) /
	       VALUE_PART_SIZE;
}

void var_post_value(struct psmu_thread *thread, const struct psmu_var *var, bool changed);
void var_post_description(struct psmu_thread *thread, const struct psmu_var *var);
/* After var_layout_share(), for a caller that has only the variable's number and metadata. */
void var_log_shared_layout(struct psmu_thread *thread, u32 id, u64 meta);

/* Logs the value if an observer wants that. Needs the lock, unless no other thread can use @var. */
static inline void var_log_value(struct psmu_thread *thread, const struct psmu_var *var,
				 bool changed)
{
	if (unlikely(READ_ONCE(var->board->logs) & PSM_LOG_VALUES))
		var_post_value(thread, var, changed);
}

/* For a variable that the caller has just made, or a domain's that may have got a layout. */
static inline void var_log_description(struct psmu_thread *thread, const struct psmu_var *var)
{
	if (unlikely(READ_ONCE(var->board->logs) & PSM_LOG_VALUES))
		var_post_description(thread, var);
}

#endif /* PSMU_RUNTIME_VAR_VALUE_LOG_H */
