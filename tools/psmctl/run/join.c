// SPDX-License-Identifier: MIT
/*
 * Letting programs into the rig's domain.
 *
 * The first named domain that a member's program joins is the rig's, whatever it calls that; so
 * programs that were written to meet under a name of their own meet all the others. Any further name
 * is another domain, which is private to the run but is otherwise the programs' affair.
 */
#include <stdlib.h>

#include "psmctl/run/console.h"
#include "psmctl/run/nets.h"
#include "psmctl/run/nodes.h"

/* Returns a member whose program knows the rig's domain by that name, or NULL. */
static const struct run_member *find_user_of(const struct launcher *launcher, const char *name)
{
	const struct run_member *member;

	for_each_member(member, launcher)
		if (!strcmp(member->domain_name, name))
			return member;
	return NULL;
}

bool join_is_rigs_name(const struct launcher *launcher, const char *domain_name)
{
	return !strcmp(domain_name, launcher->label) || find_user_of(launcher, domain_name);
}

static void refuse_two_meanings(struct launcher *launcher, struct caller *caller, const char *name,
				const struct run_member *first, const struct run_member *second)
{
	run_fail(
		launcher, STATUS_ENDED,
		"'%s' is the first domain that member '%s' joins, which makes it the rig's, but a further one for member '%s'; let all join the rig's domain first",
		name, first->spec->name, second->spec->name);
	caller_refuse(launcher, caller, -EINVAL, "the run has failed");
}

static void join_other_domain(struct launcher *launcher, struct caller *caller, const char *name)
{
	const struct run_member *first = find_user_of(launcher, name);

	if (first) {
		refuse_two_meanings(launcher, caller, name, first, caller->member);
		return;
	}
	shares_announce(launcher, caller->member, SHARE_DOMAIN, name);
	caller_answer(launcher, caller, NULL, 0);
}

static void take_name(struct launcher *launcher, struct caller *caller,
		      const struct launch_join *join)
{
	struct run_member *member = caller->member;

	snprintf(caller->name, sizeof(caller->name), "%s", member->spec->name);
	member->process.caller = caller;
	member->process.has_called = true;
	member->process.has_left = false;
	member->leaves_early = false;
	if (!member->has_options) {
		member->has_options = true;
		member->options = join->options;
		if (launcher->nodes)
			nodes_send_options(launcher, member);
	}
	launcher_note_progress(launcher);
}

/* Returns NULL, or why the caller cannot join the rig's domain. */
static const char *find_obstacle(const struct launcher *launcher, const struct caller *caller,
				 const struct launch_join *join)
{
	struct shared_config own = { 0 };

	rr_amend_config(&own);
	if (own.rr != join->rr)
		return "the run is recorded or replayed, and this member lacks the " RR_ENV_VARIABLE
		       " of the others; pass that on to it";
	if (launcher->phase == RUN_ENDING || domain_is_over(launcher))
		return "the run of 'psmctl run' is over";
	return caller->member->is_absent ? "the run has gone on without this member" : NULL;
}

void join_request(struct launcher *launcher, struct caller *caller, const char *domain_name,
		  const struct launch_join *join)
{
	const struct run_member *second = shares_find_domain(launcher, domain_name);
	const char *obstacle = find_obstacle(launcher, caller, join);
	struct run_member *member = caller->member;

	if (*member->domain_name && strcmp(member->domain_name, domain_name) &&
	    strcmp(launcher->label, domain_name)) {
		join_other_domain(launcher, caller, domain_name);
	} else if (second) {
		refuse_two_meanings(launcher, caller, domain_name, member, second);
	} else if (obstacle) {
		caller_refuse(launcher, caller, -ESHUTDOWN, "%s", obstacle);
	} else {
		if (!*member->domain_name)
			snprintf(member->domain_name, PSM_NAME_SIZE, "%s", domain_name);
		caller->state = CALLER_JOINING;
		/* A further member of the same program keeps its own name, and is a latecomer. */
		snprintf(caller->name, sizeof(caller->name), "%.*s", PSMU_NAME_MAX, join->member);
		if (!member->process.caller)
			take_name(launcher, caller, join);
		if (caller->state == CALLER_JOINING && launcher->domain.exists)
			join_welcome(launcher, caller);
	}
}

static enum on_death on_death_of(const struct launcher *launcher, const struct caller *caller)
{
	const struct run_member *member = caller->member;
	const struct run_domain *domain = &launcher->domain;

	if (member->options.flags & PSMU_DOMAIN_OBSERVER ||
	    !(domain->config.config.flags & PSM_CREATE_CARRY_ON))
		return ON_DEATH_AS_DOMAIN;
	switch (member->spec->on_failure) {
	case ON_FAILURE_UNSTATED:
		return domain->programs_carry_on ? ON_DEATH_AS_DOMAIN : ON_DEATH_FAIL;
	case ON_FAILURE_STOP:
		return ON_DEATH_FAIL;
	case ON_FAILURE_RESTART:
		if (member->process.caller == caller)
			return domain->keeps_time ? ON_DEATH_KEEP_PLACE : ON_DEATH_AWAIT;
		return ON_DEATH_CARRY_ON;
	default:
		return ON_DEATH_CARRY_ON;
	}
}

void join_welcome(struct launcher *launcher, struct caller *caller)
{
	const struct run_domain *domain = &launcher->domain;
	size_t count = maps_list_renames(launcher, caller->member, NULL);
	struct launch_welcome *welcome =
		caller_begin_answer(caller, sizeof(*welcome) + count * sizeof(welcome->renames[0]));

	memcpy(welcome->member, caller->name, sizeof(welcome->member));
	welcome->shared_config = domain->config;
	welcome->id = domain->engine.id;
	welcome->engine = domain->engine.ops->kind;
	welcome->on_death = on_death_of(launcher, caller);
	welcome->flags = domain->flags;
	welcome->nr_renames = maps_list_renames(launcher, caller->member, welcome->renames);
	caller->state = CALLER_JOINED;
	caller->stream.fds = (struct message_fds){
		{ domain->engine.file.fd, domain->engine.values.file.fd,
		  console_member_output(launcher) },
		NR_ENGINE_FDS + 1,
	};
	stream_flush(launcher, &caller->stream);
}
