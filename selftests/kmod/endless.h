/* SPDX-License-Identifier: MIT */
/* A request that keeps the domain's lock for minutes. */
#ifndef SELFTESTS_KMOD_ENDLESS_H
#define SELFTESTS_KMOD_ENDLESS_H

#include "helpers.h"

static inline struct psm_create largest_config(void)
{
	struct psm_create config = default_config();

	config.values_size = PSM_MAX_VALUES_SIZE;
	config.limits = (struct psm_limits){
		.threads = PSM_MAX_THREADS,
		.carriers = PSM_MAX_CARRIERS,
		.variables = PSM_MAX_VARIABLES,
		.depth = PSM_MAX_DEPTH,
		.value_bytes = PSM_MAX_VALUE_BYTES,
	};
	return config;
}

static inline uint32_t next_thread(const struct carrier *root)
{
	struct psm_event event;

	while (!(event = take_event(root)).kind)
		MUST(enter(root) == 0);
	return event.thread;
}

/* Queues hooks that would take minutes to put in order: each is compared with thousands, from far below. */
static inline void ask_for_endless_work(struct carrier *root)
{
	const int wide = 20000, deep = 8000;
	uint32_t first, leaves[100];

	SEND(root, PSM_OP_FORK, .arg = 2);
	for (int i = 0; i <= wide; i++)
		SEND(root, PSM_OP_CHILD, .arg = root->id, .codes = FINISH);
	MUST(join(root) == 0);
	first = next_thread(root);
	for (int i = 0; i < wide; i++) {
		root->thread = next_thread(root);
		SEND(root, PSM_OP_HOOK, .arg = PSM_HOOK_ALWAYS);
	}
	root->thread = first;
	for (int level = 0; level < deep; level++) {
		SEND(root, PSM_OP_SPAWN, .arg = root->id);
		root->thread = next_thread(root);
	}
	for (size_t i = 0; i < ARRAY_SIZE(leaves); i++) {
		SEND(root, PSM_OP_SPAWN, .arg = root->id);
		leaves[i] = next_thread(root);
	}
	for (size_t i = 0; i < ARRAY_SIZE(leaves); i++) {
		root->thread = leaves[i];
		SEND(root, PSM_OP_HOOK, .arg = PSM_HOOK_ALWAYS);
	}
}

/* Returns a process that is inside that request. Its exit status is the request's errno. */
static inline pid_t spawn_holder(struct domain *domain)
{
	long before;
	pid_t pid;

	ask_for_endless_work(&domain->root);
	before = number(domain->id, "total_operations");
	pid = spawn();
	if (!pid)
		_exit(-enter(&domain->root));
	EVENTUALLY(number(domain->id, "total_operations") != before);
	return pid;
}

static inline bool still_runs(pid_t pid)
{
	return waitpid(pid, NULL, WNOHANG) == 0;
}

#endif /* SELFTESTS_KMOD_ENDLESS_H */
