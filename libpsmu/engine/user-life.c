// SPDX-License-Identifier: MIT
/*
 * Noticing deaths on the user engine.
 *
 * Nothing tells us when a member dies. But the kernel marks the robust mutexes that its OS
 * thread held, and a patrol tries them all.
 */
#include <unistd.h>

#include "engine/user.h"

#define PATROL_GAP (10 * NSEC_PER_MSEC)
/* What a death may leave on each variable that the thread had booked. */
#define LOSS_ROOM 160

/*
 * A pthread that calls exec() takes its process's id before the kernel looks for mutexes that
 * are held under its id. So it holds a second one under that.
 */
static void watch_exec(struct user_carrier *carrier)
{
	robust_mutex_init(&carrier->exec_watch);
	(void)pthread_mutex_trylock(&carrier->exec_watch);
	carrier->exec_word = robust_mutex_word(&carrier->exec_watch);
	*carrier->exec_word = carrier->pid;
}

/* With the domain's lock held, by the carrier's OS thread. */
void user_life_begin(struct user_carrier *carrier)
{
	/* Neither can fail: the domain's own lock is of this kind, and this is new. */
	robust_mutex_init(&carrier->life);
	(void)pthread_mutex_trylock(&carrier->life);
	if (gettid() != carrier->pid)
		watch_exec(carrier);
}

/* The same, and through the same view. */
void user_life_end(struct user_carrier *carrier)
{
	if (carrier->exec_word) {
		*carrier->exec_word = gettid();
		pthread_mutex_unlock(&carrier->exec_watch);
	}
	pthread_mutex_unlock(&carrier->life);
}

/* Whether its holder has died. Afterwards it is held only if a living thread holds it. */
bool user_mutex_is_abandoned(pthread_mutex_t *mutex)
{
	int ret = pthread_mutex_trylock(mutex);

	if (ret == EOWNERDEAD)
		pthread_mutex_consistent(mutex);
	if (!ret || ret == EOWNERDEAD)
		pthread_mutex_unlock(mutex);
	return ret == EOWNERDEAD;
}

static bool has_died(struct user_carrier *carrier)
{
	return user_mutex_is_abandoned(&carrier->life) ||
	       (carrier->exec_word && user_mutex_is_abandoned(&carrier->exec_watch));
}

/* With the lock held. Takes the operations that carriers have only queued. */
void user_catch_up(struct engine *engine)
{
	user_finish_changes(engine);
	psm_domain_catch_up(core_of(engine));
	user_finish_changes(engine);
}

/* With the lock held: carrier @id has ended, by choice or not. */
void user_carrier_leave(struct engine *engine, u32 id)
{
	struct psm_carrier *carrier;

	user_finish_changes(engine);
	carrier = psm_carrier_find(core_of(engine), id);
	if (psm_carrier_take_along(core_of(engine), carrier))
		psm_domain_ring(core_of(engine));
	user_finish_changes(engine);

	/* This is a death. What the core does about it cannot stop for room. */
	if (psm_carrier_find(core_of(engine), id)->nr_threads &&
	    core_of(engine)->config.flags & PSM_CREATE_CARRY_ON) {
		user_catch_up(engine);
		user_make_room(engine, (u64)core_of(engine)->nr_claims * LOSS_ROOM);
	}
	carrier = psm_carrier_find(core_of(engine), id);
	psm_host_wake(core_of(engine), carrier);
	psm_carrier_leave(core_of(engine), carrier);
	user_finish_changes(engine);
}

void user_patrol_locked(struct engine *engine)
{
	bool any = false;
	u32 id;

	engine->header->nr_unseen = 0;
	for (id = 1; id <= core_of(engine)->carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(core_of(engine), id);

		if (carrier && has_died(user_carrier_of(carrier))) {
			user_carrier_leave(engine, id);
			any = true;
		}
	}
	/* It may have died between the unlock and its wakes. */
	if (any)
		user_wake_all(engine->header);
}

/* Unlike has_died(), this leaves the mark. */
static bool looks_dead(const struct user_carrier *carrier)
{
	pthread_mutex_t copy;

	memcpy(&copy, &carrier->life, sizeof(copy));
	return user_mutex_is_abandoned(&copy);
}

/*
 * With the lock held, for a sleeper whose patrol may be due. Returns whether it should put that
 * off, since many are being killed. It could be next, and to see to them holds the lock for long.
 */
bool user_deaths_go_on(struct engine *engine, u64 now)
{
	struct user_domain *domain = engine->header;
	u32 id, count = 0;

	if (!(domain->core.config.flags & PSM_CREATE_CARRY_ON) ||
	    now - domain->last_patrol < PATROL_GAP)
		return domain->nr_unseen;
	for (id = 1; id <= core_of(engine)->carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(core_of(engine), id);

		count += carrier && looks_dead(user_carrier_of(carrier));
	}
	/* It only rises, and only as far as there are carriers, so this ends. */
	domain->nr_unseen = count > 1 && count > domain->nr_unseen ? count : 0;
	if (domain->nr_unseen)
		WRITE_ONCE(domain->last_patrol, now);
	return domain->nr_unseen;
}

void user_patrol_if_due(struct engine *engine, u64 now)
{
	if (now - engine->header->last_patrol < PATROL_GAP)
		return;
	WRITE_ONCE(engine->header->last_patrol, now);
	user_patrol_locked(engine);
	/* An observer may have been killed before it could say that it had made one. */
	user_serve_requests(engine);
	user_tidy_log(engine);
}
