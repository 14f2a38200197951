// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "base/nearest.h"
#include "inspect/snapshot.h"
#include "psmctl/run/nets.h"
#include "runtime/var/layouts.h"

/* The search for a name goes through all names, so only so many mistakes get one. */
#define MAX_SUGGESTIONS 50

/**
 * struct resolver - what the names in one manifest are looked up in
 * @launcher: with its nets' outputs
 * @snapshot: the domain, once an input has needed a variable that was declared by hand; or NULL
 * @vars: the domain's own variables in @snapshot, sorted by name
 * @source: the last variable whose layout was needed, since inputs often read fields of one
 * @layout: that layout, or NULL
 * @writer: who has given it
 * @problems: takes the mistakes
 */
struct resolver {
	struct launcher *launcher;
	struct psmu_snapshot *snapshot;

	VECTOR(const struct snapshot_var *) vars;
	char source[PSM_NAME_SIZE];
	struct layout *layout;
	const char *writer;
	struct lines *problems;
};

static void resolver_release(struct resolver *resolver)
{
	psmu_snapshot_destroy(resolver->snapshot);
	free(resolver->vars.at);
	free(resolver->layout);
}

/* The position of the first of the sorted @ports whose name is @name or a later one. */
size_t net_ports_find(const struct net_port *ports, size_t count, const char *name)
{
	size_t low = 0;

	while (low < count) {
		size_t middle = low + (count - low) / 2;

		if (strcmp(ports[middle].name, name) < 0)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

static int compare_net_ports(const void *a, const void *b)
{
	const struct net_port *first = a, *second = b;

	return strcmp(first->name, second->name)					?:
		       compare_u64((uintptr_t)first->member, (uintptr_t)second->member) ?:
		       compare_u64(first->port, second->port);
}

static void sort_net_ports(struct net_port *ports, size_t count)
{
	if (count)
		qsort(ports, count, sizeof(*ports), compare_net_ports);
}

static int compare_vars(const void *a, const void *b)
{
	return strcmp((*(const struct snapshot_var *const *)a)->info.name,
		      (*(const struct snapshot_var *const *)b)->info.name);
}

static const struct snapshot_var *find_variable(struct resolver *resolver, const char *name)
{
	const struct snapshot_var wanted = { .info.name = name }, *key = &wanted, **found;

	if (!resolver->snapshot &&
	    !snapshot_take(&resolver->launcher->domain.engine, &resolver->snapshot)) {
		for (size_t i = 0; i < resolver->snapshot->info.nr_vars; i++)
			if (!resolver->snapshot->vars[i].info.owner)
				*need_append(&resolver->vars) = &resolver->snapshot->vars[i];
		if (resolver->vars.count)
			qsort(resolver->vars.at, resolver->vars.count, sizeof(key), compare_vars);
	}
	if (!resolver->vars.count)
		return NULL;
	found = bsearch(&key, resolver->vars.at, resolver->vars.count, sizeof(key), compare_vars);
	return found ? *found : NULL;
}

/* Whether the rig has a variable @name. If so, it becomes the resolver's @source. */
static bool find_source(struct resolver *resolver, const char *name)
{
	const struct nets *nets = resolver->launcher->nets;
	size_t at = net_ports_find(nets->outputs.at, nets->outputs.count, name);
	const struct snapshot_var *var = NULL;
	const struct net_port *output = NULL;

	if (!strcmp(name, resolver->source))
		return true;
	if (at < nets->outputs.count && !strcmp(nets->outputs.at[at].name, name))
		output = &nets->outputs.at[at];
	else
		var = find_variable(resolver, name);
	if (!output && !var)
		return false;
	snprintf(resolver->source, sizeof(resolver->source), "%s", name);
	free(resolver->layout);
	resolver->layout = output ? manifest_layout(output->member->ports, output->port) : NULL;
	resolver->writer = output ? output->member->spec->name : name;
	if (var)
		var_layout_load(&resolver->launcher->domain.engine.values, var->raw->cookie,
				&resolver->layout);
	return true;
}

/* As find_source(), for the output that @member's program calls @name. */
static bool find_own_source(struct resolver *resolver, const struct run_member *member,
			    const char *name)
{
	const struct nets *nets = resolver->launcher->nets;
	const struct net_port *ports = nets->own_outputs.at;
	size_t count = nets->own_outputs.count;

	if (!member->ports)
		return find_source(resolver, maps_output_name(member, name));
	for (size_t at = net_ports_find(ports, count, name);
	     at < count && !strcmp(ports[at].name, name); at++)
		if (ports[at].member == member)
			return find_source(resolver, nets->outputs.at[ports[at].port].name);
	return false;
}

/* The first @length bytes of @path, if a name could end there. */
static bool split_at(const char *path, size_t length, char name[PSM_NAME_SIZE])
{
	snprintf(name, PSM_NAME_SIZE, "%.*s", (int)length, path);
	return !path[length] || path[length] == '.' || path[length] == '[';
}

/*
 * Finds the variable that @path begins with, among the rig's or else among @member's own outputs. A
 * name may have dots itself, so the longest counts. Returns the rest of @path, or NULL.
 */
static const char *find_start(struct resolver *resolver, const struct run_member *member,
			      const char *path)
{
	char name[PSM_NAME_SIZE];

	for (size_t length = strnlen(path, PSMU_NAME_MAX); length; length--)
		if (split_at(path, length, name) &&
		    (member ? find_own_source(resolver, member, name) :
			      find_source(resolver, name)))
			return path + length;
	return NULL;
}

/* As find_start(), for a @path of the form MEMBER.OUTPUT. */
static const char *find_members_start(struct resolver *resolver, const char *path)
{
	const char *rest = NULL;
	char name[PSM_NAME_SIZE];

	for (size_t length = strnlen(path, PSMU_NAME_MAX); !rest && length; length--) {
		const struct run_member *member;

		if (!split_at(path, length, name) || path[length] != '.')
			continue;
		member = launcher_find_member(resolver->launcher, name);
		rest = member ? find_start(resolver, member, path + length + 1) : NULL;
	}
	return rest;
}

static bool has_part(const struct resolver *resolver, const char *rest, struct layout_part *part)
{
	return rest && (!*rest || (resolver->layout && layout_find(resolver->layout, rest, part)));
}

static void report_no_source(struct resolver *resolver, const struct rig_pair *map)
{
	const struct nets *nets = resolver->launcher->nets;
	bool suggests = resolver->problems->all.count < MAX_SUGGESTIONS;
	const char *rest = find_start(resolver, NULL, map->value) ?:
				   find_members_start(resolver, map->value);
	struct nearest nearest = { .word = map->value };
	char *start = need(strndup(map->value, rest ? rest - map->value : 0)), *best = NULL;

	if (rest && resolver->layout && suggests)
		best = nearest_part(resolver->layout, start, map->value);
	for (size_t i = 0; !rest && suggests && i < nets->outputs.count; i++)
		nearest_offer(&nearest, nets->outputs.at[i].name);
	nearest.best = best ?: nearest.best;
	problem_add(resolver->launcher, resolver->problems, map->value_place,
		    "nobody writes '%s'%s%s%s", map->value,
		    nearest.best ? "; the nearest name is '" : "", nearest.best ?: "",
		    nearest.best ? "'" : "");
	free(start);
	free(best);
}

static void take_field(struct resolver *resolver, const struct rig_pair *map,
		       const struct layout_part *part, struct layout_party reader,
		       struct binding *binding)
{
	binding->offset = part->offset;
	if (layout_of_part(resolver->layout, part, &binding->field) ||
	    (reader.layout &&
	     layouts_check(map->value, (struct layout_party){ binding->field, resolver->writer },
			   reader)))
		problem_add(resolver->launcher, resolver->problems, map->value_place, "%s",
			    psmu_last_error());
}

static void bind_input(struct resolver *resolver, struct run_member *member,
		       const struct manifest *manifest, u32 port, struct binding *binding)
{
	const struct manifest_port *entry = &manifest->ports[port];
	const struct rig_pair *map = maps_find(member, PORT_INPUT, entry->name);
	struct layout_part part = { 0 };
	struct layout *own;
	const char *rest;

	snprintf(binding->name, sizeof(binding->name), "%s", map ? map->value : entry->name);
	if (!map)
		return;
	rest = find_start(resolver, NULL, map->value);
	if (!has_part(resolver, rest, &part))
		rest = find_members_start(resolver, map->value);
	if (!has_part(resolver, rest, &part)) {
		/* A default may stand in for a writer that is gone, but not for a misspelt one. */
		if (!(entry->flags & PSMU_PORT_OPTIONAL) || !nets_lack_a_member(resolver->launcher))
			report_no_source(resolver, map);
		return;
	}
	memcpy(binding->name, resolver->source, sizeof(binding->name));
	if (!*rest)
		return;
	own = manifest_layout(manifest, port);
	take_field(resolver, map, &part, (struct layout_party){ own, member->spec->name }, binding);
	free(own);
}

static void bind_parameter(struct resolver *resolver, struct run_member *member,
			   const struct manifest *manifest, u32 port, struct binding *binding)
{
	const char *name = manifest->ports[port].name, *own = member->spec->name;

	snprintf(binding->name, sizeof(binding->name), "%s", name);
	if (settings_are_own(resolver->launcher, member, manifest, port) &&
	    snprintf(binding->name, sizeof(binding->name), "%s.%s", own, name) > PSMU_NAME_MAX)
		problem_add(resolver->launcher, resolver->problems, member->spec->place,
			    "the name of the parameter '%s.%s' is longer than %d bytes", own, name,
			    PSMU_NAME_MAX);
}

/* Fills in the bindings of the outputs and the parameters, or else of the inputs. */
static void bind_ports(struct resolver *resolver, struct run_member *member,
		       const struct manifest *manifest, struct binding *bindings, bool inputs)
{
	for (u32 i = 0; i < manifest->nr_ports; i++) {
		const struct manifest_port *entry = &manifest->ports[i];
		const struct rig_pair *map;

		if ((entry->role == PORT_INPUT) != inputs)
			continue;
		if (inputs) {
			bind_input(resolver, member, manifest, i, &bindings[i]);
		} else if (entry->role == PORT_PARAMETER) {
			bind_parameter(resolver, member, manifest, i, &bindings[i]);
		} else {
			map = maps_find(member, PORT_OUTPUT, entry->name);
			snprintf(bindings[i].name, PSM_NAME_SIZE, "%s",
				 map ? map->value : entry->name);
		}
	}
}

static struct net_port net_port_of(struct run_member *member, u32 port, const char *name)
{
	struct net_port result = { .member = member, .port = port };

	memcpy(result.name, name, sizeof(result.name));
	return result;
}

static void list_ports(struct nets *nets, struct run_member *member, enum port_role role)
{
	for (u32 i = 0; i < member->ports->nr_ports; i++) {
		struct net_port port = net_port_of(member, i, member->bindings[i].name);

		if (member->ports->ports[i].role != role)
			continue;
		if (role == PORT_OUTPUT)
			*need_append(&nets->outputs) = port;
		else
			*need_append(&nets->inputs) = port;
	}
}

static void list_outputs(struct resolver *resolver)
{
	struct nets *nets = resolver->launcher->nets;
	struct run_member *member;

	for_each_member(member, resolver->launcher) {
		if (!member->ports)
			continue;
		member->bindings =
			need(calloc(member->ports->nr_ports + 1, sizeof(struct binding)));
		bind_ports(resolver, member, member->ports, member->bindings, false);
		list_ports(nets, member, PORT_OUTPUT);
	}
	sort_net_ports(nets->outputs.at, nets->outputs.count);
	for (u32 i = 0; i < nets->outputs.count; i++)
		*need_append(&nets->own_outputs) = net_port_of(
			nets->outputs.at[i].member, i, net_port_entry(&nets->outputs.at[i])->name);
	sort_net_ports(nets->own_outputs.at, nets->own_outputs.count);
}

bool nets_lack_a_member(const struct launcher *launcher)
{
	const struct run_member *member;

	for_each_member(member, launcher)
		if (!member->is_ready)
			return true;
	return false;
}

/* Once all members are ready: binds their ports. Each node reports its own members' mistakes. */
void nets_make(struct launcher *launcher, struct lines *problems)
{
	struct resolver resolver = { .launcher = launcher, .problems = problems };
	struct lines of_others = { 0 };
	struct run_member *member;

	launcher->nets = need(calloc(1, sizeof(*launcher->nets)));
	list_outputs(&resolver);
	for_each_member(member, launcher) {
		if (!member->ports)
			continue;
		resolver.problems = member->is_local ? problems : &of_others;
		bind_ports(&resolver, member, member->ports, member->bindings, true);
		list_ports(launcher->nets, member, PORT_INPUT);
		maps_check_ports(launcher, member, resolver.problems);
	}
	sort_net_ports(launcher->nets->inputs.at, launcher->nets->inputs.count);
	lines_release(&of_others);
	resolver_release(&resolver);
}

static void send_bindings(struct launcher *launcher, struct caller *caller,
			  const struct binding *bindings)
{
	u32 count = caller->ports->nr_ports;
	size_t size = count * sizeof(struct launch_binding);
	char *at;

	for (u32 i = 0; i < count; i++)
		size += bindings[i].field ? align_up(bindings[i].field->image_size, sizeof(u64)) :
					    0;
	at = caller_begin_answer(caller, size);
	for (u32 i = 0; i < count; i++) {
		const struct layout *field = bindings[i].field;
		struct launch_binding *sent = (void *)at;

		memcpy(sent->name, bindings[i].name, sizeof(sent->name));
		sent->flags = bindings[i].flags;
		sent->offset = bindings[i].offset;
		sent->image_size = field ? field->image_size : 0;
		if (field)
			memcpy(sent->image, field->image, field->image_size);
		at += sizeof(*sent) + align_up(sent->image_size, sizeof(u64));
	}
	stream_flush(launcher, &caller->stream);
}

static void free_bindings(struct binding *bindings, const struct manifest *manifest)
{
	for (u32 i = 0; bindings && i < manifest->nr_ports; i++)
		free(bindings[i].field);
	free(bindings);
}

/* For a further member of a program, or one that has other ports since its restart. */
static void answer_alone(struct launcher *launcher, struct caller *caller)
{
	struct binding *bindings = need(calloc(caller->ports->nr_ports + 1, sizeof(*bindings)));
	struct lines problems = { 0 };
	struct resolver resolver = { .launcher = launcher, .problems = &problems };

	bind_ports(&resolver, caller->member, caller->ports, bindings, false);
	bind_ports(&resolver, caller->member, caller->ports, bindings, true);
	if (launcher->nodes)
		lines_add(
			&problems,
			"on several nodes, a program can have only the ports that it first declared");
	if (problems.all.count)
		caller_refuse(launcher, caller, -EPROTOTYPE, "%s", problems.all.at[0]);
	else
		send_bindings(launcher, caller, bindings);
	lines_release(&problems);
	resolver_release(&resolver);
	free_bindings(bindings, caller->ports);
}

/* Tells a caller what the ports that it has sent are connected to. */
void nets_answer(struct launcher *launcher, struct caller *caller)
{
	const struct run_member *member = caller->member;

	if (member->bindings && caller->ports_size == member->ports_size &&
	    !memcmp(caller->ports, member->ports, member->ports_size))
		send_bindings(launcher, caller, member->bindings);
	else
		answer_alone(launcher, caller);
	free(caller->ports);
	caller->ports = NULL;
}

void nets_release(struct launcher *launcher)
{
	struct run_member *member;

	if (!launcher->nets)
		return;
	for_each_member(member, launcher)
		free_bindings(member->bindings, member->ports);
	free(launcher->nets->outputs.at);
	free(launcher->nets->inputs.at);
	free(launcher->nets->own_outputs.at);
	free(launcher->nets);
}
