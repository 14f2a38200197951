/* SPDX-License-Identifier: MIT */
/* What the tests of a var's last value share. Its value is one number, in each of its words. */
#ifndef SELFTESTS_LAYOUT_LAST_H
#define SELFTESTS_LAYOUT_LAST_H

#include <psmu/borrow.h>

#include "layout/members.h"

#define MOST_WORDS 1024
#define INITIAL 7
#define NOT_KEPT "var 'x' has not kept its last value for tick"

/* Two tests with one body: for a value that lies in the variable's cell, and for one that does not. */
#define TEST_SIZES(name)                                            \
	static void name##_body(struct __test_metadata *_metadata); \
	TEST(name##_small)                                          \
	{                                                           \
		value_size = sizeof(int64_t);                       \
		name##_body(_metadata);                             \
	}                                                           \
	TEST(name##_large)                                          \
	{                                                           \
		value_size = MOST_WORDS * sizeof(int64_t);          \
		name##_body(_metadata);                             \
	}                                                           \
	static void name##_body(struct __test_metadata *_metadata)

#define WITH_FLAGS(flags_) \
	OPTS(.value_size = value_size, .initial = fill(initial, INITIAL), .flags = (flags_))
#define KEPT WITH_FLAGS(PSMU_KEEPS_LAST)
#define UNASKED WITH_FLAGS(0)

static struct run run;
static struct psmu_var *var;
static size_t value_size;
static int64_t initial[MOST_WORDS];

static inline int64_t *fill(int64_t *words, int64_t number)
{
	for (size_t i = 0; i < value_size / sizeof(*words); i++)
		words[i] = number;
	return words;
}

static inline int64_t number_in(const int64_t *words)
{
	MUST(!memcmp(words, words + 1, value_size - sizeof(*words)));
	return *words;
}

/* The number that PSMU_READ or PSMU_LAST gives, or the error. */
static inline int64_t get(struct psmu_thread *self, int method)
{
	int64_t words[MOST_WORDS];

	return psmu_call(self, var, method, NULL, 0, words, value_size) ?: number_in(words);
}

static inline int put(struct psmu_thread *self, int64_t number)
{
	int64_t words[MOST_WORDS];

	return psmu_write(self, var, fill(words, number), value_size);
}

static inline int64_t *borrow(struct psmu_thread *self, int method)
{
	size_t lent;
	void *data;

	OK(psmu_borrow(self, var, method, &data, &lent));
	MUST(lent == value_size);
	return data;
}

#endif /* SELFTESTS_LAYOUT_LAST_H */
