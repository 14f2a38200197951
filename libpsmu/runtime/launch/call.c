// SPDX-License-Identifier: MIT
/* Connecting to the launcher, and asking it something. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "runtime/io/descriptor.h"
#include "runtime/launch/launch.h"

#define RETRY_USEC 1000

static const char *rig_name(void)
{
	return secure_getenv(LAUNCH_RIG_VARIABLE) ?: "";
}

bool launcher_is_present(void)
{
	return *rig_name();
}

static int explain_loss(int error)
{
	if (error == -ENOMEM)
		return set_memory_error();
	errno = -error;
	if (error == -ECONNRESET || error == -EPIPE)
		return set_error(-ECONNREFUSED,
				 "the 'psmctl run' that started this program has gone");
	return set_system_error("cannot speak to the 'psmctl run' that started this program");
}

/* Returns a socket, or an error. */
static int connect_launcher(void)
{
	const struct meeting meeting = { LAUNCH_SOCKET_KIND, rig_name(), NO_GROUP,
					 meet_default_folder() };
	int socket;

	while ((socket = meet_connect(&meeting)) == -EAGAIN)
		usleep(RETRY_USEC);
	if (socket >= 0)
		return socket;
	return set_error(
		-ECONNREFUSED,
		LAUNCH_RIG_VARIABLE
		" is set, but its 'psmctl run' does not answer: %s; in a container, mount the folder of " MEET_FOLDER_VARIABLE,
		psmu_last_error());
}

/* Connects, and sends a struct launch_call with @rest after it. Call launcher_close() in any case. */
int launcher_open(struct launcher_call *call, enum launch_kind kind, const char *name,
		  const void *rest, size_t size)
{
	int socket = connect_launcher();
	struct launch_call *head;

	*call = (struct launcher_call){ .socket = NO_HELD_FD };
	if (socket < 0)
		return socket;
	if (fd_hold(&call->socket, socket))
		return explain_loss(-errno);
	head = message_add(&call->out, kind, 0, sizeof(*head) + size);
	if (!head)
		return set_memory_error();
	head->version = LAUNCH_VERSION;
	head->word_bits = 8 * sizeof(long);
	snprintf(head->key, sizeof(head->key), "%s", secure_getenv(LAUNCH_MEMBER_VARIABLE) ?: "");
	snprintf(head->name, sizeof(head->name), "%s", name);
	if (size)
		memcpy(head->rest, rest, size);
	return launcher_flush(call);
}

/* The launcher reads all the time, unless its own output is blocked; so this cannot stall. */
int launcher_flush(struct launcher_call *call)
{
	const struct transfer transfer = { .fd = call->socket.fd, .writes = true };
	int ret = fd_check(&call->socket);

	if (ret)
		return ret;
	while ((ret = messages_send(call->socket.fd, &call->out, NULL)) == -EAGAIN)
		descriptor_is_ready(&transfer, time_after(NSEC_PER_SEC));
	return ret ? explain_loss(ret) : 0;
}

static int take_refusal(const struct message *message)
{
	const struct launch_refusal *refusal = message_body(message, sizeof(*refusal) + 1);

	if (!refusal || refusal->error >= 0)
		return explain_loss(-EPROTO);
	return set_error(refusal->error, "%.*s", (int)(message->size - sizeof(*refusal)),
			 refusal->text);
}

/**
 * launcher_await() - wait for the answer to the last request
 * @call: the connection
 * @carrier: NULL, or one whose stalls and whose domain's failure end the wait
 * @deadline: without @carrier, when to give up
 * @answer: gets the message, which lasts until the next
 *
 * Return: 0; the error of a refusal or of the connection; an error of descriptor_await() or
 * -ETIMEDOUT, which set no last error and after which this can be called again.
 */
int launcher_await(struct launcher_call *call, struct carrier *carrier, u64 deadline,
		   const struct message **answer)
{
	const struct transfer transfer = { .fd = call->socket.fd };

	while (!(*answer = message_take(&call->in))) {
		int ret = fd_check(&call->socket);

		if (ret)
			return ret;
		ret = messages_receive(call->socket.fd, &call->in, &call->fds);
		if (ret && ret != -EAGAIN)
			return explain_loss(ret);
		if (ret && carrier) {
			ret = descriptor_await(&transfer, carrier->engine, carrier);
			if (ret)
				return ret;
		} else if (ret) {
			if (now_ns() >= deadline)
				return -ETIMEDOUT;
			descriptor_is_ready(&transfer, min_u64(deadline, time_after(NSEC_PER_SEC)));
		}
	}
	return (*answer)->kind == LAUNCH_ANSWER ? 0 : take_refusal(*answer);
}

void launcher_close(struct launcher_call *call)
{
	fd_release(&call->socket);
	message_queue_release(&call->out);
	message_queue_release(&call->in);
	message_fds_close(&call->fds);
}

static int ask(struct launcher_call *call, enum launch_kind kind, const char *name,
	       const char *text, const struct message **answer)
{
	int ret = launcher_open(call, kind, name, text, strlen(text) + 1);

	return ret ?: launcher_await(call, NULL, NO_DEADLINE, answer);
}

/* Makes a call of its own, so any thread or process may. Returns once the launcher knows. */
int launcher_tell(enum launch_kind kind, const char *name, const char *text)
{
	const struct message *answer;
	struct launcher_call call;
	int ret = ask(&call, kind, name, text, &answer);

	launcher_close(&call);
	return ret;
}

/* If members know the rig's domain by @name, replaces that by its real one, and returns 1. */
int launcher_find_domain(char name[PSM_NAME_SIZE])
{
	const struct message *answer;
	struct launcher_call call;
	int ret = ask(&call, LAUNCH_FIND, name, "", &answer);

	if (!ret && answer->size) {
		snprintf(name, PSM_NAME_SIZE, "%.*s", (int)answer->size,
			 (const char *)answer->body);
		ret = 1;
	}
	launcher_close(&call);
	return ret;
}

/* As meet_connect(). The recorder's own socket is outside the run's folder. */
int launcher_connect_recorder(void)
{
	const struct message *answer;
	struct launcher_call call;
	int ret = ask(&call, LAUNCH_RECORDER, "", "", &answer);

	if (!ret)
		ret = call.fds.count ? call.fds.at[--call.fds.count] : explain_loss(-EPROTO);
	launcher_close(&call);
	return ret;
}
