// SPDX-License-Identifier: MIT
/* The kernel engine's wait as an io_uring request: a command, or else a poll. */
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/kernel.h"
#include "engine/sqe.h"

/* In the link's @own: an epoll set of its poll_fd and a timer, for a poll with a deadline. */
struct timed_poll {
	int epoll;
	int timer;
	bool is_open;
};

_Static_assert(sizeof(struct timed_poll) <= sizeof(((struct engine_link *)0)->own),
	       "engine.h leaves too little room");

static struct timed_poll *timed_poll_of(struct engine_link *link)
{
	return (struct timed_poll *)link->own;
}

void kernel_close_timed_poll(struct engine_link *link)
{
	struct timed_poll *timed = timed_poll_of(link);

	if (!timed->is_open)
		return;
	if (timed->epoll >= 0)
		close(timed->epoll);
	if (timed->timer >= 0)
		close(timed->timer);
	timed->is_open = false;
}

static int open_timed_poll(struct engine_link *link)
{
	struct epoll_event readable = { .events = EPOLLIN };
	struct timed_poll *timed = timed_poll_of(link);
	int ret;

	timed->is_open = true;
	timed->timer = -1;
	timed->epoll = fd_above_stdio(epoll_create1(EPOLL_CLOEXEC));
	if (timed->epoll >= 0)
		timed->timer = fd_above_stdio(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
	if (timed->timer >= 0 && !epoll_ctl(timed->epoll, EPOLL_CTL_ADD, timed->timer, &readable) &&
	    !epoll_ctl(timed->epoll, EPOLL_CTL_ADD, link->poll_fd, &readable))
		return 0;
	ret = set_system_error("cannot make a descriptor to poll");
	kernel_close_timed_poll(link);
	return ret;
}

static int prep_poll(struct engine *engine, struct engine_link *link, u64 deadline,
		     struct io_uring_sqe *sqe)
{
	struct timed_poll *timed = timed_poll_of(link);
	int ret = link->poll_fd < 0 ? engine->ops->open_poll(engine, link) : 0;

	if (!ret && deadline != NO_DEADLINE && !timed->is_open)
		ret = open_timed_poll(link);
	if (ret)
		return ret;
	/* A time of 0 would disarm it. */
	if (deadline != NO_DEADLINE)
		timerfd_settime(timed->timer, TFD_TIMER_ABSTIME,
				&(struct itimerspec){ .it_value = to_timespec(deadline ?: 1) },
				NULL);
	/* A failed domain makes the descriptor readable. */
	ret = engine->ops->submit(engine, link);
	if (ret && !engine_error(engine))
		return ret;
	sqe_prep_poll(sqe, deadline == NO_DEADLINE ? link->poll_fd : timed->epoll);
	return 0;
}

/* The command has no payload, which some kernels lose if the program links the SQE. */
int kernel_prep_wait(struct engine *engine, struct engine_link *link, u64 deadline,
		     struct io_uring_sqe *sqe)
{
	if (!(engine->board->features & PSM_FEATURE_URING_CMD))
		return prep_poll(engine, link, deadline, sqe);
	link->queue->deadline = deadline;
	sqe_prep_command(sqe, engine->file.fd, PSM_URING_WAIT(link->id));
	return 0;
}
