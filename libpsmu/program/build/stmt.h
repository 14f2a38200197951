/* SPDX-License-Identifier: MIT */
/* A program as its user has built it: a graph of statements, without cycles. */
#ifndef PSMU_PROGRAM_STMT_H
#define PSMU_PROGRAM_STMT_H

#include <psmu/program.h>

#include "runtime/var/var.h"

enum stmt_kind {
	STMT_ACTION,
	STMT_SET,
	STMT_CALL,
	STMT_DELAY,
	STMT_PAUSE,
	STMT_SEQ,
	STMT_PAR,
	STMT_BRANCH,
	STMT_IF,
	STMT_IF_PRESENT,
	STMT_SWITCH,
	STMT_LOOP,
	STMT_REPEAT,
	STMT_LOCAL,
	STMT_BIND,
	STMT_TRAP,
	STMT_EXIT,
	STMT_KILL,
	STMT_AWAIT,
	STMT_ABORT,
	STMT_SUSPEND,
	STMT_SLEEP,
	/* One round of PSMU_EVERY(). */
	STMT_EVERY,
	STMT_AWAIT_FOR,
	/* Its parts are two ways to fork the body: alone, and beside a watcher for aborts. */
	STMT_UNLINKED,
	STMT_UNLINKED_BODY,
	STMT_SPAWN,
	STMT_JOIN_THREAD,
	STMT_ORDER,
	STMT_SYNC,
};

/* A value of @size bytes: at @constant, or without that at @offset in the thread's state. */
struct operand {
	const void *constant;
	u32 offset;
	u32 size;
};

/**
 * struct psmu_stmt - a statement
 * @program: the program that owns it
 * @where: the user's file and line
 * @kind: an enum stmt_kind
 * @method: the index of the method that it calls on @var, or an enum psm_order
 * @place: a branch's enum psmu_place
 * @has_locals: there is a STMT_LOCAL in it
 * @spawns: the thread that runs it may spawn
 * @unbounded: no bound is known on its ticks, or on those of a thread that it spawns
 * @is_placed: a branch has had its @name and @place
 * @weight: how many statements it expands to
 * @nr_parts: the length of @parts
 * @fn: the user's action or test
 * @use: the user's function for a call that is a borrow
 * @make: the user's function that makes a sync's evt
 * @arg: the last argument of @fn, @use or @make
 * @var: the variable that it calls, tests or declares
 * @actual: what @var is bound to
 * @name: the name of a trap, or of a branch
 * @nanoseconds: the length of a delay
 * @from: a call's argument, what is copied, a count of ticks, or a handle
 * @to: a call's result, or the place of the copy or of a new handle
 * @parts: the statements in it
 */
struct psmu_stmt {
	const struct psmu_program *program;
	const char *where;
	u8 kind;
	u8 method;
	u8 place;
	bool has_locals;
	bool spawns;
	bool unbounded;
	bool is_placed;
	u32 weight;
	u32 nr_parts;
	union {
		psmu_code_fn fn;
		psmu_borrow_fn use;
		psmu_evt_fn make;
	};
	void *arg;
	union {
		struct {
			struct psmu_var *var;
			struct psmu_var *actual;
		};
		const char *name;
		u64 nanoseconds;
	};
	struct operand from;
	struct operand to;
	struct psmu_stmt *parts[];
};

/* What psmu_program_declare() hands out. Its @var has no cell. */
struct declaration {
	struct psmu_var var;
	const struct psmu_program *program;
};

/* Whether the statement's count of ticks is a constant, and is @ticks. */
static inline bool count_is(const struct psmu_stmt *stmt, u64 ticks)
{
	return stmt->from.constant && *(const u64 *)stmt->from.constant == ticks;
}

/* Neighbouring branches that are one statement share their code, if nothing in it is local. */
static inline bool branch_repeats(const struct psmu_stmt *par, size_t index)
{
	return index && par->parts[index] == par->parts[index - 1] &&
	       !par->parts[index]->has_locals;
}

#endif /* PSMU_PROGRAM_STMT_H */
