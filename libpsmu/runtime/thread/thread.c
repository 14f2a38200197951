// SPDX-License-Identifier: MIT
/* A thread's life: its adoption by a carrier, unlinking, tick hooks, and the ways to end. */
#include <psmu/clock.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/cache.h"
#include "base/error.h"
#include "base/hash.h"
#include "inspect/snapshot.h"
#include "runtime/io/output.h"
#include "runtime/launch/launch.h"
#include "runtime/thread/expendable.h"
#include "runtime/thread/observer.h"
#include "runtime/var/var.h"

void thread_init_child(struct psmu_thread *thread, const struct psmu_thread *parent, u32 index,
		       u64 spawned, const char *name)
{
	*thread = (struct psmu_thread){
		.domain = parent->domain,
		.parent = parent,
		.name = name,
		.tick = parent->tick,
		.index = index,
		.depth = parent->depth + 1,
		.spawned = spawned,
		.outer_vars = parent->vars,
	};
	thread_seed(thread);
}

/* The name that a snapshot would show. To be passed to free(); NULL if memory is short. */
char *thread_name(const struct psmu_thread *thread)
{
	const struct psmu_thread *named = thread, **line;
	u32 count = 0;
	char *name;

	while (!named->name)
		named = named->parent;
	line = cached_calloc(thread->depth - named->depth + 1, sizeof(struct psmu_thread *));
	if (!line)
		return NULL;
	for (; thread != named; thread = thread->parent)
		line[count++] = thread;

	name = cached_malloc(strlen(named->name) + 1);
	if (name)
		stpcpy(name, named->name);
	while (name && count--) {
		char *parent = name;

		name = name_of_child(parent, thread_is_spawned(line[count]),
				     thread_sibling_index(line[count]));
		cached_free(parent);
	}
	cached_free(line);
	return name;
}

int thread_error(const struct psmu_thread *thread, int error, const char *fmt, ...)
{
	char *name = thread_name(thread);
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	set_error(error, "thread '%s' %s", name ?: "?", text);
	cached_free(name);
	return error;
}

void thread_attach_to(struct psmu_thread *thread, struct carrier *carrier)
{
	thread->carrier = carrier;
	carrier->thread = thread;
	if (jitter_on(&carrier->jitter))
		thread->flags |= THREAD_JITTERS;
}

/* Makes the calling OS thread the carrier of a child that waits for one. Returns 0 or -errno. */
int thread_adopt(struct psmu_thread *thread, struct carrier *carrier)
{
	char *name = thread_name(thread);
	int ret = name ? carrier_attach(carrier, thread->domain, name) : set_memory_error();
	u32 id;

	cached_free(name);
	if (ret)
		return ret;
	thread_attach_to(thread, carrier);
	if (thread->domain->rr)
		rr_carrier(thread);
	carrier_post(carrier,
		     (struct psm_op){
			     .opcode = PSM_OP_ADOPT,
			     .flags = thread_is_spawned(thread) ? PSM_OP_F_SPAWNED : 0,
			     .thread = thread->parent ? thread->parent->id : PSM_THREAD_TOP,
			     .arg = (u32)thread_sibling_index(thread),
			     .codes = thread->tick,
		     });
	ret = carrier_await_event(carrier, NO_DEADLINE);
	id = ret ? 0 : carrier_take_event(carrier).thread;
	if (id) {
		thread_start(thread, id);
		return 0;
	}
	carrier_detach(carrier);
	/* Without an error, its parent has died, and the domain has carried on without them. */
	return ret ?: -EOWNERDEAD;
}

/* The engine has given the thread the number @id. A forked thread was named by its parent. */
void thread_start(struct psmu_thread *thread, u32 id)
{
	thread->id = id;
	if (thread_is_spawned(thread) || !thread->parent)
		thread_post_name(thread, thread->name);
}

/* Names the thread or, while it forks, its last child. */
void thread_post_name(struct psmu_thread *thread, const char *name)
{
	struct psm_op op = { .opcode = PSM_OP_NAME, .thread = thread->id };
	char padded[PSM_NAME_SIZE] = { 0 };

	if (!name)
		return;
	snprintf(padded, sizeof(padded), "%s", name);
	memcpy(op.name, padded, sizeof(op.name));
	carrier_post(thread->carrier, op);
	if (!padded[sizeof(op.name)])
		return;
	op.flags = PSM_OP_F_TAIL;
	memcpy(op.name, padded + sizeof(op.name), sizeof(op.name));
	carrier_post(thread->carrier, op);
}

