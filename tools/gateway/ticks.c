// SPDX-License-Identifier: MIT
/*
 * Keeping the nodes' ticks together. The domain of any node but the first has a free clock, and a
 * fence before its next tick. So it stands still, with its members' text sent, until PEER_BEGIN.
 */
#include <stdlib.h>

#include "gateway/gateway.h"
#include "inspect/snapshot.h"

/* The longest wait inside the engine. Nothing urgent comes from other nodes meanwhile. */
#define ENGINE_WAIT_NS (2 * NSEC_PER_MSEC)
/* A member that joins, or leaves while it is unlinked, changes no count that is cheap to read. */
#define CENSUS_NS (50 * NSEC_PER_MSEC)
#define LIVENESS_NS (10 * NSEC_PER_MSEC)
/* With more than this waiting for the launcher, whose output must be blocked, the ticks wait too. */
#define MAX_BACKLOG (1U << 20)

/**
 * struct ticks - the barrier
 * @nr_done: on the first node, how many others have finished this tick
 * @others_have_members: and whether one of those still has a member
 * @may_be_empty: none of them had, when all had finished
 * @is_last: some node has ended the run with this tick
 * @has_failed: the launcher has failed the run
 * @has_members: this node has a member that is neither the gateway nor an observer
 * @nr_changes: the domain's counts of leavers and of deaths when that was found
 * @counted_ns: when it was
 * @scanned_ns: when the gateway last looked for deaths
 */
struct ticks {
	u32 nr_done;
	bool others_have_members;
	bool may_be_empty;
	bool is_last;
	bool has_failed;
	bool has_members;
	u32 nr_changes;
	u64 counted_ns;
	u64 scanned_ns;
};

/* Another node may be ready before this one's launcher is. */
static struct ticks *ticks_of(struct gateway *gateway)
{
	if (!gateway->ticks)
		gateway->ticks = need(calloc(1, sizeof(*gateway->ticks)));
	return gateway->ticks;
}

static void set_state(struct gateway *gateway, enum gateway_state state)
{
	gateway->state = state;
	gateway->moved_ns = now_ns();
	gateway->active_ns = gateway->moved_ns;
}

/* After an @error the launcher finds the domain failed, and reports that. Returns whether there is none. */
static bool goes_on(struct gateway *gateway, int error)
{
	if (!error)
		return true;
	if (!engine_error(gateway_engine(gateway)))
		gateway_tell(gateway, GATEWAY_ERROR, gateway->node, "the gateway of node %u: %s",
			     gateway->node, psmu_last_error());
	set_state(gateway, GATEWAY_OVER);
	return false;
}

static bool is_over(const struct gateway *gateway)
{
	return READ_ONCE(gateway_engine(gateway)->board->phase) >= PSM_PHASE_DONE ||
	       engine_error(gateway_engine(gateway));
}

/* If the domain has just ended or failed, the gateway's next wait tells. */
static void control(struct gateway *gateway, enum psm_control_command command, u64 arg)
{
	struct engine *engine = gateway_engine(gateway);

	engine->ops->control(engine, &(struct psm_control){ .command = command, .arg = arg });
}

void ticks_start(struct gateway *gateway, const struct gateway_start *start)
{
	const struct message *message;

	if (ticks_of(gateway)->has_failed)
		return;
	if (psmu_member_open(start->domain, GATEWAY_MEMBER,
			     PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_EXISTING),
			     &gateway->member)) {
		gateway_tell(gateway, GATEWAY_ERROR, gateway->node,
			     "the gateway of node %u cannot join: %s", gateway->node,
			     psmu_last_error());
		set_state(gateway, GATEWAY_OVER);
		return;
	}
	/* Its death ends the run, so its writes need no backup. */
	gateway->member->domain->may_die = false;
	crossings_open(gateway, start->nr_crossings);
	parameters_open(gateway);
	while ((message = message_take(&gateway->plan))) {
		const struct gateway_port *plan = (const void *)message->body;
		struct psmu_port *port = port_declare(gateway, plan);

		if (port && plan->role == GATEWAY_SHARES)
			parameters_add(gateway, port);
		else if (port)
			crossings_add(gateway, plan, port);
	}
	set_state(gateway, GATEWAY_STARTING);
}

/*
 * Between two ticks. As for the engine, a place that is kept for a restart counts as a member, and so
 * does a dead one until it has finished in the next tick.
 */
static bool has_members(struct gateway *gateway)
{
	struct engine *engine = gateway_engine(gateway);
	struct ticks *ticks = gateway->ticks;
	u32 nr_changes = READ_ONCE(domain_shared(gateway->member->domain)->nr_leavers) +
			 READ_ONCE(engine->board->departures);
	struct psmu_snapshot *snapshot;

	if ((nr_changes == ticks->nr_changes && now_ns() - ticks->counted_ns < CENSUS_NS) ||
	    snapshot_take(engine, &snapshot))
		return ticks->has_members;
	ticks->nr_changes = nr_changes;
	ticks->counted_ns = now_ns();
	ticks->has_members = false;
	for (size_t i = 0; i < snapshot->info.nr_threads; i = snapshot->threads[i].end) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		ticks->has_members |= thread->raw->id != gateway->member->thread->id &&
				      !thread->info.observer;
		/* Its end changes neither count. */
		if (thread->info.dead)
			ticks->counted_ns = 0;
	}
	psmu_snapshot_destroy(snapshot);
	return ticks->has_members;
}

