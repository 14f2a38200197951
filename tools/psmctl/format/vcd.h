/* SPDX-License-Identifier: MIT */
/*
 * Values as a value change dump, as in IEEE 1364. Its header must declare every signal, and
 * variables may be made at any time, so the changes wait in a temporary file.
 */
#ifndef PSMCTL_FORMAT_VCD_H
#define PSMCTL_FORMAT_VCD_H

#include "psmctl/format/selection.h"

struct vcd;

/* Returns NULL after a message. */
struct vcd *vcd_create(u64 period_ns);
/* The changes that follow belong to @tick. Returns false if the temporary file is full. */
bool vcd_begin_tick(struct vcd *vcd, u64 tick);
/* Writes what has changed in @var. Its layout and its states' names must last until the end. */
void vcd_update(struct vcd *vcd, struct shown_var *var);
/* Writes the dump of the domain @label, and frees @vcd. Returns false after a message. */
bool vcd_finish(struct vcd *vcd, const char *label, FILE *out);

#endif /* PSMCTL_FORMAT_VCD_H */
