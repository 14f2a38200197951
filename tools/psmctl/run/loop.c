// SPDX-License-Identifier: MIT
/* The launcher's event loop, and the sockets in it. */
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "psmctl/run/launcher.h"

/* More than a socket holds, so one fill gets all that was sent before it; yet a flood ends. */
#define MAX_FILL (16U << 20)
/* The signals, the listener, the terminal, and the gateway's two. */
#define NR_OWN_WATCHES 5

static void control(struct launcher *launcher, int operation, struct watch *watch, u32 events)
{
	struct epoll_event event = { .events = events, .data.ptr = watch };

	/* With open descriptors, only a lack of memory can fail this. */
	if (epoll_ctl(launcher->epoll, operation, watch->fd, &event))
		need(NULL);
}

void watch_add(struct launcher *launcher, struct watch *watch)
{
	control(launcher, EPOLL_CTL_ADD, watch, EPOLLIN);
}

void watch_close(struct launcher *launcher, struct watch *watch)
{
	if (watch->fd < 0)
		return;
	control(launcher, EPOLL_CTL_DEL, watch, 0);
	close(watch->fd);
	watch->fd = -1;
}

/* Serves every watch that is ready, once. A watch may be closed in here, but not freed. */
void watches_serve(struct launcher *launcher, int timeout_ms)
{
	size_t room = NR_OWN_WATCHES + launcher->rig.members.count + launcher->callers.count;
	struct epoll_event *events = need(malloc(room * sizeof(*events)));
	int count;

	/* It is interrupted when we are stopped and continued. */
	while ((count = epoll_wait(launcher->epoll, events, (int)room, timeout_ms)) < 0 &&
	       errno == EINTR)
		timeout_ms = 0;
	for (int i = 0; i < count; i++) {
		struct watch *watch = events[i].data.ptr;

		if (watch->fd >= 0)
			watch->ready(launcher, watch);
	}
	free(events);
}

/* Sends what the socket takes now, and the rest later. If the peer has gone, a fill will tell. */
void stream_flush(struct launcher *launcher, struct stream *stream)
{
	size_t before = message_queue_size(&stream->out);
	int ret = messages_send(stream->watch.fd, &stream->out, &stream->fds);

	if (ret && ret != -EAGAIN)
		message_queue_release(&stream->out);
	if (message_queue_size(&stream->out) < before)
		stream->fds.count = 0;
	if (stream->watch.fd < 0 || stream->awaits_room == (ret == -EAGAIN))
		return;
	stream->awaits_room = ret == -EAGAIN;
	control(launcher, EPOLL_CTL_MOD, &stream->watch,
		EPOLLIN | (stream->awaits_room ? EPOLLOUT : 0));
}

/* For a stream that is ready: sends and receives. Returns false if the peer has hung up. */
bool stream_fill(struct launcher *launcher, struct stream *stream)
{
	size_t limit = message_queue_size(&stream->in) + MAX_FILL;
	int ret = 0;

	stream_flush(launcher, stream);
	while (!ret && message_queue_size(&stream->in) < limit)
		ret = messages_receive(stream->watch.fd, &stream->in, NULL);
	if (ret == -ENOMEM)
		need(NULL);
	return !ret || ret == -EAGAIN;
}

void stream_close(struct launcher *launcher, struct stream *stream)
{
	watch_close(launcher, &stream->watch);
	message_queue_release(&stream->in);
	message_queue_release(&stream->out);
}
