/* SPDX-License-Identifier: MIT */
/*
 * A program as it runs: instructions, each with the prediction of a thread that
 * stands there.
 *
 * A prediction is a set of slots, one for each method that needs a booking and
 * is called on a variable. It leaves out the variables that the thread itself
 * declares, which need none. That also keeps apart the instances of a variable
 * whose scope a loop enters twice in one tick.
 */
#ifndef PSMU_PROGRAM_CODE_H
#define PSMU_PROGRAM_CODE_H

#include "program/compile/set.h"
#include "program/build/stmt.h"

#define NOWHERE UINT32_MAX
#define ROOT_BRANCH 0
#define SHARED_CODE (PSM_CODE_BITS - 1)

struct way;

/**
 * enum opcode - what an instruction does, before it goes on at its @next
 * @OP_JUMP: destroys the thread's local variables but for the oldest @operand
 * @OP_ACTION: runs the statement's function
 * @OP_SET: copies a value
 * @OP_CALL: calls @method of variable @operand
 * @OP_DELAY: waits
 * @OP_PAUSE: pauses, for as long as @rest says
 * @OP_TEST: goes to @other instead if the statement's function says no
 * @OP_PRESENT: likewise, if @method of variable @operand says so
 * @OP_SWITCH: goes to one of the @operand instructions from @next on
 * @OP_ENTER: creates variable @operand
 * @OP_PAR: runs parallel statement @operand, and goes where its code leads
 * @OP_END: ends the thread with completion code @operand
 * @OP_COUNT: takes the statement's count of ticks; goes to @other if that is 0
 * @OP_DUE: counts a tick; goes to @other unless that was the last
 * @OP_BEAT: goes to @other unless the tick is a multiple of the statement's count
 * @OP_UNLINK: leaves the clock; @other is where it will be after the link
 * @OP_LINK: waits for the tick in which it is back
 * @OP_SPAWN: spawns the branch of parallel statement @operand
 * @OP_ORDER: gives the statement's order; @operand says whether it has a handle
 * @OP_ENDED: goes to @other unless spawned threads have ended; @operand likewise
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
	OP_BEAT,
	OP_UNLINK,
	OP_LINK,
	OP_SPAWN,
	OP_ORDER,
	OP_ENDED,
	OP_SYNC,
};

/**
 * enum rest - how long the engine leaves a thread alone
 * @REST_TICK: until the next tick
 * @REST_SLEEP: until the count has run out
 * @REST_AWAIT: likewise, or until the OP_PRESENT that follows says yes
 * @REST_BEAT: until the next multiple of the statement's count
 * @REST_REAP: until the OP_ENDED before it would say yes
 */
enum rest {
	REST_TICK,
	REST_SLEEP,
	REST_AWAIT,
	REST_BEAT,
	REST_REAP,
};

/**
 * struct instr - an instruction
 * @stmt: the statement that it comes from
 * @way: of a call, its method's
 * @var: of a call, its variable, unless that is a local one
 * @calls: the slots on some path from here to the end of the tick
 * @codes: the completion codes that such a path can end with
 * @next: see enum opcode
 * @other: likewise
 * @operand: likewise
 * @onward: of a call, an action or a test: where it really goes on, by its answer
 * @branch: whose code it is
 * @earlier: the one before it in the text of that branch, or NOWHERE
 * @rivals: of a call, the methods that may block it and that the program books
 * @opcode: an enum opcode
 * @method: an index
 * @plain_call: it is a call or a test of presence, and borrows nothing
 * @bare_pause: it is a pause for one tick, and the next does not begin with a call
 * @rest: an enum rest: of a pause, and of the OP_COUNT and OP_DUE that go with it
 */
struct instr {
	const struct psmu_stmt *stmt;
	const struct way *way;
	struct psmu_var *var;
	const struct set *calls;
	u64 codes;
	u32 next;
	u32 other;
	u32 operand;
	u32 onward[2];
	u32 branch;
	u32 earlier;
	u16 rivals;
	u8 opcode;
	u8 method;
	bool plain_call;
	bool bare_pause;
	u8 rest;
};

/**
 * struct branch - the code of one thread, or of several in a row
 * @stmt: its STMT_BRANCH, or NULL
 * @entry: its first instruction
 * @last: its last in the text
 * @par: the parallel statement that it is part of; NOWHERE for the root
 * @copies: how many threads run it
 * @suspends: it may suspend a thread that it has spawned
 * @tidies: it has a scope or a sync, which a jump may have to end
 */
