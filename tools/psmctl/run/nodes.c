// SPDX-License-Identifier: MIT
/* What the launchers of several nodes tell each other. */
#include <stdlib.h>

#include "base/hash.h"
#include "psmctl/run/console.h"
#include "psmctl/run/nets.h"
#include "psmctl/run/nodes.h"

#define MAX_NAMED 8

static void send_bytes(struct launcher *launcher, u32 kind, u32 node, const void *bytes,
		       size_t size)
{
	void *body = nodes_begin_message(launcher, kind, node, size);

	if (size)
		memcpy(body, bytes, size);
	nodes_flush(launcher);
}

static void send_with_head(struct launcher *launcher, enum node_kind kind, u32 node,
			   struct node_member head, const void *rest, size_t size)
{
	struct node_member *sent = nodes_begin_message(launcher, kind, node, sizeof(head) + size);

	*sent = head;
	if (size)
		memcpy(sent + 1, rest, size);
	nodes_flush(launcher);
}

static void send_about(struct launcher *launcher, enum node_kind kind,
		       const struct run_member *member, u32 detail, const void *rest, size_t size)
{
	send_with_head(launcher, kind, ALL_OTHER_NODES,
		       (struct node_member){ member - launcher->members, detail }, rest, size);
}

static u64 hash_text(u64 hash, const char *text)
{
	return hash_bytes(hash, text, strlen(text) + 1);
}

static u64 hash_pairs(u64 hash, const struct rig_pairs *pairs)
{
	for (size_t i = 0; i < pairs->all.count; i++)
		hash = hash_text(hash_text(hash, pairs->all.at[i].key), pairs->all.at[i].value);
	return hash_u64(hash, pairs->all.count);
}

/* All that the nodes must agree on. Each may have commands and CPUs of its own. */
static u64 hash_rig(const struct launcher *launcher)
{
	const struct rig *rig = &launcher->rig;
	const u64 numbers[] = { rig->period_ns, rig->duration_ns, rig->ticks, rig->overrun };
	u64 hash = hash_bytes(hash_text(HASH_START, PSMU_VERSION), numbers, sizeof(numbers));
	const struct run_member *member;

	hash = hash_bytes(hash, &rig->speed, sizeof(rig->speed));
	hash = hash_pairs(hash_pairs(hash, &rig->parameters), &launcher->overrides);
	for_each_member(member, launcher) {
		const struct rig_member *spec = member->spec;

		hash = hash_u64(hash_u64(hash_text(hash, spec->name), spec->node),
				spec->on_failure);
		hash = hash_pairs(hash_pairs(hash, &spec->inputs), &spec->outputs);
		hash = hash_pairs(hash, &spec->parameters);
	}
	return hash;
}

void nodes_send_hello(struct launcher *launcher)
{
	send_bytes(launcher, NODE_HELLO, ALL_OTHER_NODES, &(u64){ hash_rig(launcher) },
		   sizeof(u64));
}

void nodes_send_options(struct launcher *launcher, const struct run_member *member)
{
	send_about(launcher, NODE_OPTIONS, member, 0, &member->options, sizeof(member->options));
}

void nodes_send_ports(struct launcher *launcher, const struct run_member *member)
{
	send_about(launcher, NODE_PORTS, member, 0, member->ports, member->ports_size);
}

void nodes_send_absence(struct launcher *launcher, const struct run_member *member)
{
	send_about(launcher, NODE_ABSENCE, member, 0, NULL, 0);
}

void nodes_send_share(struct launcher *launcher, const struct run_member *member,
		      enum share_kind kind, const char *name)
{
	send_about(launcher, NODE_SHARE, member, kind, name, strlen(name));
}

/* The mark that follows flushes it. */
void nodes_send_text(struct launcher *launcher, const char *member, u64 tick, const char *bytes,
		     size_t size)
{
	struct node_text *text =
		nodes_begin_message(launcher, NODE_TEXT, FIRST_NODE, sizeof(*text) + size);

	text->tick = tick;
	snprintf(text->member, sizeof(text->member), "%s", member);
	memcpy(text->text, bytes, size);
}

void nodes_send_mark(struct launcher *launcher, u64 tick)
{
	send_bytes(launcher, NODE_MARK, FIRST_NODE, &tick, sizeof(tick));
}

void nodes_send_note(struct launcher *launcher, const char *text)
{
	send_bytes(launcher, NODE_NOTE, FIRST_NODE, text, strlen(text));
}

void nodes_send_status(struct launcher *launcher)
{
	const struct nodes *nodes = launcher->nodes;

	send_with_head(launcher, NODE_STATUS, ALL_OTHER_NODES,
		       (struct node_member){ nodes->has_lost_one, nodes->status }, NULL, 0);
}

void nodes_ask_to_stop(struct launcher *launcher)
{
	send_bytes(launcher, NODE_STOP, FIRST_NODE, NULL, 0);
}

/* Each node passes on the first failure that it hears of, so it reaches all even if one is lost. */
void nodes_fail(struct launcher *launcher, enum status status, const char *reason)
{
	send_with_head(launcher, NODE_FAILING, ALL_OTHER_NODES, (struct node_member){ 0, status },
		       reason, strlen(reason));
	send_bytes(launcher, GATEWAY_FAIL, 0, reason, strlen(reason));
}

