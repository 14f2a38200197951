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

static const struct rig_pair *find_pair(const struct rig_pairs *pairs, const char *key)
{
	const struct rig_pair wanted = { .key = (char *)key };

	if (!pairs->all.count)
		return NULL;
	return bsearch(&wanted, pairs->all.at, pairs->all.count, sizeof(wanted), compare_pairs);
}

/* The entry for the member's input or output @name, which then counts as used; or NULL. */
const struct rig_pair *maps_find(struct run_member *member, enum port_role role, const char *name)
{
	const struct rig_member *spec = member->spec;
	const struct rig_pairs *pairs = role == PORT_INPUT ? &spec->inputs : &spec->outputs;
	const struct rig_pair *found = find_pair(pairs, name);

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

/* The rig's name for what the member's program calls @name. */
const char *maps_output_name(const struct run_member *member, const char *name)
{
	const struct rig_pair *map = find_pair(&member->spec->outputs, name);

	return map ? map->value : name;
}

static bool has_output_named(const struct run_member *member, const char *name)
{
	const struct rig_pairs *outputs = &member->spec->outputs;

	for (size_t i = 0; i < outputs->all.count; i++)
		if (!strcmp(outputs->all.at[i].value, name))
			return true;
	return false;
}

/*
 * The variable that an input without a port stands for. Its program needs that before the others have
 * declared anything, so only the file can tell whether @path is of the form MEMBER.OUTPUT.
 */
static const char *source_of(const struct launcher *launcher, const char *path)
{
	char name[PSM_NAME_SIZE];

	for (size_t length = strnlen(path, PSMU_NAME_MAX); length; length--) {
		const struct run_member *writer;

		if (path[length] != '.')
			continue;
		snprintf(name, sizeof(name), "%.*s", (int)length, path);
		writer = launcher_find_member(launcher, name);
		if (writer && !has_output_named(writer, path))
			return maps_output_name(writer, path + length + 1);
	}
	return path;
}

/* Returns how many there are. Puts them in @renames too, unless that is NULL. */
size_t maps_list_renames(const struct launcher *launcher, const struct run_member *member,
			 struct launch_rename *renames)
{
	const struct rig_member *spec = member->spec;
	size_t count = 0;

	for (size_t i = 0; i < count_maps(spec); i++) {
		const struct rig_pair *map = map_at(spec, i);
		bool is_input = i < spec->inputs.all.count;

		/* As in maps_note_use(), an output goes first. */
		if (is_input && find_pair(&spec->outputs, map->key))
			continue;
		/* A name that is cut short here is refused by maps_check_sources(). */
		if (renames) {
			snprintf(renames[count].own, PSM_NAME_SIZE, "%s", map->key);
			snprintf(renames[count].name, PSM_NAME_SIZE, "%s",
				 is_input ? source_of(launcher, map->value) : map->value);
		}
		count++;
	}
	if (renames)
		qsort(renames, count, sizeof(*renames), compare_renames);
	return count;
}

/* For the inputs that members without ports have used so far. */
void maps_check_sources(const struct launcher *launcher, struct lines *problems)
{
	const struct run_member *member;

	/* One that has failed early may have been the writer. */
	if (nets_lack_a_member(launcher))
		return;
	for_each_member(member, launcher) {
		const struct rig_pairs *inputs = &member->spec->inputs;

		for (size_t i = 0; member->is_local && !member->ports && i < inputs->all.count;
		     i++) {
			const struct rig_pair *map = &inputs->all.at[i];

			if (member->used_maps[i] &&
			    !shares_have_other(launcher, member, source_of(launcher, map->value)))
				problem_add(launcher, problems, map->value_place,
					    "no member but '%s' has a variable '%s'%s",
					    member->spec->name, map->value,
					    strpbrk(map->value, ".[") ?
						    "; without ports, it cannot read a field" :
						    "");
		}
	}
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
	maps_check_sources(launcher, &problems);
	run_fail_with(launcher, STATUS_USAGE, &problems);
}
