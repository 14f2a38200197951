// SPDX-License-Identifier: MIT
/*
 * The values that cross. In each tick, each crossing sends each node that reads it one message: its
 * value, or that it has none. A node begins a tick only after all have finished the one before, so
 * at most one message of a crossing is ever early, and none needs the tick's number.
 */
#include <stdlib.h>

#include "gateway/gateway.h"
#include "runtime/var/meta.h"

/* An output of this node. @was_gone is what the other nodes have been told of its writer. */
struct export_port {
	const struct gateway_port *plan;
	struct psmu_port *port;
	struct gone_cache gone;
	bool was_gone;
};

/**
 * struct import - an output that this node reads through the gateway
 * @plan: from the launcher
 * @net: the position of its struct import_net
 * @has_come: its message for this tick is here, and has to wait
 * @value: with @has_come, its value, or NULL for none
 * @is_gone: its writer is
 * @gone: for finding that out, if the writer is on this node
 */
struct import {
	const struct gateway_port *plan;
	size_t net;
	bool has_come;
	void *value;
	bool is_gone;
	struct gone_cache gone;
};

/* A variable that the imports from @first up to @end write, in order. @next is the one it awaits. */
struct import_net {
	struct psmu_port *port;
	size_t first;
	size_t next;
	size_t end;
};

/**
 * struct crossings - all that cross here
 * @exports: those before @nr_unsent have yet to be sent in this tick
 * @nr_unsent: see there
 * @imports: in the launcher's order
 * @nets: likewise
 * @nr_awaited: how many of @nets are not yet written in this tick
 * @positions: by a crossing's number, 1 plus its position in @imports, or 0
 * @nr_crossings: the length of @positions
 * @news: on the first node, what the others have told of their writers in this tick
 */
struct crossings {
	VECTOR(struct export_port) exports;
	size_t nr_unsent;

	VECTOR(struct import) imports;
	VECTOR(struct import_net) nets;
	size_t nr_awaited;
	u32 *positions;
	u32 nr_crossings;

	VECTOR(struct peer_gone) news;
};

void crossings_open(struct gateway *gateway, u32 nr_crossings)
{
	gateway->crossings = need(calloc(1, sizeof(*gateway->crossings)));
	gateway->crossings->positions = need(calloc(nr_crossings + 1UL, sizeof(u32)));
	gateway->crossings->nr_crossings = nr_crossings;
}

void crossings_add(struct gateway *gateway, const struct gateway_port *plan, struct psmu_port *port)
{
	struct crossings *crossings = gateway->crossings;
	size_t position = crossings->imports.count;

	if (plan->role == GATEWAY_EXPORTS) {
		*need_append(&crossings->exports) =
			(struct export_port){ .plan = plan, .port = port };
		return;
	}
	/* It is there for the wiring's check alone, and the gateway's pause ends its booking. */
	if (plan->crossing >= crossings->nr_crossings)
		return;
	if (!position || strcmp(vector_last(&crossings->imports)->plan->name, plan->name))
		*need_append(&crossings->nets) = (struct import_net){ port, position, position, 0 };
	*need_append(&crossings->imports) =
		(struct import){ .plan = plan, .net = crossings->nets.count - 1 };
	vector_last(&crossings->nets)->end = position + 1;
	crossings->positions[plan->crossing] = position + 1;
}

static struct import *import_of(const struct crossings *crossings, u64 crossing)
{
	u32 position = crossing < crossings->nr_crossings ? crossings->positions[crossing] : 0;

	return position ? &crossings->imports.at[position - 1] : NULL;
}

static void note_move(struct gateway *gateway)
{
	gateway->moved_ns = now_ns();
	gateway->active_ns = gateway->moved_ns;
}

/* ---- Exports ---- */

static bool is_signal(const struct psmu_port *port)
{
	return port->var->policy->type == PSMU_SIGNAL;
}

/* Whether the writer has written, has skipped, has ended its tick, sleeps through it or is gone. */
static bool is_settled(const struct psmu_port *port)
{
	int index = port->var ? var_method(port->var, is_signal(port) ? PSMU_EMIT : PSMU_WRITE) : 0;

	/* Pairs with the release in psm_booking_hold(). */
	return !port->var || !smp_load_acquire(&port->var->counters->holders[index]);
}

/* For a settled export. Returns 1, 0 or an error. */
static int was_written(struct psmu_port *port)
{
	if (!port->var)
		return 0;
	if (is_signal(port))
		return psmu_port_present(port);
	return READ_ONCE(var_meta_of(port->var)->written_in) == port->member->tick + 1;
}

