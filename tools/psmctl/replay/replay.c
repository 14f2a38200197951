// SPDX-License-Identifier: MIT
/* The life of a replay and of its domains. */
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/replay/replay-domain.h"

#define PERIOD_MS 5
#define MAX_NAMED 16

static struct replay *replay_of(struct supervisor *supervisor)
{
	return container_of(supervisor, struct replay, supervisor);
}

/* The domain's first frame from @offset on. Returns false if there is none. */
bool replayed_frame(struct replayed *replayed, u64 offset, struct frame *frame)
{
	struct supervisor *supervisor = &replayed->replay->supervisor;

	for (; offset < replayed->recorded->stop && !supervisor->status; offset = frame->next) {
		if (reader_get(&replayed->replay->recording->reader, offset,
			       replayed->recorded->number, frame)) {
			complain("the recording has changed while it was being replayed");
			supervisor->status = STATUS_TROUBLE;
			supervisor->done = true;
		} else if (frame->domain == replayed->recorded->number &&
			   frame->kind < FRAME_OPTIONAL) {
			return true;
		}
	}
	return false;
}

/* Errors are ignored, since the domain may have ended. */
void replayed_control(struct replayed *replayed, enum psm_control_command command, u64 arg)
{
	const struct psm_control request = { .command = command, .arg = arg };
	struct engine *engine = &replayed->domain->engine;

	while (engine->ops->control(engine, &request) == -EBUSY && !interrupt_signal)
		continue;
}

/* A command whose recording was cut short would never end by itself. */
static void stop_if_finished(struct replay *replay)
{
	if (!replay->recording->whole && replay->nr_finished == replay->recording->domains.count)
		replay->supervisor.done = true;
}

