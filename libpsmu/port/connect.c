// SPDX-License-Identifier: MIT
/* How the two ends of a channel get their descriptors. */
#include <psmu/port.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/meet.h"
#include "base/os.h"
#include "runtime/io/descriptor.h"
#include "runtime/launch/launch.h"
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

/* One psmu_channel_open(). */
struct opener {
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

/* Sleeps until @fd is readable or the time @until has come. A negative @fd is never readable. */
static void wait_readable(int fd, u64 until)
{
	descriptor_is_ready(&(struct transfer){ .fd = fd }, until);
}

static int host_error(const struct opener *opener, int error)
{
	char what[PSM_NAME_SIZE + 32];

	snprintf(what, sizeof(what), "cannot open channel '%s'", opener->meeting.name);
	errno = -error;
	return set_system_error(what);
}

/* From here to greet(), -EAGAIN says that no peer has come, or that it has left again. */
static int await_peer(const struct opener *opener, int listener)
{
	int fd;

	do {
		wait_readable(listener, opener->deadline);
		fd = meet_accept(listener, &opener->meeting);
		if (fd >= 0)
			return fd;
		if (fd != -EAGAIN && fd != -EACCES && fd != -ECONNABORTED)
			return host_error(opener, fd);
	} while (now_ns() < opener->deadline);
	return -EAGAIN;
}

static int find_peer(const struct opener *opener)
{
	int listener, fd = meet_connect(&opener->meeting);

	if (fd != -ENOENT)
		return fd;
	listener = meet_listen(&opener->meeting);
	if (listener < 0)
		return listener == -EADDRINUSE ? -EAGAIN : listener;
	fd = await_peer(opener, listener);
	/* A process forked meanwhile has a copy, which must not queue peers that nobody accepts. */
	shutdown(listener, SHUT_RDWR);
	close(listener);
	meet_tidy(&opener->meeting);
	return fd;
}

static int greet(const struct opener *opener, int fd)
{
	const struct greeting *own = &opener->greeting;
	const char *name = opener->meeting.name;
	struct greeting other = { 0 };
	int sent = meet_send(fd, own, sizeof(*own), NULL, 0), ret = sent;

	/* A peer that has hung up may have left its refusal. */
	if (!sent || sent == -EPIPE)
		ret = meet_receive(fd, &other, sizeof(other), NULL, 0, opener->deadline) ?: sent;
	if (ret == -EACCES)
		return meet_refusal_error(&opener->meeting);
	if (ret == -EPIPE || ret == -ECONNRESET || ret == -ETIMEDOUT)
		return -EAGAIN;
	if (ret)
		return host_error(opener, ret);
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

static int opener_init(struct opener *opener, const char *name, const struct psmu_type *end,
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
	opener->meeting = (struct meeting){ .kind = "channel",
					    .name = name,
					    .group = opts.flags ? opts.group : NO_GROUP,
					    .folder = meet_default_folder() };
	opener->greeting = (struct greeting){ PROTOCOL, end == PSMU_SENDER, opts.value_size };
	if (to_deadline(opts.deadline, &opener->deadline))
		return set_error(-EINVAL, "the deadline for channel '%s' is not a time", name);
	return 0;
}

int psmu_channel_open(const char *name, const struct psmu_type *end,
		      const struct psmu_channel_opts *opts)
{
	struct opener opener = { 0 };
	int ret = opener_init(&opener, name, end, opts);

	/* The launcher refuses a channel whose ends are on two nodes. */
	if (!ret && launcher_is_present())
		ret = launcher_tell(LAUNCH_CHANNEL, name, "");
	if (ret)
		return ret;
	/* A replay takes the peer's bytes from the recording, so an unconnected socket will do. */
	if (rr_replays()) {
		ret = fd_above_stdio(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
		return ret < 0 ? host_error(&opener, -errno) : ret;
	}
	for (;;) {
		int fd = find_peer(&opener);

		ret = fd < 0 ? fd : greet(&opener, fd);
		if (!ret)
			return fd;
		if (fd >= 0)
			close(fd);
		if (ret != -EAGAIN)
			return ret;
		if (now_ns() >= opener.deadline) {
			set_error(-ETIMEDOUT, "no %s has opened channel '%s' in time",
				  end_name(!opener.greeting.sends), name);
			meet_explain_absence(&opener.meeting);
			return -ETIMEDOUT;
		}
		wait_readable(-1, min_u64(now_ns() + RETRY_NS, opener.deadline));
	}
}
