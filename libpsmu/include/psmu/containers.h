/* SPDX-License-Identifier: MIT */
/*
 * Types that gather values from many threads: event, ivar, set and map.
 *
 * Where a variable holds several values, psmu_read() takes a buffer of any size.
 * It copies as many whole values as fit, and returns how many there are.
 */
#ifndef PSMU_CONTAINERS_H
#define PSMU_CONTAINERS_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_type_event() - PSMU_EVENT: all that is emitted in a tick, in program order
 *
 * It has a signal's methods, except PSMU_INIT. PSMU_READ and PSMU_COUNT wait for the emitters.
 * PSMU_LAST and PSMU_LAST_COUNT give the previous tick's at once.
 *
 * This is a type of shared variable. It is unrelated to struct psmu_evt, which describes a
 * communication for psmu_sync().
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_event(void);

/**
 * psmu_type_ivar() - PSMU_IVAR: a value that is put once, and read ever after
 *
 * A second PSMU_PUT gets -EEXIST. PSMU_PRESENT tells whether it has its value.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_ivar(void);

/**
 * psmu_type_set() - PSMU_SET: values that are only ever added to
 *
 * It needs a capacity, and one value more fails the domain. PSMU_READ gives the
 * values in rising order: integers by number, and others as memcmp() has it.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_set(void);

/**
 * psmu_type_map() - PSMU_MAP: a set whose values begin with a key
 *
 * It needs a key_size. Two different values with one key fail the domain.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_map(void);

#define PSMU_EVENT psmu_type_event()
#define PSMU_IVAR psmu_type_ivar()
#define PSMU_SET psmu_type_set()
#define PSMU_MAP psmu_type_map()

/*
 * psmu_insert() - add a value to a set or a map
 *
 * Return: 0, also if the value is there already. A value beyond the capacity, or a second one for a
 * key, fails the domain with -ECONNABORTED. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GIVE(insert, PSMU_INSERT)

/**
 * psmu_count() - wait until nobody may add to a variable, and count its values
 * @self: the thread
 * @var: an event, a set or a map in its scope
 * @count: gets the number
 *
 * Return: 0. It can fail with the call errors, and with:
 * * -EINVAL - @count is NULL
 */
static inline int psmu_count(struct psmu_thread *self, struct psmu_var *var, uint64_t *count)
{
	return psmu_call(self, var, PSMU_COUNT, NULL, 0, count, sizeof(*count));
}

/**
 * psmu_at_least() - wait until a set or a map has so many values
 * @self: the thread
 * @var: a variable in its scope
 * @count: the threshold
 *
 * This goes on as soon as they are there, whoever may still insert more.
 *
 * Return: 0. It can fail with the call errors.
 */
static inline int psmu_at_least(struct psmu_thread *self, struct psmu_var *var, uint64_t count)
{
	return psmu_call(self, var, PSMU_AT_LEAST, &count, sizeof(count), NULL, 0);
}

/**
 * psmu_lookup() - wait until a set or a map has a key
 * @self: the thread
 * @var: a variable in its scope
 * @key: for a set, a whole value
 * @key_size: the bytes at @key
 * @value: gets the whole value, key included
 * @value_size: the bytes at @value
 *
 * This goes on as soon as the key is there. If it never comes in this tick, that
 * is a causality error.
 *
 * Return: 0. It can fail with the call errors, and with:
 * * -EINVAL - @key or @value is NULL, or @key_size or @value_size is not the variable's
 */
static inline int psmu_lookup(struct psmu_thread *self, struct psmu_var *var, const void *key,
			      size_t key_size, void *value, size_t value_size)
{
	return psmu_call(self, var, PSMU_LOOKUP, key, key_size, value, value_size);
}

/**
 * psmu_contains() - wait until nobody may add to a set or a map, and look for a key
 * @self: the thread
 * @var: a variable in its scope
 * @key: for a set, a whole value
 * @key_size: the bytes at @key
 *
 * Return: 1 if the key is there, and 0 if not. It can fail with the call errors, and with:
 * * -EINVAL - @key is NULL, or @key_size is not the variable's
 */
static inline int psmu_contains(struct psmu_thread *self, struct psmu_var *var, const void *key,
				size_t key_size)
{
	bool answer = false;
	int ret = psmu_call(self, var, PSMU_CONTAINS, key, key_size, &answer, sizeof(answer));

	return ret < 0 ? ret : answer;
}

#ifdef __cplusplus
}
#endif

#endif /* PSMU_CONTAINERS_H */
