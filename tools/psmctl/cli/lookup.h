/* SPDX-License-Identifier: MIT */
/* From a command's DOMAIN argument to the domain. */
#ifndef PSMCTL_CLI_LOOKUP_H
#define PSMCTL_CLI_LOOKUP_H

#include <psmu/inspect.h>

#include "psmctl/format/describe.h"
#include "psmctl/psmctl.h"

#define LOOKUP_HELP                                                                   \
	"DOMAIN is kernel:ID or user:ID, as 'psmctl list' prints it; or an id or a\n" \
	"label that only one domain has. With just one domain it can be left out.\n"

/* Takes a snapshot of the domain that @word names; with NULL, of the only one. Reports errors. */
enum status lookup_domain(const char *word, struct psmu_snapshot **snapshot);
/* Reports the negative errno from opening a domain, and returns its exit status. */
enum status lookup_failed(struct address address, int error);
/* Reports that the domain has ended already, and returns STATUS_ENDED. */
enum status lookup_ended(const struct psmu_domain_info *domain);

#endif /* PSMCTL_CLI_LOOKUP_H */
