/* SPDX-License-Identifier: MIT */
/* A member's fault policy: what its death means for a domain with PSM_CREATE_CARRY_ON. */
#ifndef PSMU_RUNTIME_DOMAIN_ON_DEATH_H
#define PSMU_RUNTIME_DOMAIN_ON_DEATH_H

#include "engine/engine.h"

/**
 * enum on_death - what follows when a member, or a carrier of its descendants, dies
 * @ON_DEATH_AS_DOMAIN: what the domain's flags say
 * @ON_DEATH_FAIL: the domain fails, even before tick 0
 * @ON_DEATH_CARRY_ON: the domain goes on without the member
 * @ON_DEATH_KEEP_PLACE: ticks go on, and the domain keeps a vacant place for a replacement
 * @ON_DEATH_AWAIT: as @ON_DEATH_KEEP_PLACE, but the next tick waits for the replacement
 *
 * The last three make the member expendable: what would fail the domain ends only the member, as a
 * death. On the user engine it is lockless, and so needs engine_server_start() in another process.
 * A founder that dies before tick 0 stays awaited under all three. An observer stays one, whatever
 * its policy: it leaves no place.
 */
enum on_death {
	ON_DEATH_AS_DOMAIN,
	ON_DEATH_FAIL,
	ON_DEATH_CARRY_ON,
	ON_DEATH_KEEP_PLACE,
	ON_DEATH_AWAIT,
};

static inline bool is_expendable(enum on_death on_death)
{
	return on_death >= ON_DEATH_CARRY_ON;
}

u32 on_death_member_flags(enum on_death on_death);

/*
 * Removes the vacant place of @name, so that nothing waits for it. Returns 0, also if there is
 * none or the domain has ended; -EBUSY while the engine takes the member for alive, or not all
 * founders are named; or the domain's error.
 */
int domain_give_up_place(struct engine *engine, const char *name);

#endif /* PSMU_RUNTIME_DOMAIN_ON_DEATH_H */
