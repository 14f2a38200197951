// SPDX-License-Identifier: MIT
/* Making, finding and destroying variables. */
#include <psmu/fault.h>
#include <psmu/member.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "direct/direct.h"
#include "runtime/launch/launch.h"
#include "runtime/var/layouts.h"
#include "runtime/var/share.h"

/* Admits @intent, and fills in @description. After success, call var_forget_initial(). */
int direct_describe(struct psmu_thread *self, const struct pending *intent,
		    struct psmu_var *description, const char *name, const struct psmu_type *type,
		    const struct psmu_var_opts *opts)
{
	int ret = direct_admit(self, intent);

	if (ret)
		return ret;
	if (!intent && self->flags & THREAD_OBSERVES)
		return observer_refuse(self, "make a variable");
	ret = var_describe(description, &self->domain->policies, name, type, opts);
	return ret == -ENOMEM ? thread_fail(self, ret) : ret ? thread_blame(self, ret) : 0;
}

int psmu_var_create(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		    const struct psmu_var_opts *opts, struct psmu_var **var)
{
	struct psmu_var description;
	int ret = direct_describe(self, NULL, &description, name, type, opts);

	if (ret)
		return ret;
	ret = var_create(self, &description, var);
	var_forget_initial(&description, opts);
	return ret;
}

static int create_number(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			 enum psmu_kind kind, const void *initial, struct psmu_var **var)
{
	/* Zero is the default, and passing no value suits the types that start empty too. */
	if (!memchr_inv(initial, 0, kind_size(kind)))
		initial = NULL;
	return psmu_var_create(self, name, type,
			       PSMU_OPTS(psmu_var_opts, .kind = kind, .initial = initial), var);
}

int psmu_var_create_i64(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			int64_t initial, struct psmu_var **var)
{
	return create_number(self, name, type, PSMU_I64, &initial, var);
}

int psmu_var_create_f64(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			double initial, struct psmu_var **var)
{
	return create_number(self, name, type, PSMU_F64, &initial, var);
}

/* Returns 0, or -EPROTOTYPE. @maker is the thread that has made @found. */
static int check_against(struct psmu_thread *self, const struct psmu_var *wanted,
			 const struct psmu_var *found, const char *maker)
{
	const struct layout_party own = { wanted->layout, self->name ?: "this thread" };
	struct signature signature;
	int ret = 0;

	if (wanted->layout && found->shared)
		ret = var_layout_check(found->heap, found->meta, found->name, own);
	else if (wanted->layout && found->layout)
		ret = layouts_check(found->name, (struct layout_party){ found->layout, maker },
				    own);
	signature_of(found, &signature);
	return ret ?: signature_check(wanted, &signature, maker);
}

/* Returns 0; -EPROTOTYPE, uncounted; or fails the domain. */
static int open_in_scope(struct psmu_thread *self, const struct psmu_var *wanted,
			 struct psmu_var *found)
{
	int ret = check_against(self, wanted, found, "");
	struct declared declared;
	char *owner = NULL;

	if (!ret)
		return wanted->keeps_last ? var_keep_last(self, found) : 0;
	if (ret != -EPROTOTYPE)
		return thread_fail(self, ret);
	/* The maker's name is slow to find, so check again with it, only for the message. */
	if (!found->shared)
		owner = thread_name(found->owner);
	else if (!var_look_up(self, found->name, &declared))
		owner = strdup(declared.declarer);
	ret = check_against(self, wanted, found, owner ?: "?");
	free(owner);
	return ret == -EPROTOTYPE ? ret : thread_fail(self, ret);
}

/*
 * Gives @wanted the name that a rig file has for it, unless the thread has a variable of its own by
 * the first. Returns 0, or the thread has ended.
 */
