/* SPDX-License-Identifier: MIT */
/* Random delays, to show that a result does not depend on timing. */
#ifndef PSMU_RUNTIME_JITTER_H
#define PSMU_RUNTIME_JITTER_H

#include "base/util.h"

/* @seed is 0 if there are to be no delays. */
struct jitter_settings {
	u64 seed;
	u64 max_ns;
	u64 one_in;
};

/* One OS thread's stream of them. */
struct jitter {
	u64 state;
	u64 max_ns;
	u64 one_in;
};

int jitter_configure(struct jitter_settings *settings);
void jitter_init(struct jitter *jitter, const struct jitter_settings *settings, u64 stream);
u64 jitter_random(struct jitter *jitter);
void jitter_delay(struct jitter *jitter);

static inline bool jitter_on(const struct jitter *jitter)
{
	return unlikely(jitter->max_ns);
}

#endif /* PSMU_RUNTIME_JITTER_H */
