// SPDX-License-Identifier: MIT
/* What an error means for a member, and for the run. */
#include <stdarg.h>
#include <stdlib.h>

#include "base/error.h"
#include "rig/shared.h"
#include "runtime/thread/expendable.h"

/*
 * Whether the member can just leave: no tick has counted on its outputs. An expendable one dies
 * instead, so that its place is kept.
 */
static bool is_dispensable(const struct psmu_member *member)
{
	return member_observes(member) || (!member->is_founder && !member->has_ticked &&
					   !is_expendable(member->domain->on_death));
}

/* Takes a member out at once, so that its process may exit without closing it. */
static void leave(struct psmu_member *member)
{
	struct direct *direct = direct_of(member->thread);

	manifest_withdraw(member);
	if (member->state <= MEMBER_WIRED)
		direct_retry(direct);
	direct_leave(direct);
}

/* Calls @fn, which may overwrite the last error, and restores that. */
static void with_error_kept(struct psmu_member *member, void (*fn)(struct psmu_member *member))
{
	char start[ERROR_SIZE], *whole = strdup(psmu_last_error());

	snprintf(start, sizeof(start), "%s", psmu_last_error());
	fn(member);
	set_error_text(0, whole ?: start);
	free(whole);
}

/* Keeps @error, with the last error's text, as the member's first. */
static int keep(struct psmu_member *member, int error)
{
	member->error = error;
	member->error_text = strdup(psmu_last_error());
	member->state = MEMBER_ENDED;
	expendable_die_if_safe(member->thread);
	return error;
}

/* A call has failed with @error, which the last error explains. */
int member_handle(struct psmu_member *member, int error)
{
	struct psmu_thread *thread = member->thread;

	if (error == -EINTR || error == -ETIMEDOUT || thread->flags & THREAD_COPIED)
		return error;
	if (error == -ECANCELED) {
		member->state = MEMBER_ENDED;
		return error;
	}
	/* These are the thread's own mistakes. Close must not give -EPERM for a member that it frees. */
	if (error == -EPERM || error == -EBUSY || error == -ENOLINK)
		error = -EINVAL;
	/* A writer has died and left no backup, so the run cannot go on without it after all. */
	if (error == -ENOTRECOVERABLE)
		error = -EOWNERDEAD;
	if (!thread->ended && is_dispensable(member)) {
		with_error_kept(member, leave);
	} else if (!thread->ended) {
		int ended;

		with_error_kept(member, member_await_audience);
		/* If the domain has failed for another reason meanwhile, that is the first error. */
		ended = thread_fail(thread, error);
		error = ended == -ECONNABORTED ? error : ended;
	}
	return keep(member, error);
}

int member_mistake(struct psmu_member *member, const char *fmt, ...)
{
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	return member_handle(member,
			     set_error(-EINVAL, "member '%s' %s", member->thread->name, text));
}

/* Returns 0 if a call may go on to use @member; otherwise what it is to return. */
int member_check(struct psmu_member *member)
{
	if (!member)
		return set_error(-EINVAL, "the member is NULL");
	if (member->thread->flags & THREAD_COPIED)
		return thread_refuse_copy(member->thread);
	if (member->error)
		return set_error_text(member->error, member->error_text ?: "out of memory");
	if (!member_is_usable(member))
		return set_error(-EOWNERDEAD, "the OS thread that has opened member '%s' has ended",
				 member->thread->name);
	return 0;
}

int psmu_member_error(struct psmu_member *member)
{
	return member_check(member);
}

int psmu_member_fail(struct psmu_member *member, const char *fmt, ...)
{
	char text[REASON_SIZE];
	va_list args;
	int ret;

	/* First, since an argument may be the last error. */
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	ret = member_check(member);
	if (ret)
		return ret;
	if (member->thread->ended && member->thread->ended != -ECANCELED)
		return member_handle(member, thread_check(member->thread));
	if (member->thread->ended || is_dispensable(member))
		return member_handle(member, set_error(-ECONNABORTED, "member '%s' failed: %s",
						       member->thread->name, text));
	member_await_audience(member);
	return keep(member, psmu_fail(member->thread, "%s", text));
}
