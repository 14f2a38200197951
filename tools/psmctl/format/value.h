/* SPDX-License-Identifier: MIT */
/* What a variable holds, in words and as JSON. */
#ifndef PSMCTL_FORMAT_VALUE_H
#define PSMCTL_FORMAT_VALUE_H

#include "psmctl/format/json.h"
#include "psmctl/format/selection.h"

/*
 * Up to @most bytes of @value as numbers, text or bytes, whatever its layout. Not escaped, and to
 * be passed to free(). NULL if the value is absent, empty or unknown.
 */
char *value_text(const struct value *value, u64 most);
/* A leaf as leaf_print() has it, but a text in quotes. Not escaped; to be passed to free(). */
char *leaf_text(const struct layout_node *node, const void *element);

/* value-json.c */

/* Adds "kind", "value" and "value_bytes" to an open object; and what they cannot tell, if any. */
void value_json(struct json *json, const struct shown_var *var);
/* Adds the chosen leaves: nested as in the layout if those are all, or else by their paths. */
void value_json_data(struct json *json, const char *key, const struct shown_var *var);
/* JSON has no infinity and no NaN, so those become strings. */
void leaf_json(struct json *json, const char *key, const struct layout_node *node,
	       const void *element);
bool leaf_is_finite(const struct layout_node *node, const void *element);

#endif /* PSMCTL_FORMAT_VALUE_H */
