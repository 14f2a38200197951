// SPDX-License-Identifier: MIT
#include <iconv.h>
#include <stdlib.h>

#include "psmctl/format/utf8.h"
#include "psmctl/rigfile/characters.h"

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NOT_IN_UTF8 0xff

u32 rigfile_next_character(const char **text, struct place *place)
{
	u32 code = utf8_next(text);

	if (code == '\n' || (code == '\r' && **text != '\n'))
		*place = (struct place){ place->line + 1, 1 };
	else
		place->column++;
	return code;
}

bool rigfile_is_odd_space(u32 code)
{
	return code == 0xa0 || (code >= 0x2000 && code <= 0x200a) || code == 0x202f ||
	       code == 0x3000;
}

static const char *lookalike_name(u32 previous, u32 code)
{
	/* Within a word this one is an apostrophe. */
	if (code == 0x2019 && previous && previous != ' ')
		return NULL;
	if (code >= 0x2018 && code <= 0x201f)
		return "a typographic quote";
	if (code == 0xa0 || code == 0x202f)
		return "a no-break space";
	if (rigfile_is_odd_space(code))
		return "a typographic space";
	if (code == 0xad || code == 0x200b || code == 0x200e || code == 0x200f ||
	    (code >= 0x202a && code <= 0x202e) || code == 0x2060 || code == 0xfeff)
		return "an invisible character";
	return NULL;
}

char *rigfile_check_lookalike(u32 previous, u32 code)
{
	const char *name = lookalike_name(previous, code);

	if (!name)
		return NULL;
	return need_format("there is %s (U+%04X); retype it, or put it in quotes if it is meant",
			   name, code);
}

static bool begins_with(const char *bytes, size_t size, const char *mark)
{
	return size >= strlen(mark) && !memcmp(bytes, mark, strlen(mark));
}

/* What cannot be converted ends the result with an invalid byte, so that its place is found. */
static char *from_utf16(const char *bytes, size_t *size)
{
	iconv_t converter = iconv_open("UTF-8", "UTF-16");
	size_t left = *size, room = 2 * left;
	char *text, *end;

	if ((intptr_t)converter == -1)
		return NULL;
	text = need(calloc(room + 2, 1));
	end = text;
	if (iconv(converter, (char **)&bytes, &left, &end, &room) == (size_t)-1)
		*end++ = (char)NOT_IN_UTF8;
	iconv_close(converter);
	*size = end - text;
	return text;
}

static char *from_utf8(const char *bytes, size_t *size)
{
	while (begins_with(bytes, *size, UTF8_BYTE_ORDER_MARK)) {
		bytes += strlen(UTF8_BYTE_ORDER_MARK);
		*size -= strlen(UTF8_BYTE_ORDER_MARK);
	}
	return memcpy(need(calloc(*size + 1, 1)), bytes, *size);
}

/* Those that YAML forbids, and those that would end a line for libyaml but not for an editor. */
static bool is_control(u32 code)
{
	return (code < ' ' && code != '\t' && code != '\n' && code != '\r') ||
	       (code >= 0x7f && code < 0xa0) || code == 0x2028 || code == 0x2029 ||
	       code == 0xfffe || code == 0xffff;
}

static char *check_character(u32 code)
{
	if (!code)
		return need_format("there is a NUL byte; a rig file is text, in UTF-8");
	if (code == UTF8_INVALID)
		return need_format("this character is not valid; save the file as UTF-8");
	if (is_control(code))
		return need_format("there is a control character (U+%04X); remove it", code);
	return NULL;
}

/* libyaml makes such a check too, but does not say in which line it has failed. */
static bool check_characters(struct rigfile_report *report, const char *text, size_t size)
{
	struct place next = { 1, 1 };

	for (const char *at = text; at < text + size;) {
		struct place place = next;
		u32 code = rigfile_next_character(&at, &next);

		if (!rigfile_check(report, place, check_character(code)))
			return false;
	}
	return true;
}

char *rigfile_decode(struct rigfile_report *report, const char *bytes, size_t size)
{
	bool utf16 = begins_with(bytes, size, "\xff\xfe") || begins_with(bytes, size, "\xfe\xff");
	char *text = utf16 ? from_utf16(bytes, &size) : from_utf8(bytes, &size);

	if (!text)
		rigfile_refuse(report, (struct place){ 1, 1 },
			       "this system cannot convert UTF-16; save the file as UTF-8");
	else if (check_characters(report, text, size))
		return text;
	free(text);
	return NULL;
}
