/* SPDX-License-Identifier: MIT */
/* Makes up an operation that fits the state of a thread, so that domains get far. */
#ifndef SELFTESTS_CORE_DRIVER_OPS_H
#define SELFTESTS_CORE_DRIVER_OPS_H

#include "invariants.h"
#include "seeded.h"

/* The includer's: every choice comes from here. */
static u32 below(u32 bound);

/* Not for 0, which a fuzzer likes best. */
static bool one_in(u32 count)
{
	return below(count) == count - 1;
}

static u64 odd_number(void)
{
	static const u64 edges[] = { PSM_CODE_BITS, PSM_MAX_CODES,    U32_MAX,
				     PSM_MAX_TICK,  PSM_MAX_TICK + 1, PSM_NEVER };

	return one_in(3) ? edges[below(ARRAY_SIZE(edges))] : below(8);
}

/* One in the thread's scope. The first is the domain's own. */
static struct psm_var *some_var(const struct psm_thread *thread)
{
	struct psm_var *var = psm_table_find(&dom->tables.vars, 1 + below(dom->tables.vars.last));

	for (; var && thread; thread = psm_parent(thread)) {
		if (psm_ref_get(&var->owner) == thread)
			return var;
	}
	return psm_table_find(&dom->tables.vars, 1);
}

static u64 some_tick(void)
{
	return one_in(200) ? PSM_MAX_TICK : min(dom->tick + 1 + below(6), PSM_MAX_TICK);
}

/* 0 if the child is to be adopted. */
static u32 some_carrier(void)
{
	u32 id = below(NR_CARRIERS + 1);

	return psm_carrier_find(dom, id) ? id : 0;
}

/* Some of @codes, and at least one. */
static u64 some_of(u64 codes)
{
	return one_in(4) ? (codes & below(16)) ?: codes : codes;
}

static struct psm_op some_name(void)
{
	struct psm_op op = OP(NAME, .flags = one_in(2) ? PSM_OP_F_TAIL : 0);

	memset(op.name, 'a' + below(4), below(sizeof(op.name)));
	return op;
}

static struct psm_op some_reap(const struct psm_thread *thread, u64 codes)
{
	const struct psm_spawned_set *spawned_set = psm_spawned_set_of(thread);

	if (thread->spawned && thread->depth > 1 && one_in(2))
		return OP(REAP, .codes = codes, .cookie = PSM_NEVER, .flags = PSM_OP_F_FINAL);
	return OP(REAP, .codes = codes,
		  .cookie = spawned_set && one_in(2) ? below(spawned_set->nr_added + 1) :
						       PSM_NEVER);
}

static struct psm_op some_queue(u64 codes, u64 tick)
{
	u8 flags = one_in(2) ? PSM_OP_F_DECLINE : 0;

	if (one_in(4))
		return OP(QUEUE, .codes = codes, .cookie = tick, .flags = flags | PSM_OP_F_ONCE);
	return OP(QUEUE, .codes = codes | PAUSE, .cookie = tick, .flags = flags);
}

static struct psm_op some_pause(const struct psm_thread *thread)
{
	u64 codes = some_of(all_codes(thread)), tick = one_in(8) ? PSM_NEVER : some_tick();

	if (thread->depth == 1 && one_in(4))
		return OP(PAUSE, .codes = codes, .cookie = one_in(4) ? tick : 0,
			  .flags = PSM_OP_F_GUESS, .var = some_var(thread)->id, .methods = PRESENT);
	switch (below(12)) {
	case 10:
	case 11:
		/* Always alike, so that waiter groups form. */
		return OP(PAUSE, .codes = all_codes(thread),
			  .cookie = (dom->tick / 8 + 1) * 8 % PSM_MAX_TICK, .flags = PSM_OP_F_AWAIT,
			  .var = 1, .methods = PRESENT, .arg = 1 << STATE_PRESENT);
	case 1:
		return OP(PAUSE, .codes = codes, .cookie = tick);
	case 2:
		return OP(PAUSE, .codes = codes | PAUSE, .cookie = tick, .flags = PSM_OP_F_AWAIT,
			  .var = some_var(thread)->id, .methods = PRESENT,
			  .arg = 1 << STATE_PRESENT);
	case 3:
		return OP(PAUSE, .codes = codes, .var = some_var(thread)->id, .methods = PRESENT);
	case 4:
		return OP(UNLINK, .codes = codes, .cookie = one_in(2) ? 0 : some_tick());
	case 5:
		return some_reap(thread, codes);
	case 6:
	case 7:
		return some_queue(codes, tick);
	default:
		return OP(PAUSE, .codes = codes);
	}
}

