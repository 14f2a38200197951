// SPDX-License-Identifier: MIT
/* The constructors of statements. Each checks its own arguments and parts. */
#include "program/build/build.h"
#include "runtime/var/call.h"

/* No user's trap has this name, since theirs cannot be empty. */
#define RACE_TRAP ""

struct psmu_stmt *stmt_checked(struct psmu_program *program, struct psmu_stmt *stmt, int error)
{
	return error ? program_mistake(program, stmt->where, error) : stmt;
}

static int add_part(struct psmu_stmt *stmt, struct psmu_stmt *part)
{
	bool starts_threads = stmt->kind == STMT_PAR || stmt->kind == STMT_SPAWN;

	if (program_check_part(stmt->program, part) || !part)
		return -EINVAL;
	if (part->kind == STMT_BRANCH && !starts_threads && stmt->kind != STMT_BRANCH)
		return set_error(
			-EINVAL,
			"the statement from %s can only be a branch of PSMU_PAR() or PSMU_SPAWN()",
			part->where);

	stmt->parts[stmt->nr_parts++] = part;
	stmt->has_locals |= part->has_locals;
	stmt->spawns |= part->spawns && !starts_threads;
	stmt->unbounded |= part->unbounded;
	if (stmt->kind != STMT_PAR || !branch_repeats(stmt, stmt->nr_parts - 1))
		stmt->weight += part->weight;
	if (stmt->weight > PSMU_MAX_STATEMENTS)
		return set_error(-E2BIG, "this expands to more than %u statements",
				 PSMU_MAX_STATEMENTS);
	return 0;
}

struct psmu_stmt *stmt_make(struct psmu_program *program, const char *where, enum stmt_kind kind,
			    struct psmu_stmt *const *parts, size_t count)
{
	struct psmu_stmt *stmt;
	int ret = 0;

	if (!program_is_open(program))
		return NULL;
	if (count && !parts)
		return program_mistake(program, where, set_error(-EINVAL, "the list is NULL"));
	if (count == PSMU_TO_END) {
		for (count = 0; parts[count] != PSMU_END; count++)
			continue;
	}
	if (count > PSMU_MAX_STATEMENTS)
		return program_mistake(program, where,
				       set_error(-E2BIG, "the list has more than %u statements",
						 PSMU_MAX_STATEMENTS));
	stmt = program_alloc(program, sizeof(*stmt) + count * sizeof(struct psmu_stmt *));
	if (!stmt)
		return program_mistake(program, where, -ENOMEM);

	stmt->program = program;
	stmt->where = where ?: "?";
	stmt->kind = kind;
	stmt->weight = 1;
	stmt->unbounded = kind == STMT_LOOP || kind == STMT_REPEAT || kind == STMT_AWAIT ||
			  kind == STMT_SUSPEND;
	while (!ret && stmt->nr_parts < count)
		ret = add_part(stmt, parts[stmt->nr_parts]);
	return stmt_checked(program, stmt, ret);
}

static struct psmu_stmt *with_code(struct psmu_program *program, struct psmu_stmt *stmt,
				   psmu_code_fn fn, void *arg)
{
	if (!stmt)
		return NULL;
	stmt->fn = fn;
	stmt->arg = arg;
	return stmt_checked(program, stmt, fn ? 0 : set_error(-EINVAL, "the function is NULL"));
}

static struct psmu_stmt *with_name(struct psmu_program *program, struct psmu_stmt *stmt,
				   const char *what, const char *name)
{
	if (!stmt || !stmt_checked(program, stmt, check_name(what, name)))
		return NULL;
	stmt->name = program_copy(program, name, strlen(name) + 1);
	return stmt_checked(program, stmt, stmt->name ? 0 : -ENOMEM);
}

static int check_var(const struct psmu_program *program, struct psmu_var *var)
{
	if (!var)
		return set_error(-EINVAL, "the variable is NULL");
	if (!var->cell && container_of(var, struct declaration, var)->program != program)
		return set_error(-EINVAL, "'%s' is declared in another program", var->name);
	return 0;
}

