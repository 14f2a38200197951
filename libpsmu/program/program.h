/* SPDX-License-Identifier: MIT */
/* A program's life: it is built, compiled once, and then only read. */
#ifndef PSMU_PROGRAM_PROGRAM_H
#define PSMU_PROGRAM_PROGRAM_H

#include "base/error.h"
#include "program/compile/code.h"

/**
 * struct psmu_program - a program
 * @code: with @predicted, whole
 * @state_size: from its options
 * @workers: likewise; at least 1
 * @sealed: psmu_program_compile() has been called
 * @predicted: it can be checked, even if it has a mistake
 * @mistake: the first
 * @policies: of its declarations
 * @blocks: the newest piece of memory that it owns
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
