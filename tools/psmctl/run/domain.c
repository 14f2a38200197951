// SPDX-License-Identifier: MIT
/* The rig's domain on this node. The launcher makes it, and is no member of it. */
#include <stdlib.h>

#include "engine/server.h"
#include "gateway/protocol.h"
#include "psmctl/run/launcher.h"

/* The file lets the member fail alone, and it may leave a value half written. */
static bool may_fail_alone(const struct run_member *member)
{
	return member->spec->on_failure >= ON_FAILURE_RESTART &&
	       !(member->options.flags & PSMU_DOMAIN_OBSERVER);
}

/* Returns the names, and then NULL, to be passed to free(). */
static const char **list_founders(const struct launcher *launcher)
{
	VECTOR(const char *) names = { 0 };
	const struct run_member *member;

	for_each_member(member, launcher)
		if (member->is_local && !member->is_absent)
			*need_append(&names) = member->spec->name;
	if (launcher->nodes)
		*need_append(&names) = GATEWAY_MEMBER;
	*need_append(&names) = NULL;
	return names.at;
}

static void take_flags(struct launcher *launcher, struct psmu_domain_opts *opts)
{
	struct run_domain *domain = &launcher->domain;
	const struct run_member *member;

	domain->programs_carry_on = opts->flags & PSMU_DOMAIN_CARRIES_ON;
	domain->keeps_time = opts->clock == PSMU_CLOCK_PERIODIC ||
			     (opts->clock == PSMU_CLOCK_AUTO && opts->period_ns);
	domain->flags = (launcher->nodes ? LAUNCH_HAS_NODES : 0) |
			(launcher->rig.speed != 0 ? LAUNCH_FIXES_SPEED : 0) |
			(settings_exist(launcher) ? LAUNCH_HAS_SETTINGS : 0);
	for_each_member(member, launcher) {
		if (member->spec->inputs.all.count)
			domain->flags |= LAUNCH_HAS_INPUTS;
		if (member->is_local && may_fail_alone(member)) {
			domain->flags |= LAUNCH_KEEPS_WHOLE;
			opts->flags |= PSMU_DOMAIN_CARRIES_ON;
		}
	}
	/* The other nodes follow the first, tick by tick. */
	if (launcher->node != FIRST_NODE)
		opts->clock = PSMU_CLOCK_FREE;
	/* The gateway must not take a place that the programs have counted on. */
	if (launcher->nodes) {
		opts->max_threads += opts->max_threads && opts->max_threads < PSM_MAX_THREADS;
		opts->max_os_threads += opts->max_os_threads &&
					opts->max_os_threads < PSM_MAX_CARRIERS;
	}
}

static int name_founders(struct engine *engine, const char *const *names)
{
	struct domain_shared *anchor = heap_at(&engine->values, HEAP_ANCHOR);
	int ret = 0;

	for (; !ret && *names; names++) {
		struct psm_add_member founder = { .flags = PSM_MEMBER_FOUNDER };

		snprintf(founder.name, sizeof(founder.name), "%s", *names);
		ret = engine->ops->add_member(engine, &founder);
	}
	anchor->has_launcher = true;
	/* Pairs with the acquire in await_named_founders(). */
	smp_store_release(&anchor->founders_named, true);
	return ret;
}

static int control(struct launcher *launcher, enum psm_control_command command, u64 arg)
{
	struct engine *engine = &launcher->domain.engine;

	return engine->ops->control(engine,
				    &(struct psm_control){ .command = command, .arg = arg });
}

static int set_clock(struct launcher *launcher)
{
	const struct psm_create *config = &launcher->domain.config.config;
	u64 interval_ns;
	int ret = 0;

	if (config->clock == PSM_CLOCK_PERIODIC && launcher->rig.speed != 0)
		ret = interval_at_speed(config->period_ns, launcher->rig.speed, &interval_ns) ?:
			      control(launcher, PSM_CONTROL_INTERVAL, interval_ns);
	/* The gateways let tick 0 begin when the wiring has passed on all nodes. */
	return ret || !launcher->nodes ? ret : control(launcher, PSM_CONTROL_FENCE, 0);
}

/*
 * The server also sees an overrun while no member waits. Members that may fail alone wait for it in
 * each tick, so it must not be less urgent than any.
 */
static int start_server(struct launcher *launcher)
{
	const struct run_member *member;
	int priority = 0;

	if (!(launcher->domain.flags & LAUNCH_KEEPS_WHOLE) &&
	    !(launcher->domain.config.config.flags & PSM_CREATE_OVERRUN_FAIL))
		return 0;
	for_each_member(member, launcher)
		if (member->is_local && member->spec->priority > priority)
			priority = member->spec->priority;
	return engine_server_start(&launcher->domain.engine, priority, &launcher->domain.server);
}

static int create(struct launcher *launcher, const struct psmu_domain_opts *opts)
{
	struct run_domain *domain = &launcher->domain;
	int ret = shared_config_make(&domain->config, launcher->label, opts);

	if (ret)
		return ret;
	snprintf(domain->config.maker, sizeof(domain->config.maker), "psmctl run");
	rr_amend_config(&domain->config);
	ret = rendezvous_enter(&domain->engine, opts->engine, &domain->config, launcher->folder,
			       RENDEZVOUS_CREATE, time_after(RENDEZVOUS_TIMEOUT),
			       &domain->rendezvous);
	if (ret)
		return ret;
	domain->exists = true;
	ret = name_founders(&domain->engine, opts->founders) ?: set_clock(launcher);
	ret = ret ?: start_server(launcher);
	return ret ?: rr_open(&domain->engine, &domain->rr);
}

/* Once all members have given their options. */
void domain_make(struct launcher *launcher)
{
	struct psmu_domain_opts opts;
	const char **founders;

	if (!options_merge(launcher, &opts))
		return;
	take_flags(launcher, &opts);
	founders = list_founders(launcher);
	opts.founders = founders;
	if (create(launcher, &opts))
		run_fail(launcher, STATUS_TROUBLE, "cannot make the domain: %s", psmu_last_error());
	free(founders);
}

void domain_unmake(struct launcher *launcher)
{
	struct run_domain *domain = &launcher->domain;

	if (!domain->exists)
		return;
	engine_server_stop(domain->server);
	rendezvous_close(domain->rendezvous);
	rr_close(domain->rr);
	domain->engine.ops->close(&domain->engine);
	domain->exists = false;
}

/* That is also how many ticks have begun. */
u64 domain_next_tick(const struct launcher *launcher)
{
	const struct run_domain *domain = &launcher->domain;

	/* Read before anything else on the board, which is then no older. */
	return domain->exists ? smp_load_acquire(&domain->engine.board->next_tick) : 0;
}

bool domain_is_over(const struct launcher *launcher)
{
	const struct engine *engine = &launcher->domain.engine;

	return launcher->domain.exists &&
	       (READ_ONCE(engine->board->phase) >= PSM_PHASE_DONE || engine_error(engine));
}

/* Ends the domain with its present tick. A recording has that as a kill from outside. */
void domain_kill(struct launcher *launcher)
{
	if (launcher->domain.exists && !domain_is_over(launcher))
		control(launcher, PSM_CONTROL_KILL, 0);
}