static int check_declared(const struct psmu_program *program, struct psmu_var *var)
{
	if (var && var->cell)
		return set_error(-EINVAL, "'%s' must come from PSMU_DECLARE()", var->name);
	return check_var(program, var);
}

static int take_method(struct psmu_stmt *stmt, struct psmu_var *var, int method)
{
	int index = check_var(stmt->program, var) ?: var_method(var, method);

	if (index < 0)
		return index;
	stmt->var = var;
	stmt->method = index;
	return 0;
}

static int take_call(struct psmu_stmt *stmt, struct psmu_var *var, int method, size_t arg_size,
		     size_t result_size)
{
	return take_method(stmt, var, method) ?:
		       var_check_sizes(var, stmt->method, arg_size, result_size);
}

struct psmu_stmt *stmt_with_signal(struct psmu_program *program, struct psmu_stmt *stmt,
				   struct psmu_var *signal)
{
	if (!stmt)
		return NULL;
	return stmt_checked(program, stmt, take_call(stmt, signal, PSMU_PRESENT, 0, sizeof(bool)));
}

int operand_take_field(const struct psmu_program *program, struct operand *operand,
		       const struct psmu_operand *given)
{
	if (!given->size)
		return 0;
	if (given->source != PSMU_OPERAND_FIELD)
		return set_error(-EINVAL, "this needs a field of the state, not a constant");
	if (given->size > program->state_size || given->offset > program->state_size - given->size)
		return set_error(
			-EINVAL,
			"a field of %zu bytes at offset %zu lies outside the state_size, %u",
			given->size, given->offset, program->state_size);
	*operand = (struct operand){ .offset = given->offset, .size = given->size };
	return 0;
}

int operand_take_source(struct psmu_program *program, struct operand *operand,
			const struct psmu_operand *given)
{
	const void *bytes = given->bytes;

	if (!given->size || given->source == PSMU_OPERAND_FIELD)
		return operand_take_field(program, operand, given);
	if (given->source == PSMU_OPERAND_NUMBER)
		bytes = given->kind == PSMU_F64 ? (const void *)&given->f64 : &given->i64;
	if (!bytes)
		return set_error(-EINVAL, "the constant is NULL");
	if (given->size > PSMU_MAX_STATE_SIZE)
		return set_error(-E2BIG, "a constant has at most %u bytes", PSMU_MAX_STATE_SIZE);
	operand->size = given->size;
	operand->constant = program_copy(program, bytes, given->size);
	return operand->constant ? 0 : -ENOMEM;
}

static bool kinds_clash(enum psmu_kind a, enum psmu_kind b)
{
	return a != PSMU_BYTES && b != PSMU_BYTES && a != b;
}

static int check_same_shape(const struct psmu_operand *to, const struct psmu_operand *from)
{
	if (to->size != from->size)
		return set_error(-EINVAL, "a value of %zu bytes cannot go to a field of %zu",
				 from->size, to->size);
	if (kinds_clash(to->kind, from->kind))
		return set_error(-EINVAL, "the field holds another kind of number");
	return 0;
}

static int check_kinds(const struct psmu_stmt *call, const struct psmu_operand *arg,
		       const struct psmu_operand *result)
{
	const struct psmu_method *method = var_method_at(call->var, call->method);
	enum psmu_kind kind = call->var->object.kind;

	if ((method->arg_size == PSMU_VALUE_SIZE && kinds_clash(arg->kind, kind)) ||
	    (method->result_size == PSMU_VALUE_SIZE && kinds_clash(result->kind, kind)))
		return set_error(-EINVAL, "'%s' holds another kind of number", call->var->name);
	return 0;
}

struct psmu_stmt *psmu_stmt_nothing(struct psmu_program *program, const char *where)
{
	return stmt_make(program, where, STMT_SEQ, NULL, 0);
}

