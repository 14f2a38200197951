// SPDX-License-Identifier: MIT
/* A member of the launcher's domain: how it joins, what it tells the launcher, and how it leaves. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "runtime/domain/domain.h"
#include "runtime/launch/launch.h"

/*
 * A member that leaves waits for its text to be printed, so that what it prints later by itself comes
 * after that. But the tick may be waiting for its process to exit.
 */
#define TEXT_PATIENCE_NS NSEC_PER_SEC

static struct launch_options options_of(const struct psmu_domain_opts *opts)
{
	return (struct launch_options){ .ticks = opts->ticks,
					.period_ns = opts->period_ns,
					.seed = opts->seed,
					.max_value_bytes = opts->max_value_bytes,
					.max_threads = opts->max_threads,
					.max_os_threads = opts->max_os_threads,
					.max_variables = opts->max_variables,
					.max_depth = opts->max_depth,
					.engine = opts->engine,
					.clock = opts->clock,
					.group = opts->group,
					.flags = opts->flags };
}

/* This keeps the last error, which explains the failure to the program. */
static void report_failure(struct psmu_domain *domain, const char *reason)
{
	char kept[ERROR_SIZE];

	snprintf(kept, sizeof(kept), "%s", psmu_last_error());
	launcher_tell(LAUNCH_FAILURE, "", reason);
	set_error_text(0, kept);
}

static int take_welcome(struct psmu_domain *domain, struct launched *launched,
			const struct message *answer)
{
	const struct launch_welcome *welcome = message_body(answer, sizeof(*welcome));
	struct message_fds *fds = &launched->call.fds;

	if (!welcome || fds->count != NR_ENGINE_FDS + 1 ||
	    welcome->nr_renames > (answer->size - sizeof(*welcome)) / sizeof(welcome->renames[0]))
		return set_error(-EPROTONOSUPPORT, "the answer of 'psmctl run' makes no sense");
	launched->welcome = malloc(answer->size);
	if (!launched->welcome)
		return set_memory_error();
	memcpy(launched->welcome, welcome, answer->size);
	/* It cannot fail: the descriptor is open, and above 2. */
	fd_hold(&launched->output, fds->at[NR_ENGINE_FDS]);
	fds->count = 0;
	return engine_adopt(&domain->engine, welcome->engine, fds->at, welcome->id,
			    &welcome->shared_config.config, false);
}

static void launched_free(struct launched *launched)
{
	launcher_close(&launched->call);
	fd_release(&launched->output);
	free(launched->welcome);
	free(launched);
}

/*
 * Asks for the domain that @shared_config names. If that is the rig's, this connects the engine, sets
 * @domain's @launched, and replaces @shared_config. Otherwise it changes nothing.
 */
int launched_join(struct psmu_domain *domain, struct shared_config *shared_config,
		  const struct psmu_domain_opts *opts)
{
	struct launch_join join = { .rr = shared_config->rr, .options = options_of(opts) };
	struct launched *launched = malloc(sizeof(*launched));
	const struct message *answer;
	int ret;

	if (!launched)
		return set_memory_error();
	*launched =
		(struct launched){ .output = NO_HELD_FD, .pid = getpid(), .leave.tick = PSM_NEVER };
	memcpy(join.member, shared_config->maker, sizeof(join.member));
	ret = launcher_open(&launched->call, LAUNCH_JOIN, shared_config->config.name, &join,
			    sizeof(join));
	ret = ret ?: launcher_await(&launched->call, NULL, NO_DEADLINE, &answer);
	if (!ret && answer->size)
		ret = take_welcome(domain, launched, answer);
	if (ret || !launched->welcome) {
		launched_free(launched);
		return ret;
	}
	*shared_config = launched->welcome->shared_config;
	domain->launched = launched;
	domain->on_death = launched->welcome->on_death;
	domain->report_failure = report_failure;
	return 0;
}

static int compare_with_rename(const void *name, const void *rename)
{
	return strncmp(name, ((const struct launch_rename *)rename)->own, PSM_NAME_SIZE);
}

/* The name that the rig has for a variable which the member uses without a port. */
const char *launched_rename(const struct psmu_domain *domain, const char *name)
{
	const struct launch_welcome *welcome = domain->launched->welcome;
	const struct launch_rename *found = bsearch(name, welcome->renames, welcome->nr_renames,
						    sizeof(*found), compare_with_rename);

	return found ? found->name : name;
}

/* The launcher checks both sides of each rename, and that no other node has the variable. */
int launched_note_variable(const struct psmu_domain *domain, const char *name)
{
	const char *in_rig = launched_rename(domain, name);

	if (in_rig == name && !launched_has(domain->launched, LAUNCH_HAS_NODES | LAUNCH_HAS_INPUTS))
		return 0;
	return launcher_tell(LAUNCH_VARIABLE, name, in_rig);
}

/* Before the first link. The launcher answers at once, but for the last member checks the file. */
int launched_get_ready(struct psmu_domain *domain)
{
	struct launched *launched = domain->launched;
	const struct message *answer;

	if (launched->is_ready)
		return 0;
	launched->is_ready = true;
	if (!message_add(&launched->call.out, LAUNCH_READY, 0, 0))
		return set_memory_error();
	return launcher_flush(&launched->call) ?:
		       launcher_await(&launched->call, NULL, NO_DEADLINE, &answer);
}

/* Returns room for text that launcher_flush() will send; or NULL, with the last error set. */
char *launched_add_text(struct psmu_domain *domain, u64 tick, size_t length)
{
	struct launch_text *text =
		message_add(&domain->launched->call.out, LAUNCH_TEXT, 0, sizeof(*text) + length);

	if (!text) {
		set_memory_error();
		return NULL;
	}
	/* Those who print later in this tick read it after the engine has taken our next operation. */
	__atomic_add_fetch(&domain_shared(domain)->held_texts, 1, __ATOMIC_RELAXED);
	domain->launched->has_sent_text = true;
	text->tick = tick;
	return text->text;
}

/* The outermost thread has ended, and has printed all that it will. This keeps the last error. */
void launched_note_end(struct psmu_domain *domain)
{
	struct launcher_call *call = &domain->launched->call;

	/* What does not fit in the socket now goes with the member's leave. */
	if (READ_ONCE(domain->engine.board->phase) >= PSM_PHASE_DONE &&
	    domain->launched->pid == getpid() && fd_is_held(&call->socket) &&
	    message_add(&call->out, LAUNCH_ENDED, 0, 0))
		messages_send(call->socket.fd, &call->out, NULL);
}

/* Before the member exits from the engine. */
void launched_begin_leaving(struct psmu_domain *domain, u64 last_tick)
{
	domain->launched->leave =
		(struct launch_leave){ last_tick,
				       READ_ONCE(domain->engine.board->phase) < PSM_PHASE_DONE };
	__atomic_add_fetch(&domain_shared(domain)->nr_leavers, 1, __ATOMIC_RELAXED);
}

/* After it has. This takes NULL too, and keeps the last error. */
void launched_close(struct launched *launched)
{
	const struct message *answer;
	char *last_error;

	if (!launched)
		return;
	last_error = strdup(psmu_last_error());
	if (launched->pid == getpid() &&
	    message_put(&launched->call.out, LAUNCH_LEAVE, 0, &launched->leave,
			sizeof(launched->leave)) &&
	    !launcher_flush(&launched->call) && launched->has_sent_text)
		launcher_await(&launched->call, NULL, time_after(TEXT_PATIENCE_NS), &answer);
	if (last_error)
		set_error_text(0, last_error);
	free(last_error);
	launched_free(launched);
}
