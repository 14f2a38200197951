/* SPDX-License-Identifier: MIT */
/*
 * How unrelated programs get into one domain, on either engine.
 *
 * Every member's first process holds a socket that listens under the domain's name. A pthread there
 * hands each caller the engine's descriptors and, unless it is an observer, that socket. So the
 * name lasts as long as any member, and not longer.
 */
#ifndef PSMU_ENGINE_RENDEZVOUS_H
#define PSMU_ENGINE_RENDEZVOUS_H

#include "base/meet.h"
#include "engine/engine.h"

struct rendezvous;

/**
 * struct shared_config - what the members of a domain must agree on
 * @config: for the engine
 * @founders: a hash of the founders' names
 * @seed: of the random streams
 * @rr: a hash that names the psmctl which records or replays it, or 0
 * @maker: for messages, the member that has made the domain
 * @founder_names: for messages, as many as fit
 */
struct shared_config {
	struct psm_create config;
	__aligned_u64 founders;
	__aligned_u64 seed;
	__aligned_u64 rr;
	char maker[PSM_NAME_SIZE];
	char founder_names[256];
};

/* The last two make no member. With RENDEZVOUS_WRITE the caller can write the heap all the same. */
enum rendezvous_mode {
	RENDEZVOUS_CREATE,
	RENDEZVOUS_JOIN_OR_CREATE,
	RENDEZVOUS_JOIN,
	RENDEZVOUS_OBSERVE,
	RENDEZVOUS_WRITE,
};

struct meeting rendezvous_meeting(const struct psm_create *config, const char *folder);

/* Call rendezvous_close() only after rendezvous_enter() has succeeded. */
int rendezvous_enter(struct engine *engine, enum psmu_engine kind,
		     struct shared_config *shared_config, const char *folder,
		     enum rendezvous_mode mode, u64 deadline, struct rendezvous **rendezvous);
void rendezvous_close(struct rendezvous *rendezvous);

const char *rendezvous_folder_of(struct engine *engine, char *folder);
int rendezvous_list_folder(const char *folder, struct meet_list *list);
int rendezvous_observe(struct engine *engine, const char *folder, u64 hash);
bool rendezvous_find(struct engine *engine, const char *folder, enum psmu_engine kind, u64 id);

/* How long members get to answer. Those in a debugger do not. */
#define RENDEZVOUS_TIMEOUT (10 * NSEC_PER_SEC)

#endif /* PSMU_ENGINE_RENDEZVOUS_H */
