// SPDX-License-Identifier: MIT
/*
 * Making arrivals, deaths and the end come in the ticks in which they came.
 *
 * The domain's fence always stands at the next of those, so the clock cannot pass it.
 */
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "psmctl/replay/replay-domain.h"

/* After this much silence, a thread that has made all its steps is taken to be stuck. */
#define PATIENCE (2 * NSEC_PER_SEC)
#define DEATH_PATIENCE_MS 10000

static struct ticket *ticket_at(const struct replayed *own, u64 offset)
{
	for (size_t i = 0; i < own->tickets.count; i++)
		if (own->tickets.at[i].offset == offset)
			return &own->tickets.at[i];
	return NULL;
}

static struct victim *victim_of(const struct replayed *own, u64 who)
{
	for (size_t i = 0; i < own->victims.count; i++)
		if (own->victims.at[i].who == who)
			return &own->victims.at[i];
	return NULL;
}

/* The members kill themselves at the right step. */
static void arm_dooms(struct replayed *own, struct frame *frame)
{
	struct tap_page *page = own->domain->page;
	u64 tick = frame->tick, count = 0;

	do {
		if (count < TAP_MAX_DOOMS)
			page->dooms[count++] = (struct tap_doom){ frame->words[0], frame->words[1],
								  frame->flags & FRAME_FLAG,
								  frame->flags & DEATH_EXACT };
		own->after_dooms = frame->next;
		own->nr_doomed++;
	} while (replayed_frame(own, frame->next, frame) && frame->kind == FRAME_DEATH &&
		 frame->tick == tick);
	page->nr_dooms = count;
	/* Pairs with the acquire in tap_has_dooms(). */
	smp_store_release(&page->next_tick, tick + 1);
}

static u64 next_fence(struct replayed *own)
{
	struct frame frame;

	if (own->after_dooms)
		return own->domain->page->next_tick;
	for (; replayed_frame(own, own->scheduled, &frame); own->scheduled = frame.next) {
		struct ticket *ticket;

		if (frame.kind == FRAME_DEATH) {
			arm_dooms(own, &frame);
			return own->domain->page->next_tick;
		}
		if (frame.kind != FRAME_ARRIVAL)
			continue;
		ticket = ticket_at(own, frame.offset);
		if (!ticket || !ticket->linked)
			return frame.tick;
		*ticket = own->tickets.at[--own->tickets.count];
	}
	return own->recorded->nr_ticks;
}

void schedule_update(struct replayed *own)
{
	u64 fence = next_fence(own);

	if (fence == own->fence)
		return;
	own->fence = fence;
	own->active_ns = now_ns();
	replayed_control(own, PSM_CONTROL_FENCE, fence);
}

/* A thread that never came back waits for a tick that never comes. */
static void promise_arrival(struct replayed *own, const struct heard *heard)
{
	struct tap_arrival arrival = { .tick = PSM_MAX_TICK };
	struct frame frame = { .next = own->scheduled };

	while (!arrival.ticket && replayed_frame(own, frame.next, &frame)) {
		if (frame.kind != FRAME_ARRIVAL || frame.words[0] != heard->message.who ||
		    ticket_at(own, frame.offset))
			continue;
		arrival = (struct tap_arrival){ frame.tick, frame.offset };
		*(struct ticket *)need(vector_add(&own->tickets)) =
			(struct ticket){ frame.offset, false };
	}
	send(*heard->answer, &arrival, sizeof(arrival), MSG_NOSIGNAL);
}

/* Outside the clock, nothing else keeps a thread from dying in an earlier tick than before. */
static void tell_fate(struct replayed *own, const struct heard *heard)
{
	struct frame frame = { .next = own->scheduled };
	u64 who = heard->message.who, tick = PSM_NEVER;

	while (victim_of(own, who) && replayed_frame(own, frame.next, &frame)) {
		if (frame.words[0] != who || frame.tick < own->domain->tick)
			continue;
		if (frame.kind == FRAME_DEATH)
			tick = frame.tick;
		if (frame.kind == FRAME_DEATH ||
		    (frame.kind == FRAME_ARRIVAL && frame.tick > own->domain->tick))
			break;
	}
	send(*heard->answer, &tick, sizeof(tick), MSG_NOSIGNAL);
}

static void note_carrier(struct replayed *own, const struct heard *heard)
{
	struct victim *victim = victim_of(own, heard->message.who);

	for (size_t i = 0; !victim && i < own->recorded->doomed.count; i++) {
		if (own->recorded->doomed.at[i] != heard->message.who)
			continue;
		victim = need(vector_add(&own->victims));
		victim->pidfd = -1;
	}
	if (!victim)
		return;
	if (victim->pidfd >= 0)
		close(victim->pidfd);
	*victim = (struct victim){ heard->message.who, pidfd_open(heard->pid, 0),
				   heard->message.arg, 0 };
}

