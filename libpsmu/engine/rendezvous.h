/* SPDX-License-Identifier: MIT */
/*
 * How unrelated programs get into one domain, on either engine.
 *
 * Every member's first process holds a socket that listens under the domain's
 * name. A pthread there hands each caller the engine's descriptors and, unless it
 * only looks, that socket. So the name lasts as long as any member, and not longer.
 */
#ifndef PSMU_ENGINE_DOOR_H
#define PSMU_ENGINE_DOOR_H

#include "base/meet.h"
#include "engine/engine.h"

/**
 * struct charter - what the members of a domain must agree on
 * @config: for the engine
 * @founders: a hash of their names
 * @seed: of the random streams
 * @tap: a hash that names the psmctl which records or replays it, or 0
 * @maker: for messages, the member that has made the domain
 * @founder_names: for messages, as many as fit
 */
struct charter {
	struct psm_create config;
	__aligned_u64 founders;
	__aligned_u64 seed;
	__aligned_u64 tap;
	char maker[PSM_NAME_SIZE];
	char founder_names[256];
};

enum door_mode {
	DOOR_JOIN_OR_CREATE,
	DOOR_JOIN,
	DOOR_LOOK,
};

struct meeting door_meeting(const struct psm_create *config);

/* The second only follows success. */
int door_enter(struct engine *engine, enum psmu_engine kind, struct charter *charter,
	       enum door_mode mode, u64 deadline, struct door **door);
void door_close(struct door *door);

/* How long members get to answer. Those in a debugger do not. */
#define DOOR_PATIENCE (10 * NSEC_PER_SEC)

#endif /* PSMU_ENGINE_DOOR_H */
