/* SPDX-License-Identifier: MIT */
/* Making a recording, for psmctl record and for the first run of psmctl verify. */
#ifndef PSMCTL_REPLAY_RECORDER_H
#define PSMCTL_REPLAY_RECORDER_H

#include "psmctl/replay/mistakes.h"
#include "psmctl/replay/values.h"

/* The caller sets @values, if it wants those kept, and must pass @mistakes to mistakes_release(). */
struct run_summary {
	struct first_values *values;
	u32 nr_domains;
	u64 nr_steps;
	struct mistakes mistakes;
};

/**
 * record() - run a command, and write down its inputs and what each tick did
 * @session: the command
 * @file: for the recording
 * @name: the file's name, for messages
 * @deadline: when to kill the command, or 0
 * @summary: gets what the command did
 *
 * If the file cannot be written, the command still runs to its end.
 *
 * Return: a status; a failure other than STATUS_TIMEOUT has been reported.
 */
enum status record(struct session *session, FILE *file, const char *name, u64 deadline,
		   struct run_summary *summary);

/* All of 'psmctl record'. Returns the command's exit status, unless the recording has failed. */
enum status record_to_file(const char *path, char *const *argv);

#endif /* PSMCTL_REPLAY_RECORDER_H */
