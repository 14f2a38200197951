/* SPDX-License-Identifier: MIT */
/* What a process knows of its domain. Its pthreads share this; fork() copies it. */
#ifndef PSMU_RUNTIME_DOMAIN_H
#define PSMU_RUNTIME_DOMAIN_H

#include "base/vector.h"
#include "engine/rendezvous.h"
#include "inspect/anchor.h"
#include "runtime/thread/jitter.h"
#include "runtime/wait/neighbour.h"
#include "runtime/policy/policy.h"
#include "runtime/replay/hook.h"

/* Of @count sorted records, those before @next are out, and @done bytes of that one. */
struct printing {
	struct record **records;
	size_t count;
	size_t next;
	size_t done;
};

/**
 * struct psmu_domain - a domain
 * @engine: the connection to it
 * @policies: those that this process has used
 * @failure: the report of its failure, once a thread here has needed it
 * @ticks: how many it may run, or 0
 * @period_ns: the time that each stands for
 * @seed: of the random streams
 * @max_value_bytes: its limit
 * @periodic: its clock is
 * @named: it can have other members
 * @carries_on: it outlasts deaths
 * @strict: a mistake fails it
 * @interruptible: it has PSMU_DOMAIN_INTERRUPTIBLE
 * @has_hidden: @root has declared variables since it was last in a tick
 * @mapped: by the engine's number, the domain's own variables that @root has; or NULL
 * @printed: among the values, a block whose children this member has yet to print
 * @printing: how far @root has got with those, if it had to leave off
 * @cpu_records: among the values, and the same for all members
 * @output: takes what threads print, in the root
 * @output_context: for @output
 * @jitter: what $PSM_JITTER asks for
 * @tap: if it is being recorded or replayed
 * @root: this member's outermost thread
 * @door: in the process of @root, if the domain is named
 * @watchdog: likewise, if it has one
 */
struct psmu_domain {
	struct engine engine;
	struct policy_cache policies;
	char *failure;
	u64 ticks;
	u64 period_ns;
	u64 seed;
	u64 max_value_bytes;
	bool periodic;
	bool named;
	bool carries_on;
	bool strict;
	bool interruptible;
	bool has_hidden;

	VECTOR(struct psmu_var *) mapped;
	u64 printed;
	struct printing printing;
	struct cpu_record *cpu_records;
	psmu_output_fn output;
	void *output_context;
	struct jitter_settings jitter;
	struct tap *tap;
	struct psmu_thread *root;
	struct door *door;
	struct watchdog *watchdog;
};

/* charter.c */
int charter_make(struct charter *charter, const char *name, const struct psmu_domain_opts *opts);
int interval_at_speed(u64 period_ns, double speed, u64 *interval_ns);

/* domain.c */
int domain_open(struct psmu_domain *domain, const char *name, const char *member,
		const struct psmu_domain_opts *opts, u64 deadline);
int domain_look_up(struct engine *engine, const char *name, const struct psmu_domain_opts *given);
void domain_close(struct psmu_domain *domain);
void *domain_shared_block(struct psmu_domain *domain, u64 *anchor, u64 size);
int domain_explain(struct psmu_domain *domain, int error);

static inline struct domain_shared *domain_shared(const struct psmu_domain *domain)
{
	return heap_at(&domain->engine.values, HEAP_ANCHOR);
}

#endif /* PSMU_RUNTIME_DOMAIN_H */
