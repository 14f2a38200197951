// SPDX-License-Identifier: MIT
/*
 * The code of the statements that pause. A preemption (an abort or a suspend) around one needs its
 * signal tested in each tick, so there the statement is a loop of one-tick pauses. Elsewhere the
 * thread is dormant: the engine does not wake it until the statement is over.
 */
#include "program/compile/compiler.h"

static u32 nr_preemptions(const struct compiler *compiler)
{
	return compiler->preemptions.count - compiler->boundary.preemptions;
}

static enum pause_kind unless_preemptible(const struct compiler *compiler, enum pause_kind kind)
{
	return nr_preemptions(compiler) ? PAUSE_TICK : kind;
}

/* After the pause, each preemption tests its signal, outermost first. Returns where that begins. */
static u32 compile_pause(struct compiler *compiler, struct job job, enum pause_kind kind)
{
	u32 i, count = nr_preemptions(compiler), pause = job.at;
	u32 first = count ? compiler_reserve(compiler, count) : job.next;

	FILL(compiler, &job, OP_PAUSE, .next = first,
	     .pause_kind = unless_preemptible(compiler, kind));
	for (i = 0; i < count && !compiler->error; i++) {
		const struct preemption *preemption =
			&compiler->preemptions.at[compiler->boundary.preemptions + i];
		u32 present = preemption->trap == NOWHERE ? pause : compiler_reserve(compiler, 1);

		job.stmt = preemption->stmt;
		job.at = first + i;
		fill_call(compiler, &job, preemption->var, present,
			  i + 1 < count ? job.at + 1 : job.next);
		job.at = present;
		if (preemption->trap != NOWHERE)
			fill_exit(compiler, job, preemption->trap);
	}
	return first;
}

static struct job job_at(const struct job *job, u32 at, u32 next)
{
	struct job part = *job;

	part.at = at;
	part.next = next;
	return part;
}

/* An await or a sync tries, or else pauses and tries again. */
static void compile_retry(struct compiler *compiler, const struct job *job)
{
	const struct psmu_stmt *stmt = job->stmt;
	u32 pause = compiler_reserve(compiler, 1);

	if (stmt->kind == STMT_SYNC)
		FILL(compiler, job, OP_SYNC, .next = job->next, .other = pause);
	else
		fill_call(compiler, job, compiler_resolve(compiler, stmt, stmt->var), job->next,
			  pause);
	compile_pause(compiler, job_at(job, pause, job->at), PAUSE_TICK);
}

/* A constant count goes only to @some or to @none, which keeps the other out of the prediction. */
static void fill_count(struct compiler *compiler, const struct job *job, enum pause_kind kind,
		       u32 some, u32 none)
{
	if (count_is(job->stmt, 0))
		some = none;
	else if (job->stmt->from.constant)
		none = some;
	FILL(compiler, job, OP_COUNT, .next = some, .other = none,
	     .pause_kind = unless_preemptible(compiler, kind));
}

static void compile_sleep(struct compiler *compiler, const struct job *job)
{
	bool forever = count_is(job->stmt, PSMU_FOREVER);
	bool loops = nr_preemptions(compiler) && !forever && !count_is(job->stmt, 1);
	u32 last = compiler_reserve(compiler, loops ? 3 : 1), more = last + 1;
	struct job due = job_at(job, last + 2, NOWHERE);

	fill_count(compiler, job, PAUSE_SLEEP, loops ? due.at : last, job->next);
	/* The last pause is apart, so that only its tick has the bookings of what follows. */
	if (loops) {
		FILL(compiler, &due, OP_DUE, .next = last, .other = more);
		compile_pause(compiler, job_at(job, more, due.at), PAUSE_TICK);
	}
	compile_pause(compiler, job_at(job, last, forever ? last : job->next), PAUSE_SLEEP);
}

static void compile_every(struct compiler *compiler, const struct job *job)
{
	u32 body = compiler_reserve(compiler, 2), pause = body + 1;

	FILL(compiler, job, OP_PERIOD, .next = body, .other = pause);
	compile_pause(compiler, job_at(job, pause, job->next), PAUSE_PERIOD);
	push_part(compiler, job, 0, body, pause);
}

