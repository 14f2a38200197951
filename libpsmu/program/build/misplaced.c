// SPDX-License-Identifier: MIT
/* Why a statement cannot be where it is. */
#include "base/error.h"
#include "program/compile/code.h"

static int explain_unlinked(const struct psmu_stmt *stmt)
{
	switch (stmt->kind) {
	case STMT_EXIT:
		return set_error(-EINVAL,
				 "%s: there is no trap '%s' in the unlinked body around this exit",
				 stmt->where, stmt->name);
	case STMT_CALL:
	case STMT_IF_PRESENT:
	case STMT_LOCAL:
	case STMT_AWAIT:
	case STMT_AWAIT_FOR:
	case STMT_ABORT:
	case STMT_SUSPEND:
		return set_error(-EINVAL, "%s: '%s' is used while unlinked", stmt->where,
				 stmt->var->name);
	default:
		return set_error(-EINVAL, "%s: this needs the clock, but runs while unlinked",
				 stmt->where);
	}
}

/* Sets the last error, and returns it. */
int explain_misplaced(const struct misplaced *misplaced)
{
	const struct psmu_stmt *stmt = misplaced->stmt;

	if (misplaced->unlinked)
		return explain_unlinked(stmt);
	if (stmt->kind == STMT_EXIT)
		return set_error(-EINVAL, "%s: there is no trap '%s' around this exit", stmt->where,
				 stmt->name);
	return set_error(-EINVAL, "%s: '%s' is used outside any PSMU_LOCAL() or PSMU_BIND() of it",
			 stmt->where, (stmt->kind == STMT_BIND ? stmt->actual : stmt->var)->name);
}
