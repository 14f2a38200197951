/* SPDX-License-Identifier: MIT */
/* What the tests of the reader of rig files share. */
#ifndef SELFTESTS_RIGFILE_READING_H
#define SELFTESTS_RIGFILE_READING_H

#include "rigfile/describe.h"

/* After the library's headers, since it defines ARRAY_SIZE() unless they have. */
#include <kselftest_harness.h>

#define MEMBERS "members: {a: {run: p}}\n"
#define DEFAULTS \
	"period=0 duration=0 ticks=0 speed=0 overrun=unstated join=10000000000 exit=10000000000"

/* Takes @reason and @rig. Returns the one, or else describes the other, until the next call. */
static inline const char *outcome(char *reason, struct rig *rig)
{
	static char *text;
	size_t size;

	free(text);
	text = reason;
	if (!reason) {
		FILE *out = open_memstream(&text, &size);

		describe_rig(out, rig);
		fclose(out);
	}
	rig_release(rig);
	return text;
}

/* The file is called "f". */
static inline const char *read_bytes(const char *bytes, size_t size)
{
	struct rig rig;

	return outcome(rig_parse(&rig, "f", bytes, size), &rig);
}

static inline const char *read_text(const char *text)
{
	return read_bytes(text, strlen(text));
}

/* The mistakes; or only the members, if all else is as by default. */
static inline const char *read_members(const char *text)
{
	const char *all = read_text(text);

	return strncmp(all, DEFAULTS "\n", sizeof(DEFAULTS)) ? all : all + sizeof(DEFAULTS);
}

/* Checks that @text gives @expected, as read_members() does. */
#define GIVES(expected, text) EXPECT_STREQ(expected, read_members(text))

/* Returns @part if @whole has it, and otherwise @whole, so that a failed check shows that. */
static inline const char *part_of(const char *part, const char *whole)
{
	return strstr(whole, part) ? part : whole;
}

/* The same, if @whole is also just one line. */
static inline const char *part_of_line(const char *part, const char *whole)
{
	return strchr(whole, '\n') ? whole : part_of(part, whole);
}

#define CONTAINS(part, text) EXPECT_STREQ(part, part_of(part, text))
/* Checks that @text has just one mistake, whose line has @part. */
#define MISTAKE(part, text) EXPECT_STREQ(part, part_of_line(part, read_text(text)))

#endif /* SELFTESTS_RIGFILE_READING_H */
