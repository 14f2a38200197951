// SPDX-License-Identifier: MIT
#include <psmu/clock.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/cache.h"
#include "base/error.h"
#include "base/hash.h"
#include "inspect/snapshot.h"
#include "runtime/io/output.h"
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

/* The same as in a snapshot. To be passed to free(); NULL if memory is short. */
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
				     thread_place(line[count]));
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

/* Make the calling OS thread the carrier of a child that waits for one. */
int thread_adopt(struct psmu_thread *thread, struct carrier *carrier)
{
	char *name = thread_name(thread);
	int ret = name ? carrier_attach(carrier, thread->domain, name) : set_memory_error();

	cached_free(name);
	if (ret)
		return ret;
	thread_attach_to(thread, carrier);
	if (thread->domain->tap)
		tap_carrier(thread);
	carrier_post(carrier,
		     (struct psm_op){
			     .opcode = PSM_OP_ADOPT,
			     .flags = thread_is_spawned(thread) ? PSM_OP_F_SPAWNED : 0,
			     .thread = thread->parent ? thread->parent->id : PSM_THREAD_TOP,
			     .arg = (u32)thread_place(thread),
			     .codes = thread->tick,
		     });
	ret = carrier_wait(carrier, NO_DEADLINE);
	if (!ret)
		thread->id = carrier_take_event(carrier).thread;
	/* Its parent has died, and the domain has carried on without them. */
	if (!ret && !thread->id)
		ret = -EOWNERDEAD;
	if (ret)
		carrier_detach(carrier);
	return ret;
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

/* Without a @carrier the child waits to be adopted. Returns the child's @spawned. */
u64 thread_spawn(struct psmu_thread *thread, const struct carrier *carrier, u64 cookie)
{
	if (unlikely(thread->domain->tap))
		tap_step(thread, TAP_THREADS, PSM_OP_SPAWN);
	thread_post(thread, PSM_OP_SPAWN, .arg = carrier ? carrier->link.id : 0, .cookie = cookie);
	/* The number is used up, so that it is above 0 and no variable gets it. */
	thread->shared_next = ++thread->var_serial;
	return ++thread->nr_spawned;
}

/* PSM_NEVER ticks lead to PSM_NEVER. Returns 0 or -EINVAL. */
int thread_tick_after(struct psmu_thread *thread, u64 ticks, u64 *tick)
{
	if (ticks != PSM_NEVER && ticks > PSM_MAX_TICK - min_u64(thread->tick, PSM_MAX_TICK))
		return thread_mistake(thread, -EINVAL,
				      "cannot wait %llu ticks, past the last there can be", ticks);
	*tick = ticks == PSM_NEVER ? PSM_NEVER : thread->tick + ticks;
	return 0;
}

/* Returns 0; an error of carrier_check_stall(), with nothing done; or refuses. */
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
	/* What is printed from now on waits until it is back. */
	ret = !thread->parent && !thread->shared_next ? output_flush(thread) : 0;
	if (ret)
		return ret;
	if (thread->domain->tap && thread->domain->tap->replays)
		tap_unlink(thread);
	thread_post(thread, PSM_OP_UNLINK, .codes = next_codes, .cookie = due);
	thread->flags |= THREAD_UNLINKED;
	thread->free_to_link = !due;
	carrier_submit(thread->carrier);
	return 0;
}

void thread_link(struct psmu_thread *thread)
{
	if (thread->free_to_link && thread->domain->tap && thread->domain->tap->replays)
		tap_link(thread);
	else
		thread_post(thread, PSM_OP_LINK);
}

void thread_is_back(struct psmu_thread *thread, const struct psm_event *event)
{
	thread->flags &= ~THREAD_UNLINKED;
	if (thread->free_to_link && thread->domain->tap && event->kind == PSM_EVENT_TICK)
		tap_arrived(thread);
}

/* Starts the children of the fork that it has described. */
void thread_post_join(struct psmu_thread *thread)
{
	if (unlikely(thread->domain->tap))
		tap_step(thread, TAP_THREADS, PSM_OP_JOIN);
	thread_post(thread, PSM_OP_JOIN);
}

/*
 * The answer to PSM_EVENT_HOOK. Returns 0, also if the domain fails; or an error of
 * carrier_check_stall(), and then it must be called again.
 */
int thread_run_hooks(struct psmu_thread *thread)
{
	struct carrier *carrier = thread->carrier;
	int ret = thread->parent ? 0 : output_flush(thread);

	ret = ret ?: vars_tick(thread, carrier_tick(carrier));
	if (!ret)
		thread_post(thread, PSM_OP_HOOK_DONE);
	return carrier->stall ? ret : 0;
}

/* The engine drops the variables itself. The caller submits, or detaches. */
void thread_exit(struct psmu_thread *thread, u32 code)
{
	/* Otherwise it is chance in which tick this is. */
	if (unlikely(thread->domain->tap) && thread->carrier->link.queue && !thread->ended &&
	    !(thread->flags & THREAD_UNLINKED))
		tap_step(thread, TAP_THREADS, hash_u64(PSM_OP_EXIT, code));
	vars_release(thread);
	if (thread->end_mark)
		WRITE_ONCE(*thread->end_mark, thread->tick + 1);
	if (thread->carrier->link.queue)
		thread_post(thread, PSM_OP_EXIT, .arg = code);
}

int thread_end(struct psmu_thread *thread, int error)
{
	if (!thread->ended) {
		thread->ended = error;
		thread->flags |= THREAD_ENDED;
		/* In both cases nothing below it is running, and the tick's output is whole. */
		if (!thread->parent &&
		    ((error == -ECANCELED && !thread->shared_next) || error == -EDEADLK)) {
			/* If this stalls, the rest is printed when the domain is destroyed. */
			output_flush(thread);
			thread->carrier->stall = STALL_NONE;
		}
	}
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

/* Returns the offset of a copy of the last error, or 0. The first needs no more memory. */
static u64 leave_reason(struct psmu_domain *domain)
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

/* Fail the domain, giving the last error as the reason. */
int thread_fail(struct psmu_thread *thread, int error)
{
	struct engine *engine = &thread->domain->engine;

	/* Any other would look like the refusal of one call. */
	if (error != -ENOMEM && error != -EOWNERDEAD)
		error = -ECONNABORTED;

	if (!engine_error(engine) && thread->carrier->link.queue) {
		thread_post(thread, PSM_OP_FAIL, .arg = -error,
			    .cookie = leave_reason(thread->domain));
		carrier_submit(thread->carrier);
	}
	/* The engine is out of reach. It takes this for a death when the carrier leaves. */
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

	if (self->ended)
		return thread_check(self);
	if (self->flags & THREAD_COPIED)
		return thread_refuse_copy(self);
	if (self->domain->tap && self->carrier->link.queue)
		tap_count_effect(self);
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	return thread_fail(self, set_error(-ECONNABORTED, "%s", text));
}

uint64_t psmu_tick(const struct psmu_thread *self)
{
	return self->tick;
}

unsigned int psmu_index(const struct psmu_thread *self)
{
	return self->index;
}
