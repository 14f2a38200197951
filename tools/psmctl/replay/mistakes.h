/* SPDX-License-Identifier: MIT */
/* The calls of a run that were refused as mistakes, by thread. */
#ifndef PSMCTL_REPLAY_MISTAKES_H
#define PSMCTL_REPLAY_MISTAKES_H

#include "psmctl/format/json.h"
#include "psmctl/replay/supervisor.h"

/* @first is the text of the thread's first mistake, to be passed to free(). */
struct thread_mistakes {
	char domain[PSM_NAME_SIZE];
	char thread[PSM_NAME_SIZE];
	u64 count;
	char *first;
};

/* Starts zeroed. @total includes the mistakes of threads that did not fit into @threads. */
struct mistakes {
	u64 total;

	VECTOR(struct thread_mistakes) threads;
};

void mistakes_add(struct mistakes *mistakes, const struct supervised *domain,
		  const struct received *received);
void mistakes_print(const struct mistakes *mistakes);
void mistakes_json(struct json *json, const struct mistakes *mistakes);
void mistakes_release(struct mistakes *mistakes);

#endif /* PSMCTL_REPLAY_MISTAKES_H */
