// SPDX-License-Identifier: MIT
/* A program that is being recorded goes on without its psmctl. A replay cannot. */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/io/descriptor.h"
#include "runtime/var/var.h"

static struct tap_message message_of(const struct tap *tap, enum tap_kind kind, const char *name)
{
	struct tap_message message = { .kind = kind,
				       .next_tick = READ_ONCE(tap->engine->board->next_tick) };

	memcpy(message.name, name, strnlen(name, sizeof(message.name) - 1));
	return message;
}

static int tell(const struct tap *tap, const struct tap_message *message, const void *payload,
		size_t size)
{
	struct iovec pieces[] = { { (void *)message, sizeof(*message) },
				  { (void *)payload, size } };
	const struct msghdr packet = { .msg_iov = pieces, .msg_iovlen = ARRAY_SIZE(pieces) };

	const struct transfer transfer = { .fd = tap->socket.fd, .writes = true };
	unsigned int looks = 0;

	while (!READ_ONCE(tap->page->abandoned)) {
		if (sendmsg(tap->socket.fd, &packet, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0)
			return 0;
		if (errno != EINTR && errno != EAGAIN)
			return -errno;
		if (descriptor_is_ready(&transfer, now_ns() + TAP_LOOK_NS) || tap->replays)
			continue;
		/* Looks rather than time, for a program that was stopped together with it. */
		looks = tap_peer_is_stopped(tap->call.fd) ? looks + 1 : 0;
		if (looks == TAP_STOPPED_LOOKS)
			WRITE_ONCE(tap->page->abandoned, 1);
	}
	return -EPIPE;
}

/* Returns the socket that has the answer, or a negative errno. */
static int ask(const struct tap *tap, const struct tap_message *message)
{
	int ends[2], ret;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) || fd_pair_above_stdio(ends))
		return -errno;
	do
		ret = meet_send(tap->socket.fd, message, sizeof(*message), &ends[1], 1);
	while (ret == -EINTR);
	close(ends[1]);
	if (ret)
		close(ends[0]);
	return ret ?: ends[0];
}

static bool take_answer(int socket, void *to, size_t size)
{
	while (size) {
		ssize_t count = read(socket, to, size);

		if (count <= 0 && (!count || errno != EINTR))
			return false;
		if (count > 0) {
			to = (char *)to + count;
			size -= count;
		}
	}
	return true;
}

static int lose(void)
{
	return set_error(-ECONNABORTED, "the replay has lost its psmctl");
}

/* The thread is its carrier's first. If that dies, the engine keeps the epitaph. */
void tap_carrier(struct psmu_thread *thread)
{
	struct tap_message message = message_of(thread->domain->tap, TAP_CARRIER, "");

	thread->carrier->link.queue->epitaph[0] = thread->seed;
	message.who = thread->seed;
	message.arg = gettid() != getpid();
	if (thread->domain->tap->replays)
		tell(thread->domain->tap, &message, NULL, 0);
}

/* Whether a replay has deaths to come in this tick. */
bool tap_has_dooms(const struct tap *tap)
{
	/* Pairs with the release in psmctl. */
	return smp_load_acquire(&tap->page->next_tick) == READ_ONCE(tap->engine->board->next_tick);
}

/* Returns the doom of a carrier that has made all its steps, or NULL. */
static const struct tap_doom *find_doom(const struct tap *tap, const u64 epitaph[2])
{
	const struct tap_page *page = tap->page;
	u64 i, count = tap_has_dooms(tap) ? page->nr_dooms : 0;

	for (i = 0; i < count; i++) {
		if (page->dooms[i].who == epitaph[0] && page->dooms[i].steps <= epitaph[1])
			return &page->dooms[i];
	}
	return NULL;
}

static void meet_doom(const struct tap *tap, const u64 epitaph[2], bool inside)
{
	const struct tap_doom *doom = find_doom(tap, epitaph);

	if (doom && (!inside || doom->inside))
		kill(getpid(), SIGKILL);
}

/* Whether the carrier with this epitaph died before it could have any more effect. */
bool tap_is_doomed(const struct tap *tap, const u64 epitaph[2])
{
	const struct tap_doom *doom = find_doom(tap, epitaph);

	return doom && doom->exact;
}

/* For what others could notice before it counts as a step. */
void tap_before_effect(struct psmu_thread *thread)
{
	if (tap_is_doomed(thread->domain->tap, thread->carrier->link.queue->epitaph))
		kill(getpid(), SIGKILL);
}

/* The same, for what takes effect at once. */
void tap_count_effect(struct psmu_thread *thread)
{
	u64 *epitaph = thread->carrier->link.queue->epitaph;

	tap_before_effect(thread);
	WRITE_ONCE(epitaph[1], epitaph[1] + 1);
}

/* A step that changes a variable gives its cell's @writing, which is set here. */
void tap_step_begin(struct psmu_thread *thread, u16 *writing)
{
	u64 *epitaph = thread->carrier->link.queue->epitaph;

	meet_doom(thread->domain->tap, epitaph, false);
	WRITE_ONCE(epitaph[1], epitaph[1] + 1);
	if (!writing)
		return;
	WRITE_ONCE(*writing, 1);
	meet_doom(thread->domain->tap, epitaph, true);
}

