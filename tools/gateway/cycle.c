// SPDX-License-Identifier: MIT
/*
 * Finding a tick that can never end, as its members wait for each other across nodes.
 *
 * When a tick has stood still for a while, the first node asks all whether anything can run, and how
 * many values they have sent and received. Nothing is on its way if twice in a row no node can run
 * and the counts are equal and unchanged. Time only decides when to ask, so no slow member is blamed.
 */
#include <stdlib.h>

#include "gateway/gateway.h"
#include "inspect/wait-for.h"

#define PROBE_AFTER_NS (50 * NSEC_PER_MSEC)
#define MAX_WAITS 4096
#define MAX_LINES 20

/**
 * struct blocked_call - a thread that cannot go on, and one reason
 * @member: the member that it is, or descends from
 * @thread: its name
 * @call: what it waits to call, as VARIABLE.METHOD; empty if it waits for a turn
 * @holder: the member that holds it back, or empty
 * @held: what that may still call
 * @node: where @member is
 * @holder_node: where @holder is
 * @is_on_cycle: set by the first node
 */
struct blocked_call {
	char member[PSM_NAME_SIZE];
	char thread[PSM_NAME_SIZE];
	char call[PSM_NAME_SIZE + PSM_WORD_SIZE];
	char holder[PSM_NAME_SIZE];
	char held[PSM_NAME_SIZE + PSM_WORD_SIZE];
	u32 node;
	u32 holder_node;
	u64 is_on_cycle;
};

struct blocked_calls {
	VECTOR(struct blocked_call) all;
};

/* The answer to the probe with that @number. If the node @is_stuck, its blocked calls follow. */
struct peer_status {
	u64 number;
	u64 is_stuck;
	u64 nr_sent;
	u64 nr_received;
	struct blocked_call calls[];
};

/* What all nodes have answered to one probe, and the first node's @moved_ns after that. */
struct round {
	bool are_stuck;
	u64 nr_sent;
	u64 nr_received;
	u64 moved_ns;
};

/**
 * struct probe - on the first node
 * @number: of the last one
 * @asked_ns: when that was sent
 * @nr_awaited: how many answers to it have yet to come
 * @round: those that have
 * @before: those to the one before
 * @calls: from the answers in @round
 */
struct probe {
	u64 number;
	u64 asked_ns;
	u32 nr_awaited;
	struct round round;
	struct round before;
	struct blocked_calls calls;
};

/* ---- On each node ---- */

static const char *member_of(const struct psmu_thread_info *thread)
{
	while (thread->parent)
		thread = thread->parent;
	return thread->name;
}

static struct blocked_call *add_call(const struct gateway *gateway, struct blocked_calls *calls,
				     const struct psmu_thread_info *thread)
{
	struct blocked_call *call = need_append(&calls->all);

	snprintf(call->member, sizeof(call->member), "%s", member_of(thread));
	snprintf(call->thread, sizeof(call->thread), "%s", thread->name);
	if (thread->state == PSMU_THREAD_BLOCKED)
		snprintf(call->call, sizeof(call->call), "%s.%s", thread->var->name,
			 thread->method);
	call->node = gateway->node;
	return call;
}

static void add_holders(const struct gateway *gateway, const struct psmu_snapshot *snapshot,
			size_t waiter, struct blocked_calls *calls)
{
	const struct psmu_thread_info *thread = &snapshot->threads[waiter].info;
	const struct gateway_port *remote = crossings_awaited(gateway, thread->var->name);
	size_t before = calls->all.count;

	for (size_t i = snapshot->vars[thread->var->position].first_booking;
	     i < snapshot->info.nr_bookings && snapshot->bookings[i].info.var == thread->var; i++) {
		const struct psmu_booking_info *booking = &snapshot->bookings[i].info;
		bool is_remote = remote && !strcmp(booking->thread->name, GATEWAY_MEMBER);
		struct blocked_call *call;

		if (booking_holds_back(snapshot, &snapshot->bookings[i], waiter) != WAIT_BLOCKED)
			continue;
		call = add_call(gateway, calls, thread);
		snprintf(call->holder, sizeof(call->holder), "%s",
			 is_remote ? remote->member : member_of(booking->thread));
		snprintf(call->held, sizeof(call->held), "%s.%s", thread->var->name,
			 booking->method);
		call->holder_node = is_remote ? remote->node : gateway->node;
	}
	if (calls->all.count == before)
		add_call(gateway, calls, thread);
}

