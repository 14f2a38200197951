// SPDX-License-Identifier: MIT
/* Splits a command into words. Quotes and backslashes are a POSIX shell's, and nothing else is. */
#include <stdlib.h>

#include "psmctl/format/utf8.h"
#include "psmctl/rigfile/characters.h"

#define SPACES " \t\r\n"
#define ESCAPED_IN_DOUBLE_QUOTES "\"\\$`\n"

/* @from is the rest of the command. The words are written at @to, each with its NUL. */
struct splitter {
	const char *from;
	char *to;
};

static void take_escaped(struct splitter *splitter)
{
	char escaped = splitter->from[1];

	if (escaped != '\n')
		*splitter->to++ = escaped;
	splitter->from += 2;
}

static char *take_quoted(struct splitter *splitter)
{
	const char *start = splitter->from++;

	while (*splitter->from != *start) {
		const char *at = splitter->from;

		if (!*at)
			return need_format("the quote is not closed in %s", EXCERPT(start));
		if (*start == '"' && *at == '\\' && at[1] &&
		    strchr(ESCAPED_IN_DOUBLE_QUOTES, at[1]))
			take_escaped(splitter);
		else
			*splitter->to++ = *splitter->from++;
	}
	splitter->from++;
	return NULL;
}

static char *take_character(struct splitter *splitter, u32 previous)
{
	const char *start = splitter->from;
	u32 code = utf8_next(&splitter->from);

	splitter->to = mempcpy(splitter->to, start, splitter->from - start);
	return rigfile_check_lookalike(previous, code);
}

static char *take_word(struct splitter *splitter)
{
	const char *start = splitter->from;
	char *reason = NULL;

	while (!reason && *splitter->from && !strchr(SPACES, *splitter->from)) {
		const char *at = splitter->from;

		if (*at == '"' || *at == '\'')
			reason = take_quoted(splitter);
		else if (*at != '\\')
			reason = take_character(splitter, at > start ? (u8)at[-1] : 0);
		else if (at[1])
			take_escaped(splitter);
		else
			reason = need_format("the command ends with a backslash");
	}
	*splitter->to++ = '\0';
	return reason;
}

/* Returns whether a word follows. */
static bool skip_spaces(struct splitter *splitter)
{
	for (;;) {
		splitter->from += strspn(splitter->from, SPACES);
		if (strncmp(splitter->from, "\\\n", 2))
			return *splitter->from;
		splitter->from += 2;
	}
}

/* Puts pointers in front of the @count strings at @text. */
static char **index_words(const char *text, size_t size, size_t count)
{
	char **words = need(malloc((count + 1) * sizeof(*words) + size));
	char *word = memcpy(words + count + 1, text, size);

	for (size_t i = 0; i < count; i++, word += strlen(word) + 1)
		words[i] = word;
	words[count] = NULL;
	return words;
}

char *rig_split_words(const char *text, char ***words)
{
	char *buffer = need(malloc(strlen(text) + 1)), *reason = NULL;
	struct splitter splitter = { text, buffer };
	size_t count = 0;

	for (; !reason && skip_spaces(&splitter); count++)
		reason = take_word(&splitter);
	if (!count)
		reason = need_format("the command is empty");
	*words = reason ? NULL : index_words(buffer, splitter.to - buffer, count);
	free(buffer);
	return reason;
}
