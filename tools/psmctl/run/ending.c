// SPDX-License-Identifier: MIT
/* How a run ends: by itself, by a failure or at the user's wish; and how its programs are made to. */
#include <stdlib.h>

#include "inspect/snapshot.h"
#include "psmctl/format/describe.h"
#include "psmctl/run/nodes.h"

/* How long programs get to exit after a failure, and again after SIGTERM. */
#define GRACE_NS (2 * NSEC_PER_SEC)
#define MAX_FAILURES 50

static void terminate_within(struct launcher *launcher, u64 ns)
{
	u64 time = time_after(ns);

	if (!launcher->kill_at && (!launcher->terminate_at || time < launcher->terminate_at))
		launcher->terminate_at = time;
}

static void begin_ending(struct launcher *launcher)
{
	if (launcher->phase == RUN_ENDING)
		return;
	launcher->phase = RUN_ENDING;
	launcher->outcome.ended_ns = now_ns();
	if (!launcher->has_wrapper)
		terminate_within(launcher, launcher->rig.exit_timeout_ns);
}

/* Ends the run here and on all other nodes. @reason is for the members that are in a tick. */
void run_abandon(struct launcher *launcher, enum status status, const char *reason)
{
	/* The others would only repeat the reason, and have nothing to save yet. */
	bool is_early = launcher->phase < RUN_TICKING;

	if (launcher->outcome.is_failing)
		return;
	launcher->outcome.is_failing = true;
	launcher->outcome.status = status;
	if (launcher->nodes)
		nodes_fail(launcher, status, reason);
	else if (!is_early)
		domain_kill(launcher);
	begin_ending(launcher);
	if (is_early || !launcher->has_wrapper)
		terminate_within(launcher, is_early ? 0 : GRACE_NS);
	run_check_deadlines(launcher);
}

void run_fail(struct launcher *launcher, enum status status, const char *fmt, ...)
{
	struct lines *failures = &launcher->outcome.failures;
	bool is_new = failures->all.count < MAX_FAILURES;
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need_vformat(fmt, args);
	va_end(args);
	/* Several nodes may find the same. */
	for (size_t i = 0; is_new && i < failures->all.count; i++)
		is_new = strcmp(failures->all.at[i], text);
	if (is_new)
		lines_add(failures, "%s", text);
	run_abandon(launcher, status, text);
	free(text);
}

/* Fails the run if there are any @problems, and frees them. */
void run_fail_with(struct launcher *launcher, enum status status, struct lines *problems)
{
	for (size_t i = 0; i < problems->all.count; i++)
		run_fail(launcher, status, "%s", problems->all.at[i]);
	lines_release(problems);
}

/* Ctrl-C. The first node decides for all, since it alone knows in which tick they can stop. */
void run_stop(struct launcher *launcher)
{
	/* mpirun signals every node, and the same request may have come by way of another. */
	if (launcher->outcome.was_stopped ||
	    (launcher->phase == RUN_ENDING && launcher->node != FIRST_NODE))
		return;
	if (launcher->phase == RUN_ENDING) {
		launcher->outcome.was_hurried = true;
		terminate_within(launcher, 0);
		return;
	}
	launcher->outcome.was_stopped = true;
	if (launcher->node != FIRST_NODE)
		nodes_ask_to_stop(launcher);
	else if (launcher->phase == RUN_TICKING)
		domain_kill(launcher);
	else
		run_abandon(launcher, STATUS_INTERRUPTED, "the run was stopped");
	if (!launcher->has_wrapper)
		terminate_within(launcher, launcher->rig.exit_timeout_ns);
}

/* A thread that keeps the tick from ending, for a message that is to be passed to free(). */
static char *describe_holder(struct launcher *launcher)
{
	struct psmu_snapshot *snapshot;
	char *text = NULL;

	if (launcher->phase != RUN_TICKING || snapshot_take(&launcher->domain.engine, &snapshot))
		return need(strdup(""));
	for (size_t i = 0; !text && i < snapshot->info.nr_threads; i++)
		if (snapshot->threads[i].info.state == PSMU_THREAD_RUNNING)
			text = need_format(", while tick %llu waited for '%s'", snapshot->raw->tick,
					   snapshot->threads[i].info.name);
	psmu_snapshot_destroy(snapshot);
	return text ?: need(strdup(""));
}

