// SPDX-License-Identifier: MIT
/*
 * The messages to psmctl. A program that is being recorded goes on without its psmctl; a replay
 * cannot. A replay also repeats each recorded death, by killing the process at the same step.
 *
 * A carrier's epitaph, which the engine keeps if it dies, says where that is: word 0 is the seed of
 * the carrier's first thread, and word 1 counts the carrier's steps.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/io/descriptor.h"
#include "runtime/var/var.h"

struct rr_message rr_message_of(const struct rr_hook *rr, enum rr_kind kind, const char *name)
{
	struct rr_message message = { .kind = kind,
				      .next_tick = READ_ONCE(rr->engine->board->next_tick) };

	memcpy(message.name, name, strnlen(name, sizeof(message.name) - 1));
	return message;
}

/* Returns 0, or a negative errno if psmctl is gone. */
int rr_send(const struct rr_hook *rr, const struct rr_message *message, const void *payload,
	    size_t size)
{
	struct iovec pieces[] = { { (void *)message, sizeof(*message) },
				  { (void *)payload, size } };
	const struct msghdr packet = { .msg_iov = pieces, .msg_iovlen = ARRAY_SIZE(pieces) };
	const struct transfer transfer = { .fd = rr->socket.fd, .writes = true };
	unsigned int looks = 0;

	while (!READ_ONCE(rr->page->abandoned)) {
		if (sendmsg(rr->socket.fd, &packet, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0)
			return 0;
		if (errno != EINTR && errno != EAGAIN)
			return -errno;
		if (descriptor_is_ready(&transfer, now_ns() + RR_LOOK_NS) || rr->replays)
			continue;
		/* Counts looks, not time: the program may have been stopped with psmctl. */
		looks = rr_peer_is_stopped(rr->call.fd) ? looks + 1 : 0;
		if (looks == RR_STOPPED_LOOKS)
			WRITE_ONCE(rr->page->abandoned, 1);
	}
	return -EPIPE;
}

/* Returns the socket that has the answer, or a negative errno. */
static int send_question(const struct rr_hook *rr, const struct rr_message *message)
{
	int ends[2], ret;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) || fd_pair_above_stdio(ends))
		return -errno;
	do
		ret = meet_send(rr->socket.fd, message, sizeof(*message), &ends[1], 1);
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

static void fail_for_lost_psmctl(struct psmu_thread *thread)
{
	thread_fail(thread, set_error(-ECONNABORTED, "the replay has lost its psmctl"));
}

/* Asks a question about @thread. If no answer of @size bytes comes, this fails the domain. */
static bool ask_about(struct psmu_thread *thread, struct rr_message *question, void *to,
		      size_t size)
{
	int answer;
	bool answered;

	question->who = thread->seed;
	answer = send_question(thread->domain->rr, question);
	answered = answer >= 0 && take_answer(answer, to, size);
	if (answer >= 0)
		close(answer);
	if (!answered)
		fail_for_lost_psmctl(thread);
	return answered;
}

/* The first process of a PID namespace ignores its own signals, even this one. */
static _Noreturn void die(void)
{
	kill(getpid(), SIGKILL);
	_exit(128 + SIGKILL);
}

static void *await_order_to_die(void *arg)
{
	int socket = (int)(intptr_t)arg;

	if (take_answer(socket, &(char){ 0 }, 1))
		die();
	close(socket);
	return NULL;
}

/* In place of psmctl's signal, for a recorded death that no step of the carrier's will repeat. */
static void offer_to_die(struct psmu_thread *thread, const struct rr_message *message)
{
	int socket = send_question(thread->domain->rr, message);
	pthread_t pthread;

	if (socket < 0)
		return;
	/* NOLINTBEGIN(performance-no-int-to-ptr): the argument is a descriptor. */
	if (take_answer(socket, &(char){ 0 }, 1) &&
	    !start_quiet_pthread(&pthread, OWN_STACK_SIZE, await_order_to_die,
				 (void *)(intptr_t)socket))
		pthread_detach(pthread);
	else
		close(socket);
	/* NOLINTEND(performance-no-int-to-ptr) */
}

/* Names a new carrier after @thread, its first. */
void rr_carrier(struct psmu_thread *thread)
{
	struct rr_message message = rr_message_of(thread->domain->rr, RR_CARRIER, "");

	thread->carrier->link.queue->epitaph[0] = thread->seed;
	message.who = thread->seed;
	message.arg = gettid() != getpid();
	if (thread->domain->rr->replays && thread->domain->rr->kills_itself)
		offer_to_die(thread, &message);
	else if (thread->domain->rr->replays)
		rr_send(thread->domain->rr, &message, NULL, 0);
}

/* Whether a replay has deaths to repeat in this tick. */
bool rr_has_deaths(const struct rr_hook *rr)
{
	/* Pairs with the release in psmctl. */
	return smp_load_acquire(&rr->page->next_tick) == READ_ONCE(rr->engine->board->next_tick);
}

