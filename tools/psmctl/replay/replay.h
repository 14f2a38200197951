/* SPDX-License-Identifier: MIT */
/* Running a command on the inputs of a recording, and comparing what it does. */
#ifndef PSMCTL_REPLAY_H
#define PSMCTL_REPLAY_H

#include "psmctl/replay/supervisor.h"
#include "psmctl/format/json.h"

/**
 * struct divergence - the first place at which a run differs
 * @what: a phrase, to be passed to free(); NULL if there is none
 * @label: of the domain, or empty
 * @tick: or PSM_NEVER
 * @variable: the one that the others follow from, or empty
 * @nr_others: how many more differ in that tick
 */
struct divergence {
	char *what;
	char label[PSM_NAME_SIZE];
	u64 tick;
	char variable[PSM_NAME_SIZE];
	size_t nr_others;
};

/**
 * struct replay - one
 * @follower: the caller sets its @session and @deadline
 * @recording: set by the caller
 * @hold: likewise: the tick before which to hold the domains, or 0
 * @in_time: likewise: periodic clocks keep their pace
 * @divergence: the result
 * @nr_ticks: those that have agreed, in all domains
 * @nr_finished: private: domains that have got to the end of what is recorded
 */
struct replay {
	struct follower follower;
	struct recording *recording;
	u64 hold;
	bool in_time;

	struct divergence divergence;
	u64 nr_ticks;
	size_t nr_finished;
};

/* Returns STATUS_DIFFERS, STATUS_TIMEOUT, or else as session_start(). */
enum status replay_run(struct replay *replay);

/* replay-report.c */
void diverge(struct replay *replay, const struct followed *domain, u64 tick, const char *fmt, ...)
	PSMU__PRINTF(4, 5);
char *divergence_text(const struct divergence *divergence);
void divergence_json(struct json *json, const struct divergence *divergence);

#endif /* PSMCTL_REPLAY_H */