static int send_export(struct gateway *gateway, const struct export_port *export)
{
	const struct gateway_port *plan = export->plan;
	int written = was_written(export->port);
	size_t size = written > 0 ? export->port->size : 0;
	const void *value = NULL;
	int ret = written > 0 ? psmu_port_borrow_read(export->port, &value) : written;

	if (ret)
		return ret;
	for (u32 i = 0; i < plan->nr_readers; i++) {
		u64 *body = transport_begin(gateway, written ? PEER_VALUE : PEER_NO_VALUE,
					    plan->rest[i], sizeof(u64) + size);

		body[0] = plan->crossing;
		if (written)
			memcpy(body + 1, value, size);
	}
	gateway->nr_sent += plan->nr_readers;
	note_move(gateway);
	return written ? psmu_port_release(export->port) : 0;
}

/* In a tick: sends the outputs whose writers are done with them. */
int crossings_export(struct gateway *gateway)
{
	struct crossings *crossings = gateway->crossings;
	int ret = 0;

	for (size_t i = crossings->nr_unsent; !ret && i--;) {
		struct export_port export = crossings->exports.at[i];

		if (!is_settled(export.port))
			continue;
		crossings->exports.at[i] = crossings->exports.at[--crossings->nr_unsent];
		crossings->exports.at[crossings->nr_unsent] = export;
		/* A change that was asked for before the write must come before any by its readers. */
		ret = parameters_forward(gateway) ?: send_export(gateway, &export);
	}
	return ret;
}

/* ---- Imports ---- */

/* Writes the value of the import that @net awaits; or with NULL passes that over. */
static int write_next(struct gateway *gateway, struct import_net *net, const void *value)
{
	struct psmu_thread *thread = gateway->member->thread;
	struct psmu_port *port = net->port;
	int ret = 0;

	if (value)
		ret = psmu_call(thread, port->var, port->write_method, value, port->size, NULL, 0);
	if (ret || ++net->next < net->end)
		return ret;
	gateway->crossings->nr_awaited--;
	return psmu_withdraw(thread, port->var, port->write_method);
}

static int write_early_ones(struct gateway *gateway, struct import_net *net)
{
	int ret = 0;

	while (!ret && net->next < net->end && gateway->crossings->imports.at[net->next].has_come) {
		struct import *import = &gateway->crossings->imports.at[net->next];

		ret = write_next(gateway, net, import->value);
		free(import->value);
		import->value = NULL;
		import->has_come = false;
	}
	return ret;
}

/* PEER_VALUE or PEER_NO_VALUE. */
int crossings_receive(struct gateway *gateway, const struct message *message)
{
	struct crossings *crossings = gateway->crossings;
	struct import *import = message->size ? import_of(crossings, message->body[0]) : NULL;
	const void *value = message->kind == PEER_VALUE ? message->body + 1 : NULL;
	struct import_net *net = import ? &crossings->nets.at[import->net] : NULL;

	/* The launcher has left it out, as its writer had died; the sender cannot know that. */
	if (!net && !value) {
		gateway->nr_received++;
		return 0;
	}
	if (!net || import->has_come || (value && message->size != sizeof(u64) + net->port->size))
		return psmu_member_fail(gateway->member,
					"node %u has sent a value that does not fit",
					message->node);
	gateway->nr_received++;
	note_move(gateway);
	if (gateway->state == GATEWAY_EXCHANGING && import == &crossings->imports.at[net->next])
		return write_next(gateway, net, value) ?: write_early_ones(gateway, net);
	import->has_come = true;
	if (value)
		import->value = memcpy(need(malloc(net->port->size)), value, net->port->size);
	return 0;
}

int crossings_begin_tick(struct gateway *gateway)
{
	struct crossings *crossings = gateway->crossings;
	int ret = 0;

	crossings->nr_unsent = crossings->exports.count;
	crossings->nr_awaited = crossings->nets.count;
	for (size_t i = 0; !ret && i < crossings->nets.count; i++) {
		crossings->nets.at[i].next = crossings->nets.at[i].first;
		ret = write_early_ones(gateway, &crossings->nets.at[i]);
	}
	note_move(gateway);
	return ret;
}

bool crossings_are_done(const struct gateway *gateway)
{
	return !gateway->crossings->nr_unsent && !gateway->crossings->nr_awaited;
}

/* The output for which the gateway holds the variable @name back; or NULL. */
const struct gateway_port *crossings_awaited(const struct gateway *gateway, const char *name)
{
	const struct crossings *crossings = gateway->crossings;

	for (size_t i = 0; i < crossings->nets.count; i++) {
		const struct import_net *net = &crossings->nets.at[i];

		if (net->next < net->end && !strcmp(net->port->name, name))
			return crossings->imports.at[net->next].plan;
	}
	return NULL;
}

