// SPDX-License-Identifier: MIT
/*
 * Making arrivals, deaths and the domain's end come in their recorded ticks.
 *
 * The domain's fence (PSM_CONTROL_FENCE) always stands at the next of those, so the clock cannot
 * pass it. A carrier kills itself at its recorded step; psmctl kills one that makes no such step.
 */
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "psmctl/replay/replay-domain.h"

/* After this much silence, a thread that has made all its steps is taken to be stuck. */
#define STUCK_NS (2 * NSEC_PER_SEC)
#define DEATH_TIMEOUT_MS 10000

static struct ticket *ticket_at(const struct replayed *replayed, u64 offset)
{
	for (size_t i = 0; i < replayed->tickets.count; i++)
		if (replayed->tickets.at[i].offset == offset)
			return &replayed->tickets.at[i];
	return NULL;
}

static struct dying_carrier *dying_carrier_of(const struct replayed *replayed, u64 who)
{
	for (size_t i = 0; i < replayed->carriers.count; i++)
		if (replayed->carriers.at[i].who == who)
			return &replayed->carriers.at[i];
	return NULL;
}

/* Puts the deaths of @frame's tick in the shared page, where each carrier looks for its own. */
static void arm_deaths(struct replayed *replayed, struct frame *frame)
{
	struct rr_page *page = replayed->domain->page;
	u64 tick = frame->tick, count = 0;

	do {
		if (count < RR_MAX_DEATHS)
			page->deaths[count++] = (struct rr_death){ frame->words[0], frame->words[1],
								   frame->flags & FRAME_FLAG,
								   frame->flags & DEATH_EXACT };
		replayed->after_deaths = frame->next;
		replayed->nr_deaths_armed++;
	} while (replayed_frame(replayed, frame->next, frame) && frame->kind == FRAME_DEATH &&
		 frame->tick == tick);
	page->nr_deaths = count;
	/* Pairs with the acquire in rr_has_deaths(). */
	smp_store_release(&page->next_tick, tick + 1);
}

static u64 next_fence(struct replayed *replayed)
{
	struct frame frame;

	if (replayed->after_deaths)
		return replayed->domain->page->next_tick;
	for (; replayed_frame(replayed, replayed->scheduled, &frame);
	     replayed->scheduled = frame.next) {
		struct ticket *ticket;

		if (frame.kind == FRAME_DEATH) {
			arm_deaths(replayed, &frame);
			return replayed->domain->page->next_tick;
		}
		if (frame.kind != FRAME_ARRIVAL)
			continue;
		ticket = ticket_at(replayed, frame.offset);
		if (!ticket || !ticket->linked)
			return frame.tick;
		*ticket = replayed->tickets.at[--replayed->tickets.count];
	}
	return replayed->recorded->nr_ticks;
}

void schedule_update(struct replayed *replayed)
{
	u64 fence = next_fence(replayed);

	if (fence == replayed->fence)
		return;
	replayed->fence = fence;
	replayed->active_ns = now_ns();
	replayed_control(replayed, PSM_CONTROL_FENCE, fence);
}

/* Answers RR_ASK_ARRIVAL. A thread with no recorded arrival gets a tick that never comes. */
static void promise_arrival(struct replayed *replayed, const struct received *received)
{
	struct rr_arrival arrival = { .tick = PSM_MAX_TICK };
	struct frame frame = { .next = replayed->scheduled };

	while (!arrival.ticket && replayed_frame(replayed, frame.next, &frame)) {
		if (frame.kind != FRAME_ARRIVAL || frame.words[0] != received->message.who ||
		    ticket_at(replayed, frame.offset))
			continue;
		arrival = (struct rr_arrival){ frame.tick, frame.offset };
		*need_append(&replayed->tickets) = (struct ticket){ frame.offset, false };
	}
	if (!arrival.ticket && replayed->domain->is_rig && replayed->recorded->nr_ticks &&
	    !READ_ONCE(replayed->domain->engine.board->next_tick))
		complain("'%s' has a member that had no tick in the recording, and gets none now",
			 replayed->domain->label);
	send(*received->answer, &arrival, sizeof(arrival), MSG_NOSIGNAL);
}

/*
 * Answers RR_ASK_DEATH_TICK. The clock does not hold back an unlinked thread, so without the answer
 * it could die in an earlier tick than it did.
 */
