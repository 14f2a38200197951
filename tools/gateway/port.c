// SPDX-License-Identifier: MIT
/* Declaring the ports that the launcher has planned. */
#include <stdlib.h>

#include "gateway/gateway.h"

/* An output or a parameter, which the wiring then reports as its own member's. */
static struct psmu_port *stand_in(struct psmu_member *member, const struct gateway_port *plan,
				  const struct layout *layout, const void *initial)
{
	struct psmu_layout *exported = need(layout_export(layout));
	const struct psmu_port_opts opts = {
		.size = sizeof(opts),
		.initial = plan->initial_size ? initial : NULL,
		.flags = plan->flags,
		.op = plan->op,
	};
	struct psmu_port *port =
		plan->role == GATEWAY_SHARES ?
			psmu_member_parameter(member, plan->name, exported, &opts) :
			psmu_member_output(member, plan->name, exported, &opts);

	free(exported);
	if (port) {
		port->spec.member = plan->member;
		port->stands_in = true;
	}
	return port;
}

/* @plan must outlast the port. Returns NULL if the member has failed. */
struct psmu_port *port_declare(struct gateway *gateway, const struct gateway_port *plan)
{
	const char *image = (const char *)(plan->rest + plan->nr_readers);
	struct psmu_member *member = gateway->member;
	struct psmu_port *port;
	struct layout *layout;

	/* Optional, since a member that may fail alone may do so before the wiring. */
	if (plan->role == GATEWAY_EXPORTS)
		return psmu_member_input(member, plan->name, NULL,
					 PSMU_OPTS(psmu_port_opts, .flags = PSMU_PORT_OPTIONAL));
	if (layout_load(image, plan->image_size, &layout)) {
		psmu_member_fail(member, "'%s': %s", plan->name, psmu_last_error());
		return NULL;
	}
	port = stand_in(member, plan, layout, image + align_up(plan->image_size, sizeof(u64)));
	free(layout);
	return port;
}
