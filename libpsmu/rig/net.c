// SPDX-License-Identifier: MIT
/* The rules of wiring, for the ports of one name. Only mistakes of ports under check are reported. */
#include <stdarg.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "rig/wiring.h"
#include "runtime/var/layouts.h"

/* The search for a name goes through all names, so only so many inputs get one. */
#define MAX_SUGGESTIONS 100

PSMU__PRINTF(2, 3) static void report(struct wiring *wiring, const char *fmt, ...)
{
	va_list args;

	wiring->nr_mistakes++;
	fputs("\n  ", wiring->report);
	va_start(args, fmt);
	vfprintf(wiring->report, fmt, args);
	va_end(args);
}

static bool is_parameter(const struct port_spec *spec)
{
	return spec->role == PORT_PARAMETER;
}

static void report_unwritten(struct wiring *wiring, const struct port_spec *input)
{
	struct nearest nearest = { .word = input->name };
	size_t i;

	report(wiring, "'%s' reads '%s', which nobody writes", input->member, input->name);
	if (wiring->nr_unwritten++ >= MAX_SUGGESTIONS)
		return;
	for (i = 0; i < wiring->ports.count; i++) {
		if (wiring->ports.at[i].spec.role == PORT_OUTPUT)
			nearest_offer(&nearest, wiring->ports.at[i].spec.name);
	}
	for (i = 0; i < wiring->vars.count; i++) {
		if (strcmp(wiring->vars.at[i]->info.type, parameter_type()->name) != 0)
			nearest_offer(&nearest, wiring->vars.at[i]->info.name);
	}
	/* A latecomer may be making a variable of this very name. */
	if (nearest.best && strcmp(nearest.best, input->name) != 0)
		fprintf(wiring->report, "; the nearest name is '%s'", nearest.best);
}

/* Returns whether the net is all parameters, or has none. */
static bool check_roles(struct wiring *wiring, const struct net *net)
{
	const struct port_spec *first = &net->ports->spec;
	size_t i, before = wiring->nr_mistakes;

	for (i = 1; i < net->count; i++) {
		const struct port_spec *spec = &net->ports[i].spec;

		if (is_parameter(spec) != is_parameter(first) &&
		    (net->ports->is_new || net->ports[i].is_new))
			report(wiring, "'%s' is %s %s of '%s', and %s %s of '%s'", net->name,
			       is_parameter(first) ? "a" : "an", port_role_name(first->role),
			       first->member, is_parameter(spec) ? "a" : "an",
			       port_role_name(spec->role), spec->member);
	}
	return wiring->nr_mistakes == before;
}

static int compare_with_var(const void *name, const void *var)
{
	return strcmp(name, (*(const struct snapshot_var *const *)var)->info.name);
}

static bool has_output(const struct net *net, const char *member)
{
	size_t i;

	for (i = 0; i < net->count && net->ports[i].spec.role == PORT_OUTPUT; i++) {
		if (!strcmp(net->ports[i].spec.member, member))
			return true;
	}
	return false;
}

/* The name of a thread that has booked a write of the net's variable by hand, or NULL. */
static const char *find_other_writer(const struct wiring *wiring, const struct net *net)
{
	const struct psmu_snapshot *snapshot = wiring->snapshot;
	const struct snapshot_var *const *found;
	size_t i;

	if (!wiring->vars.count)
		return NULL;
	found = bsearch(net->name, wiring->vars.at, wiring->vars.count,
			sizeof(const struct snapshot_var *), compare_with_var);
	if (!found)
		return NULL;
	for (i = (*found)->first_booking; i < snapshot->info.nr_bookings; i++) {
		const struct psmu_booking_info *booking = &snapshot->bookings[i].info;

		if (booking->var != &(*found)->info)
			break;
		if ((!strcmp(booking->method, "write") || !strcmp(booking->method, "emit")) &&
		    !has_output(net, booking->thread->name))
			return booking->thread->name;
	}
	return NULL;
}

static const char *combination_name(const struct port_spec *spec)
{
	static const char *const names[] = { [PSMU_OP_SUM] = "sum",
					     [PSMU_OP_MIN] = "min",
					     [PSMU_OP_MAX] = "max",
					     [PSMU_OP_AND] = "and",
					     [PSMU_OP_OR] = "or" };

	return names[spec->op];
}

