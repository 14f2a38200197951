/* SPDX-License-Identifier: MIT */
/*
 * The static check. Its parts return 0, -ENOMEM, or -E2BIG when they have used
 * up the work allowed.
 *
 * A set of ticks is one word. Ticks below EXACT_TICKS have a bit each, and later
 * ones share a bit with those a whole number of periods away. Ticks count from
 * the start of a branch, since that is what its siblings have in common with it.
 */
#ifndef PSMU_PROGRAM_CHECK_CHECK_H
#define PSMU_PROGRAM_CHECK_CHECK_H

#include "program/compile/code.h"

#define EXACT_TICKS 4
#define TICK_PERIOD (64 - EXACT_TICKS)
#define FIRST_TICK 1ULL

/* Steps, not time, so that the result is the same on every machine. */
#define MAX_CHECK_STEPS (1ULL << 27)

/**
 * struct check - one run of the check
 * @code: the program being checked
 * @steps: the work done
 * @later: by instruction: the next in the text of its branch, or NOWHERE
 * @reach: by instruction: the ticks in which a thread may get there
 * @ends: by parallel statement and code bit: the ticks that it may end with that code
 * @first_end: by parallel statement: where its part of @ends begins
 * @overlaps: by branch: one spawner may have several threads of it alive
 * @report: the user's callback for each finding, or NULL
 * @context: for @report
 * @texts: a tree of the findings so far
 * @first_text: the first of them
 * @nr_findings: how many are in @texts
 */
struct check {
	const struct code *code;
	u64 steps;
	u32 *later;
	u64 *reach;
	u64 *ends;
	u32 *first_end;
	bool *overlaps;
	psmu_finding_fn report;
	void *context;
	void *texts;
	const char *first_text;
	int nr_findings;
};

/**
 * struct wait_site - a place where a thread may stand in a deadlock
 * @instr: a call, or a parallel statement whose children have not all completed
 * @calls: the slots that the thread holds there; at a join, those that follow @completion
 * @codes: what it may end the tick with; at a join, after @completion
 * @ticks: the ticks for which a deadlock here has not been ruled out
 * @cause: with any @ticks, a site that it may wait for
 * @completion: at a join, a code that is still possible
 * @blocker: at a call, the method that @cause holds
 */
struct wait_site {
	const struct instr *instr;
	const struct set *calls;
	u64 codes;
	u64 ticks;
	u32 cause;
	u8 completion;
	u8 blocker;
};

/* findings.c */
int check_found(struct check *check, enum psmu_finding finding, const char *fmt, ...)
	PSMU__PRINTF(3, 4);
int check_report_cycles(struct check *check, const struct wait_site *sites, u32 count);

/* spawns.c */
int check_spawns(struct check *check);

/* ticks.c */
u64 ticks_add(struct check *check, u64 a, u64 b);
u64 ticks_meeting(struct check *check, u64 ticks, u64 offsets, u64 goal);
int check_find_ticks(struct check *check);

/* waits.c */
int check_waits(struct check *check);

#define for_each_instr(index, check, branch)                                         \
	for ((index) = (check)->code->branches.at[branch].entry; (index) != NOWHERE; \
	     (index) = (check)->later[index])

static inline bool is_loop_head(const struct instr *instr)
{
	return instr->opcode == OP_JUMP &&
	       (instr->stmt->kind == STMT_LOOP || instr->stmt->kind == STMT_REPEAT);
}

static inline int check_budget(const struct check *check)
{
	return check->steps > MAX_CHECK_STEPS ? -E2BIG : 0;
}

/* The codes from SHARED_CODE on count as one, as they do in predictions. */
static inline u64 par_ends(const struct check *check, u32 par, u32 completion)
{
	return check->ends[check->first_end[par] + min_u64(completion, SHARED_CODE)];
}

static inline const struct psmu_var *called_var(const struct code *code, const struct instr *call)
{
	return code->vars.at[call->operand].var;
}

#endif /* PSMU_PROGRAM_CHECK_CHECK_H */
