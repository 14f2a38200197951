/* SPDX-License-Identifier: MIT */
/*
 * The digests of one tick: for each variable, the sum of the hashes of the steps on it. A sum does
 * not depend on the order in which the steps arrive.
 */
#ifndef PSMCTL_REPLAY_DIGESTS_H
#define PSMCTL_REPLAY_DIGESTS_H

#include "psmctl/replay/recording.h"

/*
 * @rank numbers the step that last wrote the variable, or else first read it. Of several variables
 * that differ from the recording, the lowest in rank is the likely cause.
 */
struct ranked_digest {
	struct digest digest;
	u64 rank;
};

/* Starts zeroed. @tree is for tsearch(), and finds the elements of @all by name. */
struct digest_set {
	void *tree;

	VECTOR(struct ranked_digest *) all;
	u64 nr_steps;
};

void digests_add(struct digest_set *digests, const char *name, u64 digest, bool writes);
/* Puts @all in the order of their names. */
void digests_sort(struct digest_set *digests);
void digests_clear(struct digest_set *digests);

#endif /* PSMCTL_REPLAY_DIGESTS_H */
