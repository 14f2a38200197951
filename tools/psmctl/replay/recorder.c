// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/replay/recorder.h"

#define PERIOD_MS 50

struct recorder {
	struct supervisor supervisor;
	struct writer writer;
	const char *name;
	struct run_summary summary;
	bool is_of_rig;
	bool complained;
	u64 flushed_ns;
};

/* An input that is coming in pieces. */
struct partial {
	u64 key;
	char *bytes;
	size_t size;
};

/**
 * struct domain_state - what the recorder keeps for a domain
 * @number: the domain's number in the recording
 * @nr_written: how many of its deaths have been written
 * @deaths: the latest snapshot that was taken for its deaths, or NULL
 * @racy: a death or a failure has cut the present tick short, so a replay must not compare it
 * @partials: the inputs whose last piece has not come
 * @arrivals: the threads whose arrival in the present tick has been written
 */
struct domain_state {
	u32 number;
	u64 nr_written;
	struct psmu_snapshot *deaths;
	bool racy;

	VECTOR(struct partial) partials;
	VECTOR(u64) arrivals;
};

static struct recorder *recorder_of(struct supervisor *supervisor)
{
	return container_of(supervisor, struct recorder, supervisor);
}

static void check_writer(struct recorder *recorder)
{
	if (!recorder->writer.error || recorder->complained)
		return;
	complain("cannot write %s: %s; the recording ends here", recorder->name,
		 strerror(recorder->writer.error));
	recorder->complained = true;
}

/* For when something is lost: a recording must not go on after a gap. */
static void stop_writing(struct recorder *recorder, const char *why)
{
	if (recorder->writer.error)
		return;
	writer_flush(&recorder->writer);
	complain("%s; the recording ends here", why);
	recorder->writer.error = ECANCELED;
	recorder->complained = true;
}

static void check_whole(struct recorder *recorder)
{
	if (recorder->supervisor.left_behind)
		stop_writing(recorder,
			     "psmctl was stopped, and the command has gone on without it");
}

/* A replay could not repeat what a signal does, unless that is to have a launcher kill its domain. */
static bool is_interrupted(const struct recorder *recorder)
{
	return interrupt_signal && !recorder->is_of_rig;
}

static void put(struct supervisor *supervisor, const struct supervised *domain, struct frame frame)
{
	const struct domain_state *state = domain->data;

	frame.domain = state->number;
	frame.tick = max_u64(frame.tick, domain->tick);
	supervisor->left_behind |= READ_ONCE(domain->page->abandoned);
	check_whole(recorder_of(supervisor));
	if (!is_interrupted(recorder_of(supervisor)))
		writer_put(&recorder_of(supervisor)->writer, &frame);
	check_writer(recorder_of(supervisor));
}

static void record_open(struct supervisor *supervisor, struct supervised *domain)
{
	struct domain_state *state = need(calloc(1, sizeof(*state)));

	state->number = ++recorder_of(supervisor)->summary.nr_domains;
	domain->data = state;
	if (state->number == 1)
		recorder_of(supervisor)->is_of_rig = domain->is_rig;
	if (supervisor->wants_values)
		first_values_add_domain(recorder_of(supervisor)->summary.values);
	put(supervisor, domain,
	    (struct frame){
		    .kind = FRAME_DOMAIN, .bytes = domain->label, .size = strlen(domain->label) });
}

static bool has_arrived(const struct supervised *domain, const struct psm_death *death)
{
	const struct domain_state *state = domain->data;

	for (size_t i = 0; death->tick == domain->tick && i < state->arrivals.count; i++)
		if (state->arrivals.at[i] == death->epitaph[0])
			return true;
	return false;
}

/*
 * Writes the arrivals of the members that have died in @tick before they could tell of them. They
 * come first, since a replay takes a tick's deaths together.
 */
static void put_untold_arrivals(struct supervisor *supervisor, struct supervised *domain,
				const struct psmu_snapshot *snapshot, u64 tick)
{
	const struct domain_state *state = domain->data;
	const struct psm_death *death;

	for (u64 number = state->nr_written;
	     (death = snapshot_raw_death(snapshot, number)) && death->tick == tick; number++) {
		if (death->epitaph[1] & RR_EPITAPH_ARRIVING && !has_arrived(domain, death))
			put(supervisor, domain,
			    (struct frame){ .kind = FRAME_ARRIVAL,
					    .tick = tick,
					    .words = { death->epitaph[0] } });
	}
}

