/* SPDX-License-Identifier: MIT */
/* All that a rig means, without its places, as text that tests can compare. */
#ifndef SELFTESTS_RIGFILE_DESCRIBE_H
#define SELFTESTS_RIGFILE_DESCRIBE_H

#include <stdio.h>

#include "psmctl/rigfile/rigfile.h"

static inline void describe_pairs(FILE *out, const char *what, const struct rig_pairs *pairs)
{
	for (size_t i = 0; i < pairs->all.count; i++)
		fprintf(out, " %s:%s=<%s>", what, pairs->all.at[i].key, pairs->all.at[i].value);
}

static inline void describe_member(FILE *out, const struct rig_member *member)
{
	static const char *const policies[] = { "", " stop", " restart", " ignore" };

	fprintf(out, "%s:", member->name);
	for (char **word = member->argv; *word; word++)
		fprintf(out, " <%s>", *word);
	describe_pairs(out, "input", &member->inputs);
	describe_pairs(out, "output", &member->outputs);
	describe_pairs(out, "parameter", &member->parameters);
	describe_pairs(out, "env", &member->env);
	fputs(policies[member->on_failure], out);
	if (member->on_failure == ON_FAILURE_RESTART)
		fprintf(out, "=%u", member->max_restarts);
	for (size_t cpu = 0; member->cpus && cpu < 8 * member->cpus_size; cpu++) {
		if (CPU_ISSET_S(cpu, member->cpus_size, member->cpus))
			fprintf(out, " cpu=%zu", cpu);
	}
	if (member->priority)
		fprintf(out, " priority=%d", member->priority);
	if (member->node)
		fprintf(out, " node=%u", member->node);
}

static inline void describe_rig(FILE *out, const struct rig *rig)
{
	static const char *const overruns[] = { "unstated", "catch-up", "slip", "fail" };

	fprintf(out, "period=%llu duration=%llu ticks=%llu speed=%g overrun=%s join=%llu exit=%llu",
		rig->period_ns, rig->duration_ns, rig->ticks, rig->speed, overruns[rig->overrun],
		rig->join_timeout_ns, rig->exit_timeout_ns);
	describe_pairs(out, "parameter", &rig->parameters);
	for (size_t i = 0; i < rig->members.count; i++) {
		fputc('\n', out);
		describe_member(out, &rig->members.at[i]);
	}
}

#endif /* SELFTESTS_RIGFILE_DESCRIBE_H */
