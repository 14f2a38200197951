// SPDX-License-Identifier: MIT
#include <sched.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/hash.h"
#include "base/os.h"
#include "runtime/thread/jitter.h"

#define DEFAULT_MAX_USEC 200
#define HIGHEST_MAX_USEC 1000000

/* Digits only: strtoull() alone would take signs and spaces. Returns 0 for anything else. */
static u64 parse_positive(const char **text)
{
	char *end;
	u64 value;

	if (**text < '0' || **text > '9')
		return 0;
	errno = 0;
	value = strtoull(*text, &end, 10);
	*text = end;
	return errno ? 0 : value;
}

int jitter_configure(struct jitter *settings)
{
	const char *text = secure_getenv("PSM_JITTER"), *at = text;
	u64 max_usec = DEFAULT_MAX_USEC;

	settings->one_in = 1;
	if (!text || !*text || !strcmp(text, "0"))
		return 0;
	settings->state = parse_positive(&at);
	if (*at == ':') {
		at++;
		max_usec = parse_positive(&at);
	}
	if (*at == ':') {
		at++;
		settings->one_in = parse_positive(&at);
	}
	if (*at || !settings->state || !settings->one_in || !max_usec ||
	    max_usec > HIGHEST_MAX_USEC)
		return set_error(
			-EINVAL,
			"PSM_JITTER is '%.40s'; it must be SEED[:MICROSECONDS[:ONE_IN]], all positive, with at most %d microseconds",
			text, HIGHEST_MAX_USEC);
	settings->max_ns = max_usec * NSEC_PER_USEC;
	return 0;
}

u64 jitter_random(struct jitter *jitter)
{
	return random_next(&jitter->state);
}

void jitter_init(struct jitter *jitter, const struct jitter *settings, u64 stream)
{
	*jitter = *settings;
	jitter->state = jitter_random(jitter) + stream;
}

void jitter_delay(struct jitter *jitter)
{
	u64 random = jitter_random(jitter);

	if (jitter->one_in > 1 && jitter_random(jitter) % jitter->one_in)
		return;
	if (random % 4 == 0) {
		struct timespec time = to_timespec(random / 4 % jitter->max_ns);

		nanosleep(&time, NULL);
	} else if (random % 4 == 1) {
		sched_yield();
	}
}
