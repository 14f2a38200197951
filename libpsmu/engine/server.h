/* SPDX-License-Identifier: MIT */
/*
 * A server is a pthread that stays in the user engine for the sake of lockless members: it takes
 * their operations at once, keeps the clock's alarm if no member does, and looks for deaths. Its
 * process holds a member's kind of connection. If that process is killed, the domain may fail.
 */
#ifndef PSMU_ENGINE_SERVER_H
#define PSMU_ENGINE_SERVER_H

#include "engine/engine.h"

struct engine_server;

/*
 * @priority is for SCHED_FIFO, or 0 for the caller's own policy. Returns 0, or an error with the
 * last error set. The module needs no server, and there *@result becomes NULL.
 */
int engine_server_start(struct engine *engine, int priority, struct engine_server **result);

/* Takes NULL too. Call it before the engine is closed. */
void engine_server_stop(struct engine_server *server);

#endif /* PSMU_ENGINE_SERVER_H */
