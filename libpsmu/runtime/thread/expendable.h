/* SPDX-License-Identifier: MIT */
/* A member that the domain can do without (runtime/domain/on-death.h): its failure is a death. */
#ifndef PSMU_RUNTIME_THREAD_EXPENDABLE_H
#define PSMU_RUNTIME_THREAD_EXPENDABLE_H

#include "runtime/thread/thread.h"

int expendable_open(struct psmu_domain *domain);
void expendable_close(struct psmu_domain *domain);
int expendable_fail(struct psmu_thread *thread, int error);
int expendable_explain(const struct psmu_domain *domain);
void expendable_die_if_safe(struct psmu_thread *thread);

#endif /* PSMU_RUNTIME_THREAD_EXPENDABLE_H */