static int take_rig_name(struct psmu_thread *self, struct psmu_var *wanted, bool opens)
{
	const struct psmu_domain *domain = self->domain;
	const struct psmu_var *found;
	const char *name;

	if (!domain->launched)
		return 0;
	found = opens ? var_find(self, wanted->name) : NULL;
	if (found && !found->shared)
		return 0;
	name = launched_rename(domain, wanted->name);
	if (!(opens && var_find(self, name)) && launched_note_variable(domain, wanted->name))
		return thread_fail(self, -ECONNABORTED);
	if (name != wanted->name)
		snprintf(wanted->name, sizeof(wanted->name), "%.*s", PSMU_NAME_MAX, name);
	return 0;
}

int psmu_var_open(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		  const struct psmu_var_opts *opts, struct psmu_var **var)
{
	struct psmu_var wanted, *found;
	int ret = direct_describe(self, INTENT_PREPARE, &wanted, name, type, opts);

	if (ret)
		return ret;
	var_forget_initial(&wanted, opts);
	if (take_rig_name(self, &wanted, true))
		return self->ended;
	found = var_find(self, wanted.name);
	ret = found ? open_in_scope(self, &wanted, found) : var_open_shared(self, &wanted, &found);
	if (ret == -ENOENT)
		return thread_error(self, ret, "has no variable '%s' in its scope", wanted.name);
	if (!ret)
		*var = found;
	return thread_blame_if_mistake(self, ret);
}

int psmu_var_declare(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		     const struct psmu_var_opts *opts, struct psmu_var **var)
{
	struct psmu_var wanted;
	int ret = direct_describe(self, INTENT_PREPARE, &wanted, name, type, opts);

	if (ret)
		return ret;
	if (self->parent)
		ret = thread_mistake(self, -EPERM, "cannot declare '%s', not being outermost",
				     name);
	else
		ret = take_rig_name(self, &wanted, false);
	if (!ret)
		ret = thread_blame_if_mistake(self, var_declare(self, &wanted, self->name, var));
	var_forget_initial(&wanted, opts);
	return ret;
}

int direct_check_destroy(struct psmu_thread *self, struct psmu_var *var)
{
	if (direct_check_caller(self))
		return -EPERM;
	if (var->owner != self || var->shared)
		return thread_mistake(self, -EPERM, "does not own '%s'", var->name);
	if (self->flags & THREAD_FORKED || (self->flags & THREAD_PENDING && !self->ended))
		return thread_mistake(self, -EBUSY, "cannot destroy '%s' during a fork or a call",
				      var->name);
	if (!var_stays_private(self, var))
		return thread_mistake(self, -EBUSY,
				      "cannot destroy '%s', which spawned threads see", var->name);
	if (self->flags & THREAD_UNLINKED && !thread_check(self))
		return direct_admit(self, NULL);
	return borrows_admit(direct_of(self),
			     &(struct pending){ .kind = PENDING_REBOOK, .var = var });
}

void direct_destroy_var(struct direct *self, struct psmu_var *var)
{
	forks_forget_var(self, var);
	booking_forget(self, var);
	var_destroy(&self->thread, var);
}

int psmu_var_destroy(struct psmu_thread *self, struct psmu_var *var)
{
	int ret = var ? direct_check_destroy(self, var) : 0;

	if (ret || !var)
		return ret;
	if (var->array)
		return thread_mistake(self, -EPERM, "can destroy '%s' only with its array",
				      var->name);
	direct_destroy_var(direct_of(self), var);
	return 0;
}

int psmu_var_reset(struct psmu_thread *self, struct psmu_var *var)
{
	const struct pending intent = { .kind = PENDING_RESET, .var = var };
	int ret;

	if (!var)
		return thread_blame(self, set_error(-EINVAL, "the variable is NULL"));
	ret = direct_admit(self, &intent);
	if (ret)
		return ret;
	if (var_check_scope(self, var))
		return thread_blame(self, -EACCES);
	direct_retry(direct_of(self));
	return direct_refused(direct_of(self), intent, var_reset(self, var));
}
