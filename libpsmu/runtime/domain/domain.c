// SPDX-License-Identifier: MIT
/* Opening and closing a process's connection to a domain, and explaining how it has ended. */
#include <psmu/clock.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "inspect/snapshot.h"
#include "runtime/launch/launch.h"
#include "runtime/thread/expendable.h"
#include "runtime/thread/observer.h"

static int connect_engine(struct psmu_domain *domain, struct shared_config *shared_config,
			  const struct psmu_domain_opts *opts, u64 deadline)
{
	int ret;

	if (!domain->named) {
		ret = launcher_is_present() ? launcher_tell(LAUNCH_OWN_DOMAIN, "", "") : 0;
		return ret ?: engine_create(&domain->engine, opts->engine, &shared_config->config);
	}
	ret = launcher_is_present() ? launched_join(domain, shared_config, opts) : 0;
	if (ret || domain->launched)
		return ret;
	return rendezvous_enter(
		&domain->engine, opts->engine, shared_config, domain_opts_folder(opts),
		opts->flags & PSMU_DOMAIN_EXISTING ? RENDEZVOUS_JOIN : RENDEZVOUS_JOIN_OR_CREATE,
		deadline, &domain->rendezvous);
}

/*
 * Returns the block whose offset is at @anchor, and makes it if the caller is the first to ask.
 * Returns NULL, with the last error set, if it cannot.
 */
void *domain_shared_block(struct psmu_domain *domain, u64 *anchor, u64 size)
{
	struct heap *values = &domain->engine.values;
	/* Pairs with the exchange below, so that heap_sync() sees the block's segment. */
	u64 known = smp_load_acquire(anchor);

	if (!known) {
		u64 ours = heap_alloc(values, 0, size);

		if (!ours)
			return NULL;
		if (try_cmpxchg(anchor, &known, ours))
			known = ours;
		else
			heap_free(values, ours);
	}
	return heap_sync(values) ? NULL : heap_at(values, known);
}

static int take_strictness(struct psmu_domain *domain, const struct psmu_domain_opts *opts)
{
	const char *text = secure_getenv("PSM_STRICT") ?: "";

	if (*text && strcmp(text, "0") != 0 && strcmp(text, "1") != 0)
		return set_error(-EINVAL, "PSM_STRICT is '%.40s'; it must be 1 or 0", text);
	domain->strict = *text == '1' || opts->flags & PSMU_DOMAIN_STRICT;
	return 0;
}

/* @domain must be zeroed. With a @name, joins that domain as @member, waiting until @deadline. */
int domain_open(struct psmu_domain *domain, const char *name, const char *member,
		const struct psmu_domain_opts *opts, u64 deadline)
{
	struct shared_config shared_config;
	int ret = shared_config_make(&shared_config, name, opts) ?:
			  jitter_configure(&domain->jitter)	 ?:
								   take_strictness(domain, opts);

	domain->named = name;
	domain->interruptible = opts->flags & PSMU_DOMAIN_INTERRUPTIBLE;
	domain->observes = opts->flags & PSMU_DOMAIN_OBSERVER;
	snprintf(shared_config.maker, sizeof(shared_config.maker), "%s", member);
	rr_amend_config(&shared_config);
	ret = ret ?: connect_engine(domain, &shared_config, opts, deadline);
	if (ret)
		return ret;

	domain->ticks = shared_config.config.ticks;
	domain->period_ns = shared_config.config.period_ns;
	domain->periodic = shared_config.config.clock == PSM_CLOCK_PERIODIC;
	domain->carries_on = shared_config.config.flags & PSM_CREATE_CARRY_ON;
	domain->may_die = domain->carries_on && domain->on_death != ON_DEATH_FAIL;
	domain->keeps_whole = launched_has(domain->launched, LAUNCH_KEEPS_WHOLE);
	domain->seed = shared_config.seed;
	domain->max_value_bytes = shared_config.config.limits.value_bytes;
	domain->output = opts->output;
	domain->output_context = opts->output_context;
	if (domain->observes)
		ret = observer_open(domain, engine_max_counted(&shared_config.config));
	ret = ret ?: expendable_open(domain);
	ret = ret ?: rr_open(&domain->engine, &domain->rr);
	/* A replay needs no watchdog: what one did is in the recording. */
	if (!ret && !rr_replays())
		ret = watchdog_start(&domain->engine, opts, &domain->watchdog);
	if (ret)
		domain_close(domain);
	return ret;
}

