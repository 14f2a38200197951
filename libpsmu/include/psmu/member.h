/* SPDX-License-Identifier: MIT */
/* Domains that unrelated programs join by name, and the variables that they share. */
#ifndef PSMU_MEMBER_H
#define PSMU_MEMBER_H

#include <psmu/clock.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_domain_join() - become a member of a named domain, and make it if need be
 * @name: the domain's, among those of the effective user or of @opts->group
 * @member: the name of the caller's thread, which fixes its place in program order
 * @opts: or NULL. Members must agree on the ticks, clock, choice for overruns, seed,
 *	founders and limits, unless they set PSMU_DOMAIN_EXISTING.
 * @domain: gets the domain, for psmu_domain_root() and psmu_domain_destroy()
 *
 * The thread starts unlinked. It declares its variables, states its predictions,
 * and enters its first tick with psmu_link().
 *
 * Return: 0; -EEXIST if there is such a member; -EINVAL, also for other options
 * than the domain has; -EXDEV if it runs on another engine than was asked for,
 * or its members have another word size; -ENOENT with PSMU_DOMAIN_EXISTING;
 * -EACCES; -EUSERS at a limit; -ETIMEDOUT if all the members are stopped; or an
 * error of psmu_domain_create().
 */
int psmu_domain_join(const char *name, const char *member, const struct psmu_domain_opts *opts,
		     struct psmu_domain **domain);

/**
 * psmu_var_declare() - get a variable of the domain's own, and make it if need be
 * @self: an outermost thread, linked or not
 * @name: the variable's
 * @type: one without a term hook, and with no tick hook or a lazy one
 * @opts: as for psmu_var_create()
 * @var: gets the variable, for @self and its descendants
 *
 * It lasts as long as the domain. All threads need bookings on it, @self too.
 * psmu_var_open() finds it in other members from the next tick on.
 *
 * Return: 0; -EPROTOTYPE if it exists with another description or initial value;
 * -EPERM; or -EINVAL.
 */
int psmu_var_declare(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		     const struct psmu_var_opts *opts, struct psmu_var **var);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_MEMBER_H */
