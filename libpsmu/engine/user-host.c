// SPDX-License-Identifier: MIT
/* What the core asks of the user engine, and the lock around it. */
#include <limits.h>

#include "base/tsan.h"
#include "engine/user.h"

/* The lock is held for well under a microsecond, unless its holder is preempted. */
#define LOCK_SPINS 100

static struct user_domain *user_domain_around(struct psm_domain *dom)
{
	return container_of(dom, struct user_domain, core);
}

static struct heap arena_of(struct psm_domain *dom)
{
	struct user_domain *domain = user_domain_around(dom);

	return (struct heap){ .base = user_region_of(domain), .size = domain->arena_size };
}

void *psm_host_alloc(struct psm_domain *dom, size_t size)
{
	struct heap arena = arena_of(dom);
	u64 offset = heap_alloc(&arena, size);

	return offset ? heap_at(&arena, offset) : NULL;
}

void psm_host_free(struct psm_domain *dom, void *ptr, size_t size)
{
	struct heap arena = arena_of(dom);

	heap_free(&arena, (char *)ptr - arena.base, size);
}

struct psm_counters *psm_host_counters(struct psm_domain *dom, u32 var)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	return &board->counters[var];
}

struct psm_cell *psm_host_cell(struct psm_domain *dom, u32 var)
{
	struct user_domain *domain = user_domain_around(dom);

	return (struct psm_cell *)(user_region_of(domain) + domain->cells_offset) + var;
}

static u32 bit_on_bell(u32 carrier)
{
	return 1U << carrier % CARRIERS_PER_BELL;
}

/* With the lock held, after an @asleep has been cleared. */
static u32 *turn_bell(struct user_domain *domain, u32 carrier)
{
	u32 *bell = &user_roll(domain)->bells[carrier / CARRIERS_PER_BELL];

	/* Pairs with the acquire in user_sleep(). */
	smp_store_release(bell, *bell + 1);
	return bell;
}

/* Until its @asleep is cleared, or perhaps less. A wake after the look at that has turned the bell. */
void user_sleep(struct engine *engine, struct engine_link *link, u64 deadline)
{
	u32 *bell = &user_roll(user_domain_of(engine))->bells[link->id / CARRIERS_PER_BELL];
	const struct user_carrier *carrier = link->shared;
	u32 seen;

	do {
		/* Pairs with the release in turn_bell(). */
		seen = smp_load_acquire(bell);
	} while (READ_ONCE(carrier->asleep) &&
		 futex_wait_bits(bell, seen, bit_on_bell(link->id), deadline) == -EAGAIN);
}

/* Woken at once, a sleeper might preempt us and then wait for the lock. */
void psm_host_wake(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct user_domain *domain = user_domain_around(dom);
	struct user_wake wake = { carrier->id / CARRIERS_PER_BELL, bit_on_bell(carrier->id) };
	u32 *asleep = &user_carrier_of(carrier)->asleep, *bell;
	unsigned int i;

	if (!*asleep)
		return;
	if (carrier->id == domain->keeper)
		domain->kept_ns = 0;
	domain->nr_asleep--;
	WRITE_ONCE(*asleep, 0);
	bell = turn_bell(domain, carrier->id);

	for (i = 0; i < domain->nr_wakes && domain->wakes[i].bell != wake.bell; i++)
		continue;
	if (i < domain->nr_wakes)
		domain->wakes[i].carriers |= wake.carriers;
	else if (i < USER_MAX_WAKES)
		domain->wakes[domain->nr_wakes++] = wake;
	else
		futex_wake_bits(bell, wake.carriers);
}

void psm_host_release(struct psm_domain *dom, struct psm_carrier *carrier)
{
	user_roll(user_domain_around(dom))->asleep[carrier->id] = 0;
	psm_host_free(dom, psm_ref_get(&carrier->queue), sizeof(struct psm_queue));
	psm_host_free(dom, user_carrier_of(carrier), sizeof(struct user_carrier));
}

s32 psm_host_pid(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct user_carrier *own = user_carrier_of(carrier);

	if (own->view != user_domain_around(dom)->view)
		own->viewed_pid = pid_as_seen(own->pid, own->pid_namespace);
	own->view = user_domain_around(dom)->view;
	return own->viewed_pid;
}

/* The time is the member's own, and a signal can end it. */
bool psm_host_gives_up(struct psm_domain *dom)
{
	return false;
}

u64 psm_host_now(void)
{
	return now_ns();
}

int user_mutex_init(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;
	int ret;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	ret = pthread_mutex_init(mutex, &attr);
	pthread_mutexattr_destroy(&attr);
	return -ret;
}

