/* SPDX-License-Identifier: MIT */
/* What the parts of the compiler share. */
#ifndef PSMU_PROGRAM_COMPILER_H
#define PSMU_PROGRAM_COMPILER_H

#include "program/compile/code.h"

enum job_kind {
	JOB_STMT,
	JOB_TAIL
};

/**
 * struct job - part of the work
 * @stmt: the statement
 * @at: the instruction to fill in, if any
 * @next: where to go on; NOWHERE for the end of a branch
 * @branch: whose code it is
 * @locals: how many local variables that thread has here
 * @hidden: the meaning that @stmt's variable has outside it, or a number for its tail
 * @kind: JOB_TAIL does what follows the statement's parts
 */
struct job {
	const struct psmu_stmt *stmt;
	u32 at;
	u32 next;
	u32 branch;
	u32 locals;
	u32 hidden;
	enum job_kind kind;
};

/* @name is NULL for the kill's and an abort's. */
struct trap {
	const char *name;
	u32 branch;
	u32 locals;
	u32 next;
};

/* An abort or a suspend. @trap is NOWHERE for the second, @var for a stray signal. */
struct guard {
	const struct psmu_stmt *stmt;
	u32 var;
	u32 trap;
};

/* How many traps and guards are out of reach, being outside a spawned or @unlinked body. */
struct fence {
	u32 traps;
	u32 guards;
	bool unlinked;
};

/* After an @error its functions do nothing, and return numbers that nobody uses. */
struct compiler {
	struct code *code;

	VECTOR(struct job) jobs;
	VECTOR(struct trap) traps;
	VECTOR(struct guard) guards;
	VECTOR(struct fence) fences;
	struct fence fence;
	void *meanings;
	int error;
};

#define append(compiler, vector, ...)                                              \
	do {                                                                       \
		if ((compiler)->error)                                             \
			break;                                                     \
		if (vector_add(vector))                                            \
			*vector_last(vector) = (typeof(*(vector)->at))__VA_ARGS__; \
		else                                                               \
			(compiler)->error = -ENOMEM;                               \
	} while (0)

#define FILL(compiler, job, opcode_, ...) \
	compiler_fill(compiler, job, (struct instr){ .opcode = (opcode_), __VA_ARGS__ })

/* compile.c */
u32 compiler_reserve(struct compiler *compiler, size_t count);
u32 compiler_resolve(struct compiler *compiler, const struct psmu_stmt *stmt, struct psmu_var *var);
void compiler_fill(struct compiler *compiler, const struct job *job, struct instr instr);
void compiler_fence(struct compiler *compiler, bool unlinked);
void fill_call(struct compiler *compiler, const struct job *job, u32 var, u32 next, u32 other);
void fill_exit(struct compiler *compiler, struct job job, u32 index);
void push_part(struct compiler *compiler, const struct job *job, u32 index, u32 at, u32 next);
void push_tail(struct compiler *compiler, const struct job *job, u32 at, u32 hidden);

/* compile-rest.c */
void compile_rest(struct compiler *compiler, const struct job *job);
void compile_wait(struct compiler *compiler, struct job job, bool has_handle);

#endif /* PSMU_PROGRAM_COMPILER_H */
