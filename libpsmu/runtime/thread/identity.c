// SPDX-License-Identifier: MIT
/* A thread's path and its random numbers, which depend only on its place in the tree. */
#include <psmu/spawn.h>
#include <stdio.h>

#include "base/hash.h"
#include "runtime/thread/thread.h"

#define STEP_SIZE 24

static size_t format_step(const struct psmu_thread *thread, char text[STEP_SIZE])
{
	return snprintf(text, STEP_SIZE, "%c%llu", thread_is_spawned(thread) ? '+' : '.',
			thread_sibling_index(thread));
}

/* Copies to @at what fits before the last byte of the buffer. */
static void put(char *buffer, size_t size, size_t at, const char *text, size_t length)
{
	if (at + 1 < size)
		memcpy(buffer + at, text, min_u64(length, size - 1 - at));
}

size_t psmu_path(const struct psmu_thread *self, char *buffer, size_t size)
{
	const struct psmu_thread *thread;
	size_t total = 0, at;
	char text[STEP_SIZE];

	for (thread = self; thread->parent; thread = thread->parent)
		total += format_step(thread, text);
	total += strlen(thread->name);
	put(buffer, size, 0, thread->name, strlen(thread->name));

	for (at = total, thread = self; thread->parent; thread = thread->parent) {
		size_t length = format_step(thread, text);

		at -= length;
		put(buffer, size, at, text, length);
	}
	if (size)
		buffer[min_u64(total, size - 1)] = '\0';
	return total;
}

/*
 * As thread_name(), but in a time that does not grow with the thread's depth: a name that does not
 * fit loses its start to three dots. @size must be above PSM_NAME_SIZE.
 */
void thread_short_name(const struct psmu_thread *thread, char *buffer, size_t size)
{
	size_t at = size - 1, dots = strlen("...");
	char text[STEP_SIZE];

	for (;; thread = thread->parent) {
		const char *piece = thread->name ?: text;
		size_t length = thread->name ? strnlen(thread->name, PSMU_NAME_MAX) :
					       format_step(thread, text);
		bool fits = dots + length <= at;

		at -= fits ? length : dots;
		memcpy(buffer + at, fits ? piece : "...", fits ? length : dots);
		if (thread->name || !fits)
			break;
	}
	memmove(buffer, buffer + at, size - 1 - at);
	memset(buffer + size - 1 - at, 0, at + 1);
}

/* The thread's parent, or for an outermost thread its name, must be set. */
void thread_seed(struct psmu_thread *thread)
{
	const struct psmu_thread *parent = thread->parent;
	u64 seed;

	if (!parent)
		seed = hash_u64(hash_bytes(HASH_START, thread->name, strlen(thread->name)),
				thread->domain->seed);
	else if (thread_is_spawned(thread))
		seed = hash_u64(hash_u64(parent->seed, PSM_NEVER), thread->spawned);
	else
		seed = hash_u64(hash_u64(parent->seed, parent->nr_forks), thread->index);
	thread->seed = hash_mix(seed);
	thread->random = thread->seed;
}

uint64_t psmu_random(struct psmu_thread *self)
{
	return random_next(&self->random);
}
