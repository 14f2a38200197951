// SPDX-License-Identifier: MIT
#include "psmctl/replay/recorder.h"

#include <stdlib.h>

#define PERIOD_MS 50

struct recorder {
	struct follower follower;
	struct writer writer;
	const char *name;
	struct run_summary summary;
	bool complained;
	u64 flushed_ns;
};

/* An input that is coming in pieces. */
struct partial {
	u64 key;
	char *bytes;
	size_t size;
};

/* @deaths are those from number @nr_written on that we have fetched; @loose marks a tick with one. */
struct taped {
	u32 number;
	u64 nr_written;
	struct psmu_snapshot *deaths;
	bool loose;

	VECTOR(struct partial) partials;
};

static struct recorder *recorder_of(struct follower *follower)
{
	return container_of(follower, struct recorder, follower);
}

static void check_writer(struct recorder *recorder)
{
	if (!recorder->writer.error || recorder->complained)
		return;
	complain("cannot write %s: %s; the recording ends here", recorder->name,
		 strerror(recorder->writer.error));
	recorder->complained = true;
}

/* What comes from now on would have a gap before it. */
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
	if (recorder->follower.left_behind)
		stop_writing(recorder,
			     "psmctl was stopped, and the command has gone on without it");
}

/* How the command takes a signal is no part of the recording, which thus is cut short. */
static void put(struct follower *follower, const struct followed *domain, struct frame frame)
{
	const struct taped *taped = domain->own;

	frame.domain = taped->number;
	frame.tick = max_u64(frame.tick, domain->tick);
	follower->left_behind |= READ_ONCE(domain->page->abandoned);
	check_whole(recorder_of(follower));
	if (!follow_interrupted)
		writer_put(&recorder_of(follower)->writer, &frame);
	check_writer(recorder_of(follower));
}

static void record_open(struct follower *follower, struct followed *domain)
{
	struct taped *taped = need(calloc(1, sizeof(*taped)));

	taped->number = ++recorder_of(follower)->summary.nr_domains;
	domain->own = taped;
	put(follower, domain,
	    (struct frame){
		    .kind = FRAME_DOMAIN, .bytes = domain->label, .size = strlen(domain->label) });
}

/* Those before tick @end. */
static void put_deaths(struct follower *follower, struct followed *domain,
		       const struct psmu_snapshot *snapshot, u64 end)
{
	struct taped *taped = domain->own;

	for (; snapshot && taped->nr_written < snapshot->info.total_deaths; taped->nr_written++) {
		const struct psm_death *death = snapshot_raw_death(snapshot, taped->nr_written);

		if (!death) {
			stop_writing(recorder_of(follower),
				     "more than 1024 processes and pthreads have died at once");
			continue;
		}
		if (death->tick >= end)
			return;
		taped->loose |= death->tick <= domain->tick;
		put(follower, domain,
		    (struct frame){ .kind = FRAME_DEATH,
				    .flags = DEATH_EXACT | (death->damaging ? FRAME_FLAG : 0),
				    .tick = death->tick,
				    .words = { death->epitaph[0], death->epitaph[1] },
				    .bytes = death->name,
				    .size = strnlen(death->name, sizeof(death->name) - 1) });
	}
}

static void put_tick(struct follower *follower, struct followed *domain)
{
	struct tally *tally = &domain->tally;
	char *bytes = need(calloc(tally->all.count + 1, DIGEST_MAX_SIZE));
	struct taped *taped = domain->own;
	size_t size = 0;

	recorder_of(follower)->summary.nr_steps += tally->nr_steps;
	tally_sort(tally);
	for (size_t i = 0; i < tally->all.count; i++)
		size += digest_put(bytes + size, &tally->all.at[i]->digest);
	if (size || taped->loose)
		put(follower, domain,
		    (struct frame){ .kind = FRAME_TICK,
				    .flags = taped->loose ? FRAME_FLAG : 0,
				    .bytes = bytes,
				    .size = size });
	taped->loose = false;
	free(bytes);
}

static void record_advance(struct follower *follower, struct followed *domain, u64 tick)
{
	const struct psm_board *board = domain->engine.board;
	struct taped *taped = domain->own;
	u64 known = taped->deaths ? taped->deaths->info.total_deaths : 0;

	/* The board has only those from before the last tick that began. */
	if (READ_ONCE(board->deaths) > known || READ_ONCE(board->phase) >= PSM_PHASE_DONE) {
		psmu_snapshot_destroy(taped->deaths);
		taped->deaths = NULL;
		snapshot_take(&domain->engine, &taped->deaths);
	}
	put_deaths(follower, domain, taped->deaths, domain->tick + 1);
	put_tick(follower, domain);
	put_deaths(follower, domain, taped->deaths, tick);
}

