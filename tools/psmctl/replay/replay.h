/* SPDX-License-Identifier: MIT */
/* Running a command on the inputs of a recording, and comparing what it does. */
#ifndef PSMCTL_REPLAY_REPLAY_H
#define PSMCTL_REPLAY_REPLAY_H

#include "psmctl/format/json.h"
#include "psmctl/replay/values.h"

/**
 * struct divergence - the first place at which a run differs
 * @what: a phrase; NULL if the run does not differ
 * @label: of the domain, or empty
 * @tick: in which it differs, or PSM_NEVER
 * @variable: the likely cause, among the variables that differ; or empty
 * @thread: the one that was first to do something else; or empty
 * @values: the field that differs, if values have been kept
 * @nr_others: how many more variables differ in that tick
 */
struct divergence {
	char *what;
	char label[PSM_NAME_SIZE];
	u64 tick;
	char variable[PSM_NAME_SIZE];
	char thread[RR_THREAD_NAME_SIZE];
	struct value_difference values;
	size_t nr_others;
};

/**
 * struct replay - one run on a recording; the caller sets the first five members
 * @supervisor: the caller sets only its @session and @deadline
 * @recording: what to replay
 * @first_values: those of the recorded run, or NULL
 * @hold: the tick before which to hold the domains, or 0
 * @real_time: periodic clocks keep their pace
 * @divergence: the result, to be passed to divergence_release()
 * @nr_ticks: those that have agreed, in all domains
 * @nr_finished: domains that have got to the end of what is recorded
 */
struct replay {
	struct supervisor supervisor;
	struct recording *recording;
	struct first_values *first_values;
	u64 hold;
	bool real_time;

	struct divergence divergence;
	u64 nr_ticks;
	size_t nr_finished;
};

/* Returns STATUS_OK, STATUS_DIFFERS, STATUS_TIMEOUT, or STATUS_TROUBLE after reporting why. */
enum status replay_run(struct replay *replay);

/* replay-report.c */
void diverge(struct replay *replay, const struct supervised *domain, u64 tick, const char *fmt, ...)
	PSMU__PRINTF(4, 5);
char *divergence_text(const struct divergence *divergence);
void divergence_json(struct json *json, const struct divergence *divergence);
void divergence_release(struct divergence *divergence);

#endif /* PSMCTL_REPLAY_REPLAY_H */
