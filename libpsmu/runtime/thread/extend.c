// SPDX-License-Identifier: MIT
#include <psmu/extend.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/var/shape.h"

int psmu_set_error(int error, const char *fmt, ...)
{
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	return set_error(error, "%s", text);
}

int psmu_blame(struct psmu_thread *self, int error)
{
	return thread_blame(self, error);
}

const struct psmu_type *psmu_var_type(const struct psmu_var *var)
{
	return var->policy->type;
}

uint64_t psmu_var_digest(const struct psmu_var *var)
{
	struct shape shape;

	shape_of(var, &shape);
	return hash_bytes(hash_bytes(HASH_START, var->name, strlen(var->name) + 1), &shape,
			  sizeof(shape));
}

bool psmu_is_last_tick(const struct psmu_thread *self)
{
	return self->tick + 1 == self->domain->ticks;
}
