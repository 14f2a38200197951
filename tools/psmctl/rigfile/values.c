// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <strings.h>

#include "base/error.h"
#include "psmctl/rigfile/values.h"

/* The most that Linux can be configured for. */
#define MAX_CPUS 8192
#define DIGITS "0123456789"
/* layout_parse() takes a word of these without quotes. */
#define WORD_CHARACTERS DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz+-._"

static const char *kind_name(const struct doc_node *node)
{
	return node->kind == DOC_SEQUENCE ? "a list" : "a mapping";
}

const char *rigfile_stray_key_advice(const struct doc_entry *entry)
{
	if (!doc_is_missing(&entry->value) || !entry->key.in_braces)
		return "";
	if (strchr(entry->key.text, ':'))
		return "; put a space after the colon";
	return "; within braces a comma ends a value, unless that is in quotes";
}

/* Returns whether there is a value to look at. */
static bool has_value(struct rigfile_report *report, const struct doc_entry *entry)
{
	if (!doc_is_missing(&entry->value))
		return entry->value.kind != DOC_REFUSED;
	rigfile_refuse(report, entry->key.place, "'%s' has no value%s", EXCERPT(entry->key.text),
		       rigfile_stray_key_advice(entry));
	return false;
}

const char *rigfile_text(struct rigfile_report *report, const struct doc_entry *entry)
{
	if (!has_value(report, entry))
		return NULL;
	if (entry->value.kind == DOC_SCALAR)
		return entry->value.text;
	rigfile_refuse(report, entry->value.place, "'%s' takes one value, not %s",
		       EXCERPT(entry->key.text), kind_name(&entry->value));
	return NULL;
}

static bool is_null(const struct doc_node *node)
{
	return node->kind == DOC_SCALAR && node->plain &&
	       (!*node->text || !strcmp(node->text, "~") || !strcasecmp(node->text, "null"));
}

bool rigfile_is_mapping(struct rigfile_report *report, const struct doc_entry *entry,
			const char *example)
{
	const struct doc_node *value = &entry->value;

	if (value->kind == DOC_MAPPING || is_null(value))
		return true;
	if (value->kind != DOC_REFUSED)
		rigfile_refuse(report, value->place, "'%s' takes a mapping, such as %s",
			       EXCERPT(entry->key.text), example);
	return false;
}

bool rigfile_is_name(struct rigfile_report *report, const struct doc_node *node, const char *what)
{
	if (!check_name(what, node->text))
		return true;
	/* The library's message would cut the name anywhere, and keep its line breaks. */
	if (*node->text)
		rigfile_refuse(report, node->place, "the %s name '%s' is longer than %d bytes",
			       what, EXCERPT(node->text), PSMU_NAME_MAX);
	else
		rigfile_refuse(report, node->place, "a %s needs a name", what);
	return false;
}

/* Returns whether @item, of the list under @key, is a scalar. */
static bool is_scalar_item(struct rigfile_report *report, const char *key,
			   const struct doc_node *item)
{
	if (doc_is_missing(item))
		rigfile_refuse(report, item->place, "an item of '%s' is missing", key);
	else if (item->kind == DOC_SCALAR)
		return true;
	else if (item->kind != DOC_REFUSED)
		rigfile_refuse(report, item->place, "an item of '%s' is %s; if it is text, %s", key,
			       kind_name(item), "put it in quotes");
	return false;
}

/* One block, as from rig_split_words(). */
static char **copy_words(struct rigfile_report *report, const struct doc_node *list)
{
	size_t size = (list->count + 1) * sizeof(char *);
	char **words, *end;
	bool valid = true;

	for (size_t i = 0; i < list->count; i++) {
		if (is_scalar_item(report, "run", &list->items[i]))
			size += strlen(list->items[i].text) + 1;
		else
			valid = false;
	}
	if (!valid)
		return NULL;
	words = need(calloc(size, 1));
	end = (char *)(words + list->count + 1);
	for (size_t i = 0; i < list->count; i++) {
		words[i] = end;
		end = stpcpy(end, list->items[i].text) + 1;
	}
	return words;
}

char **rigfile_command(struct rigfile_report *report, const struct doc_entry *entry)
{
	const struct doc_node *value = &entry->value;
	char **words = NULL;

	if (!has_value(report, entry))
		return NULL;
	if (value->kind == DOC_MAPPING)
		rigfile_refuse(report, value->place, "'run' takes a command or a list of words");
	else if (value->kind == DOC_SEQUENCE)
		words = copy_words(report, value);
	/* The backslash would make the space that was a line break a part of the next word. */
	else if (value->folded && strstr(value->text, " \\ "))
		rigfile_refuse(
			report, value->place,
			"YAML joins these lines by itself; remove the backslash at their ends");
	else
		rigfile_check(report, value->place, rig_split_words(value->text, &words));

	if (!words || (words[0] && *words[0]))
		return words;
	rigfile_refuse(report, value->place, "the command names no program");
	free(words);
	return NULL;
}

