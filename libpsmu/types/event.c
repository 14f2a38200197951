// SPDX-License-Identifier: MIT
/* event: every value emitted in a tick. The library keeps them, and puts them in order. */
#include <psmu/containers.h>

#include "types/common.h"

/* @count must be first, for collected_emit(). */
struct event {
	uint64_t count;
	uint64_t last_count;
};

static const char *event_configure(struct psmu_object *object)
{
	object->flags |= PSMU_ORDERED;
	if (object->initial)
		return STARTS_EMPTY;
	return object->capacity ? "it holds all that is emitted, so it takes no capacity" : NULL;
}

static unsigned int event_state(const struct psmu_object *object)
{
	return ((const struct event *)object->data)->count != 0;
}

static int event_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct event *event = object->data;

	*event = (struct event){ .last_count = ticks == 1 ? event->count : 0 };
	return 0;
}

static void *lend_values(const struct psmu_object *object, bool previous, size_t *size)
{
	const void *values;
	size_t count;

	if (psmu_object_collected(object, previous, &values, &count))
		return NULL;
	*size = count * object->value_size;
	return (void *)values;
}

static void *event_lend(const struct psmu_object *object, size_t *size)
{
	return lend_values(object, false, size);
}

static void *event_lend_last(const struct psmu_object *object, size_t *size)
{
	return lend_values(object, true, size);
}

static int event_last(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_collected(object, args, true);
}

static int event_last_count(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_count(args, ((const struct event *)object->data)->last_count);
}

static int event_present(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct event *)object->data)->count);
}

static int event_pre(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct event *)object->data)->last_count);
}

static int64_t event_view(const struct psmu_object *object, void *to, size_t room)
{
	size_t size;
	const void *values = event_lend(object, &size);

	return values ? view_bytes(to, room, values, size) : -1;
}

static const struct psmu_method event_methods[] = {
	{ .id = PSMU_EMIT, .name = "emit", .arg_size = PSMU_VALUE_SIZE, .call = collected_emit },
	{ READER(PSMU_READ, "read", PSMU_ANY_SIZE, collected_read), .lend = event_lend },
	{ READER(PSMU_COUNT, "count", sizeof(uint64_t), collected_count) },
	{ READER(PSMU_PRESENT, "present", sizeof(bool), event_present) },
	{ READER(PSMU_LAST, "last", PSMU_ANY_SIZE, event_last), .lend = event_lend_last },
	{ READER(PSMU_LAST_COUNT, "last_count", sizeof(uint64_t), event_last_count) },
	{ READER(PSMU_PRE, "pre", sizeof(bool), event_pre) },
};

#define EVENT_POLICY                                        \
	"emit: none. read, count: emit. "                   \
	"present (absent): emit. present (present): none. " \
	"last, last_count, pre: none"

const struct psmu_type *psmu_type_event(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "event",
		.states = "absent, present",
		.policy = EVENT_POLICY,
		PSMU_METHODS(event_methods),
		.data_size = sizeof(struct event),
		.flags = PSMU_TYPE_LAZY | PSMU_TYPE_RESETS | PSMU_TYPE_COLLECTS | PSMU_TYPE_AWAITS,
		.configure = event_configure,
		.state = event_state,
		.tick = event_tick,
		.view = event_view,
	};

	return &type;
}
