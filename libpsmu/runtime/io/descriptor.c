// SPDX-License-Identifier: MIT
/*
 * A descriptor is the program's, and its flags may be shared with other processes, so we cannot
 * make it non-blocking. Nor is poll() enough: another may take the room or the input first, and
 * a terminal may have less room than we write.
 */
#include <fcntl.h>
#include <linux/fs.h>
#include <limits.h>
#include <linux/major.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "runtime/io/descriptor.h"

/* How soon a wait for a descriptor sees that the domain has failed. */
#define FAILURE_CHECK_NS (20 * NSEC_PER_MSEC)

/* The last store makes the new @count valid, so a death leaves the old or the new one. */
void progress_set(struct progress *progress, u64 count)
{
	u32 other = !progress->current;

	progress->slots[other].base = count;
	progress->slots[other].message.msg_len = 0;
	barrier();
	WRITE_ONCE(progress->current, other);
	barrier();
}

/* Turns a system call's -1 into a negative errno, which is what the functions below return. */
static ssize_t or_errno(ssize_t ret)
{
	return ret < 0 ? -errno : ret;
}

static ssize_t move_on_socket(const struct transfer *transfer, struct iovec *piece)
{
	int flags = MSG_DONTWAIT | (transfer->raises_sigpipe ? 0 : MSG_NOSIGNAL), ret;
	struct progress *progress = transfer->progress;
	struct mmsghdr *message;

	if (!progress && transfer->writes)
		return or_errno(send(transfer->fd, piece->iov_base, piece->iov_len, flags));
	if (!progress)
		return or_errno(recv(transfer->fd, piece->iov_base, piece->iov_len, MSG_DONTWAIT));

	progress_set(progress, progress_of(progress));
	message = &progress->slots[progress->current].message;
	message->msg_hdr = (struct msghdr){ .msg_iov = piece, .msg_iovlen = 1 };
	if (transfer->writes)
		return sendmmsg(transfer->fd, message, 1, flags) < 0 ? -errno :
								       (ssize_t)message->msg_len;
	/* Unlike recv(), this reports a reset ahead of the bytes that came before it. */
	do
		ret = recvmmsg(transfer->fd, message, 1, MSG_DONTWAIT, NULL);
	while (ret < 0 && errno == ECONNRESET);
	return ret < 0 ? -errno : (ssize_t)message->msg_len;
}

static ssize_t move_with_flags(int fd, bool writes, const struct iovec *piece, int flags)
{
	/* musl has no functions for these. Both halves of the position say "the present one". */
	if (flags)
		return or_errno(syscall(writes ? SYS_pwritev2 : SYS_preadv2, fd, piece, 1, -1L, -1L,
					flags));
	return or_errno(writes ? write(fd, piece->iov_base, piece->iov_len) :
				 read(fd, piece->iov_base, piece->iov_len));
}

/* To open any other device again could do something to it. */
static bool can_reopen(const struct stat *status)
{
	unsigned int kind = major(status->st_rdev);

	return S_ISFIFO(status->st_mode) ||
	       (S_ISCHR(status->st_mode) && kind >= UNIX98_PTY_SLAVE_MAJOR &&
		kind < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT);
}

/* Returns a non-blocking descriptor for the same pipe or terminal, or -1. */
static int reopen(const struct transfer *transfer)
{
	int mode = transfer->writes ? O_WRONLY : O_RDONLY, flags = fcntl(transfer->fd, F_GETFL);
	char path[32];

	if ((flags & O_ACCMODE) != mode && (flags & O_ACCMODE) != O_RDWR)
		return -1;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", transfer->fd);
	return fd_above_stdio(open(path, mode | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
}

static ssize_t move_on_device(const struct transfer *transfer, struct iovec *piece,
			      const struct stat *status)
{
	ssize_t ret = move_with_flags(transfer->fd, transfer->writes, piece, RWF_NOWAIT);
	int fd;

	if (ret != -EOPNOTSUPP && ret != -ENOSYS && ret != -EINVAL)
		return ret;
	if (!descriptor_is_ready(transfer, 0))
		return -EAGAIN;
	fd = can_reopen(status) ? reopen(transfer) : -1;
	if (fd < 0) {
		/* A pipe that has room takes this much without blocking. */
		piece->iov_len = min_u64(piece->iov_len, transfer->writes ? PIPE_BUF : SSIZE_MAX);
		return move_with_flags(transfer->fd, transfer->writes, piece, 0);
	}
	ret = move_with_flags(fd, transfer->writes, piece, 0);
	close(fd);
	return ret;
}

static ssize_t move_on_file(const struct transfer *transfer, struct iovec *piece,
			    const struct stat *status)
{
	bool quiet = transfer->writes && !transfer->raises_sigpipe;
	sigset_t sigpipe, old, pending;
	ssize_t ret;

	/* Only sockets have MSG_NOSIGNAL. A SIGPIPE that was pending before is the program's. */
	if (quiet) {
		sigemptyset(&sigpipe);
		sigaddset(&sigpipe, SIGPIPE);
		pthread_sigmask(SIG_BLOCK, &sigpipe, &old);
		sigpending(&pending);
	}
	if (S_ISREG(status->st_mode) || S_ISBLK(status->st_mode))
		ret = move_with_flags(transfer->fd, transfer->writes, piece, 0);
	else
		ret = move_on_device(transfer, piece, status);
	if (quiet && ret == -EPIPE && !sigismember(&pending, SIGPIPE))
		sigtimedwait(&sigpipe, NULL, &(struct timespec){ 0 });
	if (quiet)
		pthread_sigmask(SIG_SETMASK, &old, NULL);

	if (ret > 0 && transfer->progress)
		progress_set(transfer->progress, progress_of(transfer->progress) + ret);
	return ret;
}

/* Never waits. Returns the bytes moved; 0 at the end of an input; -EAGAIN; or an error. */
ssize_t descriptor_move(const struct transfer *transfer, void *bytes, size_t size)
{
	struct iovec piece = { bytes, min_u64(size, INT_MAX) };
	struct stat status;
	ssize_t ret;

	if (fstat(transfer->fd, &status))
		return -errno;
	if (S_ISSOCK(status.st_mode))
		ret = move_on_socket(transfer, &piece);
	else
		ret = move_on_file(transfer, &piece, &status);
	return ret == -EINTR ? -EAGAIN : ret;
}

/* An error to report counts as ready too. A signal handler ends the wait early. */
bool descriptor_is_ready(const struct transfer *transfer, u64 deadline)
{
	struct pollfd ready = transfer_pollfd(transfer);
	u64 now = deadline ? now_ns() : 0;
	struct timespec left = to_timespec(deadline > now ? deadline - now : 0);

	return ppoll(&ready, 1, &left, NULL) > 0;
}

/*
 * Waits until descriptor_move() is worth a try. Returns 0; -ECANCELED if @engine's domain has
 * failed; or an error of carrier_check_stall() for @carrier. Either of those two may be NULL.
 */
int descriptor_await(const struct transfer *transfer, struct engine *engine,
		     struct carrier *carrier)
{
	const struct pollfd awaited = transfer_pollfd(transfer);
	int ret = 0;

	while (!ret &&
	       !descriptor_is_ready(transfer, carrier_next_check(carrier, FAILURE_CHECK_NS))) {
		if (engine && engine_look_for_failure(engine))
			return -ECANCELED;
		ret = carrier_check_stall(carrier, &awaited);
	}
	return ret;
}
