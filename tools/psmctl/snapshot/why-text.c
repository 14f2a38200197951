// SPDX-License-Identifier: MIT
/* The report of psmctl why, as sentences. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/colour.h"
#include "psmctl/format/describe.h"
#include "psmctl/snapshot/show.h"
#include "psmctl/snapshot/why.h"

/* Limits of the text; the JSON report has none. */
#define MAX_CULPRITS 8
#define MAX_EDGES 12

/* A shorter wait is not shown, since the engine times it with a coarse clock. */
#define MIN_WAIT_NS (100 * NSEC_PER_MSEC)

#define say(...) colour_print(COLOUR_NONE, __VA_ARGS__)

static void say_waiting(const struct psmu_domain_info *domain, uint64_t tick)
{
	if (domain->waiting_ns < MIN_WAIT_NS)
		say("tick %" PRIu64 " waits for ", tick);
	else
		say("tick %" PRIu64 " has waited %s for ", tick,
		    duration_of(domain->waiting_ns).text);
}

static void say_hold(const struct psmu_domain_info *domain)
{
	struct address address = address_of(domain->engine, domain->id);

	say("held before tick %" PRIu64, domain->held_at);
	printf("\n\n  'psmctl step %s' runs that tick, and 'psmctl resume %s' all.", address.text,
	       address.text);
}

static bool awaits_only_replacements(const struct why *why)
{
	for (size_t i = 0; i < why->nr_culprits; i++)
		if (!(why->culprits[i].thread->raw->flags & PSM_THREAD_F_KEPT))
			return false;
	return why->nr_culprits;
}

static void say_reason(const struct why *why)
{
	const struct psmu_domain_info *domain = &why->snapshot->info;
	const char *plural = why->nr_culprits == 1 ? "" : "s";

	switch (why->reason) {
	case REASON_THREADS:
		say_waiting(domain, domain->tick);
		say("%zu thread%s", why->nr_culprits, plural);
		break;
	case REASON_HOOK:
		say_waiting(domain, domain->tick);
		say("its output to be written, or for a tick hook, in one of these");
		break;
	case REASON_LINK:
		say_waiting(domain, domain->tick + 1);
		say(awaits_only_replacements(why) ? "%zu replacement%s" : "%zu thread%s to link",
		    why->nr_culprits, plural);
		break;
	case REASON_MEMBERS:
		say_waiting(domain, 0);
		say(why->snapshot->raw->config.nr_founders ? "its founders" : "a first member");
		break;
	case REASON_CLOCK:
		say("the next tick waits for its time; the period is %s",
		    duration_of(domain->period_ns).text);
		if (psmu_snapshot_speed(why->snapshot) != 1)
			say(", at speed %g", psmu_snapshot_speed(why->snapshot));
		break;
	case REASON_STEP:
		say_hold(domain);
		break;
	case REASON_NOTHING:
		say("idle after tick %" PRIu64 ", until a thread links or a member joins",
		    domain->tick);
		break;
	case REASON_TOOL:
		say("the next tick waits for a psmctl that follows or replays the domain");
		break;
	case REASON_ENDED:
		say("ended in tick %" PRIu64 " (%s)", domain->tick, outcome_name(domain->outcome));
		break;
	case REASON_FAILED:
		colour_print(COLOUR_BAD, "failed");
		break;
	}
	putchar('\n');
}

static void say_edge(const struct psmu_snapshot *snapshot, size_t position,
		     const struct wait_edge *edge)
{
	const struct snapshot_thread *waiter = &snapshot->threads[position];
	const struct psmu_thread_info *thread = &waiter->info;
	const char *next = snapshot->threads[edge->next].info.name;

	say("  %s waits ", thread->name);
	if (edge->kind == WAIT_JOIN)
		say("to join %s", next);
	else if (edge->kind == WAIT_TURN)
		say("for a turn, which comes when no thread can run");
	else
		say("to %s %s", thread->method, thread->var->name);

	if (edge->kind == WAIT_INADMISSIBLE && waiter->raw->wait_flags & PSM_OP_F_CHANGE)
		say(", which has not got that far");
	else if (edge->kind == WAIT_INADMISSIBLE)
		say(", which is %s", *thread->var->state ? thread->var->state : "not admissible");

	if (edge->booking)
		say("; %s may still %s it", next, edge->booking->info.method);
	else if (edge->kind == WAIT_INADMISSIBLE)
		say("; any thread that runs may change that");
	putchar('\n');
}