void replayed_finish(struct replayed *replayed)
{
	if (replayed->finished || replayed->replay->divergence.what)
		return;
	replayed->finished = true;
	replayed->replay->nr_finished++;
	replayed->replay->nr_ticks += replayed->recorded->nr_ticks;
	if (!replayed->recorded->ended || replayed->replay->recording->overran)
		stop_if_finished(replayed->replay);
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

static struct recorded *first_untaken(struct recording *recording)
{
	for (size_t i = 0; i < recording->domains.count; i++)
		if (!recording->domains.at[i].taken)
			return &recording->domains.at[i];
	return NULL;
}

/*
 * Domains with the same label are matched in the order in which they are made. A rig's label is only
 * the name of its file, which may have changed.
 */
static struct recorded *find_recorded(struct recording *recording, const struct supervised *domain)
{
	const char *label = domain->label;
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
	if (!best && domain->is_rig)
		best = first_untaken(recording);
	if (best)
		best->taken = true;
	return best;
}

static void set_clock(struct replayed *replayed)
{
	u64 hold = replayed->replay->hold,
	    next_tick = READ_ONCE(replayed->domain->engine.board->next_tick);

	if (replayed->recorded->control & CONTROL_STEPS)
		return;
	replayed_control(replayed, hold ? PSM_CONTROL_HOLD : PSM_CONTROL_RESUME, 0);
	if (hold > next_tick)
		replayed_control(replayed, PSM_CONTROL_STEP, hold - next_tick);
}

static void replay_open(struct supervisor *supervisor, struct supervised *domain)
{
	struct replayed *replayed = need(calloc(1, sizeof(*replayed)));
	struct replay *replay = replay_of(supervisor);

	*replayed = (struct replayed){ .replay = replay,
				       .domain = domain,
				       .recorded = find_recorded(replay->recording, domain),
				       .fence = PSM_NEVER,
				       .active_ns = now_ns() };
	domain->data = replayed;
	if (!replayed->recorded) {
		if (replay->recording->whole)
			diverge(replay, domain, PSM_NEVER,
				"the command makes a domain '%s' that it did not make before",
				domain->label);
		replayed_control(replayed, PSM_CONTROL_FENCE, 0);
		stop_if_finished(replay);
		return;
	}
	if (replay->first_values)
		replayed->values =
			later_values_create(replay->first_values, replayed->recorded->number);
	replayed->compared = replayed->recorded->start;
	replayed->scheduled = replayed->recorded->start;
	ticks_load(replayed, 0);
	schedule_update(replayed);
	set_clock(replayed);
	if (!replayed->recorded->nr_ticks) {
		replayed->racy = true;
		replayed_finish(replayed);
	}
}

static void replay_advance(struct supervisor *supervisor, struct supervised *domain, u64 tick)
{
	struct replayed *replayed = domain->data;

	if (!replayed->recorded || interrupt_signal)
		return;
	ticks_compare(replayed);
	ticks_load(replayed, tick);
	if (replayed->values)
		later_values_next_tick(replayed->values);
}

static void replay_receive(struct supervisor *supervisor, struct supervised *domain,
			   const struct received *received)
{
	struct replayed *replayed = domain->data;

	if (replayed->values)
		later_values_receive(replayed->values, domain->tick, received);
	if (replayed->recorded &&
	    (received->message.kind == RR_ASK_INPUT || received->message.kind == RR_ASK_IF_INPUT)) {
		ticks_give_input(replayed, received);
	} else if (replayed->recorded) {
		schedule_receive(replayed, received);
	} else if (*received->answer >= 0) {
		*need_append(&replayed->unanswered) = *received->answer;
		*received->answer = -1;
	}
}

static void replay_control(struct supervisor *supervisor, struct supervised *domain,
			   enum rr_role role)
{
	struct replayed *replayed = domain->data;

	replayed->kill_wanted |= role == RR_KILLER;
}

static void tell_hold(const struct replayed *replayed)
{
	struct engine *engine = &replayed->domain->engine;
	struct psmu_snapshot *snapshot;
	size_t count = 0;

	complain(
		"'%s' is held before tick %llu; go on with 'psmctl step' or 'psmctl resume' for the domain %s:%llu",
		replayed->domain->label, replayed->replay->hold,
		psmu_engine_name(engine->ops->kind), engine->id);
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

static void close_unanswered(struct replayed *replayed)
{
	while (replayed->unanswered.count)
		close(replayed->unanswered.at[--replayed->unanswered.count]);
}

/* The recording was cut short, perhaps before this domain was made, so it is only held. */
static void await_recorded_domain(struct replayed *replayed)
{
	const struct recorded *missing = first_untaken(replayed->replay->recording);

	if (missing && now_ns() - replayed->active_ns > ABSENT_NS)
		diverge(replayed->replay, NULL, PSM_NEVER,
			"the command makes a domain '%s', and not '%s' as it did before",
			replayed->domain->label, missing->label);
}

static void replay_idle(struct supervisor *supervisor, struct supervised *domain,
			const struct psm_board *board)
{
	struct replayed *replayed = domain->data;

	if (board->phase >= PSM_PHASE_DONE)
		close_unanswered(replayed);
	if (!replayed->recorded) {
		await_recorded_domain(replayed);
		return;
	}
	if (board->waits_for == PSM_WAITS_STEP && board->next_tick == replayed->replay->hold &&
	    !replayed->told_hold) {
		replayed->told_hold = true;
		ticks_compare(replayed);
		if (!supervisor->done)
			tell_hold(replayed);
	}
	/* A held domain is left to the user, even at the end of the recording. */
	if (!replayed->replay->hold || board->waits_for != PSM_WAITS_STEP)
		schedule_idle(replayed, board);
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

/* With no member left alive, it is chance whether the domain ends or is left running. */
static bool ends_alike(const struct recorded *recorded, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;

	if ((u64)-info->error != recorded->error)
		return false;
	return info->outcome == recorded->outcome ||
	       (has_only_dead(snapshot) &&
		(info->outcome == PSMU_RUNNING || recorded->outcome == PSMU_RUNNING));
}

static void compare_end(struct replayed *replayed, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;
	const struct recorded *recorded = replayed->recorded;
	bool same = ends_alike(recorded, snapshot);

	/* Any other failure cuts the tick short, and would be blamed on its variables. */
	if (!info->error || info->error == -EDEADLK)
		ticks_compare(replayed);
	if (recorded->ended ? !same : info->tick + 1 < recorded->nr_ticks || info->error)
		diverge(replayed->replay, replayed->domain, info->tick,
			"the domain %s, where before it %s%s%s",
			outcome_phrase(info->outcome, -info->error),
			recorded->ended && info->tick + 1 == recorded->nr_ticks ?
				outcome_phrase(recorded->outcome, recorded->error) :
				"goes on",
			snapshot->failure ? ": " : "", snapshot->failure ?: "");
	if (info->error && info->tick + 1 < recorded->nr_ticks)
		diverge(replayed->replay, replayed->domain, info->tick,
			"the domain fails earlier than before: %s", snapshot->failure);
	ticks_load(replayed, PSM_MAX_TICK);
	replayed_finish(replayed);
}

static void replay_close(struct supervisor *supervisor, struct supervised *domain,
			 const struct psmu_snapshot *snapshot)
{
	struct replayed *replayed = domain->data;

	if (snapshot && replayed->recorded && !replayed->finished && !interrupt_signal)
		compare_end(replayed, snapshot);
	close_unanswered(replayed);
	for (size_t i = 0; i < replayed->carriers.count; i++)
		if (replayed->carriers.at[i].pidfd >= 0)
			close(replayed->carriers.at[i].pidfd);
	later_values_destroy(replayed->values);
	free(replayed->carriers.at);
	free(replayed->tickets.at);
	free(replayed->inputs.at);
	free(replayed->unanswered.at);
	free(replayed);
}

enum status replay_run(struct replay *replay)
{
	struct recording *recording = replay->recording;
	struct supervisor *supervisor = &replay->supervisor;

	supervisor->open = replay_open;
	supervisor->advance = replay_advance;
	supervisor->receive = replay_receive;
	supervisor->control = replay_control;
	supervisor->idle = replay_idle;
	supervisor->close = replay_close;
	supervisor->format = recording->reader.format;
	supervisor->wants_values = replay->first_values;
	supervisor->period_ms = PERIOD_MS;
	supervisor->session->mode = replay->real_time ? RR_REPLAY_IN_TIME : RR_REPLAY;
	for (size_t i = 0; i < recording->domains.count; i++)
		recording->domains.at[i].taken = false;

	supervise(supervisor);
	die_if_interrupted();
	for (size_t i = 0; i < recording->domains.count; i++)
		if (!recording->domains.at[i].taken)
			diverge(replay, NULL, PSM_NEVER,
				"the command does not make the domain '%s' that it made before",
				recording->domains.at[i].label);
	return replay->divergence.what ? STATUS_DIFFERS : supervisor->status;
}
