// SPDX-License-Identifier: MIT
/*
 * From statements to instructions. A job says: put the code of this statement at
 * that instruction, and let it go on at that other one. Jobs are taken in the
 * order of the text, from a stack, so that any depth of nesting is fine.
 */
#include <search.h>
#include <stdlib.h>

#include "base/error.h"
#include "program/compile/compiler.h"

#define MAX_INSTRS (2UL * PSMU_MAX_STATEMENTS)
#define KILL_TRAP 0

/* What the user's variable @key stands for at present: one of the code's, or NOWHERE. */
struct binding {
	const struct psmu_var *key;
	u32 var;
};

/* Returns the first of @count new instructions. */
u32 compiler_reserve(struct compiler *compiler, size_t count)
{
	u32 first = compiler->code->instrs.count;

	if (!compiler->error && first + count > MAX_INSTRS)
		compiler->error = set_error(-E2BIG, "the program needs more than %lu instructions",
					    MAX_INSTRS);
	while (count-- && !compiler->error)
		append(compiler, &compiler->code->instrs, { .calls = &empty_set });
	return first;
}

void compiler_fill(struct compiler *compiler, const struct job *job, struct instr instr)
{
	struct branch *branch = &compiler->code->branches.at[job->branch];

	if (compiler->error)
		return;
	instr.stmt = job->stmt;
	instr.calls = &empty_set;
	instr.branch = job->branch;
	instr.earlier = branch->last;
	branch->last = job->at;
	compiler->code->instrs.at[job->at] = instr;
}

static void fill_jump(struct compiler *compiler, const struct job *job, u32 next)
{
	FILL(compiler, job, OP_JUMP, .next = next, .operand = job->locals);
}

void push_part(struct compiler *compiler, const struct job *job, u32 index, u32 at, u32 next)
{
	append(compiler, &compiler->jobs,
	       { job->stmt->parts[index], at, next, job->branch, job->locals, NOWHERE, JOB_STMT });
}

void push_tail(struct compiler *compiler, const struct job *job, u32 at, u32 saved)
{
	append(compiler, &compiler->jobs,
	       { job->stmt, at, job->next, job->branch, job->locals, saved, JOB_TAIL });
}

static int compare_bindings(const void *a, const void *b)
{
	return compare_u64((uintptr_t)((const struct binding *)a)->key,
			   (uintptr_t)((const struct binding *)b)->key);
}

static struct binding *binding_of(struct compiler *compiler, const struct psmu_var *var)
{
	struct binding wanted = { var, NOWHERE }, *binding;
	struct binding **found = tfind(&wanted, &compiler->bindings, compare_bindings);

	if (found)
		return *found;
	binding = malloc(sizeof(*binding));
	if (binding) {
		*binding = wanted;
		if (tsearch(binding, &compiler->bindings, compare_bindings))
			return binding;
	}
	free(binding);
	compiler->error = set_memory_error();
	return NULL;
}

/* Binds @key to @var. Returns what it was bound to before. */
static u32 define(struct compiler *compiler, const struct psmu_var *key, u32 var)
{
	struct binding *binding = binding_of(compiler, key);
	u32 saved = binding ? binding->var : NOWHERE;

	if (binding)
		binding->var = var;
	return saved;
}

static u32 add_var(struct compiler *compiler, const struct psmu_stmt *stmt, struct psmu_var *var)
{
	append(compiler, &compiler->code->vars, { .var = var, .stmt = stmt });
	return compiler->error ? NOWHERE : compiler->code->vars.count - 1;
}

/* Gives NOWHERE for a declared variable outside its scope. */
u32 compiler_resolve(struct compiler *compiler, const struct psmu_stmt *stmt, struct psmu_var *var)
{
	struct binding *binding = binding_of(compiler, var);

	if (!binding)
		return NOWHERE;
	if (binding->var == NOWHERE && var->cell)
		binding->var = add_var(compiler, stmt, var);
	if (binding->var == NOWHERE)
		append(compiler, &compiler->code->misplaced, { stmt, false });
	return binding->var;
}

/* A misplaced call becomes an action or a test, so that the check can go on to find more. */
void fill_call(struct compiler *compiler, const struct job *job, u32 var, u32 next, u32 other)
{
	unsigned int method = job->stmt->method;
	struct code_var *used;

	if (var == NOWHERE) {
		FILL(compiler, job, other == NOWHERE ? OP_ACTION : OP_TEST, .next = next,
		     .other = other);
		return;
	}
	used = &compiler->code->vars.at[var];
	used->booked |= used->var->policy->booked & method_bit(method);
	FILL(compiler, job, other == NOWHERE ? OP_CALL : OP_PRESENT, .next = next, .other = other,
	     .operand = var, .method = method, .plain_call = other != NOWHERE || !job->stmt->use);
}

