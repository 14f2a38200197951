/* SPDX-License-Identifier: MIT */
/*
 * The least of a launcher: it makes the rig's domain, names the founders and runs the server. Its
 * members join by name, and get their policy as their domain is opened.
 */
#ifndef SELFTESTS_ON_DEATH_LAUNCHER_H
#define SELFTESTS_ON_DEATH_LAUNCHER_H

#include "engine/server.h"
#include "inspect/snapshot.h"
#include "runtime/thread/expendable.h"

#include "rig/cast.h"

/* Takes the fields of struct psmu_domain_opts, but for its flags. */
#define launch(...) launch_with(PSMU_OPTS(psmu_domain_opts, __VA_ARGS__))

/* What the members have told the launcher of their failures, in shared memory. */
struct reports {
	atomic_int count;
	char last[2 * REASON_SIZE];
};

static struct {
	struct psmu_domain domain;
	struct engine_server *server;
	struct reports *reports;
} launcher;

/* The policy of the next member to be started. */
static enum on_death next_policy;

static inline void keep_report(struct psmu_domain *domain, const char *reason)
{
	snprintf(launcher.reports->last, sizeof(launcher.reports->last), "%s", reason);
	launcher.reports->count++;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int __real_expendable_open(struct psmu_domain *domain);

int __wrap_expendable_open(struct psmu_domain *domain)
{
	domain->on_death = next_policy;
	domain->report_failure = keep_report;
	return __real_expendable_open(domain);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static inline void launch_with(const struct psmu_domain_opts *opts)
{
	struct engine *engine = &launcher.domain.engine;

	new_rig_with(opts);
	rig_opts.flags |= PSMU_DOMAIN_CARRIES_ON;
	memset(&launcher, 0, sizeof(launcher));
	launcher.reports = shared(sizeof(*launcher.reports));
	next_policy = ON_DEATH_AS_DOMAIN;
	OK(domain_open(&launcher.domain, rig_name, "launcher", &rig_opts,
		       now_ns() + RENDEZVOUS_TIMEOUT));
	for (const char *const *name = rig_opts.founders; *name; name++) {
		struct psm_add_member founder = { .flags = PSM_MEMBER_FOUNDER };

		snprintf(founder.name, sizeof(founder.name), "%s", *name);
		OK(engine->ops->add_member(engine, &founder));
	}
	domain_shared(&launcher.domain)->founders_named = true;
	/* A replacement that comes as the run ends must not make a new domain. */
	rig_opts.flags |= PSMU_DOMAIN_EXISTING;
	OK(engine_server_start(engine, 0, &launcher.server));
}

/* Returns 0, or what the domain has failed with. */
static inline int end_launch(void)
{
	int error = engine_error(&launcher.domain.engine);

	engine_server_stop(launcher.server);
	domain_close(&launcher.domain);
	return error;
}

static inline struct actor *start_with_policy(enum on_death policy, struct role role)
{
	next_policy = policy;
	return start_role(role);
}

/* Returns whether SIGKILL has ended it. */
static inline bool kill_actor(const struct actor *actor)
{
	OK(kill(actor->pid, SIGKILL));
	return reap(actor->pid) == -SIGKILL;
}

static inline void give_up_place(const char *name)
{
	int ret;

	EVENTUALLY((ret = domain_give_up_place(&launcher.domain.engine, name)) != -EBUSY);
	OK(ret);
}

#endif /* SELFTESTS_ON_DEATH_LAUNCHER_H */
