/* SPDX-License-Identifier: MIT */
/* Finding and ending all that the commands which psmctl runs have started. */
#ifndef PSMCTL_CLI_CHILDREN_H
#define PSMCTL_CLI_CHILDREN_H

#include <stddef.h>

/* What the launcher of 'psmctl run' calls its process, so that 'killall psmctl' leaves it. */
#define LAUNCHER_NAME "psm-launcher"

/*
 * Makes us the parent of every descendant whose own parent dies. The children that we have by now,
 * such as a shell's >(tee log), are left alone from here on.
 */
void children_adopt_orphans(void);

/* Sends SIGKILL to the others. Returns how many there were; their children become ours next. */
size_t children_kill(void);

#endif /* PSMCTL_CLI_CHILDREN_H */
