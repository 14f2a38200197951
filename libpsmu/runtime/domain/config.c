// SPDX-License-Identifier: MIT
/* From a domain's options to what the engine needs, and its members must agree on. */
#include <float.h>
#include <stdio.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/domain/domain.h"

#define DEFAULT_THREADS (1U << 18)
#define DEFAULT_OS_THREADS (1U << 12)
#define DEFAULT_VARIABLES (1U << 18)
#define DEFAULT_DEPTH (1U << 12)
#define DEFAULT_VALUE_BYTES (sizeof(long) == 8 ? 1ULL << 32 : 1ULL << 26)

#define OVERRUN_FLAGS (PSMU_DOMAIN_OVERRUN_SLIPS | PSMU_DOMAIN_OVERRUN_FAILS)
#define DOMAIN_FLAGS                                                                              \
	(PSMU_DOMAIN_GROUP | PSMU_DOMAIN_EXISTING | PSMU_DOMAIN_EVICTS | PSMU_DOMAIN_CARRIES_ON | \
	 PSMU_DOMAIN_STRICT | PSMU_DOMAIN_INTERRUPTIBLE | OVERRUN_FLAGS | PSMU_DOMAIN_OBSERVER)
#define MIN_WATCHDOG_NS NSEC_PER_MSEC

static int check_limit(const char *name, u64 value, u64 highest)
{
	if (value <= highest)
		return 0;
	return set_error(-EINVAL, "%s is %llu, and can be at most %llu", name, value, highest);
}

static int take_limits(struct psm_create *config, const struct psmu_domain_opts *opts)
{
	u64 bytes = opts->max_value_bytes ?: DEFAULT_VALUE_BYTES;

	/* Only what the heap has grown to is ever mapped. */
	config->values_size = PSM_MAX_VALUES_SIZE;
	config->limits = (struct psm_limits){
		.threads = opts->max_threads ?: DEFAULT_THREADS,
		.carriers = opts->max_os_threads ?: DEFAULT_OS_THREADS,
		.variables = opts->max_variables ?: DEFAULT_VARIABLES,
		.depth = opts->max_depth ?: DEFAULT_DEPTH,
		.value_bytes = bytes,
	};
	return check_limit("max_threads", opts->max_threads, PSM_MAX_THREADS) ||
	       check_limit("max_os_threads", opts->max_os_threads, PSM_MAX_CARRIERS) ||
	       check_limit("max_variables", opts->max_variables, PSM_MAX_VARIABLES) ||
	       check_limit("max_depth", opts->max_depth, PSM_MAX_DEPTH) ||
	       check_limit("max_value_bytes", bytes, PSM_MAX_VALUE_BYTES);
}

static int take_clock(struct psm_create *config, const struct psmu_domain_opts *opts)
{
	config->ticks = opts->ticks;
	config->period_ns = opts->period_ns;
	if (opts->clock == PSMU_CLOCK_PERIODIC ||
	    (opts->clock == PSMU_CLOCK_AUTO && opts->period_ns))
		config->clock = PSM_CLOCK_PERIODIC;
	else if (opts->clock == PSMU_CLOCK_STEPPED)
		config->clock = PSM_CLOCK_STEPPED;

	if (opts->clock > PSMU_CLOCK_STEPPED)
		return set_error(-EINVAL, "the domain's clock is unknown");
	if (config->clock == PSM_CLOCK_PERIODIC && !opts->period_ns)
		return set_error(-EINVAL, "a periodic clock needs a period_ns");
	if ((opts->flags & OVERRUN_FLAGS) == OVERRUN_FLAGS)
		return set_error(
			-EINVAL,
			"choose one of PSMU_DOMAIN_OVERRUN_SLIPS and PSMU_DOMAIN_OVERRUN_FAILS");
	return check_limit("ticks", opts->ticks, PSM_MAX_TICK) ||
	       check_limit("period_ns", opts->period_ns, PSM_MAX_PERIOD_NS);
}

/* The real time between two ticks, for PSM_CONTROL_INTERVAL. Returns 0 or -EINVAL. */
int interval_at_speed(u64 period_ns, double speed, u64 *interval_ns)
{
	double interval = (double)period_ns / speed;

	if (!(speed > 0 && speed <= DBL_MAX))
		return set_error(-EINVAL, "a clock's speed must be a positive number, not %g",
				 speed);
	if (period_ns && (interval < 1 || interval > PSM_MAX_PERIOD_NS))
		return set_error(
			-EINVAL,
			"at speed %g a period of %llu ns would take %s; from 1 ns to 39 hours is possible",
			speed, period_ns, interval < 1 ? "too little time" : "too long");
	/* A clock without a period ignores it. */
	*interval_ns = period_ns ? (u64)(2 * interval + 1) / 2 : 1;
	return 0;
}