void schedule_hear(struct replayed *own, const struct heard *heard)
{
	const struct tap_message *message = &heard->message;
	struct ticket *ticket = message->kind == TAP_LINKED ? ticket_at(own, message->key) : NULL;
	struct victim *victim = victim_of(own, message->who);

	own->active_ns = now_ns();
	if (message->kind == TAP_ASK_ARRIVAL)
		promise_arrival(own, heard);
	if (message->kind == TAP_ASK_FATE)
		tell_fate(own, heard);
	if (message->kind == TAP_CARRIER)
		note_carrier(own, heard);
	if (victim && (message->kind == TAP_READ || message->kind == TAP_WRITE))
		victim->steps = message->arg;
	if (ticket) {
		ticket->linked = true;
		schedule_update(own);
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

static void slay(void *victim)
{
	int pidfd = ((const struct victim *)victim)->pidfd;

	if (!pidfd_send_signal(pidfd, SIGKILL, NULL, 0))
		poll(&(struct pollfd){ .fd = pidfd, .events = POLLIN }, 1, DEATH_PATIENCE_MS);
}

/* Which of the doomed to kill, if they are still there. */
enum sentence {
	THOSE_STUCK,
	ALL_BUT_PTHREADS,
	ALL,
};

/* Returns whether it has spared a pthread, which may end by itself and leave its process alive. */
static bool execute(struct replayed *own, enum sentence whom)
{
	const struct tap_page *page = own->domain->page;
	struct engine *engine = &own->domain->engine;
	struct psmu_snapshot *snapshot;
	bool spared = false;

	if (snapshot_take(engine, &snapshot))
		return false;
	for (u64 i = 0; i < page->nr_dooms && snapshot->info.outcome == PSMU_RUNNING; i++) {
		struct victim *victim = victim_of(own, page->dooms[i].who);

		if (!victim || (whom == THOSE_STUCK && victim->steps + 1 < page->dooms[i].steps) ||
		    has_died(snapshot, victim->who, page->next_tick - 1))
			continue;
		if (whom == ALL_BUT_PTHREADS && victim->is_pthread)
			spared = true;
		/* A death with the user engine's lock would break the domain. */
		else if (!engine->ops->exclude || engine->ops->exclude(engine, slay, victim))
			slay(victim);
	}
	psmu_snapshot_destroy(snapshot);
	/* The user engine notices a death only when someone looks. */
	if (!snapshot_take(engine, &snapshot))
		psmu_snapshot_destroy(snapshot);
	return spared;
}

/* All the recorded deaths so far have come. Returns whether there has been another. */
static bool finds_new_death(struct replayed *own)
{
	const struct psmu_death_info *death = NULL;
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&own->domain->engine, &snapshot))
		return false;
	if (snapshot->info.total_deaths > own->nr_doomed)
		death = psmu_snapshot_death(snapshot, snapshot->info.total_deaths - 1);
	if (death)
		diverge(own->replay, own->domain, death->tick, "%s '%s' dies, and did not before",
			death->levels ? "a descendant of thread" : "thread", death->name);
	psmu_snapshot_destroy(snapshot);
	return death;
}

/* An unlinked member may yet end it by leaving. */
static bool would_go_on(struct replayed *own, const struct psm_board *board)
{
	struct psmu_snapshot *snapshot;
	bool stays;

	if (board->waits_for == PSM_WAITS_STEP || snapshot_take(&own->domain->engine, &snapshot))
		return false;
	stays = snapshot->info.outcome == PSMU_RUNNING &&
		snapshot->info.waits_for != PSMU_WAITS_THREADS &&
		(snapshot->info.waits_for == PSMU_WAITS_TOOL || !snapshot->info.nr_unlinked);
	psmu_snapshot_destroy(snapshot);
	return stays;
}

static void reach_end(struct replayed *own, const struct psm_board *board)
{
	const struct recorded *recorded = own->recorded;

	if (!recorded->ended) {
		ticks_compare(own);
		replayed_finish(own);
	} else if (recorded->killed_from_outside) {
		if (own->kill_wanted || !(recorded->control & CONTROL_KILLS))
			replayed_control(own, PSM_CONTROL_KILL, 0);
	} else if (recorded->outcome != PSMU_RUNNING && would_go_on(own, board)) {
		ticks_compare(own);
		ticks_load(own, PSM_MAX_TICK);
		diverge(own->replay, own->domain, recorded->nr_ticks - 1,
			"the domain goes on, and ended before");
	}
}

void schedule_rest(struct replayed *own, const struct psm_board *board)
{
	bool reached = board->next_tick >= own->fence,
	     between = board->waits_for != PSM_WAITS_THREADS;
	bool quiet = now_ns() - own->active_ns > PATIENCE / 20;
	bool silent = !own->replay->hold && now_ns() - own->active_ns > PATIENCE;

	if (!reached || board->phase >= PSM_PHASE_DONE)
		return;
	if (own->after_dooms && between) {
		if (execute(own, silent || own->replay->hold ? ALL : ALL_BUT_PTHREADS))
			return;
		own->scheduled = own->after_dooms;
		own->after_dooms = 0;
		schedule_update(own);
	} else if (own->after_dooms && silent) {
		execute(own, THOSE_STUCK);
		own->active_ns = now_ns();
	} else if (between && own->fence == own->recorded->nr_ticks) {
		reach_end(own, board);
	} else if (between && quiet && !finds_new_death(own) && silent && !own->told_wait) {
		complain("'%s' waits for a thread that joined or linked in tick %llu",
			 own->domain->label, own->fence);
		own->told_wait = true;
	}
}
