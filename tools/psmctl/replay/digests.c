// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>

#include "psmctl/psmctl.h"
#include "psmctl/replay/digests.h"

/* Where in a thread's list its @count digests of one variable are. */
struct variable_use {
	char name[PSM_NAME_SIZE];
	u32 count;
	u32 places[EXACT_STEPS + 1];
};

struct declared_layout {
	char name[PSM_NAME_SIZE];
	u64 from_tick;
};

/* Both structs above begin with their names. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* A struct thread_digests begins with its key. */
static int compare_keys(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

static int compare_pointed(const void *a, const void *b)
{
	return compare_keys(*(const void *const *)a, *(const void *const *)b);
}

static void *find_in(void *const *tree, const void *key, int (*compare)(const void *, const void *))
{
	void **found = tfind(key, tree, compare);

	return found ? *found : NULL;
}

/* Adds a zeroed element of @size bytes, which begins with @name. */
static void *add_named(void **tree, const char *name, size_t size)
{
	char *element = need(calloc(1, size));

	memcpy(element, name, strnlen(name, PSM_NAME_SIZE - 1));
	need(tsearch(element, tree, compare_names));
	return element;
}

const struct thread_digests *digests_find_thread(const struct digest_set *digests, u64 key)
{
	return find_in(&digests->tree, &key, compare_keys);
}

const struct ranked_digest *digests_find(const struct thread_digests *thread, const char *name,
					 u32 ordinal)
{
	const struct variable_use *use = thread ? find_in(&thread->variables, name, compare_names) :
						  NULL;

	return use && ordinal < use->count ? &thread->all.at[use->places[ordinal]] : NULL;
}

static struct thread_digests *get_thread(struct digest_set *digests, u64 key, const char *name)
{
	struct thread_digests *thread = find_in(&digests->tree, &key, compare_keys);

	if (thread)
		return thread;
	thread = need(calloc(1, sizeof(*thread)));
	thread->key = key;
	memcpy(thread->name, name, strnlen(name, sizeof(thread->name) - 1));
	need(tsearch(thread, &digests->tree, compare_keys));
	*need_append(&digests->threads) = thread;
	return thread;
}

/* A new digest of the variable; or its last, if the thread has @most of them already. */
static struct ranked_digest *get_digest(struct thread_digests *thread, const char *name, u32 most)
{
	struct variable_use *use = find_in(&thread->variables, name, compare_names) ?:
					   add_named(&thread->variables, name, sizeof(*use));
	struct ranked_digest *entry;

	if (use->count >= most)
		return &thread->all.at[use->places[use->count - 1]];
	use->places[use->count] = thread->all.count;
	entry = need_append(&thread->all);
	memcpy(entry->digest.name, use->name, sizeof(use->name));
	entry->ordinal = use->count++;
	return entry;
}

static void add_step(struct digest_set *digests, const struct rr_message *message)
{
	const struct rr_step *step = &message->step;
	struct ranked_digest *entry =
		get_digest(get_thread(digests, step->thread, step->thread_name), message->name,
			   digests->format == 1 ? 1 : EXACT_STEPS + 1);

	digests->nr_steps++;
	entry->first_rank = entry->first_rank ?: digests->nr_steps;
	if (digests->format != 1 || message->kind == RR_WRITE || !entry->rank)
		entry->rank = digests->nr_steps;
	entry->digest.sum += message->key + step->values;
	entry->unpadded += message->key + step->unpadded;
	entry->digest.flags |= (message->kind == RR_WRITE ? DIGEST_WRITES : 0) |
			       (step->flags & RR_STEP_TAKES ? DIGEST_TAKES : 0) |
			       (step->flags & RR_STEP_ADDS ? DIGEST_ADDS : 0);
}

static void replace_sum(struct digest_set *digests, const struct rr_message *message)
{
	struct ranked_digest *entry =
		get_digest(get_thread(digests, message->step.thread, ""), message->name, 1);

	entry->rank = ++digests->nr_steps;
	entry->digest.sum = message->step.values;
	entry->unpadded = message->step.unpadded;
	entry->digest.flags = DIGEST_SUM;
}

static void add_layout(struct digest_set *digests, const char *name, u64 from_tick)
{
	struct declared_layout *layout = find_in(&digests->layouts, name, compare_names);

	if (layout && layout->from_tick <= from_tick)
		return;
	layout = layout ?: add_named(&digests->layouts, name, sizeof(*layout));
	layout->from_tick = from_tick;
}

void digests_receive(struct digest_set *digests, const struct rr_message *message)
{
	if (message->kind == RR_READ || message->kind == RR_WRITE)
		add_step(digests, message);
	else if (message->kind == RR_SUM)
		replace_sum(digests, message);
	else if (message->kind == RR_DECLARED)
		add_layout(digests, message->name, message->key);
}

static bool has_layout(const struct digest_set *digests, const char *name, u64 tick)
{
	const struct declared_layout *layout = find_in(&digests->layouts, name, compare_names);

	return layout && layout->from_tick <= tick;
}

void digests_finish(struct digest_set *digests, u64 tick)
{
	for (size_t i = 0; i < digests->threads.count; i++) {
		struct thread_digests *thread = digests->threads.at[i];

		for (size_t j = 0; j < thread->all.count; j++) {
			struct ranked_digest *entry = &thread->all.at[j];

			if (entry->unpadded != entry->digest.sum &&
			    has_layout(digests, entry->digest.name, tick))
				entry->digest.sum = entry->unpadded;
		}
	}
	if (digests->threads.count)
		qsort(digests->threads.at, digests->threads.count, sizeof(struct thread_digests *),
		      compare_pointed);
}

static void free_thread(void *element)
{
	struct thread_digests *thread = element;

	tdestroy(thread->variables, free);
	free(thread->all.at);
	free(thread);
}

void digests_clear(struct digest_set *digests)
{
	tdestroy(digests->tree, free_thread);
	digests->tree = NULL;
	digests->threads.count = 0;
	digests->nr_steps = 0;
}

void digests_release(struct digest_set *digests)
{
	digests_clear(digests);
	free(digests->threads.at);
	tdestroy(digests->layouts, free);
}

char *digests_encode(const struct digest_set *digests, size_t *size)
{
	size_t room = 1;
	char *bytes, *at;

	for (size_t i = 0; i < digests->threads.count; i++)
		room += THREAD_HEAD_MAX_SIZE + digests->threads.at[i]->all.count * DIGEST_MAX_SIZE;
	at = bytes = need(malloc(room));
	for (size_t i = 0; i < digests->threads.count; i++) {
		const struct thread_digests *thread = digests->threads.at[i];

		at = tick_put_thread(at, thread->key, thread->name, thread->all.count);
		for (size_t j = 0; j < thread->all.count; j++)
			at = tick_put_digest(at, &thread->all.at[j].digest);
	}
	*size = at - bytes;
	return bytes;
}

void digests_decode(struct digest_set *digests, const struct frame *frame)
{
	struct tick_reader reader = { digests->format, frame->bytes, .left = frame->size };

	while (tick_next_digest(&reader) > 0)
		get_digest(get_thread(digests, reader.thread, reader.thread_name),
			   reader.digest.name, EXACT_STEPS + 1)
			->digest = reader.digest;
}
