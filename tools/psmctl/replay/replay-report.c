// SPDX-License-Identifier: MIT
/* Saying where a run differs. */
#include <stdarg.h>
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/replay/replay.h"

/* Notes a divergence, unless there is one already, and ends the replay. @domain may be NULL. */
void diverge(struct replay *replay, const struct supervised *domain, u64 tick, const char *fmt, ...)
{
	struct divergence *divergence = &replay->divergence;
	va_list args;

	if (divergence->what || replay->supervisor.status)
		return;
	replay->supervisor.done = true;
	divergence->tick = tick;
	if (domain)
		memcpy(divergence->label, domain->label, sizeof(divergence->label));
	va_start(args, fmt);
	divergence->what = need_vformat(fmt, args);
	va_end(args);
}

/* Not escaped, and to be passed to free(). */
char *divergence_text(const struct divergence *divergence)
{
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));

	if (divergence->tick != PSM_NEVER)
		fprintf(out, "in tick %llu of '%s', ", divergence->tick, divergence->label);
	fputs(divergence->what, out);
	if (divergence->nr_others)
		fprintf(out, " (and %zu more after it)", divergence->nr_others);
	fclose(out);
	return need(text);
}

void divergence_json(struct json *json, const struct divergence *divergence)
{
	char *text;

	if (!divergence->what) {
		json_null(json, "divergence");
		return;
	}
	text = divergence_text(divergence);
	json_begin_object(json, "divergence");
	json_string(json, "domain", *divergence->label ? divergence->label : NULL);
	describe_tick(json, "tick", divergence->tick);
	json_string(json, "variable", *divergence->variable ? divergence->variable : NULL);
	json_string(json, "thread", *divergence->thread ? divergence->thread : NULL);
	json_string(json, "field", divergence->values.field);
	json_string(json, "value", divergence->values.now);
	json_string(json, "value_before", divergence->values.then);
	json_string(json, "message", text);
	json_end_object(json);
	free(text);
}

void divergence_release(struct divergence *divergence)
{
	free(divergence->what);
	free(divergence->values.field);
	free(divergence->values.now);
	free(divergence->values.then);
	free(divergence->values.phrase);
}
