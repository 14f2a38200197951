// SPDX-License-Identifier: MIT
/* Creating, joining and destroying a domain, with the thread that the caller becomes in it. */
#include <psmu/member.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "direct/direct.h"
#include "inspect/snapshot.h"
#include "runtime/io/output.h"
#include "runtime/launch/launch.h"

/* Between looks for the founders, and tries for a name whose holder a replay has killed early. */
#define RETRY_USEC 1000

struct root {
	struct psmu_domain domain;
	struct carrier carrier;
	struct direct direct;
	char name[PSM_NAME_SIZE];
};

static int adopt_first(struct root *root)
{
	struct psmu_thread *thread = &root->direct.thread;
	int ret = thread_adopt(thread, &root->carrier);

	if (ret)
		return ret;
	ret = output_open(thread);
	if (ret)
		carrier_detach(&root->carrier);
	return ret;
}

/*
 * For a member that takes the domain as it is. Until the founders are named it could not tell
 * whether it is one, and as an observer it would leave a place that tick 0 waits for.
 */
static void await_named_founders(struct psmu_domain *domain)
{
	const u32 *named = &domain_shared(domain)->founders_named;
	u64 give_up = now_ns() + RENDEZVOUS_TIMEOUT;

	/* Pairs with the release in name_founders(). */
	while (!smp_load_acquire(named) && !engine_look_for_failure(&domain->engine) &&
	       now_ns() < give_up)
		usleep(RETRY_USEC);
}

/* Whoever made the domain may not live to name the founders, so each member does. */
static int name_founders(struct psmu_domain *domain, const struct psmu_domain_opts *opts)
{
	struct engine *engine = &domain->engine;
	const char *const *name;
	int ret = 0;

	/* A launcher has named its own before it lets a member in. */
	if (opts->flags & PSMU_DOMAIN_EXISTING || domain->launched) {
		await_named_founders(domain);
		return 0;
	}
	for (name = opts->founders; !ret && name && *name; name++) {
		struct psm_add_member founder = { .flags = PSM_MEMBER_FOUNDER };

		snprintf(founder.name, sizeof(founder.name), "%s", *name);
		ret = engine->ops->add_member(engine, &founder);
	}
	/* Pairs with the acquire in await_named_founders(). After an error nobody need wait on. */
	smp_store_release(&domain_shared(domain)->founders_named, true);
	return ret;
}

static u32 member_flags(const struct psmu_domain *domain)
{
	return domain->observes ? PSM_MEMBER_OBSERVER : on_death_member_flags(domain->on_death);
}

/* Returns -EAGAIN if the domain has just ended, and its name is about to be free. */
static int add_member(struct root *root, const struct psmu_domain_opts *opts)
{
	struct psmu_thread *thread = &root->direct.thread;
	struct engine *engine = &root->domain.engine;
	struct psm_add_member member = { .flags = member_flags(&root->domain) };
	int ret = name_founders(&root->domain, opts) ?:
			  carrier_attach(&root->carrier, &root->domain, root->name);

	if (!ret) {
		thread->flags = THREAD_UNLINKED | (root->domain.observes ? THREAD_OBSERVES : 0);
		thread_attach_to(thread, &root->carrier);
		ret = output_open(thread);
	}
	if (!ret) {
		member.carrier = root->carrier.link.id;
		memcpy(member.name, root->name, sizeof(member.name));
		while ((ret = engine->ops->add_member(engine, &member)) == -EBUSY)
			usleep(RETRY_USEC);
	}
	if (ret > 0) {
		thread->id = ret;
		thread->free_to_link = true;
		if (root->domain.rr)
			rr_carrier(thread);
		root->direct.is_new_member = true;
		return 0;
	}

	output_close(thread);
	carrier_detach(&root->carrier);
	if (ret == -EEXIST)
		return set_error(ret, "the domain has a member '%s' already", root->name);
	if (ret == -EUSERS)
		return set_error(
			ret,
			"the domain's limits leave no room for member '%s'; raise max_threads or max_os_threads",
			root->name);
	return ret == -ESHUTDOWN || engine_error(engine) ? -EAGAIN : ret;
}

