// SPDX-License-Identifier: MIT
/* libyaml says what it has found, often well after the cause. This looks for the usual causes. */
#include <stdlib.h>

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

/* Reports the first one outside comments, in the lines that libyaml has not got through. */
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