/* Returns whether the outputs can all be written. */
static bool check_writers(struct wiring *wiring, const struct net *net)
{
	const struct port_spec *first = &net->ports->spec;
	size_t i, before = wiring->nr_mistakes;
	const char *other = NULL;

	for (i = 1; i < net->count && net->ports[i].spec.role == PORT_OUTPUT; i++) {
		const struct port_spec *spec = &net->ports[i].spec;

		if (!net->ports[i].is_new)
			continue;
		if (!strcmp(spec->member, net->ports[i - 1].spec.member))
			report(wiring, "'%s' declares the output '%s' twice", spec->member,
			       net->name);
		else if (first->op == PSMU_OP_NONE || spec->op == PSMU_OP_NONE)
			report(wiring, "'%s' has two writers: '%s' and '%s'", net->name,
			       first->member, spec->member);
		else if (first->op != spec->op)
			report(wiring, "'%s' is combined by %s in '%s', and by %s in '%s'",
			       net->name, combination_name(first), first->member,
			       combination_name(spec), spec->member);
	}
	if (net->ports->is_new && first->role == PORT_OUTPUT && first->op == PSMU_OP_NONE)
		other = find_other_writer(wiring, net);
	if (other)
		report(wiring, "'%s' has two writers: '%s' and '%s'", net->name, other,
		       first->member);
	return wiring->nr_mistakes == before;
}

/* Whether a signal that is emitted once has just that value. Numbers are summed by default. */
static bool passes_one_value(const struct declared *declared)
{
	enum psmu_op op = signature_op(&declared->signature);

	return op == PSMU_OP_NONE ||
	       ((op == PSMU_OP_SUM || op == PSMU_OP_OR) && !declared->initial);
}

/* Returns why a port cannot use a variable that exists, as the rest of a sentence; or NULL. */
static const char *type_problem(const struct port_spec *spec, const struct declared *declared)
{
	const struct psmu_type *type = variable_type(declared);
	const struct signature *signature = &declared->signature;
	bool is_custom = type == PSMU_SIGNAL && signature_op(signature) == PSMU_OP_DEFAULT;

	if (is_parameter(spec) || type == parameter_type())
		return is_parameter(spec) && type == parameter_type() ? NULL : "";
	if (!type)
		return "; a port can use a var, a reg or a signal";
	if (!signature->value_size)
		return " without a value";
	if (is_custom && (spec->role == PORT_OUTPUT || signature_is_ordered(signature)))
		return " with a combine function of its own";
	if (spec->role == PORT_INPUT)
		return NULL;
	if (type != PSMU_SIGNAL && spec->flags & PSMU_PORT_ONE_TICK)
		return ", which lasts longer than one tick";
	if (type != PSMU_SIGNAL)
		return NULL;
	if (!(spec->flags & PSMU_PORT_ONE_TICK))
		return ", which lasts one tick";
	if (spec->op == PSMU_OP_NONE && !passes_one_value(declared))
		return " that combines its values, and would not give the one that is written";
	return NULL;
}

/* Whether a combined output would make its signal as that is. Returns 1, 0 or an error. */
static int combines_alike(struct wiring *wiring, const struct port_spec *spec,
			  const struct declared *declared)
{
	struct psmu_var description;
	int ret = variable_describe(wiring->thread, spec, &description);

	if (ret)
		return ret;
	variable_forget(spec, &description);
	return signature_op(&declared->signature) == spec->op &&
	       declared->signature.kind == description.object.kind;
}

/* Returns 0 whether or not the port fits the variable, or an error. */
static int check_against_variable(struct wiring *wiring, const struct port_spec *spec,
				  const struct declared *declared)
{
	const char *problem = type_problem(spec, declared), *declarer = declared->declarer;
	u64 size = declared->signature.value_size;
	int ret;

	if (problem) {
		report(wiring, "'%s' is %s %s of '%s', and '%s' has declared it as a %.*s%s",
		       spec->name, is_parameter(spec) ? "a" : "an", port_role_name(spec->role),
		       spec->member, declarer, PSMU_NAME_MAX, declared->signature.type, problem);
		return 0;
	}
	if (!spec->layout)
		return 0;
	ret = var_layout_check(&wiring->thread->domain->engine.values, declared->meta, spec->name,
			       (struct layout_party){ spec->layout, spec->member });
	if (ret && ret != -EPROTOTYPE)
		return ret;
	if (ret)
		report(wiring, "%s", psmu_last_error());
	else if (spec->layout->value_size != size)
		report(wiring, "'%s' has %llu bytes in '%s', and %llu in '%s'", spec->name, size,
		       declarer, spec->layout->value_size, spec->member);
	else if (spec->role != PORT_INPUT && spec->initial &&
		 var_initial_hash(spec->initial, size) != declared->initial)
		report(wiring, "'%s' has another %s in '%s' than in '%s'", spec->name,
		       is_parameter(spec) ? "default" : "initial value", spec->member, declarer);
	else if (spec->op != PSMU_OP_NONE && !(ret = combines_alike(wiring, spec, declared)))
		report(wiring, "'%s' is combined by %s in '%s', and otherwise in '%s'", spec->name,
		       combination_name(spec), spec->member, declarer);
	return ret < 0 && ret != -EPROTOTYPE ? ret : 0;
}

