// SPDX-License-Identifier: MIT
/* Holding, stepping and killing a domain from outside. */
#include <psmu/control.h>
#include <stdlib.h>

#include "base/error.h"
#include "observe/control.h"
#include "observe/values.h"
#include "runtime/domain/domain.h"

/* Takes over @engine and @folder, also if it fails. */
static int control_create(struct engine *engine, char *folder, struct psmu_control **control)
{
	*control = malloc(sizeof(**control));
	if (!*control) {
		engine->ops->close(engine);
		free(folder);
		return set_memory_error();
	}
	**control = (struct psmu_control){ .engine = *engine, .folder = folder };
	return 0;
}

int psmu_control_open(enum psmu_engine engine, uint64_t id, struct psmu_control **control)
{
	struct engine opened;

	return engine_open(&opened, engine, id) ?: control_create(&opened, NULL, control);
}

int psmu_control_find(const char *name, const struct psmu_domain_opts *opts,
		      struct psmu_control **control)
{
	struct engine engine;
	char *folder;

	return domain_look_up(&engine, name, opts, &folder) ?:
		       control_create(&engine, folder, control);
}

void psmu_control_close(struct psmu_control *control)
{
	if (!control)
		return;
	control->engine.ops->close(&control->engine);
	free(control->folder);
	free(control);
}

static int command(struct psmu_control *control, enum psm_control_command which, u64 arg)
{
	const struct psm_control request = { .command = which, .arg = arg };
	struct psmu_snapshot *snapshot;
	int ret;

	/* A recording notes this call. In a replay, psmctl kills at the recorded tick instead. */
	if (which == PSM_CONTROL_KILL && rr_announce(&control->engine, RR_KILLER))
		return 0;
	if (which != PSM_CONTROL_KILL && which != PSM_CONTROL_INTERVAL && !control->has_stepped) {
		rr_announce(&control->engine, RR_STEPPER);
		control->has_stepped = true;
	}
	ret = control->engine.ops->control(&control->engine, &request);
	if (ret == -ESHUTDOWN)
		return set_error(ret, "the domain has ended");
	if (ret && ret != -ETIMEDOUT && ret != -EBUSY &&
	    !snapshot_take(&control->engine, &snapshot)) {
		if (snapshot->failure)
			set_error(ret, "%s", snapshot->failure);
		psmu_snapshot_destroy(snapshot);
	}
	return ret;
}

int psmu_control_hold(struct psmu_control *control)
{
	return command(control, PSM_CONTROL_HOLD, 0);
}

int psmu_control_step(struct psmu_control *control, uint64_t ticks)
{
	if (ticks > PSM_MAX_TICK)
		return set_error(-EINVAL, "a domain has at most %llu ticks", PSM_MAX_TICK);
	return command(control, PSM_CONTROL_STEP, ticks);
}

int psmu_control_wait(struct psmu_control *control, const struct timespec *deadline)
{
	u64 ns;

	if (to_deadline(deadline, &ns))
		return set_error(-EINVAL, "the deadline is not a time");
	return command(control, PSM_CONTROL_WAIT, ns);
}

int psmu_control_resume(struct psmu_control *control)
{
	return command(control, PSM_CONTROL_RESUME, 0);
}

int psmu_control_set_speed(struct psmu_control *control, double speed)
{
	struct psmu_snapshot *snapshot;
	int ret = snapshot_take(&control->engine, &snapshot);
	u64 interval_ns;

	if (ret)
		return ret;
	ret = interval_at_speed(snapshot->info.period_ns, speed, &interval_ns);
	psmu_snapshot_destroy(snapshot);
	return ret ?: command(control, PSM_CONTROL_INTERVAL, interval_ns);
}

int psmu_control_kill(struct psmu_control *control)
{
	return command(control, PSM_CONTROL_KILL, 0);
}

int psmu_control_snapshot(struct psmu_control *control, struct psmu_snapshot **snapshot)
{
	return snapshot_take_with_values(&control->engine, snapshot);
}