/* All programs of this node have exited. */
void nodes_report(struct launcher *launcher)
{
	const struct run_outcome *outcome = &launcher->outcome;

	texts_mark(launcher, launcher->node, PSM_NEVER);
	launcher->nodes->peers[launcher->node].has_finished = true;
	if (launcher->node == FIRST_NODE)
		return;
	for (size_t i = 0; i < outcome->failures.all.count; i++)
		send_with_head(launcher, NODE_FAILURE, FIRST_NODE,
			       (struct node_member){ 0, outcome->status },
			       outcome->failures.all.at[i], strlen(outcome->failures.all.at[i]));
	send_bytes(launcher, NODE_FINISHED, FIRST_NODE, NULL, 0);
}

/* Whether this launcher has heard all that it needs for its summary, or for its status. */
bool nodes_have_reported(const struct launcher *launcher)
{
	const struct nodes *nodes = launcher->nodes;

	if (nodes->is_alone || launcher->node != FIRST_NODE)
		return nodes->is_alone || nodes->has_status;
	for (u32 node = 0; node < launcher->nr_nodes; node++)
		if (!nodes->peers[node].has_finished)
			return false;
	return true;
}

static char *describe_loss(const struct launcher *launcher, u32 node, const char *reason)
{
	const struct run_member *member;
	size_t size, count = 0;
	char *text = NULL;
	FILE *out = need(open_memstream(&text, &size));

	fprintf(out, "node %u is lost", node);
	for_each_member(member, launcher)
		if (member->node == node && count++ < MAX_NAMED)
			fprintf(out, "%s '%s'", count > 1 ? "," : ", with", member->spec->name);
	if (count > MAX_NAMED)
		fprintf(out, " and %zu more", count - MAX_NAMED);
	fprintf(out, ": %s", reason);
	fclose(out);
	return need(text);
}

/* @node, which may be this one, will take no further part. */
void nodes_lose(struct launcher *launcher, u32 node, const char *reason)
{
	struct nodes *nodes = launcher->nodes;
	char *text = describe_loss(launcher, node, reason);

	nodes->has_lost_one = true;
	nodes->is_alone |= node == FIRST_NODE || node == launcher->node;
	nodes->peers[node].has_finished = true;
	/* At once, since mpirun may end us before the summary. */
	if (nodes_speaks_for_all(launcher))
		console_say(launcher, text);
	run_fail(launcher, STATUS_ENDED, "%s", text);
	free(text);
}

static void take_hello(struct launcher *launcher, const struct message *message)
{
	const u64 *hash = message_body(message, sizeof(*hash));

	launcher->nodes->peers[message->node].has_same_rig = hash && *hash == hash_rig(launcher);
	if (!launcher->nodes->peers[message->node].has_same_rig && launcher->node == FIRST_NODE)
		run_fail(
			launcher, STATUS_USAGE,
			"node %u has another rig file, other options or another psmctl than node %u",
			message->node, launcher->node);
}

static void take_news(struct launcher *launcher, const struct message *message,
		      const struct node_member *head, const char *text)
{
	size_t size = message->size - sizeof(*head);
	struct run_member *member;

	if (!launcher->nodes->peers[message->node].has_same_rig ||
	    head->index >= launcher->rig.members.count)
		return;
	member = &launcher->members[head->index];
	if (message->kind == NODE_SHARE && head->detail <= SHARE_DOMAIN) {
		shares_add(launcher, member, head->detail, text);
		return;
	}
	if (message->kind == NODE_OPTIONS && size == sizeof(member->options)) {
		member->has_options = true;
		memcpy(&member->options, head + 1, size);
	} else if (message->kind == NODE_PORTS && !member->is_ready) {
		member->is_ready = true;
		member->ports = manifest_copy(head + 1, size);
		member->ports_size = size;
	} else if (message->kind == NODE_ABSENCE) {
		member->is_absent = true;
	}
	launcher_note_progress(launcher);
}

static void take_with_head(struct launcher *launcher, const struct message *message,
			   const struct node_member *head)
{
	char *text = need(strndup((const char *)(head + 1), message->size - sizeof(*head)));
	struct nodes *nodes = launcher->nodes;

	if (message->kind == NODE_FAILING) {
		run_abandon(launcher, head->detail, text);
	} else if (message->kind == NODE_FAILURE) {
		run_fail(launcher, head->detail, "%s", text);
	} else if (message->kind == NODE_STATUS) {
		nodes->has_status = true;
		nodes->has_lost_one |= head->index;
		nodes->status = head->detail;
	} else {
		take_news(launcher, message, head, text);
	}
	free(text);
}

/* A message from the launcher of another node. */
void nodes_receive(struct launcher *launcher, const struct message *message)
{
	const struct node_member *head = message_body(message, sizeof(*head));
	const struct node_text *text = message_body(message, sizeof(*text));

	switch (message->kind) {
	case NODE_HELLO:
		take_hello(launcher, message);
		break;
	case NODE_TEXT:
		if (text && launcher->texts)
			texts_add(launcher, text->member, text->tick, text->text,
				  message->size - sizeof(*text));
		break;
	case NODE_MARK:
		if (message->size == sizeof(u64) && launcher->texts)
			texts_mark(launcher, message->node, message->body[0]);
		break;
	case NODE_STOP:
		if (!launcher->outcome.was_stopped && launcher->phase != RUN_ENDING)
			run_stop(launcher);
		break;
	case NODE_NOTE:
		run_note(launcher, "%.*s", (int)message->size, (const char *)message->body);
		break;
	case NODE_FINISHED:
		launcher->nodes->peers[message->node].has_finished = true;
		break;
	default:
		if (head)
			take_with_head(launcher, message, head);
	}
}