static u32 find_exit(const struct par *par, u32 trap)
{
	u32 i;

	for (i = 0; i < par->exits.count && par->exits.at[i].trap != trap; i++)
		continue;
	return i;
}

/*
 * A thread that leaves a trap outside its branch ends, and its parent leaves the trap in turn.
 * Until number_codes(), the completion code counts traps from the outermost.
 */
void fill_exit(struct compiler *compiler, struct job job, u32 index)
{
	const struct trap *trap = &compiler->traps.at[index];
	struct code *code = compiler->code;

	while (!compiler->error && trap->branch != job.branch) {
		struct par *par;

		FILL(compiler, &job, OP_END, .operand = PSM_CODE_EXIT + index);
		if (job.branch == ROOT_BRANCH || branch_is_spawned(code, job.branch))
			return;
		par = &code->pars.at[code->branches.at[job.branch].par];
		if (find_exit(par, index) < par->exits.count)
			return;
		if (par_nr_codes(par) == PSM_MAX_CODES)
			compiler->error = set_error(-E2BIG, "%s: too many traps are left from here",
						    job.stmt->where);
		job.at = compiler_reserve(compiler, 1);
		job.branch = branch_parent(code, job.branch);
		append(compiler, &par->exits, { index, job.at });
	}
	FILL(compiler, &job, OP_JUMP, .next = trap->next, .operand = trap->locals);
}

/* The misplaced statement becomes a jump, so that the check can go on to find more. */
static void skip_unlinked(struct compiler *compiler, const struct job *job)
{
	append(compiler, &compiler->code->misplaced, { job->stmt, true });
	fill_jump(compiler, job, job->next);
}

static void compile_exit(struct compiler *compiler, const struct job *job)
{
	u32 index = compiler->traps.count;

	while (index-- > compiler->boundary.traps) {
		const char *name = compiler->traps.at[index].name;

		if (name && !strcmp(name, job->stmt->name)) {
			fill_exit(compiler, *job, index);
			return;
		}
	}
	if (compiler->boundary.unlinked) {
		skip_unlinked(compiler, job);
		return;
	}
	append(compiler, &compiler->code->misplaced, { job->stmt, false });
	fill_exit(compiler, *job, KILL_TRAP);
}

/* Until the tail of the present statement, the traps and preemptions so far do not count. */
void compiler_push_boundary(struct compiler *compiler, bool unlinked)
{
	append(compiler, &compiler->boundaries, compiler->boundary);
	compiler->boundary =
		(struct boundary){ compiler->traps.count, compiler->preemptions.count, unlinked };
}

static void compile_seq(struct compiler *compiler, const struct job *job)
{
	u32 index = job->stmt->nr_parts, second, next = job->next;

	if (!index) {
		fill_jump(compiler, job, next);
		return;
	}
	second = compiler_reserve(compiler, index - 1);
	while (index--) {
		u32 at = index ? second + index - 1 : job->at;

		push_part(compiler, job, index, at, next);
		next = at;
	}
}

static void compile_choice(struct compiler *compiler, const struct job *job)
{
	const struct psmu_stmt *stmt = job->stmt;
	u32 index = stmt->nr_parts, first = compiler_reserve(compiler, index);

	if (stmt->kind == STMT_IF_PRESENT)
		fill_call(compiler, job, compiler_resolve(compiler, stmt, stmt->var), first,
			  first + 1);
	else if (stmt->kind == STMT_IF)
		FILL(compiler, job, OP_TEST, .next = first, .other = first + 1);
	else
		FILL(compiler, job, OP_SWITCH, .next = first, .operand = index);
	while (index--)
		push_part(compiler, job, index, first + index, job->next);
}

/* Reserves two instructions: the branch's entry, and its end. */
static void add_branch(struct compiler *compiler, const struct psmu_stmt *stmt, u32 par)
{
	append(compiler, &compiler->code->branches,
	       { .stmt = stmt->kind == STMT_BRANCH ? stmt : NULL,
		 .entry = compiler_reserve(compiler, 2),
		 .last = NOWHERE,
		 .par = par,
		 .copies = 1 });
}

static void push_branch(struct compiler *compiler, const struct psmu_stmt *stmt, u32 branch)
{
	u32 entry = compiler->code->branches.at[branch].entry;

	append(compiler, &compiler->jobs,
	       { stmt, entry + 1, NOWHERE, branch, 0, NOWHERE, JOB_TAIL });
	if (stmt->kind == STMT_BRANCH)
		stmt = stmt->parts[0];
	append(compiler, &compiler->jobs, { stmt, entry, entry + 1, branch, 0, NOWHERE, JOB_STMT });
}

