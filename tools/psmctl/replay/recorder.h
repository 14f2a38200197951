/* SPDX-License-Identifier: MIT */
#ifndef PSMCTL_RECORDER_H
#define PSMCTL_RECORDER_H

#include "psmctl/replay/mistakes.h"

/* mistakes_release() is due. */
struct run_summary {
	u32 nr_domains;
	u64 nr_steps;
	struct mistakes mistakes;
};

/**
 * record() - run a command, and write down its inputs and what each tick did
 * @session: the command
 * @file: for the recording
 * @name: of that, for messages
 * @deadline: on which to kill the command, or 0
 * @summary: gets what it did
 *
 * If the file cannot be written, the command still runs to its end.
 *
 * Return: a status; a failure other than STATUS_TIMEOUT has been explained.
 */
enum status record(struct session *session, FILE *file, const char *name, u64 deadline,
		   struct run_summary *summary);

#endif /* PSMCTL_RECORDER_H */
