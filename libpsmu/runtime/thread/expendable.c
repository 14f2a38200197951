// SPDX-License-Identifier: MIT
/*
 * The failure of an expendable member.
 *
 * From then on engine_error() gives its error, in all its processes. So its threads unwind as in a
 * failed domain, and free no shared memory. Each carrier is shut when it learns of the failure, and
 * so never says that a thread has exited: the engine sees a death when the carrier detaches. Until
 * then no other member frees what the carrier owns, or breaks its locks.
 */
#include "runtime/thread/expendable.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/cache.h"
#include "base/error.h"

/* Another thread is between claiming the failure and publishing it, unless it has been killed. */
#define PUBLISH_TIMEOUT NSEC_PER_SEC

/**
 * struct member_failure - in memory that the member shares with its child processes
 * @error: a futex word: 0, or the positive errno; set last
 * @is_claimed: a thread has won the right to write @text
 * @text: what its calls give as the last error
 */
struct member_failure {
	u32 error;
	u32 is_claimed;
	char text[2 * REASON_SIZE];
};

static struct member_failure *failure_of(const struct psmu_domain *domain)
{
	return container_of((u32 *)domain->engine.member_error, struct member_failure, error);
}

/* Before the domain has a carrier. Returns 0 or an error; call expendable_close() in any case. */
int expendable_open(struct psmu_domain *domain)
{
	struct engine *engine = &domain->engine;
	struct member_failure *failure;

	/* An observer's failure ends only itself anyway. */
	if (!is_expendable(domain->on_death) || domain->observes)
		return 0;
	if (!domain->carries_on)
		return set_error(-EINVAL, "only a domain that carries on can do without a member");
	failure = mmap(NULL, sizeof(*failure), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
		       -1, 0);
	if (failure == MAP_FAILED)
		return set_memory_error();
	engine->member_error = &failure->error;
	if (engine->ops->avoid_lock)
		engine->ops->avoid_lock(engine);
	return 0;
}

void expendable_close(struct psmu_domain *domain)
{
	if (domain->engine.member_error)
		munmap(failure_of(domain), sizeof(struct member_failure));
	domain->engine.member_error = NULL;
}

/* Words the failure, whose reason is the last error, and reports it. */
static void describe(struct psmu_thread *thread, struct member_failure *failure)
{
	struct psmu_domain *domain = thread->domain;
	char reason[REASON_SIZE], *name;

	snprintf(reason, sizeof(reason), "%s", psmu_last_error());
	name = thread_name(thread);
	snprintf(failure->text, sizeof(failure->text), "in tick %llu thread '%s' failed: %s",
		 thread->tick, name ?: "?", reason);
	cached_free(name);
	if (domain->report_failure)
		domain->report_failure(domain, thread->parent ? failure->text : reason);
}

/* thread_fail() for an expendable member. Only its first failure counts. */
int expendable_fail(struct psmu_thread *thread, int error)
{
	struct member_failure *failure = failure_of(thread->domain);
	u32 none = 0;

	if (try_cmpxchg(&failure->is_claimed, &none, 1))
		describe(thread, failure);
	else
		futex_wait(&failure->error, 0, now_ns() + PUBLISH_TIMEOUT);
	none = 0;
	/* A release, which pairs with the acquire in engine_member_error(). */
	if (try_cmpxchg(&failure->error, &none, -error)) {
		futex_wake(&failure->error, INT32_MAX);
		if (thread->carrier->link.queue)
			thread_post(thread, PSM_OP_FAIL_MEMBER);
	}
	return thread_end(thread, engine_error(&thread->domain->engine));
}

/* Sets the last error for a member that has failed, and returns that error. */
int expendable_explain(const struct psmu_domain *domain)
{
	return set_error_text(engine_member_error(&domain->engine), failure_of(domain)->text);
}

/*
 * If the member has failed, lets the engine see its death now, so that the others need not wait
 * until the program gets round to closing it. The caller holds no variable's lock that it is still
 * going to drop. This does nothing if the thread may yet touch what a death hands to others: a
 * borrowed value, or the cell of a variable of its own or of a child's.
 */
void expendable_die_if_safe(struct psmu_thread *thread)
{
	const unsigned int busy = THREAD_BORROWS | THREAD_FORKED | THREAD_IN_PROGRAM |
				  THREAD_COPIED;
	struct carrier *carrier = thread->carrier;

	if (!engine_member_error(&thread->domain->engine) || thread->domain->has_died ||
	    thread->parent || thread->flags & busy || thread->var_serial || thread->nr_spawned ||
	    carrier != carrier_of_caller(carrier->engine))
		return;
	thread->domain->has_died = true;
	carrier->is_shut = false;
	thread_post(thread, PSM_OP_DIE);
	carrier_shut(carrier);
}