static void report_done(struct gateway *gateway)
{
	const struct psm_board *board = gateway_engine(gateway)->board;
	bool has_ended = is_over(gateway);
	struct peer_done done = { .has_members = has_ended || has_members(gateway),
				  .was_killed = READ_ONCE(board->phase) == PSM_PHASE_KILLED };

	if (!goes_on(gateway, engine_error(gateway_engine(gateway))))
		return;
	if (!has_ended && gateway->member->has_ticked &&
	    !goes_on(gateway, crossings_tell_gone(gateway)))
		return;
	if (!goes_on(gateway, parameters_forward(gateway)))
		return;
	transport_send(gateway, PEER_DONE, FIRST_NODE, &done, sizeof(done));
	set_state(gateway, has_ended ? GATEWAY_OVER : GATEWAY_WAITING);
}

static void begin_tick(struct gateway *gateway)
{
	psmu_set_timeout(gateway->member->thread, 0);
	if (gateway->node == FIRST_NODE) {
		if (!goes_on(gateway, crossings_tell_gone(gateway)))
			return;
		parameters_tell_changes(gateway);
		transport_send(gateway, PEER_BEGIN, ALL_OTHER_NODES, NULL, 0);
	}
	set_state(gateway, GATEWAY_EXCHANGING);
	goes_on(gateway, crossings_begin_tick(gateway));
}

/* The domain has ended between two ticks. */
static void end_run(struct gateway *gateway)
{
	if (gateway->node == FIRST_NODE)
		transport_send(gateway, PEER_END, ALL_OTHER_NODES, NULL, 0);
	else if (!gateway->ticks->is_last && !engine_error(gateway_engine(gateway)))
		gateway_tell(
			gateway, GATEWAY_ERROR, gateway->node,
			"the domain of node %u was killed, and the others had gone on; to stop a run, kill that of node %u",
			gateway->node, FIRST_NODE);
	set_state(gateway, GATEWAY_OVER);
}

/* Waits for the next tick, but only briefly. Returns whether the wait has not ended. */
static bool await_tick(struct gateway *gateway)
{
	int ret;

	psmu_set_timeout(gateway->member->thread, ENGINE_WAIT_NS);
	ret = psmu_member_next(gateway->member);
	if (ret > 0)
		begin_tick(gateway);
	else if (!ret)
		end_run(gateway);
	else if (ret != -ETIMEDOUT)
		goes_on(gateway, ret);
	return ret == -ETIMEDOUT;
}

/* Ends the gateway's part in the tick, behind a fence that keeps the next from beginning. */
static void pause_at_fence(struct gateway *gateway)
{
	struct psmu_thread *thread = gateway->member->thread;
	int ret;

	psmu_set_deadline(thread, &(struct timespec){ 0 });
	ret = psmu_member_next(gateway->member);
	psmu_set_deadline(thread, NULL);
	if (goes_on(gateway, ret == -ETIMEDOUT ? 0 : ret))
		set_state(gateway, GATEWAY_COMPLETING);
}

bool ticks_wait_for_output(const struct gateway *gateway)
{
	return message_queue_size(&gateway->to_launcher) > MAX_BACKLOG;
}

static bool others_are_done(const struct gateway *gateway)
{
	return gateway->ticks->nr_done == gateway->nr_nodes - 1 && !ticks_wait_for_output(gateway);
}

/* On the first node, when all others are done. */
static void finish_tick(struct gateway *gateway)
{
	struct ticks *ticks = gateway->ticks;

	ticks->may_be_empty = !ticks->others_have_members;
	ticks->nr_done = 0;
	ticks->others_have_members = false;
	if (ticks->is_last)
		control(gateway, PSM_CONTROL_KILL, 0);
	if (ticks->is_last || (!ticks->may_be_empty && !crossings_depend_on_own_terms(gateway))) {
		set_state(gateway, GATEWAY_BEGINNING);
		return;
	}
	/* The next tick depends on which members outlast this one; with the last, the run ends. */
	control(gateway, PSM_CONTROL_FENCE, gateway->member->tick + 1);
	pause_at_fence(gateway);
}

static void exchange(struct gateway *gateway)
{
	if (!goes_on(gateway, engine_error(gateway_engine(gateway)) ?: crossings_export(gateway)))
		return;
	/* Readers of what the gateway has written may be about to block. */
	carrier_submit(gateway->member->thread->carrier);
	if (!crossings_are_done(gateway))
		return;
	if (gateway->node != FIRST_NODE) {
		transport_flush(gateway);
		pause_at_fence(gateway);
	} else if (others_are_done(gateway)) {
		finish_tick(gateway);
	}
}