/* In a tick: whether only the gateway can run here. If so, this lists the calls that are blocked. */
static bool members_are_stuck(struct gateway *gateway, struct blocked_calls *calls)
{
	struct psmu_snapshot *snapshot;
	bool is_stuck;

	if (snapshot_take(gateway_engine(gateway), &snapshot))
		return false;
	is_stuck = snapshot->info.outcome == PSMU_RUNNING && snapshot->raw->census.running == 1;
	for (size_t i = 0; is_stuck && i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];
		bool is_blocked = thread->info.state == PSMU_THREAD_BLOCKED;

		/* It has only guessed that it will read first, and soon goes on without that. */
		is_stuck = !(is_blocked && thread->raw->wait_flags & PSM_OP_F_GUESS);
		if (is_blocked && calls->all.count < MAX_WAITS)
			add_holders(gateway, snapshot, i, calls);
		else if (thread->info.state == PSMU_THREAD_QUEUED && calls->all.count < MAX_WAITS)
			add_call(gateway, calls, &thread->info);
	}
	psmu_snapshot_destroy(snapshot);
	return is_stuck;
}

/* A member may have written just before it blocked, so the exports are looked at after that. */
static bool is_stuck(struct gateway *gateway, struct blocked_calls *calls)
{
	u64 moved_ns = gateway->moved_ns;

	if (gateway->state != GATEWAY_EXCHANGING)
		return gateway->state == GATEWAY_WAITING ||
		       (gateway->state == GATEWAY_OVER && !engine_error(gateway_engine(gateway)));
	if (!members_are_stuck(gateway, calls))
		return false;
	ticks_advance(gateway);
	return gateway->moved_ns == moved_ns;
}

static void answer(struct gateway *gateway, u64 number)
{
	struct blocked_calls calls = { 0 };
	bool stuck = gateway->member && is_stuck(gateway, &calls);
	size_t size = stuck ? calls.all.count * sizeof(struct blocked_call) : 0;
	struct peer_status *status =
		transport_begin(gateway, PEER_STATUS, FIRST_NODE, sizeof(*status) + size);

	*status = (struct peer_status){ number, stuck, gateway->nr_sent, gateway->nr_received };
	if (size)
		memcpy(status->calls, calls.all.at, size);
	free(calls.all.at);
}

/* ---- On the first node ---- */

static int compare_calls(const void *a, const void *b)
{
	const struct blocked_call *first = a, *second = b;

	return strcmp(first->member, second->member)	     ?:
		       strcmp(first->thread, second->thread) ?:
							       strcmp(first->holder, second->holder);
}

static struct blocked_call *first_call_of(const struct blocked_calls *calls, const char *member)
{
	for (size_t i = 0; i < calls->all.count; i++)
		if (!strcmp(calls->all.at[i].member, member))
			return &calls->all.at[i];
	return NULL;
}

/* Follows the waits from the first member on. As many steps as there are calls must end on a cycle. */
static bool mark_cycle(const struct blocked_calls *calls)
{
	struct blocked_call *call = calls->all.at;

	for (size_t i = 0; call && i < calls->all.count; i++)
		call = first_call_of(calls, call->holder);
	while (call && !call->is_on_cycle) {
		call->is_on_cycle = true;
		call = first_call_of(calls, call->holder);
	}
	return call;
}

static void print_call(FILE *out, const struct blocked_call *call)
{
	fprintf(out, "\n  '%s' on node %u waits ", call->thread, call->node);
	if (!*call->call)
		fputs("in a sync, whose turn comes only after its node's values have crossed", out);
	else
		fprintf(out, "to call %s", call->call);
	if (*call->holder)
		fprintf(out, ", but '%s' on node %u may still call %s", call->holder,
			call->holder_node, call->held);
}

