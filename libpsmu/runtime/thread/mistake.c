// SPDX-License-Identifier: MIT
/*
 * Calls that are refused for a wrong booking, scope, argument or order. A program may ignore
 * the result, so each is counted for tools to show. In strict mode it fails the domain.
 */
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "runtime/thread/thread.h"

static bool error_is_mistake(int error)
{
	switch (-error) {
	case EACCES:
	case EALREADY:
	case EBADF:
	case EBUSY:
	case EDOM:
	case EEXIST:
	case EINVAL:
	case ENOBUFS:
	case EOPNOTSUPP:
	case EPERM:
	case EPROTOTYPE:
	case ERANGE:
	case ESHUTDOWN:
		return true;
	default:
		return false;
	}
}

/* The mistake may be to use another carrier's thread, whose ring the caller must leave alone. */
static struct psmu_thread *find_culprit(struct psmu_thread *thread)
{
	struct carrier *carrier = carrier_of_caller(thread ? &thread->domain->engine : NULL);

	if (!carrier)
		return NULL;
	return thread && thread->carrier == carrier ? thread : carrier->thread;
}

static void count(struct psmu_thread *thread, const char *text)
{
	struct domain_shared *shared = domain_shared(thread->domain);
	u32 none = 0;

	if (try_cmpxchg(&shared->has_mistake, &none, 1))
		memcpy(shared->first_mistake, text,
		       strnlen(text, sizeof(shared->first_mistake) - 1));
	thread_post(thread, PSM_OP_MISTAKE);
	if (thread->domain->rr)
		rr_mistake(thread, text);
}

/* Counts a mistake that the last error explains. Without a @thread, blames the caller's latest. */
int thread_blame(struct psmu_thread *thread, int error)
{
	char text[ERROR_SIZE];

	thread = find_culprit(thread);
	if (!thread || thread->ended || engine_error(&thread->domain->engine))
		return error;
	snprintf(text, sizeof(text), "%s", psmu_last_error());
	count(thread, text);
	if (thread->domain->strict)
		thread_fail(thread, set_error(error, "a mistake, in strict mode: %s", text));
	return set_error(error, "%s", text);
}

/* For an error that may instead stem from a death, a descriptor or a deadline. */
int thread_blame_if_mistake(struct psmu_thread *thread, int error)
{
	return error_is_mistake(error) ? thread_blame(thread, error) : error;
}

/* Sets the last error by thread_error(), and counts it as a mistake. */
int thread_mistake(struct psmu_thread *thread, int error, const char *fmt, ...)
{
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	return thread_blame(thread, thread_error(thread, error, "%s", text));
}

/* Refuses a call on a thread with THREAD_COPIED. */
int thread_refuse_copy(struct psmu_thread *thread)
{
	return thread_mistake(
		thread, -EPERM,
		"belongs to process %d, not to its child; use the thread that psmu_fork_add() gives the child, or join a named domain",
		(int)thread->carrier->pid);
}
