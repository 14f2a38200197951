// SPDX-License-Identifier: MIT
/*
 * signal: a value that starts each tick as the default, and that emitters add to.
 *
 * The tick hook copies no value. It only swaps two buffers, and marks this tick's as empty.
 * The exception is PSMU_ORDERED: emitted values are collected, and a read or the tick hook folds
 * them in program order.
 */
#include "types/common.h"

#define SIGNAL_POLICY(emit)                                       \
	"init: init. emit: " emit ". read: init, emit. "          \
	"present (absent): init, emit. present (present): init. " \
	"pre, last: none"

/**
 * struct signal - the head of the data, under the variable's lock; the buffers follow
 * @present: it has been emitted in this tick, since the last init; the policy state
 * @was_present: it was present when the last tick ended
 * @has_value: this tick's buffer holds its value; otherwise the value is the default
 * @had_value: the other buffer holds the last tick's value; otherwise that was the default
 * @flipped: this tick's buffer is BUFFER_SECOND
 * @has_base: after an init, the ordered values add to BUFFER_BASE, not to the default
 * @unfolded: there are ordered values that this tick's buffer lacks
 */
struct signal {
	bool present;
	bool was_present;
	bool has_value;
	bool had_value;
	bool flipped;
	bool has_base;
	bool unfolded;
};

_Static_assert(!offsetof(struct signal, present), "see psmu_object_first_byte()");
_Static_assert(sizeof(struct signal) <= sizeof(uint64_t), "see buffer_offset(), and struct backup");

enum {
	BUFFER_FIRST,
	BUFFER_SECOND,
	BUFFER_DEFAULT,
	BUFFER_BASE
};

static bool is_ordered(const struct psmu_object *object)
{
	return object->flags & PSMU_ORDERED;
}

static inline size_t buffer_offset(const struct psmu_object *object, unsigned int which)
{
	if (__builtin_expect(object->value_size == sizeof(uint64_t), 1))
		return (1 + which) * sizeof(uint64_t);
	return padded(object, sizeof(struct signal)) + which * padded(object, object->value_size);
}

static inline void *buffer(const struct psmu_object *object, unsigned int which)
{
	return (char *)object->data + buffer_offset(object, which);
}

static const char *signal_configure(struct psmu_object *object)
{
	if (object->capacity)
		return NO_CAPACITY;
	if (is_ordered(object) && !object->combine)
		return "PSMU_ORDERED needs a way to combine";
	if (object->value_size && !object->combine)
		object->policy = SIGNAL_POLICY("init, emit");
	object->data_size = buffer_offset(object, BUFFER_BASE + is_ordered(object));
	return NULL;
}

static int signal_create(const struct psmu_object *object)
{
	if (object->initial)
		copy_value(object, buffer(object, BUFFER_DEFAULT), object->initial);
	return 0;
}

/* Combines all the collected values afresh, since a late one may belong before earlier ones. */
static int fold_into(const struct psmu_object *object, void *sum)
{
	const struct signal *signal = object->data;
	const void *values;
	size_t i, count;
	int ret;

	ret = psmu_object_collected(object, false, &values, &count);
	if (ret)
		return ret;
	copy_value(object, sum,
		   signal->has_base ? buffer(object, BUFFER_BASE) : buffer(object, BUFFER_DEFAULT));
	for (i = 0; i < count; i++)
		object->combine(sum, (const char *)values + i * object->value_size,
				object->value_size, object->context);
	return 0;
}

static __attribute__((noinline)) int fold(const struct psmu_object *object)
{
	struct signal *signal = object->data;
	int ret = fold_into(object, buffer(object, signal->flipped));

	if (ret)
		return ret;
	signal->has_value = true;
	signal->unfolded = false;
	return 0;
}

static int signal_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct signal *signal = object->data;
	int ret = signal->unfolded && ticks == 1 ? fold(object) : 0;

	*signal = (struct signal){
		.was_present = ticks == 1 && signal->present,
		.had_value = ticks == 1 && signal->has_value,
		.flipped = signal->flipped != signal->has_value,
	};
	return ret;
}

static inline void *signal_lend_value(const struct psmu_object *object, size_t *size)
{
	const struct signal *signal = object->data;

	*size = object->value_size;
	if (signal->unfolded && fold(object))
		return NULL;
	return buffer(object, signal->has_value ? signal->flipped : BUFFER_DEFAULT);
}

static void *signal_lend_last(const struct psmu_object *object, size_t *size)
{
	const struct signal *signal = object->data;

	*size = object->value_size;
	return buffer(object, signal->had_value ? !signal->flipped : BUFFER_DEFAULT);
}

/* Without a way to combine, the borrower finds stale bytes, and must replace the whole value. */
static void *signal_lend_sum(const struct psmu_object *object, size_t *size)
{
	struct signal *signal = object->data;
	void *sum = buffer(object, signal->flipped);

	*size = object->value_size;
	if (is_ordered(object))
		return NULL;
	if (!signal->has_value && object->combine)
		copy_value(object, sum, buffer(object, BUFFER_DEFAULT));
	return sum;
}