static bool take_cpu(const char **at, unsigned long *cpu)
{
	char *end;

	*at += strspn(*at, " ");
	if (!**at || !strchr(DIGITS, **at))
		return false;
	*cpu = strtoul(*at, &end, 10);
	*at = end + strspn(end, " ");
	return *cpu < MAX_CPUS;
}

/* @ends has, for each CPU, the end of the longest range that begins with it; or 0. */
static bool take_cpu_ranges(const char *at, u16 *ends)
{
	do {
		unsigned long first, last;

		if (!take_cpu(&at, &first))
			return false;
		last = first;
		if (*at == '-') {
			at++;
			if (!take_cpu(&at, &last) || last < first)
				return false;
		}
		ends[first] = max_u64(ends[first], last + 1);
	} while (*at++ == ',');
	return !at[-1];
}

static bool read_cpu_ranges(struct rigfile_report *report, const struct doc_node *node, u16 *ends)
{
	if (!is_scalar_item(report, "cpus", node))
		return false;
	if (take_cpu_ranges(node->text, ends))
		return true;
	rigfile_refuse(report, node->place,
		       "'%s' is not a list of CPUs from 0 to %d, such as 2 or \"0-3,6\"",
		       EXCERPT(node->text), MAX_CPUS - 1);
	return false;
}

static cpu_set_t *make_cpu_set(const u16 *ends, size_t *size)
{
	cpu_set_t *set;
	size_t end = 0;

	*size = CPU_ALLOC_SIZE(MAX_CPUS);
	set = need(calloc(*size, 1));
	for (size_t cpu = 0; cpu < MAX_CPUS; cpu++) {
		end = max_u64(end, ends[cpu]);
		if (cpu < end)
			CPU_SET_S(cpu, *size, set);
	}
	return set;
}

cpu_set_t *rigfile_cpus(struct rigfile_report *report, const struct doc_entry *entry, size_t *size)
{
	const struct doc_node *value = &entry->value;
	u16 ends[MAX_CPUS] = {};
	bool valid = true;

	if (!has_value(report, entry))
		return NULL;
	if (value->kind == DOC_SCALAR)
		return read_cpu_ranges(report, value, ends) ? make_cpu_set(ends, size) : NULL;
	if (value->kind == DOC_MAPPING || !value->count) {
		rigfile_refuse(report, value->place,
			       "'cpus' takes one or more CPUs, such as 2, \"0-3,6\" or [0, 1]");
		return NULL;
	}
	for (size_t i = 0; i < value->count && !report->full; i++)
		valid &= read_cpu_ranges(report, &value->items[i], ends);
	return valid ? make_cpu_set(ends, size) : NULL;
}

static void print_scalar(FILE *out, const struct doc_node *node)
{
	if (node->plain && !node->text[strspn(node->text, WORD_CHARACTERS)]) {
		fputs(node->text, out);
		return;
	}
	fputc('"', out);
	for (const char *at = node->text; *at; at++) {
		if (*at == '\n')
			fputs("\\n", out);
		else if (*at == '"' || *at == '\\')
			fprintf(out, "\\%c", *at);
		else
			fputc(*at, out);
	}
	fputc('"', out);
}

static void print_part(struct rigfile_report *report, FILE *out, const struct doc_node *node);

/* NOLINTNEXTLINE(misc-no-recursion): at most RIGFILE_MAX_DEPTH times. */
static void print_fields(struct rigfile_report *report, FILE *out, const struct doc_node *mapping)
{
	for (size_t i = 0; i < mapping->count; i++) {
		const struct doc_entry *field = &mapping->entries[i];

		if (!has_value(report, field))
			continue;
		fputs(i ? ", " : "", out);
		print_scalar(out, &field->key);
		fputs(": ", out);
		print_part(report, out, &field->value);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): see print_fields(). */
static void print_part(struct rigfile_report *report, FILE *out, const struct doc_node *node)
{
	if (doc_is_missing(node)) {
		rigfile_refuse(report, node->place, "an item of the list is missing");
	} else if (node->kind == DOC_SCALAR) {
		print_scalar(out, node);
	} else if (node->kind == DOC_MAPPING) {
		fputc('{', out);
		print_fields(report, out, node);
		fputc('}', out);
	} else if (node->kind == DOC_SEQUENCE) {
		fputc('[', out);
		for (size_t i = 0; i < node->count; i++) {
			fputs(i ? ", " : "", out);
			print_part(report, out, &node->items[i]);
		}
		fputc(']', out);
	}
}

char *rigfile_parameter(struct rigfile_report *report, const struct doc_entry *entry)
{
	char *text = NULL;
	size_t size;
	FILE *out;

	if (!has_value(report, entry))
		return NULL;
	/* layout_parse() takes a text that is the whole value as it is, without quotes. */
	if (entry->value.kind == DOC_SCALAR)
		return need(strdup(entry->value.text));
	out = need(open_memstream(&text, &size));
	print_part(report, out, &entry->value);
	return need(fclose(out) ? NULL : text);
}
