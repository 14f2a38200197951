// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>

#include "psmctl/format/json.h"
#include "psmctl/format/utf8.h"

static void put_character(FILE *out, uint32_t code)
{
	if (code == UTF8_INVALID)
		fputs("\\ufffd", out);
	else if (code == '"' || code == '\\')
		fprintf(out, "\\%c", code);
	else if (code >= ' ' && code <= '~')
		putc(code, out);
	else if (code < 0x10000)
		fprintf(out, "\\u%04x", code);
	else
		fprintf(out, "\\u%04x\\u%04x", 0xd800 + ((code - 0x10000) >> 10),
			0xdc00 + (code & 0x3ff));
}

static void put_string(FILE *out, const char *text)
{
	putc('"', out);
	while (*text)
		put_character(out, utf8_next(&text));
	putc('"', out);
}

static bool is_flat(const struct json *json)
{
	return json->flat_from && json->depth >= json->flat_from;
}

static FILE *stream_of(const struct json *json)
{
	return json->out ?: stdout;
}

FILE *json_begin_value(struct json *json, const char *key)
{
	FILE *out = stream_of(json);

	if (is_flat(json))
		fputs(json->filled ? "," : "", out);
	else if (json->depth)
		fprintf(out, "%s\n%*s", json->filled ? "," : "", 2 * json->depth, "");
	json->filled = true;
	if (key) {
		put_string(out, key);
		fputs(is_flat(json) ? ":" : ": ", out);
	}
	return out;
}

static void begin(struct json *json, const char *key, char bracket)
{
	putc(bracket, json_begin_value(json, key));
	json->depth++;
	json->filled = false;
}

static void end(struct json *json, char bracket)
{
	FILE *out = stream_of(json);

	if (json->filled && !is_flat(json))
		fprintf(out, "\n%*s", 2 * (json->depth - 1), "");
	json->depth--;
	putc(bracket, out);
	json->filled = true;
	if (!json->depth && !json->out)
		putc('\n', out);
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
	FILE *out = json_begin_value(json, key);

	if (value)
		put_string(out, value);
	else
		fputs("null", out);
}

void json_number(struct json *json, const char *key, uint64_t value)
{
	fprintf(json_begin_value(json, key), "%" PRIu64, value);
}

void json_literal(struct json *json, const char *key, const char *text)
{
	fputs(text, json_begin_value(json, key));
}

void json_bool(struct json *json, const char *key, bool value)
{
	json_literal(json, key, value ? "true" : "false");
}

void json_null(struct json *json, const char *key)
{
	json_string(json, key, NULL);
}