/* Writes the deaths before tick @end that are not yet written. */
static void put_deaths(struct supervisor *supervisor, struct supervised *domain,
		       const struct psmu_snapshot *snapshot, u64 end)
{
	struct domain_state *state = domain->data;
	u64 tick = PSM_NEVER;

	for (; snapshot && state->nr_written < snapshot->info.total_deaths; state->nr_written++) {
		const struct psm_death *death = snapshot_raw_death(snapshot, state->nr_written);

		if (!death) {
			stop_writing(recorder_of(supervisor),
				     "more than 1024 processes and pthreads have died at once");
			continue;
		}
		if (death->tick >= end)
			return;
		if (death->tick != tick)
			put_untold_arrivals(supervisor, domain, snapshot, death->tick);
		tick = death->tick;
		state->racy |= death->tick <= domain->tick;
		put(supervisor, domain,
		    (struct frame){ .kind = FRAME_DEATH,
				    .flags = DEATH_EXACT | (death->damaging ? FRAME_FLAG : 0),
				    .tick = death->tick,
				    .words = { death->epitaph[0],
					       death->epitaph[1] & ~RR_EPITAPH_ARRIVING },
				    .bytes = death->name,
				    .size = strnlen(death->name, sizeof(death->name) - 1) });
	}
}

static void put_tick(struct supervisor *supervisor, struct supervised *domain)
{
	struct digest_set *digests = &domain->digests;
	struct domain_state *state = domain->data;
	size_t size;
	char *bytes;

	recorder_of(supervisor)->summary.nr_steps += digests->nr_steps;
	digests_finish(digests, domain->tick);
	bytes = digests_encode(digests, &size);
	if (size || state->racy)
		put(supervisor, domain,
		    (struct frame){ .kind = FRAME_TICK,
				    .flags = state->racy ? FRAME_FLAG : 0,
				    .bytes = bytes,
				    .size = size });
	state->racy = false;
	free(bytes);
}

static void record_advance(struct supervisor *supervisor, struct supervised *domain, u64 tick)
{
	const struct psm_board *board = domain->engine.board;
	struct domain_state *state = domain->data;
	u64 known = state->deaths ? state->deaths->info.total_deaths : 0;

	/* The board counts deaths only up to the last tick's start, so also look at the end. */
	if (READ_ONCE(board->deaths) > known || READ_ONCE(board->phase) >= PSM_PHASE_DONE) {
		psmu_snapshot_destroy(state->deaths);
		state->deaths = NULL;
		snapshot_take(&domain->engine, &state->deaths);
	}
	put_deaths(supervisor, domain, state->deaths, domain->tick + 1);
	put_tick(supervisor, domain);
	put_deaths(supervisor, domain, state->deaths, tick);
	state->arrivals.count = 0;
}

static void record_input(struct supervisor *supervisor, struct supervised *domain,
			 const struct received *received)
{
	struct frame frame = { .kind = FRAME_INPUT,
			       .words = { received->message.key, received->message.arg },
			       .bytes = received->payload,
			       .size = received->size };
	struct domain_state *state = domain->data;
	struct partial *partial = NULL;

	if ((s64)received->message.arg <= RR_MAX_PAYLOAD) {
		put(supervisor, domain, frame);
		return;
	}
	for (size_t i = 0; i < state->partials.count; i++)
		if (state->partials.at[i].key == received->message.key)
			partial = &state->partials.at[i];
	partial = partial ?: need_append(&state->partials);
	partial->key = received->message.key;
	partial->bytes = need(realloc(partial->bytes, partial->size + received->size + 1));
	memcpy(partial->bytes + partial->size, received->payload, received->size);
	partial->size += received->size;
	if (partial->size < received->message.arg)
		return;

	frame.bytes = partial->bytes;
	frame.size = received->message.arg;
	put(supervisor, domain, frame);
	free(partial->bytes);
	*partial = state->partials.at[--state->partials.count];
}

