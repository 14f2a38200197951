// SPDX-License-Identifier: MIT
/* The constructors of the statements about spawned threads. */
#include "program/build/build.h"

static int take_handle(const struct psmu_program *program, struct operand *operand,
		       const struct psmu_operand *handle)
{
	if (handle->size && handle->size != sizeof(u64))
		return set_error(-EINVAL, "a handle is a field of 8 bytes");
	return operand_take_field(program, operand, handle);
}

struct psmu_stmt *psmu_stmt_spawn(struct psmu_program *program, const char *where,
				  struct psmu_operand handle, struct psmu_stmt *branch)
{
	struct psmu_stmt *late = stmt_make_branch(program, where, branch), *stmt;

	if (!late)
		return NULL;
	if (late->to.size)
		return stmt_checked(program, late,
				    set_error(-EINVAL,
					      "a spawned thread can have no PSMU_RESULT()"));
	/* The engine starts it at once, so that it can predict its first tick by a pause. */
	late->parts[0] = psmu_stmt_seq(program, where,
				       PARTS(psmu_stmt_pause(program, where), late->parts[0]), 2);
	stmt = stmt_make(program, where, STMT_SPAWN, &late, 1);
	if (!stmt)
		return NULL;
	stmt->spawns = true;
	return stmt_checked(program, stmt, take_handle(program, &stmt->to, &handle));
}

struct psmu_stmt *psmu_stmt_join_thread(struct psmu_program *program, const char *where,
					struct psmu_operand handle)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_JOIN_THREAD, NULL, 0);

	return stmt ? stmt_checked(program, stmt, take_handle(program, &stmt->from, &handle)) :
		      NULL;
}

static struct psmu_stmt *make_order(struct psmu_program *program, const char *where,
				    enum psm_order order, const struct psmu_operand *handle)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_ORDER, NULL, 0);

	if (!stmt)
		return NULL;
	stmt->method = order;
	stmt->unbounded = order == PSM_ORDER_SUSPEND;
	return stmt_checked(program, stmt, take_handle(program, &stmt->from, handle));
}

struct psmu_stmt *psmu_stmt_stop_thread(struct psmu_program *program, const char *where,
					struct psmu_operand handle)
{
	return make_order(program, where, PSM_ORDER_STOP, &handle);
}

struct psmu_stmt *psmu_stmt_suspend_thread(struct psmu_program *program, const char *where,
					   struct psmu_operand handle)
{
	return make_order(program, where, PSM_ORDER_SUSPEND, &handle);
}

struct psmu_stmt *psmu_stmt_resume_thread(struct psmu_program *program, const char *where,
					  struct psmu_operand handle)
{
	return make_order(program, where, PSM_ORDER_RESUME, &handle);
}