/* With the lock held. Also those whose flag is clear, who may have missed their wake. */
void user_wake_all(struct engine *engine)
{
	struct user_domain *domain = user_domain_of(engine);
	u32 id;

	for (id = 1; id < PSM_CARRIER_IDS && id <= domain->core.carriers.last; id++) {
		u32 offset = user_roll(domain)->asleep[id];

		if (!offset)
			continue;
		WRITE_ONCE(*(u32 *)(engine->region + offset), 0);
		futex_wake_bits(turn_bell(domain, id), bit_on_bell(id));
	}
	domain->nr_asleep = 0;
	domain->kept_ns = 0;
}

/*
 * Nobody may look at the core again. A failed one no longer changes in any way that
 * matters, and its report stands.
 */
static void holder_died(struct engine *engine)
{
	struct user_domain *domain = user_domain_of(engine);
	struct psm_board *board = (struct psm_board *)engine->board;

	pthread_mutex_consistent(&domain->lock);
	if (domain->holder != USER_HOLDER_READER && !board->error) {
		domain->broken = true;
		WRITE_ONCE(board->phase, PSM_PHASE_FAILED);
		/* Pairs with the acquire in engine_error(). */
		smp_store_release(&board->error, EOWNERDEAD);
	}
	user_wake_all(engine);
}

static int locked(struct engine *engine, int lock_result, const struct user_carrier *carrier)
{
	struct user_domain *domain = user_domain_of(engine);

	if (unlikely(lock_result == EOWNERDEAD))
		holder_died(engine);
	if (unlikely(domain->broken))
		return -EOWNERDEAD;
	domain->last_holder = domain->holder;
	domain->holder = carrier ? (const char *)carrier - engine->region : USER_HOLDER_UNKNOWN;
	return 0;
}

/* Always takes the lock. Returns -EOWNERDEAD if the core must be left alone. */
int user_lock(struct engine *engine, const struct user_carrier *carrier)
{
	pthread_mutex_t *lock = &user_domain_of(engine)->lock;
	int spins = engine->may_spin ? LOCK_SPINS : 0;
	int ret;

	while ((ret = pthread_mutex_trylock(lock)) == EBUSY && spins--)
		cpu_relax();
	if (ret == EBUSY)
		ret = pthread_mutex_lock(lock);
	return locked(engine, ret, carrier);
}

static int lock_until(pthread_mutex_t *lock, u64 deadline)
{
#ifdef WITH_TSAN
	/* It does not know pthread_mutex_clocklock(). */
	int ret;

	while ((ret = pthread_mutex_trylock(lock)) == EBUSY && now_ns() < deadline)
		sched_yield();
	return ret;
#else
	struct timespec until = to_timespec(deadline);

	return pthread_mutex_clocklock(lock, CLOCK_MONOTONIC, &until);
#endif
}

/* The same, or -EBUSY without the lock. */
int user_lock_until(struct engine *engine, u64 deadline)
{
	int ret = lock_until(&user_domain_of(engine)->lock, deadline);

	return ret && ret != EOWNERDEAD ? -EBUSY : locked(engine, ret, NULL);
}

/* There is no timer but a sleeper's time-out. The one that we rouse sets its own to the alarm. */
static void find_keeper(struct psm_domain *dom)
{
	u32 id;

	for (id = 1; id <= dom->carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(dom, id);

		if (carrier && user_carrier_of(carrier)->asleep) {
			psm_host_wake(dom, carrier);
			return;
		}
	}
}

/* If we die before the wakes, the next patrol makes up for them. */
void user_unlock(struct engine *engine)
{
	struct user_domain *domain = user_domain_of(engine);
	bool held = domain->watched && psm_board_held(engine->board) <= 0;
	unsigned int i, nr_wakes;
	struct user_wake wakes[USER_MAX_WAKES];

	if (unlikely(domain->core.alarm_ns) && domain->core.alarm_ns != domain->kept_ns &&
	    !domain->broken)
		find_keeper(&domain->core);
	if (held)
		domain->watched = false;
	nr_wakes = min_u64(domain->nr_wakes, USER_MAX_WAKES);
	for (i = 0; i < nr_wakes; i++)
		wakes[i] = domain->wakes[i];
	domain->nr_wakes = 0;
	pthread_mutex_unlock(&domain->lock);

	for (i = 0; i < nr_wakes; i++)
		futex_wake_bits(&user_roll(domain)->bells[wakes[i].bell], wakes[i].carriers);
	if (held)
		futex_wake((u32 *)&engine->board->beat, INT_MAX);
}
