/* SPDX-License-Identifier: MIT */
/* The variables that the domain owns. */
#ifndef PSMU_RUNTIME_VAR_SHARE_H
#define PSMU_RUNTIME_VAR_SHARE_H

#include "runtime/var/signature.h"

/**
 * struct declared - what the domain knows of one of its own variables
 * @declarer: the member that has declared it first
 * @signature: what @declarer has declared
 * @initial: var_initial_hash() of its initial value
 * @visible_from: the first tick in which it can be opened, or PSM_NEVER as yet
 * @meta: the offset of its struct var_meta
 * @id: the engine's number for it
 */
struct declared {
	char declarer[PSM_NAME_SIZE];
	struct signature signature;
	u64 initial;
	u64 visible_from;
	u64 meta;
	u32 id;
};

int var_declare(struct psmu_thread *thread, struct psmu_var *wanted, const char *declarer,
		struct psmu_var **var);
int var_look_up(struct psmu_thread *thread, const char *name, struct declared *declared);
int var_map_declared(struct psmu_thread *thread, struct psmu_var *wanted, struct psmu_var **var);
int var_open_shared(struct psmu_thread *thread, struct psmu_var *wanted, struct psmu_var **var);
u64 var_initial_hash(const void *initial, size_t size);

#endif /* PSMU_RUNTIME_VAR_SHARE_H */
