// SPDX-License-Identifier: MIT
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/cache.h"
#include "base/error.h"
#include "inspect/snapshot.h"

/* A name that is made from the parent's keeps only its two ends if it gets long. */
#define NAME_HEAD (PSMU_NAME_MAX + 1)
#define NAME_TAIL 32

_Static_assert(PSMU_WAITS_TOOL - PSM_WAITS_TOOL == 0 &&
		       PSMU_CLOCK_STEPPED - PSMU_CLOCK_FREE - PSM_CLOCK_STEPPED == 0,
	       "these are in the engine's order");

/* Maps the engine's numbers to positions in the snapshot, while that is being built. */
struct positions {
	u32 *threads;
	u32 *vars;
};

char *name_of_child(const char *parent, bool spawned, u64 index)
{
	char mark = spawned ? '+' : '.';
	size_t length = strlen(parent);
	size_t size = min_u64(length, NAME_HEAD + NAME_TAIL) + sizeof("...+18446744073709551615");
	char *name = cached_malloc(size);

	if (name && length <= NAME_HEAD + NAME_TAIL)
		snprintf(name, size, "%s%c%llu", parent, mark, index);
	else if (name)
		snprintf(name, size, "%.*s...%s%c%llu", NAME_HEAD, parent,
			 parent + length - NAME_TAIL, mark, index);
	return name;
}

/* In all other states a thread counts as running. */
enum psmu_thread_state thread_state_of(enum psm_thread_state state)
{
	static const enum psmu_thread_state states[] = {
		[PSM_THREAD_BLOCKED] = PSMU_THREAD_BLOCKED,
		[PSM_THREAD_PAUSED] = PSMU_THREAD_PAUSED,
		[PSM_THREAD_JOINING] = PSMU_THREAD_JOINING,
		[PSM_THREAD_ENDING] = PSMU_THREAD_JOINING,
		[PSM_THREAD_QUEUED] = PSMU_THREAD_QUEUED,
		[PSM_THREAD_UNLINKED] = PSMU_THREAD_UNLINKED,
	};

	return (size_t)state < ARRAY_SIZE(states) ? states[state] : PSMU_THREAD_RUNNING;
}

enum psmu_outcome outcome_of(enum psm_phase phase)
{
	static const enum psmu_outcome outcomes[] = {
		[PSM_PHASE_DONE] = PSMU_DONE,
		[PSM_PHASE_KILLED] = PSMU_KILLED,
		[PSM_PHASE_EXPIRED] = PSMU_EXPIRED,
		[PSM_PHASE_FAILED] = PSMU_FAILED,
	};

	return (size_t)phase < ARRAY_SIZE(outcomes) ? outcomes[phase] : PSMU_RUNNING;
}

static void describe_domain(struct psmu_snapshot *snapshot, const struct engine *engine)
{
	const struct psm_snapshot *raw = snapshot->raw;

	snapshot->info = (struct psmu_domain_info){
		.name = raw->config.name,
		.id = engine->id,
		.engine = engine->ops->kind,
		.owner = raw->owner,
		.outcome = outcome_of(raw->phase),
		.error = -(int)raw->failure.error,
		.tick = raw->tick,
		.nr_threads = raw->threads.count,
		.nr_running = raw->census.running,
		.nr_blocked = raw->census.blocked,
		.nr_paused = raw->census.paused,
		.nr_vars = raw->vars.count,
		.nr_held = raw->census.predictions,
		.total_waits = raw->totals.waits,
		.total_wakeups = raw->totals.events,
		.total_forks = raw->totals.forks,
		.total_overruns = raw->totals.overruns,
		.nr_unlinked = raw->census.unlinked,
		.clock = PSMU_CLOCK_FREE + raw->config.clock,
		.period_ns = raw->config.period_ns,
		.waits_for = raw->waits_for,
		.held_at = raw->stop_before,
		.waiting_ns = raw->waiting_ns,
		.total_deaths = raw->totals.deaths,
	};
}

