// SPDX-License-Identifier: MIT
/*
 * set and map: values that are only added, so that a threshold once reached stays so.
 *
 *	| struct set | capacity values, in any order | a hash table of their places |
 *
 * The order of arrival never shows: a method that gives all the values sorts them first.
 */
#include <psmu/containers.h>

#include "types/common.h"

#define MAX_CAPACITY (1U << 28)
#define SET_POLICY "insert, lookup, at_least: none. read, count, contains: insert"

struct set {
	uint32_t count;
	uint32_t nr_sorted;
};

static char *value_at(const struct psmu_object *object, size_t place)
{
	return (char *)object->data + padded(object, sizeof(struct set)) +
	       place * object->value_size;
}

static size_t table_offset(const struct psmu_object *object)
{
	return padded(object, sizeof(struct set)) +
	       padded(object, object->capacity * object->value_size);
}

/* The table is at most half full. A slot holds a value's place plus 1, or 0 if it is free. */
static size_t table_length(const struct psmu_object *object)
{
	return 2 * object->capacity;
}

static uint32_t *table_of(const struct psmu_object *object)
{
	return (uint32_t *)((char *)object->data + table_offset(object));
}

/* The slot that has @key, or would get it. The hash is FNV-1a, with its upper half folded in. */
static uint32_t *slot_of(const struct psmu_object *object, const void *key)
{
	uint32_t *table = table_of(object);
	uint64_t hash = 0xcbf29ce484222325ULL;
	size_t at;

	for (at = 0; at < object->key_size; at++)
		hash = (hash ^ ((const unsigned char *)key)[at]) * 0x100000001b3ULL;
	at = (hash ^ hash >> 32) % table_length(object);
	while (table[at] && memcmp(value_at(object, table[at] - 1), key, object->key_size) != 0)
		at = (at + 1) % table_length(object);
	return &table[at];
}

static const char *lay_out(struct psmu_object *object)
{
	if (object->initial)
		return STARTS_EMPTY;
	if (!object->capacity)
		return NEEDS_CAPACITY;
	if (object->capacity > MAX_CAPACITY)
		return "its capacity can be at most 268435456";
	object->data_size = table_offset(object) + table_length(object) * sizeof(uint32_t);
	return NULL;
}

static const char *set_configure(struct psmu_object *object)
{
	if (!object->value_size)
		return "it needs a kind or a value_size";
	if (object->key_size && object->key_size != object->value_size)
		return "its values are their own keys; a map has shorter ones";
	object->key_size = object->value_size;
	return lay_out(object);
}

static const char *map_configure(struct psmu_object *object)
{
	return object->key_size ? lay_out(object) : "it needs a key_size";
}

/* Which of two inserts would be refused depends on timing, so neither is: the domain fails. */
static int set_insert(const struct psmu_object *object, const struct psmu_args *args)
{
	uint32_t *slot = slot_of(object, args->arg);
	struct set *set = object->data;

	if (*slot && memcmp(value_at(object, *slot - 1), args->arg, object->value_size) != 0)
		return psmu_object_fail(object, "was given two different values for one key");
	if (*slot)
		return 0;
	if (set->count == object->capacity)
		return psmu_object_fail(object, "was given more values than its capacity, %zu",
					object->capacity);
	copy_value(object, value_at(object, set->count), args->arg);
	*slot = ++set->count;
	return 0;
}

static int set_lookup(const struct psmu_object *object, const struct psmu_args *args)
{
	uint32_t slot = *slot_of(object, args->arg);

	if (!slot)
		return -EAGAIN;
	copy_value(object, args->result, value_at(object, slot - 1));
	return 0;
}

static int set_at_least(const struct psmu_object *object, const struct psmu_args *args)
{
	uint64_t threshold;

	memcpy(&threshold, args->arg, sizeof(threshold));
	return ((const struct set *)object->data)->count < threshold ? -EAGAIN : 0;
}

static int set_contains(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, *slot_of(object, args->arg));
}

static int set_count(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_count(args, ((const struct set *)object->data)->count);
}

static int64_t integer_at(const void *value, size_t index, enum psmu_kind kind)
{
	return kind == PSMU_I64 ? ((const int64_t *)value)[index] : ((const int32_t *)value)[index];
}

/* Keys are unique and come first in a value, so the bytes after them never decide. */
static int compare_values(const void *a, const void *b, const struct psmu_object *object)
{
	size_t i, unit = object->kind == PSMU_I64 ? sizeof(int64_t) : sizeof(int32_t);

	if (object->kind != PSMU_I64 && object->kind != PSMU_I32)
		return memcmp(a, b, object->key_size);
	for (i = 0; i < object->value_size / unit; i++) {
		int64_t x = integer_at(a, i, object->kind), y = integer_at(b, i, object->kind);

		if (x != y)
			return x < y ? -1 : 1;
	}
	return 0;
}

