// SPDX-License-Identifier: MIT
/*
 * Slips in writing YAML. libyaml says what it has found, often well after the cause, and it takes
 * some slips for text. This looks for the usual causes in the file itself.
 */
#include <stdlib.h>

#include "psmctl/format/utf8.h"
#include "psmctl/rigfile/characters.h"
#include "psmctl/rigfile/document.h"

static const char *find_place(const char *text, struct place wanted)
{
	struct place place = { 1, 1 };

	while (*text && (place.line < wanted.line ||
			 (place.line == wanted.line && place.column < wanted.column)))
		rigfile_next_character(&text, &place);
	return text;
}

static struct place find_character(const char *text, struct place from, u32 code)
{
	struct place next = from;

	for (text = find_place(text, from); *text; from = next) {
		if (rigfile_next_character(&text, &next) == code)
			break;
	}
	return from;
}

bool rigfile_check_plain(struct rigfile_report *report, const char *text,
			 const struct doc_node *scalar)
{
	const char *at = scalar->text, *number_end = at + strspn(at, "0123456789._eE+-");
	u32 code;

	for (u32 previous = 0; *at; previous = code) {
		bool before_unit = previous && at == number_end;
		char *reason;

		code = utf8_next(&at);
		if (before_unit && rigfile_is_odd_space(code) && (u8)*at > '9')
			continue;
		reason = rigfile_check_lookalike(previous, code);
		if (reason)
			return rigfile_check(report, find_character(text, scalar->place, code),
					     reason);
	}
	return true;
}

/* Reports the first look-alike outside comments, in the lines that libyaml has not got through. */
static bool blame_lookalike(struct rigfile_report *report, const char *text,
			    const struct syntax_error *error)
{
	struct place next = { error->last_good.line, 1 };
	const char *at = find_place(text, next);
	bool in_comment = false;
	u32 previous = 0;

	while (*at && next.line <= error->place.line) {
		struct place place = next;
		u32 code = rigfile_next_character(&at, &next);

		in_comment = (in_comment && place.column > 1) || (code == '#' && previous <= ' ');
		if (!in_comment &&
		    !rigfile_check(report, place, rigfile_check_lookalike(previous, code)))
			return true;
		previous = code;
	}
	return false;
}

static bool has(const char *text, const char *part)
{
	return text && strstr(text, part);
}

/* @at is the text at the error's place. */
static const char *advice(const char *at, const struct syntax_error *error)
{
	if (!strncmp(at, "```", 3))
		return "; remove Markdown's line of backticks";
	if (has(error->context, "flow") && (*at == '[' || *at == '{'))
		return "; within braces or brackets, put text such as 'arm.q[3]' in quotes";
	if (has(error->context, "flow"))
		return "; is a comma or a closing bracket missing?";
	if (has(error->problem, "escape") || has(error->problem, "hexdecimal"))
		return "; within single quotes a backslash is itself";
	if (has(error->context, "quoted scalar"))
		return "; is a closing quote missing?";
	if (has(error->context, "alias") || has(error->context, "anchor") ||
	    has(error->context, "tag") || has(error->problem, "cannot start any token"))
		return "; put text that begins with a sign in quotes";
	if (has(error->problem, "mapping values") || has(error->context, "simple key"))
		return "; check the indentation, that each key ends with ': ', and that text with ': ' in it is in quotes";
	if (has(error->context, "block"))
		return "; check the indentation, and that quotes enclose a whole value";
	return "";
}

void rigfile_explain_syntax(struct rigfile_report *report, const char *text,
			    const struct syntax_error *error)
{
	const char *at = find_place(text, error->place);
	struct place begun = error->context_place;

	if (*at == '\t')
		rigfile_refuse(report, error->place,
			       "there is a tab; YAML is indented with spaces");
	else if (blame_lookalike(report, text, error))
		return;
	else if (error->context && begun.line != error->place.line)
		rigfile_refuse(report, error->place, "this is not YAML: %s %s from line %u%s",
			       error->problem, error->context, begun.line, advice(at, error));
	else
		rigfile_refuse(report, error->place, "this is not YAML: %s%s", error->problem,
			       advice(at, error));
}
