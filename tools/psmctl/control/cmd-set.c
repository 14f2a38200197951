// SPDX-License-Identifier: MIT
/* psmctl set: changes parameters of a running rig. */
#include <psmu/control.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/format/text.h"
#include "runtime/replay/hook.h"

/* The name is to be passed to free(). The value is left as it is, since it may be a text. */
static struct psmu_setting parse_setting(const struct command *command, const char *word)
{
	char *name;
	const char *text = argument_pair(command, word, "NAME=VALUE", &name);

	return (struct psmu_setting){ .name = name, .text = text };
}

static enum status explain_refusal(struct address address, int error)
{
	complain("cannot set anything in %s: %s", address.text, psmu_last_error());
	switch (error) {
	case -EINVAL:
		return STATUS_USAGE;
	case -ENOENT:
		return STATUS_NOT_FOUND;
	case -EACCES:
		return STATUS_DENIED;
	case -ESHUTDOWN:
		return STATUS_ENDED;
	default:
		return STATUS_TROUBLE;
	}
}

/* Without a @domain, the change is left to a replay. */
static void report(const struct psmu_domain_info *domain, const struct psmu_setting *settings,
		   size_t count, bool as_json)
{
	struct json json = {};

	if (as_json) {
		json_begin_object(&json, NULL);
		if (domain)
			describe_domain(&json, domain);
		json_begin_array(&json, "set");
		for (size_t i = 0; i < count; i++)
			json_string(&json, NULL, settings[i].name);
		json_end_array(&json);
		json_end_object(&json);
		return;
	}
	if (domain)
		text_print(stdout, "%s (%s): from the next tick on, ", domain->name,
			   address_of(domain->engine, domain->id).text);
	else
		fputs("as recorded, ", stdout);
	for (size_t i = 0; i < count; i++)
		text_print(stdout, "%s%s = %s", i ? ", " : "", settings[i].name, settings[i].text);
	putchar('\n');
}

static enum status set_in(const struct psmu_snapshot *snapshot, const struct psmu_setting *settings,
			  size_t count)
{
	const struct psmu_domain_info *domain = psmu_snapshot_domain(snapshot);
	struct address address = address_of(domain->engine, domain->id);
	struct psmu_control *control;
	enum status status;
	int ret;

	if (domain->outcome != PSMU_RUNNING)
		return lookup_ended(domain);
	ret = psmu_control_open(domain->engine, domain->id, &control);
	if (ret)
		return lookup_failed(address, ret);
	ret = psmu_control_set(control, settings, count);
	status = ret ? explain_refusal(address, ret) : STATUS_OK;
	psmu_control_close(control);
	return status;
}

static enum status set_and_report(const char *word, const struct psmu_setting *settings,
				  size_t count, bool as_json)
{
	struct psmu_snapshot *snapshot;
	enum status status;

	/* A replay has the change in its recording, and may be over by now. */
	if (rr_replays()) {
		report(NULL, settings, count, as_json);
		return STATUS_OK;
	}
	status = lookup_domain(word, &snapshot);
	if (status)
		return status;
	status = set_in(snapshot, settings, count);
	if (!status)
		report(psmu_snapshot_domain(snapshot), settings, count, as_json);
	psmu_snapshot_destroy(snapshot);
	return status;
}

static enum status run_set(const struct command *command, int argc, char **argv)
{
	bool json = parse_json_option(command, argc, argv);
	const char *word = optind < argc && !strchr(argv[optind], '=') ? argv[optind++] : NULL;
	size_t count = argc - optind;
	struct psmu_setting *settings;
	enum status status;

	if (!count)
		usage_error(command, "give NAME=VALUE, such as gain=2.5");
	settings = need(calloc(count, sizeof(*settings)));
	for (size_t i = 0; i < count; i++)
		settings[i] = parse_setting(command, argv[optind + i]);
	status = set_and_report(word, settings, count, json);
	for (size_t i = 0; i < count; i++)
		free((void *)settings[i].name);
	free(settings);
	return status;
}

const struct command set_command = {
	.name = "set",
	.synopsis = "[--json] [DOMAIN] NAME=VALUE...",
	.summary = "change parameters of a running rig",
	.help = "Gives parameters new values, which take effect together as the next tick begins.\n"
		"If one is wrong, none changes. NAME may be a part of a parameter, such as pid.kp\n"
		"or limit[2]. VALUE is such as 2.5, true, left, [1, 2] or {kp: 1, kd: 0.1}.\n"
		"\n" LOOKUP_HELP "\n"
		"  --json      print the domain's state and the names as JSON\n"
		"  -h, --help  show this text\n",
	.run = run_set,
};
