/* SPDX-License-Identifier: MIT */
/* The mistakes of one rig file, collected so that the user sees them all at once. */
#ifndef PSMCTL_RIGFILE_REPORT_H
#define PSMCTL_RIGFILE_REPORT_H

#include "psmctl/psmctl.h"
#include "psmctl/rigfile/rigfile.h"

#define RIGFILE_MAX_MISTAKES 20
#define EXCERPT_BYTES 60

/**
 * struct rigfile_report - zero it to begin
 * @mistakes: in the order of their places
 * @count: how many there are
 * @full: a further one did not fit, so there is no use in looking for more
 */
struct rigfile_report {
	struct {
		struct place place;
		char *text;
	} mistakes[RIGFILE_MAX_MISTAKES];
	size_t count;
	bool full;
};

void rigfile_refuse(struct rigfile_report *report, struct place place, const char *fmt, ...)
	PSMU__PRINTF(3, 4);
/* The same for a @reason, which this frees; NULL is no mistake. Returns whether it was NULL. */
bool rigfile_check(struct rigfile_report *report, struct place place, char *reason);
/* Empties @report. Returns what rig_read() does. */
char *rigfile_report_finish(struct rigfile_report *report, const char *path);

struct excerpt {
	char text[EXCERPT_BYTES + sizeof("...")];
};

/* As much of a user's text as fits in a message: the start of its first line. */
struct excerpt rigfile_excerpt(const char *text);
#define EXCERPT(whole) (rigfile_excerpt(whole).text)

/* The one of @words that @word is probably a misspelling of, or NULL. */
const char *rigfile_near_word(const char *word, const char *const *words, size_t count);
/* A reason for free(): @word is an unknown @what. It offers the near word, or else all. */
char *rigfile_unknown_word(const char *what, const char *word, const char *const *words,
			   size_t count);

#endif /* PSMCTL_RIGFILE_REPORT_H */
