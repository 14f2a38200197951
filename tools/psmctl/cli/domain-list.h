/* SPDX-License-Identifier: MIT */
/* Snapshots of all the domains that the caller may see; with a socket folder, of those in it. */
#ifndef PSMCTL_CLI_DOMAIN_LIST_H
#define PSMCTL_CLI_DOMAIN_LIST_H

#include <psmu/inspect.h>

#include "base/vector.h"

struct domain_list {
	/* The kernel engine's first, then by id. */
	struct psmu_snapshot **snapshots;
	size_t count;
	/* Domains that are not the caller's to see. */
	size_t nr_denied;

	/* A text for each domain or engine that could not be read for another reason. */
	VECTOR(char *) problems;
};

void domain_list_load(struct domain_list *domains);
void domain_list_release(struct domain_list *domains);
/* Prints the problems to standard error. Returns whether there are any. */
bool domain_list_report(const struct domain_list *domains);
/* Says on standard error how many domains were denied, if any. */
void domain_list_mention_denied(const struct domain_list *domains);

#endif /* PSMCTL_CLI_DOMAIN_LIST_H */