/* Returns a table from number to position, or NULL. Each record has its number at @id_offset. */
static u32 *map_positions(const struct psm_snapshot *raw, const struct psm_section *section,
			  size_t id_offset)
{
	u32 highest = 0, *positions, i;

	for (i = 0; i < section->count; i++)
		highest = max_u64(highest, *(const u32 *)(raw_record(raw, section, i) + id_offset));
	positions = calloc(highest + 1UL, sizeof(*positions));
	for (i = 0; positions && i < section->count; i++)
		positions[*(const u32 *)(raw_record(raw, section, i) + id_offset)] = i;
	return positions;
}

static void describe_vars(struct psmu_snapshot *snapshot, const struct positions *positions)
{
	const struct psm_snapshot *raw = snapshot->raw;
	size_t i;

	for (i = 0; i < raw->vars.count; i++) {
		struct snapshot_var *var = &snapshot->vars[i];

		var->raw = raw_record(raw, &raw->vars, i);
		var->policy = raw_record(raw, &raw->policies, var->raw->policy - 1);
		var->info = (struct psmu_var_info){
			.name = var->raw->name,
			.position = i,
			.type = var->policy->name,
			.state = var->policy->state_names[var->raw->state],
			.bytes = var->raw->bytes,
		};
		if (var->raw->owner != PSM_THREAD_TOP)
			var->info.owner =
				&snapshot->threads[positions->threads[var->raw->owner]].info;
	}
}

static int describe_thread(struct psmu_snapshot *snapshot, const struct positions *positions,
			   size_t position)
{
	const struct psm_thread_info *raw =
		raw_record(snapshot->raw, &snapshot->raw->threads, position);
	struct snapshot_thread *thread = &snapshot->threads[position];
	struct psmu_thread_info *info = &thread->info;

	thread->raw = raw;
	thread->end = position + 1;
	thread->fork_end = position + 1;
	info->name = raw->name;
	info->position = position;
	info->depth = raw->depth;
	info->pid = raw->pid;
	info->state = thread_state_of(raw->state);
	info->wake_tick = raw->wake_tick;
	info->overruns = raw->overruns;
	info->spawned = raw->flags & PSM_THREAD_F_SPAWNED && raw->parent != PSM_THREAD_TOP;
	info->suspended = raw->flags & PSM_THREAD_F_SUSPENDED;
	info->late = raw->flags & PSM_THREAD_F_LATE;
	info->syncing = raw->flags & PSM_THREAD_F_QUEUED;
	info->dead = raw->flags & PSM_THREAD_F_DEAD;
	info->observer = raw->flags & PSM_THREAD_F_OBSERVER;
	info->reaping = raw->flags & PSM_THREAD_F_REAPING;
	if (raw->parent != PSM_THREAD_TOP)
		info->parent = &snapshot->threads[positions->threads[raw->parent]].info;
	if (raw->wait_var) {
		const struct snapshot_var *var = &snapshot->vars[positions->vars[raw->wait_var]];

		info->var = &var->info;
		info->method = var->policy->method_names[raw->wait_method];
	}
	if (*info->name)
		return 0;

	thread->made_name =
		name_of_child(info->parent ? info->parent->name : "", info->spawned, raw->index);
	info->name = thread->made_name;
	return info->name ? 0 : -ENOMEM;
}

static int describe_threads(struct psmu_snapshot *snapshot, const struct positions *positions)
{
	size_t i;

	for (i = 0; i < snapshot->info.nr_threads; i++) {
		if (describe_thread(snapshot, positions, i))
			return -ENOMEM;
	}
	while (i--) {
		const struct snapshot_thread *child = &snapshot->threads[i];
		struct snapshot_thread *parent;

		if (!child->info.parent)
			continue;
		parent = &snapshot->threads[child->info.parent->position];
		parent->end = max_u64(parent->end, child->end);
		if (!child->info.spawned)
			parent->fork_end = max_u64(parent->fork_end, child->end);
	}
	return 0;
}