static void print_calls(FILE *out, const char *heading, const struct blocked_calls *calls,
			bool on_cycle)
{
	size_t count = 0;

	for (size_t i = 0; i < calls->all.count; i++) {
		if (calls->all.at[i].is_on_cycle != on_cycle || count++ >= MAX_LINES)
			continue;
		if (count == 1)
			fprintf(out, "\n%s:", heading);
		print_call(out, &calls->all.at[i]);
	}
	if (count > MAX_LINES)
		fprintf(out, "\n  and %zu more", count - MAX_LINES);
}

static void report(struct gateway *gateway, struct blocked_calls *calls)
{
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));
	bool has_cycle;

	if (calls->all.count)
		qsort(calls->all.at, calls->all.count, sizeof(struct blocked_call), compare_calls);
	has_cycle = mark_cycle(calls);
	fprintf(out, "causality error in tick %llu, across nodes", gateway->member->tick);
	print_calls(out, "these wait for each other", calls, true);
	print_calls(out, has_cycle ? "these wait too" : "these wait", calls, false);
	if (has_cycle)
		fputs("\nto break a cycle, make one of its inputs delayed, or have its member write before it reads",
		      out);
	fclose(out);
	gateway_tell(gateway, GATEWAY_ERROR, gateway->node, "%s", (char *)need(text));
	free(text);
}

static void ask(struct gateway *gateway)
{
	struct probe *probe = gateway->probe;

	probe->number++;
	probe->asked_ns = now_ns();
	probe->nr_awaited = gateway->nr_nodes;
	probe->round = (struct round){ .are_stuck = true };
	probe->calls.all.count = 0;
	for (u32 node = 0; node < gateway->nr_nodes; node++)
		transport_send(gateway, PEER_PROBE, node, &probe->number, sizeof(probe->number));
}

static void judge(struct gateway *gateway)
{
	struct probe *probe = gateway->probe;
	struct round round = probe->round, before = probe->before;

	round.are_stuck &= round.nr_sent == round.nr_received &&
			   gateway->moved_ns < probe->asked_ns &&
			   gateway->state == GATEWAY_EXCHANGING && !ticks_wait_for_output(gateway);
	round.moved_ns = gateway->moved_ns;
	probe->before = round;
	if (!round.are_stuck)
		return;
	if (before.are_stuck && before.nr_sent == round.nr_sent &&
	    before.moved_ns == round.moved_ns)
		report(gateway, &probe->calls);
	else
		ask(gateway);
}

static void take_status(struct gateway *gateway, const struct message *message)
{
	const struct peer_status *status = message_body(message, sizeof(*status));
	struct probe *probe = gateway->probe;

	if (!status || !probe || status->number != probe->number)
		return;
	probe->round.are_stuck &= status->is_stuck;
	probe->round.nr_sent += status->nr_sent;
	probe->round.nr_received += status->nr_received;
	for (size_t i = 0; i < (message->size - sizeof(*status)) / sizeof(status->calls[0]); i++)
		*need_append(&probe->calls.all) = status->calls[i];
	if (!--probe->nr_awaited)
		judge(gateway);
}

/* PEER_PROBE or PEER_STATUS. */
void cycle_receive(struct gateway *gateway, const struct message *message)
{
	if (message->kind == PEER_STATUS)
		take_status(gateway, message);
	else if (message->size == sizeof(u64))
		answer(gateway, message->body[0]);
}

/* Begins a round of questions, if one is due. */
void cycle_look(struct gateway *gateway)
{
	u64 now = now_ns();

	if (gateway->node != FIRST_NODE || gateway->state != GATEWAY_EXCHANGING ||
	    now - gateway->moved_ns < PROBE_AFTER_NS)
		return;
	if (!gateway->probe)
		gateway->probe = need(calloc(1, sizeof(*gateway->probe)));
	if (!gateway->probe->nr_awaited && now - gateway->probe->asked_ns > PROBE_AFTER_NS)
		ask(gateway);
}

void cycle_close(struct gateway *gateway)
{
	if (gateway->probe)
		free(gateway->probe->calls.all.at);
	free(gateway->probe);
}
