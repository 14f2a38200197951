/* SPDX-License-Identifier: MIT */
/* Text that any thread writes, and the root prints in program order. */
#ifndef PSMU_RUNTIME_IO_OUTPUT_H
#define PSMU_RUNTIME_IO_OUTPUT_H

#include "runtime/thread/thread.h"

int output_open(struct psmu_thread *root);
void output_close(struct psmu_thread *root);
int output_flush(struct psmu_thread *root);
int output_flush_in_hook(struct psmu_thread *root);
int output_flush_stdio(struct engine *engine, struct carrier *carrier);

#endif /* PSMU_RUNTIME_IO_OUTPUT_H */
