/* SPDX-License-Identifier: MIT */
/* What the built-in types share. They use nothing of the library but its public headers. */
#ifndef PSMU_TYPES_COMMON_H
#define PSMU_TYPES_COMMON_H

#include <errno.h>
#include <limits.h>
#include <psmu/type.h>
#include <string.h>

/* glibc has this, and musl has not. */
#ifndef __always_inline
#define __always_inline inline __attribute__((__always_inline__))
#endif

/* Most values are one number, and a pure signal's have no bytes and no address. */
static inline void copy_value(const struct psmu_object *object, void *to, const void *from)
{
	if (object->value_size == sizeof(uint64_t))
		memcpy(to, from, sizeof(uint64_t));
	else if (object->value_size)
		memcpy(to, from, object->value_size);
}

/* Adds @value to @sum; or without a way to combine, replaces @sum by it. */
static inline void combine_value(const struct psmu_object *object, void *sum, const void *value)
{
	if (object->combine)
		object->combine(sum, value, object->value_size, object->context);
	else
		copy_value(object, sum, value);
}

/* Rounds @size up, so that values placed after it are aligned. */
static inline size_t padded(const struct psmu_object *object, size_t size)
{
	size_t unit = sizeof(uint64_t);

	if (object->value_size > sizeof(uint64_t))
		unit = object->value_size < 64 ? _Alignof(max_align_t) : 64;
	return (size + unit - 1) / unit * unit;
}

/* What PSMU_FD() has put in the context. Negative if it is NULL, or something else. */
static inline int context_fd(const struct psmu_object *object)
{
	return (uintptr_t)object->context > INT_MAX ?
		       -1 :
		       (int)(intptr_t)object->context - PSMU__FD_BIAS;
}

static inline int give_bool(const struct psmu_args *args, bool answer)
{
	memcpy(args->result, &answer, sizeof(answer));
	return 0;
}

static inline int give_count(const struct psmu_args *args, uint64_t count)
{
	memcpy(args->result, &count, sizeof(count));
	return 0;
}

/* Copies as many of @values as fit in the call's result. Returns @count. */
static inline int give_values(const struct psmu_object *object, const struct psmu_args *args,
			      const void *values, size_t count)
{
	size_t room = object->value_size ? args->result_size / object->value_size : 0;

	if (room && count)
		memcpy(args->result, values, (count < room ? count : room) * object->value_size);
	return count < INT_MAX ? (int)count : INT_MAX;
}

/* give_values() for the values collected in this tick, or in the @previous one. */
static inline int give_collected(const struct psmu_object *object, const struct psmu_args *args,
				 bool previous)
{
	const void *values;
	size_t count;

	return psmu_object_collected(object, previous, &values, &count) ?:
		       give_values(object, args, values, count);
}

/* An emit, a count and a read for the types whose data begins with a count of collected values. */
static inline int collected_emit(const struct psmu_object *object, const struct psmu_args *args)
{
	int ret = psmu_object_collect(object, args, args->arg);

	if (!ret)
		++*(uint64_t *)object->data;
	return ret;
}

static inline int collected_count(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_count(args, *(const uint64_t *)object->data);
}

static inline int collected_read(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_collected(object, args, false);
}

/* An init hook, a read and a lend for the types whose data begins with their one value. */
static inline int value_init(const struct psmu_object *object)
{
	if (object->initial)
		copy_value(object, object->data, object->initial);
	return 0;
}

static inline int value_read(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, args->result, object->data);
	return 0;
}

static inline void *value_lend(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return object->data;
}

/* For a type's view(). An observer calls that without the lock, on data that may be anything. */
static inline int64_t view_bytes(void *to, size_t room, const void *bytes, size_t size)
{
	if (size)
		memcpy(to, bytes, size < room ? size : room);
	return (int64_t)size;
}

/* The fields of a method that changes nothing. */
#define READER(id_, name_, result_size_, call_)                                                  \
	.id = (id_), .flags = PSMU_METHOD_READS, .name = (name_), .result_size = (result_size_), \
	.call = (call_)

/* The flags of a method whose caller supplies the whole value, also through a borrow. */
#define REPLACES (PSMU_METHOD_OVERWRITES | PSMU_METHOD_LENDS_BLANK)

#define STARTS_EMPTY "it starts empty, so it takes no initial value"
#define NO_CAPACITY "it holds one value, so it takes no capacity"
#define NEEDS_CAPACITY "it needs a capacity"

/* For a flag that is read after the caller's death, and must not move across other stores. */
static inline void set_in_order(bool *flag, bool value)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	*flag = value;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

#endif /* PSMU_TYPES_COMMON_H */
