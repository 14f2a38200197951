/* SPDX-License-Identifier: MIT */
/*
 * Indented JSON on standard output, in printable ASCII alone. Start with a zeroed
 * struct json. A @key is NULL at the top and inside an array.
 */
#ifndef PSMCTL_FORMAT_JSON_H
#define PSMCTL_FORMAT_JSON_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct json {
	/* If set, it goes there instead, and without a line end after it. */
	FILE *out;
	/* Members at this depth or deeper stay on their parent's line; 0 for no such depth. */
	int flat_from;
	int depth;
	/* The innermost object or array has a member. */
	bool filled;
};

void json_begin_object(struct json *json, const char *key);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *key);
void json_end_array(struct json *json);

/* NULL gives null, and a byte that is not UTF-8 gives U+FFFD. */
void json_string(struct json *json, const char *key, const char *value);
void json_number(struct json *json, const char *key, uint64_t value);
/* Returns the stream, to which the caller writes one value in valid JSON. */
FILE *json_begin_value(struct json *json, const char *key);
/* @text is valid JSON already. */
void json_literal(struct json *json, const char *key, const char *text);
void json_bool(struct json *json, const char *key, bool value);
void json_null(struct json *json, const char *key);

#endif /* PSMCTL_FORMAT_JSON_H */
