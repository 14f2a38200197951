// SPDX-License-Identifier: MIT
/*
 * What crosses between nodes, as ports for this node's gateway.
 *
 * Each output whose net has ports on several nodes is a *crossing*, numbered alike everywhere. Where
 * the net has any port, the gateway declares the other nodes' outputs in their members' names, so
 * that the wiring is checked as on one machine. A combined output is a *term*: it goes to a variable
 * of its own, and each node that reads the result combines the terms in program order.
 */
#include <stdlib.h>

#include "psmctl/run/nets.h"
#include "psmctl/run/nodes.h"

/**
 * struct net_nodes - where the ports of one name are
 * @outputs: its outputs, in program order
 * @nr_outputs: how many there are
 * @readers: the nodes that have an input, each once
 * @crosses: its ports are on more than one node
 * @is_here: this node has one of them
 * @is_read_here: this node has an input
 */
struct net_nodes {
	const struct net_port *outputs;
	size_t nr_outputs;

	VECTOR(u64) readers;
	bool crosses;
	bool is_here;
	bool is_read_here;
};

/* @head has all but what the manifest has. Its readers are those of @net, except @skipped. */
static void send_port(struct launcher *launcher, struct gateway_port head,
		      const struct run_member *member, u32 index, const struct net_nodes *net,
		      u32 skipped)
{
	const struct manifest_port *entry = &member->ports->ports[index];
	struct layout *layout = need(manifest_layout(member->ports, index));
	const char *base = (const char *)member->ports;
	size_t most = net ? net->readers.count : 0;
	struct gateway_port *port;
	char *at;

	snprintf(head.member, sizeof(head.member), "%s", member->spec->name);
	head.flags = entry->flags;
	head.op = entry->op;
	head.node = member->node;
	head.image_size = entry->image_size;
	head.initial_size = entry->initial && head.role != GATEWAY_EXPORTS ? layout->value_size : 0;
	port = nodes_begin_message(launcher, GATEWAY_PORT, 0,
				   sizeof(head) + most * sizeof(u64) +
					   align_up(head.image_size, sizeof(u64)) +
					   head.initial_size);
	*port = head;
	for (size_t i = 0; i < most; i++)
		if (net->readers.at[i] != skipped)
			port->rest[port->nr_readers++] = net->readers.at[i];
	at = memcpy(port->rest + port->nr_readers, base + entry->image, head.image_size);
	memcpy(at + align_up(head.image_size, sizeof(u64)), base + entry->initial,
	       head.initial_size);
	free(layout);
}

static struct gateway_port head_of(enum gateway_role role, const char *name, u32 crossing)
{
	struct gateway_port head = { .role = role, .crossing = crossing };

	memcpy(head.name, name, sizeof(head.name));
	return head;
}

static void check_size(const struct run_member *member, u32 port, const char *name,
		       struct lines *problems)
{
	struct layout *layout = need(manifest_layout(member->ports, port));

	if (layout->value_size > MAX_CROSSING_BYTES)
		lines_add(problems, "'%s' has %llu bytes, and at most %u can cross nodes", name,
			  layout->value_size, MAX_CROSSING_BYTES);
	free(layout);
}

static void plan_output(struct launcher *launcher, const struct net_nodes *net,
			const struct net_port *output, u32 crossing)
{
	bool is_term = net->crosses && net_port_entry(output)->op != PSMU_OP_NONE;
	struct binding *binding = &output->member->bindings[output->port];
	const struct run_member *member = output->member;

	if (member->is_local && is_term) {
		snprintf(binding->name, sizeof(binding->name), "~%u.%.30s", crossing, output->name);
		binding->flags |= BINDING_IS_TERM;
	}
	if (member->is_local && net->readers.count > (size_t)(net->is_read_here && !is_term)) {
		binding->flags |= BINDING_CROSSES;
		send_port(launcher, head_of(GATEWAY_EXPORTS, binding->name, crossing), member,
			  output->port, net, is_term ? ALL_OTHER_NODES : launcher->node);
	}
	/* As on one machine, an output is not there if its writer has died before the wiring. */
	if ((!member->is_local || is_term) && !member->is_absent)
		send_port(launcher,
			  head_of(GATEWAY_IMPORTS, output->name,
				  net->is_read_here ? crossing : NO_CROSSING),
			  member, output->port, NULL, 0);
}

