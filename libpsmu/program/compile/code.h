/* SPDX-License-Identifier: MIT */
/*
 * A compiled program: instructions, each with the prediction of a thread that stands there. Nothing
 * here changes after compilation, so no lock guards it.
 *
 * A prediction is a set of slots, one for each method that needs a booking and is called on a
 * variable. It leaves out the variables that the thread itself declares, which need none. That also
 * keeps apart the instances of a variable whose scope a loop enters twice in one tick.
 */
#ifndef PSMU_PROGRAM_COMPILE_CODE_H
#define PSMU_PROGRAM_COMPILE_CODE_H

#include "program/compile/set.h"
#include "program/build/stmt.h"

#define NOWHERE UINT32_MAX
#define ROOT_BRANCH 0
/* In a mask of completion codes, this one and all higher ones share the last bit. */
#define SHARED_CODE (PSM_CODE_BITS - 1)

/**
 * enum opcode - what an instruction does, before it goes on at its @next
 * @OP_JUMP: destroys the thread's local variables but for the oldest @operand
 * @OP_ACTION: runs the statement's function
 * @OP_SET: copies a value
 * @OP_CALL: calls @method of variable @operand
 * @OP_DELAY: waits for the statement's nanoseconds, within the tick
 * @OP_PAUSE: pauses, for as long as @pause_kind says
 * @OP_TEST: goes to @other instead if the statement's function says no
 * @OP_PRESENT: goes to @other instead if @method of variable @operand says no
 * @OP_SWITCH: goes to one of the @operand instructions from @next on
 * @OP_ENTER: creates variable @operand
 * @OP_PAR: runs parallel statement @operand, and goes where its code leads
 * @OP_END: ends the thread with completion code @operand
 * @OP_COUNT: takes the statement's count of ticks; goes to @other if that is 0
 * @OP_DUE: counts a tick; goes to @other unless that was the last
 * @OP_PERIOD: goes to @other unless the tick is a multiple of the statement's count
 * @OP_UNLINK: leaves the clock; @other is where it will be after the link
 * @OP_LINK: waits for the tick in which it is back
 * @OP_SPAWN: spawns the branch of parallel statement @operand
 * @OP_ORDER: gives the statement's order; @operand says whether it has a handle
 * @OP_ENDED: goes to @other unless spawned threads have ended; @operand says if it has a handle
 * @OP_SYNC: goes to @other, a pause, unless its event happens in this tick
 */
enum opcode {
	OP_JUMP,
	OP_ACTION,
	OP_SET,
	OP_CALL,
	OP_DELAY,
	OP_PAUSE,
	OP_TEST,
	OP_PRESENT,
	OP_SWITCH,
	OP_ENTER,
	OP_PAR,
	OP_END,
	OP_COUNT,
	OP_DUE,
	OP_PERIOD,
	OP_UNLINK,
	OP_LINK,
	OP_SPAWN,
	OP_ORDER,
	OP_ENDED,
	OP_SYNC,
};

/**
 * enum pause_kind - how long the engine leaves a paused thread alone
 * @PAUSE_TICK: until the next tick
 * @PAUSE_SLEEP: until the count has run out
 * @PAUSE_AWAIT: until the count has run out, or the OP_PRESENT that follows says yes
 * @PAUSE_PERIOD: until the next multiple of the statement's count
 * @PAUSE_REAP: until the OP_ENDED before it would say yes
 */
enum pause_kind {
	PAUSE_TICK,
	PAUSE_SLEEP,
	PAUSE_AWAIT,
	PAUSE_PERIOD,
	PAUSE_REAP,
};

/**
 * struct instr - an instruction
 * @stmt: the statement that it comes from
 * @desc: of a call, its method's
 * @var: of a call, its variable, unless that is a local one
 * @calls: the slots on some path from here to the end of the tick
 * @codes: the completion codes that such a path can end with
 * @next: the instruction that usually follows
 * @other: the one that follows instead, for the opcodes that choose
 * @operand: a number whose meaning enum opcode gives
 * @onward: of a call, an action or a test: what follows each answer, past jumps that do nothing
 * @branch: the branch that it belongs to
 * @earlier: the one before it in the text of that branch, or NOWHERE
 * @blockers: of a call, the methods that may block it and that the program books
 * @opcode: an enum opcode
 * @method: of a call, its method's index
 * @plain_call: it is a call or a test of presence, and borrows nothing
 * @bare_pause: it is a pause for one tick, and the next does not begin with a call
 * @pause_kind: an enum pause_kind: of a pause, and of the OP_COUNT and OP_DUE that go with it
 */
