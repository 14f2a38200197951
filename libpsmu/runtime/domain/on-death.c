// SPDX-License-Identifier: MIT
/* Telling the engine of a member's fault policy, and of a place that nobody will take. */
#include "runtime/domain/on-death.h"

#include <stdio.h>

#include "base/error.h"

/* The flags of struct psm_add_member for @on_death. */
u32 on_death_member_flags(enum on_death on_death)
{
	static const u32 flags[] = {
		[ON_DEATH_FAIL] = PSM_MEMBER_VITAL,
		[ON_DEATH_CARRY_ON] = PSM_MEMBER_EXPENDABLE,
		[ON_DEATH_KEEP_PLACE] = PSM_MEMBER_KEEP_PLACE,
		[ON_DEATH_AWAIT] = PSM_MEMBER_AWAIT,
	};

	return flags[on_death];
}

int domain_give_up_place(struct engine *engine, const char *name)
{
	struct psm_add_member request = { .flags = PSM_MEMBER_GIVE_UP };
	int ret;

	if (check_name("member", name))
		return -EINVAL;
	snprintf(request.name, sizeof(request.name), "%s", name);
	ret = engine->ops->add_member(engine, &request);
	if (ret == -EBUSY)
		return set_error(ret, "member '%s' still has its place", name);
	if (ret && ret != -ESHUTDOWN)
		return set_error(ret, "cannot give up the place of member '%s': %s", name,
				 engine_error(engine) ? "the domain has failed" : strerror(-ret));
	return 0;
}
