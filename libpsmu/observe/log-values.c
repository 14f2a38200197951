// SPDX-License-Identifier: MIT
/* Putting values and layouts together from the members' messages, none of which is trusted. */
#include <stdlib.h>

#include "base/error.h"
#include "observe/log-state.h"
#include "runtime/var/layouts.h"
#include "runtime/var/value-ring.h"

/* Keeps the contents. Afterwards @buffer has memory, even for no bytes. */
int log_buffer_reserve(struct log_buffer *buffer, u64 size)
{
	char *larger;

	if (buffer->bytes && size <= buffer->capacity)
		return 0;
	larger = realloc(buffer->bytes, size ?: 1);
	if (!larger) {
		set_memory_error();
		return -ENOMEM;
	}
	*buffer = (struct log_buffer){ larger, size };
	return 0;
}

int log_fill_value_entry(struct log *log, u32 id, struct log_entry *entry)
{
	struct known_var *known = log->vars[id];

	entry->kind = LOG_VALUE;
	entry->var = &known->var;
	known->announced = true;
	if (!known->to_reset && known->policy->fresh_state != PSM_STATE_KEPT &&
	    known->policy->nr_states != 1) {
		if (vector_append(&log->to_reset, id))
			return -ENOMEM;
		known->to_reset = true;
	}
	return !!(log->request.flags & PSM_LOG_VALUES);
}

int log_take_reset(struct log *log, struct log_entry *entry)
{
	struct known_var *known;
	struct value *value;

	log->resetting = log->to_reset.count;
	known = log->resetting ? log->vars[log->to_reset.at[--log->to_reset.count]] : NULL;
	if (!known || !known->to_reset)
		return 0;
	known->to_reset = false;
	value = &known->var.value;
	value->info.state = known->policy->state_names[known->policy->fresh_state];
	value->info.value = NULL;
	value->info.value_bytes = 0;
	value->size = 0;
	value->lost = false;
	entry->kind = LOG_RESET;
	entry->var = &known->var;
	return !!(log->request.flags & PSM_LOG_VALUES);
}

/* Copies a message's contents to @to; with @whole, from the ring too. Returns the bytes copied. */
static s64 unpack(struct log *log, const struct value_head *head, bool whole, struct log_buffer *to)
{
	const char *payload = (const char *)(head + 1);
	u64 position, size = min_u64(value_payload_size(head), head->size);

	if (head->form == VALUE_IN_RING) {
		size = min_u64(size, PSMU_MAX_VIEW);
		memcpy(&position, payload + PSMU_MAX_VIEW, sizeof(position));
		if (whole && head->size <= VALUE_RING_TICK_SIZE &&
		    !log_buffer_reserve(to, head->size) &&
		    value_ring_read(&log->engine->values, position, head->size, to->bytes))
			return head->size;
	}
	if (log_buffer_reserve(to, size))
		return -ENOMEM;
	memcpy(to->bytes, payload, size);
	return (s64)size;
}

static int take_contents(struct log *log, u32 id, const struct value_head *head,
			 struct log_entry *entry)
{
	struct known_var *known = log->vars[id];
	struct value *value = &known->var.value;
	s64 size = unpack(log, head, known->needed > PSMU_MAX_VIEW, &known->data);

	if (size < 0)
		return (int)size;
	value->info.state = known->policy->state_names[head->state % PSM_MAX_STATES];
	value->info.kind = head->kind <= PSMU_F32 ? head->kind : PSMU_BYTES;
	value->info.value = head->form >= VALUE_START ? known->data.bytes : NULL;
	value->info.value_bytes = head->size;
	value->size = size;
	value->is_raw = false;
	value->lost = head->form == VALUE_LEFT_OUT;
	if (head->form != VALUE_INLINE && head->form != VALUE_NONE && log_note_large(log, id))
		return -ENOMEM;
	return log_fill_value_entry(log, id, entry);
}