/* Sets *@tick to @ticks from now; PSM_NEVER ticks lead to PSM_NEVER. Returns 0 or -EINVAL. */
int thread_tick_after(struct psmu_thread *thread, u64 ticks, u64 *tick)
{
	if (ticks != PSM_NEVER && ticks > PSM_MAX_TICK - min_u64(thread->tick, PSM_MAX_TICK))
		return thread_mistake(thread, -EINVAL,
				      "cannot wait %llu ticks, past the last there can be", ticks);
	*tick = ticks == PSM_NEVER ? PSM_NEVER : thread->tick + ticks;
	return 0;
}

/*
 * Leaves the clock for @ticks. Returns 0; an error of carrier_check_stall(), with nothing done; or
 * -EINVAL or -EBUSY for a mistake.
 */
int thread_unlink(struct psmu_thread *thread, u64 ticks, u64 next_codes)
{
	u64 due = 0;
	int ret;

	if (ticks == PSM_NEVER)
		return thread_mistake(thread, -EINVAL, "cannot unlink for ever");
	if (!ticks)
		return thread_mistake(thread, -EINVAL, "cannot unlink for 0 ticks");
	if (ticks != PSMU_WHEN_READY && thread_tick_after(thread, ticks, &due))
		return -EINVAL;
	if (thread->nr_eager)
		return thread_mistake(thread, -EBUSY,
				      "cannot unlink, as it must run its variables' tick hooks");
	/* What is printed from now on waits until the thread has linked again. */
	ret = !thread->parent && !thread->shared_next ? output_flush(thread) : 0;
	if (ret)
		return ret;
	if (thread->domain->rr && thread->domain->rr->replays)
		rr_unlink(thread);
	thread_post(thread, PSM_OP_UNLINK, .codes = next_codes, .cookie = due);
	thread->flags |= THREAD_UNLINKED;
	thread->free_to_link = !due;
	carrier_submit(thread->carrier);
	return 0;
}

void thread_link(struct psmu_thread *thread)
{
	const struct rr_hook *rr = thread->domain->rr;

	if (!thread->parent && thread->domain->launched && launched_get_ready(thread->domain)) {
		thread_fail(thread, -ECONNABORTED);
		return;
	}
	if (thread->free_to_link && rr && rr->replays) {
		rr_link(thread);
		return;
	}
	/* Only a new member links before it has had an event. */
	if (rr && !thread->step)
		rr_set_arriving(thread, true);
	thread_post(thread, PSM_OP_LINK);
}

void thread_relinked(struct psmu_thread *thread, const struct psm_event *event)
{
	thread->flags &= ~THREAD_UNLINKED;
	if (thread->free_to_link && thread->domain->rr && event->kind == PSM_EVENT_TICK)
		rr_arrived(thread);
	if (thread->domain->rr)
		rr_set_arriving(thread, false);
	if (thread->rr_declared && event->kind != PSM_EVENT_ABORT)
		rr_note_layouts_at_link(thread);
}

/*
 * The answer to PSM_EVENT_HOOK. Returns 0, also if the domain fails; or an error of
 * carrier_check_stall(), and then it must be called again.
 */
int thread_run_hooks(struct psmu_thread *thread)
{
	struct carrier *carrier = thread->carrier;
	int ret = thread->parent ? 0 : output_flush_in_hook(thread);

	ret = ret ?: vars_tick(thread, carrier_tick(carrier));
	if (!ret)
		thread_post(thread, PSM_OP_HOOK_DONE);
	return carrier->stall ? ret : 0;
}

/* The engine drops the thread's variables unasked. The caller must then submit or detach. */
void thread_exit(struct psmu_thread *thread, u32 code)
{
	/* The tick in which an ended, unlinked or waiting thread exits is chance, so that is no step. */
	if (unlikely(thread->domain->rr) && thread->carrier->link.queue && !thread->ended &&
	    !(thread->flags & (THREAD_UNLINKED | THREAD_PENDING)))
		rr_step(thread, RR_THREADS, hash_u64(PSM_OP_EXIT, code));
	vars_release(thread);
	if (thread->end_mark)
		WRITE_ONCE(*thread->end_mark, thread->tick + 1);
	carrier_shut_if_failed(thread->carrier);
	if (thread->carrier->link.queue)
		thread_post(thread, PSM_OP_EXIT, .arg = code);
}

