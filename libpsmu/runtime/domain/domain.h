/* SPDX-License-Identifier: MIT */
/* What a process knows of its domain. Its pthreads share this; fork() copies it. */
#ifndef PSMU_RUNTIME_DOMAIN_DOMAIN_H
#define PSMU_RUNTIME_DOMAIN_DOMAIN_H

#include "base/vector.h"
#include "engine/rendezvous.h"
#include "inspect/anchor.h"
#include "runtime/domain/on-death.h"
#include "runtime/policy/policy.h"
#include "runtime/replay/hook.h"
#include "runtime/thread/jitter.h"

/* Of @count sorted @records, those before @next are printed, and @done bytes of that one. */
struct printing {
	struct record **records;
	size_t count;
	size_t next;
	size_t done;
};

/* A @snapshot or NULL, and the board's count of @departures from just before it was taken. */
struct seen_deaths {
	struct psmu_snapshot *snapshot;
	u32 departures;
};

/**
 * struct psmu_domain - a domain as one process sees it
 * @engine: the connection to the engine
 * @policies: the policies that this process has used
 * @failure: the report of its failure, once a thread here has needed it; set atomically
 * @ticks: how many ticks it may run, or 0 for no limit
 * @period_ns: the time that each tick stands for
 * @seed: the seed of the threads' random streams
 * @max_value_bytes: its limit on the bytes in variables
 * @periodic: its clock is periodic
 * @named: it has a name by which other members can join
 * @carries_on: it outlasts deaths
 * @may_die: it outlasts this member's death, so the member makes a backup before each write
 * @keeps_whole: this member's calls by hand get a dead writer's last whole value, as a port's do;
 *	set before it declares a variable
 * @strict: a mistake fails it
 * @interruptible: it has PSMU_DOMAIN_INTERRUPTIBLE
 * @observes: this member has PSMU_DOMAIN_OBSERVER
 * @on_death: this member's fault policy; set once the engine is connected, before it has a carrier
 * @report_failure: NULL, or set with @on_death: called once, by the thread and in the process in
 *	which an expendable member first fails, before the engine sees its death
 * @is_latecomer: what @root declares while unlinked counts from its first tick, even before tick 0
 * @has_died: @root has failed, and has sent PSM_OP_DIE
 * @has_invisible_vars: @root has declared variables while unlinked, which no tick can open yet
 * @has_unlinked_writes: @root has become a variable's writer while unlinked, and has yet to link
 * @seen_deaths: what @root knows of the deaths of writers (runtime/fault/writers.c)
 * @mapped: by the engine's number, each variable of the domain's that @root has in scope, or NULL
 * @printed: a block whose children are the text that @root has yet to print; in the shared heap,
 *	or an observer's own
 * @printing: how far @root has got with that text, if it has stalled
 * @output: takes the text in place of standard output, or NULL
 * @output_context: passed to @output
 * @jitter: what $PSM_JITTER asks for
 * @rr: the record and replay hook, or NULL
 * @reg_type: PSMU_REG, which is of a higher layer; NULL unless the domain is @named
 * @signal_type: likewise PSMU_SIGNAL
 * @root: this member's outermost thread
 * @observer: with @observes, its own memory and failure; otherwise NULL
 * @launched: in the domain of a 'psmctl run' that has started the program; otherwise NULL
 * @rendezvous: lets other members in; only in the process of @root, if the domain is named and
 *	no launcher does that
 * @watchdog: only in the process of @root, if the options ask for one
 *
 * Only @root changes the fields from @is_latecomer to @printing. The others need no lock.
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
	bool may_die;
	bool keeps_whole;
	bool strict;
	bool interruptible;
	bool observes;
	enum on_death on_death;
	void (*report_failure)(struct psmu_domain *domain, const char *reason);
	bool is_latecomer;
	bool has_died;
	bool has_invisible_vars;
	bool has_unlinked_writes;
	struct seen_deaths seen_deaths;

	VECTOR(struct psmu_var *) mapped;
	u64 printed;
	struct printing printing;
	psmu_output_fn output;
	void *output_context;
	struct jitter jitter;
	struct rr_hook *rr;
	const struct psmu_type *reg_type;
	const struct psmu_type *signal_type;
	struct psmu_thread *root;
	struct observer *observer;
	struct launched *launched;
	struct rendezvous *rendezvous;
	struct watchdog *watchdog;
};

/* config.c */
int shared_config_make(struct shared_config *shared_config, const char *name,
		       const struct psmu_domain_opts *opts);
int domain_opts_copy(struct psmu_domain_opts *opts, const struct psmu_domain_opts *given);
const char *domain_opts_folder(const struct psmu_domain_opts *opts);
int interval_at_speed(u64 period_ns, double speed, u64 *interval_ns);

/* watchdog.c */
int watchdog_start(struct engine *engine, const struct psmu_domain_opts *opts,
		   struct watchdog **result);
void watchdog_stop(struct watchdog *watchdog);

/* domain.c */
int domain_open(struct psmu_domain *domain, const char *name, const char *member,
		const struct psmu_domain_opts *opts, u64 deadline);
int domain_look_up(struct engine *engine, const char *name, const struct psmu_domain_opts *given,
		   char **folder);
void domain_close(struct psmu_domain *domain);
void *domain_shared_block(struct psmu_domain *domain, u64 *anchor, u64 size);
int domain_explain(struct psmu_domain *domain, int error);

static inline struct domain_shared *domain_shared(const struct psmu_domain *domain)
{
	return heap_at(&domain->engine.values, HEAP_ANCHOR);
}

#endif /* PSMU_RUNTIME_DOMAIN_DOMAIN_H */
