// SPDX-License-Identifier: MIT
#include "psmctl/format/utf8.h"

uint32_t utf8_next(const char **text)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	const unsigned char *bytes = (const unsigned char *)(*text)++;
	uint32_t code = bytes[0];
	unsigned int more;

	if (code < 0x80)
		return code;
	if (code < 0xc0 || code >= 0xf8)
		return UTF8_INVALID;

	more = 1 + (code >= 0xe0) + (code >= 0xf0);
	code &= 0x3f >> more;
	for (unsigned int i = 1; i <= more; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return UTF8_INVALID;
		code = code << 6 | (bytes[i] & 0x3f);
	}
	if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return UTF8_INVALID;
	*text += more;
	return code;
}
