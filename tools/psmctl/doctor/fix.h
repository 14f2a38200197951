/* SPDX-License-Identifier: MIT */
/* The commands that would make the module usable on this machine. */
#ifndef PSMCTL_REMEDY_H
#define PSMCTL_REMEDY_H

#define PSM_DEVICE "/dev/psm"

/* Each returns a line for a shell, to be passed to free(); or NULL if none would help. */
char *remedy_load(void);
char *remedy_reload(void);
char *remedy_device(void);
char *remedy_access(void);

/* Why this kernel would refuse the module, or NULL. */
const char *module_obstacle(void);

#endif /* PSMCTL_REMEDY_H */
