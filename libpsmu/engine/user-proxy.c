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
	psm_carrier_take_along(dom, carrier);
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

/* A joiner that has died after this step leaves the memory to the next. */
static int reserve(struct engine *engine, struct user_joiner *joiner)
{
	char *carrier;

	if (joiner->reserved)
		return (int)joiner->reserved;
	carrier = psm_host_alloc(core_of(engine), sizeof(struct user_carrier));
	if (!carrier)
		return -ENOMEM;
	joiner->reserved = carrier - user_of(engine)->arena.base;
	return (int)joiner->reserved;
}

static int attach(struct engine *engine, struct user_joiner *joiner)
{
	struct user_carrier *carrier = user_carrier_at(engine, joiner->reserved);
	int id = user_carrier_add(core_of(engine), carrier);

	if (id < 0)
		return id;
	carrier->lockless = true;
	carrier->asleep = 1;
	user_count_lockless(user_of(engine)->header, id, true);
	joiner->reserved = 0;
	joiner->queue = (char *)psm_ref_get(&carrier->core.queue) - user_of(engine)->arena.base;
	return id;
}

static int add_member(struct engine *engine, const struct user_joiner *joiner)
{
	/* The member may come to replace one whose death has not been noticed yet. */
	user_scan_liveness_locked(engine);
	/* The joiner may have died too, and its carrier's number have gone to another. */
	if (psm_carrier_state(core_of(engine), joiner->serial) != PSM_CARRIER_PRESENT)
		return -EINVAL;
	return psm_member_add(core_of(engine), &joiner->member);
}

/* Does the step of joining that a lockless process has asked for, if there is one. */
void user_serve_joiner(struct engine *engine)
{
	struct user_joiner *joiner = &user_of(engine)->header->joiner;
	/* Pairs with the release in ask_for_step(). */
	u32 step = smp_load_acquire(&joiner->step);

	if (!step)
		return;
	if (step == JOIN_RESERVE)
		joiner->result = reserve(engine, joiner);
	else if (step == JOIN_ATTACH)
		joiner->result = attach(engine, joiner);
	else
		joiner->result = add_member(engine, joiner);
	user_finish_changes(engine);
	/* Pairs with the acquire in await_answer(). */
	smp_store_release(&joiner->step, JOIN_NONE);
}
