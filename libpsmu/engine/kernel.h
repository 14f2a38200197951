/* SPDX-License-Identifier: MIT */
/* What the files of the kernel engine share. */
#ifndef PSMU_ENGINE_KERNEL_H
#define PSMU_ENGINE_KERNEL_H

#include "engine/engine.h"

/* kernel-uring.c */
int kernel_prep_wait(struct engine *engine, struct engine_link *link, u64 deadline,
		     struct io_uring_sqe *sqe);
void kernel_close_timed_poll(struct engine_link *link);

#endif /* PSMU_ENGINE_KERNEL_H */
