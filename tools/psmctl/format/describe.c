// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>

#include "base/util.h"
#include "psmctl/format/describe.h"

struct address address_of(enum psmu_engine engine, uint64_t id)
{
	struct address address;

	snprintf(address.text, sizeof(address.text), "%s:%" PRIu64, psmu_engine_name(engine), id);
	return address;
}

struct duration duration_of(uint64_t ns)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	struct duration duration;
	double value = ns;
	size_t unit = 0;

	for (; value >= 999.5 && unit + 1 < ARRAY_SIZE(units); unit++)
		value /= 1000;
	snprintf(duration.text, sizeof(duration.text), value < 999.5 ? "%.3g %s" : "%.0f %s", value,
		 units[unit]);
	return duration;
}

enum colour outcome_colour(enum psmu_outcome outcome)
{
	return outcome == PSMU_FAILED ? COLOUR_BAD : COLOUR_NONE;
}

enum colour thread_state_colour(enum psmu_thread_state state)
{
	if (state == PSMU_THREAD_BLOCKED || state == PSMU_THREAD_QUEUED)
		return COLOUR_WARNING;
	return state == PSMU_THREAD_RUNNING ? COLOUR_GOOD : COLOUR_NONE;
}

const char *outcome_name(enum psmu_outcome outcome)
{
	switch (outcome) {
	case PSMU_RUNNING:
		return "running";
	case PSMU_DONE:
		return "done";
	case PSMU_KILLED:
		return "killed";
	case PSMU_EXPIRED:
		return "expired";
	case PSMU_FAILED:
		return "failed";
	}
	return "unknown";
}

const char *thread_state_name(enum psmu_thread_state state)
{
	switch (state) {
	case PSMU_THREAD_RUNNING:
		return "running";
	case PSMU_THREAD_BLOCKED:
		return "blocked";
	case PSMU_THREAD_PAUSED:
		return "paused";
	case PSMU_THREAD_JOINING:
		return "joining";
	case PSMU_THREAD_QUEUED:
		return "queued";
	case PSMU_THREAD_UNLINKED:
		return "unlinked";
	}
	return "unknown";
}

const char *clock_name(enum psmu_clock clock)
{
	switch (clock) {
	case PSMU_CLOCK_FREE:
		return "free";
	case PSMU_CLOCK_PERIODIC:
		return "periodic";
	case PSMU_CLOCK_STEPPED:
		return "stepped";
	case PSMU_CLOCK_AUTO:
		break;
	}
	return "unknown";
}

const char *waits_name(const struct psmu_domain_info *domain)
{
	if (domain->outcome != PSMU_RUNNING)
		return NULL;
	switch (domain->waits_for) {
	case PSMU_WAITS_THREADS:
		return "threads";
	case PSMU_WAITS_LINK:
		return "link";
	case PSMU_WAITS_MEMBERS:
		return "members";
	case PSMU_WAITS_CLOCK:
		return "clock";
	case PSMU_WAITS_STEP:
		return "step";
	case PSMU_WAITS_TOOL:
		return "tool";
	case PSMU_WAITS_NOTHING:
		return "nothing";
	}
	return "unknown";
}

const char *user_name(uid_t uid)
{
	const struct passwd *user = getpwuid(uid);
	static char number[16];

	if (user)
		return user->pw_name;
	snprintf(number, sizeof(number), "%u", uid);
	return number;
}

void describe_tick(struct json *json, const char *key, uint64_t tick)
{
	if (tick == UINT64_MAX)
		json_null(json, key);
	else
		json_number(json, key, tick);
}

void describe_nonzero(struct json *json, const char *key, uint64_t value)
{
	if (value)
		json_number(json, key, value);
	else
		json_null(json, key);
}

void describe_domain(struct json *json, const struct psmu_domain_info *domain)
{
	json_string(json, "domain", address_of(domain->engine, domain->id).text);
	json_string(json, "engine", psmu_engine_name(domain->engine));
	json_number(json, "id", domain->id);
	json_string(json, "label", domain->name);
	json_number(json, "uid", domain->owner);
	json_string(json, "state", outcome_name(domain->outcome));
	json_number(json, "tick", domain->tick);
	json_string(json, "clock", clock_name(domain->clock));
	json_number(json, "period_ns", domain->period_ns);
	json_string(json, "waits_for", waits_name(domain));
	json_number(json, "waiting_ns", domain->waiting_ns);
	describe_tick(json, "held_at", domain->held_at);

	json_begin_object(json, "counts");
	json_number(json, "threads", domain->nr_threads);
	json_number(json, "running", domain->nr_running);
	json_number(json, "blocked", domain->nr_blocked);
	json_number(json, "paused", domain->nr_paused);
	json_number(json, "unlinked", domain->nr_unlinked);
	json_number(json, "variables", domain->nr_vars);
	json_number(json, "bookings", domain->nr_bookings);
	json_number(json, "held", domain->nr_held);
	json_end_object(json);

	json_begin_object(json, "totals");
	json_number(json, "waits", domain->total_waits);
	json_number(json, "wakeups", domain->total_wakeups);
	json_number(json, "forks", domain->total_forks);
	json_number(json, "overruns", domain->total_overruns);
	json_number(json, "deaths", domain->total_deaths);
	json_end_object(json);
}

void describe_speed(struct json *json, const struct psmu_snapshot *snapshot)
{
	char text[32];

	snprintf(text, sizeof(text), "%.15g", psmu_snapshot_speed(snapshot));
	json_literal(json, "speed", psmu_snapshot_speed(snapshot) ? text : "null");
}

void describe_failure(struct json *json, const struct psmu_snapshot *snapshot)
{
	const char *report = psmu_snapshot_failure(snapshot);

	if (!report) {
		json_null(json, "failure");
		return;
	}
	json_begin_object(json, "failure");
	json_number(json, "errno", -psmu_snapshot_domain(snapshot)->error);
	json_string(json, "report", report);
	json_end_object(json);
}
