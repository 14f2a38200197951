/* SPDX-License-Identifier: MIT */
/* The three ways in which a member can wait for its next tick. */
#ifndef SELFTESTS_REALTIME_WAITS_H
#define SELFTESTS_REALTIME_WAITS_H

#include <liburing.h>
#include <psmu/uring.h>
#include <sys/epoll.h>

#include "libpsmu/helpers.h"

enum way {
	BLOCKING,
	EPOLL,
	URING,
};

struct waiter {
	struct psmu_thread *self;
	enum way way;
	int epoll;
	struct io_uring ring;
};

static inline void waiter_open(struct waiter *waiter, struct psmu_thread *self, enum way way)
{
	*waiter = (struct waiter){ .self = self, .way = way };
	if (way == URING)
		OK(io_uring_queue_init(2, &waiter->ring, 0));
	if (way != EPOLL)
		return;
	waiter->epoll = epoll_create1(0);
	OK(epoll_ctl(waiter->epoll, EPOLL_CTL_ADD, psmu_poll_fd(self),
		     &(struct epoll_event){ .events = EPOLLIN }));
}

static inline void waiter_close(struct waiter *waiter)
{
	if (waiter->way == URING)
		io_uring_queue_exit(&waiter->ring);
	if (waiter->way == EPOLL)
		close(waiter->epoll);
}

static inline int pause_by_uring(struct waiter *waiter)
{
	struct io_uring_cqe *cqe;
	int ret;

	do {
		OK(psmu_uring_prep_pause(io_uring_get_sqe(&waiter->ring), waiter->self));
		MUST(io_uring_submit(&waiter->ring) == 1);
		while (io_uring_wait_cqe(&waiter->ring, &cqe) == -EINTR)
			continue;
		ret = psmu_uring_complete(waiter->self, cqe);
		io_uring_cqe_seen(&waiter->ring, cqe);
	} while (ret == -EAGAIN);
	return ret;
}

static inline int waiter_pause(struct waiter *waiter)
{
	struct epoll_event event;
	int ret;

	if (waiter->way != EPOLL)
		return waiter->way == URING ? pause_by_uring(waiter) : psmu_pause(waiter->self);
	OK(psmu_set_deadline(waiter->self, &(struct timespec){ 0 }));
	while ((ret = psmu_pause(waiter->self)) == -ETIMEDOUT)
		epoll_wait(waiter->epoll, &event, 1, -1);
	psmu_set_deadline(waiter->self, NULL);
	return ret;
}

#endif /* SELFTESTS_REALTIME_WAITS_H */
