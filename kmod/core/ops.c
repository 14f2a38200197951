// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Take operations from a queue, check them, and pass them on. */
#include "steps.h"

#define PSM_HIGHEST_ERRNO 255

/* The fields of struct psm_op that an opcode uses. */
#define F_METHODS (1U << 0)
#define F_VAR (1U << 1)
#define F_ARG (1U << 2)
#define F_CODES (1U << 3)
#define F_COOKIE (1U << 4)
#define F_NAME (F_VAR | F_ARG | F_CODES | F_COOKIE)
#define F_CALL (F_VAR | F_METHODS)

/* The states that its thread may be in. */
#define S_RUNNING (1U << PSM_THREAD_RUNNING)
#define S_FORKING (1U << PSM_THREAD_FORKING)
#define S_PAUSED (1U << PSM_THREAD_JOINING | 1U << PSM_THREAD_PAUSED)
#define S_UNLINKED (1U << PSM_THREAD_UNLINKED)
#define S_ANY 0xffff

static const struct psm_op_rule {
	u8 fields;
	u16 states;
	u8 flags;
} psm_op_rules[] = {
	[PSM_OP_ADOPT] = { F_ARG | F_CODES | F_COOKIE, 0, PSM_OP_F_SPAWNED },
	[PSM_OP_NAME] = { F_NAME, S_RUNNING | S_FORKING, PSM_OP_F_TAIL },
	[PSM_OP_PREDICT] = { F_CALL, S_RUNNING | S_UNLINKED, 0 },
	[PSM_OP_FORGET] = { 0, S_RUNNING | S_UNLINKED, 0 },
	[PSM_OP_WITHDRAW] = { F_CALL, S_RUNNING, PSM_OP_F_SPENT },
	[PSM_OP_NARROW] = { F_CODES, S_RUNNING, 0 },
	[PSM_OP_TOUCH] = { F_VAR, S_RUNNING, 0 },
	[PSM_OP_WAIT] = { F_CALL | F_ARG, S_RUNNING, PSM_OP_F_CHANGE | PSM_OP_F_REPAIR },
	[PSM_OP_PAUSE] = { F_CALL | F_ARG | F_CODES | F_COOKIE, S_RUNNING,
			   PSM_OP_F_AWAIT | PSM_OP_F_GUESS },
	[PSM_OP_EXIT] = { F_ARG, S_ANY, 0 },
	[PSM_OP_FORK] = { F_ARG, S_RUNNING, 0 },
	[PSM_OP_CHILD] = { F_ARG | F_CODES | F_COOKIE, S_FORKING, 0 },
	[PSM_OP_GRANT] = { F_CALL, S_FORKING, 0 },
	[PSM_OP_KEEP] = { F_CALL | F_CODES, S_FORKING, 0 },
	[PSM_OP_AFTER] = { F_ARG | F_CODES, S_FORKING, 0 },
	[PSM_OP_JOIN] = { 0, S_FORKING, 0 },
	[PSM_OP_DROP] = { F_VAR, S_RUNNING, 0 },
	[PSM_OP_HOOK] = { F_ARG, S_RUNNING, 0 },
	[PSM_OP_HOOK_DONE] = { 0, S_PAUSED, 0 },
	[PSM_OP_FAIL] = { F_ARG | F_COOKIE, S_ANY, 0 },
	[PSM_OP_UNLINK] = { F_CODES | F_COOKIE, S_RUNNING, 0 },
	[PSM_OP_LINK] = { F_COOKIE, S_UNLINKED, 0 },
	[PSM_OP_SPAWN] = { F_ARG | F_COOKIE, S_RUNNING, 0 },
	[PSM_OP_ORDER] = { F_ARG | F_COOKIE, S_RUNNING, 0 },
	[PSM_OP_REAP] = { F_CODES | F_COOKIE, S_RUNNING, PSM_OP_F_FINAL },
	[PSM_OP_DISBAND] = { 0, S_RUNNING, 0 },
	[PSM_OP_QUEUE] = { F_CODES | F_COOKIE, S_RUNNING, PSM_OP_F_DECLINE | PSM_OP_F_ONCE },
	[PSM_OP_CALL_ON] = { F_ARG, S_RUNNING, 0 },
	[PSM_OP_PAIR] = { F_ARG, S_RUNNING, 0 },
	[PSM_OP_VALUE] = { F_METHODS | F_NAME, S_ANY, 0 },
	[PSM_OP_BUSY] = { F_VAR | F_ARG, S_RUNNING | S_UNLINKED, 0 },
	[PSM_OP_DISOWN] = { F_ARG, S_ANY, PSM_OP_F_SPAWNED },
	[PSM_OP_MISTAKE] = { 0, S_ANY, 0 },
	[PSM_OP_DEFER_DEATH] = { F_COOKIE, S_RUNNING | S_UNLINKED, 0 },
	[PSM_OP_DROP_GUESS] = { 0, S_ANY, 0 },
	[PSM_OP_FAIL_MEMBER] = { 0, S_ANY, 0 },
	[PSM_OP_DIE] = { 0, S_ANY, 0 },
};

