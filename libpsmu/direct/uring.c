// SPDX-License-Identifier: MIT
/* The two halves of each blocking call, with an io_uring request between them. */
#include <psmu/uring.h>

#include "base/error.h"
#include "direct/fork.h"
#include "engine/sqe.h"
#include "runtime/var/try.h"

static void make_nop(struct io_uring_sqe *sqe)
{
	u64 user_data = sqe->user_data;

	memset(sqe, 0, sizeof(*sqe));
	sqe->opcode = IORING_OP_NOP;
	sqe->user_data = user_data;
}

static int prep_until(struct io_uring_sqe *sqe, struct direct *self, u64 deadline)
{
	struct carrier *carrier = self->thread.carrier;
	int fd;

	if (!self->thread.domain->interruptible || (deadline != NO_DEADLINE && !self->in_hook))
		return carrier->engine->ops->prep_wait(carrier->engine, &carrier->link, deadline,
						       sqe);

	/* The call may be waiting outside the engine. */
	fd = psmu_poll_fd(&self->thread);
	if (fd < 0)
		return fd;
	carrier_submit(carrier);
	if (carrier->engine->ops->watch)
		carrier->engine->ops->watch(&carrier->link, NO_DEADLINE);
	sqe_prep_poll(sqe, fd);
	return 0;
}

static int prep_pending(struct io_uring_sqe *sqe, struct direct *self)
{
	return prep_until(sqe, self, self->deadline);
}

int psmu_uring_prep_pause(struct io_uring_sqe *sqe, struct psmu_thread *self)
{
	make_nop(sqe);
	return direct_begin_pause(self) ?: prep_pending(sqe, direct_of(self));
}

int psmu_uring_prep_wait(struct io_uring_sqe *sqe, struct psmu_thread *self, struct psmu_var *var,
			 int method)
{
	struct call call;
	int ret;

	make_nop(sqe);
	ret = call_begin(&call, self, var, method);
	if (ret)
		return ret;
	if (call.self->stalled == STALL_DESCRIPTOR)
		return 0;
	direct_retry(call.self);
	if (!(self->flags & THREAD_PENDING)) {
		if (self->flags & THREAD_OBSERVES)
			ret = var_observe(self, var, call.desc, NULL, &call.attempt, NULL);
		else
			ret = var_try(self, var, call.desc, NULL, &call.attempt);
		if (ret || !call.attempt.blocked)
			return ret ? call_refused(self, var, call.desc->index, ret) : 0;
		call_block(&call);
	}
	return prep_pending(sqe, call.self);
}

int psmu_uring_prep_pending(struct io_uring_sqe *sqe, struct psmu_thread *self)
{
	int ret = direct_check_caller(self) ?: thread_check(self);

	make_nop(sqe);
	if (!ret && !(self->flags & THREAD_PENDING))
		ret = thread_mistake(self, -EINVAL, "has no call pending");
	return ret ?: prep_until(sqe, direct_of(self), NO_DEADLINE);
}

int psmu_uring_prep_join(struct io_uring_sqe *sqe, struct psmu_fork *fork)
{
	make_nop(sqe);
	return fork_begin_join(fork) ?: prep_pending(sqe, fork->parent);
}

/* Never blocks, except for the end of children that have already exited. */
static int end_pending(struct direct *self)
{
	if (self->pending.kind == PENDING_JOIN)
		return fork_end_join(self, 0);
	if (thread_check(&self->thread))
		return self->thread.ended;
	return self->pending.kind == PENDING_CALL ? call_await(self, 0) : direct_end_pause(self, 0);
}

/* The CQE is only a hint. The queue, the board and the clock say what has happened. */
int psmu_uring_complete(struct psmu_thread *self, const struct io_uring_cqe *cqe)
{
	int ret = direct_check_caller(self);

	if (ret || !(self->flags & THREAD_PENDING))
		return ret ?: thread_check(self);
	if (direct_of(self)->stalled == STALL_DESCRIPTOR &&
	    direct_of(self)->pending.kind == PENDING_CALL)
		return thread_check(self);
	if (direct_of(self)->nested || direct_of(self)->stalled)
		return direct_admit(self, NULL);
	ret = end_pending(direct_of(self));
	if (ret != -ETIMEDOUT || now_ns() >= direct_of(self)->deadline)
		return ret;
	if (cqe->res >= 0 || cqe->res == -EAGAIN || cqe->res == -EINTR || cqe->res == -ETIMEDOUT)
		return set_error(-EAGAIN, "the call is not over: prepare and submit it again");

	/* Returned by this library, -ECANCELED would mean that the domain was killed. */
	errno = -cqe->res;
	return set_error(cqe->res == -ECANCELED ? -EINTR : cqe->res,
			 "the io_uring request ended: %m");
}