/* Keeps the layout that @described has got, and tells the reader if that is news. */
static int take_layout(struct log *log, u32 id, const struct value *described,
		       struct log_entry *entry)
{
	struct known_var *known = log->vars[id];
	struct value *value = &known->var.value;
	bool is_new = described->layout != value->layout ||
		      described->malformed != value->malformed;

	value->layout = described->layout;
	value->malformed = described->malformed;
	if (!is_new || !known->announced)
		return 0;
	known->asked_at = 0;
	if (value->info.value_bytes > PSMU_MAX_VIEW && log_note_large(log, id))
		return -ENOMEM;
	return log_fill_value_entry(log, id, entry);
}

static int take_description(struct log *log, const struct psm_record *record,
			    struct log_entry *entry)
{
	struct known_var *known = log->vars[record->id];
	struct value *value = &known->var.value, described = {};
	u32 flags = record->value.version;

	known->meta = record->value.words[0];
	if (!(flags & DESCRIBED_LAYOUT_ONLY)) {
		value->value_size = record->value.words[1];
		value->is_list = type_is_list(value->info.type, flags & DESCRIBED_VIEW);
		value->collects = flags & DESCRIBED_COLLECTS;
	}
	described.value_size = value->value_size;
	if (value->layout && value->layout->value_size == described.value_size)
		described.layout = value->layout;
	if (flags & DESCRIBED_SHARED)
		viewer_load_layout(&log->viewer, known->meta, &described);
	return take_layout(log, record->id, &described, entry);
}

/* Returns the layout that a message has, to be passed to free(); or NULL. */
static struct layout *find_image(struct log *log, u64 meta, const struct value_head *head)
{
	struct log_buffer image = {};
	struct layout *layout = NULL;
	u64 hash;

	if (unpack(log, head, true, &image) == (s64)head->size)
		layout_load(image.bytes, head->size, &layout);
	free(image.bytes);
	if (layout)
		return layout;
	/* The one in the heap will do, unless the variable has gone meanwhile. */
	memcpy(&hash, head + 1, sizeof(hash));
	var_layout_load(&log->engine->values, meta, &layout);
	if (layout && image_hash(layout) == hash)
		return layout;
	free(layout);
	return NULL;
}

static int take_image(struct log *log, u32 id, const struct value_head *head,
		      struct log_entry *entry)
{
	struct layout *layout = find_image(log, log->vars[id]->meta, head);
	struct value described = { .value_size = log->vars[id]->var.value.value_size,
				   .malformed = !layout };

	if (layout)
		viewer_set_layout(&log->viewer, layout, &described);
	return take_layout(log, id, &described, entry);
}

/* Values from two carriers may be logged out of order, so an older version is ignored. */
int log_take_value(struct log *log, const struct psm_record *record, struct log_entry *entry)
{
	struct known_var *known = log->vars[record->id];
	const struct value_head *head;

	if (!(log->request.flags & PSM_LOG_VALUES))
		return 0;
	if (record->part == VALUE_DESCRIPTION)
		return take_description(log, record, entry);
	if (!record->part &&
	    (!known->nr_parts || (s32)(record->value.version - known->version) > 0)) {
		struct value_head first;

		memcpy(&first, record->value.words, sizeof(first));
		if (log_buffer_reserve(&known->message, value_nr_parts(&first) * VALUE_PART_SIZE))
			return -ENOMEM;
		known->version = record->value.version;
		known->nr_parts = 0;
	}
	if (record->value.version != known->version || record->part != known->nr_parts ||
	    record->part >= known->message.capacity / VALUE_PART_SIZE)
		return 0;
	memcpy(known->message.bytes + record->part * VALUE_PART_SIZE, record->value.words,
	       VALUE_PART_SIZE);
	head = (const struct value_head *)known->message.bytes;
	if (++known->nr_parts != value_nr_parts(head))
		return 0;
	return head->kind == VALUE_IS_LAYOUT ? take_image(log, record->id, head, entry) :
					       take_contents(log, record->id, head, entry);
}
