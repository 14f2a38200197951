/* SPDX-License-Identifier: MIT */
/* Snapshots of all the domains that the caller may see. */
#ifndef PSMCTL_SURVEY_H
#define PSMCTL_SURVEY_H

#include <psmu/inspect.h>

struct survey {
	/* The kernel engine's first, then by id. */
	struct psmu_snapshot **snapshots;
	size_t count;
	/* Domains that are not the caller's to see. */
	size_t nr_denied;
	/* Something else could not be read, and a message has said so. */
	bool incomplete;
};

void survey_take(struct survey *survey);
void survey_release(struct survey *survey);
/* Says on standard error how many domains were denied, if any. */
void survey_mention_denied(const struct survey *survey);

#endif /* PSMCTL_SURVEY_H */
