/* SPDX-License-Identifier: MIT */
/* The words for what a snapshot holds, the same in every command and format. */
#ifndef PSMCTL_FORMAT_DESCRIBE_H
#define PSMCTL_FORMAT_DESCRIBE_H

#include <psmu/inspect.h>

#include "psmctl/format/colour.h"
#include "psmctl/format/json.h"

/* ENGINE:ID, which names a domain for certain. */
struct address {
	char text[32];
};

struct address address_of(enum psmu_engine engine, uint64_t id);

/* A time as text, to three digits and with a unit. */
struct duration {
	char text[24];
};

struct duration duration_of(uint64_t ns);

enum colour outcome_colour(enum psmu_outcome outcome);
enum colour thread_state_colour(enum psmu_thread_state state);

const char *outcome_name(enum psmu_outcome outcome);
const char *thread_state_name(enum psmu_thread_state state);
const char *clock_name(enum psmu_clock clock);
/* What keeps the domain from its next tick, or NULL if it has ended. */
const char *waits_name(const struct psmu_domain_info *domain);
/* The uid in digits if the user has no name. Valid until the next call. */
const char *user_name(uid_t uid);

/* UINT64_MAX, which stands for never, gives null. */
void describe_tick(struct json *json, const char *key, uint64_t tick);
/* 0, which stands for unknown, gives null. */
void describe_nonzero(struct json *json, const char *key, uint64_t value);
/* Adds the domain's own members to an open object. */
void describe_domain(struct json *json, const struct psmu_domain_info *domain);
/* Adds the member "speed". */
void describe_speed(struct json *json, const struct psmu_snapshot *snapshot);
/* Adds the member "failure". */
void describe_failure(struct json *json, const struct psmu_snapshot *snapshot);

#endif /* PSMCTL_FORMAT_DESCRIBE_H */