static void signal_members(struct launcher *launcher, int number)
{
	struct run_member *member;

	for_each_member(member, launcher) {
		/* The user is still looking at it, and ends it by leaving the debugger. */
		if (!member->process.pid || (member->is_debugged && !launcher->outcome.was_stopped))
			continue;
		member->process.was_ended = true;
		member_signal(member, number);
		member_signal(member, SIGCONT);
	}
}

/* A second Ctrl-C. */
void run_stop_at_once(struct launcher *launcher)
{
	char *holder = describe_holder(launcher);

	launcher->outcome.was_stopped = true;
	signal_members(launcher, SIGKILL);
	run_fail(launcher, STATUS_INTERRUPTED, "it was ended at once%s", holder);
	free(holder);
}

/* The member whose outermost thread has failed the domain by dying, or NULL. */
static struct run_member *find_culprit(const struct launcher *launcher,
				       const struct psmu_snapshot *snapshot)
{
	if (snapshot->raw->failure.cause != PSM_CAUSE_DEATH)
		return NULL;
	for (size_t i = 0; i < snapshot->info.nr_threads; i = snapshot->threads[i].end)
		if (snapshot->threads[i].raw->id == snapshot->raw->failure.thread)
			return launcher_find_member(launcher, snapshot->threads[i].info.name);
	return NULL;
}

/* Notices that the domain has ended or failed. */
void run_check_domain(struct launcher *launcher)
{
	struct engine *engine = &launcher->domain.engine;
	struct psmu_snapshot *snapshot;

	if (!domain_is_over(launcher) || launcher->outcome.is_failing)
		return;
	if (!engine_error(engine)) {
		begin_ending(launcher);
		return;
	}
	if (snapshot_take(engine, &snapshot)) {
		run_fail(launcher, STATUS_ENDED, "the domain's report cannot be had: %s",
			 psmu_last_error());
		return;
	}
	launcher->outcome.culprit = find_culprit(launcher, snapshot);
	run_fail(launcher, STATUS_ENDED, "%s", snapshot->failure ?: "the domain has failed");
	psmu_snapshot_destroy(snapshot);
}

/* The run has had no fault so far, and is overdue. */
static void blame_slow_ending(struct launcher *launcher)
{
	struct duration limit = duration_of(launcher->rig.exit_timeout_ns);
	enum status status = launcher->outcome.was_stopped ? STATUS_INTERRUPTED : STATUS_TIMEOUT;
	char *holder = describe_holder(launcher);
	const struct run_member *member;

	if (launcher->phase != RUN_ENDING)
		run_fail(launcher, status, "it had not stopped after %s (exit_timeout)%s",
			 limit.text, holder);
	free(holder);
	for_each_member(member, launcher) {
		if (!member->process.pid || launcher->outcome.is_failing)
			continue;
		if (member_policy(launcher, member) == ON_FAILURE_IGNORE)
			run_note(launcher,
				 "member '%s' had not exited after the run, and was ended",
				 member->spec->name);
		else if (launcher->outcome.was_hurried)
			run_fail(launcher, STATUS_INTERRUPTED,
				 "it was stopped before member '%s' had exited",
				 member->spec->name);
		else
			run_fail(
				launcher, status,
				"member '%s' had not exited after the run, and was ended; it gets %s (exit_timeout)",
				member->spec->name, limit.text);
	}
}

void run_check_deadlines(struct launcher *launcher)
{
	u64 now = now_ns();

	if (launcher->terminate_at && now >= launcher->terminate_at) {
		launcher->terminate_at = 0;
		launcher->kill_at = now + GRACE_NS;
		if (!launcher->outcome.is_failing)
			blame_slow_ending(launcher);
		signal_members(launcher, SIGTERM);
	}
	if (launcher->kill_at && now >= launcher->kill_at)
		signal_members(launcher, SIGKILL);
}
