// SPDX-License-Identifier: MIT
/* Creating and destroying a program, declaring its variables, and the passes that compile it. */
#include <stdlib.h>

#include "program/build/build.h"

struct allocation {
	struct allocation *older;

	_Alignas(max_align_t) char bytes[];
};

void *program_alloc(struct psmu_program *program, size_t size)
{
	struct allocation *block = calloc(1, sizeof(*block) + size);

	if (!block) {
		set_memory_error();
		return NULL;
	}
	block->older = program->blocks;
	program->blocks = block;
	return block->bytes;
}

void *program_copy(struct psmu_program *program, const void *bytes, size_t size)
{
	void *copy = program_alloc(program, size);

	return copy ? memcpy(copy, bytes, size) : NULL;
}

static int take_opts(struct psmu_program *program, const struct psmu_program_opts *given)
{
	struct psmu_program_opts opts;

	if (copy_opts(&opts, sizeof(opts), given, "psmu_program_opts"))
		return -EINVAL;
	if (opts.flags)
		return set_error(-EINVAL, "the program's flags must be zero");
	if (opts.state_size > PSMU_MAX_STATE_SIZE)
		return set_error(-EINVAL, "state_size is %zu, and can be at most %u",
				 opts.state_size, PSMU_MAX_STATE_SIZE);
	if (opts.workers > PSMU_MAX_WORKERS)
		return set_error(-EINVAL, "workers is %u, and can be at most %d", opts.workers,
				 PSMU_MAX_WORKERS);
	program->state_size = opts.state_size;
	program->workers = opts.workers ?: 1;
	return 0;
}

struct psmu_program *psmu_program_create(const struct psmu_program_opts *opts)
{
	struct psmu_program *program = calloc(1, sizeof(*program));

	if (program)
		mistake_keep(&program->mistake, take_opts(program, opts));
	return program;
}

void psmu_program_destroy(struct psmu_program *program)
{
	if (!program)
		return;
	while (program->blocks) {
		struct allocation *block = program->blocks;

		program->blocks = block->older;
		free(block);
	}
	code_destroy(&program->code);
	policy_cache_destroy(&program->policies);
	free(program->mistake.text);
	free(program);
}

/* A compiled program may be running, so adding to it is not even recorded. */
bool program_is_open(const struct psmu_program *program)
{
	return program && !program->sealed && !program->mistake.error;
}

/* Records the last error as the program's mistake, with @where in front. Returns NULL. */
void *program_mistake(struct psmu_program *program, const char *where, int error)
{
	mistake_keep(&program->mistake,
		     set_error(error, "%s: %s", where ?: "?", psmu_last_error()));
	return NULL;
}

int program_check_part(const struct psmu_program *program, const struct psmu_stmt *part)
{
	if (!part || part == PSMU_END)
		return set_error(-EINVAL, "a statement is missing");
	if (part->program != program)
		return set_error(-EINVAL, "the statement from %s belongs to another program",
				 part->where);
	return 0;
}

struct psmu_var *psmu_program_declare(struct psmu_program *program, const char *where,
				      const char *name, const struct psmu_type *type,
				      const struct psmu_var_opts *opts)
{
	struct declaration *declaration;
	struct psmu_object *object;
	void *initial = NULL;
	int ret;

	if (!program_is_open(program))
		return NULL;
	declaration = program_alloc(program, sizeof(*declaration));
	if (!declaration)
		return program_mistake(program, where, -ENOMEM);
	ret = var_describe(&declaration->var, &program->policies, name, type, opts);
	if (ret)
		return program_mistake(program, where, ret);

	object = &declaration->var.object;
	if (object->initial) {
		initial = program_copy(program, object->initial, object->value_size);
		ret = initial ? 0 : -ENOMEM;
	}
	var_forget_initial(&declaration->var, opts);
	object->initial = initial;
	declaration->program = program;
	return ret ? program_mistake(program, where, ret) : &declaration->var;
}

/* A loop that can neither pause nor exit has no completion code, so its tick could never end. */
static int refuse_endless_loops(const struct code *code)
{
	size_t i = code->instrs.count;

	/* From the back, to name the innermost. */
	while (i--) {
		const struct instr *instr = &code->instrs.at[i];

		if (!instr->codes && instr->opcode == OP_JUMP && instr->stmt->kind == STMT_LOOP)
			return set_error(-EINVAL, "%s: this loop can never pause or exit",
					 instr->stmt->where);
	}
	return 0;
}

static int compile(struct psmu_program *program, struct psmu_stmt *body)
{
	struct code *code = &program->code;
	int ret = program_check_part(program, body);

	if (!ret && body->kind == STMT_BRANCH)
		ret = set_error(-EINVAL,
				"%s: this can only be a branch of PSMU_PAR() or PSMU_SPAWN()",
				body->where);
	if (ret)
		return ret;
	/* The thread that runs the program may own any of its variables. */
	body = stmt_without_spawns(program, body->where, body);
	if (!body)
		return program->mistake.error;
	ret = code_compile(code, body) ?: code_simplify_waits(code) ?: code_predict(code);
	if (ret)
		return ret;
	program->predicted = true;
	ret = code->misplaced.count ? explain_misplaced(&code->misplaced.at[0]) :
				      refuse_endless_loops(code);
	if (!ret)
		code_find_shortcuts(code);
	return ret;
}

int psmu_program_compile(struct psmu_program *program, struct psmu_stmt *body)
{
	if (program && program->sealed)
		return set_error(-EINVAL, "a program is compiled only once");
	if (program_is_open(program))
		mistake_keep(&program->mistake, compile(program, body));
	if (program)
		program->sealed = true;
	return program_ready(program);
}

/* Returns 0 if the program can run. */
int program_ready(const struct psmu_program *program)
{
	if (!program)
		return set_error(-ENOMEM, "the program could not be made: out of memory");
	if (program->mistake.error)
		return mistake_report(&program->mistake);
	return program->sealed ? 0 : set_error(-EINVAL, "call psmu_program_compile() first");
}
