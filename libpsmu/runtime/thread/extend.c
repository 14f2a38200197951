// SPDX-License-Identifier: MIT
/* The functions of <psmu/extend.h>, for libraries that build on this one. */
#include <psmu/extend.h>

#include "base/hash.h"
#include "runtime/var/signature.h"

int psmu_blame(struct psmu_thread *self, int error)
{
	return thread_blame(self, error);
}

int psmu_fail_memory(struct psmu_thread *self)
{
	if (self->flags & THREAD_COPIED)
		return thread_refuse_copy(self);
	return thread_check(self) ?: thread_fail(self, -ENOMEM);
}

const struct psmu_type *psmu_var_type(const struct psmu_var *var)
{
	return var->policy->type;
}

uint64_t psmu_var_digest(const struct psmu_var *var)
{
	u64 hash = hash_bytes(HASH_START, var->name, strlen(var->name) + 1);
	struct signature signature;

	signature_of(var, &signature);
	hash = hash_bytes(hash, &signature, sizeof(signature));
	return var->layout ? hash_bytes(hash, var->layout->image, var->layout->image_size) : hash;
}

bool psmu_is_last_tick(const struct psmu_thread *self)
{
	return self->tick + 1 == self->domain->ticks;
}
