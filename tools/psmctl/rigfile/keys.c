// SPDX-License-Identifier: MIT
/*
 * To add a key, give it a field in rigfile.h, a function here, and a row in rig_keys or member_keys.
 * Rules that involve two keys are in read_member() and rigfile_read_keys().
 */
#include <limits.h>
#include <stdlib.h>

#include "base/os.h"
#include "psmctl/rigfile/keys.h"
#include "psmctl/rigfile/number.h"
#include "psmctl/rigfile/values.h"
#include "uapi/psm.h"

#define DEFAULT_TIMEOUT_NS (10ULL * NSEC_PER_SEC)
#define DEFAULT_MAX_RESTARTS 3
#define MAX_PRIORITY 99

/* @member is the one whose keys are being read, or NULL at the top level. */
struct reader {
	struct rigfile_report *report;
	struct rig *rig;
	struct rig_member *member;
};

struct key {
	const char *name;
	void (*read)(struct reader *reader, const struct doc_entry *entry);
};

static const struct doc_entry *find_entry(const struct doc_node *mapping, const char *name)
{
	for (size_t i = 0; i < mapping->count; i++) {
		const struct doc_entry *entry = &mapping->entries[i];

		if (entry->key.kind == DOC_SCALAR && !strcmp(entry->key.text, name))
			return entry;
	}
	return NULL;
}

/* ---- Values that several keys take ---- */

static void read_time(struct reader *reader, const struct doc_entry *entry,
		      char *(*parse)(const char *text, u64 *ns), u64 *ns)
{
	const char *text = rigfile_text(reader->report, entry);

	if (text)
		rigfile_check(reader->report, entry->value.place, parse(text, ns));
}

static u64 read_count(struct reader *reader, const struct doc_entry *entry, u64 least, u64 most)
{
	const char *text = rigfile_text(reader->report, entry);
	u64 count = 0;

	if (text)
		rigfile_check(reader->report, entry->value.place,
			      rigfile_parse_count(text, least, most, &count));
	return count;
}

/* @words is indexed by an enum, whose 0 stands for unstated. Returns 0 after a mistake. */
static int read_choice(struct reader *reader, const struct doc_entry *entry,
		       const char *const *words, size_t count)
{
	const char *text = rigfile_text(reader->report, entry);

	if (!text)
		return 0;
	for (size_t i = 1; i < count; i++) {
		if (!strcmp(text, words[i]))
			return i;
	}
	rigfile_check(reader->report, entry->value.place,
		      rigfile_unknown_word("value", text, words + 1, count - 1));
	return 0;
}

/* Checks an entry whose key the user chooses. Returns its value for free(), or NULL. */
typedef char *(*pair_reader)(struct rigfile_report *report, const struct doc_entry *entry);

static void read_pairs(struct reader *reader, const struct doc_entry *entry, const char *example,
		       pair_reader read_pair, struct rig_pairs *pairs)
{
	if (!rigfile_is_mapping(reader->report, entry, example))
		return;
	for (size_t i = 0; i < entry->value.count && !reader->report->full; i++) {
		const struct doc_entry *pair = &entry->value.entries[i];
		char *value = pair->key.kind == DOC_SCALAR ? read_pair(reader->report, pair) : NULL;

		if (!value)
			continue;
		*need_append(&pairs->all) = (struct rig_pair){
			.key = need(strdup(pair->key.text)),
			.value = value,
			.key_place = pair->key.place,
			.value_place = pair->value.place,
		};
	}
}

static char *copy_text(struct rigfile_report *report, const struct doc_entry *entry)
{
	const char *text = rigfile_text(report, entry);

	return text ? need(strdup(text)) : NULL;
}

/* The key may be a path, and so longer than a name. */
static char *parameter_value(struct rigfile_report *report, const struct doc_entry *entry)
{
	if (!*entry->key.text)
		rigfile_is_name(report, &entry->key, "parameter");
	return rigfile_parameter(report, entry);
}

static void read_parameters(struct reader *reader, const struct doc_entry *entry)
{
	read_pairs(reader, entry, "{gain: 2.5}", parameter_value,
		   reader->member ? &reader->member->parameters : &reader->rig->parameters);
}

/* ---- A member's keys ---- */

static void read_run(struct reader *reader, const struct doc_entry *entry)
{
	reader->member->argv = rigfile_command(reader->report, entry);
	reader->member->run_place = entry->value.place;
}

/* The value may be a path, and so longer than a name. */
static char *input_source(struct rigfile_report *report, const struct doc_entry *entry)
{
	char *source = copy_text(report, entry);

	rigfile_is_name(report, &entry->key, "port");
	if (source && !*source)
		rigfile_is_name(report, &entry->value, "port");
	return source;
}

static void read_inputs(struct reader *reader, const struct doc_entry *entry)
{
	read_pairs(reader, entry, "{image: camera.frame}", input_source, &reader->member->inputs);
}

static char *output_name(struct rigfile_report *report, const struct doc_entry *entry)
{
	char *name = copy_text(report, entry);

	rigfile_is_name(report, &entry->key, "port");
	if (name)
		rigfile_is_name(report, &entry->value, "port");
	return name;
}

