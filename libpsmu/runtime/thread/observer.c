// SPDX-License-Identifier: MIT
/* An observer's own memory, the refusals that it gets, and its failure. */
#include "runtime/thread/observer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "runtime/io/output.h"

/* Before the domain has a carrier. Returns 0 or -ENOMEM; call observer_close() in any case. */
int observer_open(struct psmu_domain *domain, u64 max_counted)
{
	struct engine *engine = &domain->engine;

	if (engine->ops->avoid_lock)
		engine->ops->avoid_lock(engine);
	domain->observer = calloc(1, sizeof(*domain->observer));
	if (!domain->observer)
		return set_memory_error();
	return heap_create_private(&domain->observer->heap, max_counted);
}

void observer_close(struct observer *observer)
{
	size_t i;

	if (!observer)
		return;
	for (i = 0; i < observer->copies.count; i++)
		free(observer->copies.at[i]);
	free(observer->copies.at);
	heap_close(&observer->heap);
	free(observer);
}

/* Refuses what the text says, as a mistake. Returns -EPERM. */
int observer_refuse(struct psmu_thread *thread, const char *fmt, ...)
{
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	return thread_mistake(thread, -EPERM, "has joined as an observer, and so cannot %s", text);
}

/* A launcher can put the text of this tick in its place only if it has it before the tick ends. */
static void hand_over_text(struct psmu_thread *thread)
{
	if (!thread->domain->launched || !thread->carrier->link.queue)
		return;
	carrier_forbid_stalls(thread->carrier);
	output_flush(thread);
	set_error_text(0, thread->domain->observer->reason);
}

/* thread_fail() for an observer. It exits at once, so that no tick waits for it to clean up. */
int observer_fail(struct psmu_thread *thread, int error)
{
	struct observer *observer = thread->domain->observer;

	if (!observer->error) {
		observer->error = error;
		snprintf(observer->reason, sizeof(observer->reason), "%s", psmu_last_error());
		hand_over_text(thread);
		if (is_expendable(thread->domain->on_death) && thread->domain->report_failure)
			thread->domain->report_failure(thread->domain, observer->reason);
	}
	if (thread->carrier->link.queue) {
		thread_post(thread, PSM_OP_EXIT);
		carrier_shut(thread->carrier);
	}
	return thread_end(thread, error);
}

/* Returns 0; or what the observer has failed with, and then sets the last error. */
int observer_explain(const struct psmu_thread *thread)
{
	const struct observer *observer = thread->domain->observer;

	if (!observer->error)
		return 0;
	return set_error(observer->error,
			 "in tick %llu observer '%s' failed, and left the domain to go on: %s",
			 thread->tick, thread->name, observer->reason);
}
