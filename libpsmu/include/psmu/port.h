/* SPDX-License-Identifier: MIT */
/*
 * Variables that lead out of a domain: ports to descriptors, and channels to
 * other domains.
 *
 * Each takes its descriptor as .context = PSMU_FD(fd). The program still owns the descriptor, keeps
 * it open as long as the variable exists, and leaves reading and writing to the variable.
 */
#ifndef PSMU_PORT_H
#define PSMU_PORT_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Ports ---- */

/* By default a sample holds as many values as fit in these bytes, or one. */
#define PSMU_INPUT_BYTES 4096

/**
 * psmu_type_input() - PSMU_INPUT: what a descriptor has ready, sampled once a tick
 *
 * A sample is up to capacity whole values, which by default are bytes. The first
 * call in a tick takes it, and never waits for input. All calls wait for a
 * concurrent PSMU_FETCH, which does nothing else, and needs the descriptor.
 *
 * PSMU_READ copies as many values as fit, and returns how many there are. PSMU_STATUS gives an
 * int64_t: that number, or -ENODATA at the end of the input, -EBADMSG if that came within a value,
 * or an error of read(). PSMU_PRESENT tells whether the status is other than 0.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_input(void);

/**
 * psmu_type_output() - PSMU_OUTPUT: bytes for a descriptor, in program order
 *
 * PSMU_WRITE takes any number of bytes, never blocks and needs no booking. The owner writes them
 * when the tick or the variable's scope ends. If it cannot, the domain fails.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_output(void);

#define PSMU_INPUT psmu_type_input()
#define PSMU_OUTPUT psmu_type_output()

/**
 * psmu_read_input() - copy this tick's sample of an input port
 * @self: the thread, which waits until no other can fetch in this tick
 * @port: a variable in its scope
 * @values: gets the values
 * @size: the bytes at @values
 *
 * Return: how many values there are, which may be 0. An end or an error of the input comes after
 * all its values, and lasts. It can fail with the call errors, and with:
 * * -EBADMSG - the input ended within a value, or a thread died while it took a sample
 * * -EINVAL - @port is not a PSMU_INPUT, or @size is not 0 and @values is NULL
 * * -ENOBUFS - the values do not fit in @size
 * * -ENODATA - the input has ended
 * * other - an error of read() on the port's descriptor
 */
int psmu_read_input(struct psmu_thread *self, struct psmu_var *port, void *values, size_t size);

/* ---- Channels ---- */

/* A sender's capacity is how many values it may be ahead of the receiver. */
#define PSMU_CHANNEL_CAPACITY 16
#define PSMU_CHANNEL_MAX_CAPACITY 128

/**
 * psmu_type_sender() - PSMU_SENDER: the end of a channel that values go into
 *
 * PSMU_PUSH waits while capacity values have not been popped. It returns -EPIPE
 * if it would wait for a receiver that is gone, and -ESHUTDOWN after PSMU_CLOSE.
 *
 * A channel here is a socket between two domains. For threads of one domain that meet in
 * psmu_sync(), see struct psmu_chan instead.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_sender(void);

/**
 * psmu_type_receiver() - PSMU_RECEIVER: the end of a channel that values come out of
 *
 * PSMU_POP waits for the next value. After the last it returns -ENODATA if the
 * sender closed the channel, and -EPIPE if it vanished. -EPROTOTYPE says that the
 * sender's values have another size. All three are final.
 *
 * A channel here is a socket between two domains. For threads of one domain that meet in
 * psmu_sync(), see struct psmu_chan instead.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_receiver(void);

#define PSMU_SENDER psmu_type_sender()
#define PSMU_RECEIVER psmu_type_receiver()

/**
 * psmu_close() - tell a channel's receiver that no more values will come
 * @self: the thread
 * @sender: a variable in its scope
 *
 * This leaves the descriptor open. A second call does nothing.
 *
 * Return: 0. It can fail with the call errors, and with:
 * * -EBADF - the sender has no descriptor in this process
 * * -EPIPE - an earlier push has found that the receiver is gone
 * * other - an error of the socket, now or in an earlier push
 */
static inline int psmu_close(struct psmu_thread *self, struct psmu_var *sender)
{
	return psmu_call(self, sender, PSMU_CLOSE, NULL, 0, NULL, 0);
}

/**
 * psmu_channel_pair() - make the descriptors for both ends of a channel
 * @fds: gets the descriptors; either serves as either end, and exec() closes them
 *
 * Any connected pair of Unix stream sockets will do as well.
 *
 * A channel here is a socket between two domains. For threads of one domain that meet in
 * psmu_sync(), see struct psmu_chan instead.
 *
 * Return: 0. It can fail with the system errors, and with:
 * * -EINVAL - @fds is NULL
 */
int psmu_channel_pair(int fds[2]);

/* The channel is for the processes of a group, not just of the effective user. */
#define PSMU_CHANNEL_GROUP (1U << 0)

/**
 * struct psmu_channel_opts - how to open a channel; zero means the default
 * @size: sizeof(struct psmu_channel_opts)
 * @value_size: the bytes in one value, which both ends must agree on
 * @deadline: a time on CLOCK_MONOTONIC; by default there is none
 * @flags: PSMU_CHANNEL_GROUP or 0
 * @group: with PSMU_CHANNEL_GROUP, the group's id
 */
struct psmu_channel_opts {
	size_t size;
	size_t value_size;
	const struct timespec *deadline;
	uint32_t flags;
	uint32_t group;
};

/**
 * psmu_channel_open() - wait for the other end of a channel, by name
 * @name: the channel's name, in $PSM_SOCKET_DIR or else in this IPC namespace; it is free again
 *	once the ends have met
 * @end: PSMU_SENDER or PSMU_RECEIVER
 * @opts: the options, or NULL for values of no bytes
 *
 * Either end may come first. This needs no domain.
 *
 * A channel here is a socket between two domains. For threads of one domain that meet in
 * psmu_sync(), see struct psmu_chan instead.
 *
 * Return: the descriptor, which exec() closes. It can fail with the system errors, and with:
 * * -EACCES - the caller is not in the group, or a process outside the user or group has the name
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX, or @end is neither end
 * * -EINVAL - @opts has a wrong size field, flag or deadline, or a group without its flag
 * * -ENOTDIR - $PSM_SOCKET_DIR does not exist, or is no folder
 * * -EPROTO - the other end has an incompatible libpsmu
 * * -EPROTOTYPE - both are the same end, or they differ in value_size; each of them gets this
 * * -ETIMEDOUT - the other end has not come by the deadline
 */
int psmu_channel_open(const char *name, const struct psmu_type *end,
		      const struct psmu_channel_opts *opts);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_PORT_H */
