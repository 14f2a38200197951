/* SPDX-License-Identifier: MIT */
/* A member with PSMU_DOMAIN_OBSERVER: it changes nothing, and its failure ends only itself. */
#ifndef PSMU_RUNTIME_THREAD_OBSERVER_H
#define PSMU_RUNTIME_THREAD_OBSERVER_H

#include "runtime/thread/thread.h"

struct var_copy;

/**
 * struct observer - what such a member keeps in its own memory; only its one thread uses this
 * @heap: for its printed text and its copies, so that it owns no shared memory for a death to leave
 * @copies: by a variable's number, its copy (runtime/var/observe.c) or NULL
 * @error: 0, or what it has failed with
 * @reason: the text that goes with @error
 */
struct observer {
	struct heap heap;

	VECTOR(struct var_copy *) copies;
	int error;
	char reason[REASON_SIZE];
};

int observer_open(struct psmu_domain *domain, u64 max_counted);
void observer_close(struct observer *observer);
int observer_refuse(struct psmu_thread *thread, const char *fmt, ...) PSMU__PRINTF(2, 3)
	__attribute__((cold));
int observer_fail(struct psmu_thread *thread, int error);
int observer_explain(const struct psmu_thread *thread);

#endif /* PSMU_RUNTIME_THREAD_OBSERVER_H */
