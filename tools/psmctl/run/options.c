// SPDX-License-Identifier: MIT
/*
 * The domain's options. What the file states overrides the programs. Of the rest, each is as those
 * programs ask that mind, and they must agree. So the order of their starts makes no difference.
 */
#include <math.h>

#include "psmctl/run/launcher.h"

#define OVERRUN_FLAGS (PSMU_DOMAIN_OVERRUN_SLIPS | PSMU_DOMAIN_OVERRUN_FAILS)

/**
 * struct option_rule - one of struct launch_options
 * @what: for messages
 * @offset: where it is
 * @mask: its bits there
 * @key: the key of the file that settles it, or NULL
 */
struct option_rule {
	const char *what;
	size_t offset;
	u64 mask;
	const char *key;
};

#define RULE(field, key)                                                        \
	{                                                                       \
#field, offsetof(struct launch_options, field), UINT64_MAX, key \
	}

static const struct option_rule rules[] = {
	RULE(ticks, "ticks"),
	RULE(period_ns, "period"),
	RULE(clock, "speed"),
	{ "flags for overruns", offsetof(struct launch_options, flags), OVERRUN_FLAGS, "overrun" },
	RULE(seed, NULL),
	RULE(max_value_bytes, NULL),
	RULE(max_threads, NULL),
	RULE(max_os_threads, NULL),
	RULE(max_variables, NULL),
	RULE(max_depth, NULL),
	RULE(engine, NULL),
	RULE(group, NULL),
};

static bool is_stated(const struct rig *rig, const char *key)
{
	if (!key)
		return false;
	if (!strcmp(key, "ticks"))
		return rig->ticks || rig->duration_ns;
	if (!strcmp(key, "period"))
		return rig->period_ns;
	return strcmp(key, "speed") ? rig->overrun != OVERRUN_UNSTATED : rig->speed != 0;
}

/* A program that takes a domain as it is has no say, as without a launcher. */
static bool has_say(const struct run_member *member)
{
	return member->has_options && !(member->options.flags & PSMU_DOMAIN_EXISTING);
}

static u64 value_of(const struct launch_options *options, const struct option_rule *rule)
{
	u64 value;

	memcpy(&value, (const char *)options + rule->offset, sizeof(value));
	return value & rule->mask;
}

static void merge_one(const struct launcher *launcher, const struct option_rule *rule,
		      struct launch_options *merged, struct lines *problems)
{
	const struct run_member *member, *first = NULL;
	u64 value = 0;

	for_each_member(member, launcher) {
		u64 own = has_say(member) ? value_of(&member->options, rule) : 0;

		if (!own || own == value)
			continue;
		if (first) {
			lines_add(
				problems,
				"members '%s' and '%s' ask for different %s: %llu and %llu; %s%s%s",
				first->spec->name, member->spec->name, rule->what, value, own,
				rule->key ? "state '" : "make them agree", rule->key ?: "",
				rule->key ? "' in the rig file" : "");
			return;
		}
		first = member;
		value = own;
	}
	memcpy((char *)merged + rule->offset, &value, sizeof(value));
}

static struct psmu_domain_opts merge_programs(const struct launcher *launcher,
					      struct lines *problems)
{
	struct launch_options merged = { 0 };
	const struct run_member *member;

	for (size_t i = 0; i < ARRAY_SIZE(rules); i++)
		if (!is_stated(&launcher->rig, rules[i].key))
			merge_one(launcher, &rules[i], &merged, problems);
	for_each_member(member, launcher)
		if (has_say(member))
			merged.flags |= member->options.flags &
					(PSMU_DOMAIN_CARRIES_ON | PSMU_DOMAIN_GROUP);
	return (struct psmu_domain_opts){ .size = sizeof(struct psmu_domain_opts),
					  .ticks = merged.ticks,
					  .period_ns = merged.period_ns,
					  .seed = merged.seed,
					  .max_value_bytes = merged.max_value_bytes,
					  .max_threads = merged.max_threads,
					  .max_os_threads = merged.max_os_threads,
					  .max_variables = merged.max_variables,
					  .max_depth = merged.max_depth,
					  .engine = merged.engine,
					  .clock = merged.clock,
					  .group = merged.group,
					  .flags = merged.flags };
}

static void take_length(const struct launcher *launcher, struct psmu_domain_opts *opts,
			struct lines *problems)
{
	const struct rig *rig = &launcher->rig;

	opts->ticks = rig->ticks ?: opts->ticks;
	if (rig->ticks || !rig->duration_ns)
		return;
	if (!opts->period_ns) {
		problem_add(
			launcher, problems, rig->duration_place,
			"a duration needs a period, and neither the file nor a program has one");
		return;
	}
	opts->ticks = (rig->duration_ns - 1) / opts->period_ns + 1;
	if (opts->ticks > PSM_MAX_TICK)
		problem_add(launcher, problems, rig->duration_place,
			    "this is more than the %llu ticks that a run can have", PSM_MAX_TICK);
}

static void take_clock(const struct launcher *launcher, struct psmu_domain_opts *opts,
		       struct lines *problems)
{
	const struct rig *rig = &launcher->rig;
	u64 interval_ns;

	if (rig->overrun == OVERRUN_SLIP)
		opts->flags |= PSMU_DOMAIN_OVERRUN_SLIPS;
	if (rig->overrun == OVERRUN_FAIL)
		opts->flags |= PSMU_DOMAIN_OVERRUN_FAILS;
	/* A member under a debugger is late, and the others should not race to make up for that. */
	if (launcher->has_wrapper)
		opts->flags = (opts->flags & ~OVERRUN_FLAGS) | PSMU_DOMAIN_OVERRUN_SLIPS;

	if (rig->speed == 0)
		return;
	opts->clock = isinf(rig->speed) ? PSMU_CLOCK_FREE : PSMU_CLOCK_PERIODIC;
	if (opts->clock == PSMU_CLOCK_FREE)
		return;
	if (!opts->period_ns)
		problem_add(
			launcher, problems, rig->speed_place,
			"a speed other than max needs a period, and neither the file nor a program has one");
	else if (interval_at_speed(opts->period_ns, rig->speed, &interval_ns))
		problem_add(launcher, problems, rig->speed_place, "%s", psmu_last_error());
}

/* Once all members have given theirs. Returns false if that has failed the run. */
bool options_merge(struct launcher *launcher, struct psmu_domain_opts *opts)
{
	struct lines problems = { 0 };

	*opts = merge_programs(launcher, &problems);
	opts->period_ns = launcher->rig.period_ns ?: opts->period_ns;
	if (!problems.all.count) {
		take_length(launcher, opts, &problems);
		take_clock(launcher, opts, &problems);
	}
	run_fail_with(launcher, STATUS_USAGE, &problems);
	return !launcher->outcome.is_failing;
}