struct branch {
	const struct psmu_stmt *stmt;
	u32 entry;
	u32 last;
	u32 par;
	u32 copies;
	bool suspends;
	bool tidies;
};

/* A trap that is left from inside a parallel statement, and where its parent then goes. */
struct par_exit {
	u32 trap;
	u32 target;
};

/**
 * struct par - a parallel statement, or a spawn
 * @exits: from PSM_CODE_EXIT on, by code
 * @starts: the slots of outer variables that its branches may call at once
 * @kept: the slots that follow any of its codes
 * @shared_calls: those that follow the codes from SHARED_CODE on
 * @shared_codes: the parent's codes after those
 * @first_codes: the codes that it may end its first tick with
 * @instr: its OP_PAR or OP_SPAWN
 * @first_branch: its branches are in a row
 * @nr_branches: how many
 * @first_var: the variables declared in it have this number or a higher one
 * @end_var: in a spawn, they have a lower one than this
 * @nr_light: its lightweight threads
 * @nr_placed: its other threads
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
	u32 nr_placed;
};

/**
 * struct code_var - a thread's variable that the program uses, or one STMT_LOCAL
 * @var: the variable, or its description
 * @stmt: the first that names it
 * @first_slot: its slots are in a row, by method
 * @slots_before: slots of the threads' variables, and of the earlier local ones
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
struct stray {
	const struct psmu_stmt *stmt;
	bool unlinked;
};

/**
 * struct code - a compiled program
 * @instrs: in no useful order
 * @branches: parents first
 * @pars: likewise
 * @vars: in the order of the text
 * @slots: those of the threads' variables, then those of local ones
 * @strays: in the order of the text
 * @sets: holds the predictions
 */
struct code {
	VECTOR(struct instr) instrs;
	VECTOR(struct branch) branches;
	VECTOR(struct par) pars;
	VECTOR(struct code_var) vars;
	VECTOR(struct slot) slots;
	VECTOR(struct stray) strays;
	struct set_store sets;
};

/* compile.c */
int code_compile(struct code *code, const struct psmu_stmt *body);
void code_destroy(struct code *code);

/* stray.c */
int explain_stray(const struct stray *stray);

/* paths.c */
u32 code_follower(const struct code *code, const struct instr *instr, u32 *cursor);
u32 code_successor(const struct code *code, const struct instr *instr, u32 *cursor);
bool code_may_change(const struct code *code, const struct instr *instr,
		     const struct operand *field);
int code_foresee_waits(struct code *code);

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

/* What an OP_ORDER or OP_ENDED means; NULL for all that the thread has spawned. */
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

/* Where the parent goes on after any code but PSM_CODE_PAUSE. */
static inline u32 par_target(const struct code *code, const struct par *par, u32 completion)
{
	if (completion == PSM_CODE_FINISH)
		return code->instrs.at[par->instr].next;
	return par->exits.at[completion - PSM_CODE_EXIT].target;
}

/* What the engine lets the parent hold there. */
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

/* Steps through the codes from 0 that have a bit and a target. */
#define for_each_join_code(completion, par)                                              \
	for ((completion) = 0; (completion) < min_u64(par_nr_codes(par), PSM_CODE_BITS); \
	     (completion) += (completion) ? 1 : PSM_CODE_EXIT)

/* @method is among @var's booked ones. */
static inline u32 slot_of(const struct code_var *var, unsigned int method)
{
	return var->first_slot + __builtin_popcount(var->booked & (method_bit(method) - 1));
}

/* One variable's share of a set. Zero it to begin a walk. */
struct share {
	u32 var;
	u16 methods;
	u32 next_slot;
};

/* Steps to the next variable with slots that are in @set and not in @without. */
static inline bool share_next(const struct code *code, const struct set *set,
			      const struct set *without, struct share *share)
{
	u32 slot = set_next(set, without, share->next_slot);

	if (slot == NO_MEMBER)
		return false;
	share->var = code->slots.at[slot].var;
	share->methods = 0;
	do {
		share->methods |= method_bit(code->slots.at[slot].method);
		share->next_slot = slot + 1;
		slot = set_next(set, without, slot + 1);
	} while (slot != NO_MEMBER && code->slots.at[slot].var == share->var);
	return true;
}

#endif /* PSMU_PROGRAM_CODE_H */
