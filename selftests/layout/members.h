/* SPDX-License-Identifier: MIT */
/* Members of a named domain. Several can be in one process, as long as none of them has to wait. */
#ifndef SELFTESTS_LAYOUT_MEMBERS_H
#define SELFTESTS_LAYOUT_MEMBERS_H

#include <psmu/layout.h>
#include <psmu/member.h>

#include "libpsmu/helpers.h"

#define OPTS(...) PSMU_OPTS(psmu_var_opts, __VA_ARGS__)

/* join("plant", .ticks = 3) takes the fields of struct psmu_domain_opts, if any. */
#define join(member, ...) join_with(member, PSMU_OPTS(psmu_domain_opts, __VA_ARGS__))

struct member {
	struct psmu_domain *domain;
	struct psmu_thread *self;
};

static char domain_name[32];

/* Those who join from now on, in child processes too, meet in a new domain. */
static inline void new_domain_name(void)
{
	static int count;

	snprintf(domain_name, sizeof(domain_name), "layout-%d-%d", (int)getpid(), count++);
}

static inline struct member join_with(const char *member_name, const struct psmu_domain_opts *opts)
{
	struct member member;

	OK(psmu_domain_join(domain_name, member_name, opts, &member.domain));
	member.self = psmu_domain_root(member.domain);
	return member;
}

static inline int leave(struct member member)
{
	return psmu_domain_destroy(member.domain);
}

static inline struct psmu_var *declare(struct member member, const char *name,
				       const struct psmu_type *type,
				       const struct psmu_var_opts *opts)
{
	struct psmu_var *var;

	OK(psmu_var_declare(member.self, name, type, opts, &var));
	return var;
}

/* Declares the var 'x'. */
static inline int declare_x(struct member member, const struct psmu_var_opts *opts)
{
	struct psmu_var *var;

	return psmu_var_declare(member.self, "x", PSMU_VAR, opts, &var);
}

/* Runs @fn in a child process, which then exits with 0. */
static inline pid_t start_process(void (*fn)(void))
{
	pid_t pid = fork();

	MUST(pid >= 0);
	if (pid)
		return pid;
	fn();
	_exit(0);
}

#endif /* SELFTESTS_LAYOUT_MEMBERS_H */