static void read_outputs(struct reader *reader, const struct doc_entry *entry)
{
	read_pairs(reader, entry, "{force: left_force}", output_name, &reader->member->outputs);
}

static char *variable_value(struct rigfile_report *report, const struct doc_entry *entry)
{
	if (*entry->key.text && !strchr(entry->key.text, '='))
		return copy_text(report, entry);
	rigfile_refuse(report, entry->key.place,
		       "'%s' cannot name an environment variable; write NAME: VALUE",
		       EXCERPT(entry->key.text));
	return NULL;
}

static void read_env(struct reader *reader, const struct doc_entry *entry)
{
	read_pairs(reader, entry, "{NAME: value}", variable_value, &reader->member->env);
}

static void read_on_failure(struct reader *reader, const struct doc_entry *entry)
{
	static const char *const words[] = {
		[ON_FAILURE_STOP] = "stop",
		[ON_FAILURE_RESTART] = "restart",
		[ON_FAILURE_IGNORE] = "ignore",
	};

	reader->member->on_failure = read_choice(reader, entry, words, ARRAY_SIZE(words));
}

static void read_max_restarts(struct reader *reader, const struct doc_entry *entry)
{
	reader->member->max_restarts = read_count(reader, entry, 0, INT_MAX);
}

static void read_cpus(struct reader *reader, const struct doc_entry *entry)
{
	reader->member->cpus = rigfile_cpus(reader->report, entry, &reader->member->cpus_size);
	reader->member->cpus_place = entry->value.place;
}

static void read_priority(struct reader *reader, const struct doc_entry *entry)
{
	reader->member->priority = read_count(reader, entry, 1, MAX_PRIORITY);
	reader->member->priority_place = entry->value.place;
}

static void read_node(struct reader *reader, const struct doc_entry *entry)
{
	reader->member->node = read_count(reader, entry, 0, INT_MAX);
	reader->member->node_place = entry->value.place;
}

static const struct key member_keys[] = {
	{ "run", read_run },
	{ "inputs", read_inputs },
	{ "outputs", read_outputs },
	{ "parameters", read_parameters },
	{ "on_failure", read_on_failure },
	{ "max_restarts", read_max_restarts },
	{ "env", read_env },
	{ "cpus", read_cpus },
	{ "priority", read_priority },
	{ "node", read_node },
	{},
};

/* ---- The keys of the top level ---- */

static void read_period(struct reader *reader, const struct doc_entry *entry)
{
	read_time(reader, entry, rigfile_parse_period, &reader->rig->period_ns);
}

static void read_duration(struct reader *reader, const struct doc_entry *entry)
{
	read_time(reader, entry, rig_parse_time, &reader->rig->duration_ns);
	reader->rig->duration_place = entry->value.place;
}

static void read_ticks(struct reader *reader, const struct doc_entry *entry)
{
	reader->rig->ticks = read_count(reader, entry, 1, PSM_MAX_TICK);
}

static void read_speed(struct reader *reader, const struct doc_entry *entry)
{
	const char *text = rigfile_text(reader->report, entry);

	if (text)
		rigfile_check(reader->report, entry->value.place,
			      rig_parse_speed(text, &reader->rig->speed));
	reader->rig->speed_place = entry->value.place;
}

static void read_overrun(struct reader *reader, const struct doc_entry *entry)
{
	static const char *const words[] = {
		[OVERRUN_CATCH_UP] = "catch-up",
		[OVERRUN_SLIP] = "slip",
		[OVERRUN_FAIL] = "fail",
	};

	reader->rig->overrun = read_choice(reader, entry, words, ARRAY_SIZE(words));
	reader->rig->overrun_place = entry->value.place;
}

static void read_join_timeout(struct reader *reader, const struct doc_entry *entry)
{
	read_time(reader, entry, rigfile_parse_timeout, &reader->rig->join_timeout_ns);
}

static void read_exit_timeout(struct reader *reader, const struct doc_entry *entry)
{
	read_time(reader, entry, rigfile_parse_timeout, &reader->rig->exit_timeout_ns);
}

static void read_node_timeout(struct reader *reader, const struct doc_entry *entry)
{
	read_time(reader, entry, rigfile_parse_timeout, &reader->rig->node_timeout_ns);
}

static void read_members(struct reader *reader, const struct doc_entry *entry);

static const struct key rig_keys[] = {
	{ "period", read_period },
	{ "duration", read_duration },
	{ "ticks", read_ticks },
	{ "speed", read_speed },
	{ "overrun", read_overrun },
	{ "parameters", read_parameters },
	{ "members", read_members },
	{ "join_timeout", read_join_timeout },
	{ "exit_timeout", read_exit_timeout },
	{ "node_timeout", read_node_timeout },
	{},
};

/* ---- Mappings with these keys ---- */

static const struct key *find_key(const struct key *keys, const char *name)
{
	for (; keys->name; keys++) {
		if (!strcmp(keys->name, name))
			return keys;
	}
	return NULL;
}

