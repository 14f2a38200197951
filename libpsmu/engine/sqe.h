/* SPDX-License-Identifier: MIT */
/* Filling in a zeroed SQE. A library built with old kernel headers may run on a new kernel. */
#ifndef PSMU_ENGINE_SQE_H
#define PSMU_ENGINE_SQE_H

#include <linux/io_uring.h>
#include <poll.h>

#include "base/util.h"

/* IORING_OP_URING_CMD and the place of cmd_op, which headers before 5.19 lack. */
#define SQE_OP_COMMAND 46
#define SQE_COMMAND_OFFSET 8

#ifdef IORING_SETUP_SQE128
_Static_assert(!(IORING_OP_URING_CMD ^ SQE_OP_COMMAND), "the opcode is not the kernel's");
_Static_assert(offsetof(struct io_uring_sqe, cmd_op) == SQE_COMMAND_OFFSET, "cmd_op has moved");
#endif

static inline void sqe_prep_command(struct io_uring_sqe *sqe, int fd, u32 command)
{
	sqe->opcode = SQE_OP_COMMAND;
	sqe->fd = fd;
	memcpy((char *)sqe + SQE_COMMAND_OFFSET, &command, sizeof(command));
}

static inline void sqe_prep_poll(struct io_uring_sqe *sqe, int fd)
{
	sqe->opcode = IORING_OP_POLL_ADD;
	sqe->fd = fd;
	/* The 16-bit field is right in either byte order. */
	sqe->poll_events = POLLIN;
}

#endif /* PSMU_ENGINE_SQE_H */
