/* SPDX-License-Identifier: MIT */
/* The calls of a run that were refused as mistakes, by thread. */
#ifndef PSMCTL_MISTAKES_H
#define PSMCTL_MISTAKES_H

#include "psmctl/replay/supervisor.h"
#include "psmctl/format/json.h"

/* @first is to be passed to free(). */
struct mistaken {
	char domain[PSM_NAME_SIZE];
	char thread[PSM_NAME_SIZE];
	u64 count;
	char *first;
};

/* Zeros at first. @total also counts those of threads that did not fit into @threads. */
struct mistakes {
	u64 total;

	VECTOR(struct mistaken) threads;
};

void mistakes_add(struct mistakes *mistakes, const struct followed *domain,
		  const struct heard *heard);
void mistakes_print(const struct mistakes *mistakes);
void mistakes_json(struct json *json, const struct mistakes *mistakes);
void mistakes_release(struct mistakes *mistakes);

#endif /* PSMCTL_MISTAKES_H */
