// SPDX-License-Identifier: MIT
/* What a rig file changes about a member's ports. The launcher works that out, and is asked here. */
#include <stdlib.h>

#include "base/error.h"
#include "rig/shared.h"
#include "runtime/launch/launch.h"

static int send_manifest(struct psmu_member *member, enum launch_kind kind,
			 struct psmu_port *const *ports, size_t count)
{
	struct launcher_call *call = &member->domain->launched->call;
	struct manifest *manifest =
		message_add(&call->out, kind, 0, manifest_lay_out(ports, count, NULL));

	if (!manifest)
		return set_memory_error();
	manifest_lay_out(ports, count, manifest);
	return launcher_flush(call);
}

/* A program may set itself up from a parameter before its first tick, so this cannot wait for that. */
int parameter_ask_launcher(struct psmu_port *port)
{
	struct launched *launched = port->member->domain->launched;
	const struct message *answer;
	int ret;

	if (!launched_has(launched, LAUNCH_HAS_SETTINGS))
		return 0;
	ret = send_manifest(port->member, LAUNCH_PARAMETER, &port, 1);
	ret = ret ?: launcher_await(&launched->call, NULL, NO_DEADLINE, &answer);
	if (ret || answer->size != port->size)
		return ret;
	port->given = port_alloc_value(port->size);
	if (!port->given)
		return set_memory_error();
	memcpy(port->given, answer->body, port->size);
	return 0;
}

/* Tells the launcher of all the member's ports. */
int ports_send_to_launcher(struct psmu_member *member)
{
	member->domain->launched->is_ready = true;
	/* The launcher looks for fields in the variables that were declared by hand too. */
	carrier_submit(member->thread->carrier);
	return send_manifest(member, LAUNCH_PORTS, member->ports.at, member->ports.count);
}

/* The launcher has compared the field with what the input insists on. The wiring sees no layout. */
static int narrow_to_field(struct psmu_port *port, const struct launch_binding *binding)
{
	if (!port->exported) {
		const struct layout *field;
		struct layout *loaded;
		int ret = layout_load(binding->image, binding->image_size, &loaded);

		if (ret)
			return ret;
		field = layout_cache_add(&port->member->domain->policies.layouts, loaded);
		if (!field || port_take_layout(port, field))
			return -ENOMEM;
	}
	port->spec.layout = NULL;
	port->is_field = true;
	port->offset = binding->offset;
	return 0;
}

/* A term must reach the other nodes bit for bit, so nothing may be added to it here. */
static int make_term(struct psmu_port *port)
{
	void *identity = port_alloc_value(port->size);
	int ret = identity ? port_find_identity(port, identity) : set_memory_error();

	free((void *)port->spec.initial);
	port->spec.initial = identity;
	port->spec.op = PSMU_OP_NONE;
	return ret;
}

static int take_binding(struct psmu_port *port, const struct launch_binding *binding)
{
	memcpy(port->name, binding->name, sizeof(port->name) - 1);
	port->crosses = binding->flags & BINDING_CROSSES;
	if (binding->flags & BINDING_IS_TERM)
		return make_term(port);
	return binding->image_size ? narrow_to_field(port, binding) : 0;
}

static int take_bindings(struct psmu_member *member, const struct message *answer)
{
	const char *at = (const char *)answer->body, *end = at + answer->size;
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < member->ports.count; i++) {
		const struct launch_binding *binding = (const void *)at;

		if (end - at < (ssize_t)sizeof(*binding) ||
		    binding->image_size > end - at - sizeof(*binding))
			return set_error(-EPROTO, "the answer of 'psmctl run' makes no sense");
		ret = take_binding(member->ports.at[i], binding);
		at += sizeof(*binding) + align_up(binding->image_size, sizeof(u64));
	}
	return ret;
}

/* Waits until all members are ready. Returns 0 or an error; after a wait error, call it again. */
int ports_await_launcher(struct psmu_member *member)
{
	struct psmu_thread *thread = member->thread;
	const struct message *answer;
	int ret = launcher_await(&member->domain->launched->call, thread->carrier, NO_DEADLINE,
				 &answer);

	if (!ret)
		return take_bindings(member, answer);
	if (ret == -ECANCELED && thread_check(thread))
		return thread->ended;
	return direct_refused(direct_of(thread), (struct pending){ .kind = PENDING_LINK }, ret);
}
