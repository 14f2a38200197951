// SPDX-License-Identifier: MIT
/* Getting records from the engine, and starting afresh when some are lost. */
#include <stdlib.h>

#include "base/error.h"
#include "observe/log-state.h"
#include "runtime/var/value-ring.h"

/* A reader may take long over the ticks of one read, and the brake lapses after a second. */
#define BRAKE_RENEWAL_NS (100 * NSEC_PER_MSEC)

static int start(struct log *log)
{
	struct engine *engine = log->engine;
	int ret;

	log_forget(log);
	psmu_snapshot_destroy(log->snapshot);
	log->snapshot = NULL;
	log->request.position = PSM_NEVER;
	ret = engine->ops->read_log(engine, &log->request);
	if (ret >= 0)
		ret = snapshot_take(engine, &log->snapshot);
	if (ret < 0) {
		log->snapshot = NULL;
		return ret;
	}
	log->request.position = log->snapshot->raw->log_position;
	log->tick = log->snapshot->info.tick;
	log->time_ns = host_now_ns();
	log->ended = log->snapshot->info.outcome != PSMU_RUNNING;
	log->read_ns = now_ns();
	log->nr_given = 0;
	return log_add_snapshot_vars(log) ?: log_read_initial_values(log);
}

int log_open(struct engine *engine, u32 flags, struct log_interest interest, struct log **result)
{
	struct log *log = calloc(1, sizeof(*log));
	int ret;

	if (!log)
		return set_memory_error();
	log->engine = engine;
	log->interest = interest;
	log->request = (struct psm_read_log){ .buffer = (uintptr_t)log->records,
					      .count = PSM_MAX_READ,
					      .flags = flags };
	if (flags & PSM_LOG_VALUES)
		value_ring_add_reader(&log->ring_reader, engine);
	ret = viewer_open(&log->viewer, engine) ?: start(log);
	if (ret)
		log_close(log);
	else
		*result = log;
	return ret;
}

void log_close(struct log *log)
{
	size_t i;

	if (!log)
		return;
	log_forget(log);
	for (i = 0; i < ARRAY_SIZE(log->policies); i++)
		free(log->policies[i]);
	psmu_snapshot_destroy(log->snapshot);
	value_ring_remove_reader(&log->ring_reader);
	viewer_close(&log->viewer);
	free(log->to_reset.at);
	free(log->to_review.at);
	free(log->read_again.at);
	free(log);
}

const struct psmu_snapshot *log_snapshot(const struct log *log)
{
	return log->snapshot;
}

u64 log_first_tick(const struct log *log)
{
	return log->first_tick;
}

bool log_starts_held(const struct log *log)
{
	return log->starts_held;
}

/* An error shows again at the next real read. */
static void renew_brake(struct log *log)
{
	struct psm_read_log none = log->request;

	if (!(none.flags & PSM_LOG_BRAKE) || now_ns() - log->read_ns < BRAKE_RENEWAL_NS)
		return;
	none.count = 0;
	log->engine->ops->read_log(log->engine, &none);
	log->read_ns = now_ns();
}

static int take_next_record(struct log *log, struct log_entry *entry)
{
	const struct psm_record *record = &log->records[log->next];

	if (record->kind == PSM_RECORD_TICK_END) {
		/* This may add entries, which come before the tick's end. */
		if (log->to_review.count)
			return log_review_large(log, record->arg);
		renew_brake(log);
	}
	log->next++;
	return log_take_record(log, record, entry);
}

/* Returns whether there is anything new, or an error. */
static int refill(struct log *log)
{
	int ret = log->engine->ops->read_log(log->engine, &log->request);

	log->read_ns = now_ns();
	log->next = 0;
	log->nr_records = ret > 0 ? ret : 0;
	if (ret == -EOVERFLOW) {
		log->lost = true;
		return start(log) ?: 1;
	}
	/* A member that is stopped may hold the user engine's lock. */
	if (ret == -EBUSY)
		return 0;
	return ret == -EOWNERDEAD || (!ret && log->ended) ? -ESHUTDOWN : ret;
}

int log_next(struct log *log, struct log_entry *entry)
{
	int ret = 0;

	if (!log->snapshot)
		return -ESHUTDOWN;
	log_free_gone(log);
	while (!ret) {
		const struct psmu_domain_info *at_start = &log->snapshot->info;

		*entry = (struct log_entry){ .kind = LOG_START };
		if (!log->nr_given) {
			entry->initial = !log->lost;
			log->nr_given = 1;
			ret = 1;
		} else if (log->nr_given <= at_start->nr_vars + at_start->nr_threads) {
			ret = log_take_snapshot(log, log->nr_given++ - 1, entry);
		} else if (log->resetting) {
			ret = log_take_reset(log, entry);
		} else if (log->read_again.count) {
			ret = log_fill_value_entry(log, log->read_again.at[--log->read_again.count],
						   entry);
		} else if (log->next < log->nr_records) {
			ret = take_next_record(log, entry);
		} else {
			ret = refill(log);
			if (ret <= 0)
				return ret;
			ret = 0;
		}
	}
	entry->tick = log->tick;
	entry->time_ns = log->time_ns;
	return ret;
}