static void answer_death_tick(struct replayed *replayed, const struct received *received)
{
	struct frame frame = { .next = replayed->scheduled };
	u64 who = received->message.who, tick = PSM_NEVER;

	while (dying_carrier_of(replayed, who) && replayed_frame(replayed, frame.next, &frame)) {
		if (frame.words[0] != who || frame.tick < replayed->domain->tick)
			continue;
		if (frame.kind == FRAME_DEATH)
			tick = frame.tick;
		if (frame.kind == FRAME_DEATH ||
		    (frame.kind == FRAME_ARRIVAL && frame.tick > replayed->domain->tick))
			break;
	}
	send(*received->answer, &tick, sizeof(tick), MSG_NOSIGNAL);
}

static void note_carrier(struct replayed *replayed, const struct received *received)
{
	struct dying_carrier *carrier = dying_carrier_of(replayed, received->message.who);

	for (size_t i = 0; !carrier && i < replayed->recorded->dying.count; i++) {
		if (replayed->recorded->dying.at[i] != received->message.who)
			continue;
		carrier = need_append(&replayed->carriers);
		carrier->pidfd = -1;
	}
	if (!carrier)
		return;
	if (carrier->pidfd >= 0)
		close(carrier->pidfd);
	*carrier = (struct dying_carrier){ .who = received->message.who,
					   .is_pthread = received->message.arg,
					   .kills_itself = *received->answer >= 0 };
	carrier->pidfd = carrier->kills_itself ? *received->answer : pidfd_open(received->pid, 0);
	*received->answer = -1;
	if (carrier->kills_itself)
		send(carrier->pidfd, "", 1, MSG_NOSIGNAL);
}

void schedule_receive(struct replayed *replayed, const struct received *received)
{
	const struct rr_message *message = &received->message;
	struct ticket *ticket = message->kind == RR_LINKED ? ticket_at(replayed, message->key) :
							     NULL;
	struct dying_carrier *carrier = dying_carrier_of(replayed, message->who);

	replayed->active_ns = now_ns();
	if (message->kind == RR_ASK_ARRIVAL)
		promise_arrival(replayed, received);
	if (message->kind == RR_ASK_DEATH_TICK)
		answer_death_tick(replayed, received);
	if (message->kind == RR_CARRIER)
		note_carrier(replayed, received);
	if (carrier &&
	    (message->kind == RR_READ || message->kind == RR_WRITE || message->kind == RR_DECLARED))
		carrier->steps = message->arg;
	if (ticket) {
		ticket->linked = true;
		schedule_update(replayed);
	}
}

static bool has_died(const struct psmu_snapshot *snapshot, u64 who, u64 tick)
{
	const struct psm_death *death;

	for (u64 number = snapshot->info.total_deaths;
	     number-- && (death = snapshot_raw_death(snapshot, number));)
		if (death->epitaph[0] == who && death->tick == tick)
			return true;
	return false;
}

/* A socket too becomes readable when the process has ended. */
static void kill_carrier(void *arg)
{
	const struct dying_carrier *carrier = arg;
	int pidfd = carrier->pidfd;

	if (carrier->kills_itself ? send(pidfd, "", 1, MSG_NOSIGNAL | MSG_DONTWAIT) > 0 :
				    !pidfd_send_signal(pidfd, SIGKILL, NULL, 0))
		poll(&(struct pollfd){ .fd = pidfd, .events = POLLIN }, 1, DEATH_TIMEOUT_MS);
}

/* Which carriers with an armed death to kill, if they are still alive. */
enum kill_scope {
	KILL_STUCK,
	KILL_PROCESSES,
	KILL_ALL,
};

/* Returns whether it has skipped a pthread, which may yet exit and leave its process alive. */
static bool kill_dying(struct replayed *replayed, enum kill_scope scope)
{
	const struct rr_page *page = replayed->domain->page;
	struct engine *engine = &replayed->domain->engine;
	struct psmu_snapshot *snapshot;
	bool skipped = false;

	if (snapshot_take(engine, &snapshot))
		return false;
	for (u64 i = 0; i < page->nr_deaths && snapshot->info.outcome == PSMU_RUNNING; i++) {
		struct dying_carrier *carrier = dying_carrier_of(replayed, page->deaths[i].who);

		if (!carrier ||
		    (scope == KILL_STUCK && carrier->steps + 1 < page->deaths[i].steps) ||
		    has_died(snapshot, carrier->who, page->next_tick - 1))
			continue;
		if (scope == KILL_PROCESSES && carrier->is_pthread)
			skipped = true;
		/* A death while holding the user engine's lock would break the domain. */
		else if (!engine->ops->exclude ||
			 engine->ops->exclude(engine, kill_carrier, carrier))
			kill_carrier(carrier);
	}
	psmu_snapshot_destroy(snapshot);
	/* The user engine notices a death only when someone looks. */
	if (!snapshot_take(engine, &snapshot))
		psmu_snapshot_destroy(snapshot);
	return skipped;
}