/* Its opcode is 0 if the thread can only pause. */
static struct psm_op some_end(const struct psm_thread *thread)
{
	u64 ends = (thread->abort ? all_codes(thread) : thread->codes) & ~PAUSE;

	if (!ends)
		return (struct psm_op){};
	if (psm_has_spawned(thread))
		return OP(DISBAND);
	return OP(EXIT, .arg = one_in(thread->spawned ? 30 : 3) ? fls64(ends) - 1 : __ffs64(ends));
}

static struct psm_op some_withdrawal(const struct psm_thread *thread, const struct psm_var *var)
{
	const struct psm_booking *booking = psm_booking_find(dom, thread, var);
	struct psm_op op = OP(WITHDRAW, .var = var->id, .methods = 1 + below(3));

	if (op.methods == EMIT && booking && really_held(booking) & EMIT)
		op.flags = PSM_OP_F_SPENT;
	return op;
}

static struct psm_op some_call(const struct psm_thread *thread)
{
	const struct psm_var *var = some_var(thread);

	switch (below(8)) {
	case 0:
	case 1:
	case 2:
		return OP(PREDICT, .var = var->id, .methods = below(4));
	case 3:
	case 4:
		return some_withdrawal(thread, var);
	case 5:
		if (psm_ref_get(&var->owner) == thread && !psm_has_spawned(thread))
			return OP(DROP, .var = var->id);
		return OP(TOUCH, .var = var->id);
	default:
		if (one_in(16))
			return OP(WAIT, .var = var->id, .methods = EMIT, .flags = PSM_OP_F_CHANGE,
				  .arg = host.cells[var->id].version - below(2));
		if (psm_recovers(dom) && one_in(8))
			return OP(WAIT, .var = var->id, .methods = PRESENT,
				  .flags = PSM_OP_F_REPAIR, .arg = EMIT);
		return OP(WAIT, .var = var->id, .methods = PRESENT);
	}
}

static struct psm_op some_aside(const struct psm_thread *thread)
{
	switch (below(9)) {
	case 0:
		return OP(HOOK, .arg = below(3));
	case 1:
		/* A member's name is its place. */
		return thread->depth > 1 ? some_name() : OP(FORGET);
	case 2:
		return OP(CALL_ON, .arg = below(dom->tables.threads.last + 2));
	case 3:
		return OP(PAIR, .arg = below(dom->tables.threads.last + 2));
	case 4:
		return OP(VALUE, .var = odd_number(), .codes = odd_number());
	case 5:
		return OP(BUSY, .var = some_var(thread)->id, .arg = below(2));
	case 6:
		return OP(BUSY, .arg = one_in(8));
	default:
		return OP(NARROW, .codes = some_of(thread->codes));
	}
}

static struct psm_op for_running(const struct psm_thread *thread)
{
	bool room = dom->census.threads < 24 && thread->depth < 6;
	const struct psm_spawned_set *spawned_set = psm_spawned_set_of(thread);

	if (thread->abort)
		return one_in(4) ? OP(HOOK, .arg = below(3)) : some_end(thread);
	switch (below(20)) {
	case 1:
	case 2:
		if (!room)
			return some_end(thread);
		return OP(FORK, .arg = one_in(64) ? PSM_CODE_BITS + 1 : 2 + below(3));
	case 3:
	case 4:
		return room ? OP(SPAWN, .arg = some_carrier()) : some_end(thread);
	case 5:
	case 6:
		return OP(ORDER, .arg = 1 + below(3),
			  .cookie = spawned_set ? below(spawned_set->nr_added) : 0);
	case 7:
		return thread->depth > 1 || one_in(8) ? some_end(thread) : OP(FORGET);
	case 8:
	case 9:
	case 10:
	case 11:
		return some_call(thread);
	case 12:
	case 13:
		return some_aside(thread);
	default:
		return thread->codes & PAUSE ? some_pause(thread) : some_end(thread);
	}
}

