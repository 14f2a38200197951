// SPDX-License-Identifier: MIT
/* What a member does for the lockless ones of user-lockless.c. All of it needs the lock. */
#include "engine/user.h"

static void take_along(struct psm_domain *dom, u32 id)
{
	/* It may have left since it posted. */
	struct psm_carrier *carrier = psm_carrier_find(dom, id);

	if (!carrier)
		return;
	user_take_interrupt(dom, carrier);
	/* Without operations, it may still have made room for events that did not fit. */
	if (!psm_carrier_take_along(dom, carrier))
		psm_list_add_once(&carrier->deliver_link, &dom->to_deliver);
}

/* Takes the operations and interrupts of the lockless carriers that have posted. */
void user_take_posted(struct engine *engine)
{
	u32 *posted = user_of(engine)->header->posted;
	struct psm_domain *dom = core_of(engine);
	u32 word, rest;

	if (!user_of(engine)->header->nr_lockless || psm_error(dom))
		return;
	for (word = 0; word <= dom->tables.carriers.last / CARRIERS_PER_FUTEX; word++) {
		if (!READ_ONCE(posted[word]))
			continue;
		/* Pairs with the release in post(). */
		rest = __atomic_exchange_n(&posted[word], 0, __ATOMIC_ACQUIRE);
		for (; rest; rest &= rest - 1)
			take_along(dom, word * CARRIERS_PER_FUTEX + __ffs64(rest));
	}
	psm_domain_alarm(dom);
	user_finish_changes(engine);
}

/* Counts a lockless carrier in or out. Sleepers that are woken to serve must not be of those. */
void user_count_lockless(struct user_domain *domain, u32 id, bool present)
{
	u32 *word = &domain->lockless[id / CARRIERS_PER_FUTEX];

	WRITE_ONCE(*word, present ? *word | futex_bit(id) : *word & ~futex_bit(id));
	WRITE_ONCE(domain->nr_lockless, domain->nr_lockless + (present ? 1 : -1));
}

/* A process that has died after this call leaves the memory to the next. */
static int reserve(struct engine *engine, struct user_mailbox *mailbox)
{
	char *carrier;

	if (mailbox->reserved)
		return (int)mailbox->reserved;
	carrier = psm_host_alloc(core_of(engine), sizeof(struct user_carrier));
	if (!carrier)
		return -ENOMEM;
	mailbox->reserved = carrier - user_of(engine)->arena.base;
	return (int)mailbox->reserved;
}

static int attach(struct engine *engine, struct user_mailbox *mailbox)
{
	struct user_carrier *carrier = user_carrier_at(engine, mailbox->reserved);
	int id = user_carrier_add(core_of(engine), carrier);

	if (id < 0)
		return id;
	carrier->lockless = true;
	carrier->asleep = 1;
	user_count_lockless(user_of(engine)->header, id, true);
	mailbox->reserved = 0;
	mailbox->queue = (char *)psm_ref_get(&carrier->core.queue) - user_of(engine)->arena.base;
	return id;
}

static int carry_out(struct engine *engine, struct user_mailbox *mailbox, enum mailbox_call call)
{
	switch (call) {
	case CALL_RESERVE:
		return reserve(engine, mailbox);
	case CALL_ATTACH:
		return attach(engine, mailbox);
	case CALL_ADD_MEMBER:
		/* The member may come to replace one whose death has not been noticed yet. */
		user_scan_liveness_locked(engine);
		return psm_member_add(core_of(engine), &mailbox->argument.member);
	case CALL_ADD_POLICY:
		return psm_policy_add(core_of(engine), &mailbox->argument.policy);
	case CALL_ADD_VAR:
		return user_add_var_locked(engine, &mailbox->argument.var);
	default:
		return psm_carrier_state(core_of(engine), mailbox->argument.serial);
	}
}

/* Makes the call that a lockless process has asked for, if there is one. */
void user_serve_mailbox(struct engine *engine)
{
	struct user_mailbox *mailbox = &user_of(engine)->header->mailbox;
	/* Pairs with the release in make_call(). */
	u32 call = smp_load_acquire(&mailbox->call);

	if (!call)
		return;
	mailbox->result = carry_out(engine, mailbox, call);
	user_finish_changes(engine);
	/* Pairs with the acquire in await_answer(). */
	smp_store_release(&mailbox->call, CALL_NONE);
	futex_wake(&mailbox->call, 1);
}

/*
 * @carrier is leaving, and its number may go to another. If it has died with a call in the mailbox,
 * this makes that name no carrier, so that the core refuses it.
 */
void user_cancel_call(struct user_domain *domain, u32 carrier)
{
	struct user_mailbox *mailbox = &domain->mailbox;
	/* Pairs with the release in make_call(). */
	u32 call = smp_load_acquire(&mailbox->call);

	if (call == CALL_ADD_MEMBER && mailbox->argument.member.carrier == carrier)
		mailbox->argument.member.carrier = 0;
	if (call == CALL_ADD_VAR && mailbox->argument.var.carrier == carrier)
		mailbox->argument.var.carrier = 0;
}