struct instr {
	const struct psmu_stmt *stmt;
	const struct method_desc *desc;
	struct psmu_var *var;
	const struct set *calls;
	u64 codes;
	u32 next;
	u32 other;
	u32 operand;
	u32 onward[2];
	u32 branch;
	u32 earlier;
	u16 blockers;
	u8 opcode;
	u8 method;
	bool plain_call;
	bool bare_pause;
	u8 pause_kind;
};

/**
 * struct branch - the code of one thread, or of several in a row
 * @stmt: its STMT_BRANCH, or NULL
 * @entry: its first instruction
 * @last: its last instruction in the order of the text
 * @par: the parallel statement that it is part of; NOWHERE for the root
 * @copies: how many threads run it
 * @suspends: it may suspend a thread that it has spawned
 * @needs_cleanup: it has a scope or a sync, which a jump may have to end
 */
struct branch {
	const struct psmu_stmt *stmt;
	u32 entry;
	u32 last;
	u32 par;
	u32 copies;
	bool suspends;
	bool needs_cleanup;
};

/* A trap that is left from inside a parallel statement, and where its parent then goes. */
struct par_exit {
	u32 trap;
	u32 target;
};

/**
 * struct par - a parallel statement, or a spawn
 * @exits: the traps that are left through it, by code from PSM_CODE_EXIT on
 * @starts: the slots of outer variables that its branches may call in their first tick
 * @kept: the continuation: the slots that follow any of its codes
 * @shared_calls: the slots that follow the codes from SHARED_CODE on
 * @shared_codes: what the parent may end its tick with after those codes
 * @first_codes: the codes that it may end its first tick with
 * @instr: its OP_PAR or OP_SPAWN
 * @first_branch: the first of its branches, which are in a row
 * @nr_branches: how many branches it has
 * @first_var: the variables declared in it have this number or a higher one
 * @end_var: in a spawn, they have a lower one than this
 * @nr_light: how many of its threads are lightweight
 * @nr_os_tasks: how many have an OS thread of their own
 */
struct par {
	VECTOR(struct par_exit) exits;
	const struct set *starts;
	const struct set *kept;
	const struct set *shared_calls;
	u64 shared_codes;
	u64 first_codes;
	u32 instr;
	u32 first_branch;
	u32 nr_branches;
	u32 first_var;
	u32 end_var;
	u32 nr_light;
	u32 nr_os_tasks;
};

/**
 * struct code_var - a variable from outside that the program uses, or that of one STMT_LOCAL
 * @var: the variable, or its description
 * @stmt: the first statement that names it
 * @first_slot: the first of its slots, which are in a row, by method
 * @slots_before: how many slots the outside variables and the earlier local ones have
 * @booked: the methods that have a slot
 */
struct code_var {
	struct psmu_var *var;
	const struct psmu_stmt *stmt;
	u32 first_slot;
	u32 slots_before;
	u16 booked;
};

struct slot {
	u32 var;
	u8 method;
};

/* A statement that cannot be where it is: out of a scope, or else in an @unlinked body. */
struct misplaced {
	const struct psmu_stmt *stmt;
	bool unlinked;
};

/**
 * struct code - a compiled program
 * @instrs: the instructions, in no useful order
 * @branches: the code of each thread, parents first
 * @pars: the parallel statements and spawns, outer ones first
 * @vars: the variables, in the order of the text
 * @slots: those of the variables from outside, then those of local ones
 * @misplaced: the statements that cannot be where they are, in the order of the text
 * @sets: holds the predictions
 */
struct code {
	VECTOR(struct instr) instrs;
	VECTOR(struct branch) branches;
	VECTOR(struct par) pars;
	VECTOR(struct code_var) vars;
	VECTOR(struct slot) slots;
	VECTOR(struct misplaced) misplaced;
	struct set_store sets;
};

/* compile.c */
int code_compile(struct code *code, const struct psmu_stmt *body);
void code_destroy(struct code *code);

/* build/misplaced.c */
int explain_misplaced(const struct misplaced *misplaced);

/* paths.c */
u32 code_follower(const struct code *code, const struct instr *instr, u32 *cursor);
u32 code_successor(const struct code *code, const struct instr *instr, u32 *cursor);
bool code_may_change(const struct code *code, const struct instr *instr,
		     const struct operand *field);
