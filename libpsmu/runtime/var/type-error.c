// SPDX-License-Identifier: MIT
/* Errors that a type's code has put in its own words. */
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "runtime/var/var.h"

/* The error that a type's code has last explained in this OS thread, until it is taken. */
static _Thread_local struct {
	const struct psmu_object *object;
	int error;
} explained;

/* Returns, just once, the error that this OS thread has explained for @object; or 0. */
int type_error_take(const struct psmu_object *object)
{
	int error = explained.object == object ? explained.error : 0;

	explained.object = NULL;
	return error;
}

/* Notes that the last error explains @error, which the type is about to return. Returns @error. */
int type_error_set(const struct psmu_object *object, int error)
{
	explained.object = object;
	explained.error = error;
	return error;
}

PSMU__PRINTF(3, 0)
static int explain(const struct psmu_object *object, int error, const char *fmt, va_list args)
{
	const struct psmu_var *var = var_of_object(object);
	char text[ERROR_SIZE];

	vsnprintf(text, sizeof(text), fmt, args);
	set_error(error, "%s '%s' %s", var->policy->type->name, var->name, text);
	return type_error_set(object, error);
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
