/* SPDX-License-Identifier: MIT */
/* From a command's DOMAIN argument to the domain. */
#ifndef PSMCTL_LOOKUP_H
#define PSMCTL_LOOKUP_H

#include <psmu/inspect.h>

#include "psmctl/format/describe.h"
#include "psmctl/psmctl.h"

#define LOOKUP_HELP                                                                   \
	"DOMAIN is kernel:ID or user:ID, as 'psmctl list' prints it; or an id or a\n" \
	"label that only one domain has. With just one domain it can be left out.\n"

/* @word is NULL if there was no argument. A failure has been explained. */
enum status lookup_domain(const char *word, struct psmu_snapshot **snapshot);
/* Explains the negative errno that opening a domain gave. */
enum status lookup_failed(struct address address, int error);
/* Explains that it is too late for the command. */
enum status lookup_ended(const struct psmu_domain_info *domain);

#endif /* PSMCTL_LOOKUP_H */
