// SPDX-License-Identifier: MIT
/* The built-in ways to combine numbers, and vectors of them. */
#include <math.h>

#include "base/cache.h"
#include "base/error.h"
#include "runtime/var/var.h"

/* A caller's value need not be aligned. */
#define DEFINE_COMBINE(name, type, expression)                                     \
	static inline void name##_one(void *sum, const void *value)                \
	{                                                                          \
		type a, b;                                                         \
		memcpy(&a, sum, sizeof(type));                                     \
		memcpy(&b, value, sizeof(type));                                   \
		a = (expression);                                                  \
		memcpy(sum, &a, sizeof(type));                                     \
	}                                                                          \
	static void name(void *sum, const void *value, size_t size, void *context) \
	{                                                                          \
		size_t at;                                                         \
		if (likely(size == sizeof(type))) {                                \
			name##_one(sum, value);                                    \
			return;                                                    \
		}                                                                  \
		for (at = 0; at < size; at += sizeof(type))                        \
			name##_one((char *)sum + at, (const char *)value + at);    \
	}

DEFINE_COMBINE(sum_i64, uint64_t, a + b)
DEFINE_COMBINE(sum_i32, uint32_t, a + b)
DEFINE_COMBINE(sum_f64, double, a + b)
DEFINE_COMBINE(sum_f32, float, a + b)
DEFINE_COMBINE(min_i64, int64_t, b < a ? b : a)
DEFINE_COMBINE(min_i32, int32_t, b < a ? b : a)
DEFINE_COMBINE(min_f64, double, b < a || isnan(b) ? b : a)
DEFINE_COMBINE(min_f32, float, b < a || isnan(b) ? b : a)
DEFINE_COMBINE(max_i64, int64_t, b > a ? b : a)
DEFINE_COMBINE(max_i32, int32_t, b > a ? b : a)
DEFINE_COMBINE(max_f64, double, b > a || isnan(b) ? b : a)
DEFINE_COMBINE(max_f32, float, b > a || isnan(b) ? b : a)
DEFINE_COMBINE(and_bits, uint8_t, (a & b))
DEFINE_COMBINE(or_bits, uint8_t, (a | b))

union number {
	int64_t i64;
	int32_t i32;
	double f64;
	float f32;
};

static const struct {
	psmu_combine_fn combine;
	union number identity;
} ops[PSMU_OP_OR + 1][PSMU_F32 + 1] = {
	[PSMU_OP_SUM][PSMU_I64] = { sum_i64, { 0 } },
	[PSMU_OP_SUM][PSMU_I32] = { sum_i32, { 0 } },
	[PSMU_OP_SUM][PSMU_F64] = { sum_f64, { 0 } },
	[PSMU_OP_SUM][PSMU_F32] = { sum_f32, { 0 } },
	[PSMU_OP_MIN][PSMU_I64] = { min_i64, { .i64 = INT64_MAX } },
	[PSMU_OP_MIN][PSMU_I32] = { min_i32, { .i32 = INT32_MAX } },
	[PSMU_OP_MIN][PSMU_F64] = { min_f64, { .f64 = INFINITY } },
	[PSMU_OP_MIN][PSMU_F32] = { min_f32, { .f32 = INFINITY } },
	[PSMU_OP_MAX][PSMU_I64] = { max_i64, { .i64 = INT64_MIN } },
	[PSMU_OP_MAX][PSMU_I32] = { max_i32, { .i32 = INT32_MIN } },
	[PSMU_OP_MAX][PSMU_F64] = { max_f64, { .f64 = -INFINITY } },
	[PSMU_OP_MAX][PSMU_F32] = { max_f32, { .f32 = -INFINITY } },
	[PSMU_OP_AND][PSMU_BYTES] = { and_bits, { .i64 = -1 } },
	[PSMU_OP_AND][PSMU_I64] = { and_bits, { .i64 = -1 } },
	[PSMU_OP_AND][PSMU_I32] = { and_bits, { .i64 = -1 } },
	[PSMU_OP_OR][PSMU_BYTES] = { or_bits, { 0 } },
	[PSMU_OP_OR][PSMU_I64] = { or_bits, { 0 } },
	[PSMU_OP_OR][PSMU_I32] = { or_bits, { 0 } },
};

/* Floating point is always ordered: even a minimum shows the order, in NaNs and the sign of 0. */
int combine_choose(struct psmu_object *object, enum psmu_op op)
{
	if (op == PSMU_OP_NONE)
		return 0;
	object->combine = ops[op][object->kind].combine;
	if (object->kind == PSMU_F64 || object->kind == PSMU_F32)
		object->flags |= PSMU_ORDERED;
	return object->combine ? 0 : -EINVAL;
}

/* Makes *@value the identity of @op, to be passed to free(); or leaves it, if zeros will do. */
int combine_identity(const struct psmu_object *object, enum psmu_op op, void **value)
{
	const union number *identity = &ops[op][object->kind].identity;
	size_t at, size = kind_size(object->kind);

	if (!memchr_inv(identity, 0, size) || !object->value_size)
		return 0;
	*value = cached_malloc(object->value_size);
	if (!*value)
		return set_memory_error();
	for (at = 0; at < object->value_size; at += size)
		memcpy((char *)*value + at, identity, size);
	return 0;
}
