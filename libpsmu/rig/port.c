// SPDX-License-Identifier: MIT
/* Declaring ports. Nothing here touches the domain; the wiring does that for all ports at once. */
#include <stdlib.h>

#include "base/error.h"
#include "rig/member.h"

const char *port_role_name(enum port_role role)
{
	static const char *const names[] = {
		[PORT_OUTPUT] = "output",
		[PORT_PARAMETER] = "parameter",
		[PORT_INPUT] = "input",
	};

	return names[role];
}

/* Gives the port a @layout that outlasts it. Returns 0 or -ENOMEM. */
int port_take_layout(struct psmu_port *port, const struct layout *layout)
{
	port->exported = layout_export(layout);
	if (!port->exported)
		return -ENOMEM;
	port->spec.layout = layout;
	port->size = layout->value_size;
	port->is_f64 = layout->nodes->type == PSMU_FIELD_F64 && !layout->nodes->rank;
	return 0;
}

/* Zeroed room for a value, or NULL. A borrow may lend it, so it is aligned as the heap's are. */
void *port_alloc_value(size_t size)
{
	void *value = aligned_alloc(BLOCK_UNIT, align_up(size, BLOCK_UNIT));

	return value ? memset(value, 0, size) : NULL;
}

/* For a port that has a layout. Returns 0 or -ENOMEM. */
int port_add_buffer(struct psmu_port *port)
{
	if (!port->buffer)
		port->buffer = port_alloc_value(port->spec.layout->value_size);
	return port->buffer ? 0 : set_memory_error();
}

void port_destroy(struct psmu_port *port)
{
	free((void *)port->spec.initial);
	free(port->buffer);
	free(port->blank);
	free(port->given);
	free(port->exported);
	free(port);
}

static const char *opts_problem(enum port_role role, const struct psmu_port_opts *opts,
				bool has_layout)
{
	static const u32 allowed[] = {
		[PORT_OUTPUT] = PSMU_PORT_ONE_TICK,
		[PORT_INPUT] = PSMU_PORT_DELAYED | PSMU_PORT_OPTIONAL,
	};

	if (opts->flags & ~allowed[role])
		return "it has a flag that is unknown, or is for another kind of port";
	if (opts->op > PSMU_OP_OR)
		return "its op is unknown";
	if (opts->op > PSMU_OP_NONE && role != PORT_OUTPUT)
		return "only an output can be combined";
	if (!has_layout && role != PORT_INPUT)
		return "it needs a layout";
	if (!has_layout && (opts->initial || opts->unit))
		return "it needs a layout to have a default or a unit";
	return NULL;
}

/* Returns 0, -EINVAL or -ENOMEM. */
static int take_value(struct psmu_port *port, const struct psmu_layout *given,
		      const struct psmu_port_opts *opts)
{
	struct psmu_domain *domain = port->member->domain;
	const struct layout *layout;
	struct layout *built;
	const char *problem;
	void *initial;
	int ret = layout_build(given, opts->unit, &built);

	if (ret)
		return ret;
	layout = layout_cache_add(&domain->policies.layouts, built);
	if (!layout || port_take_layout(port, layout))
		return -ENOMEM;
	if (layout->value_size > domain->max_value_bytes)
		return set_error(-EINVAL,
				 "it has %llu bytes, and the domain's max_value_bytes is %llu",
				 layout->value_size, domain->max_value_bytes);
	problem = combine_problem(layout, port->spec.op);
	if (problem)
		return set_error(-EINVAL, "%s", problem);

	/* An output's may stay unstated, for then it fits whatever its variable has. */
	if (!opts->initial && port->spec.role != PORT_PARAMETER &&
	    !(port->spec.flags & PSMU_PORT_OPTIONAL))
		return 0;
	initial = port_alloc_value(port->size);
	if (!initial)
		return set_memory_error();
	if (opts->initial)
		layout_clear_padding(layout, memcpy(initial, opts->initial, port->size));
	port->spec.initial = initial;
	return 0;
}