/* The first @error stays, and later calls only report it again. */
int thread_end(struct psmu_thread *thread, int error)
{
	carrier_shut_if_failed(thread->carrier);
	if (!thread->ended) {
		thread->ended = error;
		thread->flags |= THREAD_ENDED;
		/* In both cases no descendant is running, and the tick's output is whole. */
		if (!thread->parent &&
		    ((error == -ECANCELED && !thread->shared_next) || error == -EDEADLK)) {
			/* If this stalls, the rest is printed when the domain is destroyed. */
			output_flush(thread);
			thread->carrier->stall = STALL_NONE;
		}
		if (!thread->parent && thread->domain->launched && !thread->shared_next)
			launched_note_end(thread->domain);
	}
	if (thread->flags & THREAD_OBSERVES && thread->ended == thread->domain->observer->error)
		return observer_explain(thread);
	if (thread->aborted == PSM_ABORT_STOPPED)
		return thread_error(thread, thread->ended, "was stopped");
	if (thread->aborted == PSM_ABORT_ORPHANED)
		return thread_error(thread, thread->ended, "was stopped, as an ancestor has died");
	return domain_explain(thread->domain, thread->ended);
}

/* The answer to PSM_EVENT_ABORT. */
int thread_abort(struct psmu_thread *thread, enum psm_abort why)
{
	thread->aborted = thread->ended ? 0 : why;
	return thread_end(thread, -ECANCELED);
}

/* Returns the offset of a shared copy of the last error, or 0. The first needs no allocation. */
static u64 share_reason(struct psmu_domain *domain)
{
	struct heap *heap = &domain->engine.values;
	char text[REASON_SIZE];
	u32 none = 0;
	u64 reason;

	snprintf(text, sizeof(text), "%s", psmu_last_error());
	reason = try_cmpxchg(&domain_shared(domain)->has_reason, &none, 1) ?
			 ANCHOR(first_reason) :
			 heap_alloc(heap, 0, REASON_SIZE);
	if (reason)
		memcpy(heap_at(heap, reason), text, strlen(text) + 1);
	return reason;
}

/*
 * Fails the domain, giving the last error as the reason. An observer or an expendable member fails
 * only itself.
 */
int thread_fail(struct psmu_thread *thread, int error)
{
	struct engine *engine = &thread->domain->engine;

	/* Any other errno would look like the refusal of one call. */
	if (error != -ENOMEM && error != -EOWNERDEAD)
		error = -ECONNABORTED;
	if (thread->flags & THREAD_OBSERVES && !engine_error(engine))
		return observer_fail(thread, error);
	if (engine->member_error && !engine_error(engine))
		return expendable_fail(thread, error);

	if (!engine_error(engine) && thread->carrier->link.queue) {
		thread_post(thread, PSM_OP_FAIL, .arg = -error,
			    .cookie = share_reason(thread->domain));
		carrier_submit(thread->carrier);
	}
	/* The engine is out of reach. It will see a death when the carrier detaches. */
	if (!engine_error(engine) && !thread->ended) {
		thread->ended = error;
		thread->flags |= THREAD_ENDED;
		return error;
	}
	return thread_end(thread, engine_error(engine) ?: error);
}

int psmu_fail(struct psmu_thread *self, const char *fmt, ...)
{
	char text[REASON_SIZE];
	va_list args;
	int ret;

	if (self->ended)
		return thread_check(self);
	if (self->flags & THREAD_COPIED)
		return thread_refuse_copy(self);
	if (self->domain->rr && self->carrier->link.queue)
		rr_count_effect(self);
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	ret = thread_fail(self, set_error(-ECONNABORTED, "%s", text));
	expendable_die_if_safe(self);
	return ret;
}

uint64_t psmu_tick(const struct psmu_thread *self)
{
	return self->tick;
}

unsigned int psmu_index(const struct psmu_thread *self)
{
	return self->index;
}
