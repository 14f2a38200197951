/* SPDX-License-Identifier: MIT */
/* What the parts of the compiler share. */
#ifndef PSMU_PROGRAM_COMPILE_COMPILER_H
#define PSMU_PROGRAM_COMPILE_COMPILER_H

#include "program/compile/code.h"

enum job_kind {
	JOB_STMT,
	JOB_TAIL
};

/**
 * struct job - a statement that is yet to be compiled, or to be finished
 * @stmt: the statement
 * @at: the instruction to fill in, if any
 * @next: where to go on; NOWHERE for the end of a branch
 * @branch: the branch that the code belongs to
 * @locals: how many local variables that thread has here
 * @saved: for JOB_TAIL: the binding that @stmt hides, the head of a repeat, or a spawn's number
 * @kind: JOB_STMT begins @stmt; JOB_TAIL finishes it, after its parts
 */
struct job {
	const struct psmu_stmt *stmt;
	u32 at;
	u32 next;
	u32 branch;
	u32 locals;
	u32 saved;
	enum job_kind kind;
};

/* An exit goes to @next in @branch, keeping @locals. A kill's or an abort's trap has no @name. */
struct trap {
	const char *name;
	u32 branch;
	u32 locals;
	u32 next;
};

/* An enclosing abort, or with @trap NOWHERE a suspend. @var is NOWHERE if out of scope. */
struct preemption {
	const struct psmu_stmt *stmt;
	u32 var;
	u32 trap;
};

/* How many traps and preemptions are out of reach: outside a spawned or @unlinked body. */
struct boundary {
	u32 traps;
	u32 preemptions;
	bool unlinked;
};

/*
 * The vectors are stacks, innermost last; @bindings is a tsearch() tree. After an @error the
 * compiler's functions do nothing, and return numbers that nobody uses.
 */
struct compiler {
	struct code *code;

	VECTOR(struct job) jobs;
	VECTOR(struct trap) traps;
	VECTOR(struct preemption) preemptions;
	VECTOR(struct boundary) boundaries;
	struct boundary boundary;
	void *bindings;
	int error;
};

#define append(compiler, vector, ...)                                          \
	do {                                                                   \
		if (!(compiler)->error &&                                      \
		    vector_append(vector, (typeof(*(vector)->at))__VA_ARGS__)) \
			(compiler)->error = -ENOMEM;                           \
	} while (0)

#define FILL(compiler, job, opcode_, ...) \
	compiler_fill(compiler, job, (struct instr){ .opcode = (opcode_), __VA_ARGS__ })

/* compile.c */
u32 compiler_reserve(struct compiler *compiler, size_t count);
u32 compiler_resolve(struct compiler *compiler, const struct psmu_stmt *stmt, struct psmu_var *var);
void compiler_fill(struct compiler *compiler, const struct job *job, struct instr instr);
void compiler_push_boundary(struct compiler *compiler, bool unlinked);
void fill_call(struct compiler *compiler, const struct job *job, u32 var, u32 next, u32 other);
void fill_exit(struct compiler *compiler, struct job job, u32 index);
void push_part(struct compiler *compiler, const struct job *job, u32 index, u32 at, u32 next);
void push_tail(struct compiler *compiler, const struct job *job, u32 at, u32 saved);

/* compile-pause.c */
void compile_pausing_stmt(struct compiler *compiler, const struct job *job);
void compile_wait(struct compiler *compiler, struct job job, bool has_handle);

#endif /* PSMU_PROGRAM_COMPILE_COMPILER_H */
