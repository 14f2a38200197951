/* SPDX-License-Identifier: MIT */
/* What a variable holds, in words and as JSON. */
#ifndef PSMCTL_FORMAT_VALUE_H
#define PSMCTL_FORMAT_VALUE_H

#include <psmu/inspect.h>

#include "psmctl/format/json.h"

/* One number or byte of a value, with enough digits to be parsed back exactly. */
struct element {
	char text[32];
	bool finite;
};

size_t value_element_size(enum psmu_kind kind);
/* How many elements of the value the snapshot or the log has copied. */
size_t value_count(const struct psmu_var_info *var);
struct element value_element(const struct psmu_var_info *var, size_t index);

/* A signal that is absent has a value too, but to show it alone would mislead. */
bool value_is_absent(const struct psmu_var_info *var);
/* Not escaped, and to be passed to free(). NULL if the value is absent, empty or unknown. */
char *value_text(const struct psmu_var_info *var);
/* Adds "kind", "value" and "value_bytes" to an open object. */
void value_json(struct json *json, const struct psmu_var_info *var);

#endif /* PSMCTL_FORMAT_VALUE_H */