/* Once all armed deaths have happened: returns whether there is one that was not recorded. */
static bool finds_new_death(struct replayed *replayed)
{
	const struct psmu_death_info *death = NULL;
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&replayed->domain->engine, &snapshot))
		return false;
	if (snapshot->info.total_deaths > replayed->nr_deaths_armed)
		death = psmu_snapshot_death(snapshot, snapshot->info.total_deaths - 1);
	if (death && !replayed->replay->divergence.what)
		snprintf(replayed->replay->divergence.thread, RR_THREAD_NAME_SIZE, "%s",
			 death->name);
	if (death)
		diverge(replayed->replay, replayed->domain, death->tick,
			"%s '%s' dies, and did not before",
			death->levels ? "a descendant of thread" : "thread", death->name);
	psmu_snapshot_destroy(snapshot);
	return death;
}

/* Whether the domain is sure to outlast its recording. An unlinked member may yet end it. */
static bool would_go_on(struct replayed *replayed, const struct psm_board *board)
{
	struct psmu_snapshot *snapshot;
	bool stays;

	if (board->waits_for == PSM_WAITS_STEP ||
	    snapshot_take(&replayed->domain->engine, &snapshot))
		return false;
	stays = snapshot->info.outcome == PSMU_RUNNING &&
		snapshot->info.waits_for != PSMU_WAITS_THREADS &&
		(snapshot->info.waits_for == PSMU_WAITS_TOOL || !snapshot->info.nr_unlinked);
	psmu_snapshot_destroy(snapshot);
	return stays;
}

static void reach_end(struct replayed *replayed, const struct psm_board *board)
{
	const struct recorded *recorded = replayed->recorded;

	if (!recorded->ended) {
		ticks_compare(replayed);
		replayed_finish(replayed);
	} else if (recorded->killed_from_outside) {
		if (replayed->kill_wanted || !(recorded->control & CONTROL_KILLS))
			replayed_control(replayed, PSM_CONTROL_KILL, 0);
	} else if (recorded->outcome != PSMU_RUNNING && would_go_on(replayed, board)) {
		ticks_compare(replayed);
		ticks_load(replayed, PSM_MAX_TICK);
		diverge(replayed->replay, replayed->domain, recorded->nr_ticks - 1,
			"the domain goes on, and ended before");
	}
}

/*
 * Anybody may still start a member of another domain. But the launcher has started all of a rig's, and
 * keeps an unlinked thread in the place of each that is yet to come.
 */
static bool lacks_member(struct replayed *replayed)
{
	struct psmu_snapshot *snapshot;
	bool lacks;

	if (!replayed->domain->is_rig || now_ns() - replayed->active_ns < ABSENT_NS ||
	    snapshot_take(&replayed->domain->engine, &snapshot))
		return false;
	lacks = snapshot->info.waits_for == PSMU_WAITS_TOOL && !snapshot->info.nr_unlinked;
	psmu_snapshot_destroy(snapshot);
	return lacks;
}

static void await_arrival(struct replayed *replayed)
{
	if (!replayed->told_wait)
		complain("'%s' waits for a thread that joined or linked in tick %llu",
			 replayed->domain->label, replayed->fence);
	replayed->told_wait = true;
	if (lacks_member(replayed))
		diverge(replayed->replay, replayed->domain, replayed->fence,
			"a member does not come that did before; the rig file must have the same members, and restart the same");
}

void schedule_idle(struct replayed *replayed, const struct psm_board *board)
{
	bool reached = board->next_tick >= replayed->fence,
	     between = board->waits_for != PSM_WAITS_THREADS;
	bool quiet = now_ns() - replayed->active_ns > STUCK_NS / 20;
	bool silent = !replayed->replay->hold && now_ns() - replayed->active_ns > STUCK_NS;

	if (!reached || board->phase >= PSM_PHASE_DONE)
		return;
	if (replayed->after_deaths && between) {
		if (kill_dying(replayed,
			       silent || replayed->replay->hold ? KILL_ALL : KILL_PROCESSES))
			return;
		replayed->scheduled = replayed->after_deaths;
		replayed->after_deaths = 0;
		schedule_update(replayed);
	} else if (replayed->after_deaths && silent) {
		kill_dying(replayed, KILL_STUCK);
		replayed->active_ns = now_ns();
	} else if (between && replayed->fence == replayed->recorded->nr_ticks) {
		reach_end(replayed, board);
	} else if (between && quiet && !finds_new_death(replayed) && silent) {
		await_arrival(replayed);
	}
}
