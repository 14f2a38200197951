// SPDX-License-Identifier: MIT
/* What the core asks of the user engine, and the lock around it. */
#include <limits.h>
#include <stdio.h>

#include "engine/user.h"

/* The lock is held for well under a microsecond, unless its holder is preempted. */
#define LOCK_SPINS 100

/* Changes the carrier's futex word, after what it is to see has been set. Needs no lock. */
static u32 *bump_futex(struct user_domain *domain, u32 carrier)
{
	u32 *futex = &domain->futexes[carrier / CARRIERS_PER_FUTEX];

	/* Pairs with the acquires in user_sleep() and sleep_until(). */
	__atomic_add_fetch(futex, 1, __ATOMIC_RELEASE);
	return futex;
}

/*
 * Sleeps until the carrier's @asleep is cleared, or perhaps less long. A wake that comes after the
 * look at @asleep has changed the futex word, and so is not lost.
 */
void user_sleep(struct engine *engine, struct engine_link *link, u64 deadline)
{
	u32 *futex = &user_of(engine)->header->futexes[link->id / CARRIERS_PER_FUTEX];
	const struct user_carrier *carrier = user_link_of(link)->shared;
	u32 seen;

	/* Pairs with the barrier in lockless_ask(), which goes by @nr_asleep or the server's @spins. */
	smp_mb();
	do {
		/* Pairs with the release in bump_futex(). */
		seen = smp_load_acquire(futex);
	} while (READ_ONCE(carrier->asleep) && !READ_ONCE(carrier->interrupt) &&
		 !READ_ONCE(user_of(engine)->header->asked) && !engine_error(engine) &&
		 futex_wait_bits(futex, seen, futex_bit(link->id), deadline) == -EAGAIN);
}

/*
 * Leaves the system call to user_unlock(): a sleeper might preempt us, only to wait for the lock.
 */
void psm_host_wake(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct user_domain *domain = user_domain_around(dom);
	struct user_wake wake = { carrier->id / CARRIERS_PER_FUTEX, futex_bit(carrier->id) };
	struct user_carrier *own = user_carrier_of(carrier);
	u32 priority = own->priority, *futex;
	unsigned int i;

	if (!own->asleep)
		return;
	if (unlikely(own->lockless)) {
		/* Pairs with the barrier in sleep_until(). */
		smp_mb();
		if (!READ_ONCE(own->nr_waiting))
			return;
	} else {
		if (carrier->id == domain->alarm_owner)
			domain->owned_alarm_ns = 0;
		domain->nr_asleep--;
		WRITE_ONCE(own->asleep, 0);
	}
	futex = bump_futex(domain, carrier->id);
	if (unlikely(priority > domain->first_priority)) {
		domain->first_wake = carrier->id;
		domain->first_priority = priority;
	}

	for (i = 0; i < domain->nr_wakes && domain->wakes[i].futex != wake.futex; i++)
		continue;
	if (i < domain->nr_wakes)
		domain->wakes[i].carriers |= wake.carriers;
	else if (i < USER_MAX_WAKES)
		domain->wakes[domain->nr_wakes++] = wake;
	else
		futex_wake_bits(futex, wake.carriers);
}

void psm_host_release(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_host_free(dom, psm_ref_get(&carrier->queue), sizeof(struct psm_queue));
	psm_host_free(dom, user_carrier_of(carrier), sizeof(struct user_carrier));
}

s32 psm_host_pid(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct user_carrier *own = user_carrier_of(carrier);

	if (own->seen_in != user_domain_around(dom)->nr_snapshots)
		own->seen_pid = pid_as_seen(own->pid, own->pid_namespace);
	own->seen_in = user_domain_around(dom)->nr_snapshots;
	return own->seen_pid;
}

/* Never: a long request uses the member's own CPU time, and a signal can end it. */
bool psm_host_gives_up(struct psm_domain *dom)
{
	return false;
}

u64 psm_host_now(void)
{
	return host_now_ns();
}

static u32 last_carrier(const struct user_domain *domain)
{
	return min_u64(READ_ONCE(domain->core.tables.carriers.last), PSM_CARRIER_IDS - 1);
}

/* Needs no lock. All sleepers look again, also those who may have missed their wake. */
void user_wake_all(struct user_domain *domain)
{
	u32 id;

	for (id = 0; id <= last_carrier(domain); id += CARRIERS_PER_FUTEX)
		futex_wake(bump_futex(domain, id), INT_MAX);
}

/* Needs no lock. One sleeper, if there is one, takes the lock. */
void user_wake_any(struct user_domain *domain)
{
	u32 id;

	for (id = 0; id <= last_carrier(domain); id += CARRIERS_PER_FUTEX) {
		u32 lockless = READ_ONCE(domain->lockless[id / CARRIERS_PER_FUTEX]);

		if (futex_wake_one(bump_futex(domain, id), ~lockless))
			return;
	}
}

