/* SPDX-License-Identifier: MIT */
/* What random.c's threads do. All of them have three codes, and all policies two methods. */
#ifndef SELFTESTS_KMOD_RANDOM_THREADS_H
#define SELFTESTS_KMOD_RANDOM_THREADS_H

#include "random-view.h"

#define ALL_CODES (FINISH | PAUSE | KILL)

#define POST(self, code, ...)                \
	post(me.threads[(self)->id].carrier, \
	     (struct psm_op){ .opcode = PSM_OP_##code, .thread = (self)->id, __VA_ARGS__ })

static void post(const struct carrier *carrier, struct psm_op op)
{
	if (me.reckless && one_in(150))
		spoil(&op, sizeof(op));
	else
		me.sent[carrier - me.carriers] |= 1ULL << op.opcode;
	send_op(carrier, op);
}

/* A variable that nobody else can drop, or 0. */
static uint32_t some_var(const struct psm_thread_info *self)
{
	const struct psm_var_info *var;
	uint32_t id = 0, count = 0;

	for_each_record(var, vars) {
		if ((var->owner == PSM_THREAD_TOP || var->owner == self->id) && one_in(++count))
			id = var->id;
	}
	return id;
}

static const struct psm_thread_info *some_spawned(const struct psm_thread_info *self)
{
	const struct psm_thread_info *thread, *child = NULL;
	uint32_t count = 0;

	for_each_record(thread, threads) {
		if (thread->parent == self->id && thread->flags & PSM_THREAD_F_SPAWNED &&
		    one_in(++count))
			child = thread;
	}
	return child;
}

static uint64_t some_tick(void)
{
	return one_in(300) ? PSM_MAX_TICK : me.view->tick + 1 + below(4);
}

static bool observes(const struct psm_thread_info *self)
{
	return self->flags & PSM_THREAD_F_OBSERVER;
}

static bool has_room(const struct psm_thread_info *self)
{
	return me.view->census.threads < MAX_THREADS / 4 && self->depth < 6 && !observes(self);
}

static int make_var(const struct psm_thread_info *self, uint32_t flags)
{
	struct psm_policy policy = var_policy();
	struct psm_add_var var = {
		.name = "x",
		.carrier = me.threads[self->id].carrier->id,
		.thread = self->id,
		.flags = flags,
		.bytes = below(200),
	};

	/* As a signal: once it is present, nothing blocks. */
	if (one_in(2)) {
		policy.nr_states = 2;
		policy.fresh_state = 0;
		policy.admissible[1] = WRITE | READ;
		policy.blockers[0][0] = 0;
	}
	var.policy = try_request(me.fd, PSM_IOC_ADD_POLICY, &policy);
	return try_request(me.fd, PSM_IOC_ADD_VAR, &var);
}

static void use_var(const struct psm_thread_info *self, uint32_t var)
{
	struct psm_cell *cell = &me.cells[var];

	switch (below(6)) {
	case 0:
	case 1:
		POST(self, PREDICT, .var = var, .methods = one_in(3) ? below(4) : READ);
		break;
	case 2:
		POST(self, BUSY, .var = var, .arg = below(2));
		break;
	case 3:
		cell->lock = one_in(2) ? some_carrier_id() : 0;
		cell->writing = one_in(2);
		cell->damage = 0;
		break;
	default:
		cell->state = PSM_STATE_WORD(me.view->tick, one_in(8));
		cell->version++;
		POST(self, TOUCH, .var = var);
	}
}

/* Something after which the thread still runs, and holds what the snapshot says. */
static void potter(const struct psm_thread_info *self)
{
	const struct psm_thread_info *child = some_spawned(self);
	uint32_t var = some_var(self);
	int made;

	switch (below(14)) {
	case 0:
		if (self->depth || !(me.config.flags & PSM_CREATE_OPEN))
			POST(self, NAME, .flags = one_in(2) ? PSM_OP_F_TAIL : 0,
			     .name = "some name");
		break;
	case 1:
		POST(self, HOOK, .arg = below(3));
		break;
	case 2:
		POST(self, ORDER, .arg = 1 + below(3), .cookie = child ? child->index : below(4));
		break;
	case 3:
		POST(self, CALL_ON, .arg = below(MAX_THREADS / 4));
		break;
	case 4:
		POST(self, VALUE, .var = var, .cookie = random_word());
		break;
	case 5:
		POST(self, FORGET);
		break;
	case 6:
		made = me.view->census.variables < MAX_VARS / 4 ? make_var(self, 0) : 0;
		if (made > 0 && one_in(2))
			POST(self, DROP, .var = made);
		break;
	case 7:
		POST(self, BUSY, .arg = one_in(20));
		break;
	default:
		if (var)
			use_var(self, var);
		else
			make_var(self, PSM_VAR_SHARED);
	}
}

static void end(const struct psm_thread_info *self)
{
	bool traps = self->codes & KILL && one_in(self->flags & PSM_THREAD_F_SPAWNED ? 40 : 3);

	if (some_spawned(self)) {
		POST(self, DISBAND);
		return;
	}
	POST(self, EXIT, .arg = traps || self->codes == KILL ? PSM_CODE_EXIT : PSM_CODE_FINISH);
	me.threads[self->id] = (struct own_thread){};
}

/* The number of a carrier for a child, or 0 to have it adopted. */
static uint32_t some_place(void)
{
	return one_in(3) ? 0 : some_carrier()->id;
}

static void fork_some(const struct psm_thread_info *self)
{
	const struct psm_claim_info *claim;

	POST(self, FORK, .arg = 3);
	for (uint32_t left = 1 + below(3); left; left--) {
		POST(self, CHILD, .arg = some_place(),
		     .codes = one_in(4) ? FINISH | PAUSE : ALL_CODES);
		for_each_record(claim, claims) {
			if (claim->thread == self->id && claim->held && one_in(3))
				POST(self, GRANT, .var = claim->var, .methods = claim->held);
		}
	}
	/* So that others, and deaths, find a fork half built. */
	if (one_in(4))
		sane(enter(me.threads[self->id].carrier));
	if (me.config.flags & PSM_CREATE_CARRY_ON && me.index && one_in(20))
		_exit(0);
	for_each_record(claim, claims) {
		if (claim->thread == self->id && claim->held && one_in(3))
			POST(self, KEEP, .var = claim->var, .methods = claim->held,
			     .codes = one_in(2) ? FINISH : KILL);
	}
	POST(self, AFTER, .arg = PSM_CODE_FINISH, .codes = self->codes);
	POST(self, AFTER, .arg = PSM_CODE_EXIT, .codes = self->codes);
	POST(self, JOIN);
	if (me.config.flags & PSM_CREATE_CARRY_ON && one_in(5))
		POST(self, DISOWN, .arg = below(3));
}

/* Mostly it holds nothing meanwhile, or deadlocks would end most domains early. */
static void wait_on(const struct psm_thread_info *self, uint32_t var)
{
	const struct psm_claim_info *claim;

	if (one_in(4))
		POST(self, MISTAKE);
	if (one_in(4))
		POST(self, DEFER_DEATH, .cookie = some_tick());
	for_each_record(claim, claims) {
		if (claim->thread == self->id && !one_in(20))
			POST(self, WITHDRAW, .var = claim->var, .methods = claim->held,
			     .flags = claim->held == WRITE && one_in(2) ? PSM_OP_F_SPENT : 0);
	}
	if (one_in(8))
		POST(self, WAIT, .var = var, .methods = READ, .flags = PSM_OP_F_CHANGE,
		     .arg = me.cells[var].version - !one_in(10));
	else
		POST(self, WAIT, .var = var, .methods = READ);
}

static void rest(const struct psm_thread_info *self)
{
	const struct psm_thread_info *child = some_spawned(self);
	bool may_be_last = self->depth && self->flags & PSM_THREAD_F_SPAWNED;
	uint32_t var = some_var(self);

	/* An observer cannot queue. */
	switch (below(observes(self) ? 5 : 10)) {
	case 0:
		POST(self, PAUSE, .codes = ALL_CODES,
		     .cookie = one_in(20) ? PSM_NEVER : some_tick());
		break;
	case 1:
		POST(self, PAUSE, .codes = ALL_CODES, .cookie = some_tick(), .var = var,
		     .methods = var ? READ : 0, .flags = var ? PSM_OP_F_AWAIT : 0,
		     .arg = var ? 2 : 0);
		break;
	case 2:
		POST(self, PAUSE, .codes = ALL_CODES, .var = var, .methods = var ? READ : 0,
		     .flags = var && !self->depth && one_in(2) ? PSM_OP_F_GUESS : 0);
		if (one_in(3))
			POST(self, DROP_GUESS);
		break;
	case 3:
		POST(self, UNLINK, .codes = ALL_CODES, .cookie = one_in(2) ? 0 : some_tick());
		break;
	case 4:
		if (child && one_in(2))
			POST(self, REAP, .codes = ALL_CODES, .cookie = child->index);
		else
			POST(self, REAP, .codes = ALL_CODES, .cookie = PSM_NEVER,
			     .flags = may_be_last && one_in(2) ? PSM_OP_F_FINAL : 0);
		break;
	case 5:
	case 6:
		POST(self, QUEUE, .codes = ALL_CODES, .cookie = some_tick(),
		     .flags = (one_in(2) ? PSM_OP_F_DECLINE : 0) | (one_in(3) ? PSM_OP_F_ONCE : 0));
		break;
	default:
		POST(self, PAUSE, .codes = ALL_CODES);
	}
}

/* A running thread goes on until it waits for another event, or exits. */
static void run_thread(const struct psm_thread_info *self)
{
	uint32_t var = some_var(self), choice = below(12);

	if (me.threads[self->id].aborted || !(self->codes & PAUSE)) {
		end(self);
		return;
	}
	for (uint32_t left = below(4); left; left--)
		potter(self);
	if (!self->depth && me.threads[self->id].expendable && one_in(2))
		POST(self, FAIL_MEMBER);
	if (choice == 0 && self->codes & FINISH && (self->depth || one_in(10))) {
		end(self);
	} else if (choice <= 2 && has_room(self)) {
		fork_some(self);
	} else if (choice <= 4 && var) {
		wait_on(self, var);
	} else if (choice == 5 && !observes(self)) {
		POST(self, PAIR, .arg = below(MAX_THREADS / 4));
	} else {
		if (has_room(self) && one_in(4))
			POST(self, SPAWN, .arg = some_place());
		if (one_in(4))
			POST(self, NARROW, .codes = PAUSE);
		if (me.reckless && one_in(50))
			POST(self, FAIL, .arg = 1 + below(255));
		rest(self);
	}
	if (observes(self) && me.threads[self->id].carrier && one_in(10))
		end(self);
}

/* The snapshot is younger than the event. */
static void answer(struct carrier *carrier, struct psm_event event)
{
	const struct psm_thread_info *self = find_thread(event.thread);
	bool refuses = me.config.flags & (PSM_CREATE_RECOVER | PSM_CREATE_OPEN);
	uint32_t last = refuses ? PSM_EVENT_REFUSED : PSM_EVENT_TURN;

	/* Only a queue that has been scribbled on has other kinds. */
	MUST(me.reckless || (event.kind && event.kind <= last));
	if (!me.reckless)
		tally->events |= 1U << event.kind;
	if (!self || event.kind == PSM_EVENT_INTERRUPT)
		return;

	if (event.kind == PSM_EVENT_START)
		me.threads[self->id].aborted = false;
	me.threads[self->id].carrier = carrier;
	me.threads[self->id].aborted |= event.kind == PSM_EVENT_ABORT;
	if (event.kind == PSM_EVENT_HOOK)
		POST(self, HOOK_DONE);
	else
		run_thread(self);
}

/* Each is one process's job, except where a race is harmless and that one may be dead. */
static void adopt_vacant(const struct psm_thread_info *thread)
{
	const struct psm_thread_info *parent = find_thread(thread->parent);
	bool spawned = thread->flags & PSM_THREAD_F_SPAWNED;

	if (thread->id % me.nr_actors != me.index &&
	    !(me.config.flags & PSM_CREATE_CARRY_ON && one_in(4)))
		return;
	if (spawned || parent->state == PSM_THREAD_JOINING)
		post(some_carrier(), (struct psm_op){ .opcode = PSM_OP_ADOPT,
						      .flags = spawned ? PSM_OP_F_SPAWNED : 0,
						      .thread = thread->parent,
						      .arg = thread->index,
						      .codes = me.view->tick });
}

static void come_back(const struct psm_thread_info *self)
{
	if (!self->depth && !some_spawned(self) && one_in(10)) {
		POST(self, EXIT);
		me.threads[self->id] = (struct own_thread){};
	} else {
		POST(self, LINK, .cookie = one_in(4) ? some_tick() : 0);
	}
}

/* Acts for the threads that no event prompts. */
static void tend_threads(void)
{
	const struct psm_thread_info *thread;

	for_each_record(thread, threads) {
		if (thread->state == PSM_THREAD_NEW && thread->flags & PSM_THREAD_F_VACANT)
			adopt_vacant(thread);
		else if (thread->state == PSM_THREAD_UNLINKED && me.threads[thread->id].carrier &&
			 one_in(2))
			come_back(thread);
	}
}

static void add_member(void)
{
	struct psm_add_member args = { .name = { (char)('a' + below(4)) } };
	struct carrier *carrier = some_carrier();
	int id;

	if (one_in(3))
		args.flags = one_in(4) ? PSM_MEMBER_GIVE_UP : PSM_MEMBER_FOUNDER;
	else
		args.carrier = carrier->id;
	if (args.carrier && one_in(4))
		args.flags = PSM_MEMBER_OBSERVER;
	else if (args.carrier && me.config.flags & PSM_CREATE_CARRY_ON && !one_in(4))
		args.flags = PSM_MEMBER_EXPENDABLE << below(3);
	id = try_request(me.fd, PSM_IOC_ADD_MEMBER, &args);
	MUST(id <= MAX_THREADS);
	if (id > 0)
		me.threads[id] =
			(struct own_thread){ .carrier = carrier,
					     .expendable = args.flags >= PSM_MEMBER_EXPENDABLE };
}

#endif /* SELFTESTS_KMOD_RANDOM_THREADS_H */
