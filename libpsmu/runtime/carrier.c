// SPDX-License-Identifier: MIT
#include <sched.h>
#include <unistd.h>

#include "base/error.h"
#include "runtime/carrier.h"

/* Holds each OS thread's first carrier, so that we hear when a pthread exits. */
static pthread_key_t carriers_key;
static pthread_once_t carriers_once = PTHREAD_ONCE_INIT;
static int carriers_key_error;

static void disconnect(struct carrier *carrier)
{
	carrier->engine->ops->detach(carrier->engine, &carrier->link);
	/* Pairs with the acquire in carrier_is_callers(). */
	smp_store_release(&carrier->link.queue, NULL);
}

static void pthread_has_exited(void *first)
{
	struct carrier *carrier, *next;

	for (carrier = first; carrier; carrier = next) {
		next = carrier->next;
		if (carrier->pid == getpid())
			disconnect(carrier);
	}
}

static void make_key(void)
{
	carriers_key_error = pthread_key_create(&carriers_key, pthread_has_exited);
}

/* Most waits for a periodic clock are long. Under SCHED_DEADLINE a yield costs a period. */
static bool sleeps_at_once(const struct psmu_domain *domain)
{
	return domain->periodic || (sched_getscheduler(0) & ~SCHED_RESET_ON_FORK) == SCHED_DEADLINE;
}

/* @carrier must outlast a pthread_exit(), which detaches it. */
int carrier_attach(struct carrier *carrier, struct psmu_domain *domain, const char *label)
{
	struct engine *engine = &domain->engine;
	int ret;

	*carrier = (struct carrier){
		.link.poll_fd = -1,
		.engine = engine,
		.cpus = sleeps_at_once(domain) ? 0 : usable_cpus(),
		.sleep_ns = wait_sleep_cost(),
		/* Its siblings are still being made, and that work would pass for a stranger's. */
		.yielding.rest = 1,
		.notices.rest = 1,
		.lingering.rest = 1,
		.cpu_records = domain->cpu_records,
		.pid = getpid(),
		.pthread = pthread_self(),
	};
	pthread_once(&carriers_once, make_key);
	if (carriers_key_error)
		return set_error(-carriers_key_error, "the process has no pthread key left");
	ret = engine->ops->attach(engine, &carrier->link, label);
	if (ret)
		return ret;

	carrier->next = pthread_getspecific(carriers_key);
	if (pthread_setspecific(carriers_key, carrier)) {
		disconnect(carrier);
		return set_memory_error();
	}
	jitter_init(&carrier->jitter, &domain->jitter, carrier->link.id);
	return 0;
}

/* Whether the caller may detach it: it is the caller's, or nobody's any more. */
bool carrier_is_callers(const struct carrier *carrier)
{
	if (carrier->pid != getpid())
		return false;
	/* Pairs with the release in disconnect(). */
	return !smp_load_acquire(&carrier->link.queue) ||
	       pthread_equal(carrier->pthread, pthread_self());
}

/* The engine still takes the queued operations. */
void carrier_detach(struct carrier *carrier)
{
	struct carrier *other;

	if (!carrier->link.queue)
		return;
	other = pthread_getspecific(carriers_key);
	if (other == carrier) {
		pthread_setspecific(carriers_key, carrier->next);
	} else {
		while (other->next != carrier)
			other = other->next;
		other->next = carrier->next;
	}
	disconnect(carrier);
}

static bool has_room(struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	carrier->op_limit = smp_load_acquire(&carrier->link.queue->op_head) + PSM_QUEUE_OPS;
	return carrier->op_tail != carrier->op_limit;
}

bool carrier_make_room(struct carrier *carrier)
{
	if (has_room(carrier))
		return true;
	carrier_submit(carrier);
	return has_room(carrier);
}