/* Takes back a tap_step_begin() that came to nothing. */
void tap_step_undo(struct psmu_thread *thread)
{
	thread->carrier->link.queue->epitaph[1]--;
}

/* Before any thread can see the step, so that causes come before their effects. */
void tap_step_end(struct psmu_thread *thread, const char *name, bool writes, u64 digest)
{
	const struct tap *tap = thread->domain->tap;
	struct tap_message message = message_of(tap, writes ? TAP_WRITE : TAP_READ, name);

	message.who = thread->carrier->link.queue->epitaph[0];
	message.arg = thread->carrier->link.queue->epitaph[1];
	message.key = hash_mix(hash_u64(hash_u64(digest, thread->seed), thread->tap_steps++));
	if (tell(tap, &message, NULL, 0) && tap->replays && !thread->ended)
		thread_fail(thread, lose());
}

void tap_step(struct psmu_thread *thread, const char *name, u64 digest)
{
	tap_step_begin(thread, NULL);
	tap_step_end(thread, name, true, digest);
}

u64 tap_key(const struct psmu_var *var)
{
	if (var->shared)
		return hash_bytes(HASH_START, var->name, strlen(var->name));
	return hash_u64(var->owner->seed, var->serial);
}

static void note_input(const struct psmu_var *var, u64 key, s64 result, const void *bytes)
{
	struct tap_message message = message_of(var->tap, TAP_INPUT, var->name);
	size_t done = 0, size = result > 0 ? result : 0;

	message.key = key;
	message.arg = result;
	do {
		size_t part = min_u64(size - done, TAP_MAX_PAYLOAD);

		tell(var->tap, &message, size ? (const char *)bytes + done : NULL, part);
		done += part;
	} while (done < size);
}

/* With a @result above 0 there are that many @bytes. */
void tap_note_input(const struct psmu_var *var, s64 result, const void *bytes)
{
	note_input(var, tap_key(var), result, bytes);
}

static s64 ask_input(const struct psmu_var *var, enum tap_kind kind, u64 key, void *to, size_t size)
{
	struct tap_message message = message_of(var->tap, kind, var->name);
	int answer;
	s64 result;

	message.key = key;
	message.arg = size;
	answer = ask(var->tap, &message);
	if (answer < 0 || !take_answer(answer, &result, sizeof(result)) ||
	    (result > 0 && ((u64)result > size || !take_answer(answer, to, result))))
		result = psmu_object_fail(&var->object, "gets no input from the recording");
	if (answer >= 0)
		close(answer);
	return result;
}

s64 tap_ask_input(const struct psmu_var *var, void *to, size_t size)
{
	return ask_input(var, TAP_ASK_INPUT, tap_key(var), to, size);
}

/*
 * How far a dead thread had got in a stream is an input, so this records or restores the data.
 * Returns false if the recording lacks it, as those of release 0.1 do.
 */
bool tap_take_data(const struct psmu_var *var)
{
	const struct psmu_object *object = &var->object;
	u64 key = hash_u64(tap_key(var), TAP_ASK_IF_INPUT);

	if (var->tap->replays)
		return ask_input(var, TAP_ASK_IF_INPUT, key, object->data, object->data_size) > 0;
	note_input(var, key, (s64)object->data_size, object->data);
	return true;
}

void tap_mistake(struct psmu_thread *thread, const char *text)
{
	char *name = thread_name(thread);
	struct tap_message message = message_of(thread->domain->tap, TAP_MISTAKE, name ?: "?");

	free(name);
	tell(thread->domain->tap, &message, text, strlen(text));
}

/* In a replay, before PSM_OP_UNLINK. Outside the clock, it could die in an earlier tick than before. */
void tap_unlink(struct psmu_thread *thread)
{
	struct tap_message message = message_of(thread->domain->tap, TAP_ASK_FATE, "");
	int answer;
	u64 tick;

	message.who = thread->seed;
	answer = ask(thread->domain->tap, &message);
	if (answer < 0 || !take_answer(answer, &tick, sizeof(tick)))
		thread_fail(thread, lose());
	else
		thread_post(thread, PSM_OP_DEFER_DEATH, .cookie = tick == PSM_NEVER ? 0 : tick);
	if (answer >= 0)
		close(answer);
}

/* In a replay, in place of a PSM_OP_LINK when ready. */
void tap_link(struct psmu_thread *thread)
{
	const struct tap *tap = thread->domain->tap;
	struct tap_message message = message_of(tap, TAP_ASK_ARRIVAL, "");
	struct tap_arrival arrival;
	int answer;

	message.who = thread->seed;
	answer = ask(tap, &message);
	if (answer >= 0 && take_answer(answer, &arrival, sizeof(arrival))) {
		thread_post(thread, PSM_OP_LINK, .cookie = arrival.tick);
		carrier_submit(thread->carrier);
		message.kind = TAP_LINKED;
		message.key = arrival.ticket;
		tell(tap, &message, NULL, 0);
	} else {
		thread_fail(thread, lose());
	}
	if (answer >= 0)
		close(answer);
}

void tap_arrived(struct psmu_thread *thread)
{
	struct tap_message message = message_of(thread->domain->tap, TAP_ARRIVED, "");

	message.who = thread->seed;
	if (!thread->domain->tap->replays)
		tell(thread->domain->tap, &message, NULL, 0);
}
