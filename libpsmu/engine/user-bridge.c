// SPDX-License-Identifier: MIT
/*
 * A descriptor to poll, on the user engine. Other processes can reach a futex
 * but not our descriptors, so a pthread sleeps on the one and writes the other.
 * Only carriers that ask for a descriptor or use io_uring have such a pthread.
 */
#include <sched.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

/**
 * struct bridge - the pthread of one link
 * @engine: the domain
 * @link: the carrier that it waits for
 * @pthread: runs bridge_run()
 * @lock: guards the fields below, and the eventfd's value
 * @changed: signalled when @has_request is set
 * @deadline: of the next watch
 * @priority: the real-time priority that @pthread has been given, or 0; only the carrier uses this
 * @priority_ns: when the carrier's priority was last compared with @priority
 * @has_request: there is a new @deadline, or @closing is set
 * @watching: @pthread is in the engine, where @changed does not reach it
 * @closing: @pthread must end
 */
struct bridge {
	struct engine *engine;
	struct engine_link *link;
	pthread_t pthread;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	u64 deadline;
	unsigned int priority;
	u64 priority_ns;
	bool has_request;
	bool watching;
	bool closing;
};

static void *bridge_run(void *arg)
{
	struct bridge *bridge = arg;

	pthread_mutex_lock(&bridge->lock);
	while (!bridge->closing) {
		u64 deadline = bridge->deadline;

		if (!bridge->has_request) {
			pthread_cond_wait(&bridge->changed, &bridge->lock);
			continue;
		}
		WRITE_ONCE(bridge->has_request, false);
		bridge->watching = true;
		pthread_mutex_unlock(&bridge->lock);

		user_wait_unless(bridge->engine, bridge->link, deadline, &bridge->has_request,
				 false);

		pthread_mutex_lock(&bridge->lock);
		bridge->watching = false;
		if (!bridge->has_request)
			eventfd_write(bridge->link->poll_fd, 1);
	}
	pthread_mutex_unlock(&bridge->lock);
	return NULL;
}

int bridge_open(struct engine *engine, struct engine_link *link)
{
	struct bridge *bridge = malloc(sizeof(*bridge));
	int ret;

	if (!bridge)
		return set_memory_error();
	*bridge = (struct bridge){ .engine = engine,
				   .link = link,
				   .changed = PTHREAD_COND_INITIALIZER };
	inheriting_mutex_init(&bridge->lock);
	link->poll_fd = fd_above_stdio(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	ret = link->poll_fd < 0 ?
		      -errno :
		      start_quiet_pthread(&bridge->pthread, OWN_STACK_SIZE, bridge_run, bridge);
	if (!ret) {
		user_link_of(link)->bridge = bridge;
		return 0;
	}

	if (link->poll_fd >= 0)
		close(link->poll_fd);
	link->poll_fd = -1;
	free(bridge);
	errno = -ret;
	return set_start_error("cannot make a descriptor to poll");
}

static void bridge_request(struct bridge *bridge, u64 deadline, bool closing)
{
	eventfd_t ignored;
	bool watching;

	pthread_mutex_lock(&bridge->lock);
	eventfd_read(bridge->link->poll_fd, &ignored);
	bridge->deadline = deadline;
	bridge->closing = closing;
	WRITE_ONCE(bridge->has_request, true);
	watching = bridge->watching;
	pthread_mutex_unlock(&bridge->lock);

	if (watching)
		user_wake_carrier(bridge->engine, bridge->link);
	else
		pthread_cond_signal(&bridge->changed);
}

/* The pthread waits in the carrier's place, so it takes on changes of the carrier's priority. */
static void follow_priority(struct bridge *bridge)
{
	struct sched_param param = { 0 };
	u64 now = now_ns();
	unsigned int priority;

	if (bridge->priority_ns && now - bridge->priority_ns < PRIORITY_LIFETIME)
		return;
	bridge->priority_ns = now;
	priority = realtime_priority();
	if (priority == bridge->priority)
		return;
	bridge->priority = priority;
	param.sched_priority = (int)min_u64(priority, DEADLINE_PRIORITY - 1);
	pthread_setschedparam(bridge->pthread, priority ? SCHED_FIFO : SCHED_OTHER, &param);
}

void bridge_watch(struct engine_link *link, u64 deadline)
{
	struct bridge *bridge = user_link_of(link)->bridge;

	if (!bridge)
		return;
	follow_priority(bridge);
	bridge_request(bridge, deadline, false);
}

void bridge_close(struct engine_link *link)
{
	struct bridge *bridge = user_link_of(link)->bridge;

	if (!bridge)
		return;
	bridge_request(bridge, 0, true);
	pthread_join(bridge->pthread, NULL);
	close(link->poll_fd);
	free(bridge);
}
