// SPDX-License-Identifier: MIT
/*
 * Ordered text that members have sent to the launcher. It is held until no text from before it can
 * come any more, and then printed by tick and by name. The first node prints for all.
 */
#include <stdlib.h>

#include "psmctl/run/console.h"
#include "psmctl/run/nodes.h"

struct held_text {
	u64 tick;
	char member[PSM_NAME_SIZE];
	u64 serial;
	size_t size;
	char bytes[];
};

/**
 * struct texts - what is held
 * @held: in any order
 * @nr_added: numbers them, so that one member's stay in order
 * @marks: for each node, the first tick of which it may still send text
 * @is_broken: standard output has refused some
 */
struct texts {
	VECTOR(struct held_text *) held;
	u64 nr_added;
	u64 *marks;
	bool is_broken;
};

void texts_open(struct launcher *launcher)
{
	launcher->texts = need(calloc(1, sizeof(*launcher->texts)));
	launcher->texts->marks = need(calloc(launcher->nr_nodes, sizeof(u64)));
}

void texts_add(struct launcher *launcher, const char *member, u64 tick, const char *bytes,
	       size_t size)
{
	struct texts *texts = launcher->texts;
	struct held_text *text;

	if (launcher->node != FIRST_NODE) {
		nodes_send_text(launcher, member, tick, bytes, size);
		return;
	}
	text = need(malloc(sizeof(*text) + size));
	*text = (struct held_text){ .tick = tick, .serial = texts->nr_added++, .size = size };
	snprintf(text->member, sizeof(text->member), "%.*s", PSMU_NAME_MAX, member);
	memcpy(text->bytes, bytes, size);
	*need_append(&texts->held) = text;
}

static bool may_send_text(const struct launcher *launcher)
{
	for (size_t i = 0; i < launcher->callers.count; i++)
		if (launcher->callers.at[i]->state == CALLER_JOINED &&
		    !launcher->callers.at[i]->has_ended)
			return true;
	return false;
}

/* The first tick of which this node's members may not have sent all text. Read the sockets after. */
u64 texts_complete_before(const struct launcher *launcher)
{
	const struct psm_board *board = launcher->domain.engine.board;
	u64 next = domain_next_tick(launcher);
	bool is_between;

	if (launcher->phase == RUN_ENDING && !may_send_text(launcher))
		return PSM_NEVER;
	if (!next)
		return 0;
	/* Pairs with the release in psm_set_waits(). A domain that ends skips its last hooks. */
	is_between = smp_load_acquire(&board->waits_for) != PSM_WAITS_THREADS;
	return is_between && !domain_is_over(launcher) ? next : next - 1;
}

void texts_mark(struct launcher *launcher, u32 node, u64 tick)
{
	u64 *mark = &launcher->texts->marks[node];

	if (tick <= *mark)
		return;
	*mark = tick;
	if (launcher->node != FIRST_NODE)
		nodes_send_mark(launcher, tick);
}

static int compare_texts(const void *a, const void *b)
{
	const struct held_text *first = *(struct held_text *const *)a;
	const struct held_text *second = *(struct held_text *const *)b;

	return compare_u64(first->tick, second->tick)	     ?:
		       strcmp(first->member, second->member) ?:
		       compare_u64(first->serial, second->serial);
}

/* Prints the first @count, which are in order, with one write. */
static void print_first(struct launcher *launcher, size_t count)
{
	struct texts *texts = launcher->texts;
	size_t size = 0;
	char *bytes, *end;
	int error;

	for (size_t i = 0; i < count; i++)
		size += texts->held.at[i]->size;
	bytes = need(malloc(size + 1));
	end = bytes;
	for (size_t i = 0; i < count; i++) {
		end = mempcpy(end, texts->held.at[i]->bytes, texts->held.at[i]->size);
		free(texts->held.at[i]);
	}
	texts->held.count -= count;
	memmove(texts->held.at, texts->held.at + count,
		texts->held.count * sizeof(struct held_text *));

	error = texts->is_broken ? 0 : console_print(launcher, bytes, size);
	free(bytes);
	texts->is_broken |= error;
	if (error)
		run_fail(launcher, STATUS_TROUBLE, "cannot write the output: %s", strerror(error));
	if (!launcher->nodes) {
		struct domain_shared *anchor =
			heap_at(&launcher->domain.engine.values, HEAP_ANCHOR);

		/* Once this is 0, members print by themselves again. */
		__atomic_sub_fetch(&anchor->held_texts, count, __ATOMIC_RELAXED);
	}
}

/* Prints what can be, and lets the members go whose text is out. */
void texts_print(struct launcher *launcher)
{
	struct texts *texts = launcher->texts;
	u64 before = PSM_NEVER;
	size_t count = 0;

	for (u32 node = 0; launcher->node == FIRST_NODE && node < launcher->nr_nodes; node++)
		before = min_u64(before, texts->marks[node]);
	for (size_t i = 0; i < texts->held.count; i++)
		count += texts->held.at[i]->tick < before;
	if (count) {
		qsort(texts->held.at, texts->held.count, sizeof(struct held_text *), compare_texts);
		print_first(launcher, count);
	}
	for (size_t i = 0; i < launcher->callers.count; i++) {
		struct caller *caller = launcher->callers.at[i];

		if (caller->state == CALLER_LEAVING && caller->text_until <= before) {
			caller->state = CALLER_DONE;
			caller_answer(launcher, caller, NULL, 0);
		}
	}
}

bool texts_are_held(const struct launcher *launcher)
{
	return launcher->texts->held.count;
}

/* Prints the rest, since no more will come. */
void texts_close(struct launcher *launcher)
{
	for (u32 node = 0; node < launcher->nr_nodes; node++)
		launcher->texts->marks[node] = PSM_NEVER;
	texts_print(launcher);
	free(launcher->texts->held.at);
	free(launcher->texts->marks);
	free(launcher->texts);
	launcher->texts = NULL;
}