/* Needs no lock. If the carrier is asleep, it looks again at what may end its wait. */
void user_wake_id(struct user_domain *domain, u32 carrier)
{
	futex_wake_bits(bump_futex(domain, carrier), futex_bit(carrier));
}

/* A signal handler may have caught the lock's holder, so the carrier itself does the rest. */
int user_interrupt(struct engine *engine, struct engine_link *link)
{
	struct user_carrier *carrier = user_link_of(link)->shared;

	/* Pairs with the exchange in user_take_interrupt(). */
	smp_store_release(&carrier->interrupt, 1);
	user_wake_id(user_of(engine)->header, link->id);
	return 0;
}

/*
 * With the lock held. Fails the domain without the core, which nobody may look at again. A domain
 * that has failed already no longer changes in any way that matters, and its report stands.
 */
static void user_break(struct user_domain *domain, int error, const char *note)
{
	struct psm_board *board = (struct psm_board *)domain->board;

	if (!board->error) {
		snprintf(domain->note, sizeof(domain->note), "%s", note);
		domain->broken = true;
		WRITE_ONCE(board->phase, PSM_PHASE_FAILED);
		/* Pairs with the acquire in engine_error(). */
		smp_store_release(&board->error, error);
	}
	user_wake_all(domain);
}

/* For a caller that has got the lock with EOWNERDEAD. */
void user_holder_died(struct user_domain *domain)
{
	pthread_mutex_consistent(&domain->lock.mutex);
	WRITE_ONCE(domain->waking, false);
	if (domain->sequence % 2)
		user_break(domain, EOWNERDEAD, "");
	else
		user_wake_all(domain);
}

static void begin_changes(struct user_domain *domain, u32 holder)
{
	domain->last_holder = domain->holder;
	domain->holder = holder;
	barrier();
	WRITE_ONCE(domain->sequence, domain->sequence | 1);
	/* Pairs with the barrier in user_is_unchanged(). */
	smp_wmb();
}

/* Before the lock is dropped. From here on, the holder's death does the domain no harm. */
void user_end_changes(struct user_domain *domain)
{
	/* Pairs with the acquire in await_quiet(). */
	smp_store_release(&domain->sequence, (domain->sequence + 1) & ~1U);
}

static bool is_pausing(void *domain, pid_t observer)
{
	const struct user_domain *paused = domain;

	return READ_ONCE(paused->pause_us) && READ_ONCE(paused->pauser) == observer;
}

/*
 * An observer is copying the arena. It may never say that it is done. Real-time members wait
 * for it only if it can run at their priority.
 */
static void pause_for_observer(struct user_domain *domain)
{
	/* Pairs with the release in ask_for_pause(). */
	u32 asked = smp_load_acquire(&domain->pause_us);
	u64 until;

	if (!asked)
		return;
	until = now_ns() + asked * NSEC_PER_USEC;
	WRITE_ONCE(domain->top_priority, max_u64(domain->top_priority, realtime_priority()));
	while (READ_ONCE(domain->pause_us) == asked && now_ns() < until) {
		if (!domain->top_priority)
			futex_wait(&domain->pause_us, asked, until);
		else if (!boost_holder(&domain->boosts, READ_ONCE(domain->pauser), is_pausing,
				       domain, until))
			break;
	}
	try_cmpxchg(&domain->pause_us, &asked, 0);
}

static noinline int locked_slowly(struct engine *engine, int lock_result, u32 holder)
{
	struct user_domain *domain = user_of(engine)->header;

	if (lock_result == EOWNERDEAD)
		user_holder_died(domain);
	if (domain->broken)
		return engine_error(engine);
	pause_for_observer(domain);
	begin_changes(domain, holder);
	if (domain->arena_size != user_of(engine)->arena.size &&
	    user_map_arena(engine, domain->arena_size)) {
		user_break(domain, ENOMEM, psmu_last_error());
		return engine_error(engine);
	}
	user_serve_observers(engine);
	return 0;
}

static inline int locked(struct engine *engine, int lock_result, u32 holder)
{
	struct user_domain *domain = user_of(engine)->header;

	if (unlikely(lock_result | domain->broken | READ_ONCE(domain->asked) |
		     READ_ONCE(domain->pause_us) | domain->core.log.kinds |
		     (domain->arena_size ^ user_of(engine)->arena.size)))
		return locked_slowly(engine, lock_result, holder);
	begin_changes(domain, holder);
	return 0;
}

static int await_lock(struct user_domain *domain)
{
	if (READ_ONCE(domain->boosts.off) || READ_ONCE(domain->boosts.nr_used) ||
	    realtime_priority())
		return shared_lock_until(&domain->lock, &domain->boosts, NO_DEADLINE);
	return pthread_mutex_lock(&domain->lock.mutex);
}

/* Always takes the lock. Returns the domain's error if the core must be left alone. */
int user_lock(struct engine *engine, u32 holder)
{
	struct user_domain *domain = user_of(engine)->header;
	int spins = engine->may_spin ? LOCK_SPINS : 0;
	int ret;

	while ((ret = shared_trylock(&domain->lock, &domain->boosts)) == EBUSY && spins--)
		cpu_relax();
	if (ret == EBUSY)
		ret = await_lock(domain);
	return locked(engine, ret, holder);
}