static void swap_values(char *a, char *b, size_t size)
{
	uint64_t word;

	for (; size >= sizeof(word); size -= sizeof(word), a += sizeof(word), b += sizeof(word)) {
		memcpy(&word, a, sizeof(word));
		memcpy(a, b, sizeof(word));
		memcpy(b, &word, sizeof(word));
	}
	while (size--) {
		char byte = a[size];

		a[size] = b[size];
		b[size] = byte;
	}
}

static void sift_down(const struct psmu_object *object, char *heap, size_t root, size_t count)
{
	size_t child, size = object->value_size;

	for (; (child = 2 * root + 1) < count; root = child) {
		if (child + 1 < count &&
		    compare_values(heap + child * size, heap + (child + 1) * size, object) < 0)
			child++;
		if (compare_values(heap + root * size, heap + child * size, object) >= 0)
			return;
		swap_values(heap + root * size, heap + child * size, size);
	}
}

/* A heapsort, since glibc's qsort() allocates, which a steady tick must not. */
static void sort_values(const struct psmu_object *object, char *values, size_t count)
{
	size_t root;

	for (root = count / 2; root--;)
		sift_down(object, values, root, count);
	while (count > 1) {
		swap_values(values, values + --count * object->value_size, object->value_size);
		sift_down(object, values, 0, count);
	}
}

static void *set_lend(const struct psmu_object *object, size_t *size)
{
	struct set *set = object->data;
	uint32_t i;

	*size = set->count * object->value_size;
	if (set->nr_sorted == set->count)
		return value_at(object, 0);

	/* Clear only the used slots. Going newest first keeps each probe sequence intact. */
	for (i = set->count; i--;)
		*slot_of(object, value_at(object, i)) = 0;
	sort_values(object, value_at(object, 0), set->count);
	for (i = 0; i < set->count; i++)
		*slot_of(object, value_at(object, i)) = i + 1;
	set->nr_sorted = set->count;
	return value_at(object, 0);
}

static int set_read(const struct psmu_object *object, const struct psmu_args *args)
{
	size_t size;

	return give_values(object, args, set_lend(object, &size),
			   ((const struct set *)object->data)->count);
}

static bool set_equal(const struct psmu_object *a, const struct psmu_object *b)
{
	size_t size_a, size_b;
	const void *values_a = set_lend(a, &size_a), *values_b = set_lend(b, &size_b);

	return size_a == size_b && !memcmp(values_a, values_b, size_a);
}

/* If not all values fit, this shows the first stored: finding the least would mean reading all. */
static int64_t set_view(const struct psmu_object *object, void *to, size_t room)
{
	size_t count = ((const struct set *)object->data)->count % (object->capacity + 1);
	size_t shown = room / object->value_size < count ? room / object->value_size : count;
	int64_t size = view_bytes(to, room, value_at(object, 0), count * object->value_size);

	sort_values(object, to, shown);
	return size;
}

static const struct psmu_method set_methods[] = {
	{ .id = PSMU_INSERT, .name = "insert", .arg_size = PSMU_VALUE_SIZE, .call = set_insert },
	{ .id = PSMU_LOOKUP,
	  .name = "lookup",
	  .flags = PSMU_METHOD_READS | PSMU_METHOD_WAITS,
	  .arg_size = PSMU_KEY_SIZE,
	  .result_size = PSMU_VALUE_SIZE,
	  .call = set_lookup },
	{ .id = PSMU_AT_LEAST,
	  .name = "at_least",
	  .flags = PSMU_METHOD_READS | PSMU_METHOD_WAITS,
	  .arg_size = sizeof(uint64_t),
	  .call = set_at_least },
	{ READER(PSMU_READ, "read", PSMU_ANY_SIZE, set_read), .lend = set_lend },
	{ READER(PSMU_COUNT, "count", sizeof(uint64_t), set_count) },
	{ READER(PSMU_CONTAINS, "contains", sizeof(bool), set_contains),
	  .arg_size = PSMU_KEY_SIZE },
};

const struct psmu_type *psmu_type_set(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "set",
		.policy = SET_POLICY,
		PSMU_METHODS(set_methods),
		.flags = PSMU_TYPE_REARRANGES,
		.configure = set_configure,
		.equal = set_equal,
		.view = set_view,
	};

	return &type;
}

const struct psmu_type *psmu_type_map(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "map",
		.policy = SET_POLICY,
		PSMU_METHODS(set_methods),
		.flags = PSMU_TYPE_REARRANGES,
		.configure = map_configure,
		.equal = set_equal,
		.view = set_view,
	};

	return &type;
}
