// SPDX-License-Identifier: MIT
/*
 * The values that the file and the command line give parameters. A parameter's variable keeps the
 * program's default, so that any other program still fits it, and they are a change in tick 0.
 */
#include <stdlib.h>

#include "base/nearest.h"
#include "gateway/protocol.h"
#include "psmctl/run/nets.h"

#define MAX_SUGGESTIONS 50

/**
 * struct setting - one NAME=VALUE
 * @path: the parameter or a part of it; under a member, with the member's name and a dot before it
 * @pair: as the user wrote it
 * @owner: the member that it stands under, or NULL
 * @order: of two for one place, the later wins
 * @is_used: some member has that parameter
 * @has_effect: one of them has no value of its own in its place
 * @rival: a member's own setting that overrides this one, or NULL
 */
struct setting {
	char *path;
	const struct rig_pair *pair;
	const struct run_member *owner;
	size_t order;
	bool is_used;
	bool has_effect;
	const struct setting *rival;
};

/* Sorted by path. */
struct settings {
	VECTOR(struct setting) all;
};

/* The settings for one parameter, each with the part that it is for. */
struct match {
	struct setting *setting;
	struct layout_part part;
};

struct matches {
	VECTOR(struct match) all;
};

static void add_pairs(struct settings *settings, const struct rig_pairs *pairs,
		      const struct run_member *owner)
{
	for (size_t i = 0; i < pairs->all.count; i++) {
		const struct rig_pair *pair = &pairs->all.at[i];
		size_t order = settings->all.count;

		*need_append(&settings->all) = (struct setting){
			.path = need_format("%s%s%s", owner ? owner->spec->name : "",
					    owner ? "." : "", pair->key),
			.pair = pair,
			.owner = owner,
			.order = order,
		};
	}
}

static int compare_paths(const void *a, const void *b)
{
	const struct setting *first = a, *second = b;

	return strcmp(first->path, second->path) ?: compare_u64(first->order, second->order);
}

void settings_collect(struct launcher *launcher)
{
	struct settings *settings = need(calloc(1, sizeof(*settings)));
	const struct run_member *member;

	add_pairs(settings, &launcher->rig.parameters, NULL);
	for_each_member(member, launcher)
		add_pairs(settings, &member->spec->parameters, member);
	add_pairs(settings, &launcher->overrides, NULL);
	if (settings->all.count)
		qsort(settings->all.at, settings->all.count, sizeof(struct setting), compare_paths);
	launcher->settings = settings;
}

bool settings_exist(const struct launcher *launcher)
{
	return launcher->settings->all.count;
}

static size_t find_first(const struct settings *settings, const char *path)
{
	size_t low = 0, high = settings->all.count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcmp(settings->all.at[middle].path, path) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static int compare_orders(const void *a, const void *b)
{
	return compare_u64(((const struct match *)a)->setting->order,
			   ((const struct match *)b)->setting->order);
}

/* Adds, in their order, the settings of @name or of its parts: rig-wide, or else @owner's own. */
static void match(struct settings *settings, const struct run_member *owner, const char *name,
		  const struct layout *layout, struct matches *matches)
{
	static const char *const ends[] = { "", ".", "[" };
	size_t before = matches->all.count;

	for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
		char *start = need_format("%s%s%s%s", owner ? owner->spec->name : "",
					  owner ? "." : "", name, ends[i]);
		size_t length = strlen(start) - strlen(ends[i]);

		/* With the NUL, if nothing follows the name. */
		for (size_t at = find_first(settings, start);
		     at < settings->all.count &&
		     !strncmp(settings->all.at[at].path, start, length + 1);
		     at++) {
			struct match found = { &settings->all.at[at], { 0 } };

			if ((!found.setting->owner || found.setting->owner == owner) &&
			    layout_find(layout, found.setting->path + length, &found.part))
				*need_append(&matches->all) = found;
		}
		free(start);
	}
	if (matches->all.count > before)
		qsort(matches->all.at + before, matches->all.count - before, sizeof(struct match),
		      compare_orders);
}

/* Whether a parameter is set for this member alone, which makes it the member's own. */
bool settings_are_own(struct launcher *launcher, const struct run_member *member,
		      const struct manifest *manifest, u32 port)
{
	struct layout *layout = settings_exist(launcher) ? manifest_layout(manifest, port) : NULL;
	struct matches matches = { 0 };

	if (layout)
		match(launcher->settings, member, manifest->ports[port].name, layout, &matches);
	free(matches.all.at);
	free(layout);
	return matches.all.count;
}

static void parse_into(const struct launcher *launcher, const struct layout *layout,
		       const struct match *found, char *value, struct lines *problems)
{
	const struct rig_pair *pair = found->setting->pair;
	void *part = need(calloc(1, found->part.size));

	found->setting->is_used = true;
	if (layout_parse(layout, &found->part, pair->value, part))
		problem_add(launcher, problems, pair->value_place, "parameter '%s': %s",
			    found->setting->path, psmu_last_error());
	else
		memcpy(value + found->part.offset, part, found->part.size);
	free(part);
}

static bool covers(const struct layout_part *outer, const struct layout_part *inner)
{
	return outer->offset <= inner->offset &&
	       outer->offset + outer->size >= inner->offset + inner->size;
}

/* The member's own @matches begin at @first_own. Only the command line's settings are judged. */
static void note_effects(const struct matches *matches, size_t first_own)
{
	for (size_t i = 0; i < matches->all.count; i++) {
		const struct match *found = &matches->all.at[i];
		struct setting *setting = found->setting;
		bool is_judged = i < first_own && !setting->pair->key_place.line,
		     is_overridden = false;

		for (size_t j = first_own; is_judged && !is_overridden && j < matches->all.count;
		     j++) {
			is_overridden = covers(&matches->all.at[j].part, &found->part);
			if (is_overridden && !setting->rival)
				setting->rival = matches->all.at[j].setting;
		}
		setting->has_effect |= !is_overridden;
	}
}

