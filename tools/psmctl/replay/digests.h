/* SPDX-License-Identifier: MIT */
/* The digests of one tick. Each is a sum, so the order in which steps arrive does not show. */
#ifndef PSMCTL_TALLY_H
#define PSMCTL_TALLY_H

#include "psmctl/replay/recording.h"

/* @rank is when it was last written, or else first read. A cause ranks below its effects. */
struct tallied {
	struct digest digest;
	u64 rank;
};

struct tally {
	void *tree;

	VECTOR(struct tallied *) all;
	u64 nr_steps;
};

void tally_add(struct tally *tally, const char *name, u64 digest, bool writes);
/* Puts @all in the order of their names. */
void tally_sort(struct tally *tally);
void tally_clear(struct tally *tally);

#endif /* PSMCTL_TALLY_H */
