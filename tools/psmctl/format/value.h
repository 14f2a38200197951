/* SPDX-License-Identifier: MIT */
/* What a variable holds, in words and as JSON. */
#ifndef PSMCTL_VALUE_H
#define PSMCTL_VALUE_H

#include <psmu/inspect.h>

#include "psmctl/format/json.h"

/* A number, or a byte, in digits that read back as the same. */
struct element {
	char text[32];
	bool finite;
};

size_t value_element_size(enum psmu_kind kind);
/* How many of its elements are known. */
size_t value_count(const struct psmu_var_info *var);
struct element value_element(const struct psmu_var_info *var, size_t index);

/* A signal that is absent has a value too, but to show it alone would mislead. */
bool value_is_absent(const struct psmu_var_info *var);
/* To be passed to free(), and not yet harmless. NULL if it holds nothing that is known. */
char *value_text(const struct psmu_var_info *var);
/* Adds "kind", "value" and "value_bytes" to an open object. */
void value_json(struct json *json, const struct psmu_var_info *var);

#endif /* PSMCTL_VALUE_H */