static __always_inline bool psm_is_one_method(u16 methods)
{
	return methods && !(methods & (methods - 1));
}

/* Remember the call that a wait or a pause names. */
static __always_inline int psm_op_set_call(struct psm_thread *thread, const struct psm_op *op)
{
	if (!psm_is_one_method(op->methods))
		return -EPROTO;
	thread->wait.var = op->var;
	thread->wait.method = __ffs64(op->methods);
	thread->wait.flags = op->flags;
	thread->wait.arg.raw = op->arg;
	return 0;
}

/* NULL unless there is such a variable, with such methods. */
static __always_inline struct psm_var *psm_op_var(const struct psm_domain *dom,
						  const struct psm_op *op)
{
	struct psm_var *var = psm_table_find(&dom->tables.vars, op->var);

	return var && !(op->methods >> var->nr_methods) ? var : NULL;
}

static __always_inline int psm_op_withdraw(struct psm_domain *dom, struct psm_thread *thread,
					   const struct psm_op *op)
{
	struct psm_var *var = psm_op_var(dom, op);
	struct psm_booking *booking;

	if (!var)
		return -EPROTO;
	booking = psm_booking_find(dom, thread, var);
	if (op->flags & PSM_OP_F_SPENT) {
		struct psm_counters *counters = psm_ref_peek(&var->counters);

		if (!booking || !psm_is_one_method(op->methods) || !(booking->held & op->methods))
			return -EPROTO;
		/* The release in psm_booking_hold() puts this first, for count_bookings(). */
		WRITE_ONCE(counters->spent, ++var->spent);
	}
	if (booking)
		psm_booking_hold(dom, booking, booking->held & ~op->methods);
	return 0;
}

static __always_inline int psm_op_wait(struct psm_domain *dom, struct psm_thread *thread,
				       const struct psm_op *op)
{
	struct psm_var *var = psm_op_var(dom, op);

	if (!var || thread->abort || psm_op_set_call(thread, op))
		return -EPROTO;
	if (unlikely(op->flags & PSM_OP_F_REPAIR) &&
	    (op->flags & PSM_OP_F_CHANGE || op->arg >> var->nr_methods || !psm_recovers(dom)))
		return -EPROTO;
	psm_wait(dom, thread, var, PSM_EVENT_ENABLED);
	return 0;
}

static __always_inline bool psm_pause_flags_ok(const struct psm_thread *thread,
					       const struct psm_op *op)
{
	if (!op->flags)
		return !op->arg;
	if (op->flags == PSM_OP_F_GUESS)
		return op->var && !op->arg && thread->depth == 1;
	/* An await must allow a pause in later ticks, since the core repeats it for the thread. */
	return op->flags == PSM_OP_F_AWAIT && op->var && op->codes & psm_bit(PSM_CODE_PAUSE);
}

static __always_inline int psm_op_pause(struct psm_domain *dom, struct psm_thread *thread,
					const struct psm_op *op)
{
	if ((op->var || op->methods) && (!psm_op_var(dom, op) || psm_op_set_call(thread, op)))
		return -EPROTO;
	/* Here @cookie is the tick in which to go on, or 0 for the next. */
	if (!psm_may_pause(thread, op->codes) ||
	    (op->cookie > PSM_MAX_TICK && op->cookie != PSM_NEVER))
		return -EPROTO;
	if (!psm_pause_flags_ok(thread, op))
		return -EPROTO;
	thread->wait.var = op->var;
	thread->wait.flags = op->flags;
	thread->wait.until.tick = op->cookie;
	thread->next_codes = op->codes;
	dom->last_thread = thread->id;
	psm_pause_running(dom, thread);
	return 0;
}

static int psm_op_book(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var,
		       const struct psm_op *op)
{
	struct psm_booking *booking = psm_booking_get(dom, thread, var);

	if (!booking)
		return -ENOMEM;
	if (op->opcode == PSM_OP_BUSY) {
		booking->borrowed = op->arg;
		return 0;
	}
	if (op->opcode == PSM_OP_PREDICT) {
		booking->predicted = op->methods;
		return 0;
	}
	if (op->codes & (psm_bit(PSM_CODE_PAUSE) | ~psm_codes_below(psm_fork_of(thread)->nr_codes)))
		return -EPROTO;
	return psm_booking_keep(dom, booking, op->methods, op->codes);
}

