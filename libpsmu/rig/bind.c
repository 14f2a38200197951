// SPDX-License-Identifier: MIT
/* Tying a member's ports to their variables, and making the bookings that follow from them. */
#include <stdlib.h>

#include "base/error.h"
#include "rig/wiring.h"

static int compare_ports(const void *a, const void *b)
{
	const struct psmu_port *first = *(struct psmu_port *const *)a;
	const struct psmu_port *second = *(struct psmu_port *const *)b;
	int order = strcmp(first->name, second->name);

	return order ?: compare_u64(first->spec.role, second->spec.role);
}

/* Puts each output in front of the member's own inputs of it, and tells them of each other. */
void ports_sort(struct psmu_member *member)
{
	struct psmu_port **ports = member->ports.at;
	size_t i;

	if (member->ports.count)
		qsort(ports, member->ports.count, sizeof(struct psmu_port *), compare_ports);
	for (i = 1; i < member->ports.count; i++) {
		if ((ports[i - 1]->spec.role == PORT_OUTPUT || ports[i - 1]->is_fed_back) &&
		    !strcmp(ports[i - 1]->name, ports[i]->name)) {
			ports[i - 1]->is_fed_back = true;
			ports[i]->is_fed_back = true;
		}
	}
}

static int book_output(struct psmu_port *port)
{
	bool is_signal = port->var->policy->type == PSMU_SIGNAL;

	port->write_method = is_signal ? PSMU_EMIT : PSMU_WRITE;
	/* A sum is the other writers' too, and a signal that is lent allows no other call. */
	port->lends_buffer = is_signal && (port->var->object.combine || port->is_fed_back);
	if ((port->lends_buffer || layout_has_padding(port->spec.layout)) && port_add_buffer(port))
		return -ENOMEM;
	return psmu_predict(port->member->thread, port->var, port->write_method,
			    port->stands_in ? PSMU_MANY : 1);
}

/* What an input asks for here holds from the next tick on. */
static int book_input(struct psmu_port *port)
{
	const struct psmu_type *type = port->var->policy->type;
	struct psmu_thread *thread = port->member->thread;

	if (type == PSMU_REG) {
		if (port_add_buffer(port))
			return -ENOMEM;
		return psmu_predict(thread, port->var, PSMU_READ, PSMU_MANY);
	}
	port->waits = !(port->spec.flags & PSMU_PORT_DELAYED);
	/*
	 * An observer reads a signal from a copy, which does not outlast the call. And after the
	 * member's own emit, another reader may bring the sum up to date at any time.
	 */
	port->lends_buffer = type == PSMU_SIGNAL &&
			     (member_observes(port->member) || (port->is_fed_back && port->waits));
	if (port->lends_buffer && port_add_buffer(port))
		return -ENOMEM;
	if (port->waits)
		return 0;
	port->read_method = PSMU_LAST;
	return var_keep_last(thread, port->var);
}

static int bind_port(struct psmu_port *port, const struct declared *declared)
{
	struct psmu_thread *thread = port->member->thread;
	int ret = 0;

	if (!port->spec.layout)
		ret = variable_layout(thread, declared, &port->spec.layout);
	if (!ret)
		ret = variable_map(thread, port->name, declared, port->spec.layout, &port->var);
	if (ret)
		return ret;
	if (port->is_field && port->offset + port->size > port->var->object.value_size)
		return set_error(-EPROTOTYPE, "'%s' no longer has the field that input '%s' reads",
				 port->name, port->own_name);
	/* A writer without a layout leaves its padding as it is, and a recording must ignore that. */
	if (thread->domain->rr && !member_observes(port->member))
		rr_note_layout(thread, port->var, port->spec.layout);
	var_want_whole(port->var);
	port->read_method = PSMU_READ;
	if (port->spec.role == PORT_INPUT)
		return book_input(port);
	/* A latecomer has made it, and may have left before its first tick. */
	if (declared->visible_from == PSM_NEVER && !member_observes(port->member))
		thread->domain->has_invisible_vars = true;
	return port->spec.role == PORT_OUTPUT ? book_output(port) : 0;
}

/* From here on, reads of a bound port get its variable's value. Returns 0 or -ENOMEM. */
static int connect_port(struct psmu_port *port)
{
	if (!port->exported && port_take_layout(port, port->spec.layout))
		return -ENOMEM;
	if (port->var->policy->type != PSMU_REG)
		port->source = SOURCE_CALL;
	else if (port->spec.role == PORT_OUTPUT)
		port->source = SOURCE_OWN_REG;
	else
		port->source = SOURCE_SAMPLE;
	return port->source == SOURCE_SAMPLE ? vector_append(&port->member->sampled, port) : 0;
}

/* Whether a latecomer's variable is there yet is chance, so ports_bind_late() looks for that. */
static int bind_before_link(struct psmu_port *port)
{
	bool is_optional = port->spec.flags & PSMU_PORT_OPTIONAL && !port->is_fed_back;
	struct declared declared;
	int ret = var_look_up(port->member->thread, port->name, &declared);

	if (is_optional && (ret == -ENOENT || (!ret && declared.visible_from)))
		return vector_append(&port->member->unbound, port);
	/* A program without ports may have declared it since the check. */
	if (!ret && is_optional)
		ret = port_check_alone(port);
	if (!ret)
		ret = bind_port(port, &declared);
	return ret ?: connect_port(port);
}

/* Before the link, when the wiring has passed. */
int ports_bind(struct psmu_member *member)
{
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < member->ports.count; i++)
		ret = bind_before_link(member->ports.at[i]);
	return ret;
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
 * from the tick after its maker's first, so this is the same in every run. Returns how many have
 * found one and can read it only from the next tick on; or an error.
 */
int ports_bind_late(struct psmu_member *member)
{
	u64 tick = member->thread->tick;
	bool has_news = READ_ONCE(domain_shared(member->domain)->newest_visible) >=
			member->look_from;
	int ret = 0, nr_early = 0;
	size_t i, kept = 0;

	for (i = 0; i < member->unbound.count; i++) {
		struct psmu_port *port = member->unbound.at[i];

		if (!ret && !port->var && has_news)
			ret = try_binding(port);
		if (!ret && port->var && port->usable_from <= tick) {
			ret = connect_port(port);
			continue;
		}
		member->unbound.at[kept++] = port;
		nr_early += !!port->var;
	}
	member->unbound.count = kept;
	member->look_from = tick + 1;
	return ret ?: nr_early;
}
