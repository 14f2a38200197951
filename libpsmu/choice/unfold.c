// SPDX-License-Identifier: MIT
/* The user's functions in an event: guards before the choice, and wraps after it. */
#include "base/cache.h"
#include "base/error.h"
#include "base/hash.h"
#include "choice/sync.h"

struct node_stack {
	VECTOR(struct node) nodes;
};

static int push(struct node_stack *stack, struct node node)
{
	if (vector_append(&stack->nodes, node)) {
		psmu_evt_drop(node.owned ? node.event : NULL);
		return -ENOMEM;
	}
	return 0;
}

/* Frees @nodes. Parts go first, since their parents keep them alive. */
static void free_nodes(struct node *nodes, size_t count)
{
	while (count--)
		psmu_evt_drop(nodes[count].owned ? nodes[count].event : NULL);
	cached_free(nodes);
}

/* Moves the top of @stack to the nodes, and puts its parts there, the first on top. */
static int unfold_one(struct sync *sync, struct node_stack *stack)
{
	struct psmu_evt *event = vector_last(&stack->nodes)->event;
	u32 index = sync->nodes.count;
	size_t part = event->nr_parts;
	int ret = 0;

	if (index + stack->nodes.count + part > PSMU_MAX_EVENTS)
		return set_error(-E2BIG, "the event has more than %u parts", PSMU_MAX_EVENTS);
	if (vector_append(&sync->nodes, *vector_last(&stack->nodes)))
		return -ENOMEM;
	stack->nodes.count--;

	if (event->kind < EVT_CHOOSE)
		return vector_append(&sync->leaves, (struct leaf){ .event = event, .node = index });
	if (event->kind == EVT_GUARD) {
		event = event->make(sync->thread, event->arg);
		if (!event)
			return thread_check(sync->thread) ?: evt_explain_null();
		return push(stack, (struct node){ event, index, true, false });
	}
	while (!ret && part--)
		ret = push(stack, (struct node){ event->parts[part], index, false, false });
	return ret;
}

static int make_inbox(struct sync *sync)
{
	size_t i, size = 0;

	for (i = 0; i < sync->leaves.count; i++) {
		if (sync->leaves.at[i].event->kind == EVT_RECEIVE)
			size = max_u64(size, sync->leaves.at[i].event->chan.size);
	}
	sync->inbox = size ? cached_malloc(size) : NULL;
	return size && !sync->inbox ? set_memory_error() : 0;
}

/* Returns 0; -EINVAL or -E2BIG for a mistake in @event; or the error that has ended the thread. */
int sync_begin(struct sync *sync, struct psmu_thread *thread, struct psmu_evt *event)
{
	struct node_stack stack = { 0 };
	int ret;

	*sync = (struct sync){ .thread = thread, .codes = CODES_ANY };
	ret = event ? push(&stack, (struct node){ event, NO_NODE, true, false }) :
		      evt_explain_null();
	while (!ret && stack.nodes.count)
		ret = unfold_one(sync, &stack);
	free_nodes(stack.nodes.at, stack.nodes.count);

	/* A guard may have paused. */
	sync->start = thread->tick;
	ret = ret ?: make_inbox(sync);
	return ret == -ENOMEM ? thread_fail(thread, ret) : ret ?: thread_check(thread);
}

static int run_wraps(const struct sync *sync)
{
	int result = sync->chosen->event->kind == EVT_ALWAYS ? (int)sync->chosen->event->number : 0;
	u32 at;

	for (at = sync->chosen->node; result >= 0 && at != NO_NODE;
	     at = sync->nodes.at[at].parent) {
		const struct psmu_evt *event = sync->nodes.at[at].event;

		if (event->kind == EVT_TAG)
			result = (int)event->number;
		else if (event->kind == EVT_WRAP)
			result = event->then(sync->thread, result, event->arg);
	}
	return result;
}

/*
 * The partner may go on before the sender's step has been sent. So a receiver's digest has the
 * message too, which leads psmctl from the receiver back to the sender. Format 1 lacks it.
 */
static void record_choice(const struct sync *sync)
{
	const struct psmu_evt *event = sync->chosen->event;
	bool receives = event->kind == EVT_RECEIVE && event->message &&
			!sync->thread->domain->rr->format_1;
	bool has_message = receives || event->kind == EVT_TRANSMIT || event->kind == EVT_POST;

	if (!sync->rr_step_begun)
		rr_step_begin(sync->thread, NULL);
	rr_step_end(sync->thread, RR_CHOICE, !receives,
		    hash_words(sync->chosen - sync->leaves.at, has_message ? event->message : NULL,
			       has_message ? event->chan.size : 0));
}

/* The last step of sync_end(), and all that is left to do if the thread has died. */
void sync_free(struct sync *sync)
{
	free_nodes(sync->nodes.at, sync->nodes.count);
	cached_free(sync->leaves.at);
	cached_free(sync->inbox);
}

/* Runs the abort functions, then the wraps. Returns the result; or @error, with nothing chosen. */
int sync_end(struct sync *sync, int error)
{
	bool chose = !error && sync->chosen;
	size_t i;
	u32 at;

	sync_remove_offer(sync);
	if (chose && sync->thread->domain->rr)
		record_choice(sync);
	for (at = chose ? sync->chosen->node : NO_NODE; at != NO_NODE;
	     at = sync->nodes.at[at].parent)
		sync->nodes.at[at].chosen = true;
	for (i = 0; i < sync->nodes.count; i++) {
		const struct psmu_evt *event = sync->nodes.at[i].event;

		if (event->kind == EVT_WRAPABORT && !sync->nodes.at[i].chosen)
			event->otherwise(sync->thread, event->arg);
	}
	if (chose)
		error = run_wraps(sync);
	sync_free(sync);
	return error;
}
