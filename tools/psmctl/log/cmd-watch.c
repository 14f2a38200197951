// SPDX-License-Identifier: MIT
/* psmctl watch: what each tick leaves in the variables. */
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/colour.h"
#include "psmctl/format/value.h"
#include "psmctl/log/watch-csv.h"

/* A command's members get so long to declare their variables before a pattern is doubted. */
#define PATIENCE_NS (2 * NSEC_PER_SEC)

enum watch_format {
	WATCH_TEXT,
	WATCH_JSON,
	WATCH_CSV,
};

static const struct shown_var *var_to_show(const struct var_table *table, size_t position)
{
	const struct var_row *slot = (struct var_row *)table->vars.rows.at[position];

	return slot->row.taken && slot->var.selection.extent ? &slot->var : NULL;
}

static void print_pair(const char *name, enum colour colour, const char *text)
{
	colour_print(COLOUR_NONE, "  %s=", name);
	colour_print(colour, "%s", text);
}

static bool print_leaf(const struct leaf *leaf, void *context)
{
	const struct value *value = context;
	char *text = leaf_text(leaf->node, leaf_in(leaf, value->info.value, value->size));

	print_pair(leaf_path(leaf, value->info.name), COLOUR_BOLD, text);
	free(text);
	return true;
}

static void print_var(const struct shown_var *var)
{
	const struct psmu_var_info *info = &var->value.info;
	const char *nothing = info->value ? "[]" : "?";
	char *text = shown_by_leaves(var) ? NULL : value_text(&var->value, shown_needs(var));

	if (text) {
		print_pair(info->name, COLOUR_BOLD, text);
		free(text);
	} else if (shown_is_lost(var)) {
		print_pair(info->name, COLOUR_NONE, "?");
	} else if (shown_count(var)) {
		shown_walk(var, print_leaf, (void *)&var->value);
		if (var->selection.extent == SELECTS_SUMMARY)
			fputs("  ...", stdout);
	} else {
		print_pair(info->name, COLOUR_NONE, *info->state ? info->state : nothing);
	}
}

static void print_text(const struct var_table *table)
{
	printf("tick %llu:", table->tick);
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		const struct shown_var *var = var_to_show(table, i);

		if (var)
			print_var(var);
	}
	putchar('\n');
}

static void print_json(const struct var_table *table)
{
	struct json json = { .flat_from = 1 };

	json_begin_object(&json, NULL);
	json_number(&json, "tick", table->tick);
	json_begin_array(&json, "variables");
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		const struct shown_var *var = var_to_show(table, i);

		if (!var)
			continue;
		json_begin_object(&json, NULL);
		json_string(&json, "name", var->value.info.name);
		json_string(&json, "type", var->value.info.type);
		json_string(&json, "state", *var->value.info.state ? var->value.info.state : NULL);
		value_json(&json, var);
		json_end_object(&json);
	}
	json_end_array(&json);
	json_end_object(&json);
}

static void print_tick(struct var_table *table, void *format)
{
	if (table->nr_idle)
		return;
	if (*(enum watch_format *)format == WATCH_JSON)
		print_json(table);
	else
		print_text(table);
	var_table_prune(table);
	source_count_tick(table->source);
}

static void follow(struct source *source, struct var_table *table)
{
	u64 deadline = NO_DEADLINE;
	bool started = false;
	struct log_entry entry;
	int ret;

	while ((ret = source_next(source, &entry, deadline)) >= 0) {
		if (ret) {
			var_table_update(table, &entry);
		} else {
			filter_report_missing(&source->filter, "so far there is no variable");
			deadline = NO_DEADLINE;
		}
		if (started || table->nr_initial)
			continue;
		started = true;
		if (source->program)
			deadline = now_ns() + PATIENCE_NS;
		else
			filter_report_missing(&source->filter, "so far there is no variable");
	}
	var_table_finish(table);
}

static enum status watch_ticks(struct source *source, enum watch_format format)
{
	struct watch_csv csv = {};
	struct var_table table;
	bool complete = true;

	if (format == WATCH_CSV)
		var_table_init(&table, source, watch_csv_put_ticks, &csv);
	else
		var_table_init(&table, source, print_tick, &format);
	follow(source, &table);
	if (format == WATCH_CSV)
		complete = watch_csv_finish(&csv);
	var_table_release(&table);
	source_mention_gaps(source);
	return source_close(source) ?: (complete ? STATUS_OK : STATUS_TROUBLE);
}

static enum status run_watch(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = { { OPTION_TICKS },
						 { OPTION_OUTPUT },
						 { OPTION_NO_BRAKE },
						 { OPTION_VAR },
						 { "csv", no_argument, NULL, 'C' },
						 { OPTION_JSON },
						 { OPTION_HELP },
						 {} };
	struct source source = { .flags = PSM_LOG_VALUES | PSM_LOG_BRAKE };
	enum watch_format format = WATCH_TEXT;
	int option;

	while ((option = source_next_option(&source, command, argc, argv, options)) >= 0) {
		enum watch_format asked = option == 'j' ? WATCH_JSON : WATCH_CSV;

		if (format && format != asked)
			usage_error(command, "choose one of --json and --csv");
		format = asked;
	}
	return source_open(&source) ?: watch_ticks(&source, format);
}

const struct command watch_command = {
	.name = "watch",
	.synopsis = "[OPTION...] [DOMAIN | -- COMMAND...]",
	.summary = "print variables, tick by tick",
	.help = "Prints a line for each tick, with what it has left in the variables.\n"
		"\n" SOURCE_HELP VAR_HELP
		"  --csv              print a row for each tick, with a column for each field\n"
		"  --json             print each tick as a line of JSON\n"
		"  -h, --help         show this text\n",
	.letters = SOURCE_LETTERS "v:",
	.run = run_watch,
};
