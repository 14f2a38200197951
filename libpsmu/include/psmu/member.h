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
 * @name: the domain's name, among the domains of the effective user or of the group in @opts
 * @member: the name of the caller's thread, which fixes its place in program order
 * @opts: the options, or NULL for the defaults. Members must agree on the ticks, clock, choice
 *	for overruns, PSMU_DOMAIN_CARRIES_ON, seed, founders and limits, unless they set
 *	PSMU_DOMAIN_EXISTING.
 * @domain: gets the domain, for psmu_domain_root() and psmu_domain_destroy()
 *
 * The thread starts unlinked. It declares its variables, states its predictions,
 * and enters its first tick with psmu_link().
 *
 * Under 'psmctl run', the first domain that a program joins is the rig's, whatever @name is, and
 * the rig file gives the member's name and the founders.
 *
 * With PSMU_DOMAIN_OBSERVER, which implies PSMU_DOMAIN_EXISTING, the member only reads and prints.
 * It cannot make or change variables, fork, spawn, sync, run a program or kill the domain. In
 * return, nothing that ends it fails the domain: neither its death, nor whatever would make another
 * member fail it, such as psmu_fail(). It may call psmu_domain_destroy() with a call pending or a
 * borrow open. Ticks wait for it as for any member, and the domain ends when only observers are left.
 *
 * Return: 0. It can fail with the setup and rendezvous errors, and with:
 * * -EEXIST - the domain has a member of that name
 * * -EINVAL - @member is NULL, empty or longer than PSMU_NAME_MAX; or @opts has a name
 * * -EINVAL - the domain exists with other options
 * * -EINVAL - @opts has both PSMU_DOMAIN_OBSERVER and PSMU_DOMAIN_EVICTS
 * * -ENOENT - with PSMU_DOMAIN_EXISTING or PSMU_DOMAIN_OBSERVER, there is no domain of that name
 * * -EUSERS - the domain's max_threads or max_os_threads leaves no room for the member
 * * -EXDEV - the domain runs on another engine than was asked for
 * * -EXDEV - the caller and the members do not all run under one 'psmctl record' or 'psmctl replay'
 */
int psmu_domain_join(const char *name, const char *member, const struct psmu_domain_opts *opts,
		     struct psmu_domain **domain);

/**
 * psmu_var_declare() - get a variable of the domain's own, and make it if need be
 * @self: an outermost thread, linked or not
 * @name: the variable's name
 * @type: a type without a term hook, and with no tick hook or a lazy one
 * @opts: its size, kind and other options; or NULL for a variable without a value
 * @var: gets the variable, for @self and its descendants
 *
 * The variable lasts as long as the domain. All threads need bookings on it, @self too.
 * psmu_var_open() finds it in other members from the next tick on.
 *
 * Layouts must agree. Beside one with a layout, a declaration without needs only the same size, and
 * zeros for padding in its initial value. Its kind counts only if the type uses that, as to combine.
 *
 * Return: 0. It can fail with the description and state errors except -ENOLINK, and with:
 * * -EINVAL - @type has a term hook, or a tick hook that is not lazy
 * * -EPERM - @self is not an outermost thread; or it is an observer, and there is no such variable
 * * -EPROTOTYPE - the variable exists with another type, layout or initial value, or other options
 */
int psmu_var_declare(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		     const struct psmu_var_opts *opts, struct psmu_var **var);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_MEMBER_H */
