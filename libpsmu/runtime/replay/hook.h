/* SPDX-License-Identifier: MIT */
/*
 * Under 'psmctl record' and 'replay': telling what the threads do, and taking the
 * inputs from a recording. A step is anything that another thread could notice.
 */
#ifndef PSMU_RUNTIME_TAP_H
#define PSMU_RUNTIME_TAP_H

#include "engine/rendezvous.h"
#include "runtime/replay/protocol.h"

struct psmu_thread;
struct psmu_var;

/* A program goes on without a psmctl that it has found stopped so many times in a row. */
#define TAP_LOOK_NS (50 * NSEC_PER_MSEC)
#define TAP_STOPPED_LOOKS 10

/**
 * struct tap - a member's connection
 * @call: stays open, so that psmctl can tell when the member is gone
 * @socket: for the messages
 * @replays: inputs come from there
 * @page: what psmctl has mapped too
 * @engine: the domain's
 */
struct tap {
	struct held_fd call;
	struct held_fd socket;
	bool replays;
	struct tap_page *page;
	struct engine *engine;
};

/* tap-open.c */
bool tap_replays(void);
void tap_amend(struct charter *charter);
int tap_open(struct engine *engine, struct tap **tap);
void tap_close(struct tap *tap);
bool tap_peer_is_stopped(int call);
int tap_announce(const struct engine *engine, enum tap_role role);

/* tap.c; the domain has a tap. */
void tap_carrier(struct psmu_thread *thread);
bool tap_has_dooms(const struct tap *tap);
bool tap_is_doomed(const struct tap *tap, const u64 epitaph[2]);
void tap_before_effect(struct psmu_thread *thread);
void tap_count_effect(struct psmu_thread *thread);
void tap_step_begin(struct psmu_thread *thread, u16 *writing);
void tap_step_undo(struct psmu_thread *thread);
void tap_step_end(struct psmu_thread *thread, const char *name, bool writes, u64 digest);
void tap_step(struct psmu_thread *thread, const char *name, u64 digest);
u64 tap_key(const struct psmu_var *var);
void tap_note_input(const struct psmu_var *var, s64 result, const void *bytes);
s64 tap_ask_input(const struct psmu_var *var, void *to, size_t size);
bool tap_take_data(const struct psmu_var *var);
void tap_mistake(struct psmu_thread *thread, const char *text);
void tap_unlink(struct psmu_thread *thread);
void tap_link(struct psmu_thread *thread);
void tap_arrived(struct psmu_thread *thread);

#endif /* PSMU_RUNTIME_TAP_H */