/* Returns the recorded death of a carrier that has made all its steps, or NULL. */
static const struct rr_death *find_death(const struct rr_hook *rr, const u64 epitaph[2])
{
	const struct rr_page *page = rr->page;
	u64 i, count = rr_has_deaths(rr) ? page->nr_deaths : 0;

	for (i = 0; i < count; i++) {
		if (page->deaths[i].who == epitaph[0] && page->deaths[i].steps <= epitaph[1])
			return &page->deaths[i];
	}
	return NULL;
}

static void die_if_due(const struct rr_hook *rr, const u64 epitaph[2], bool inside)
{
	const struct rr_death *death = find_death(rr, epitaph);

	if (death && (!inside || death->inside))
		die();
}

/* Whether, in the recording, the carrier with this epitaph died before it had any more effect. */
bool rr_death_is_due(const struct rr_hook *rr, const u64 epitaph[2])
{
	const struct rr_death *death = find_death(rr, epitaph);

	return death && death->exact;
}

/* Repeats a death that is due, before an act that others could notice before it is a step. */
void rr_before_effect(struct psmu_thread *thread)
{
	if (rr_death_is_due(thread->domain->rr, thread->carrier->link.queue->epitaph))
		die();
}

/* For an act that takes effect at once: repeats a death that is due, or counts the act. */
void rr_count_effect(struct psmu_thread *thread)
{
	u64 *epitaph = thread->carrier->link.queue->epitaph;

	rr_before_effect(thread);
	WRITE_ONCE(epitaph[1], epitaph[1] + 1);
}

/* Counts a step, or repeats a death there. A step that writes passes its cell's @writing to set. */
void rr_step_begin(struct psmu_thread *thread, u16 *writing)
{
	u64 *epitaph = thread->carrier->link.queue->epitaph;

	die_if_due(thread->domain->rr, epitaph, false);
	WRITE_ONCE(epitaph[1], epitaph[1] + 1);
	if (!writing)
		return;
	WRITE_ONCE(*writing, 1);
	die_if_due(thread->domain->rr, epitaph, true);
}

/* Takes back a rr_step_begin() that came to nothing. */
void rr_step_undo(struct psmu_thread *thread)
{
	thread->carrier->link.queue->epitaph[1]--;
}

/* The message for a step that has begun. It counts in the thread's steps, so it must be sent. */
struct rr_message rr_step_message(struct psmu_thread *thread, const char *name, bool writes,
				  u64 digest)
{
	const struct rr_hook *rr = thread->domain->rr;
	struct rr_message message = rr_message_of(rr, writes ? RR_WRITE : RR_READ, name);

	message.who = thread->carrier->link.queue->epitaph[0];
	message.arg = thread->carrier->link.queue->epitaph[1];
	message.key = hash_mix(hash_u64(hash_u64(digest, thread->seed), thread->rr_steps++));
	if (rr->format_1)
		return message;
	message.step.thread = thread->seed;
	thread_short_name(thread, message.step.thread_name, sizeof(message.step.thread_name));
	return message;
}

/* Call it before any thread can see the step, so that causes are recorded before their effects. */
void rr_send_step(struct psmu_thread *thread, const struct rr_message *message, const void *payload,
		  size_t size)
{
	const struct rr_hook *rr = thread->domain->rr;

	if (rr_send(rr, message, payload, size) && rr->replays && !thread->ended)
		fail_for_lost_psmctl(thread);
}

/* Ends a step that is on no variable. */
void rr_step_end(struct psmu_thread *thread, const char *name, bool writes, u64 digest)
{
	const struct rr_message message = rr_step_message(thread, name, writes, digest);

	rr_send_step(thread, &message, NULL, 0);
}

void rr_step(struct psmu_thread *thread, const char *name, u64 digest)
{
	rr_step_begin(thread, NULL);
	rr_step_end(thread, name, true, digest);
}

/* A name for @var that is the same in every run. */
u64 rr_key(const struct psmu_var *var)
{
	if (var->shared)
		return hash_bytes(HASH_START, var->name, strlen(var->name));
	return hash_u64(var->owner->seed, var->serial);
}

static void note_input(const struct rr_hook *rr, const char *name, u64 key, s64 result,
		       const void *bytes)
{
	struct rr_message message = rr_message_of(rr, RR_INPUT, name);
	size_t done = 0, size = result > 0 ? result : 0;

	message.key = key;
	message.arg = result;
	do {
		size_t part = min_u64(size - done, RR_MAX_PAYLOAD);

		rr_send(rr, &message, size ? (const char *)bytes + done : NULL, part);
		done += part;
	} while (done < size);
}

/* With a @result above 0 there are that many @bytes. */
void rr_note_input(const struct psmu_var *var, s64 result, const void *bytes)
{
	note_input(var->rr, var->name, rr_key(var), result, bytes);
}