/* Returns 0, -EINVAL or -ENOMEM. */
static int fill_in(struct psmu_port *port, const struct psmu_layout *layout,
		   const struct psmu_port_opts *given)
{
	struct port_spec *spec = &port->spec;
	struct psmu_port_opts opts;
	const char *problem;

	if (copy_opts(&opts, sizeof(opts), given, "psmu_port_opts"))
		return -EINVAL;
	problem = opts_problem(spec->role, &opts, layout);
	if (problem)
		return set_error(-EINVAL, "%s", problem);
	spec->flags = opts.flags;
	spec->op = opts.op ?: PSMU_OP_NONE;
	if (spec->op != PSMU_OP_NONE)
		spec->flags |= PSMU_PORT_ONE_TICK;
	/* An observer makes no variable, so a parameter that no other has keeps its default. */
	if ((spec->role == PORT_INPUT && opts.initial) ||
	    (spec->role == PORT_PARAMETER && member_observes(port->member)))
		spec->flags |= PSMU_PORT_OPTIONAL;
	return layout ? take_value(port, layout, &opts) : 0;
}

static int check_place(struct psmu_member *member, enum port_role role, const char *name)
{
	if (check_name("port", name))
		return member_mistake(member, "cannot declare its %s: %s", port_role_name(role),
				      psmu_last_error());
	if (member->state != MEMBER_DECLARING)
		return member_mistake(member, "declares %s '%s' after its ticks have begun",
				      port_role_name(role), name);
	if (role == PORT_OUTPUT && member_observes(member))
		return member_mistake(member, "is an observer, and cannot have the output '%s'",
				      name);
	return 0;
}

static struct psmu_port *add_port(struct psmu_member *member, enum port_role role, const char *name,
				  const struct psmu_layout *layout,
				  const struct psmu_port_opts *opts)
{
	struct psmu_port *port;
	int ret;

	if (member_check(member) || check_place(member, role, name))
		return NULL;
	port = calloc(1, sizeof(*port));
	if (!port) {
		member_handle(member, set_memory_error());
		return NULL;
	}
	snprintf(port->name, sizeof(port->name), "%s", name);
	memcpy(port->own_name, port->name, sizeof(port->own_name));
	port->member = member;
	port->spec = (struct port_spec){ .name = port->name,
					 .member = member->thread->name,
					 .role = role };
	ret = fill_in(port, layout, opts);
	if (!ret && role == PORT_PARAMETER)
		ret = parameter_ask_launcher(port);
	ret = ret ?: vector_append(&member->ports, port);
	if (!ret) {
		member->has_parameters |= role == PORT_PARAMETER;
		return port;
	}
	port_destroy(port);
	if (ret == -EINVAL)
		member_mistake(member, "cannot declare %s '%s': %s", port_role_name(role), name,
			       psmu_last_error());
	else
		member_handle(member, ret);
	return NULL;
}

struct psmu_port *psmu_member_input(struct psmu_member *member, const char *name,
				    const struct psmu_layout *layout,
				    const struct psmu_port_opts *opts)
{
	return add_port(member, PORT_INPUT, name, layout, opts);
}

struct psmu_port *psmu_member_output(struct psmu_member *member, const char *name,
				     const struct psmu_layout *layout,
				     const struct psmu_port_opts *opts)
{
	return add_port(member, PORT_OUTPUT, name, layout, opts);
}

struct psmu_port *psmu_member_parameter(struct psmu_member *member, const char *name,
					const struct psmu_layout *layout,
					const struct psmu_port_opts *opts)
{
	return add_port(member, PORT_PARAMETER, name, layout, opts);
}

const struct psmu_layout *psmu_port_layout(const struct psmu_port *port)
{
	return port ? port->exported : NULL;
}

const char *psmu_port_name(const struct psmu_port *port)
{
	return port ? port->own_name : NULL;
}
