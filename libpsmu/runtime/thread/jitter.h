/* SPDX-License-Identifier: MIT */
/* Random delays, which $PSM_JITTER asks for, to show that a result does not depend on timing. */
#ifndef PSMU_RUNTIME_THREAD_JITTER_H
#define PSMU_RUNTIME_THREAD_JITTER_H

#include "base/util.h"

/*
 * One chance in @one_in is taken for a delay of up to @max_ns, which is 0 for no delays. Each
 * carrier has a copy of the domain's, with the @state of its own random stream.
 */
struct jitter {
	u64 state;
	u64 max_ns;
	u64 one_in;
};

int jitter_configure(struct jitter *settings);
void jitter_init(struct jitter *jitter, const struct jitter *settings, u64 stream);
u64 jitter_random(struct jitter *jitter);
void jitter_delay(struct jitter *jitter);

static inline bool jitter_on(const struct jitter *jitter)
{
	return unlikely(jitter->max_ns);
}

#endif /* PSMU_RUNTIME_THREAD_JITTER_H */
