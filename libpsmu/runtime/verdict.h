/* SPDX-License-Identifier: MIT */
/* Errors that a type's code has put in its own words. */
#ifndef PSMU_RUNTIME_VERDICT_H
#define PSMU_RUNTIME_VERDICT_H

#include <psmu/type.h>

/* Returns, just once, the error that this OS thread has explained for @object; or 0. */
int verdict_take(const struct psmu_object *object);
/* The last error explains @error, which the type's code is about to return. Returns that. */
int verdict_give(const struct psmu_object *object, int error);

#endif /* PSMU_RUNTIME_VERDICT_H */
