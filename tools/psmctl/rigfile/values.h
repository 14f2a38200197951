/* SPDX-License-Identifier: MIT */
/* What gives a node a type. Each function reports a node that does not fit, and changes nothing. */
#ifndef PSMCTL_RIGFILE_VALUES_H
#define PSMCTL_RIGFILE_VALUES_H

#include "psmctl/rigfile/document.h"

/* Returns the text of @entry's value, or NULL if that is not a scalar. */
const char *rigfile_text(struct rigfile_report *report, const struct doc_entry *entry);
/* Returns whether @entry's value is a mapping. Nothing, or null, passes for one without entries. */
bool rigfile_is_mapping(struct rigfile_report *report, const struct doc_entry *entry,
			const char *example);
/* Returns whether @node, a scalar, can name a @what in the library. */
bool rigfile_is_name(struct rigfile_report *report, const struct doc_node *node, const char *what);

/* These return what is to be passed to free(), or NULL. */
char **rigfile_command(struct rigfile_report *report, const struct doc_entry *entry);
cpu_set_t *rigfile_cpus(struct rigfile_report *report, const struct doc_entry *entry, size_t *size);
/* The value in the form that layout_parse() takes. */
char *rigfile_parameter(struct rigfile_report *report, const struct doc_entry *entry);

/* Advice for a key that may be the result of a slip in punctuation: "; ...", or empty. */
const char *rigfile_stray_key_advice(const struct doc_entry *entry);

#endif /* PSMCTL_RIGFILE_VALUES_H */