static void compile_par(struct compiler *compiler, const struct job *job)
{
	const struct psmu_stmt *stmt = job->stmt;
	struct code *code = compiler->code;
	struct par par = { .instr = job->at,
			   .first_branch = code->branches.count,
			   .first_var = code->vars.count };
	u32 i, branch;

	FILL(compiler, job, stmt->kind == STMT_SPAWN ? OP_SPAWN : OP_PAR, .next = job->next,
	     .operand = code->pars.count);
	if (stmt->kind == STMT_SPAWN) {
		push_tail(compiler, job, NOWHERE, code->pars.count);
		compiler_push_boundary(compiler, false);
	}
	for (i = 0; i < stmt->nr_parts; i++) {
		if (branch_repeats(stmt, i))
			vector_last(&code->branches)->copies++;
		else
			add_branch(compiler, stmt->parts[i], code->pars.count);
		if (compiler->error)
			return;
		par.nr_light += branch_place(vector_last(&code->branches)) == PSMU_LIGHT;
	}
	par.nr_os_tasks = stmt->nr_parts - par.nr_light;
	par.nr_branches = code->branches.count - par.first_branch;
	append(compiler, &code->pars, par);

	for (branch = code->branches.count; i--;) {
		if (!branch_repeats(stmt, i))
			push_branch(compiler, stmt->parts[i], --branch);
	}
}

static void compile_loop(struct compiler *compiler, const struct job *job)
{
	u32 body = compiler_reserve(compiler, 1), end = job->at;

	fill_jump(compiler, job, body);
	if (job->stmt->kind == STMT_REPEAT) {
		end = compiler_reserve(compiler, 1);
		push_tail(compiler, job, end, job->at);
	}
	push_part(compiler, job, 0, body, end);
}

static void compile_local(struct compiler *compiler, struct job job)
{
	u32 var = add_var(compiler, job.stmt, job.stmt->var), body = compiler_reserve(compiler, 2);

	FILL(compiler, &job, OP_ENTER, .next = body, .operand = var);
	push_tail(compiler, &job, body + 1, define(compiler, job.stmt->var, var));
	job.locals++;
	push_part(compiler, &job, 0, body, body + 1);
}

/* The statements that have no instruction of their own. */
static void compile_scope(struct compiler *compiler, const struct job *job)
{
	const struct psmu_stmt *stmt = job->stmt;
	u32 saved = NOWHERE;

	if (stmt->kind == STMT_BIND)
		saved = define(compiler, stmt->var, compiler_resolve(compiler, stmt, stmt->actual));
	if (stmt->kind == STMT_ABORT || stmt->kind == STMT_SUSPEND) {
		u32 var = compiler_resolve(compiler, stmt, stmt->var);

		append(compiler, &compiler->preemptions,
		       { stmt, var, stmt->kind == STMT_ABORT ? compiler->traps.count : NOWHERE });
	}
	if (stmt->kind == STMT_ABORT || stmt->kind == STMT_TRAP)
		append(compiler, &compiler->traps,
		       { stmt->kind == STMT_TRAP ? stmt->name : NULL, job->branch, job->locals,
			 job->next });
	push_tail(compiler, job, NOWHERE, saved);
	push_part(compiler, job, 0, job->at, job->next);
}

/* A thread that finishes waits for those that it has spawned. */
static void compile_finish(struct compiler *compiler, struct job job)
{
	if (job.stmt->spawns) {
		job.next = compiler_reserve(compiler, 1);
		compile_wait(compiler, job, false);
		job.at = job.next;
	}
	FILL(compiler, &job, OP_END, .operand = PSM_CODE_FINISH);
}

static void compile_tail(struct compiler *compiler, const struct job *job)
{
	enum stmt_kind kind = job->stmt->kind;

	if (job->next == NOWHERE) {
		compile_finish(compiler, *job);
		return;
	}
	if (kind == STMT_SPAWN)
		compiler->code->pars.at[job->saved].end_var = compiler->code->vars.count;
	if (kind == STMT_SPAWN || kind == STMT_UNLINKED_BODY)
		compiler->boundary = compiler->boundaries.at[--compiler->boundaries.count];
	if (kind == STMT_REPEAT)
		FILL(compiler, job, OP_TEST, .next = job->next, .other = job->saved);
	if (kind == STMT_LOCAL)
		fill_jump(compiler, job, job->next);
	if (kind == STMT_LOCAL || kind == STMT_BIND)
		define(compiler, job->stmt->var, job->saved);
	compiler->preemptions.count -= kind == STMT_ABORT || kind == STMT_SUSPEND;
	compiler->traps.count -= kind == STMT_ABORT || kind == STMT_TRAP;
}