static void signal_settle_sum(const struct psmu_object *object)
{
	struct signal *signal = object->data;

	signal->has_value = true;
	signal->present = true;
}

/* Out of line, so that the common case, adding to an existing sum, need not spill registers. */
static __attribute__((noinline)) int emit_slow(const struct psmu_object *object,
					       const struct psmu_args *args)
{
	struct signal *signal = object->data;
	size_t size;

	if (is_ordered(object)) {
		int ret = psmu_object_collect(object, args, args->arg);

		if (!ret)
			signal->present = signal->unfolded = true;
		return ret;
	}
	combine_value(object, signal_lend_sum(object, &size), args->arg);
	signal_settle_sum(object);
	return 0;
}

static int signal_emit(const struct psmu_object *object, const struct psmu_args *args)
{
	struct signal *signal = object->data;

	if (!signal->has_value || !object->combine || is_ordered(object))
		return emit_slow(object, args);
	signal->present = true;
	object->combine(buffer(object, signal->flipped), args->arg, object->value_size,
			object->context);
	return 0;
}

static int signal_init(const struct psmu_object *object, const struct psmu_args *args)
{
	struct signal *signal = object->data;

	copy_value(object, buffer(object, signal->flipped), args->arg);
	signal->has_value = true;
	signal->present = false;
	if (is_ordered(object)) {
		psmu_object_discard(object);
		copy_value(object, buffer(object, BUFFER_BASE), args->arg);
		signal->has_base = true;
		signal->unfolded = false;
	}
	return 0;
}

static __always_inline int give_value(const struct psmu_object *object,
				      const struct psmu_args *args)
{
	size_t size;
	const void *value = signal_lend_value(object, &size);

	if (!value)
		return -ENOMEM;
	copy_value(object, args->result, value);
	return 0;
}

/* Out of line, so that the common case, reading one number, need not spill registers. */
static __attribute__((noinline)) int read_slow(const struct psmu_object *object,
					       const struct psmu_args *args)
{
	return give_value(object, args);
}

static int signal_read(const struct psmu_object *object, const struct psmu_args *args)
{
	const struct signal *signal = object->data;

	if (signal->unfolded || object->value_size != sizeof(uint64_t))
		return read_slow(object, args);
	return give_value(object, args);
}

static int signal_last(const struct psmu_object *object, const struct psmu_args *args)
{
	size_t size;

	copy_value(object, args->result, signal_lend_last(object, &size));
	return 0;
}

static int signal_present(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct signal *)object->data)->present);
}

static int signal_pre(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct signal *)object->data)->was_present);
}

static bool signal_equal(const struct psmu_object *a, const struct psmu_object *b)
{
	const struct signal *first = a->data, *second = b->data;
	size_t size;
	const void *value_a = signal_lend_value(a, &size), *value_b = signal_lend_value(b, &size);

	return first->present == second->present && first->was_present == second->was_present &&
	       value_a && value_b && !memcmp(value_a, value_b, size) &&
	       !memcmp(signal_lend_last(a, &size), signal_lend_last(b, &size), a->value_size);
}

static int64_t signal_view(const struct psmu_object *object, void *to, size_t room)
{
	const struct signal *signal = object->data;
	/* Read as a byte: the data may be anything, and the compiler takes a bool to be 0 or 1. */
	unsigned int own = *((const unsigned char *)signal + offsetof(struct signal, flipped)) & 1;

	if (!is_ordered(object) || !signal->unfolded)
		return view_bytes(to, room,
				  buffer(object, signal->has_value ? own : BUFFER_DEFAULT),
				  object->value_size);
	return object->value_size > room || fold_into(object, to) ? -1 :
								    (int64_t)object->value_size;
}

static const struct psmu_method signal_methods[] = {
	{ .id = PSMU_INIT,
	  .name = "init",
	  .flags = PSMU_METHOD_OVERWRITES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = signal_init },
	{ .id = PSMU_EMIT,
	  .name = "emit",
	  .flags = PSMU_METHOD_LENDS_APART | REPLACES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = signal_emit,
	  .lend = signal_lend_sum,
	  .settle = signal_settle_sum },
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, signal_read), .lend = signal_lend_value },
	{ READER(PSMU_PRESENT, "present", sizeof(bool), signal_present) },
	{ READER(PSMU_PRE, "pre", sizeof(bool), signal_pre) },
	{ READER(PSMU_LAST, "last", PSMU_VALUE_SIZE, signal_last), .lend = signal_lend_last },
};

const struct psmu_type *psmu_type_signal(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "signal",
		.states = "absent, present",
		.policy = SIGNAL_POLICY("init"),
		PSMU_METHODS(signal_methods),
		.flags = PSMU_TYPE_LAZY | PSMU_TYPE_RESETS | PSMU_TYPE_COLLECTS | PSMU_TYPE_AWAITS,
		.configure = signal_configure,
		.state = psmu_object_first_byte,
		.init = signal_create,
		.tick = signal_tick,
		.equal = signal_equal,
		.view = signal_view,
	};

	return &type;
}
