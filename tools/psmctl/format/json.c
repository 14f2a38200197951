// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>

#include "psmctl/format/json.h"
#include "psmctl/format/utf8.h"

static void put_character(uint32_t code)
{
	if (code == UTF8_INVALID)
		fputs("\\ufffd", stdout);
	else if (code == '"' || code == '\\')
		printf("\\%c", code);
	else if (code >= ' ' && code <= '~')
		putchar(code);
	else if (code < 0x10000)
		printf("\\u%04x", code);
	else
		printf("\\u%04x\\u%04x", 0xd800 + ((code - 0x10000) >> 10),
		       0xdc00 + (code & 0x3ff));
}

static void put_string(const char *text)
{
	putchar('"');
	while (*text)
		put_character(utf8_next(&text));
	putchar('"');
}

static bool is_flat(const struct json *json)
{
	return json->flat_from && json->depth >= json->flat_from;
}

static void begin_value(struct json *json, const char *key)
{
	if (is_flat(json))
		fputs(json->filled ? "," : "", stdout);
	else if (json->depth)
		printf("%s\n%*s", json->filled ? "," : "", 2 * json->depth, "");
	json->filled = true;
	if (key) {
		put_string(key);
		fputs(is_flat(json) ? ":" : ": ", stdout);
	}
}

static void begin(struct json *json, const char *key, char bracket)
{
	begin_value(json, key);
	putchar(bracket);
	json->depth++;
	json->filled = false;
}

static void end(struct json *json, char bracket)
{
	if (json->filled && !is_flat(json))
		printf("\n%*s", 2 * (json->depth - 1), "");
	json->depth--;
	putchar(bracket);
	json->filled = true;
	if (!json->depth)
		putchar('\n');
}

void json_begin_object(struct json *json, const char *key)
{
	begin(json, key, '{');
}

void json_end_object(struct json *json)
{
	end(json, '}');
}

void json_begin_array(struct json *json, const char *key)
{
	begin(json, key, '[');
}

void json_end_array(struct json *json)
{
	end(json, ']');
}

void json_string(struct json *json, const char *key, const char *value)
{
	begin_value(json, key);
	if (value)
		put_string(value);
	else
		fputs("null", stdout);
}

void json_number(struct json *json, const char *key, uint64_t value)
{
	begin_value(json, key);
	printf("%" PRIu64, value);
}

void json_literal(struct json *json, const char *key, const char *text)
{
	begin_value(json, key);
	fputs(text, stdout);
}

void json_bool(struct json *json, const char *key, bool value)
{
	json_literal(json, key, value ? "true" : "false");
}

void json_null(struct json *json, const char *key)
{
	json_string(json, key, NULL);
}