static void record_input(struct follower *follower, struct followed *domain,
			 const struct heard *heard)
{
	struct frame frame = { .kind = FRAME_INPUT,
			       .words = { heard->message.key, heard->message.arg },
			       .bytes = heard->payload,
			       .size = heard->size };
	struct taped *taped = domain->own;
	struct partial *partial = NULL;

	if ((s64)heard->message.arg <= TAP_MAX_PAYLOAD) {
		put(follower, domain, frame);
		return;
	}
	for (size_t i = 0; i < taped->partials.count; i++)
		if (taped->partials.at[i].key == heard->message.key)
			partial = &taped->partials.at[i];
	partial = partial ?: need(vector_add(&taped->partials));
	partial->key = heard->message.key;
	partial->bytes = need(realloc(partial->bytes, partial->size + heard->size + 1));
	memcpy(partial->bytes + partial->size, heard->payload, heard->size);
	partial->size += heard->size;
	if (partial->size < heard->message.arg)
		return;

	frame.bytes = partial->bytes;
	frame.size = heard->message.arg;
	put(follower, domain, frame);
	free(partial->bytes);
	*partial = taped->partials.at[--taped->partials.count];
}

static void record_hear(struct follower *follower, struct followed *domain,
			const struct heard *heard)
{
	if (heard->message.kind == TAP_INPUT)
		record_input(follower, domain, heard);
	if (heard->message.kind == TAP_MISTAKE)
		mistakes_add(&recorder_of(follower)->summary.mistakes, domain, heard);
	if (heard->message.kind == TAP_ARRIVED)
		put(follower, domain,
		    (struct frame){ .kind = FRAME_ARRIVAL, .words = { heard->message.who } });
}

static void record_control(struct follower *follower, struct followed *domain, enum tap_role role)
{
	put(follower, domain,
	    (struct frame){ .kind = FRAME_CONTROL,
			    .flags = role == TAP_KILLER ? CONTROL_KILLS : CONTROL_STEPS });
}

/* So that a crash of ours loses little. */
static void record_rest(struct follower *follower, struct followed *domain,
			const struct psm_board *board)
{
	struct recorder *recorder = recorder_of(follower);

	if (now_ns() - recorder->flushed_ns < PERIOD_MS * NSEC_PER_MSEC)
		return;
	recorder->flushed_ns = now_ns();
	writer_flush(&recorder->writer);
	check_writer(recorder);
}

static void put_end(struct follower *follower, struct followed *domain,
		    const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *info = &snapshot->info;
	struct taped *taped = domain->own;

	/* Any other failure stops the threads wherever they are. */
	taped->loose = info->outcome == PSMU_FAILED && info->error != -EDEADLK;
	put_deaths(follower, domain, snapshot, domain->tick + 1);
	put_tick(follower, domain);
	put_deaths(follower, domain, snapshot, PSM_NEVER);
	put(follower, domain,
	    (struct frame){
		    .kind = FRAME_END,
		    .flags = snapshot->raw->flags & PSM_SNAPSHOT_CONDEMNED ? FRAME_FLAG : 0,
		    .tick = info->total_deaths ?
				    snapshot_raw_death(snapshot, info->total_deaths - 1)->tick :
				    0,
		    .words = { info->outcome, -info->error } });
}

static void record_close(struct follower *follower, struct followed *domain,
			 const struct psmu_snapshot *snapshot)
{
	struct taped *taped = domain->own;

	if (snapshot)
		put_end(follower, domain, snapshot);
	for (size_t i = 0; i < taped->partials.count; i++)
		free(taped->partials.at[i].bytes);
	free(taped->partials.at);
	psmu_snapshot_destroy(taped->deaths);
	free(taped);
}

enum status record(struct session *session, FILE *file, const char *name, u64 deadline,
		   struct run_summary *summary)
{
	struct recorder recorder = { .follower = { .open = record_open,
						   .advance = record_advance,
						   .hear = record_hear,
						   .control = record_control,
						   .rest = record_rest,
						   .close = record_close,
						   .session = session,
						   .period_ms = PERIOD_MS,
						   .deadline = deadline },
				     .name = name };

	session->mode = TAP_RECORD;
	writer_begin(&recorder.writer, file);
	writer_flush(&recorder.writer);
	if (recorder.writer.error) {
		complain("cannot write %s: %s", name, strerror(recorder.writer.error));
		return STATUS_TROUBLE;
	}
	follow(&recorder.follower);
	check_whole(&recorder);
	if (!recorder.follower.status && !follow_interrupted)
		writer_put(&recorder.writer,
			   &(struct frame){ .kind = FRAME_EXIT,
					    .words = { session_status(session) } });
	writer_flush(&recorder.writer);
	check_writer(&recorder);
	*summary = recorder.summary;
	return recorder.writer.error ? STATUS_TROUBLE : recorder.follower.status;
}
