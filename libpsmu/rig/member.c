// SPDX-License-Identifier: MIT
/* Opening and closing a member. */
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "rig/shared.h"
#include "runtime/launch/launch.h"

#define RETRY_USEC 10000
/* How long a pending call may take to end, when its member is closed. */
#define CLOSE_PATIENCE_NS NSEC_PER_SEC

static int check_stated(const char *domain, const char *what, u64 stated, u64 actual)
{
	if (!stated || stated == actual)
		return 0;
	return set_error(
		-EINVAL,
		"domain '%s' exists with %s of %llu, and this member asks for %llu; make them agree, or leave it out",
		domain, what, actual, stated);
}

/* Joins a domain that another member has made, or with @patience_ns is about to make. */
static int join_existing(const char *domain, const char *member, struct psmu_domain_opts opts,
			 u64 patience_ns, struct psmu_domain **joined)
{
	u64 give_up = now_ns() + patience_ns;
	int ret;

	opts.flags |= PSMU_DOMAIN_EXISTING;
	while ((ret = psmu_domain_join(domain, member, &opts, joined)) == -ENOENT &&
	       now_ns() < give_up)
		usleep(RETRY_USEC);
	/* A launcher has weighed the options against its rig file. */
	if (ret || (*joined)->launched)
		return ret;
	if (!check_stated(domain, "a number of ticks", opts.ticks, (*joined)->ticks) &&
	    !check_stated(domain, "a period_ns", opts.period_ns, (*joined)->period_ns))
		return 0;
	/* This sets the last error only if the domain has failed, which is then worth knowing. */
	return psmu_domain_destroy(*joined) ?: -EINVAL;
}

static int join(const char *domain, const char *member, const struct psmu_domain_opts *opts,
		struct psmu_domain **joined)
{
	int ret;

	if (opts->flags & PSMU_DOMAIN_EXISTING)
		return join_existing(domain, member, *opts, 0, joined);
	if (opts->flags & PSMU_DOMAIN_OBSERVER)
		return join_existing(domain, member, *opts, RENDEZVOUS_TIMEOUT, joined);
	if ((opts->founders && *opts->founders) || launcher_is_present())
		return psmu_domain_join(domain, member, opts, joined);

	ret = join_existing(domain, member, *opts, 0, joined);
	if (ret != -ENOENT)
		return ret;
	ret = psmu_domain_join(domain, member, opts, joined);
	/* Another member has just made it, with options of its own. */
	if (ret == -EINVAL)
		ret = join_existing(domain, member, *opts, 0, joined);
	return ret;
}

static int open_domain(const char *domain, const char *member, const struct psmu_domain_opts *given,
		       struct psmu_domain **joined)
{
	struct psmu_domain_opts opts;

	if (domain_opts_copy(&opts, given))
		return -EINVAL;
	opts.size = sizeof(opts);
	opts.flags |= PSMU_DOMAIN_INTERRUPTIBLE;
	if (!domain) {
		domain = secure_getenv("PSM_DOMAIN");
		domain = domain && *domain ? domain : PSMU_DEFAULT_DOMAIN;
	}
	return join(domain, member, &opts, joined);
}

int psmu_member_open(const char *domain, const char *name, const struct psmu_domain_opts *opts,
		     struct psmu_member **member)
{
	struct psmu_member *opened;
	int ret;

	if (!member)
		return set_error(-EINVAL, "there is nowhere to put the member");
	*member = NULL;
	opened = calloc(1, sizeof(*opened));
	if (!opened)
		return set_memory_error();
	ret = open_domain(domain, name, opts, &opened->domain);
	if (ret) {
		free(opened);
		return ret;
	}

	opened->thread = opened->domain->root;
	opened->rate = (struct rate){ 1, 1 };
	ret = rig_shared_open(opened) ?: member_find_place(opened);
	if (ret) {
		member_handle(opened, ret);
		return psmu_member_close(opened) ?: ret;
	}
	*member = opened;
	return 0;
}

/* A thread can leave only within a tick, with no call pending. */
static void finish_pending_call(struct psmu_member *member)
{
	struct direct *direct = direct_of(member->thread);
	int ret;

	direct->deadline = now_ns() + CLOSE_PATIENCE_NS;
	psmu_set_timeout(member->thread, 0);
	do {
		if (direct->pending.kind == PENDING_PAUSE)
			ret = direct_pause_until(direct, 0, NULL, 0);
		else if (direct->pending.kind == PENDING_CALL)
			ret = psmu_wait(
				member->thread, direct->pending.var,
				var_method_at(direct->pending.var, direct->pending.index)->id);
		else
			return;
	} while (ret == -EINTR);
	if (ret == -ETIMEDOUT)
		member_mistake(member, "was closed while it waited for the others");
	else if (ret)
		member_handle(member, ret);
}

static void finish(struct psmu_member *member)
{
	struct psmu_thread *thread = member->thread;
	size_t i;

	if (member->state <= MEMBER_WIRED)
		direct_retry(direct_of(thread));
	if (member->has_ticked && thread->flags & THREAD_PENDING && !thread->ended &&
	    !member_observes(member))
		finish_pending_call(member);
	for (i = 0; member->nr_borrows && !member->error && i < member->ports.count; i++) {
		if (member->ports.at[i]->borrow >= BORROW_IN_PLACE)
			member_mistake(member, "was closed with its write of '%s' unfinished",
				       member->ports.at[i]->name);
	}
	manifest_withdraw(member);
}

int psmu_member_close(struct psmu_member *member)
{
	size_t i;
	int ret;

	if (!member)
		return 0;
	if (!carrier_may_detach(member->thread->carrier))
		return set_error(-EPERM, "only the OS thread that opened a member can close it");
	if (member_is_usable(member)) {
		if (direct_check_style(member->thread))
			return -EPERM;
		finish(member);
	}
	ret = psmu_domain_destroy(member->domain);
	if (member->error)
		ret = set_error_text(member->error, member->error_text ?: "out of memory");
	for (i = 0; i < member->ports.count; i++)
		port_destroy(member->ports.at[i]);
	free(member->ports.at);
	free(member->unbound.at);
	free(member->sampled.at);
	free(member->error_text);
	free(member);
	return ret;
}

struct psmu_thread *psmu_member_thread(const struct psmu_member *member)
{
	return member ? member->thread : NULL;
}

struct psmu_domain *psmu_member_domain(const struct psmu_member *member)
{
	return member ? member->domain : NULL;
}
