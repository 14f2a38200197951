/* SPDX-License-Identifier: MIT */
/* The keys of a rig file, and what each means for a struct rig. */
#ifndef PSMCTL_RIGFILE_KEYS_H
#define PSMCTL_RIGFILE_KEYS_H

#include "psmctl/rigfile/document.h"

#define RIGFILE_MAX_MEMBERS 4000

void rigfile_read_keys(struct rigfile_report *report, const struct doc_node *root, struct rig *rig);

#endif /* PSMCTL_RIGFILE_KEYS_H */
