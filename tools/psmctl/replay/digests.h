/* SPDX-License-Identifier: MIT */
/*
 * The digests of one tick, by thread and variable. A thread's first EXACT_STEPS steps on a variable
 * have a digest each, so that a replay can tell which step was the first to differ. Its further
 * steps on that variable share one, the sum of theirs, which bounds the memory and the file.
 *
 * Format 1 has one sum for each variable. Here, all of those belong to one thread without a name.
 */
#ifndef PSMCTL_REPLAY_DIGESTS_H
#define PSMCTL_REPLAY_DIGESTS_H

#include "psmctl/replay/recording.h"

#define EXACT_STEPS 16

/**
 * struct ranked_digest - a digest, and where it stands in the tick
 * @digest: as in a recording
 * @unpadded: replaces its sum if the variable's layout counts in this tick; see struct rr_step
 * @rank: numbers its last step in the order of arrival, in which a cause precedes its effects. In
 *	format 1, the step that last wrote the variable, or else first read it.
 * @first_rank: likewise numbers its first step
 * @ordinal: how many digests of the same variable the thread has before it
 */
struct ranked_digest {
	struct digest digest;
	u64 unpadded;
	u64 rank;
	u64 first_rank;
	u32 ordinal;
};

/* @all is in the order of the thread's steps. @variables is for tsearch(), and leads into it. */
struct thread_digests {
	u64 key;
	char name[RR_THREAD_NAME_SIZE];
	void *variables;

	VECTOR(struct ranked_digest) all;
};

/**
 * struct digest_set - starts zeroed, but for @format
 * @format: the version of the recording
 * @tree: for tsearch(); finds the elements of @threads by key
 * @threads: those that have made a step
 * @nr_steps: how many they have made
 * @layouts: for tsearch(): the tick from which each variable's layout counts; outlasts the tick
 */
struct digest_set {
	u32 format;
	void *tree;

	VECTOR(struct thread_digests *) threads;
	u64 nr_steps;
	void *layouts;
};

/* Ignores a message that has no bearing on the digests. */
void digests_receive(struct digest_set *digests, const struct rr_message *message);
/* Call it once @tick is over. It settles the sums, and puts @threads in the order of their keys. */
void digests_finish(struct digest_set *digests, u64 tick);
/* Empties the set for the next tick. */
void digests_clear(struct digest_set *digests);
void digests_release(struct digest_set *digests);

/* These return NULL if there is none. @thread may be NULL. */
const struct thread_digests *digests_find_thread(const struct digest_set *digests, u64 key);
const struct ranked_digest *digests_find(const struct thread_digests *thread, const char *name,
					 u32 ordinal);

/* The body of a FRAME_TICK in the present format, to be passed to free(). */
char *digests_encode(const struct digest_set *digests, size_t *size);
/* Adds those of a FRAME_TICK. */
void digests_decode(struct digest_set *digests, const struct frame *frame);

#endif /* PSMCTL_REPLAY_DIGESTS_H */