/* ---- Writers that are gone ---- */

/*
 * Tells of each export whose writer has gone or come back. The first node does so as its tick begins,
 * which is before the others' does; they do so when theirs has ended, which is before its has.
 */
int crossings_tell_gone(struct gateway *gateway)
{
	struct psmu_thread *thread = gateway->member->thread;
	struct crossings *crossings = gateway->crossings;
	bool is_first = gateway->node == FIRST_NODE;

	/* Any sooner, a node that had yet to begin the last tick would have taken it for that one. */
	for (size_t i = 0; i < crossings->news.count; i++)
		transport_send(gateway, PEER_GONE, ALL_OTHER_NODES, &crossings->news.at[i],
			       sizeof(struct peer_gone));
	crossings->news.count = 0;
	for (size_t i = 0; i < crossings->exports.count; i++) {
		struct export_port *export = &crossings->exports.at[i];
		const struct psmu_var *var = export->port->var;
		int is_gone = 1;

		if (var)
			is_gone = is_first ? writers_are_gone(thread, var, &export->gone) :
					     writers_are_gone_next(thread, var, &export->gone);
		if (is_gone < 0)
			return is_gone;
		if (is_gone != export->was_gone)
			transport_send(gateway, PEER_GONE, is_first ? ALL_OTHER_NODES : FIRST_NODE,
				       &(struct peer_gone){ export->plan->crossing, is_gone },
				       sizeof(struct peer_gone));
		export->was_gone = is_gone;
	}
	return 0;
}

/* A combined output is gone when all its terms are. */
static int set_gone(struct gateway *gateway, const struct import_net *net)
{
	bool all = true;

	for (size_t i = net->first; i < net->end; i++)
		all &= gateway->crossings->imports.at[i].is_gone;
	return writers_set_gone(gateway->member->thread, net->port->var, all);
}

/* PEER_GONE. */
int crossings_take_gone(struct gateway *gateway, const struct message *message)
{
	const struct peer_gone *news = message_body(message, sizeof(*news));
	struct crossings *crossings = gateway->crossings;
	struct import *import = news ? import_of(crossings, news->crossing) : NULL;

	if (news && gateway->node == FIRST_NODE)
		*need_append(&crossings->news) = *news;
	if (!import)
		return 0;
	import->is_gone = news->is_gone;
	return set_gone(gateway, &crossings->nets.at[import->net]);
}

/*
 * On the first node: whether it reads a combined output that has terms here, and none left elsewhere.
 * Its readers must know by the next tick if these have gone too, and that shows only after this one.
 */
bool crossings_depend_on_own_terms(const struct gateway *gateway)
{
	const struct crossings *crossings = gateway->crossings;

	for (size_t i = 0; i < crossings->nets.count; i++) {
		const struct import_net *net = &crossings->nets.at[i];
		bool has_own = false, has_other = false;

		for (size_t at = net->first; at < net->end; at++) {
			const struct import *import = &crossings->imports.at[at];

			has_own |= import->plan->node == gateway->node;
			has_other |= import->plan->node != gateway->node && !import->is_gone;
		}
		if (has_own && !has_other)
			return true;
	}
	return false;
}

/* On the first node, between two ticks: does for its own terms what PEER_GONE does for the others. */
int crossings_check_own_terms(struct gateway *gateway)
{
	struct crossings *crossings = gateway->crossings;
	int ret = 0;

	for (size_t i = 0; ret >= 0 && i < crossings->exports.count; i++) {
		const struct export_port *export = &crossings->exports.at[i];
		struct import *import = import_of(crossings, export->plan->crossing);
		const struct psmu_var *var = export->port->var;

		if (!import)
			continue;
		ret = var ? writers_are_gone_next(gateway->member->thread, var, &import->gone) : 1;
		if (ret < 0 || ret == import->is_gone)
			continue;
		import->is_gone = ret;
		ret = set_gone(gateway, &crossings->nets.at[import->net]);
	}
	return ret < 0 ? ret : 0;
}

void crossings_close(struct gateway *gateway)
{
	struct crossings *crossings = gateway->crossings;

	for (size_t i = 0; i < crossings->imports.count; i++)
		free(crossings->imports.at[i].value);
	free(crossings->exports.at);
	free(crossings->imports.at);
	free(crossings->nets.at);
	free(crossings->positions);
	free(crossings->news.at);
	free(crossings);
}