static bool is_at_fence(const struct gateway *gateway)
{
	/* Pairs with the release in psm_set_waits(). */
	u32 waits_for = smp_load_acquire(&gateway_engine(gateway)->board->waits_for);

	return waits_for == PSM_WAITS_TOOL || waits_for == PSM_WAITS_STEP;
}

/* The node's members have finished the tick, or have all come to the first. */
static void complete(struct gateway *gateway)
{
	if (gateway->node != FIRST_NODE) {
		report_done(gateway);
	} else if (!gateway->member->has_ticked) {
		set_state(gateway, GATEWAY_WAITING);
	} else if (is_over(gateway) || goes_on(gateway, crossings_check_own_terms(gateway))) {
		if (!gateway->ticks->may_be_empty || has_members(gateway))
			control(gateway, PSM_CONTROL_FENCE, PSM_NEVER);
		else
			control(gateway, PSM_CONTROL_KILL, 0);
		set_state(gateway, GATEWAY_BEGINNING);
	}
}

static void wait_for_others(struct gateway *gateway)
{
	if (is_over(gateway)) {
		set_state(gateway, GATEWAY_BEGINNING);
	} else if (gateway->node != FIRST_NODE) {
		if (gateway->ticks->is_last)
			control(gateway, PSM_CONTROL_KILL, 0);
		goes_on(gateway, parameters_forward(gateway));
	} else if (others_are_done(gateway)) {
		gateway->ticks->nr_done = 0;
		gateway->ticks->others_have_members = false;
		control(gateway, PSM_CONTROL_FENCE, PSM_NEVER);
		set_state(gateway, GATEWAY_BEGINNING);
	}
}

/* The user engine notices a death only when someone looks, and the gateway may be all that is left. */
static void look_for_deaths(struct gateway *gateway)
{
	u64 now = now_ns();

	if (now - gateway->moved_ns < LIVENESS_NS || now - gateway->ticks->scanned_ns < LIVENESS_NS)
		return;
	gateway->ticks->scanned_ns = now;
	engine_look_for_failure(gateway_engine(gateway));
}

/* Takes the next step that can be taken. Returns whether it has waited for that already. */
bool ticks_advance(struct gateway *gateway)
{
	if (gateway->state == GATEWAY_IDLE || gateway->state == GATEWAY_OVER)
		return false;
	look_for_deaths(gateway);
	switch (gateway->state) {
	case GATEWAY_STARTING:
		if (await_tick(gateway) && gateway->member->state == MEMBER_LINKING &&
		    is_at_fence(gateway))
			complete(gateway);
		return true;
	case GATEWAY_BEGINNING:
		if (await_tick(gateway))
			return true;
		if (gateway->state == GATEWAY_EXCHANGING)
			exchange(gateway);
		break;
	case GATEWAY_EXCHANGING:
		exchange(gateway);
		break;
	case GATEWAY_COMPLETING:
		if (is_over(gateway) || is_at_fence(gateway))
			complete(gateway);
		break;
	default:
		wait_for_others(gateway);
	}
	return false;
}

static void take_done(struct gateway *gateway, const struct message *message)
{
	const struct peer_done *done = message_body(message, sizeof(*done));
	struct ticks *ticks = ticks_of(gateway);

	ticks->nr_done++;
	ticks->others_have_members |= done && done->has_members;
	ticks->is_last |= done && done->was_killed;
	set_state(gateway, gateway->state);
}

/* A message from another gateway. */
void ticks_receive(struct gateway *gateway, const struct message *message)
{
	if (message->kind == PEER_DONE)
		take_done(gateway, message);
	if (message->kind == PEER_END)
		ticks_of(gateway)->is_last = true;
	if (gateway->state == GATEWAY_OVER || !gateway->member)
		return;

	switch (message->kind) {
	case PEER_VALUE:
	case PEER_NO_VALUE:
		goes_on(gateway, crossings_receive(gateway, message));
		break;
	case PEER_GONE:
		goes_on(gateway, crossings_take_gone(gateway, message));
		break;
	case PEER_CHANGE:
		goes_on(gateway,
			change_post(gateway_engine(gateway), message->body, message->size));
		break;
	case PEER_BEGIN:
		control(gateway, PSM_CONTROL_FENCE,
			READ_ONCE(gateway_engine(gateway)->board->next_tick) + 1);
		set_state(gateway, GATEWAY_BEGINNING);
		break;
	default:
		break;
	}
}

/* The run has failed, on whichever node. */
void ticks_fail(struct gateway *gateway, const char *reason)
{
	ticks_of(gateway)->has_failed = true;
	if (gateway->member && !is_over(gateway))
		psmu_fail(gateway->member->thread, "%s", reason);
	set_state(gateway, GATEWAY_OVER);
}

void ticks_close(struct gateway *gateway)
{
	if (gateway->member) {
		crossings_close(gateway);
		parameters_close(gateway);
		psmu_member_close(gateway->member);
	}
	free(gateway->ticks);
}