static int check_watchdog(const struct psmu_domain_opts *opts)
{
	bool acts = opts->watchdog || opts->flags & PSMU_DOMAIN_EVICTS;

	if (opts->flags & PSMU_DOMAIN_EVICTS && opts->flags & PSMU_DOMAIN_OBSERVER)
		return set_error(-EINVAL, "an observer's watchdog cannot evict");
	if (acts && opts->watchdog_ns < MIN_WATCHDOG_NS)
		return set_error(-EINVAL, "a watchdog needs a watchdog_ns of at least 1 ms");
	if (opts->watchdog_ns && !acts)
		return set_error(-EINVAL, "watchdog_ns needs a watchdog, or PSMU_DOMAIN_EVICTS");
	return check_limit("watchdog_ns", opts->watchdog_ns, PSM_MAX_PERIOD_NS);
}

static void list_founders(struct shared_config *shared_config, const char *const *names)
{
	char *at = shared_config->founder_names;
	const char *end = at + sizeof(shared_config->founder_names) - sizeof("'', ...");
	u32 i;

	for (i = 0; names && names[i] && at + strlen(names[i]) + 2 < end; i++)
		at = stpcpy(stpcpy(stpcpy(at, i ? ", '" : "'"), names[i]), "'");
	if (!i || i < shared_config->config.nr_founders)
		stpcpy(at, i ? ", ..." : "none");
}

/* Sums the names' hashes, so that their order does not matter. */
static int take_founders(struct shared_config *shared_config, const char *const *names)
{
	const struct psm_limits *limits = &shared_config->config.limits;
	u32 count, i;

	for (count = 0; names && names[count]; count++) {
		if (check_name("founder", names[count]))
			return -EINVAL;
		if (count == min_u64(limits->threads, limits->carriers))
			return set_error(
				-EINVAL,
				"there are more founders than the limits allow (max_threads, max_os_threads)");
		for (i = 0; i < count; i++) {
			if (!strcmp(names[i], names[count]))
				return set_error(-EINVAL, "founder '%s' is listed twice", names[i]);
		}
		shared_config->founders +=
			hash_mix(hash_bytes(HASH_START, names[count], strlen(names[count])));
	}
	shared_config->config.nr_founders = count;
	list_founders(shared_config, names);
	return 0;
}

/* Also takes the struct as release 0.1 had it. Returns 0 or -EINVAL. */
int domain_opts_copy(struct psmu_domain_opts *opts, const struct psmu_domain_opts *given)
{
	size_t first_size = offsetof(struct psmu_domain_opts, socket_dir);

	return copy_grown_opts(opts, sizeof(*opts), first_size, given, "psmu_domain_opts");
}

/* Where a domain's members meet, or NULL for the abstract namespace. */
const char *domain_opts_folder(const struct psmu_domain_opts *opts)
{
	return opts->socket_dir && *opts->socket_dir ? opts->socket_dir : meet_default_folder();
}

/* With a @name, the domain is one to join. Returns 0 or -EINVAL. */
int shared_config_make(struct shared_config *shared_config, const char *name,
		       const struct psmu_domain_opts *opts)
{
	struct psm_create *config = &shared_config->config;
	const char *given = name ?: opts->name;

	memset(shared_config, 0, sizeof(*shared_config));
	if (opts->flags & ~DOMAIN_FLAGS)
		return set_error(-EINVAL, "the domain's flags have an unknown one");
	if (!name && opts->flags & PSMU_DOMAIN_OBSERVER)
		return set_error(-EINVAL, "PSMU_DOMAIN_OBSERVER is for psmu_domain_join()");
	if (!name && (opts->founders || opts->flags & PSMU_DOMAIN_EXISTING))
		return set_error(-EINVAL,
				 "founders and PSMU_DOMAIN_EXISTING are for psmu_domain_join()");
	if (name && opts->name)
		return set_error(-EINVAL, "a domain that is joined has no name in its options");
	if (opts->flags & PSMU_DOMAIN_GROUP ? opts->group == NO_GROUP : opts->group)
		return set_error(-EINVAL, "a group and PSMU_DOMAIN_GROUP go together");
	if ((given && check_name("domain", given)) || take_limits(config, opts) ||
	    take_clock(config, opts) || check_watchdog(opts) ||
	    take_founders(shared_config, opts->founders))
		return -EINVAL;

	snprintf(config->name, sizeof(config->name), "%s", given ?: program_invocation_short_name);
	config->abi = PSM_ABI_VERSION;
	config->flags = PSM_CREATE_RECOVER | (name ? PSM_CREATE_OPEN : 0) |
			(opts->flags & PSMU_DOMAIN_GROUP ? PSM_CREATE_GROUP : 0) |
			(opts->flags & PSMU_DOMAIN_CARRIES_ON ? PSM_CREATE_CARRY_ON : 0) |
			(opts->flags & PSMU_DOMAIN_OVERRUN_SLIPS ? PSM_CREATE_OVERRUN_SLIP : 0) |
			(opts->flags & PSMU_DOMAIN_OVERRUN_FAILS ? PSM_CREATE_OVERRUN_FAIL : 0);
	config->group = opts->group;
	shared_config->seed = opts->seed;
	return 0;
}