static void record_receive(struct supervisor *supervisor, struct supervised *domain,
			   const struct received *received)
{
	struct domain_state *state = domain->data;

	if (supervisor->wants_values)
		first_values_receive(recorder_of(supervisor)->summary.values, state->number,
				     domain->tick, received);
	if (received->message.kind == RR_INPUT)
		record_input(supervisor, domain, received);
	if (received->message.kind == RR_MISTAKE)
		mistakes_add(&recorder_of(supervisor)->summary.mistakes, domain, received);
	if (received->message.kind == RR_ARRIVED) {
		*need_append(&state->arrivals) = received->message.who;
		put(supervisor, domain,
		    (struct frame){ .kind = FRAME_ARRIVAL, .words = { received->message.who } });
	}
}

static void record_control(struct supervisor *supervisor, struct supervised *domain,
			   enum rr_role role)
{
	put(supervisor, domain,
	    (struct frame){ .kind = FRAME_CONTROL,
			    .flags = role == RR_KILLER ? CONTROL_KILLS : CONTROL_STEPS });
}

/* Flushes the file now and then, so that a crash of psmctl loses little. */
static void record_idle(struct supervisor *supervisor, struct supervised *domain,
			const struct psm_board *board)
{
	struct recorder *recorder = recorder_of(supervisor);

	if (now_ns() - recorder->flushed_ns < PERIOD_MS * NSEC_PER_MSEC)
		return;
	recorder->flushed_ns = now_ns();
	writer_flush(&recorder->writer);
	check_writer(recorder);
}

static void put_end(struct supervisor *supervisor, struct supervised *domain,
		    const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;
	struct domain_state *state = domain->data;

	/* A failure other than a deadlock stops the threads wherever they are. */
	state->racy = info->outcome == PSMU_FAILED && info->error != -EDEADLK;
	put_deaths(supervisor, domain, snapshot, domain->tick + 1);
	put_tick(supervisor, domain);
	put_deaths(supervisor, domain, snapshot, PSM_NEVER);
	put(supervisor, domain,
	    (struct frame){
		    .kind = FRAME_END,
		    .flags = snapshot->raw->flags & PSM_SNAPSHOT_CONDEMNED ? FRAME_FLAG : 0,
		    .tick = info->total_deaths ?
				    snapshot_raw_death(snapshot, info->total_deaths - 1)->tick :
				    0,
		    .words = { info->outcome, -info->error } });
}

static void record_close(struct supervisor *supervisor, struct supervised *domain,
			 const struct psmu_snapshot *snapshot)
{
	struct domain_state *state = domain->data;

	if (snapshot)
		put_end(supervisor, domain, snapshot);
	for (size_t i = 0; i < state->partials.count; i++)
		free(state->partials.at[i].bytes);
	free(state->partials.at);
	free(state->arrivals.at);
	psmu_snapshot_destroy(state->deaths);
	free(state);
}

enum status record(struct session *session, FILE *file, const char *name, u64 deadline,
		   struct run_summary *summary)
{
	struct recorder recorder = { .supervisor = { .open = record_open,
						     .advance = record_advance,
						     .receive = record_receive,
						     .control = record_control,
						     .idle = record_idle,
						     .close = record_close,
						     .session = session,
						     .format = RECORDING_VERSION,
						     .wants_values = summary->values,
						     .period_ms = PERIOD_MS,
						     .deadline = deadline },
				     .name = name,
				     .summary.values = summary->values };

	session->mode = RR_RECORD;
	writer_begin(&recorder.writer, file);
	writer_flush(&recorder.writer);
	if (recorder.writer.error) {
		complain("cannot write %s: %s", name, strerror(recorder.writer.error));
		return STATUS_TROUBLE;
	}
	supervise(&recorder.supervisor);
	check_whole(&recorder);
	if (!recorder.supervisor.status && !is_interrupted(&recorder))
		writer_put(&recorder.writer,
			   &(struct frame){ .kind = FRAME_EXIT,
					    .words = { session_status(session) } });
	writer_flush(&recorder.writer);
	check_writer(&recorder);
	*summary = recorder.summary;
	return recorder.writer.error ? STATUS_TROUBLE : recorder.supervisor.status;
}
