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
 * @page: memory shared with psmctl
 * @engine: the domain's engine
 */
struct rr_hook {
	struct held_fd call;
	struct held_fd socket;
	bool replays;
	struct rr_page *page;
	struct engine *engine;
};

/* connect.c */
bool rr_replays(void);
void rr_amend_config(struct shared_config *shared_config);
int rr_open(struct engine *engine, struct rr_hook **rr);
void rr_close(struct rr_hook *rr);
bool rr_peer_is_stopped(int call);
int rr_announce(const struct engine *engine, enum rr_role role);

/* hook.c. Only for a domain whose @rr is set. */
void rr_carrier(struct psmu_thread *thread);
bool rr_has_deaths(const struct rr_hook *rr);
bool rr_death_is_due(const struct rr_hook *rr, const u64 epitaph[2]);
void rr_before_effect(struct psmu_thread *thread);
void rr_count_effect(struct psmu_thread *thread);
void rr_step_begin(struct psmu_thread *thread, u16 *writing);
void rr_step_undo(struct psmu_thread *thread);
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
void rr_arrived(struct psmu_thread *thread);

#endif /* PSMU_RUNTIME_REPLAY_HOOK_H */
