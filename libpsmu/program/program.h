/* SPDX-License-Identifier: MIT */
/* A program's life: it is built, compiled once, and then only read. */
#ifndef PSMU_PROGRAM_PROGRAM_H
#define PSMU_PROGRAM_PROGRAM_H

#include "base/error.h"
#include "program/compile/code.h"

/**
 * struct psmu_program - a program
 * @code: its instructions; complete once @predicted is set
 * @state_size: the bytes of each thread's state
 * @workers: how many OS threads share the lightweight threads below a main task; at least 1
 * @sealed: psmu_program_compile() has been called
 * @predicted: @code has its predictions, so it can be checked even if it has a mistake
 * @mistake: the first error in building or compiling it
 * @policies: those of the variables that it declares
 * @blocks: the newest in the list of allocations that are freed with it
 */
struct psmu_program {
	struct code code;
	u32 state_size;
	u32 workers;
	bool sealed;
	bool predicted;
	struct mistake mistake;
	struct policy_cache policies;
	struct allocation *blocks;
};

/* These return NULL with the last error set. */
void *program_alloc(struct psmu_program *program, size_t size);
void *program_copy(struct psmu_program *program, const void *bytes, size_t size);

bool program_is_open(const struct psmu_program *program);
void *program_mistake(struct psmu_program *program, const char *where, int error);
int program_check_part(const struct psmu_program *program, const struct psmu_stmt *part);
int program_ready(const struct psmu_program *program);

#endif /* PSMU_PROGRAM_PROGRAM_H */
