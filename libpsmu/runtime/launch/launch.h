/* SPDX-License-Identifier: MIT */
/* The library's side of a program that 'psmctl run' has started; protocol.h has the outline. */
#ifndef PSMU_RUNTIME_LAUNCH_LAUNCH_H
#define PSMU_RUNTIME_LAUNCH_LAUNCH_H

#include "runtime/launch/protocol.h"

struct carrier;
struct psmu_domain;

/**
 * struct launcher_call - a connection to the launcher
 * @socket: does not block
 * @out: what has yet to be sent
 * @in: what has come
 * @fds: the descriptors that have come
 */
struct launcher_call {
	struct held_fd socket;
	struct message_queue out;
	struct message_queue in;
	struct message_fds fds;
};

/**
 * struct launched - a member of the rig's domain; only its outermost thread changes this
 * @call: stays open until it leaves
 * @output: the launcher's standard output
 * @welcome: a copy of the launcher's
 * @pid: the process that has joined, and not a child of it
 * @leave: what it is to say when it has left
 * @is_ready: it has sent LAUNCH_PORTS or LAUNCH_READY
 * @has_sent_text: it has sent a LAUNCH_TEXT
 */
struct launched {
	struct launcher_call call;
	struct held_fd output;
	struct launch_welcome *welcome;
	pid_t pid;
	struct launch_leave leave;
	bool is_ready;
	bool has_sent_text;
};

/* Unless they say otherwise, those that return an int give 0, or an error with the last error set. */

/* call.c */
bool launcher_is_present(void);
int launcher_open(struct launcher_call *call, enum launch_kind kind, const char *name,
		  const void *rest, size_t size);
int launcher_flush(struct launcher_call *call);
int launcher_await(struct launcher_call *call, struct carrier *carrier, u64 deadline,
		   const struct message **answer);
void launcher_close(struct launcher_call *call);
int launcher_tell(enum launch_kind kind, const char *name, const char *text);
int launcher_find_domain(char name[PSM_NAME_SIZE]);
int launcher_connect_recorder(void);

/* launched.c. Except for the first, these are only for a domain whose @launched is set. */
int launched_join(struct psmu_domain *domain, struct shared_config *shared_config,
		  const struct psmu_domain_opts *opts);
const char *launched_rename(const struct psmu_domain *domain, const char *name);
int launched_note_variable(const struct psmu_domain *domain, const char *name);
int launched_get_ready(struct psmu_domain *domain);
char *launched_add_text(struct psmu_domain *domain, u64 tick, size_t length);
void launched_note_end(struct psmu_domain *domain);
void launched_begin_leaving(struct psmu_domain *domain, u64 last_tick);
void launched_close(struct launched *launched);

static inline bool launched_has(const struct launched *launched, u32 flag)
{
	return launched && launched->welcome->flags & flag;
}

#endif /* PSMU_RUNTIME_LAUNCH_LAUNCH_H */
