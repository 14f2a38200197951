// SPDX-License-Identifier: MIT
/* The life of a replay and of its domains. */
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/replay/replay-domain.h"

#define PERIOD_MS 5
#define MAX_NAMED 16

static struct replay *replay_of(struct follower *follower)
{
	return container_of(follower, struct replay, follower);
}

/* The domain's first frame from @offset on. Returns false if there is none. */
bool replayed_frame(struct replayed *own, u64 offset, struct frame *frame)
{
	struct follower *follower = &own->replay->follower;

	for (; offset < own->recorded->stop && !follower->status; offset = frame->next) {
		if (reader_get(&own->replay->recording->reader, offset, own->recorded->number,
			       frame)) {
			complain("the recording has changed while it was being replayed");
			follower->status = STATUS_TROUBLE;
			follower->done = true;
		} else if (frame->domain == own->recorded->number) {
			return true;
		}
	}
	return false;
}

/* The domain may have ended. */
void replayed_control(struct replayed *own, enum psm_control_command command, u64 arg)
{
	const struct psm_control request = { .command = command, .arg = arg };
	struct engine *engine = &own->domain->engine;

	while (engine->ops->control(engine, &request) == -EBUSY && !follow_interrupted)
		continue;
}

/* A command whose recording was cut short would never end by itself. */
static void stop_if_finished(struct replay *replay)
{
	if (!replay->recording->whole && replay->nr_finished == replay->recording->domains.count)
		replay->follower.done = true;
}

void replayed_finish(struct replayed *own)
{
	if (own->finished || own->replay->divergence.what)
		return;
	own->finished = true;
	own->replay->nr_finished++;
	own->replay->nr_ticks += own->recorded->nr_ticks;
	if (!own->recorded->ended || own->replay->recording->overran)
		stop_if_finished(own->replay);
}

/* A label often has a pid in it. */
static bool differ_only_in_numbers(const char *a, const char *b)
{
	static const char digits[] = "0123456789";

	for (;; a++, b++) {
		if (strspn(a, digits) && strspn(b, digits)) {
			a += strspn(a, digits);
			b += strspn(b, digits);
		}
		if (*a != *b || !*a)
			return *a == *b;
	}
}

/* Those with one name go by the order in which they are made. */
static struct recorded *find_recorded(struct recording *recording, const char *label)
{
	struct recorded *best = NULL;

	for (size_t i = 0; i < recording->domains.count; i++) {
		struct recorded *recorded = &recording->domains.at[i];

		if (recorded->taken)
			continue;
		if (!strcmp(recorded->label, label)) {
			best = recorded;
			break;
		}
		if (!best && differ_only_in_numbers(recorded->label, label))
			best = recorded;
	}
	if (best)
		best->taken = true;
	return best;
}

static void set_clock(struct replayed *own)
{
	u64 hold = own->replay->hold, next_tick = READ_ONCE(own->domain->engine.board->next_tick);

	if (own->recorded->control & CONTROL_STEPS)
		return;
	replayed_control(own, hold ? PSM_CONTROL_HOLD : PSM_CONTROL_RESUME, 0);
	if (hold > next_tick)
		replayed_control(own, PSM_CONTROL_STEP, hold - next_tick);
}

static void replay_open(struct follower *follower, struct followed *domain)
{
	struct replayed *own = need(calloc(1, sizeof(*own)));
	struct replay *replay = replay_of(follower);

	*own = (struct replayed){ .replay = replay,
				  .domain = domain,
				  .recorded = find_recorded(replay->recording, domain->label),
				  .fence = PSM_NEVER };
	domain->own = own;
	if (!own->recorded) {
		if (replay->recording->whole)
			diverge(replay, domain, PSM_NEVER,
				"the command makes a domain '%s' that it did not make before",
				domain->label);
		replayed_control(own, PSM_CONTROL_FENCE, 0);
		stop_if_finished(replay);
		return;
	}
	own->compared = own->recorded->start;
	own->scheduled = own->recorded->start;
	ticks_load(own, 0);
	schedule_update(own);
	set_clock(own);
	if (!own->recorded->nr_ticks) {
		own->loose = true;
		replayed_finish(own);
	}
}

static void replay_advance(struct follower *follower, struct followed *domain, u64 tick)
{
	struct replayed *own = domain->own;

	if (!own->recorded || follow_interrupted)
		return;
	ticks_compare(own);
	ticks_load(own, tick);
}

static void replay_hear(struct follower *follower, struct followed *domain,
			const struct heard *heard)
{
	struct replayed *own = domain->own;

	if (own->recorded &&
	    (heard->message.kind == TAP_ASK_INPUT || heard->message.kind == TAP_ASK_IF_INPUT)) {
		ticks_give_input(own, heard);
	} else if (own->recorded) {
		schedule_hear(own, heard);
	} else if (*heard->answer >= 0) {
		*(int *)need(vector_add(&own->parked)) = *heard->answer;
		*heard->answer = -1;
	}
}

static void replay_control(struct follower *follower, struct followed *domain, enum tap_role role)
{
	struct replayed *own = domain->own;

	own->kill_wanted |= role == TAP_KILLER;
}

