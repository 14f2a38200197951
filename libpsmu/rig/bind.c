// SPDX-License-Identifier: MIT
/* Tying a member's ports to their variables, and making the bookings that follow from them. */
#include <stdlib.h>

#include "base/error.h"
#include "rig/wiring.h"

static int add_buffer(struct psmu_port *port)
{
	port->buffer = port->buffer ?: calloc(1, port->size);
	return port->buffer ? 0 : set_memory_error();
}

static int book_output(struct psmu_port *port)
{
	bool is_signal = port->var->policy->type == PSMU_SIGNAL;

	port->write_method = is_signal ? PSMU_EMIT : PSMU_WRITE;
	if ((port->var->object.combine && is_signal) || layout_has_padding(port->spec.layout)) {
		if (add_buffer(port))
			return -ENOMEM;
	}
	return psmu_predict(port->member->thread, port->var, port->write_method, 1);
}

/* What an input asks for here holds from the next tick on. */
static int book_input(struct psmu_port *port)
{
	const struct psmu_type *type = port->var->policy->type;
	struct psmu_thread *thread = port->member->thread;

	if (type == PSMU_REG)
		return add_buffer(port) ?: psmu_predict(thread, port->var, PSMU_READ, PSMU_MANY);
	/* An observer reads a signal from a copy, which does not outlast the call. */
	if (type == PSMU_SIGNAL && member_observes(port->member) && add_buffer(port))
		return -ENOMEM;
	if (!(port->spec.flags & PSMU_PORT_DELAYED)) {
		port->waits = true;
		return 0;
	}
	port->read_method = PSMU_LAST;
	return var_keep_last(thread, port->var);
}

static int bind_port(struct psmu_port *port, const struct declared *declared)
{
	struct psmu_thread *thread = port->member->thread;
	const struct layout *layout = port->spec.layout;
	int ret = layout				     ? 0 :
		  variable_layout(thread, declared, &layout) ?:
							       port_take_layout(port, layout);

	ret = ret ?: variable_map(thread, port->name, declared, layout, &port->var);
	if (ret)
		return ret;
	port->read_method = PSMU_READ;
	if (port->spec.role == PORT_PARAMETER)
		return 0;
	return port->spec.role == PORT_OUTPUT ? book_output(port) : book_input(port);
}

/* From here on, reads of a bound port get its variable's value. Returns 0 or -ENOMEM. */
static int connect_port(struct psmu_port *port)
{
	if (port->spec.role != PORT_INPUT || port->var->policy->type != PSMU_REG) {
		port->source = SOURCE_CALL;
		return 0;
	}
	port->source = SOURCE_SAMPLE;
	return vector_append(&port->member->sampled, port);
}

/*
 * Before the link, when the wiring has passed. Whether a variable that was made after tick 0 is
 * there yet is chance, so an optional port leaves that to ports_bind_late().
 */
int ports_bind(struct psmu_member *member)
{
	size_t i;

	for (i = 0; i < member->ports.count; i++) {
		struct psmu_port *port = member->ports.at[i];
		struct declared declared;
		int ret = var_look_up(member->thread, port->name, &declared);

		if (port->spec.flags & PSMU_PORT_OPTIONAL &&
		    (ret == -ENOENT || (!ret && declared.visible_from)))
			ret = vector_append(&member->unbound, port);
		else
			ret = ret ?: bind_port(port, &declared) ?: connect_port(port);
		if (ret)
			return ret;
	}
	return 0;
}

/* Returns 0, also if the variable cannot be opened in this tick. */
static int try_binding(struct psmu_port *port)
{
	struct psmu_thread *thread = port->member->thread;
	struct declared declared;
	int ret = var_look_up(thread, port->name, &declared);

	if (ret || declared.visible_from > thread->tick)
		return ret == -ENOENT ? 0 : ret;
	ret = port_check_alone(port) ?: bind_port(port, &declared);
	if (ret)
		return ret;
	port->usable_from = thread->tick + (port->spec.role == PORT_INPUT && !port->waits);
	return 0;
}

/*
 * As a tick begins: gives optional ports the writers that have come since. A variable can be opened
 * from the tick after its maker's first, so this is the same in every run.
 */
int ports_bind_late(struct psmu_member *member)
{
	u64 tick = member->thread->tick;
	bool has_news = READ_ONCE(domain_shared(member->domain)->newest_visible) >=
			member->look_from;
	size_t i, kept = 0;
	int ret = 0;

	for (i = 0; i < member->unbound.count; i++) {
		struct psmu_port *port = member->unbound.at[i];

		if (!ret && !port->var && has_news)
			ret = try_binding(port);
		if (!ret && port->var && port->usable_from <= tick)
			ret = connect_port(port);
		else
			member->unbound.at[kept++] = port;
	}
	member->unbound.count = kept;
	member->look_from = tick + 1;
	return ret;
}
