// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/format/text.h"
#include "psmctl/replay/mistakes.h"

#define MAX_THREADS 256
#define MAX_PRINTED 8

static int compare(const struct thread_mistakes *known, const char *domain, const char *thread)
{
	return strcmp(known->domain, domain) ?: strcmp(known->thread, thread);
}

/* Counts an RR_MISTAKE. The threads are sorted by name, since the order of arrival is chance. */
void mistakes_add(struct mistakes *mistakes, const struct supervised *domain,
		  const struct received *received)
{
	size_t place = 0, count = mistakes->threads.count;
	const char *thread = received->message.name;
	struct thread_mistakes *at;
	int order = 1;

	mistakes->total++;
	while (place < count &&
	       (order = compare(&mistakes->threads.at[place], domain->label, thread)) < 0)
		place++;
	if (order && count == MAX_THREADS)
		return;
	if (order)
		need_append(&mistakes->threads);
	at = &mistakes->threads.at[place];
	if (order) {
		memmove(at + 1, at, (count - place) * sizeof(*at));
		*at = (struct thread_mistakes){ .first = need(strndup(received->payload,
								      received->size)) };
		memcpy(at->domain, domain->label, sizeof(at->domain));
		memcpy(at->thread, thread, sizeof(at->thread));
	}
	at->count++;
}

void mistakes_print(const struct mistakes *mistakes)
{
	size_t count = mistakes->threads.count;

	if (!mistakes->total)
		return;
	printf("but %llu call%s refused as %s; PSM_STRICT=1 stops at the first\n", mistakes->total,
	       mistakes->total == 1 ? " was" : "s were",
	       mistakes->total == 1 ? "a mistake" : "mistakes");
	for (size_t i = 0; i < min_u64(count, MAX_PRINTED); i++) {
		const struct thread_mistakes *one = &mistakes->threads.at[i];

		text_print(stdout, "  %llu by '%s' in '%s', first: %s", one->count, one->thread,
			   one->domain, one->first);
		putchar('\n');
	}
	if (count > MAX_PRINTED)
		puts("  and by more threads");
}

void mistakes_json(struct json *json, const struct mistakes *mistakes)
{
	json_number(json, "mistakes", mistakes->total);
	json_begin_array(json, "mistaken_threads");
	for (size_t i = 0; i < mistakes->threads.count; i++) {
		const struct thread_mistakes *one = &mistakes->threads.at[i];

		json_begin_object(json, NULL);
		json_string(json, "domain", one->domain);
		json_string(json, "thread", one->thread);
		json_number(json, "mistakes", one->count);
		json_string(json, "first", one->first);
		json_end_object(json);
	}
	json_end_array(json);
}

void mistakes_release(struct mistakes *mistakes)
{
	while (mistakes->threads.count)
		free(mistakes->threads.at[--mistakes->threads.count].first);
	free(mistakes->threads.at);
}