/* Returns whether the answer has come: the input's @result, and at most @size bytes. */
static bool take_input(const struct rr_hook *rr, struct rr_message *question, void *to, size_t size,
		       s64 *result)
{
	bool answered;
	int answer;

	question->arg = size;
	answer = send_question(rr, question);
	if (answer < 0)
		return false;
	answered = take_answer(answer, result, sizeof(*result)) &&
		   (*result <= 0 || ((u64)*result <= size && take_answer(answer, to, *result)));
	close(answer);
	return answered;
}

static s64 ask_input(const struct psmu_var *var, enum rr_kind kind, u64 key, void *to, size_t size)
{
	struct rr_message message = rr_message_of(var->rr, kind, var->name);
	s64 result;

	message.key = key;
	if (take_input(var->rr, &message, to, size, &result))
		return result;
	return psmu_object_fail(&var->object, "gets no input from the recording");
}

/* No variable's key is the hash of a name with this added. */
static u64 key_of_changes(void)
{
	return hash_u64(hash_bytes(HASH_START, RR_PARAMETERS, strlen(RR_PARAMETERS)), RR_INPUT);
}

/*
 * Records @size bytes of a change to parameters that takes effect in this tick. They are from 1 to
 * RR_MAX_PAYLOAD, so that a death cannot cut them in two.
 */
void rr_note_change(const struct rr_hook *rr, const void *bytes, size_t size)
{
	note_input(rr, RR_PARAMETERS, key_of_changes(), (s64)size, bytes);
}

/*
 * In a replay, takes the next of this tick's rr_note_change() into room for @size bytes. Returns
 * its size; 0 if there is no more; or the thread has ended.
 */
int rr_ask_change(struct psmu_thread *thread, void *to, size_t size)
{
	struct rr_message message =
		rr_message_of(thread->domain->rr, RR_ASK_IF_INPUT, RR_PARAMETERS);
	s64 result;

	message.key = key_of_changes();
	if (take_input(thread->domain->rr, &message, to, size, &result))
		return result > 0 ? (int)result : 0;
	fail_for_lost_psmctl(thread);
	return thread->ended;
}

s64 rr_ask_input(const struct psmu_var *var, void *to, size_t size)
{
	return ask_input(var, RR_ASK_INPUT, rr_key(var), to, size);
}

/*
 * How far a dead thread had got in a stream is an input, so this records or restores the data.
 * Returns false if the recording lacks it, as those of release 0.1 do.
 */
bool rr_sync_data(const struct psmu_var *var)
{
	const struct psmu_object *object = &var->object;
	u64 key = hash_u64(rr_key(var), RR_ASK_IF_INPUT);

	if (var->rr->replays)
		return ask_input(var, RR_ASK_IF_INPUT, key, object->data, object->data_size) > 0;
	note_input(var->rr, var->name, key, (s64)object->data_size, object->data);
	return true;
}

void rr_mistake(struct psmu_thread *thread, const char *text)
{
	char *name = thread_name(thread);
	struct rr_message message = rr_message_of(thread->domain->rr, RR_MISTAKE, name ?: "?");

	free(name);
	rr_send(thread->domain->rr, &message, text, strlen(text));
}

/* In a replay, before PSM_OP_UNLINK: defers the thread's death to the tick in the recording. */
void rr_unlink(struct psmu_thread *thread)
{
	struct rr_message message = rr_message_of(thread->domain->rr, RR_ASK_DEATH_TICK, "");
	u64 tick;

	if (ask_about(thread, &message, &tick, sizeof(tick)))
		thread_post(thread, PSM_OP_DEFER_DEATH, .cookie = tick == PSM_NEVER ? 0 : tick);
}

/* In a replay, links a thread that had unlinked until ready, in the tick in the recording. */
void rr_link(struct psmu_thread *thread)
{
	const struct rr_hook *rr = thread->domain->rr;
	struct rr_message message = rr_message_of(rr, RR_ASK_ARRIVAL, "");
	struct rr_arrival arrival;

	if (!ask_about(thread, &message, &arrival, sizeof(arrival)))
		return;
	thread_post(thread, PSM_OP_LINK, .cookie = arrival.tick);
	carrier_submit(thread->carrier);
	message.kind = RR_LINKED;
	message.key = arrival.ticket;
	rr_send(rr, &message, NULL, 0);
}

/* Lets psmctl tell of a member that dies in its first tick, before rr_arrived(), that it has come. */
void rr_set_arriving(struct psmu_thread *thread, bool arriving)
{
	u64 *steps = &thread->carrier->link.queue->epitaph[1];

	WRITE_ONCE(*steps, arriving ? *steps | RR_EPITAPH_ARRIVING : *steps & ~RR_EPITAPH_ARRIVING);
}

/* Records the tick in which such a thread has linked. */
void rr_arrived(struct psmu_thread *thread)
{
	struct rr_message message = rr_message_of(thread->domain->rr, RR_ARRIVED, "");

	message.who = thread->seed;
	if (!thread->domain->rr->replays)
		rr_send(thread->domain->rr, &message, NULL, 0);
}