/* user_lock(), but returns -EBUSY without the lock if another has it. */
int user_trylock(struct engine *engine, u32 holder)
{
	struct user_domain *domain = user_of(engine)->header;
	int ret = shared_trylock(&domain->lock, &domain->boosts);

	return ret && ret != EOWNERDEAD ? -EBUSY : locked(engine, ret, holder);
}

/* user_lock() with a deadline, after which it returns -EBUSY without the lock. */
int user_lock_until(struct engine *engine, u64 deadline)
{
	int ret = shared_lock_until(&user_of(engine)->header->lock,
				    &user_of(engine)->header->boosts, deadline);

	return ret && ret != EOWNERDEAD ? -EBUSY : locked(engine, ret, USER_HOLDER_UNKNOWN);
}

/*
 * There is no timer but a sleeper's time-out, so wake one to become the alarm owner and set its
 * time-out to the alarm. It should have the highest priority, or a task that delays it would delay
 * the more urgent members too.
 */
void user_find_alarm_owner(struct engine *engine)
{
	struct user_domain *domain = user_of(engine)->header;
	struct psm_domain *dom = core_of(engine);
	bool is_owned = dom->clock.alarm_ns == domain->owned_alarm_ns;
	struct user_carrier *best = NULL;
	u32 id;

	if (!dom->clock.alarm_ns ||
	    (is_owned && (domain->alarm_owner_priority == domain->top_priority ||
			  domain->offered_ns == dom->clock.alarm_ns)))
		return;
	domain->offered_ns = dom->clock.alarm_ns;
	for (id = 1; id <= dom->tables.carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(dom, id);
		struct user_carrier *own = carrier ? user_carrier_of(carrier) : NULL;

		/* A sleeper whose deadline comes first will look again by itself. */
		if (own && own->asleep && own->deadline >= dom->clock.alarm_ns &&
		    (!best || own->priority > best->priority))
			best = own;
		if (best && best->priority == domain->top_priority)
			break;
	}
	if (best && (!is_owned || best->priority > domain->alarm_owner_priority))
		psm_host_wake(dom, &best->core);
}

/* With the lock held. The core may have stopped short for want of room; see user_make_room(). */
void user_finish_changes(struct engine *engine)
{
	while (unlikely(core_of(engine)->needs_room)) {
		user_make_room(engine, 0);
		psm_domain_alarm(core_of(engine));
	}
}

/*
 * A carrier that we wake may preempt us, and the rest would then wait for as long as it runs. So if
 * any of several is real-time, all are woken under the lock. The highest goes first, and lends us
 * its priority by asking for the lock.
 */
static noinline void wake_under_lock(struct user_domain *domain)
{
	u32 first = domain->first_wake, i;

	domain->first_wake = 0;
	domain->first_priority = 0;
	if (domain->nr_wakes == 1 && domain->wakes[0].carriers == futex_bit(first))
		return;
	/* From here on our death does no harm. */
	user_end_changes(domain);
	WRITE_ONCE(domain->waking, true);
	futex_wake_bits(&domain->futexes[first / CARRIERS_PER_FUTEX], futex_bit(first));
	for (i = 0; i < min_u64(domain->nr_wakes, USER_MAX_WAKES); i++)
		futex_wake_bits(&domain->futexes[domain->wakes[i].futex],
				domain->wakes[i].carriers);
	domain->nr_wakes = 0;
	WRITE_ONCE(domain->waking, false);
}

/* If we die before the wakes, the next liveness scan makes up for them. */
void user_unlock(struct engine *engine)
{
	struct user_domain *domain = user_of(engine)->header;
	struct user_wake wakes[USER_MAX_WAKES];
	unsigned int i, nr_wakes;
	bool held;

	if (unlikely(domain->core.needs_room | domain->core.clock.alarm_ns) &&
	    domain->sequence % 2 && !engine_error(engine)) {
		user_finish_changes(engine);
		user_find_alarm_owner(engine);
	}
	held = READ_ONCE(domain->watched) && psm_board_held(engine->board) <= 0;
	if (held)
		WRITE_ONCE(domain->watched, false);
	if (unlikely(domain->first_wake))
		wake_under_lock(domain);
	nr_wakes = min_u64(domain->nr_wakes, USER_MAX_WAKES);
	for (i = 0; i < nr_wakes; i++)
		wakes[i] = domain->wakes[i];
	domain->nr_wakes = 0;
	user_end_changes(domain);
	shared_unlock(&domain->lock);

	for (i = 0; i < nr_wakes; i++)
		futex_wake_bits(&domain->futexes[wakes[i].futex], wakes[i].carriers);
	if (held)
		futex_wake((u32 *)&engine->board->beat, INT_MAX);
	/* Last, so that the wakes have had any priority that was lent to us. */
	boosts_end(&domain->boosts);
}