static int compare_bookings(const void *left, const void *right)
{
	const struct snapshot_booking *a = left, *b = right;

	return compare_u64(a->info.var->position, b->info.var->position) ?:
		       compare_u64(a->method, b->method)		 ?:
		       compare_u64(a->info.thread->position, b->info.thread->position);
}

static void describe_claim(struct psmu_snapshot *snapshot, const struct positions *positions,
			   const struct psm_claim_info *claim)
{
	const struct snapshot_var *var = &snapshot->vars[positions->vars[claim->var]];
	unsigned int rest;

	for (rest = claim->held | claim->predicted; rest; rest &= rest - 1) {
		unsigned int method = __ffs64(rest);

		snapshot->bookings[snapshot->info.nr_bookings++] = (struct snapshot_booking){
			.info.thread = &snapshot->threads[positions->threads[claim->thread]].info,
			.info.var = &var->info,
			.info.method = var->policy->method_names[method],
			.info.held = claim->held >> method & 1,
			.info.predicted = claim->predicted >> method & 1,
			.method = method,
		};
	}
}

static int describe_bookings(struct psmu_snapshot *snapshot, const struct positions *positions)
{
	const struct psm_snapshot *raw = snapshot->raw;
	size_t i, count = 0;

	for (i = 0; i < raw->claims.count; i++) {
		const struct psm_claim_info *claim = raw_record(raw, &raw->claims, i);

		count += __builtin_popcount(claim->held | claim->predicted);
	}
	snapshot->bookings = calloc(count + 1, sizeof(*snapshot->bookings));
	if (!snapshot->bookings)
		return -ENOMEM;

	for (i = 0; i < raw->claims.count; i++)
		describe_claim(snapshot, positions, raw_record(raw, &raw->claims, i));
	qsort(snapshot->bookings, count, sizeof(*snapshot->bookings), compare_bookings);
	for (i = snapshot->info.nr_bookings; i--;)
		snapshot->vars[snapshot->bookings[i].info.var->position].first_booking = i;
	return 0;
}

static int describe_deaths(struct psmu_snapshot *snapshot)
{
	const struct psm_section *section = &snapshot->raw->deaths;
	size_t i;

	snapshot->deaths = calloc(section->count + 1UL, sizeof(*snapshot->deaths));
	for (i = 0; snapshot->deaths && i < section->count; i++) {
		const struct psm_death *raw = raw_record(snapshot->raw, section, i);

		snapshot->deaths[i] = (struct psmu_death_info){ .tick = raw->tick,
								.levels = raw->levels,
								.damaging = raw->damaging };
		memcpy(snapshot->deaths[i].name, raw->name, sizeof(raw->name));
	}
	return snapshot->deaths ? 0 : -ENOMEM;
}

static int describe(struct psmu_snapshot *snapshot, struct engine *engine)
{
	const struct psm_snapshot *raw = snapshot->raw;
	struct positions positions = {
		.threads = map_positions(raw, &raw->threads, offsetof(struct psm_thread_info, id)),
		.vars = map_positions(raw, &raw->vars, offsetof(struct psm_var_info, id)),
	};
	const char *mistake = NULL, *folder = heap_label(&engine->values);
	int ret = -ENOMEM;

	describe_domain(snapshot, engine);
	if (raw->mistakes)
		mistake = heap_range(&engine->values, ANCHOR(first_mistake), MISTAKE_TEXT_SIZE);
	if (mistake)
		memcpy(snapshot->first_mistake, mistake, MISTAKE_TEXT_SIZE - 1);
	snapshot->threads = calloc(raw->threads.count + 1UL, sizeof(*snapshot->threads));
	snapshot->vars = calloc(raw->vars.count + 1UL, sizeof(*snapshot->vars));
	snapshot->folder = folder ? strndup(folder, PATH_MAX - 1) : NULL;
	if (positions.threads && positions.vars && snapshot->threads && snapshot->vars &&
	    (!folder || snapshot->folder)) {
		describe_vars(snapshot, &positions);
		ret = describe_threads(snapshot, &positions)	      ?:
			      describe_bookings(snapshot, &positions) ?:
									describe_deaths(snapshot);
	}
	free(positions.threads);
	free(positions.vars);
	ret = ret ?: snapshot_find_ports(snapshot, engine);
	if (ret || !raw->failure.error)
		return ret;

	snapshot->failure = report_failure(snapshot, engine);
	return snapshot->failure ? 0 : -ENOMEM;
}