static void say_process(const struct process *process)
{
	static const char *const phrases[] = {
		[PROCESS_DEAD] = "dead",
		[PROCESS_SLEEPING] = "asleep in a system call",
		[PROCESS_UNINTERRUPTIBLE] = "in an uninterruptible wait",
		[PROCESS_RUNNING] = "running",
		[PROCESS_STOPPED] = "stopped",
		[PROCESS_TRACED] = "stopped by a debugger",
	};
	enum colour colour = process_is_halted(process) ? COLOUR_BAD : COLOUR_WARNING;

	if (!process->state)
		return;
	say("; its process %s ", process->idle_ns ? "has been" : "is");
	colour_print(colour, "%s", phrases[process->state]);
	if (process->tracer)
		say(" (pid %d)", process->tracer);
	if (process->idle_ns)
		say(" for %s", duration_of(process->idle_ns).text);
}

static const char *fault_of(const struct why *why, const struct snapshot_thread *thread)
{
	if (thread->raw->flags & PSM_THREAD_F_KEPT && why->reason != REASON_FAILED)
		return thread->raw->flags & PSM_THREAD_F_VACANT ?
			       "has died, and its replacement has not joined" :
			       "replaces a dead member, and has not linked";
	if (thread->raw->flags & PSM_THREAD_F_VACANT)
		return thread->info.parent ? "has not been started" : "has not joined";
	switch (why->reason) {
	case REASON_THREADS:
		return "has not paused";
	case REASON_HOOK:
		return "has paused";
	case REASON_ENDED:
		return "has yet to clean up";
	case REASON_FAILED:
		return "is at fault";
	default:
		return "has not linked";
	}
}

static void say_culprit(const struct why *why, const struct culprit *culprit)
{
	const struct psmu_thread_info *thread = &culprit->thread->info;
	size_t total = why->edges[culprit->start].length, shown = 0;

	for (size_t at = culprit->start; why->edges[at].kind; at = why->edges[at].next) {
		if (++shown <= MAX_EDGES / 2 || why->edges[at].length <= MAX_EDGES / 2)
			say_edge(why->snapshot, at, &why->edges[at]);
		else if (shown == MAX_EDGES / 2 + 1)
			printf("  (and so on, through %zu more)\n", total - MAX_EDGES);
	}
	colour_print(COLOUR_BOLD, "  %s", thread->name);
	if (thread->pid)
		say(", pid %d,", thread->pid);
	say(" %s", fault_of(why, culprit->thread));
	say_process(&culprit->process);
	putchar('\n');
}

/* A cycle fails the domain only once no thread can run, so a running domain may have one. */
static void say_cycles(const struct why *why)
{
	size_t count = 0;

	for (size_t first = 0; first < why->snapshot->info.nr_threads; first++) {
		for_each_on_cycle(at, why->cycles, first) {
			if (!count++)
				puts("\nThese also wait for each other:");
			if (count <= MAX_EDGES)
				say_edge(why->snapshot, at, &why->cycles[at]);
		}
	}
	if (count > MAX_EDGES)
		printf("  and %zu more\n", count - MAX_EDGES);
}

static void say_missing_members(const struct why *why)
{
	char *text = why_missing_members(why);

	if (!text)
		return;
	putchar('\n');
	show_report(text);
	free(text);
}

void why_text(const struct why *why)
{
	const struct psmu_domain_info *domain = &why->snapshot->info;

	say("%s (%s): ", domain->name, address_of(domain->engine, domain->id).text);
	say_reason(why);
	if (why->reason == REASON_FAILED) {
		putchar('\n');
		show_report(psmu_snapshot_failure(why->snapshot));
		return;
	}
	for (size_t i = 0; i < min_u64(why->nr_culprits, MAX_CULPRITS); i++) {
		/* A chain is a paragraph of its own. */
		if (!i || why->edges[why->culprits[i].start].kind ||
		    why->edges[why->culprits[i - 1].start].kind)
			putchar('\n');
		say_culprit(why, &why->culprits[i]);
	}
	if (why->nr_culprits > MAX_CULPRITS)
		printf("  and %zu more\n", why->nr_culprits - MAX_CULPRITS);
	say_cycles(why);
	say_missing_members(why);
}