static bool needs_clock(enum stmt_kind kind)
{
	switch (kind) {
	case STMT_ACTION:
	case STMT_SET:
	case STMT_DELAY:
	case STMT_SEQ:
	case STMT_IF:
	case STMT_SWITCH:
	case STMT_LOOP:
	case STMT_REPEAT:
	case STMT_BIND:
	case STMT_TRAP:
	case STMT_EXIT:
		return false;
	default:
		return true;
	}
}

static void compile_stmt(struct compiler *compiler, const struct job *job)
{
	const struct psmu_stmt *stmt = job->stmt;

	if (compiler->boundary.unlinked && needs_clock(stmt->kind)) {
		skip_unlinked(compiler, job);
		return;
	}
	switch (stmt->kind) {
	case STMT_ACTION:
		FILL(compiler, job, OP_ACTION, .next = job->next);
		break;
	case STMT_SET:
		FILL(compiler, job, OP_SET, .next = job->next);
		break;
	case STMT_DELAY:
		FILL(compiler, job, OP_DELAY, .next = job->next);
		break;
	case STMT_CALL:
		fill_call(compiler, job, compiler_resolve(compiler, stmt, stmt->var), job->next,
			  NOWHERE);
		break;
	case STMT_ORDER:
		FILL(compiler, job, OP_ORDER, .next = job->next, .operand = !!stmt->from.size);
		compiler->code->branches.at[job->branch].suspends |= stmt->method ==
								     PSM_ORDER_SUSPEND;
		break;
	case STMT_SEQ:
		compile_seq(compiler, job);
		break;
	case STMT_PAR:
	case STMT_SPAWN:
		compile_par(compiler, job);
		break;
	case STMT_IF:
	case STMT_IF_PRESENT:
	case STMT_SWITCH:
		compile_choice(compiler, job);
		break;
	case STMT_LOOP:
	case STMT_REPEAT:
		compile_loop(compiler, job);
		break;
	case STMT_LOCAL:
		compile_local(compiler, *job);
		break;
	case STMT_EXIT:
		compile_exit(compiler, job);
		break;
	case STMT_KILL:
		fill_exit(compiler, *job, KILL_TRAP);
		break;
	case STMT_BIND:
	case STMT_TRAP:
	case STMT_ABORT:
	case STMT_SUSPEND:
		compile_scope(compiler, job);
		break;
	default:
		compile_pausing_stmt(compiler, job);
	}
}

static int compare_exits(const void *a, const void *b)
{
	return compare_u64(((const struct par_exit *)b)->trap, ((const struct par_exit *)a)->trap);
}

/* Each fork gets codes only for the traps that are left through it, inner ones first. */
static void number_codes(struct code *code)
{
	size_t i;

	for (i = 0; i < code->pars.count; i++) {
		struct par *par = &code->pars.at[i];

		if (par->exits.count)
			qsort(par->exits.at, par->exits.count, sizeof(*par->exits.at),
			      compare_exits);
	}
	for (i = 0; i < code->instrs.count; i++) {
		struct instr *instr = &code->instrs.at[i];
		u32 par = code->branches.at[instr->branch].par;

		if (instr->opcode == OP_END && instr->operand != PSM_CODE_FINISH && par != NOWHERE)
			instr->operand = PSM_CODE_EXIT + find_exit(&code->pars.at[par],
								   instr->operand - PSM_CODE_EXIT);
	}
}

int code_compile(struct code *code, const struct psmu_stmt *body)
{
	struct compiler compiler = { .code = code, .boundary.traps = KILL_TRAP + 1 };

	append(&compiler, &compiler.traps, { .branch = NOWHERE });
	add_branch(&compiler, body, NOWHERE);
	if (!compiler.error)
		push_branch(&compiler, body, ROOT_BRANCH);
	while (!compiler.error && compiler.jobs.count) {
		struct job job = compiler.jobs.at[--compiler.jobs.count];

		if (job.kind == JOB_TAIL)
			compile_tail(&compiler, &job);
		else
			compile_stmt(&compiler, &job);
	}
	if (!compiler.error)
		number_codes(code);

	free(compiler.jobs.at);
	free(compiler.traps.at);
	free(compiler.preemptions.at);
	free(compiler.boundaries.at);
	tdestroy(compiler.bindings, free);
	return compiler.error;
}

void code_destroy(struct code *code)
{
	size_t i;

	for (i = 0; i < code->pars.count; i++)
		free(code->pars.at[i].exits.at);
	free(code->instrs.at);
	free(code->branches.at);
	free(code->pars.at);
	free(code->vars.at);
	free(code->slots.at);
	free(code->misplaced.at);
	set_store_destroy(&code->sets);
}