/* Compares two ports whose layouts agree. Returns 0 or -ENOMEM. */
static int check_initials(struct wiring *wiring, const struct port_spec *a,
			  const struct port_spec *b)
{
	const char *what = is_parameter(a) ? "defaults" : "initial values";
	struct layout_part leaf;
	u64 offset;
	char *path;

	if (!a->initial != !b->initial)
		report(wiring, "the %s of '%s' differ: '%s' states one, and '%s' does not", what,
		       a->name, (a->initial ? a : b)->member, (a->initial ? b : a)->member);
	if (!a->initial || !b->initial ||
	    !layout_values_differ(a->layout, a->initial, b->initial, &offset))
		return 0;
	path = layout_path_at(a->layout, a->name, offset, &leaf);
	if (!path)
		return -ENOMEM;
	report(wiring, "the %s of '%s' differ: '%s' has ", what, path, a->member);
	leaf_print(wiring->report, leaf.node, (const char *)a->initial + leaf.offset);
	fprintf(wiring->report, ", and '%s' has ", b->member);
	leaf_print(wiring->report, leaf.node, (const char *)b->initial + leaf.offset);
	free(path);
	return 0;
}

/*
 * The ports so far that a further one must agree with: the first that has a layout, and those that
 * have stated a unit which none before them had.
 */
struct precedents {
	VECTOR(const struct wired_port *) ports;
	struct layout *merged;
};

static int add_precedent(struct precedents *precedents, const struct wired_port *port)
{
	const struct layout *layout = port->spec.layout, *so_far = precedents->merged;
	struct layout *merged;

	if (so_far && !layout_adds_units(layout, so_far))
		return 0;
	if (layout_merge_units(layout, so_far ?: layout, &merged))
		return -ENOMEM;
	free(precedents->merged);
	precedents->merged = merged;
	return vector_append(&precedents->ports, port);
}

/* Returns 0 whether or not a port with a layout fits the others, or -ENOMEM. */
static int check_against_ports(struct wiring *wiring, struct precedents *precedents,
			       const struct wired_port *port, bool compares_initials)
{
	const struct port_spec *spec = &port->spec;
	size_t i;

	for (i = 0; i < precedents->ports.count; i++) {
		const struct wired_port *other = precedents->ports.at[i];

		if (!layouts_check(spec->name,
				   (struct layout_party){ other->spec.layout, other->spec.member },
				   (struct layout_party){ spec->layout, spec->member }))
			continue;
		if (port->is_new || other->is_new)
			report(wiring, "%s", psmu_last_error());
		return 0;
	}
	if (i && compares_initials && port->is_new && spec->role != PORT_INPUT &&
	    check_initials(wiring, &precedents->ports.at[0]->spec, spec))
		return -ENOMEM;
	return add_precedent(precedents, port);
}

static int check_values(struct wiring *wiring, const struct net *net, bool compares_initials)
{
	struct precedents precedents = {};
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < net->count; i++) {
		const struct wired_port *port = &net->ports[i];
		size_t before = wiring->nr_mistakes;

		if (port->spec.layout)
			ret = check_against_ports(wiring, &precedents, port, compares_initials);
		if (!ret && net->exists && port->is_new && wiring->nr_mistakes == before)
			ret = check_against_variable(wiring, &port->spec, &net->declared);
	}
	free(precedents.ports.at);
	free(precedents.merged);
	return ret;
}

int net_check(struct wiring *wiring, const struct net *net)
{
	size_t i;

	if (net->exists || net->ports->spec.role != PORT_INPUT) {
		if (!check_roles(wiring, net))
			return 0;
		return check_values(wiring, net, check_writers(wiring, net));
	}
	for (i = 0; i < net->count; i++) {
		const struct wired_port *port = &net->ports[i];

		if (port->is_new && !(port->spec.flags & PSMU_PORT_OPTIONAL) &&
		    (!i || port[-1].spec.flags & PSMU_PORT_OPTIONAL ||
		     strcmp(port[-1].spec.member, port->spec.member) != 0))
			report_unwritten(wiring, &port->spec);
	}
	/* No writer could fit two inputs that disagree. */
	return check_values(wiring, net, false);
}
