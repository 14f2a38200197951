// SPDX-License-Identifier: MIT
/* The connections from the members' programs, and the messages on them. */
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/run/nets.h"
#include "psmctl/run/nodes.h"

void callers_accept(struct launcher *launcher, struct watch *watch)
{
	int socket;

	while ((socket = meet_accept(watch->fd, &launcher->meeting)) >= 0 || socket == -EACCES) {
		struct caller *caller;

		if (socket < 0)
			continue;
		caller = need(calloc(1, sizeof(*caller)));
		caller->stream.watch = (struct watch){ socket, caller_serve };
		watch_add(launcher, &caller->stream.watch);
		*need_append(&launcher->callers) = caller;
	}
	if (socket == -EMFILE || socket == -ENFILE) {
		watch_close(launcher, watch);
		run_fail(launcher, STATUS_TROUBLE,
			 "cannot let a member in: %s; each takes two of 'ulimit -Hn'",
			 strerror(-socket));
	}
}

/* Returns the body to fill in, before stream_flush(). */
void *caller_begin_answer(struct caller *caller, size_t size)
{
	return need(message_add(&caller->stream.out, LAUNCH_ANSWER, 0, size));
}

void caller_answer(struct launcher *launcher, struct caller *caller, const void *body, size_t size)
{
	need(message_put(&caller->stream.out, LAUNCH_ANSWER, 0, body, size));
	stream_flush(launcher, &caller->stream);
}

void caller_refuse(struct launcher *launcher, struct caller *caller, int error, const char *fmt,
		   ...)
{
	struct launch_refusal *refusal;
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need_vformat(fmt, args);
	va_end(args);
	refusal = need(message_add(&caller->stream.out, LAUNCH_REFUSAL, 0,
				   sizeof(*refusal) + strlen(text) + 1));
	refusal->error = error;
	memcpy(refusal->text, text, strlen(text));
	free(text);
	stream_flush(launcher, &caller->stream);
}

/* ---- The first message ---- */

static void connect_recorder(struct launcher *launcher, struct caller *caller)
{
	int socket = rr_call_psmctl();

	if (socket < 0) {
		caller_refuse(launcher, caller, socket, "%s", psmu_last_error());
		return;
	}
	/* This is the first answer on the connection, so it goes at once. */
	caller->stream.fds = (struct message_fds){ { socket }, 1 };
	caller_answer(launcher, caller, NULL, 0);
	caller->stream.fds.count = 0;
	close(socket);
}

static void take_failure(struct launcher *launcher, struct run_member *member, const char *reason)
{
	if (!member->process.reason)
		member->process.reason = need(strdup(reason));
	member_doom(launcher, member);
}

/* The calls that have a text after their head. */
static void take_notice(struct launcher *launcher, struct caller *caller, enum launch_kind kind,
			const char *name, const char *text)
{
	struct run_member *member = caller->member;
	const char *answer = "";

	if (kind == LAUNCH_RECORDER) {
		connect_recorder(launcher, caller);
		return;
	}
	if (kind == LAUNCH_FIND && join_is_rigs_name(launcher, name))
		answer = launcher->label;
	if (kind == LAUNCH_OWN_DOMAIN)
		member->process.has_own_domain = true;
	if (kind == LAUNCH_VARIABLE) {
		maps_note_use(member, name);
		shares_announce(launcher, member, SHARE_VARIABLE, text);
	}
	if (kind == LAUNCH_CHANNEL)
		shares_announce(launcher, member, SHARE_CHANNEL, name);
	if (kind == LAUNCH_FAILURE)
		take_failure(launcher, member, text);
	caller_answer(launcher, caller, answer, strlen(answer));
}

static void take_call(struct launcher *launcher, struct caller *caller,
		      const struct message *message)
{
	const struct launch_call *call = message_body(message, sizeof(*call));
	size_t size = message->size - sizeof(*call);
	char key[PSM_NAME_SIZE], name[PSM_NAME_SIZE], *text;

	caller->state = CALLER_DONE;
	if (!call || call->version != LAUNCH_VERSION ||
	    (message->kind == LAUNCH_JOIN && size < sizeof(struct launch_join))) {
		caller_refuse(launcher, caller, -EPROTONOSUPPORT,
			      "this libpsmu does not fit 'psmctl run' " PSMU_VERSION
			      "; use the two of one release");
		return;
	}
	snprintf(key, sizeof(key), "%.*s", PSMU_NAME_MAX, call->key);
	snprintf(name, sizeof(name), "%.*s", PSMU_NAME_MAX, call->name);
	caller->member = launcher_find_member(launcher, key);
	if (!caller->member || !caller->member->is_local) {
		caller->member = NULL;
		caller_refuse(launcher, caller, -EINVAL,
			      LAUNCH_MEMBER_VARIABLE " is '%s', and '%s' has no such member here",
			      key, launcher->label);
	} else if (message->kind != LAUNCH_JOIN) {
		text = need(strndup((const char *)call->rest, size));
		take_notice(launcher, caller, message->kind, name, text);
		free(text);
	} else if (call->word_bits != 8 * sizeof(long)) {
		caller_refuse(launcher, caller, -EXDEV,
			      "this is a %u-bit program, and its 'psmctl run' is a %zu-bit one",
			      call->word_bits, 8 * sizeof(long));
	} else {
		join_request(launcher, caller, name, (const void *)call->rest);
	}
}

/* ---- From members of the domain ---- */