struct psmu_stmt *psmu_stmt_action(struct psmu_program *program, const char *where, psmu_code_fn fn,
				   void *arg)
{
	return with_code(program, stmt_make(program, where, STMT_ACTION, NULL, 0), fn, arg);
}

struct psmu_stmt *psmu_stmt_copy(struct psmu_program *program, const char *where,
				 struct psmu_operand to, struct psmu_operand from)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_SET, NULL, 0);
	int ret;

	if (!stmt)
		return NULL;
	ret = check_same_shape(&to, &from) ?: operand_take_field(program, &stmt->to, &to);
	return stmt_checked(program, stmt, ret ?: operand_take_source(program, &stmt->from, &from));
}

struct psmu_stmt *psmu_stmt_call(struct psmu_program *program, const char *where,
				 struct psmu_var *var, int method, struct psmu_operand arg,
				 struct psmu_operand result)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_CALL, NULL, 0);
	int ret;

	if (!stmt)
		return NULL;
	ret = take_call(stmt, var, method, arg.size, result.size) ?:
								    check_kinds(stmt, &arg, &result);
	if (!ret)
		ret = operand_take_field(program, &stmt->to, &result);
	return stmt_checked(program, stmt, ret ?: operand_take_source(program, &stmt->from, &arg));
}

struct psmu_stmt *psmu_stmt_borrow(struct psmu_program *program, const char *where,
				   struct psmu_var *var, int method, psmu_borrow_fn fn, void *arg)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_CALL, NULL, 0);
	int ret;

	if (!stmt)
		return NULL;
	stmt->use = fn;
	stmt->arg = arg;
	ret = take_method(stmt, var, method) ?: var_check_lends(var, stmt->method);
	return stmt_checked(program, stmt,
			    ret || fn ? ret : set_error(-EINVAL, "the function is NULL"));
}

struct psmu_stmt *psmu_stmt_delay(struct psmu_program *program, const char *where,
				  uint64_t nanoseconds)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_DELAY, NULL, 0);

	/* Over a century, and still a time that the kernel can wait until. */
	if (stmt)
		stmt->nanoseconds = min_u64(nanoseconds, INT64_MAX / 2);
	return stmt;
}

struct psmu_stmt *psmu_stmt_pause(struct psmu_program *program, const char *where)
{
	return stmt_make(program, where, STMT_PAUSE, NULL, 0);
}

struct psmu_stmt *psmu_stmt_kill(struct psmu_program *program, const char *where)
{
	return stmt_make(program, where, STMT_KILL, NULL, 0);
}

struct psmu_stmt *psmu_stmt_seq(struct psmu_program *program, const char *where,
				struct psmu_stmt *const *stmts, size_t count)
{
	return stmt_make(program, where, STMT_SEQ, stmts, count);
}

struct psmu_stmt *psmu_stmt_par(struct psmu_program *program, const char *where,
				struct psmu_stmt *const *branches, size_t count)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_PAR, branches, count);

	if (stmt && !stmt->nr_parts)
		stmt->kind = STMT_SEQ;
	return stmt;
}

/* A place and a result, in either order, come down to one statement. */
struct psmu_stmt *stmt_make_branch(struct psmu_program *program, const char *where,
				   struct psmu_stmt *inner)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_BRANCH, &inner, 1);

	if (!stmt)
		return NULL;
	stmt->place = PSMU_LIGHT;
	if (inner->kind == STMT_BRANCH) {
		*stmt = *inner;
		stmt->where = where ?: "?";
		stmt->parts[0] = inner->parts[0];
	}
	return stmt;
}

struct psmu_stmt *psmu_stmt_place(struct psmu_program *program, const char *where, const char *name,
				  enum psmu_place place, struct psmu_stmt *branch)
{
	struct psmu_stmt *stmt = stmt_make_branch(program, where, branch);

