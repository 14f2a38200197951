/* SPDX-License-Identifier: MIT */
/*
 * The record and replay hook, prefix rr_. Under 'psmctl record' and 'replay' it tells psmctl what
 * the threads do, and takes inputs from a recording. A *step* is anything that another thread could
 * notice; a replay compares a digest of each with the recording's.
 */
#ifndef PSMU_RUNTIME_REPLAY_HOOK_H
#define PSMU_RUNTIME_REPLAY_HOOK_H

#include "engine/rendezvous.h"
#include "runtime/replay/protocol.h"

struct layout;
struct psmu_thread;
struct psmu_var;

/* A program goes on without a psmctl that it has found stopped so many times in a row. */
#define RR_LOOK_NS (50 * NSEC_PER_MSEC)
#define RR_STOPPED_LOOKS 10

/**
 * struct rr_hook - a member's connection to psmctl; it never changes
 * @call: the socket that it connected by; stays open, so that psmctl can tell when it is gone
 * @socket: for the messages; all members share it
 * @replays: this is a replay, so inputs come from the recording
 * @format_1: it replays a recording of release 0.1, so it must count and hash as that did
 * @sends_values: psmctl wants the values that steps pass, and not only their hashes
 * @kills_itself: psmctl cannot send it a signal, as from another container
 * @page: memory shared with psmctl
 * @engine: the domain's engine
 */
struct rr_hook {
	struct held_fd call;
	struct held_fd socket;
	bool replays;
	bool format_1;
	bool sends_values;
	bool kills_itself;
	struct rr_page *page;
	struct engine *engine;
};

/**
 * struct rr_var - what the hook keeps in a struct psmu_var
 * @supplied: the layout in shared memory, once a step has found one; under the variable's lock
 * @layout_hash: once its layout has been sent to psmctl, the hash of that; under the same lock
 * @declared: a layout with padding that the unlinked root has given it, until that links; or NULL
 */
struct rr_var {
	const struct layout *supplied;
	u64 layout_hash;
	const struct layout *declared;
};

/* Bytes that a step passes. @content is RR_NO_CONTENT if there are none. */
struct rr_bytes {
	const void *at;
	size_t size;
	enum rr_content content;
};

/**
 * struct rr_access - a step on a variable, while its digest is made
 * @thread: who makes it
 * @var: which is locked
 * @digest: of all but the values; in format 1, of all
 * @values: the hash of the values so far
 * @unpadded: likewise, for struct rr_step's field of that name
 * @arg: what the thread has given
 * @result: what it has got
 * @flags: RR_STEP_*
 * @ends_call: the step leaves nothing of its call to be written
 */
struct rr_access {
	struct psmu_thread *thread;
	struct psmu_var *var;
	u64 digest;
	u64 values;
	u64 unpadded;
	struct rr_bytes arg;
	struct rr_bytes result;
	u64 flags;
	bool ends_call;
};

/* connect.c */
bool rr_replays(void);
bool rr_records_or_replays(void);
void rr_amend_config(struct shared_config *shared_config);
int rr_call_psmctl(void);
int rr_open(struct engine *engine, struct rr_hook **rr);
void rr_close(struct rr_hook *rr);
bool rr_peer_is_stopped(int call);
int rr_announce(const struct engine *engine, enum rr_role role);

/* hook.c. Only for a domain whose @rr is set. */
struct rr_message rr_message_of(const struct rr_hook *rr, enum rr_kind kind, const char *name);
int rr_send(const struct rr_hook *rr, const struct rr_message *message, const void *payload,
	    size_t size);
void rr_carrier(struct psmu_thread *thread);
bool rr_has_deaths(const struct rr_hook *rr);
bool rr_death_is_due(const struct rr_hook *rr, const u64 epitaph[2]);
void rr_before_effect(struct psmu_thread *thread);
void rr_count_effect(struct psmu_thread *thread);
void rr_step_begin(struct psmu_thread *thread, u16 *writing);
void rr_step_undo(struct psmu_thread *thread);
struct rr_message rr_step_message(struct psmu_thread *thread, const char *name, bool writes,
				  u64 digest);
void rr_send_step(struct psmu_thread *thread, const struct rr_message *message, const void *payload,
		  size_t size);
void rr_step_end(struct psmu_thread *thread, const char *name, bool writes, u64 digest);
void rr_step(struct psmu_thread *thread, const char *name, u64 digest);
u64 rr_key(const struct psmu_var *var);
void rr_note_input(const struct psmu_var *var, s64 result, const void *bytes);
s64 rr_ask_input(const struct psmu_var *var, void *to, size_t size);
void rr_note_change(const struct rr_hook *rr, const void *bytes, size_t size);
int rr_ask_change(struct psmu_thread *thread, void *to, size_t size);
bool rr_sync_data(const struct psmu_var *var);
void rr_mistake(struct psmu_thread *thread, const char *text);
void rr_unlink(struct psmu_thread *thread);
void rr_link(struct psmu_thread *thread);
void rr_set_arriving(struct psmu_thread *thread, bool arriving);
void rr_arrived(struct psmu_thread *thread);

/* values.c. Likewise. */
void rr_access_gives(struct rr_access *access, struct rr_bytes arg);
void rr_access_takes(struct rr_access *access, struct rr_bytes result);
void rr_access_end(const struct rr_access *access, bool writes);
void rr_mirror_layout(struct psmu_thread *thread, struct psmu_var *copy, struct psmu_var *var);
void rr_note_sum(struct psmu_thread *thread, struct psmu_var *var, const void *sum);
void rr_note_layout(struct psmu_thread *thread, struct psmu_var *var, const struct layout *layout);
void rr_note_layouts_at_link(struct psmu_thread *thread);

#endif /* PSMU_RUNTIME_REPLAY_HOOK_H */
