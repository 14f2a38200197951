// SPDX-License-Identifier: MIT
/* psmctl watch: what each tick leaves in the variables. */
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/cli/argument.h"
#include "psmctl/format/value.h"
#include "psmctl/log/source.h"
#include "psmctl/log/var-table.h"

struct pattern {
	const char *word;
	char *trimmed;
	bool found;
};

struct watch {
	/* Without any, all variables are shown. */
	VECTOR(struct pattern) patterns;
	struct source source;
	bool json;
};

/* A row's user member points at one of these, so that each name is matched only once. */
static char chosen, left_out;

static bool matches(struct watch *watch, const char *name)
{
	bool any = !watch->patterns.count;

	for (size_t i = 0; i < watch->patterns.count; i++) {
		struct pattern *pattern = &watch->patterns.at[i];

		if (!strcmp(pattern->word, name) || !fnmatch(pattern->trimmed, name, 0)) {
			pattern->found = true;
			any = true;
		}
	}
	return any;
}

static const struct psmu_var_info *var_to_show(struct watch *watch, struct row *row)
{
	struct var_row *slot = (struct var_row *)row;

	if (!slot->user)
		slot->user = matches(watch, row->name) ? &chosen : &left_out;
	return row->taken && slot->user == &chosen ? &slot->info : NULL;
}

static void print_var(const struct psmu_var_info *var)
{
	const char *nothing = var->value ? "[]" : "?";
	char *text = value_text(var);

	colour_print(COLOUR_NONE, "  %s=", var->name);
	colour_print(text ? COLOUR_BOLD : COLOUR_NONE, "%s",
		     text ?: (*var->state ? var->state : nothing));
	free(text);
}

static void print_text(struct watch *watch, const struct var_table *table)
{
	printf("tick %llu:", table->tick);
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		const struct psmu_var_info *var = var_to_show(watch, table->vars.rows.at[i]);

		if (var)
			print_var(var);
	}
	putchar('\n');
}

static void print_json(struct watch *watch, const struct var_table *table)
{
	struct json json = { .flat_from = 1 };

	json_begin_object(&json, NULL);
	json_number(&json, "tick", table->tick);
	json_begin_array(&json, "variables");
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		const struct psmu_var_info *var = var_to_show(watch, table->vars.rows.at[i]);

		if (!var)
			continue;
		json_begin_object(&json, NULL);
		json_string(&json, "name", var->name);
		json_string(&json, "type", var->type);
		json_string(&json, "state", *var->state ? var->state : NULL);
		value_json(&json, var);
		json_end_object(&json);
	}
	json_end_array(&json);
	json_end_object(&json);
}

static void print_tick(struct var_table *table, void *context)
{
	struct watch *watch = context;

	if (table->idle)
		return;
	if (watch->json)
		print_json(watch, table);
	else
		print_text(watch, table);
	var_table_prune(table);
	source_count_tick(&watch->source);
}

static bool report_missing(const struct watch *watch, const char *phrase)
{
	bool any = false;

	for (size_t i = 0; i < watch->patterns.count; i++) {
		if (!watch->patterns.at[i].found) {
			complain("%s '%s'", phrase, watch->patterns.at[i].word);
			any = true;
		}
	}
	return any;
}

static enum status watch_ticks(struct watch *watch)
{
	const struct psmu_var_info *var;
	struct log_entry entry;
	struct var_table table;
	enum status status;
	bool missing;

	for (size_t i = 0; (var = psmu_snapshot_var(watch->source.snapshot, i)); i++)
		matches(watch, var->name);
	if (!watch->source.program)
		report_missing(watch, "so far there is no variable");

	var_table_init(&table);
	while (source_next(&watch->source, &entry, NO_DEADLINE) > 0)
		var_table_update(&table, watch->source.log, &entry, print_tick, watch);
	var_table_release(&table);

	source_mention_gaps(&watch->source);
	status = source_close(&watch->source);
	missing = report_missing(watch, "there was no variable");
	return status ?: (missing ? STATUS_NOT_FOUND : STATUS_OK);
}

static enum status run_watch(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = { { OPTION_TICKS },
						 { OPTION_OUTPUT },
						 { OPTION_NO_BRAKE },
						 { "var", required_argument, NULL, 'v' },
						 { OPTION_JSON },
						 { OPTION_HELP },
						 {} };
	struct watch watch = { .source.flags = PSM_LOG_VALUES | PSM_LOG_BRAKE };
	enum status status;
	int option;

	while ((option = source_next_option(&watch.source, command, argc, argv, options)) >= 0) {
		if (option == 'j')
			watch.json = true;
		else
			*need_append(&watch.patterns) =
				(struct pattern){ .word = optarg,
						  .trimmed = argument_trim(optarg) };
	}
	status = source_open(&watch.source) ?: watch_ticks(&watch);
	for (size_t i = 0; i < watch.patterns.count; i++)
		free(watch.patterns.at[i].trimmed);
	free(watch.patterns.at);
	return status;
}

const struct command watch_command = {
	.name = "watch",
	.synopsis = "[OPTION...] [DOMAIN | -- COMMAND...]",
	.summary = "print variables, tick by tick",
	.help = "Prints a line for each tick, with what it has left in the variables.\n"
		"\n" SOURCE_HELP
		"  -v, --var NAME     only this variable, or those that a shell pattern fits;\n"
		"                     may be repeated\n"
		"  --json             print each tick as a line of JSON\n"
		"  -h, --help         show this text\n",
	.letters = SOURCE_LETTERS "v:",
	.run = run_watch,
};
