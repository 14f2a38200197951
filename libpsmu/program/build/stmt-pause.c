// SPDX-License-Identifier: MIT
/* The constructors of the statements that pause for a count of ticks, or for an evt. */
#include "program/build/build.h"

static int take_count(struct psmu_program *program, struct psmu_stmt *stmt,
		      const struct psmu_operand *ticks)
{
	int ret;

	if (ticks->size != sizeof(u64) || ticks->kind == PSMU_F64)
		return set_error(-EINVAL,
				 "a count of ticks is psmu_ticks() or an integer field of 8 bytes");
	ret = operand_take_source(program, &stmt->from, ticks);
	if (ret)
		return ret;
	if (!stmt->from.constant || count_is(stmt, PSMU_FOREVER) ||
	    (stmt->kind == STMT_UNLINKED_BODY && count_is(stmt, PSMU_WHEN_READY)))
		stmt->unbounded = true;
	else if (*(const u64 *)stmt->from.constant > PSM_MAX_TICK)
		return set_error(-EINVAL, "a count of ticks is from 0 to 2^55");
	return 0;
}

static struct psmu_stmt *with_count(struct psmu_program *program, struct psmu_stmt *stmt,
				    const struct psmu_operand *ticks)
{
	return stmt ? stmt_checked(program, stmt, take_count(program, stmt, ticks)) : NULL;
}

struct psmu_stmt *psmu_stmt_sleep(struct psmu_program *program, const char *where,
				  struct psmu_operand ticks)
{
	return with_count(program, stmt_make(program, where, STMT_SLEEP, NULL, 0), &ticks);
}

struct psmu_stmt *psmu_stmt_every(struct psmu_program *program, const char *where,
				  struct psmu_operand ticks, struct psmu_stmt *body)
{
	struct psmu_stmt *round =
		with_count(program, stmt_make(program, where, STMT_EVERY, &body, 1), &ticks);

	if (round && (count_is(round, 0) || count_is(round, PSMU_FOREVER)))
		return stmt_checked(program, round,
				    set_error(-EINVAL, "there is no period to run at"));
	return psmu_stmt_loop(program, where, round);
}

struct psmu_stmt *psmu_stmt_await_for(struct psmu_program *program, const char *where,
				      struct psmu_var *signal, struct psmu_operand ticks,
				      struct psmu_stmt *then, struct psmu_stmt *otherwise)
{
	struct psmu_stmt *stmt =
		stmt_make(program, where, STMT_AWAIT_FOR, PARTS(then, otherwise), 2);

	return with_count(program, stmt_with_signal(program, stmt, signal), &ticks);
}

/*
 * The body has a pthread in every placement, so that it holds nobody up and has the
 * same path. Which form is needed depends on where the statement is used.
 */
struct psmu_stmt *psmu_stmt_unlinked(struct psmu_program *program, const char *where,
				     struct psmu_operand ticks, struct psmu_stmt *body)
{
	struct psmu_stmt *unlinked_body = with_count(
		program, stmt_make(program, where, STMT_UNLINKED_BODY, &body, 1), &ticks);
	struct psmu_stmt *alone, *watched, *stmt;

	if (!unlinked_body)
		return NULL;
	if (count_is(unlinked_body, PSMU_FOREVER))
		return stmt_checked(program, unlinked_body,
				    set_error(-EINVAL, "a thread cannot unlink for ever"));
	if (count_is(unlinked_body, 0))
		return stmt_checked(program, unlinked_body,
				    set_error(-EINVAL, "a thread cannot unlink for 0 ticks"));
	alone = psmu_stmt_place(program, where, NULL, PSMU_PTHREAD,
				stmt_handing_back(program, where, unlinked_body));
	alone = psmu_stmt_par(program, where, &alone, 1);
	watched = stmt_race(program, where, PSMU_PTHREAD, unlinked_body,
			    psmu_stmt_sleep(program, where, psmu_ticks(PSMU_FOREVER)));
	stmt = stmt_make(program, where, STMT_UNLINKED, PARTS(alone, watched), 2);
	if (!stmt)
		return NULL;
	stmt->weight -= alone->weight;
	stmt->unbounded = !unlinked_body->from.constant || count_is(unlinked_body, PSMU_WHEN_READY);
	return stmt;
}

struct psmu_stmt *psmu_stmt_sync(struct psmu_program *program, const char *where, psmu_evt_fn fn,
				 void *arg, struct psmu_operand result)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_SYNC, NULL, 0);

	if (!stmt)
		return NULL;
	stmt->make = fn;
	stmt->arg = arg;
	stmt->unbounded = true;
	if (!fn)
		return stmt_checked(program, stmt, set_error(-EINVAL, "the function is NULL"));
	if (result.size && result.size != sizeof(int))
		return stmt_checked(program, stmt, set_error(-EINVAL, "a sync's result is an int"));
	return stmt_checked(program, stmt, operand_take_field(program, &stmt->to, &result));
}
