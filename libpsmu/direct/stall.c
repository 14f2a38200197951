// SPDX-License-Identifier: MIT
/*
 * Stalled calls: with PSMU_DOMAIN_INTERRUPTIBLE, a call that waits outside the engine, for a
 * descriptor or a variable's lock, can end early and stay pending.
 *
 * The engine cannot tell when such a call is worth repeating. So the descriptor to poll is an epoll
 * set of three: the engine's descriptor, the one that the call waits for, and a timer.
 */
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/error.h"
#include "direct/direct.h"

/* Nothing says when a lock is free. With a descriptor, the timer covers other tasks' waits. */
#define LOCK_RETRY_NS NSEC_PER_MSEC
#define DESCRIPTOR_RETRY_NS (20 * NSEC_PER_MSEC)

static int add_to_watch(const struct stall_watch *watch, int fd, u32 events)
{
	return epoll_ctl(watch->epoll, EPOLL_CTL_ADD, fd,
			 &(struct epoll_event){ .events = events });
}

static void set_timer(const struct stall_watch *watch, u64 time)
{
	timerfd_settime(watch->timer, TFD_TIMER_ABSTIME,
			&(struct itimerspec){ .it_value = to_timespec(time) }, NULL);
}

/* The carrier must have its poll_fd. Returns the descriptor to poll, or the system's error. */
int stall_watch_open(struct direct *self)
{
	struct stall_watch *watch = &self->watch;
	int ret;

	if (watch->is_open)
		return watch->epoll;
	watch->is_open = true;
	watch->timer = -1;
	watch->epoll = fd_above_stdio(epoll_create1(EPOLL_CLOEXEC));
	if (watch->epoll >= 0)
		watch->timer = fd_above_stdio(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
	if (watch->timer < 0 || add_to_watch(watch, watch->timer, EPOLLIN) ||
	    add_to_watch(watch, self->thread.carrier->link.poll_fd, EPOLLIN)) {
		ret = set_system_error("cannot make a descriptor to poll");
		stall_watch_close(watch);
		return ret;
	}
	/* The user may first ask for the descriptor when a call is already pending. */
	if (self->thread.flags & THREAD_PENDING)
		stall_watch_arm(self);
	return watch->epoll;
}

void stall_watch_arm(struct direct *self)
{
	const struct pollfd *awaited = &self->thread.carrier->stalled_on;
	struct stall_watch *watch = &self->watch;
	u64 now = now_ns(), time = now + (awaited->fd < 0 ? LOCK_RETRY_NS : DESCRIPTOR_RETRY_NS);

	if (!watch->is_open)
		return;
	stall_watch_disarm(watch);
	watch->is_armed = true;
	watch->descriptor = add_to_watch(watch, awaited->fd, awaited->events) ? -1 : awaited->fd;
	set_timer(watch, self->deadline > now ? min_u64(time, self->deadline) : time);
}

void stall_watch_disarm(struct stall_watch *watch)
{
	if (!watch->is_armed)
		return;
	watch->is_armed = false;
	epoll_ctl(watch->epoll, EPOLL_CTL_DEL, watch->descriptor, NULL);
	set_timer(watch, 0);
}

void stall_watch_close(struct stall_watch *watch)
{
	if (watch->is_open && watch->epoll >= 0)
		close(watch->epoll);
	if (watch->is_open && watch->timer >= 0)
		close(watch->timer);
	*watch = (struct stall_watch){ 0 };
}

/* Returns @error. If that comes from a stalled wait, @what becomes pending. */
int direct_refused(struct direct *self, struct pending what, int error)
{
	self->stalled = self->thread.carrier->stall;
	if (!self->stalled)
		return error;
	direct_begin_wait(self, what);
	return direct_stay_pending(self, error);
}

/* A call has been admitted. If it is the repeat of one that has stalled, it starts anew. */
void direct_retry(struct direct *self)
{
	if (!self->stalled)
		return;
	self->stalled = STALL_NONE;
	self->thread.flags &= ~THREAD_PENDING;
	stall_watch_disarm(&self->watch);
}

/*
 * Answers PSM_EVENT_HOOK. Returns 0; -ETIMEDOUT or -EINTR, and then it must be called again; or
 * what an observer has failed with, since no event will come for that.
 */
int direct_run_hooks(struct direct *self, u64 deadline)
{
	struct carrier *carrier = self->thread.carrier;
	const u64 *usual = carrier->stall_deadline;
	int ret;

	stall_watch_disarm(&self->watch);
	carrier->stall_deadline = usual ? &deadline : NULL;
	ret = thread_run_hooks(&self->thread);
	carrier->stall_deadline = usual;
	self->in_hook = ret;
	if (carrier->is_shut)
		return thread_check(&self->thread);
	return ret ? direct_stay_pending(self, ret) : 0;
}
