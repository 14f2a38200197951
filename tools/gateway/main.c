// SPDX-License-Identifier: MIT
/* The gateway's loop, and its talk with its launcher. */
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "gateway/gateway.h"

/*
 * MPI and the counts of bookings can only be polled. After some work the gateway polls without sleep
 * for a moment, since an answer is likely. Then each nap is a share of the time that it has been idle,
 * so it adds about that share to any wait, and costs little CPU time in a long one.
 */
#define SPIN_NS (50 * NSEC_PER_USEC)
#define NAP_SHARE 8
#define MAX_NAP_NS (2 * NSEC_PER_MSEC)
/* While it is busy it reads its launcher's socket no more often, as that takes a system call. */
#define LAUNCHER_LOOK_NS (500 * NSEC_PER_USEC)

enum ending {
	GOES_ON,
	ENDS_WITH_ALL,
	ENDS_ALONE,
};

/* For the result of an allocation. The launcher reports our exit. */
void *need(void *pointer)
{
	if (!pointer)
		errx(EXIT_FAILURE, "out of memory");
	return pointer;
}

/* Sends a text to the launcher. */
void gateway_tell(struct gateway *gateway, enum gateway_kind kind, u32 node, const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need(vasprintf(&text, fmt, args) < 0 ? NULL : text);
	va_end(args);
	need(message_put(&gateway->to_launcher, kind, node, text, strlen(text)));
	free(text);
}

/* A message from another node, whose number it has. */
void gateway_receive(struct gateway *gateway, const struct message *message)
{
	if (message->kind < FIRST_PEER_KIND)
		need(message_put(&gateway->to_launcher, message->kind, message->node, message->body,
				 message->size));
	else if (message->kind == PEER_GOODBYE)
		transport_lose(gateway, message->node, "its psmctl was killed");
	else if (message->kind == PEER_PROBE || message->kind == PEER_STATUS)
		cycle_receive(gateway, message);
	else if (message->kind != PEER_ALIVE)
		ticks_receive(gateway, message);
}

static enum ending take_order(struct gateway *gateway, const struct message *message)
{
	char *text;

	switch (message->kind) {
	case GATEWAY_PORT:
		need(message_put(&gateway->plan, message->kind, 0, message->body, message->size));
		break;
	case GATEWAY_START:
		ticks_start(gateway, (const void *)message->body);
		break;
	case GATEWAY_FAIL:
		text = need(strndup((const char *)message->body, message->size));
		ticks_fail(gateway, text);
		free(text);
		break;
	case GATEWAY_EXIT:
		return ENDS_WITH_ALL;
	case GATEWAY_ABORT:
		return ENDS_ALONE;
	default:
		transport_send(gateway, message->kind, message->node, message->body, message->size);
	}
	return GOES_ON;
}

static enum ending serve_launcher(struct gateway *gateway)
{
	enum ending ending = GOES_ON;
	const struct message *message;
	int ret;

	messages_send(gateway->socket, &gateway->to_launcher, NULL);
	while (!(ret = messages_receive(gateway->socket, &gateway->from_launcher, NULL)))
		continue;
	while (!ending && (message = message_take(&gateway->from_launcher)))
		ending = take_order(gateway, message);
	if (ending || ret == -EAGAIN)
		return ending;
	transport_send(gateway, PEER_GOODBYE, ALL_OTHER_NODES, NULL, 0);
	return ENDS_ALONE;
}

/* Returns whether the launcher has spoken. */
static bool nap(const struct gateway *gateway, u64 idle_ns)
{
	struct timespec time = to_timespec(min_u64(idle_ns / NAP_SHARE, MAX_NAP_NS));

	if (idle_ns >= SPIN_NS)
		return ppoll(&(struct pollfd){ gateway->socket, POLLIN, 0 }, 1, &time, NULL) > 0;
	sched_yield();
	return false;
}

static enum ending run(struct gateway *gateway)
{
	enum ending ending = GOES_ON;
	u64 looked_ns = 0;

	while (!ending) {
		u64 before = gateway->active_ns;
		bool has_waited, has_news = false;

		transport_poll(gateway);
		has_waited = ticks_advance(gateway);
		cycle_look(gateway);
		transport_flush(gateway);
		if (!has_waited && gateway->active_ns == before)
			has_news = nap(gateway, now_ns() - gateway->active_ns);
		if (has_news || now_ns() - looked_ns > LAUNCHER_LOOK_NS) {
			looked_ns = now_ns();
			ending = serve_launcher(gateway);
		}
	}
	return ending;
}

/* Its arguments are the protocol's version, the launcher's socket, and node_timeout in ns. */
int main(int argc, char **argv)
{
	struct gateway gateway = { 0 };
	enum ending ending;

	if (argc != 4 || strtol(argv[1], NULL, 10) != GATEWAY_VERSION)
		errx(2, "this is a part of 'psmctl run' " PSMU_VERSION
			", which starts it under mpirun");
	gateway.socket = (int)strtol(argv[2], NULL, 10);
	if (fcntl(gateway.socket, F_SETFD, FD_CLOEXEC))
		err(2, "descriptor %d", gateway.socket);
	/* The default would add 50 us to each nap. */
	prctl(PR_SET_TIMERSLACK, NSEC_PER_USEC);
	transport_open(&gateway, strtoull(argv[3], NULL, 10));
	gateway_tell(&gateway, GATEWAY_UP, gateway.node, "%s", "");

	ending = run(&gateway);
	transport_close(&gateway, ending == ENDS_WITH_ALL);
	cycle_close(&gateway);
	ticks_close(&gateway);
	message_queue_release(&gateway.plan);
	message_queue_release(&gateway.from_launcher);
	message_queue_release(&gateway.to_launcher);
	return EXIT_SUCCESS;
}