static struct psm_op for_forking(const struct psm_thread *thread)
{
	const struct psm_fork *fork = psm_fork_of(thread);
	const struct psm_var *var = some_var(thread);
	const struct psm_booking *booking = psm_booking_find(dom, thread, var);
	u64 codes = psm_codes_below(fork->nr_codes);
	u16 methods = booking ? booking->held : 0;

	/* If the parent cannot pause, neither can its children. */
	if (!fork->nr_added || one_in(4))
		return OP(CHILD, .codes = some_of(thread->codes & PAUSE ? codes : codes & ~PAUSE),
			  .arg = some_carrier());
	if (psm_ref_get(&var->owner) == thread && !psm_has_spawned(thread))
		methods = 1 + below(3);
	if (methods && !one_in(3)) {
		if (one_in(2) || (booking && psm_booking_kept(booking, ~0ULL) & methods))
			return OP(GRANT, .var = var->id, .methods = methods);
		return OP(KEEP, .var = var->id, .methods = methods,
			  .codes = some_of(codes & ~PAUSE));
	}
	for (u32 code = 0; code < min(fork->nr_codes, PSM_CODE_BITS); code++) {
		if (!fork->codes[code].after)
			return OP(AFTER, .arg = code, .codes = some_of(thread->codes));
	}
	return one_in(16) ? some_name() : OP(JOIN);
}

static struct psm_op for_any_member(const struct psm_thread *thread)
{
	if (one_in(5000))
		return OP(FAIL, .arg = EIO);
	if (one_in(100))
		return OP(MISTAKE);
	if (one_in(thread->wait.flags & PSM_OP_F_GUESS ? 8 : 200))
		return OP(DROP_GUESS);
	if (thread->state == PSM_THREAD_RUNNING && one_in(30))
		return OP(DEFER_DEATH, .cookie = some_tick());
	if (psm_is_expendable(thread) && one_in(thread->failing ? 3 : 60))
		return thread->failing || one_in(2) ? OP(DIE) : OP(FAIL_MEMBER);
	if (psm_carries_on(dom) && one_in(20))
		return OP(DISOWN, .arg = below(3), .flags = one_in(2) ? PSM_OP_F_SPAWNED : 0);
	if (thread->state == PSM_THREAD_RUNNING)
		return for_running(thread);
	if (thread->state == PSM_THREAD_FORKING)
		return for_forking(thread);
	if (psm_ref_get(&dom->hooks.active) == thread)
		return OP(HOOK_DONE);
	if (thread->depth == 1 && (thread->life.newcomer || thread->state == PSM_THREAD_UNLINKED) &&
	    !psm_has_spawned(thread) && one_in(10))
		return OP(EXIT);
	if (thread->state == PSM_THREAD_UNLINKED && !one_in(2))
		return one_in(4) ? OP(PREDICT, .var = 1, .methods = 1 + below(3)) :
				   OP(LINK, .cookie = one_in(4) ? some_tick() : 0);
	return (struct psm_op){};
}

/* Its opcode is 0 if the thread has nothing to say. */
static struct psm_op some_op(const struct psm_thread *thread)
{
	struct psm_op op = for_any_member(thread);

	if (!thread->life.observer)
		return op;
	if (one_in(40))
		return OP(EXIT, .arg = one_in(2) ? PSM_CODE_EXIT : PSM_CODE_FINISH);
	if (op.opcode == PSM_OP_FORK || op.opcode == PSM_OP_SPAWN || op.opcode == PSM_OP_QUEUE ||
	    op.opcode == PSM_OP_PAIR)
		return OP(HOOK, .arg = PSM_HOOK_OUTERMOST);
	return op;
}

static void corrupt(struct psm_op *op)
{
	switch (below(8)) {
	case 0:
		*op = (struct psm_op){ .opcode = below(LAST_OPCODE + 2), .thread = op->thread };
		break;
	case 1:
		op->thread = odd_number();
		break;
	case 2:
		op->var = odd_number();
		break;
	case 3:
		op->arg = odd_number();
		break;
	case 4:
		op->codes = odd_number();
		break;
	case 5:
		op->methods = odd_number();
		break;
	case 6:
		op->flags ^= 1U << below(8);
		break;
	default:
		op->cookie = odd_number();
	}
}

#endif /* SELFTESTS_CORE_DRIVER_OPS_H */