	if (!stmt)
		return NULL;
	if (place != PSMU_LIGHT && place != PSMU_PTHREAD && place != PSMU_PROCESS)
		return stmt_checked(program, stmt,
				    set_error(-EINVAL, "%d is not a place", (int)place));
	if (stmt->is_placed)
		return stmt_checked(program, stmt,
				    set_error(-EINVAL, "the branch has a place already"));
	stmt->is_placed = true;
	stmt->place = place;
	return name ? with_name(program, stmt, "thread", name) : stmt;
}

struct psmu_stmt *psmu_stmt_result(struct psmu_program *program, const char *where,
				   struct psmu_operand to, struct psmu_operand from,
				   struct psmu_stmt *branch)
{
	struct psmu_stmt *stmt = stmt_make_branch(program, where, branch);
	int ret;

	if (!stmt)
		return NULL;
	if (stmt->to.size)
		return stmt_checked(program, stmt,
				    set_error(-EINVAL, "the branch has a result already"));
	ret = check_same_shape(&to, &from) ?: operand_take_field(program, &stmt->to, &to);
	return stmt_checked(program, stmt, ret ?: operand_take_field(program, &stmt->from, &from));
}

struct psmu_stmt *psmu_stmt_if(struct psmu_program *program, const char *where, psmu_code_fn test,
			       void *arg, struct psmu_stmt *then, struct psmu_stmt *otherwise)
{
	return with_code(program, stmt_make(program, where, STMT_IF, PARTS(then, otherwise), 2),
			 test, arg);
}

struct psmu_stmt *psmu_stmt_if_present(struct psmu_program *program, const char *where,
				       struct psmu_var *signal, struct psmu_stmt *then,
				       struct psmu_stmt *otherwise)
{
	return stmt_with_signal(
		program, stmt_make(program, where, STMT_IF_PRESENT, PARTS(then, otherwise), 2),
		signal);
}

struct psmu_stmt *psmu_stmt_switch(struct psmu_program *program, const char *where,
				   psmu_code_fn choose, void *arg, struct psmu_stmt *const *cases,
				   size_t count)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_SWITCH, cases, count);

	if (stmt && !stmt->nr_parts)
		return stmt_checked(program, stmt, set_error(-EINVAL, "a switch needs a case"));
	return with_code(program, stmt, choose, arg);
}

struct psmu_stmt *psmu_stmt_loop(struct psmu_program *program, const char *where,
				 struct psmu_stmt *body)
{
	return stmt_make(program, where, STMT_LOOP, &body, 1);
}

struct psmu_stmt *psmu_stmt_repeat(struct psmu_program *program, const char *where,
				   struct psmu_stmt *body, psmu_code_fn until, void *arg)
{
	return with_code(program, stmt_make(program, where, STMT_REPEAT, &body, 1), until, arg);
}

struct psmu_stmt *psmu_stmt_local(struct psmu_program *program, const char *where,
				  struct psmu_var *var, struct psmu_stmt *body)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_LOCAL,
					   PARTS(stmt_without_spawns(program, where, body)), 1);

	if (!stmt)
		return NULL;
	stmt->var = var;
	stmt->has_locals = true;
	return stmt_checked(program, stmt, check_declared(program, var));
}

static int check_alike(const struct psmu_var *parameter, const struct psmu_var *var)
{
	const struct psmu_object *a = &parameter->object, *b = &var->object;

	if (parameter->policy->type != var->policy->type)
		return set_error(-EINVAL, "%s '%s' cannot stand for %s '%s'",
				 parameter->policy->type->name, parameter->name,
				 var->policy->type->name, var->name);
	if (a->kind != b->kind || a->value_size != b->value_size || a->key_size != b->key_size)
		return set_error(-EINVAL, "'%s' and '%s' hold values of different kinds or sizes",
				 parameter->name, var->name);
	return 0;
}

