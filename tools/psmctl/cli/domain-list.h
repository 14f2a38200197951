/* SPDX-License-Identifier: MIT */
/* Snapshots of all the domains that the caller may see. */
#ifndef PSMCTL_CLI_DOMAIN_LIST_H
#define PSMCTL_CLI_DOMAIN_LIST_H

#include <psmu/inspect.h>

struct domain_list {
	/* The kernel engine's first, then by id. */
	struct psmu_snapshot **snapshots;
	size_t count;
	/* Domains that are not the caller's to see. */
	size_t nr_denied;
	/* A domain or an engine could not be read for another reason, which has been reported. */
	bool incomplete;
};

void domain_list_load(struct domain_list *domains);
void domain_list_release(struct domain_list *domains);
/* Says on standard error how many domains were denied, if any. */
void domain_list_mention_denied(const struct domain_list *domains);

#endif /* PSMCTL_CLI_DOMAIN_LIST_H */