static int psm_op_on_var(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op)
{
	struct psm_var *var = psm_op_var(dom, op);

	if (!var)
		return -EPROTO;

	switch (op->opcode) {
	case PSM_OP_TOUCH:
		psm_var_recheck(dom, var);
		return 0;
	case PSM_OP_GRANT:
		return psm_fork_grant(dom, thread, var, op->methods);
	case PSM_OP_DROP:
		return psm_var_drop(dom, thread, var);
	default:
		return psm_op_book(dom, thread, var, op);
	}
}

static int psm_op_defer_death(const struct psm_thread *thread, u64 tick)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	if (tick > PSM_MAX_TICK)
		return -EPROTO;
	carrier->death_thread = thread->id;
	carrier->death_tick = tick;
	return 0;
}

static int psm_op_on_thread(struct psm_domain *dom, struct psm_thread *thread,
			    const struct psm_op *op)
{
	struct psm_booking *booking;

	switch (op->opcode) {
	case PSM_OP_NAME:
		if (thread->state == PSM_THREAD_FORKING)
			thread = psm_fork_last_child(thread);
		return thread ? psm_thread_name(dom, thread, op) : -EPROTO;
	case PSM_OP_FORGET:
		psm_list_for_each(booking, &thread->bookings, thread_link) {
			booking->predicted = 0;
			psm_host_relax();
		}
		return 0;
	case PSM_OP_NARROW:
		if (!op->codes || op->codes & ~thread->codes)
			return -EPROTO;
		psm_codes_set(dom, thread, op->codes);
		return 0;
	case PSM_OP_UNLINK:
		dom->last_thread = thread->id;
		return psm_unlink(dom, thread, op->codes, op->cookie);
	case PSM_OP_LINK:
		if (op->cookie > PSM_MAX_TICK)
			return -EPROTO;
		/* A newcomer is due only because its place is, and has promised no tick itself. */
		if (op->cookie && (!thread->wait.until.tick || thread->life.newcomer))
			thread->wait.until.tick = max(op->cookie, psm_clock_arrival(dom));
		psm_link(dom, thread);
		return 0;
	case PSM_OP_VALUE:
		psm_log_value(dom, op);
		return 0;
	case PSM_OP_BUSY:
		if (op->arg > 1)
			return -EPROTO;
		if (op->var)
			return psm_op_on_var(dom, thread, op);
		thread->life.critical = op->arg;
		return 0;
	case PSM_OP_DISOWN:
		return psm_disown(dom, psm_new_child(thread, op->arg, op->flags));
	case PSM_OP_MISTAKE:
		thread->mistakes += thread->mistakes < PSM_MAX_MISTAKES;
		dom->mistakes += dom->mistakes < U32_MAX;
		return 0;
	case PSM_OP_DEFER_DEATH:
		return psm_op_defer_death(thread, op->cookie);
	case PSM_OP_DROP_GUESS:
		psm_guess_drop(dom, thread);
		return 0;
	case PSM_OP_FAIL_MEMBER:
		return psm_fail_member(dom, thread);
	case PSM_OP_DIE:
		return psm_die(dom, thread);
	case PSM_OP_SPAWN:
		return psm_spawn(dom, thread, op);
	case PSM_OP_ORDER:
		return psm_order(dom, thread, op->arg, op->cookie);
	case PSM_OP_REAP:
		dom->last_thread = thread->id;
		return psm_reap(dom, thread, op);
	case PSM_OP_QUEUE:
		return psm_queue(dom, thread, op);
	case PSM_OP_CALL_ON:
		psm_call_on(dom, op->arg);
		return 0;
	case PSM_OP_PAIR:
		psm_pair(dom, thread, op->arg);
		return 0;
	case PSM_OP_DISBAND:
		psm_disband(dom, thread);
		return 0;
	case PSM_OP_EXIT:
		return psm_exit(dom, thread, op->arg);
	case PSM_OP_FORK:
		return psm_fork_begin(dom, thread, op->arg);
	case PSM_OP_CHILD:
		return psm_fork_child(dom, thread, op);
	case PSM_OP_AFTER:
		return psm_fork_after(thread, op->arg, op->codes);
	case PSM_OP_JOIN:
		return psm_fork_start(dom, thread);
	case PSM_OP_HOOK:
		return psm_hook_set(dom, thread, op->arg);
	case PSM_OP_HOOK_DONE:
		return psm_hook_done(dom, thread);
	case PSM_OP_FAIL:
		if (!op->arg || op->arg > PSM_HIGHEST_ERRNO)
			return -EPROTO;
		return psm_fail(dom, (struct psm_failure){ .error = op->arg,
							   .cause = PSM_CAUSE_REPORTED,
							   .thread = thread->id,
							   .cookie = op->cookie });
	default:
		return psm_op_on_var(dom, thread, op);
	}
}

