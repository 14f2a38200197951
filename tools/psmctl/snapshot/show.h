/* SPDX-License-Identifier: MIT */
/* One whole snapshot on standard output, in either format. */
#ifndef PSMCTL_SHOW_H
#define PSMCTL_SHOW_H

#include <psmu/inspect.h>

void show_text(const struct psmu_snapshot *snapshot);
void show_json(const struct psmu_snapshot *snapshot);
/* The lines of a failure's report. */
void show_report(const char *report);

#endif /* PSMCTL_SHOW_H */