/* Connects to a named domain without becoming a member. *@folder gets where, to be freed. */
int domain_look_up(struct engine *engine, const char *name, const struct psmu_domain_opts *given,
		   char **folder)
{
	struct psmu_domain_opts opts;
	struct shared_config shared_config;
	struct rendezvous *none;
	int ret;

	if (check_name("domain", name) || domain_opts_copy(&opts, given) ||
	    shared_config_make(&shared_config, name, &opts))
		return -EINVAL;
	/* The launcher's domain is in its folder, whatever the programs have asked for. */
	ret = launcher_is_present() ? launcher_find_domain(shared_config.config.name) : 0;
	if (ret < 0)
		return ret;
	ret = meet_resolve_folder(ret ? meet_default_folder() : domain_opts_folder(&opts), folder) ?:
		      rendezvous_enter(engine, PSMU_ENGINE_AUTO, &shared_config, *folder,
				       RENDEZVOUS_OBSERVE, now_ns() + RENDEZVOUS_TIMEOUT, &none);
	if (ret)
		free(*folder);
	return ret;
}

void domain_close(struct psmu_domain *domain)
{
	watchdog_stop(domain->watchdog);
	rendezvous_close(domain->rendezvous);
	launched_close(domain->launched);
	rr_close(domain->rr);
	domain->engine.ops->close(&domain->engine);
	observer_close(domain->observer);
	expendable_close(domain);
	policy_cache_destroy(&domain->policies);
	psmu_snapshot_destroy(domain->seen_deaths.snapshot);
	free(domain->mapped.at);
	free(domain->printing.records);
	free(domain->failure);
}

static const char *domain_failure(struct psmu_domain *domain)
{
	/* Pairs with the exchange below. */
	char *known = smp_load_acquire(&domain->failure);
	struct psmu_snapshot *snapshot;

	if (known || snapshot_take(&domain->engine, &snapshot))
		return known;
	if (try_cmpxchg(&domain->failure, &known, snapshot->failure)) {
		known = snapshot->failure;
		snapshot->failure = NULL;
	}
	psmu_snapshot_destroy(snapshot);
	return known;
}

/* Sets the last error for an @error that has ended a thread, and returns it. */
int domain_explain(struct psmu_domain *domain, int error)
{
	const char *failure;

	if (error == -ECANCELED) {
		if (READ_ONCE(domain->engine.board->phase) == PSM_PHASE_EXPIRED)
			return set_error(error, "the domain has run its %llu ticks", domain->ticks);
		if (READ_ONCE(domain->engine.board->phase) == PSM_PHASE_DONE)
			return set_error(error,
					 "the domain has ended, as only observers were left");
		return set_error(error, "the domain was killed");
	}
	if (error == engine_member_error(&domain->engine))
		return expendable_explain(domain);
	failure = domain_failure(domain);
	if (failure)
		return set_error_text(error, failure);
	return set_error(error, "the domain has failed%s, and its report cannot be had: %s",
			 error == -EDEADLK ? " with a causality error" : "", psmu_last_error());
}

int psmu_domain_set_speed(struct psmu_domain *domain, double speed)
{
	struct psm_control request = { .command = PSM_CONTROL_INTERVAL };
	struct engine *engine = &domain->engine;
	u64 interval_ns;
	int ret = interval_at_speed(domain->period_ns, speed, &interval_ns);

	if (ret || launched_has(domain->launched, LAUNCH_FIXES_SPEED))
		return ret;
	request.arg = interval_ns;
	ret = engine->ops->control(engine, &request);
	if (ret == -ESHUTDOWN)
		return set_error(ret, "the domain has ended");
	return ret && engine_error(engine) ? domain_explain(domain, ret) : ret;
}

enum psmu_engine psmu_domain_engine(const struct psmu_domain *domain)
{
	return domain->engine.ops->kind;
}

uint64_t psmu_domain_id(const struct psmu_domain *domain)
{
	return domain->engine.id;
}

struct psmu_thread *psmu_domain_root(struct psmu_domain *domain)
{
	return domain->root;
}