static __always_inline bool psm_op_fits(const struct psm_op *op, const struct psm_op_rule *rule)
{
	unsigned int fields = rule->fields;

	return (fields & F_METHODS || !op->methods) && (fields & F_VAR || !op->var) &&
	       (fields & F_ARG || !op->arg) && (fields & F_CODES || !op->codes) &&
	       (fields & F_COOKIE || !op->cookie) && !(op->flags & ~rule->flags);
}

/* The operation's thread, or NULL if it breaks the rule. */
static __always_inline struct psm_thread *psm_op_thread(const struct psm_domain *dom,
							const struct psm_carrier *carrier,
							const struct psm_op *op,
							const struct psm_op_rule *rule)
{
	struct psm_thread *thread = psm_table_find(&dom->tables.threads, op->thread);

	if (!psm_op_fits(op, rule) || !thread || psm_ref_get(&thread->carrier) != carrier)
		return NULL;
	return rule->states & 1U << thread->state ? thread : NULL;
}

/* The core could not undo these after an observer's death, in a domain that does not carry on. */
static bool psm_op_involves_others(const struct psm_op *op)
{
	return op->opcode == PSM_OP_FORK || op->opcode == PSM_OP_SPAWN ||
	       op->opcode == PSM_OP_QUEUE || op->opcode == PSM_OP_PAIR;
}

static noinline int psm_op_run_any(struct psm_domain *dom, struct psm_carrier *carrier,
				   const struct psm_op *op)
{
	const struct psm_op_rule *rule;
	struct psm_thread *thread;

	if (op->opcode >= ARRAY_SIZE(psm_op_rules))
		return -EPROTO;
	rule = &psm_op_rules[array_index_nospec(op->opcode, ARRAY_SIZE(psm_op_rules))];
	if (op->opcode == PSM_OP_ADOPT)
		return psm_op_fits(op, rule) ? psm_fork_adopt(dom, carrier, op) : -EPROTO;
	thread = psm_op_thread(dom, carrier, op, rule);
	if (!thread || (thread->life.observer && psm_op_involves_others(op)))
		return -EPROTO;
	return psm_op_on_thread(dom, thread, op);
}

/* The three operations that come in every tick have their rules folded in by the compiler. */
static __always_inline int psm_op_run(struct psm_domain *dom, struct psm_carrier *carrier,
				      const struct psm_op *op)
{
	struct psm_thread *thread;
	struct psm_op copy;

	dom->actor = op->thread;
	if (op->opcode == PSM_OP_PAUSE) {
		thread = psm_op_thread(dom, carrier, op, &psm_op_rules[PSM_OP_PAUSE]);
		return thread ? psm_op_pause(dom, thread, op) : -EPROTO;
	}
	if (op->opcode == PSM_OP_WITHDRAW) {
		thread = psm_op_thread(dom, carrier, op, &psm_op_rules[PSM_OP_WITHDRAW]);
		return thread ? psm_op_withdraw(dom, thread, op) : -EPROTO;
	}
	if (op->opcode == PSM_OP_WAIT) {
		thread = psm_op_thread(dom, carrier, op, &psm_op_rules[PSM_OP_WAIT]);
		return thread ? psm_op_wait(dom, thread, op) : -EPROTO;
	}
	copy = *op;
	return psm_op_run_any(dom, carrier, &copy);
}

/* User space may change the slot meanwhile. By fields, so that the copy can stay in registers. */
static __always_inline struct psm_op psm_op_read(const struct psm_op *slot)
{
	return (struct psm_op){
		.opcode = READ_ONCE(slot->opcode),
		.flags = READ_ONCE(slot->flags),
		.methods = READ_ONCE(slot->methods),
		.thread = READ_ONCE(slot->thread),
		.var = READ_ONCE(slot->var),
		.arg = READ_ONCE(slot->arg),
		.codes = READ_ONCE(slot->codes),
		.cookie = READ_ONCE(slot->cookie),
	};
}

/* Takes one ringful at most, however fast the carrier writes. */
void psm_drain(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct psm_queue *queue = psm_ref_get(&carrier->queue);
	/* Pairs with the release in carrier_post(), after all that the thread did before. */
	u32 tail = smp_load_acquire(&queue->op_tail);

	if (tail == carrier->op_head)
		return;
	if (tail - carrier->op_head > PSM_QUEUE_OPS) {
		psm_fail_protocol(dom, 0, 0);
		return;
	}

	while (carrier->op_head != tail && psm_resched_point(dom)) {
		struct psm_op op = psm_op_read(&queue->ops[carrier->op_head++ % PSM_QUEUE_OPS]);
		int ret;

		dom->totals.operations++;
		ret = psm_op_run(dom, carrier, &op);
		if (ret == -ENOMEM)
			psm_fail_memory(dom);
		else if (ret)
			psm_fail_protocol(dom, op.thread, op.opcode);
	}
	/* Pairs with the acquire in has_room(): the slots are read, and may be reused. */
	smp_store_release(&queue->op_head, carrier->op_head);
}