struct psmu_stmt *psmu_stmt_bind(struct psmu_program *program, const char *where,
				 struct psmu_var *parameter, struct psmu_var *var,
				 struct psmu_stmt *body)
{
	struct psmu_stmt *stmt = stmt_make(program, where, STMT_BIND, &body, 1);
	int ret;

	if (!stmt)
		return NULL;
	stmt->var = parameter;
	stmt->actual = var;
	ret = check_declared(program, parameter) ?: check_var(program, var);
	return stmt_checked(program, stmt, ret ?: check_alike(parameter, var));
}

struct psmu_stmt *psmu_stmt_trap(struct psmu_program *program, const char *where, const char *name,
				 struct psmu_stmt *body)
{
	return with_name(program, stmt_make(program, where, STMT_TRAP, &body, 1), "trap", name);
}

struct psmu_stmt *psmu_stmt_exit(struct psmu_program *program, const char *where, const char *name)
{
	return with_name(program, stmt_make(program, where, STMT_EXIT, NULL, 0), "trap", name);
}

struct psmu_stmt *psmu_stmt_await(struct psmu_program *program, const char *where,
				  struct psmu_var *signal)
{
	return stmt_with_signal(program, stmt_make(program, where, STMT_AWAIT, NULL, 0), signal);
}

struct psmu_stmt *psmu_stmt_abort(struct psmu_program *program, const char *where,
				  struct psmu_var *signal, struct psmu_stmt *body)
{
	return stmt_with_signal(program, stmt_make(program, where, STMT_ABORT, &body, 1), signal);
}

struct psmu_stmt *psmu_stmt_suspend(struct psmu_program *program, const char *where,
				    struct psmu_var *signal, struct psmu_stmt *body)
{
	return stmt_with_signal(program, stmt_make(program, where, STMT_SUSPEND, &body, 1), signal);
}

/* Makes the whole of the branch's state its result, so that its parent continues with it. */
struct psmu_stmt *stmt_handing_back(struct psmu_program *program, const char *where,
				    struct psmu_stmt *branch)
{
	struct psmu_operand state = psmu_field(0, program ? program->state_size : 0);

	return psmu_stmt_result(program, where, state, state, branch);
}

/* Predictions leave out a thread's own variables, so their owner leaves spawning to a child. */
struct psmu_stmt *stmt_without_spawns(struct psmu_program *program, const char *where,
				      struct psmu_stmt *body)
{
	if (!body || body == PSMU_END || !body->spawns || body->kind == STMT_BRANCH)
		return body;
	return psmu_stmt_par(program, where, PARTS(stmt_handing_back(program, where, body)), 1);
}

static struct psmu_stmt *of_race(struct psmu_stmt *stmt)
{
	if (stmt)
		stmt->name = RACE_TRAP;
	return stmt;
}

/* Runs @body and @watcher in parallel until one finishes. The other completes its tick. */
struct psmu_stmt *stmt_race(struct psmu_program *program, const char *where, enum psmu_place place,
			    struct psmu_stmt *body, struct psmu_stmt *watcher)
{
	struct psmu_stmt *leave = of_race(stmt_make(program, where, STMT_EXIT, NULL, 0)), *both;

	body = stmt_handing_back(program, where,
				 psmu_stmt_seq(program, where, PARTS(body, leave), 2));
	body = psmu_stmt_place(program, where, NULL, place, body);
	watcher = psmu_stmt_seq(program, where, PARTS(watcher, leave), 2);
	both = psmu_stmt_par(program, where, PARTS(body, watcher), 2);
	return of_race(stmt_make(program, where, STMT_TRAP, &both, 1));
}

struct psmu_stmt *psmu_stmt_weak_abort(struct psmu_program *program, const char *where,
				       struct psmu_var *signal, struct psmu_stmt *body)
{
	struct psmu_stmt *watcher = psmu_stmt_await(program, where, signal);

	watcher = psmu_stmt_seq(program, where, PARTS(psmu_stmt_pause(program, where), watcher), 2);
	return stmt_race(program, where, PSMU_LIGHT, body, watcher);
}