static bool holds_name(const struct caller *caller)
{
	return caller->member && caller->member->process.caller == caller;
}

static void answer_parameter(struct launcher *launcher, struct caller *caller,
			     const struct message *message)
{
	struct manifest *manifest = manifest_copy(message->body, message->size);
	struct lines problems = { 0 };
	void *value = NULL;
	size_t size = 0;

	if (manifest && manifest->nr_ports)
		value = settings_value(launcher, caller->member, manifest, 0, &size, &problems);
	/* All of them are reported together, when all members are ready. */
	lines_release(&problems);
	caller_answer(launcher, caller, value, value ? size : 0);
	free(value);
	free(manifest);
}

/* The wiring goes by what a member first declares, as another node may have heard that already. */
static void note_ready(struct launcher *launcher, struct caller *caller, const void *ports,
		       size_t size)
{
	struct run_member *member = caller->member;

	if (!holds_name(caller))
		return;
	member->process.is_ready = true;
	if (!member->is_ready) {
		member->is_ready = true;
		member->ports = manifest_copy(ports, size);
		member->ports_size = size;
		if (launcher->nodes)
			nodes_send_ports(launcher, member);
	}
	launcher_note_progress(launcher);
}

static void take_ports(struct launcher *launcher, struct caller *caller,
		       const struct message *message)
{
	free(caller->ports);
	caller->ports = manifest_copy(message->body, message->size);
	caller->ports_size = message->size;
	if (!caller->ports) {
		caller_refuse(launcher, caller, -EPROTO, "'psmctl run' cannot read these ports");
		return;
	}
	note_ready(launcher, caller, message->body, message->size);
	if (caller->ports && launcher->outcome.began_ns)
		nets_answer(launcher, caller);
}

static void take_ready(struct launcher *launcher, struct caller *caller)
{
	note_ready(launcher, caller, NULL, 0);
	/* If that has found a mistake, the program is being ended, and must not let tick 0 begin. */
	if (launcher->outcome.is_failing)
		caller_refuse(launcher, caller, -ECONNABORTED, "the run has failed");
	else
		caller_answer(launcher, caller, NULL, 0);
}

static void take_text(struct launcher *launcher, struct caller *caller,
		      const struct message *message)
{
	const struct launch_text *text = message_body(message, sizeof(*text));

	if (!text || !launcher->texts)
		return;
	texts_add(launcher, caller->name, text->tick, text->text, message->size - sizeof(*text));
	caller->text_until = max_u64(caller->text_until, text->tick + 1);
}

static void take_leave(struct caller *caller, const struct message *message)
{
	const struct launch_leave *leave = message_body(message, sizeof(*leave));
	struct run_member *member = caller->member;

	caller->state = CALLER_LEAVING;
	if (!leave || !holds_name(caller))
		return;
	member->process.caller = NULL;
	member->process.has_left = true;
	member->process.left_in = leave->tick;
	member->leaves_early = leave->is_early && leave->tick != PSM_NEVER &&
			       !member->process.reason;
}

static void take_message(struct launcher *launcher, struct caller *caller,
			 const struct message *message)
{
	if (caller->state == CALLER_NEW)
		take_call(launcher, caller, message);
	else if (caller->state != CALLER_JOINED)
		return;
	else if (message->kind == LAUNCH_TEXT)
		take_text(launcher, caller, message);
	else if (message->kind == LAUNCH_PARAMETER)
		answer_parameter(launcher, caller, message);
	else if (message->kind == LAUNCH_PORTS)
		take_ports(launcher, caller, message);
	else if (message->kind == LAUNCH_READY)
		take_ready(launcher, caller);
	else if (message->kind == LAUNCH_ENDED)
		caller->has_ended = true;
	else if (message->kind == LAUNCH_LEAVE)
		take_leave(caller, message);
}

void caller_serve(struct launcher *launcher, struct watch *watch)
{
	struct caller *caller = container_of(watch, struct caller, stream.watch);
	bool is_open = stream_fill(launcher, &caller->stream);
	const struct message *message;

	while ((message = message_take(&caller->stream.in)))
		take_message(launcher, caller, message);
	if (is_open)
		return;
	caller->state = CALLER_DONE;
	stream_close(launcher, &caller->stream);
	if (!holds_name(caller))
		return;
	/* It has died, and a wrapper may live on. */
	caller->member->process.caller = NULL;
	if (!domain_is_over(launcher))
		member_doom(launcher, caller->member);
}

/* A program has exited. If its last call were heard later, it would pass for its replacement's. */
void callers_hear_new(struct launcher *launcher)
{
	if (launcher->listener.fd >= 0)
		callers_accept(launcher, &launcher->listener);
	for (size_t i = 0; i < launcher->callers.count; i++)
		if (launcher->callers.at[i]->state == CALLER_NEW &&
		    launcher->callers.at[i]->stream.watch.fd >= 0)
			caller_serve(launcher, &launcher->callers.at[i]->stream.watch);
}

/* Outside the event loop: frees the connections that have closed, or all. */
void callers_sweep(struct launcher *launcher, bool all)
{
	size_t kept = 0;

	for (size_t i = 0; i < launcher->callers.count; i++) {
		struct caller *caller = launcher->callers.at[i];

		if (caller->stream.watch.fd >= 0 && !all) {
			launcher->callers.at[kept++] = caller;
			continue;
		}
		stream_close(launcher, &caller->stream);
		free(caller->ports);
		free(caller);
	}
	launcher->callers.count = kept;
}