/* The signal is tested once ONLY for a count of 0; else FIRST, and LATER after each PAUSE. */
static void compile_await_for(struct compiler *compiler, const struct job *job)
{
	enum {
		ONLY,
		FIRST,
		PAUSE,
		LATER,
		DUE,
		THEN,
		OTHERWISE,
		NR_INSTRS
	};
	u32 var = compiler_resolve(compiler, job->stmt, job->stmt->var);
	u32 base = compiler_reserve(compiler, NR_INSTRS);
	struct job part = *job;

	fill_count(compiler, job, PAUSE_AWAIT, base + FIRST, base + ONLY);
	part.at = base + ONLY;
	fill_call(compiler, &part, var, base + THEN, base + OTHERWISE);
	part.at = base + FIRST;
	fill_call(compiler, &part, var, base + THEN, base + PAUSE);
	compile_pause(compiler, job_at(job, base + PAUSE, base + LATER), PAUSE_AWAIT);
	part.at = base + LATER;
	fill_call(compiler, &part, var, base + THEN, base + DUE);
	part.at = base + DUE;
	FILL(compiler, &part, OP_DUE,
	     .next = base + (count_is(job->stmt, PSMU_FOREVER) ? PAUSE : OTHERWISE),
	     .other = base + PAUSE, .pause_kind = unless_preemptible(compiler, PAUSE_AWAIT));
	push_part(compiler, job, 1, base + OTHERWISE, job->next);
	push_part(compiler, job, 0, base + THEN, job->next);
}

/* An unlinked thread can test no signal. A suspend can wait until it is back, but no abort. */
static void compile_unlinked(struct compiler *compiler, const struct job *job)
{
	bool abortable = false;
	size_t i;

	for (i = compiler->boundary.preemptions; i < compiler->preemptions.count; i++)
		abortable |= compiler->preemptions.at[i].trap != NOWHERE;
	push_part(compiler, job, abortable, job->at, job->next);
}

static void compile_unlinked_body(struct compiler *compiler, const struct job *job)
{
	u32 body = compiler_reserve(compiler, 2), back = job->next;
	struct job link = job_at(job, body + 1, NOWHERE);

	FILL(compiler, job, OP_UNLINK, .next = body);
	if (nr_preemptions(compiler))
		back = compile_pause(compiler,
				     job_at(job, compiler_reserve(compiler, 1), job->next),
				     PAUSE_TICK);
	FILL(compiler, &link, OP_LINK, .next = back);
	if (!compiler->error)
		compiler->code->instrs.at[job->at].other = back;
	push_tail(compiler, job, NOWHERE, NOWHERE);
	compiler_push_boundary(compiler, true);
	push_part(compiler, job, 0, body, link.at);
}

void compile_wait(struct compiler *compiler, struct job job, bool has_handle)
{
	u32 pause = compiler_reserve(compiler, nr_preemptions(compiler) ? 2 : 1);

	FILL(compiler, &job, OP_ENDED, .next = job.next, .other = pause, .operand = has_handle);
	job.at = nr_preemptions(compiler) ? pause + 1 : job.next;
	compile_pause(compiler, job_at(&job, pause, job.at), PAUSE_REAP);
	if (nr_preemptions(compiler))
		FILL(compiler, &job, OP_ENDED, .next = job.next, .other = pause,
		     .operand = has_handle);
}

void compile_pausing_stmt(struct compiler *compiler, const struct job *job)
{
	switch (job->stmt->kind) {
	case STMT_AWAIT:
	case STMT_SYNC:
		compile_retry(compiler, job);
		break;
	case STMT_SLEEP:
		compile_sleep(compiler, job);
		break;
	case STMT_EVERY:
		compile_every(compiler, job);
		break;
	case STMT_AWAIT_FOR:
		compile_await_for(compiler, job);
		break;
	case STMT_UNLINKED:
		compile_unlinked(compiler, job);
		break;
	case STMT_UNLINKED_BODY:
		compile_unlinked_body(compiler, job);
		break;
	case STMT_JOIN_THREAD:
		compile_wait(compiler, *job, job->stmt->from.size);
		break;
	default:
		compile_pause(compiler, *job, PAUSE_TICK);
	}
}