static void add_port(const struct launcher *launcher, struct net_nodes *net,
		     const struct net_port *port)
{
	net->crosses |= port->member->node != net->outputs->member->node;
	net->is_here |= port->member->is_local;
}

/* For the net whose first output is at position @first. @seen has a zero for each node, and keeps it. */
static void survey(const struct launcher *launcher, size_t first, bool *seen, struct net_nodes *net)
{
	const struct nets *nets = launcher->nets;
	const char *name = nets->outputs.at[first].name;

	*net = (struct net_nodes){ .outputs = &nets->outputs.at[first] };
	while (first + net->nr_outputs < nets->outputs.count &&
	       !strcmp(net->outputs[net->nr_outputs].name, name))
		add_port(launcher, net, &net->outputs[net->nr_outputs++]);
	for (size_t at = net_ports_find(nets->inputs.at, nets->inputs.count, name);
	     at < nets->inputs.count && !strcmp(nets->inputs.at[at].name, name); at++) {
		const struct run_member *reader = nets->inputs.at[at].member;

		add_port(launcher, net, &nets->inputs.at[at]);
		net->is_read_here |= reader->is_local;
		if (!seen[reader->node])
			*need_append(&net->readers) = reader->node;
		seen[reader->node] = true;
	}
	for (size_t i = 0; i < net->readers.count; i++)
		seen[net->readers.at[i]] = false;
}

/* The wiring will then look for the nearest name, which may be on any node. */
static bool has_unwritten_input(const struct nets *nets)
{
	for (size_t i = 0; i < nets->inputs.count; i++) {
		const struct net_port *input = &nets->inputs.at[i];
		size_t at = net_ports_find(nets->outputs.at, nets->outputs.count, input->name);

		if (input->member->is_local &&
		    !(net_port_entry(input)->flags & PSMU_PORT_OPTIONAL) &&
		    (at == nets->outputs.count || strcmp(nets->outputs.at[at].name, input->name)))
			return true;
	}
	return false;
}

static void plan_outputs(struct launcher *launcher, struct lines *problems)
{
	bool *seen = need(calloc(launcher->nr_nodes, sizeof(*seen)));
	bool wants_all = has_unwritten_input(launcher->nets);
	struct net_nodes net;

	for (size_t first = 0; first < launcher->nets->outputs.count; first += net.nr_outputs) {
		survey(launcher, first, seen, &net);
		if (net.crosses)
			check_size(net.outputs->member, net.outputs->port, net.outputs->name,
				   problems);
		for (size_t i = 0; (net.is_here || wants_all) && i < net.nr_outputs; i++)
			plan_output(launcher, &net, &net.outputs[i], first + i);
		free(net.readers.at);
	}
	free(seen);
}

/* Every node has every parameter, so that it can be set there. */
static void plan_parameters(struct launcher *launcher, const struct run_member *member,
			    struct lines *problems)
{
	for (u32 i = 0; i < member->ports->nr_ports; i++) {
		const struct manifest_port *entry = &member->ports->ports[i];
		const char *name = member->bindings[i].name;

		if (entry->role != PORT_PARAMETER || entry->flags & PSMU_PORT_OPTIONAL)
			continue;
		check_size(member, i, name, problems);
		send_port(launcher, head_of(GATEWAY_SHARES, name, NO_CROSSING), member, i, NULL, 0);
	}
}

/* Once all ports are bound: tells the gateway its ports, and lets it join. */
void crossings_plan(struct launcher *launcher, struct lines *problems)
{
	const struct run_member *member;
	struct gateway_start *start;

	plan_outputs(launcher, problems);
	for_each_member(member, launcher)
		if (member->ports)
			plan_parameters(launcher, member, problems);
	if (problems->all.count || launcher->outcome.is_failing)
		return;
	start = nodes_begin_message(launcher, GATEWAY_START, 0, sizeof(*start));
	memcpy(start->domain, launcher->label, sizeof(start->domain));
	start->nr_crossings = launcher->nets->outputs.count;
	nodes_flush(launcher);
}
