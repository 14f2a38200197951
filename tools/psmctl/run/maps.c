// SPDX-License-Identifier: MIT
/* A member's "inputs" and "outputs" in the rig file, and whether its program has those names. */
#include <stdlib.h>

#include "base/nearest.h"
#include "psmctl/run/nets.h"

/* The search for a name goes through all ports, so only so many mistakes get one. */
#define MAX_PROBLEMS 50

static int compare_pairs(const void *a, const void *b)
{
	return strcmp(((const struct rig_pair *)a)->key, ((const struct rig_pair *)b)->key);
}

static void sort_pairs(struct rig_pairs *pairs)
{
	if (pairs->all.count)
		qsort(pairs->all.at, pairs->all.count, sizeof(struct rig_pair), compare_pairs);
}

static size_t count_maps(const struct rig_member *spec)
{
	return spec->inputs.all.count + spec->outputs.all.count;
}

/* The inputs come first. */
static const struct rig_pair *map_at(const struct rig_member *spec, size_t index)
{
	size_t nr_inputs = spec->inputs.all.count;

	return index < nr_inputs ? &spec->inputs.all.at[index] :
				   &spec->outputs.all.at[index - nr_inputs];
}

void maps_prepare(struct launcher *launcher)
{
	for (size_t i = 0; i < launcher->rig.members.count; i++) {
		struct rig_member *spec = &launcher->rig.members.at[i];

		sort_pairs(&spec->inputs);
		sort_pairs(&spec->outputs);
		launcher->members[i].used_maps = need(calloc(count_maps(spec) + 1, sizeof(bool)));
	}
}

/* The entry for the member's input or output @name, which then counts as used; or NULL. */
const struct rig_pair *maps_find(struct run_member *member, enum port_role role, const char *name)
{
	const struct rig_member *spec = member->spec;
	const struct rig_pairs *pairs = role == PORT_INPUT ? &spec->inputs : &spec->outputs;
	const struct rig_pair wanted = { .key = (char *)name }, *found = NULL;

	if (pairs->all.count)
		found = bsearch(&wanted, pairs->all.at, pairs->all.count, sizeof(wanted),
				compare_pairs);
	if (found)
		member->used_maps[found - pairs->all.at +
				  (role == PORT_INPUT ? 0 : spec->inputs.all.count)] = true;
	return found;
}

/* The program has used a variable without a port, which is neither an input nor an output. */
void maps_note_use(struct run_member *member, const char *name)
{
	if (!maps_find(member, PORT_OUTPUT, name))
		maps_find(member, PORT_INPUT, name);
}

static int compare_renames(const void *a, const void *b)
{
	return strcmp(((const struct launch_rename *)a)->own,
		      ((const struct launch_rename *)b)->own);
}

/* Returns how many there are. Puts them in @renames too, unless that is NULL. */
size_t maps_list_renames(const struct run_member *member, struct launch_rename *renames)
{
	const struct rig_member *spec = member->spec;
	const struct rig_pairs *outputs = &spec->outputs;
	size_t count = 0;

	for (size_t i = 0; i < count_maps(spec); i++) {
		const struct rig_pair *map = map_at(spec, i);

		/* As in maps_note_use(), an output goes first. A longer name is that of a field. */
		if (strlen(map->value) > PSMU_NAME_MAX ||
		    (i < spec->inputs.all.count && outputs->all.count &&
		     bsearch(map, outputs->all.at, outputs->all.count, sizeof(*map),
			     compare_pairs)))
			continue;
		if (renames) {
			snprintf(renames[count].own, PSM_NAME_SIZE, "%s", map->key);
			snprintf(renames[count].name, PSM_NAME_SIZE, "%s", map->value);
		}
		count++;
	}
	if (renames)
		qsort(renames, count, sizeof(*renames), compare_renames);
	return count;
}

static void report_unused(const struct launcher *launcher, const struct run_member *member,
			  size_t index, struct lines *problems)
{
	enum port_role role = index < member->spec->inputs.all.count ? PORT_INPUT : PORT_OUTPUT;
	const struct rig_pair *map = map_at(member->spec, index);
	struct nearest nearest = { .word = map->key };

	for (u32 i = 0; i < member->ports->nr_ports; i++)
		if (member->ports->ports[i].role == role)
			nearest_offer(&nearest, member->ports->ports[i].name);
	if (nearest.best)
		problem_add(launcher, problems, map->key_place,
			    "member '%s' has no %s '%s'; the nearest name is '%s'",
			    member->spec->name, port_role_name(role), map->key, nearest.best);
	else
		problem_add(launcher, problems, map->key_place,
			    "member '%s' has no %s '%s', nor any other", member->spec->name,
			    port_role_name(role), map->key);
}

/* For a member with ports, once they all have been looked up. */
void maps_check_ports(const struct launcher *launcher, const struct run_member *member,
		      struct lines *problems)
{
	for (size_t i = 0; i < count_maps(member->spec) && problems->all.count < MAX_PROBLEMS; i++)
		if (!member->used_maps[i])
			report_unused(launcher, member, i, problems);
}

/* After the run, since a program without ports may declare a variable in any tick. */
void maps_check_use(struct launcher *launcher)
{
	struct lines problems = { 0 };
	const struct run_member *member;

	for_each_member(member, launcher) {
		if (!member->is_local || member->ports || member->is_absent)
			continue;
		for (size_t i = 0; i < count_maps(member->spec); i++)
			if (!member->used_maps[i])
				problem_add(launcher, &problems, map_at(member->spec, i)->key_place,
					    "member '%s' has never used a variable '%s'",
					    member->spec->name, map_at(member->spec, i)->key);
	}
	run_fail_with(launcher, STATUS_USAGE, &problems);
}
