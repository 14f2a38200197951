// SPDX-License-Identifier: MIT
/*
 * The code of the statements that pause. An abort or a suspend around one needs its
 * signal tested in each tick, so there it is a loop of pauses. Elsewhere it is dormant.
 */
#include "program/compile/compiler.h"

static u32 nr_guards(const struct compiler *compiler)
{
	return compiler->guards.count - compiler->fence.guards;
}

static enum rest if_unguarded(const struct compiler *compiler, enum rest rest)
{
	return nr_guards(compiler) ? REST_TICK : rest;
}

/* Each guard looks at its signal, outermost first. Returns where the next tick begins. */
static u32 compile_pause(struct compiler *compiler, struct job job, enum rest rest)
{
	u32 i, count = nr_guards(compiler), pause = job.at;
	u32 first = count ? compiler_reserve(compiler, count) : job.next;

	FILL(compiler, &job, OP_PAUSE, .next = first, .rest = if_unguarded(compiler, rest));
	for (i = 0; i < count && !compiler->error; i++) {
		const struct guard *guard = &compiler->guards.at[compiler->fence.guards + i];
		u32 present = guard->trap == NOWHERE ? pause : compiler_reserve(compiler, 1);

		job.stmt = guard->stmt;
		job.at = first + i;
		fill_call(compiler, &job, guard->var, present,
			  i + 1 < count ? job.at + 1 : job.next);
		job.at = present;
		if (guard->trap != NOWHERE)
			fill_exit(compiler, job, guard->trap);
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

static void compile_await(struct compiler *compiler, const struct job *job)
{
	u32 pause = compiler_reserve(compiler, 1);

	fill_call(compiler, job, compiler_resolve(compiler, job->stmt, job->stmt->var), job->next,
		  pause);
	compile_pause(compiler, job_at(job, pause, job->at), REST_TICK);
}

static void compile_sync(struct compiler *compiler, const struct job *job)
{
	u32 pause = compiler_reserve(compiler, 1);

	FILL(compiler, job, OP_SYNC, .next = job->next, .other = pause);
	compile_pause(compiler, job_at(job, pause, job->at), REST_TICK);
}

/* A constant takes only one of the two ways, which keeps the other out of the prediction. */
static void fill_count(struct compiler *compiler, const struct job *job, enum rest rest, u32 some,
		       u32 none)
{
	if (count_is(job->stmt, 0))
		some = none;
	else if (job->stmt->from.constant)
		none = some;
	FILL(compiler, job, OP_COUNT, .next = some, .other = none,
	     .rest = if_unguarded(compiler, rest));
}

static void compile_sleep(struct compiler *compiler, const struct job *job)
{
	bool forever = count_is(job->stmt, PSMU_FOREVER);
	bool loops = nr_guards(compiler) && !forever && !count_is(job->stmt, 1);
	u32 last = compiler_reserve(compiler, loops ? 3 : 1), more = last + 1;
	struct job due = job_at(job, last + 2, NOWHERE);

	fill_count(compiler, job, REST_SLEEP, loops ? due.at : last, job->next);
	/* The last pause is apart, so that only its tick has the bookings of what follows. */
	if (loops) {
		FILL(compiler, &due, OP_DUE, .next = last, .other = more);
		compile_pause(compiler, job_at(job, more, due.at), REST_TICK);
	}
	compile_pause(compiler, job_at(job, last, forever ? last : job->next), REST_SLEEP);
}

static void compile_beat(struct compiler *compiler, const struct job *job)
{
	u32 body = compiler_reserve(compiler, 2), pause = body + 1;

	FILL(compiler, job, OP_BEAT, .next = body, .other = pause);
	compile_pause(compiler, job_at(job, pause, job->next), REST_BEAT);
	push_part(compiler, job, 0, body, pause);
}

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

	fill_count(compiler, job, REST_AWAIT, base + FIRST, base + ONLY);
	part.at = base + ONLY;
	fill_call(compiler, &part, var, base + THEN, base + OTHERWISE);
	part.at = base + FIRST;
	fill_call(compiler, &part, var, base + THEN, base + PAUSE);
	compile_pause(compiler, job_at(job, base + PAUSE, base + LATER), REST_AWAIT);
	part.at = base + LATER;
	fill_call(compiler, &part, var, base + THEN, base + DUE);
	part.at = base + DUE;
	FILL(compiler, &part, OP_DUE,
	     .next = base + (count_is(job->stmt, PSMU_FOREVER) ? PAUSE : OTHERWISE),
	     .other = base + PAUSE, .rest = if_unguarded(compiler, REST_AWAIT));
	push_part(compiler, job, 1, base + OTHERWISE, job->next);
	push_part(compiler, job, 0, base + THEN, job->next);
}

/* An unlinked thread can test no signal. A suspend can wait until it is back, but no abort. */
static void compile_unlinked(struct compiler *compiler, const struct job *job)
{
	bool watched = false;
	size_t i;

	for (i = compiler->fence.guards; i < compiler->guards.count; i++)
		watched |= compiler->guards.at[i].trap != NOWHERE;
	push_part(compiler, job, watched, job->at, job->next);
}

static void compile_away(struct compiler *compiler, const struct job *job)
{
	u32 body = compiler_reserve(compiler, 2), back = job->next;
	struct job link = job_at(job, body + 1, NOWHERE);

	FILL(compiler, job, OP_UNLINK, .next = body);
	if (nr_guards(compiler))
		back = compile_pause(
			compiler, job_at(job, compiler_reserve(compiler, 1), job->next), REST_TICK);
	FILL(compiler, &link, OP_LINK, .next = back);
	if (!compiler->error)
		compiler->code->instrs.at[job->at].other = back;
	push_tail(compiler, job, NOWHERE, NOWHERE);
	compiler_fence(compiler, true);
	push_part(compiler, job, 0, body, link.at);
}

void compile_wait(struct compiler *compiler, struct job job, bool has_handle)
{
	u32 pause = compiler_reserve(compiler, nr_guards(compiler) ? 2 : 1);

	FILL(compiler, &job, OP_ENDED, .next = job.next, .other = pause, .operand = has_handle);
	job.at = nr_guards(compiler) ? pause + 1 : job.next;
	compile_pause(compiler, job_at(&job, pause, job.at), REST_REAP);
	if (nr_guards(compiler))
		FILL(compiler, &job, OP_ENDED, .next = job.next, .other = pause,
		     .operand = has_handle);
}

void compile_rest(struct compiler *compiler, const struct job *job)
{
	switch (job->stmt->kind) {
	case STMT_AWAIT:
		compile_await(compiler, job);
		break;
	case STMT_SYNC:
		compile_sync(compiler, job);
		break;
	case STMT_SLEEP:
		compile_sleep(compiler, job);
		break;
	case STMT_BEAT:
		compile_beat(compiler, job);
		break;
	case STMT_AWAIT_FOR:
		compile_await_for(compiler, job);
		break;
	case STMT_UNLINKED:
		compile_unlinked(compiler, job);
		break;
	case STMT_AWAY:
		compile_away(compiler, job);
		break;
	case STMT_WAIT:
		compile_wait(compiler, *job, job->stmt->from.size);
		break;
	default:
		compile_pause(compiler, *job, REST_TICK);
	}
}
