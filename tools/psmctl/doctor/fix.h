/* SPDX-License-Identifier: MIT */
/* The commands that would make the module usable on this machine. */
#ifndef PSMCTL_DOCTOR_FIX_H
#define PSMCTL_DOCTOR_FIX_H

#define PSM_DEVICE "/dev/psm"

/* Each returns a line for a shell, to be passed to free(); or NULL if none would help. */
char *fix_load(void);
char *fix_reload(void);
char *fix_device(void);
char *fix_access(void);

/* Why this kernel would refuse the module, or NULL. */
const char *module_obstacle(void);

#endif /* PSMCTL_DOCTOR_FIX_H */
