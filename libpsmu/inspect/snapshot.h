/* SPDX-License-Identifier: MIT */
/* An engine's snapshot, with its numbers turned into names and pointers. */
#ifndef PSMU_INSPECT_SNAPSHOT_H
#define PSMU_INSPECT_SNAPSHOT_H

#include <psmu/inspect.h>

#include "engine/engine.h"
#include "inspect/anchor.h"

/**
 * struct snapshot_thread - a thread
 * @info: as users see it
 * @raw: as the engine gave it
 * @end: the position after its last descendant; threads are in program order
 * @fork_end: the position after its forked children and their descendants; spawned ones follow
 * @made_name: @info's name, made from its parent's if the thread has none of its own
 * @has_ports: it has published its ports; known only before tick 0, and after a causality error
 * @is_ready: it is a founder that has not linked only because others have yet to declare their part
 */
struct snapshot_thread {
	struct psmu_thread_info info;
	const struct psm_thread_info *raw;
	size_t end;
	size_t fork_end;
	char *made_name;
	bool has_ports;
	bool is_ready;
};

/**
 * struct snapshot_var - a variable
 * @info: as users see it
 * @raw: as the engine gave it
 * @policy: its policy
 * @first_booking: the position of the first booking on it, if there is one
 * @view: the memory for @info's value
 */
struct snapshot_var {
	struct psmu_var_info info;
	const struct psm_var_info *raw;
	const struct psm_policy *policy;
	size_t first_booking;

	_Alignas(max_align_t) char view[PSMU_MAX_VIEW];
};

struct snapshot_booking {
	struct psmu_booking_info info;
	unsigned int method;
};

/*
 * @bookings are sorted by variable, method and thread. @failure is the report, or NULL. @folder is
 * where the domain is served, as its maker saw it; or NULL.
 */
struct psmu_snapshot {
	struct psmu_domain_info info;
	struct psm_snapshot *raw;
	struct snapshot_thread *threads;
	struct snapshot_var *vars;
	struct snapshot_booking *bookings;
	struct psmu_death_info *deaths;
	char *failure;
	char *folder;
	char first_mistake[MISTAKE_TEXT_SIZE];
};

static inline const void *raw_record(const struct psm_snapshot *raw,
				     const struct psm_section *section, size_t position)
{
	return (const char *)raw + section->offset + position * section->stride;
}

/* Leaves out the variables' values. Returns 0, or an error with the last error set. */
int snapshot_take(struct engine *engine, struct psmu_snapshot **result);
const struct psm_death *snapshot_raw_death(const struct psmu_snapshot *snapshot, u64 number);
enum psmu_outcome outcome_of(enum psm_phase phase);
enum psmu_thread_state thread_state_of(enum psm_thread_state state);

/* These return text to be passed to free(), or NULL if memory is short. */
char *name_of_child(const char *parent, bool spawned, u64 index);
char *report_failure(const struct psmu_snapshot *snapshot, struct engine *engine);

/* founders.c */
int snapshot_find_ports(struct psmu_snapshot *snapshot, struct engine *engine);
bool founder_is_missing(const struct snapshot_thread *thread);
void explain_missing_founders(const struct psmu_snapshot *snapshot);

#endif /* PSMU_INSPECT_SNAPSHOT_H */