static int root_open(struct root *root, const char *name, const char *member,
		     const struct psmu_domain_opts *opts, u64 deadline)
{
	struct psmu_thread *thread = &root->direct.thread;
	int ret;

	memset(root, 0, sizeof(*root));
	ret = domain_open(&root->domain, name, member, opts, deadline);
	if (ret)
		return ret;
	snprintf(root->name, sizeof(root->name), "%.*s", PSMU_NAME_MAX,
		 root->domain.launched ? root->domain.launched->welcome->member : member);
	root->domain.root = thread;
	root->domain.reg_type = name ? PSMU_REG : NULL;
	root->domain.signal_type = name ? PSMU_SIGNAL : NULL;
	thread->domain = &root->domain;
	thread->name = root->name;
	thread_seed(thread);

	ret = name ? add_member(root, opts) : adopt_first(root);
	if (ret)
		domain_close(&root->domain);
	else
		direct_begin(&root->direct);
	return ret;
}

static int root_create(const char *name, const char *member, const struct psmu_domain_opts *given,
		       struct psmu_domain **domain)
{
	u64 deadline = now_ns() + RENDEZVOUS_TIMEOUT, ended = 0;
	struct psmu_domain_opts opts;
	struct root *root;
	int ret;

	if (domain_opts_copy(&opts, given))
		return -EINVAL;
	if (opts.flags & PSMU_DOMAIN_OBSERVER)
		opts.flags |= PSMU_DOMAIN_EXISTING;
	root = malloc(sizeof(*root));
	if (!root)
		return set_memory_error();
	do {
		ret = root_open(root, name, member, &opts, deadline);
		/* Each domain gets the full time-out, however many have ended just as we came. */
		if (ret == -EAGAIN && root->domain.engine.id != ended)
			deadline = now_ns() + RENDEZVOUS_TIMEOUT;
		ended = root->domain.engine.id;
	} while (name && ret == -EAGAIN && now_ns() < deadline);

	if (name && ret == -EAGAIN)
		ret = set_error(-ETIMEDOUT, "domain '%s' has ended, and its name is not yet free",
				name);
	if (ret)
		free(root);
	else
		*domain = &root->domain;
	return ret;
}

int psmu_domain_create(const struct psmu_domain_opts *opts, struct psmu_domain **domain)
{
	return root_create(NULL, "main", opts, domain);
}

int psmu_domain_join(const char *name, const char *member, const struct psmu_domain_opts *opts,
		     struct psmu_domain **domain)
{
	if (check_name("domain", name) || check_name("member", member))
		return -EINVAL;
	return root_create(name, member, opts, domain);
}

int psmu_domain_destroy(struct psmu_domain *domain)
{
	struct psmu_thread *thread;
	struct root *root;
	int ret;

	if (!domain)
		return 0;
	root = container_of(domain, struct root, domain);
	thread = domain->root;
	if (!carrier_may_detach(&root->carrier))
		return thread_blame(
			thread,
			set_error(-EPERM, "only the OS thread that made a domain can destroy it"));
	if (root->carrier.link.queue && direct_check_style(thread))
		return -EPERM;

	if (domain->launched && !(thread->flags & THREAD_COPIED))
		launched_begin_leaving(domain,
				       root->direct.is_new_member ? PSM_NEVER : thread->tick);
	/* The root's pthread has exited, and other members may have freed its shared memory. */
	if (!root->carrier.link.queue &&
	    (domain->carries_on || domain->observes || thread->flags & THREAD_IN_PROGRAM)) {
		direct_abandon(&root->direct);
	} else {
		direct_exit(&root->direct);
		output_close(thread);
		carrier_detach(&root->carrier);
	}

	ret = engine_error(&domain->engine);
	if (ret)
		domain_explain(domain, ret);
	else if (domain->observes)
		ret = observer_explain(thread);
	domain_close(domain);
	free(root);
	return ret;
}

enum psmu_outcome psmu_domain_outcome(const struct psmu_domain *domain)
{
	enum psm_phase phase = READ_ONCE(domain->engine.board->phase);

	if (!domain->root->ended)
		return PSMU_RUNNING;
	/* An observer's end need not be the domain's. */
	if (domain->observes)
		return outcome_of(phase);
	if (domain->root->ended != -ECANCELED)
		return PSMU_FAILED;
	return phase == PSM_PHASE_EXPIRED ? PSMU_EXPIRED : PSMU_KILLED;
}
