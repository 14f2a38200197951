// SPDX-License-Identifier: MIT
/* psmctl show as JSON. Names need not be unique, so threads and variables go by position. */
#include "inspect/snapshot.h"
#include "psmctl/format/describe.h"
#include "psmctl/format/value.h"
#include "psmctl/snapshot/show.h"

static void put_reference(struct json *json, const char *key, const struct psmu_thread_info *thread)
{
	if (thread)
		json_number(json, key, thread->position);
	else
		json_null(json, key);
}

static void put_thread(struct json *json, const struct psmu_snapshot *snapshot,
		       const struct psmu_thread_info *thread)
{
	bool has_wake_tick =
		(thread->state == PSMU_THREAD_PAUSED || thread->state == PSMU_THREAD_UNLINKED) &&
		!thread->suspended;

	json_begin_object(json, NULL);
	json_string(json, "name", thread->name);
	put_reference(json, "parent", thread->parent);
	json_number(json, "depth", thread->depth);
	describe_nonzero(json, "pid", thread->pid);
	json_string(json, "state", thread_state_name(thread->state));
	if (thread->var) {
		json_begin_object(json, "waits");
		json_number(json, "variable", thread->var->position);
		json_string(json, "method", thread->method);
		json_end_object(json);
	} else {
		json_null(json, "waits");
	}
	describe_tick(json, "wake_tick", has_wake_tick ? thread->wake_tick : UINT64_MAX);
	json_number(json, "overruns", thread->overruns);
	json_number(json, "mistakes", psmu_snapshot_mistakes(snapshot, thread));
	json_bool(json, "spawned", thread->spawned);
	json_bool(json, "suspended", thread->suspended);
	json_bool(json, "late", thread->late);
	json_bool(json, "reaping", thread->reaping);
	json_bool(json, "syncing", thread->syncing);
	json_bool(json, "dead", thread->dead);
	json_bool(json, "observer", thread->observer);
	json_bool(json, "kept", snapshot->threads[thread->position].raw->flags & PSM_THREAD_F_KEPT);
	json_end_object(json);
}

static void put_booking(struct json *json, const struct psmu_booking_info *booking)
{
	json_begin_object(json, NULL);
	put_reference(json, "thread", booking->thread);
	json_string(json, "method", booking->method);
	json_bool(json, "held", booking->held);
	json_bool(json, "predicted", booking->predicted);
	json_end_object(json);
}

/* The bookings of @var begin at position *@next, which is moved past them. */
static void put_var(struct json *json, const struct psmu_snapshot *snapshot,
		    const struct psmu_var_info *var, const struct shown_var *shown, size_t *next)
{
	const struct psmu_booking_info *booking;

	json_begin_object(json, NULL);
	json_string(json, "name", var->name);
	json_string(json, "type", var->type);
	json_string(json, "state", var->state[0] ? var->state : NULL);
	put_reference(json, "owner", var->owner);
	json_number(json, "bytes", var->bytes);
	value_json(json, shown);
	json_bool(json, "damaged", shown->value.info.damaged);
	json_begin_array(json, "bookings");
	for (; (booking = psmu_snapshot_booking(snapshot, *next)) && booking->var == var; ++*next)
		put_booking(json, booking);
	json_end_array(json);
	json_end_object(json);
}

static void put_deaths(struct json *json, const struct psmu_snapshot *snapshot)
{
	uint64_t total = psmu_snapshot_domain(snapshot)->total_deaths;

	json_begin_array(json, "deaths");
	for (uint64_t i = total > PSMU_MAX_DEATHS ? total - PSMU_MAX_DEATHS : 0; i < total; i++) {
		const struct psmu_death_info *death = psmu_snapshot_death(snapshot, i);

		if (!death)
			continue;
		json_begin_object(json, NULL);
		json_string(json, "name", death->name);
		json_number(json, "levels", death->levels);
		json_number(json, "tick", death->tick);
		json_end_object(json);
	}
	json_end_array(json);
}

void show_json(const struct psmu_snapshot *snapshot, const struct shown_var *vars)
{
	const struct psmu_thread_info *thread;
	const struct psmu_var_info *var;
	size_t next_booking = 0;
	struct json json = {};

	json_begin_object(&json, NULL);
	describe_domain(&json, psmu_snapshot_domain(snapshot));

	json_begin_array(&json, "threads");
	for (size_t i = 0; (thread = psmu_snapshot_thread(snapshot, i)); i++)
		put_thread(&json, snapshot, thread);
	json_end_array(&json);

	json_begin_array(&json, "variables");
	for (size_t i = 0; (var = psmu_snapshot_var(snapshot, i)); i++)
		put_var(&json, snapshot, var, &vars[i], &next_booking);
	json_end_array(&json);

	put_deaths(&json, snapshot);
	describe_speed(&json, snapshot);
	json_number(&json, "mistakes", psmu_snapshot_mistakes(snapshot, NULL));
	json_string(&json, "first_mistake", psmu_snapshot_first_mistake(snapshot));
	describe_failure(&json, snapshot);
	json_end_object(&json);
}