int code_simplify_waits(struct code *code);

/* predict.c */
int code_predict(struct code *code);

/* shortcuts.c */
void code_find_shortcuts(struct code *code);

static inline u64 code_bit(u32 completion)
{
	return 1ULL << (completion < SHARED_CODE ? completion : SHARED_CODE);
}

static inline bool is_call(const struct instr *instr)
{
	return instr->opcode == OP_CALL || instr->opcode == OP_PRESENT;
}

static inline bool ends_tick(const struct instr *instr)
{
	return instr->opcode == OP_PAUSE || instr->opcode == OP_UNLINK || instr->opcode == OP_LINK;
}

/* The handle of an OP_ORDER or OP_ENDED; NULL if it is about all that the thread has spawned. */
static inline const struct operand *handle_of(const struct instr *instr)
{
	return instr->operand ? &instr->stmt->from : NULL;
}

static inline bool spawn_sets(const struct instr *spawn, const struct operand *handle)
{
	return spawn->stmt->to.size && spawn->stmt->to.offset == handle->offset;
}

static inline bool is_local(const struct code_var *var)
{
	return !var->var->cell;
}

static inline const struct instr *branch_entry(const struct code *code, u32 branch)
{
	return &code->instrs.at[code->branches.at[branch].entry];
}

static inline enum psmu_place branch_place(const struct branch *branch)
{
	return branch->stmt ? branch->stmt->place : PSMU_LIGHT;
}

static inline bool branch_is_spawned(const struct code *code, u32 branch)
{
	u32 par = code->branches.at[branch].par;

	return par != NOWHERE && code->instrs.at[code->pars.at[par].instr].opcode == OP_SPAWN;
}

/* The branch that forks or spawns @branch, which is not the root. */
static inline u32 branch_parent(const struct code *code, u32 branch)
{
	return code->instrs.at[code->pars.at[code->branches.at[branch].par].instr].branch;
}

static inline u32 par_nr_codes(const struct par *par)
{
	return PSM_CODE_EXIT + par->exits.count;
}

static inline u32 par_nr_bits(const struct par *par)
{
	return min_u64(par_nr_codes(par), PSM_CODE_BITS);
}

/* Where the parent goes on after any code but PSM_CODE_PAUSE. */
static inline u32 par_target(const struct code *code, const struct par *par, u32 completion)
{
	if (completion == PSM_CODE_FINISH)
		return code->instrs.at[par->instr].next;
	return par->exits.at[completion - PSM_CODE_EXIT].target;
}

/* The slots that the parent holds once the fork has completed with @completion. */
static inline const struct set *par_calls_after(const struct code *code, const struct par *par,
						u32 completion)
{
	if (completion >= SHARED_CODE)
		return par->shared_calls;
	return code->instrs.at[par_target(code, par, completion)].calls;
}

static inline u64 par_codes_after(const struct code *code, const struct par *par, u32 completion)
{
	if (completion >= SHARED_CODE)
		return par->shared_codes;
	return code->instrs.at[par_target(code, par, completion)].codes;
}

/* Steps through the codes that have a bit, except PSM_CODE_PAUSE, which has no target. */
#define for_each_join_code(completion, par)                     \
	for ((completion) = 0; (completion) < par_nr_bits(par); \
	     (completion) += (completion) ? 1 : PSM_CODE_EXIT)

/* @method is among @var's booked ones. */
static inline u32 slot_of(const struct code_var *var, unsigned int method)
{
	return var->first_slot + __builtin_popcount(var->booked & (method_bit(method) - 1));
}

/* The @methods of variable @var that are in a set of slots. Zero it to begin a walk. */
struct slot_group {
	u32 var;
	u16 methods;
	u32 next_slot;
};

/* Steps to the next variable that has slots in @set. Returns false after the last. */
static inline bool slot_group_next(const struct code *code, const struct set *set,
				   struct slot_group *group)
{
	u32 slot = set_next(set, &empty_set, group->next_slot);

	if (slot == NO_MEMBER)
		return false;
	group->var = code->slots.at[slot].var;
	group->methods = 0;
	do {
		group->methods |= method_bit(code->slots.at[slot].method);
		group->next_slot = slot + 1;
		slot = set_next(set, &empty_set, slot + 1);
	} while (slot != NO_MEMBER && code->slots.at[slot].var == group->var);
	return true;
}

#endif /* PSMU_PROGRAM_COMPILE_CODE_H */
