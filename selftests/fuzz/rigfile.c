// SPDX-License-Identifier: MIT
/*
 * Any bytes as a rig file. A rig that is accepted must keep the promises of rigfile.h, and be the
 * same as Windows would save it. Each line of a refusal must name the file.
 */
#include <stdlib.h>

#include "base/error.h"
#include "fuzz/fuzz.h"
#include "rigfile/describe.h"
#include "uapi/psm.h"

#define MUST(condition) ((condition) ? (void)0 : abort())

static void check_pairs(const struct rig_pairs *pairs)
{
	for (size_t i = 0; i < pairs->all.count; i++) {
		const struct rig_pair *pair = &pairs->all.at[i];

		MUST(*pair->key && pair->value && pair->key_place.line && pair->value_place.line);
		MUST(!i || strcmp(pair->key, pairs->all.at->key));
	}
}

static void check_member(const struct rig_member *member)
{
	MUST(!check_name("member", member->name) && *member->name != '~');
	MUST(member->argv[0] && *member->argv[0]);
	MUST(member->priority >= 0 && member->priority <= 99);
	MUST(!member->cpus || CPU_COUNT_S(member->cpus_size, member->cpus));
	check_pairs(&member->inputs);
	check_pairs(&member->outputs);
	check_pairs(&member->parameters);
	check_pairs(&member->env);
}

static void check_rig(const struct rig *rig)
{
	MUST(rig->period_ns <= PSM_MAX_PERIOD_NS && rig->ticks <= PSM_MAX_TICK);
	MUST(!(rig->ticks && rig->duration_ns) && rig->speed >= 0);
	MUST(rig->join_timeout_ns && rig->exit_timeout_ns && rig->members.count);
	check_pairs(&rig->parameters);
	for (size_t i = 0; i < rig->members.count; i++) {
		check_member(&rig->members.at[i]);
		MUST(!i || strcmp(rig->members.at[i - 1].name, rig->members.at[i].name) < 0);
	}
}

/* Returns the rig's description, to be passed to free(); or NULL if it is refused. */
static char *read_and_check(const char *bytes, size_t size)
{
	char *text = NULL, *reason;
	struct rig rig;

	reason = rig_parse(&rig, "f", bytes, size);
	if (reason) {
		MUST(!strncmp(reason, "f:", 2));
		for (char *end = strchr(reason, '\n'); end; end = strchr(end + 1, '\n'))
			MUST(!strncmp(end, "\nf:", 3));
	} else {
		FILE *out = open_memstream(&text, &size);

		MUST(out);
		check_rig(&rig);
		describe_rig(out, &rig);
		MUST(!fclose(out));
	}
	free(reason);
	rig_release(&rig);
	return text;
}

static void check_as_on_windows(const uint8_t *data, size_t size, const char *expected)
{
	char *copy = malloc(2 * size + sizeof("\xef\xbb\xbf")), *end, *again;

	MUST(copy);
	end = stpcpy(copy, "\xef\xbb\xbf");
	for (size_t i = 0; i < size; i++) {
		if (data[i] == '\n' && end[-1] != '\r')
			*end++ = '\r';
		*end++ = data[i];
	}
	again = read_and_check(copy, end - copy);
	MUST(again && !strcmp(again, expected));
	free(again);
	free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = read_and_check((const char *)data, size);

	/* Only a file in UTF-16 can have a NUL byte. */
	if (text && !memchr(data, 0, size))
		check_as_on_windows(data, size, text);
	free(text);
	return 0;
}
