// SPDX-License-Identifier: MIT
/* How the two ends of a channel get their descriptors. */
#include <poll.h>
#include <psmu/port.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/meet.h"
#include "base/os.h"
#include "runtime/replay/hook.h"

#define PROTOCOL 1
/* Between tries, while another process has taken the name and does not yet listen. */
#define RETRY_NS NSEC_PER_MSEC

/* What each end tells the other. */
struct greeting {
	u32 protocol;
	u32 sends;
	u64 value_size;
};

struct suitor {
	struct meeting meeting;
	struct greeting greeting;
	u64 deadline;
};

int psmu_channel_pair(int fds[2])
{
	if (!fds)
		return set_error(-EINVAL, "the place for a channel's descriptors is NULL");
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds) || fd_pair_above_stdio(fds))
		return set_system_error("cannot make a channel");
	return 0;
}

static const char *end_name(bool sends)
{
	return sends ? "sender" : "receiver";
}

/* Until @fd, which may be negative, is readable, or @until has come. */
static void doze(int fd, u64 until)
{
	u64 now = now_ns();
	struct timespec left = to_timespec(until > now ? until - now : 0);

	ppoll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1,
	      until == NO_DEADLINE ? NULL : &left, NULL);
}

static int host_error(const struct suitor *suitor, int error)
{
	char what[PSM_NAME_SIZE + 32];

	snprintf(what, sizeof(what), "cannot open channel '%s'", suitor->meeting.name);
	errno = -error;
	return set_system_error(what);
}

/* In these three, -EAGAIN says that no peer has come, or that it has left again. */
static int await_peer(const struct suitor *suitor, int listener)
{
	int fd;

	do {
		doze(listener, suitor->deadline);
		fd = meet_accept(listener, suitor->meeting.group);
		if (fd >= 0)
			return fd;
		if (fd != -EAGAIN && fd != -EACCES && fd != -ECONNABORTED)
			return host_error(suitor, fd);
	} while (now_ns() < suitor->deadline);
	return -EAGAIN;
}

static int find_peer(const struct suitor *suitor)
{
	int listener, fd = meet_connect(&suitor->meeting);

	if (fd != -ENOENT)
		return fd;
	listener = meet_listen(&suitor->meeting);
	if (listener < 0)
		return listener == -EADDRINUSE ? -EAGAIN : listener;
	fd = await_peer(suitor, listener);
	/* A process forked meanwhile has a copy, which must not take callers that nobody greets. */
	shutdown(listener, SHUT_RDWR);
	close(listener);
	return fd;
}

static int greet(const struct suitor *suitor, int fd)
{
	const struct greeting *own = &suitor->greeting;
	const char *name = suitor->meeting.name;
	struct greeting other = { 0 };
	int ret = meet_send(fd, own, sizeof(*own), NULL, 0) ?:
			  meet_receive(fd, &other, sizeof(other), NULL, 0, suitor->deadline);

	if (ret == -EPIPE || ret == -ECONNRESET || ret == -ETIMEDOUT)
		return -EAGAIN;
	if (ret)
		return host_error(suitor, ret);
	if (other.protocol != own->protocol)
		return set_error(-EPROTO, "the other end of channel '%s' has another libpsmu",
				 name);
	if (other.sends == own->sends)
		return set_error(-EPROTOTYPE, "channel '%s' has two %ss", name,
				 end_name(own->sends));
	if (other.value_size != own->value_size)
		return set_error(-EPROTOTYPE,
				 "the %s of channel '%s' has values of %llu bytes, not %llu",
				 end_name(other.sends), name, other.value_size, own->value_size);
	return 0;
}

static int set_deadline(struct suitor *suitor, const struct timespec *time)
{
	suitor->deadline = NO_DEADLINE;
	if (time && (time->tv_sec < 0 || (u64)time->tv_nsec >= NSEC_PER_SEC))
		return set_error(-EINVAL, "the deadline for channel '%s' is not a time",
				 suitor->meeting.name);
	if (time && (u64)time->tv_sec < INT64_MAX / NSEC_PER_SEC)
		suitor->deadline = time->tv_sec * NSEC_PER_SEC + time->tv_nsec;
	return 0;
}

static int suitor_init(struct suitor *suitor, const char *name, const struct psmu_type *end,
		       const struct psmu_channel_opts *given)
{
	struct psmu_channel_opts opts;

	if (check_name("channel", name) ||
	    copy_opts(&opts, sizeof(opts), given, "psmu_channel_opts"))
		return -EINVAL;
	if (end != PSMU_SENDER && end != PSMU_RECEIVER)
		return set_error(-EINVAL, "an end of channel '%s' is PSMU_SENDER or PSMU_RECEIVER",
				 name);
	if (opts.flags & ~PSMU_CHANNEL_GROUP || (opts.group && !opts.flags))
		return set_error(-EINVAL,
				 "channel '%s' has an unknown flag, or a group without its flag",
				 name);
	suitor->meeting = (struct meeting){ .kind = "channel",
					    .name = name,
					    .group = opts.flags ? opts.group : NO_GROUP };
	suitor->greeting = (struct greeting){ PROTOCOL, end == PSMU_SENDER, opts.value_size };
	return set_deadline(suitor, opts.deadline);
}

int psmu_channel_open(const char *name, const struct psmu_type *end,
		      const struct psmu_channel_opts *opts)
{
	struct suitor suitor = { 0 };
	int ret = suitor_init(&suitor, name, end, opts);

	if (ret)
		return ret;
	/* All that the peer did is in the recording. */
	if (tap_replays()) {
		ret = fd_above_stdio(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
		return ret < 0 ? host_error(&suitor, -errno) : ret;
	}
	for (;;) {
		int fd = find_peer(&suitor);

		ret = fd < 0 ? fd : greet(&suitor, fd);
		if (!ret)
			return fd;
		if (fd >= 0)
			close(fd);
		if (ret != -EAGAIN)
			return ret;
		if (now_ns() >= suitor.deadline) {
			set_error(-ETIMEDOUT, "no %s has opened channel '%s' in time",
				  end_name(!suitor.greeting.sends), name);
			meet_explain_absence(&suitor.meeting);
			return -ETIMEDOUT;
		}
		doze(-1, min_u64(now_ns() + RETRY_NS, suitor.deadline));
	}
}
