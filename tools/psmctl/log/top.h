/* SPDX-License-Identifier: MIT */
/* The reports of psmctl top. */
#ifndef PSMCTL_LOG_TOP_H
#define PSMCTL_LOG_TOP_H

#include <stdio.h>

#include "psmctl/log/profile.h"

enum top_order {
	TOP_BY_CRITICAL,
	TOP_BY_RUNNING,
	TOP_BY_BLOCKED,
	TOP_BY_NAME,
	TOP_NR_ORDERS
};

/* In text, the lines above the table. */
#define TOP_SUMMARY_LINES 6

/**
 * struct top_report - one interval
 * @domain: its state at the end of the interval
 * @profile: what the log has shown of the interval
 * @length_ns: at least 1
 * @ticks: by how many the clock has moved on
 * @overruns: how many of those were late
 */
struct top_report {
	const struct psmu_domain_info *domain;
	const struct profile *profile;
	u64 length_ns;
	u64 ticks;
	u64 overruns;
};

const char *top_order_name(enum top_order order);
void top_text(FILE *out, const struct top_report *report, enum top_order order);
void top_json(const struct top_report *report, enum top_order order);

#endif /* PSMCTL_LOG_TOP_H */
