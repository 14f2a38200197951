/* SPDX-License-Identifier: MIT */
/* One whole snapshot on standard output, in either format. */
#ifndef PSMCTL_SNAPSHOT_SHOW_H
#define PSMCTL_SNAPSHOT_SHOW_H

#include <psmu/inspect.h>

void show_text(const struct psmu_snapshot *snapshot);
void show_json(const struct psmu_snapshot *snapshot);
/* Prints a text of several lines, such as a failure's report, indented and escaped. */
void show_report(const char *report);

#endif /* PSMCTL_SNAPSHOT_SHOW_H */