/* A parameter's value in this run, to be passed to free(); or NULL if nothing sets it. */
void *settings_value(struct launcher *launcher, const struct run_member *member,
		     const struct manifest *manifest, u32 port, size_t *size,
		     struct lines *problems)
{
	const struct manifest_port *entry = &manifest->ports[port];
	struct layout *layout = entry->role == PORT_PARAMETER ? manifest_layout(manifest, port) :
								NULL;
	struct matches matches = { 0 };
	char *value = NULL;
	size_t first_own;

	if (!layout)
		return NULL;
	match(launcher->settings, NULL, entry->name, layout, &matches);
	first_own = matches.all.count;
	match(launcher->settings, member, entry->name, layout, &matches);
	note_effects(&matches, first_own);
	*size = layout->value_size;
	if (matches.all.count)
		value = memcpy(need(malloc(*size)), (const char *)manifest + entry->initial, *size);
	for (size_t i = 0; i < matches.all.count; i++)
		parse_into(launcher, layout, &matches.all.at[i], value, problems);
	free(matches.all.at);
	free(layout);
	return value;
}

/* Offers a parameter's name, and if @path begins with that, its nearest part. */
static void offer(struct nearest *nearest, struct lines *names, const struct run_member *member,
		  u32 port, bool with_member)
{
	const char *own = member->ports->ports[port].name;
	struct layout *layout;
	const char *name;

	lines_add(names, "%s%s%s", with_member ? member->spec->name : "", with_member ? "." : "",
		  own);
	name = *vector_last(&names->all);
	nearest_offer(nearest, name);
	if (strncmp(nearest->word, name, strlen(name)) ||
	    !strchr(".[", nearest->word[strlen(name)]))
		return;
	layout = need(manifest_layout(member->ports, port));
	*need_append(&names->all) = need(nearest_part(layout, name, nearest->word));
	nearest_offer(nearest, *vector_last(&names->all));
	free(layout);
}

static void report_unused(const struct launcher *launcher, const struct setting *setting,
			  struct lines *problems)
{
	const struct run_member *member, *owner = setting->owner;
	struct nearest nearest = { .word = setting->pair->key };
	struct lines names = { 0 };
	char *subject;

	for_each_member(member, launcher) {
		if (!member->ports || (owner && member != owner))
			continue;
		for (u32 i = 0; i < member->ports->nr_ports; i++) {
			if (member->ports->ports[i].role != PORT_PARAMETER)
				continue;
			offer(&nearest, &names, member, i, false);
			if (!owner && strchr(nearest.word, '.'))
				offer(&nearest, &names, member, i, true);
		}
	}
	subject = owner ? need_format("member '%s' has no", owner->spec->name) :
			  need(strdup("no member has a"));
	problem_add(launcher, problems, setting->pair->key_place, "%s parameter '%s'%s%s%s",
		    subject, nearest.word,
		    nearest.best ? "; the nearest name is '" : ", nor any other",
		    nearest.best ?: "", nearest.best ? "'" : "");
	free(subject);
	lines_release(&names);
}

/* A member that has failed before it was ready may have been the one to have the parameter. */
static void check_use(struct launcher *launcher, struct lines *problems)
{
	const struct settings *settings = launcher->settings;
	bool lacks_one = nets_lack_a_member(launcher);
	struct lines doubts = { 0 };

	for (size_t i = 0; i < settings->all.count; i++) {
		const struct setting *setting = &settings->all.at[i];

		if (!setting->is_used && (!setting->owner || setting->owner->is_ready) &&
		    problems->all.count + doubts.all.count < MAX_SUGGESTIONS)
			report_unused(launcher, setting,
				      lacks_one && !setting->owner ? &doubts : problems);
		if (setting->is_used && !setting->has_effect)
			problem_add(
				launcher, lacks_one ? &doubts : problems, setting->pair->key_place,
				"'%s' would change nothing, as each member has a value of its own; set those, such as '%s'",
				setting->path, setting->rival->path);
	}
	for (size_t i = 0; launcher->node == FIRST_NODE && i < doubts.all.count; i++)
		run_note(launcher, "%s", doubts.all.at[i]);
	lines_release(&doubts);
}

/* Once all ports are bound: checks every setting, and has them take effect as tick 0 begins. */
void settings_apply(struct launcher *launcher, struct lines *problems)
{
	struct change_items items = { 0 };
	const struct run_member *member;

	if (!settings_exist(launcher))
		return;
	for_each_member(member, launcher) {
		for (u32 i = 0; member->ports && i < member->ports->nr_ports; i++) {
			size_t size;
			void *value =
				settings_value(launcher, member, member->ports, i, &size, problems);

			if (value)
				memcpy(need(change_items_add(&items, member->bindings[i].name, 0,
							     size)),
				       value, size);
			free(value);
		}
	}
	check_use(launcher, problems);
	/* A replay has them in its recording, and other nodes get them from the first. */
	if (items.size && !problems->all.count && !rr_replays() && launcher->node == FIRST_NODE &&
	    change_post(&launcher->domain.engine, items.bytes, items.size))
		lines_add(problems, "cannot set the parameters: %s", psmu_last_error());
	free(items.bytes);
}

void settings_release(struct launcher *launcher)
{
	for (size_t i = 0; i < launcher->settings->all.count; i++)
		free(launcher->settings->all.at[i].path);
	free(launcher->settings->all.at);
	free(launcher->settings);
}
