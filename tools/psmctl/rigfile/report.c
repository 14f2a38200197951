// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "base/nearest.h"
#include "psmctl/rigfile/report.h"

static int compare_places(struct place a, struct place b)
{
	return compare_u64(a.line, b.line) ?: compare_u64(a.column, b.column);
}

/* A mistake under an anchor is met again with each alias. */
static bool is_known(const struct rigfile_report *report, struct place place, const char *reason)
{
	for (size_t i = 0; i < report->count; i++) {
		if (!compare_places(report->mistakes[i].place, place) &&
		    !strcmp(report->mistakes[i].text, reason))
			return true;
	}
	return false;
}

static void insert(struct rigfile_report *report, struct place place, char *reason)
{
	size_t at = report->count++;

	for (; at && compare_places(report->mistakes[at - 1].place, place) > 0; at--)
		report->mistakes[at] = report->mistakes[at - 1];
	report->mistakes[at].place = place;
	report->mistakes[at].text = reason;
}

bool rigfile_check(struct rigfile_report *report, struct place place, char *reason)
{
	if (!reason)
		return true;
	if (is_known(report, place, reason)) {
		free(reason);
	} else if (report->count == RIGFILE_MAX_MISTAKES) {
		report->full = true;
		free(reason);
	} else {
		insert(report, place, reason);
	}
	return false;
}

void rigfile_refuse(struct rigfile_report *report, struct place place, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	rigfile_check(report, place, need_vformat(fmt, args));
	va_end(args);
}

char *rigfile_report_finish(struct rigfile_report *report, const char *path)
{
	char *text = NULL;
	size_t size;
	FILE *out;

	if (!report->count)
		return NULL;
	out = need(open_memstream(&text, &size));
	for (size_t i = 0; i < report->count; i++) {
		struct place place = report->mistakes[i].place;

		fprintf(out, "%s%s:%u:%u: %s", i ? "\n" : "", path, place.line, place.column,
			report->mistakes[i].text);
		free(report->mistakes[i].text);
	}
	if (report->full)
		fprintf(out, "\n%s: there are more mistakes than these %zu", path, report->count);
	*report = (struct rigfile_report){};
	return need(fclose(out) ? NULL : text);
}

struct excerpt rigfile_excerpt(const char *text)
{
	struct excerpt excerpt;
	int length = 0;

	while (length < EXCERPT_BYTES && text[length] && text[length] != '\n')
		length++;
	/* Not in the middle of a character. */
	while (length && (text[length] & 0xc0) == 0x80)
		length--;
	snprintf(excerpt.text, sizeof(excerpt.text), "%.*s%s", length, text,
		 text[length] ? "..." : "");
	return excerpt;
}

const char *rigfile_near_word(const char *word, const char *const *words, size_t count)
{
	struct nearest nearest = { .word = word };

	for (size_t i = 0; i < count; i++)
		nearest_offer(&nearest, words[i]);
	/* Up to a third of the letters may be wrong. */
	if (nearest.best && nearest.distance <= (strlen(nearest.best) + 2) / 3)
		return nearest.best;
	return NULL;
}

char *rigfile_unknown_word(const char *what, const char *word, const char *const *words,
			   size_t count)
{
	const char *near = rigfile_near_word(word, words, count);
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));

	fprintf(out, "unknown %s '%s'; ", what, EXCERPT(word));
	if (near) {
		fprintf(out, "the nearest is '%s'", near);
	} else {
		fprintf(out, "use %s", words[0]);
		for (size_t i = 1; i < count; i++)
			fprintf(out, "%s%s", i + 1 < count ? ", " : " or ", words[i]);
	}
	return need(fclose(out) ? NULL : text);
}