int snapshot_take(struct engine *engine, struct psmu_snapshot **result)
{
	struct psmu_snapshot *snapshot = calloc(1, sizeof(*snapshot));
	int ret;

	if (!snapshot)
		return set_memory_error();
	ret = engine->ops->inspect(engine, &snapshot->raw);
	if (!ret && describe(snapshot, engine))
		ret = set_memory_error();
	if (ret) {
		psmu_snapshot_destroy(snapshot);
		return ret;
	}
	*result = snapshot;
	return 0;
}

void psmu_snapshot_destroy(struct psmu_snapshot *snapshot)
{
	size_t i;

	if (!snapshot)
		return;
	for (i = 0; snapshot->threads && i < snapshot->info.nr_threads; i++)
		free(snapshot->threads[i].made_name);
	free(snapshot->threads);
	free(snapshot->vars);
	free(snapshot->bookings);
	free(snapshot->deaths);
	free(snapshot->failure);
	free(snapshot->folder);
	free(snapshot->raw);
	free(snapshot);
}

const struct psmu_domain_info *psmu_snapshot_domain(const struct psmu_snapshot *snapshot)
{
	return &snapshot->info;
}

const struct psmu_thread_info *psmu_snapshot_thread(const struct psmu_snapshot *snapshot,
						    size_t position)
{
	return position < snapshot->info.nr_threads ? &snapshot->threads[position].info : NULL;
}

const struct psmu_var_info *psmu_snapshot_var(const struct psmu_snapshot *snapshot, size_t position)
{
	return position < snapshot->info.nr_vars ? &snapshot->vars[position].info : NULL;
}

const struct psmu_booking_info *psmu_snapshot_booking(const struct psmu_snapshot *snapshot,
						      size_t position)
{
	return position < snapshot->info.nr_bookings ? &snapshot->bookings[position].info : NULL;
}

const struct psmu_death_info *psmu_snapshot_death(const struct psmu_snapshot *snapshot,
						  uint64_t number)
{
	/* For a death that is forgotten, this wraps to a large number. */
	u64 place = number - (snapshot->info.total_deaths - snapshot->raw->deaths.count);

	return place < snapshot->raw->deaths.count ? &snapshot->deaths[place] : NULL;
}

const struct psm_death *snapshot_raw_death(const struct psmu_snapshot *snapshot, u64 number)
{
	const struct psmu_death_info *death = psmu_snapshot_death(snapshot, number);
	const struct psm_snapshot *raw = snapshot->raw;

	return death ? raw_record(raw, &raw->deaths, death - snapshot->deaths) : NULL;
}

const char *psmu_snapshot_failure(const struct psmu_snapshot *snapshot)
{
	return snapshot->failure;
}

uint64_t psmu_snapshot_mistakes(const struct psmu_snapshot *snapshot,
				const struct psmu_thread_info *thread)
{
	return thread ? snapshot->threads[thread->position].raw->mistakes : snapshot->raw->mistakes;
}

double psmu_snapshot_speed(const struct psmu_snapshot *snapshot)
{
	const struct psm_create *config = &snapshot->raw->config;

	if (config->clock != PSM_CLOCK_PERIODIC)
		return 0;
	return config->interval_ns ? (double)config->period_ns / (double)config->interval_ns : 1;
}

const char *psmu_snapshot_first_mistake(const struct psmu_snapshot *snapshot)
{
	return *snapshot->first_mistake ? snapshot->first_mistake : NULL;
}