/* Returns the key that was probably meant, or NULL. */
static const char *refuse_key(struct reader *reader, const struct key *keys,
			      const struct doc_entry *entry)
{
	const char *names[ARRAY_SIZE(rig_keys) + ARRAY_SIZE(member_keys)];
	const char *word = entry->key.text, *advice = rigfile_stray_key_advice(entry);
	size_t count;
	char *reason;

	for (count = 0; keys[count].name; count++)
		names[count] = keys[count].name;
	if (find_key(reader->member ? rig_keys : member_keys, word))
		advice = reader->member ? "; this one belongs at the top level" :
					  "; this one belongs under a member";
	reason = rigfile_unknown_word("key", word, names, count);
	rigfile_refuse(reader->report, entry->key.place, "%s%s", reason, advice);
	free(reason);
	return rigfile_near_word(word, names, count);
}

/* Returns whether the key @needed is there, or a mistake that may stand for it is reported. */
static bool read_keys(struct reader *reader, const struct key *keys, const struct doc_node *mapping,
		      const char *needed)
{
	bool found = false;

	for (size_t i = 0; i < mapping->count && !reader->report->full; i++) {
		const struct doc_entry *entry = &mapping->entries[i];
		const struct key *key;
		const char *meant;

		if (entry->key.kind == DOC_REFUSED) {
			found = true;
			continue;
		}
		if (!reader->member && !strncmp(entry->key.text, "x-", 2))
			continue;
		key = find_key(keys, entry->key.text);
		if (key)
			key->read(reader, entry);
		meant = key ? key->name : refuse_key(reader, keys, entry);
		found |= meant && !strcmp(meant, needed);
	}
	return found;
}

static void check_max_restarts(struct reader *reader, const struct doc_node *mapping)
{
	const struct doc_entry *limit = find_entry(mapping, "max_restarts");
	enum rig_on_failure policy = reader->member->on_failure;
	bool policy_is_refused = !policy && find_entry(mapping, "on_failure");

	if (limit && policy != ON_FAILURE_RESTART && !policy_is_refused)
		rigfile_refuse(reader->report, limit->key.place,
			       "'max_restarts' needs 'on_failure: restart'");
}

static void read_member(struct reader *reader, const struct doc_entry *entry)
{
	const struct doc_node *name = &entry->key;

	*reader->member = (struct rig_member){
		.name = need(strdup(name->text)),
		.place = name->place,
		.max_restarts = DEFAULT_MAX_RESTARTS,
	};
	if (rigfile_is_name(reader->report, name, "member") && *name->text == '~')
		rigfile_refuse(reader->report, name->place,
			       "a member's name cannot begin with '~'");
	if (!rigfile_is_mapping(reader->report, entry, "{run: ./program}"))
		return;
	if (!read_keys(reader, member_keys, &entry->value, "run"))
		rigfile_refuse(reader->report, name->place, "the member '%s' has no 'run'",
			       EXCERPT(name->text));
	check_max_restarts(reader, &entry->value);
}

static int compare_members(const void *a, const void *b)
{
	return strcmp(((const struct rig_member *)a)->name, ((const struct rig_member *)b)->name);
}

static void read_members(struct reader *reader, const struct doc_entry *entry)
{
	const struct doc_node *members = &entry->value;
	struct rig *rig = reader->rig;

	if (!rigfile_is_mapping(reader->report, entry, "{plant: {run: ./plant}}"))
		return;
	if (!members->count || members->count > RIGFILE_MAX_MEMBERS) {
		rigfile_refuse(reader->report, entry->key.place,
			       "there are %zu members; a rig has from 1 to %d", members->count,
			       RIGFILE_MAX_MEMBERS);
		return;
	}
	for (size_t i = 0; i < members->count && !reader->report->full; i++) {
		if (members->entries[i].key.kind == DOC_REFUSED)
			continue;
		reader->member = need_append(&rig->members);
		read_member(reader, &members->entries[i]);
	}
	reader->member = NULL;
	if (rig->members.count)
		qsort(rig->members.at, rig->members.count, sizeof(*rig->members.at),
		      compare_members);
}

void rigfile_read_keys(struct rigfile_report *report, const struct doc_node *root, struct rig *rig)
{
	struct reader reader = { report, rig, NULL };
	const struct doc_entry *duration, *ticks;

	if (root->kind == DOC_REFUSED)
		return;
	if (root->kind != DOC_MAPPING) {
		rigfile_refuse(report, root->place, "%s; a rig file has keys, such as '%s'",
			       doc_is_missing(root) ? "the file is empty" : "this is no mapping",
			       "members: {plant: {run: ./plant}}");
		return;
	}
	rig->join_timeout_ns = DEFAULT_TIMEOUT_NS;
	rig->exit_timeout_ns = DEFAULT_TIMEOUT_NS;
	rig->node_timeout_ns = DEFAULT_TIMEOUT_NS;
	if (!read_keys(&reader, rig_keys, root, "members"))
		rigfile_refuse(report, root->place, "the file has no 'members'");

	duration = find_entry(root, "duration");
	ticks = find_entry(root, "ticks");
	if (duration && ticks)
		rigfile_refuse(report, (duration > ticks ? duration : ticks)->key.place,
			       "give 'duration' or 'ticks', not both");
}