static void tell_hold(const struct replayed *own)
{
	struct engine *engine = &own->domain->engine;
	struct psmu_snapshot *snapshot;
	size_t count = 0;

	complain(
		"'%s' is held before tick %llu; go on with 'psmctl step' or 'psmctl resume' for the domain %s:%llu",
		own->domain->label, own->replay->hold, psmu_engine_name(engine->ops->kind),
		engine->id);
	if (snapshot_take(engine, &snapshot))
		return;
	for (size_t i = 0; i < snapshot->info.nr_threads && count < MAX_NAMED; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (thread->parent && thread->parent->pid == thread->pid)
			continue;
		complain("  '%s' has pid %d", thread->name, (int)thread->pid);
		count++;
	}
	psmu_snapshot_destroy(snapshot);
}

static void unpark(struct replayed *own)
{
	while (own->parked.count)
		close(own->parked.at[--own->parked.count]);
}

static void replay_rest(struct follower *follower, struct followed *domain,
			const struct psm_board *board)
{
	struct replayed *own = domain->own;

	if (board->phase >= PSM_PHASE_DONE)
		unpark(own);
	if (!own->recorded)
		return;
	if (board->waits_for == PSM_WAITS_STEP && board->next_tick == own->replay->hold &&
	    !own->told_hold) {
		own->told_hold = true;
		ticks_compare(own);
		if (!follower->done)
			tell_hold(own);
	}
	/* While it is held it is the user's, also at the end of the recording. */
	if (!own->replay->hold || board->waits_for != PSM_WAITS_STEP)
		schedule_rest(own, board);
}

static const char *outcome_phrase(u64 outcome, u64 error)
{
	static const char *const phrases[] = { [PSMU_RUNNING] = "is abandoned",
					       [PSMU_DONE] = "finishes",
					       [PSMU_KILLED] = "is killed",
					       [PSMU_EXPIRED] = "runs out of ticks",
					       [PSMU_FAILED] = "fails" };

	if (error == EOWNERDEAD)
		return "loses a member";
	return error == EDEADLK ? "deadlocks" : phrases[outcome];
}

static bool has_only_dead(const struct psmu_snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->info.nr_threads; i++)
		if (!snapshot->threads[i].info.dead)
			return false;
	return snapshot->info.total_deaths;
}

/* With no member left alive, it is chance whether anyone lets the dead finish. */
static bool ends_alike(const struct recorded *recorded, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;

	if ((u64)-info->error != recorded->error)
		return false;
	return info->outcome == recorded->outcome ||
	       (has_only_dead(snapshot) &&
		(info->outcome == PSMU_RUNNING || recorded->outcome == PSMU_RUNNING));
}

static void compare_end(struct replayed *own, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;
	const struct recorded *recorded = own->recorded;
	bool same = ends_alike(recorded, snapshot);

	/* Such a failure cuts the tick short, and would be blamed on its variables. */
	if (!info->error || info->error == -EDEADLK)
		ticks_compare(own);
	if (recorded->ended ? !same : info->tick + 1 < recorded->nr_ticks || info->error)
		diverge(own->replay, own->domain, info->tick,
			"the domain %s, where before it %s%s%s",
			outcome_phrase(info->outcome, -info->error),
			recorded->ended && info->tick + 1 == recorded->nr_ticks ?
				outcome_phrase(recorded->outcome, recorded->error) :
				"goes on",
			snapshot->failure ? ": " : "", snapshot->failure ?: "");
	if (info->error && info->tick + 1 < recorded->nr_ticks)
		diverge(own->replay, own->domain, info->tick,
			"the domain fails earlier than before: %s", snapshot->failure);
	ticks_load(own, PSM_MAX_TICK);
	replayed_finish(own);
}

static void replay_close(struct follower *follower, struct followed *domain,
			 const struct psmu_snapshot *snapshot)
{
	struct replayed *own = domain->own;

	if (snapshot && own->recorded && !own->finished && !follow_interrupted)
		compare_end(own, snapshot);
	unpark(own);
	for (size_t i = 0; i < own->victims.count; i++)
		if (own->victims.at[i].pidfd >= 0)
			close(own->victims.at[i].pidfd);
	free(own->victims.at);
	free(own->tickets.at);
	free(own->inputs.at);
	free(own->parked.at);
	free(own);
}

enum status replay_run(struct replay *replay)
{
	struct recording *recording = replay->recording;
	struct follower *follower = &replay->follower;

	follower->open = replay_open;
	follower->advance = replay_advance;
	follower->hear = replay_hear;
	follower->control = replay_control;
	follower->rest = replay_rest;
	follower->close = replay_close;
	follower->period_ms = PERIOD_MS;
	follower->session->mode = replay->in_time ? TAP_REPLAY_IN_TIME : TAP_REPLAY;
	for (size_t i = 0; i < recording->domains.count; i++)
		recording->domains.at[i].taken = false;

	follow(follower);
	if (follow_interrupted) {
		signal(follow_interrupted, SIG_DFL);
		raise(follow_interrupted);
	}
	for (size_t i = 0; i < recording->domains.count; i++)
		if (!recording->domains.at[i].taken)
			diverge(replay, NULL, PSM_NEVER,
				"the command does not make the domain '%s' that it made before",
				recording->domains.at[i].label);
	return replay->divergence.what ? STATUS_DIFFERS : follower->status;
}
