// SPDX-License-Identifier: MIT
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "runtime/var/var.h"
#include "runtime/verdict.h"

static _Thread_local struct {
	const struct psmu_object *object;
	int error;
} verdict;

int verdict_take(const struct psmu_object *object)
{
	int error = verdict.object == object ? verdict.error : 0;

	verdict.object = NULL;
	return error;
}

int verdict_give(const struct psmu_object *object, int error)
{
	verdict.object = object;
	verdict.error = error;
	return error;
}

PSMU__PRINTF(3, 0)
static int explain(const struct psmu_object *object, int error, const char *fmt, va_list args)
{
	const struct psmu_var *var = var_of_object(object);
	char text[ERROR_SIZE];

	vsnprintf(text, sizeof(text), fmt, args);
	set_error(error, "%s '%s' %s", var->policy->type->name, var->name, text);
	return verdict_give(object, error);
}

int psmu_object_refuse(const struct psmu_object *object, int error, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	error = explain(object, error, fmt, args);
	va_end(args);
	return error;
}

int psmu_object_fail(const struct psmu_object *object, const char *fmt, ...)
{
	va_list args;
	int error;

	va_start(args, fmt);
	error = explain(object, -ECONNABORTED, fmt, args);
	va_end(args);
	return error;
}
