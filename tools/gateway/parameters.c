// SPDX-License-Identifier: MIT
/*
 * Parameters change on the first node alone. As its tick begins, its gateway sends those that have
 * changed to the others, which have yet to begin it. A change that is asked for elsewhere goes there.
 */
#include <stdlib.h>

#include "gateway/gateway.h"

/* @sent is the value that the other nodes have. */
struct parameter {
	struct psmu_port *port;
	void *sent;
};

/* @nr_applied is the domain's count of changes when they were last compared. */
struct parameters {
	VECTOR(struct parameter) all;
	u32 nr_applied;
};

void parameters_open(struct gateway *gateway)
{
	gateway->parameters = need(calloc(1, sizeof(*gateway->parameters)));
	WRITE_ONCE(gateway->member->shared->forwards, gateway->node != FIRST_NODE);
}

void parameters_add(struct gateway *gateway, struct psmu_port *port)
{
	if (gateway->node == FIRST_NODE)
		*need_append(&gateway->parameters->all) = (struct parameter){
			port, memcpy(need(malloc(port->size)), port->spec.initial, port->size)
		};
}

/* On the first node, as a tick begins. No parameter changes within it. */
void parameters_tell_changes(struct gateway *gateway)
{
	struct parameters *parameters = gateway->parameters;
	u32 nr_applied = READ_ONCE(gateway->member->shared->nr_applied);
	struct change_items items = { 0 };

	if (nr_applied == parameters->nr_applied)
		return;
	parameters->nr_applied = nr_applied;
	for (size_t i = 0; i < parameters->all.count; i++) {
		const struct parameter *parameter = &parameters->all.at[i];
		const struct psmu_port *port = parameter->port;

		if (!memcmp(parameter->sent, port->var->object.data, port->size))
			continue;
		memcpy(parameter->sent, port->var->object.data, port->size);
		memcpy(need(change_items_add(&items, port->name, 0, port->size)), parameter->sent,
		       port->size);
	}
	if (items.size)
		transport_send(gateway, PEER_CHANGE, ALL_OTHER_NODES, items.bytes, items.size);
	free(items.bytes);
}

/* On any other node: passes on the changes that have been asked for here. */
int parameters_forward(struct gateway *gateway)
{
	struct block_list *outbox = &gateway->member->shared->outbox;
	struct heap *heap = &gateway_engine(gateway)->values;

	if (!READ_ONCE(outbox->first))
		return 0;
	if (heap_lock(heap))
		return psmu_member_fail(gateway->member, "%s", psmu_last_error());
	while (outbox->first) {
		const struct change *change = heap_at(heap, outbox->first);

		if (heap_block(heap, outbox->first)->tag == BLOCK_FINISHED)
			transport_send(gateway, PEER_CHANGE, FIRST_NODE, change->items,
				       change->size);
		heap_free_locked(heap, outbox->first);
	}
	heap_unlock(heap);
	return 0;
}

void parameters_close(struct gateway *gateway)
{
	for (size_t i = 0; i < gateway->parameters->all.count; i++)
		free(gateway->parameters->all.at[i].sent);
	free(gateway->parameters->all.at);
	free(gateway->parameters);
}
