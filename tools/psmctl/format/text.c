// SPDX-License-Identifier: MIT
#include <langinfo.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "psmctl/format/text.h"
#include "psmctl/format/utf8.h"
#include "psmctl/psmctl.h"

#define ESCAPE_LENGTH 4

/* libc calls these printable, but they pass for a space, hide, or reorder the line. */
static bool is_deceptive(uint32_t code)
{
	return code == 0xa0 || code == 0xad || code == 0x61c || code == 0xfeff ||
	       (code >= 0x2000 && code <= 0x200f) || (code >= 0x2028 && code <= 0x202f) ||
	       (code >= 0x205f && code <= 0x206f) || (code >= 0xe0000 && code <= 0xe007f);
}

static bool is_safe(uint32_t code)
{
	if (code < 0x80)
		return code >= ' ' && code <= '~';
	return code != UTF8_INVALID && !strcmp(nl_langinfo(CODESET), "UTF-8") &&
	       wcwidth(code) >= 0 && !is_deceptive(code);
}

static char *escape(const char *text)
{
	char *escaped = need(calloc(strlen(text) + 1, ESCAPE_LENGTH));
	char *end = escaped;

	while (*text) {
		const char *byte = text;
		uint32_t code = utf8_next(&text);

		if (code == '\\')
			*end++ = '\\';
		for (; byte < text; byte++) {
			if (is_safe(code))
				*end++ = *byte;
			else
				end += sprintf(end, "\\x%02x", (unsigned char)*byte);
		}
	}
	return escaped;
}

char *text_vformat(const char *fmt, va_list args)
{
	char *raw = need_vformat(fmt, args), *escaped = escape(raw);

	free(raw);
	return escaped;
}

void text_print(FILE *out, const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = text_vformat(fmt, args);
	va_end(args);
	fputs(text, out);
	free(text);
}

size_t text_width(const char *text)
{
	size_t width = 0;

	while (*text)
		width += wcwidth(utf8_next(&text));
	return width;
}
