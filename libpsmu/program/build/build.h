/* SPDX-License-Identifier: MIT */
/* What the constructors of statements share. */
#ifndef PSMU_PROGRAM_BUILD_H
#define PSMU_PROGRAM_BUILD_H

#include "program/program.h"

#define PARTS(...) ((struct psmu_stmt *const[]){ __VA_ARGS__ })

struct psmu_stmt *stmt_make(struct psmu_program *program, const char *where, enum stmt_kind kind,
			    struct psmu_stmt *const *parts, size_t count);
struct psmu_stmt *stmt_make_branch(struct psmu_program *program, const char *where,
				   struct psmu_stmt *inner);
struct psmu_stmt *stmt_with_signal(struct psmu_program *program, struct psmu_stmt *stmt,
				   struct psmu_var *signal);
struct psmu_stmt *stmt_handing_back(struct psmu_program *program, const char *where,
				    struct psmu_stmt *branch);
struct psmu_stmt *stmt_without_spawns(struct psmu_program *program, const char *where,
				      struct psmu_stmt *body);
struct psmu_stmt *stmt_race(struct psmu_program *program, const char *where, enum psmu_place place,
			    struct psmu_stmt *body, struct psmu_stmt *watcher);

/* Returns @stmt, or with an @error records the mistake. */
struct psmu_stmt *stmt_checked(struct psmu_program *program, struct psmu_stmt *stmt, int error);

int operand_take_field(const struct psmu_program *program, struct operand *operand,
		       const struct psmu_operand *given);
int operand_take_source(struct psmu_program *program, struct operand *operand,
			const struct psmu_operand *given);

#endif /* PSMU_PROGRAM_BUILD_H */
