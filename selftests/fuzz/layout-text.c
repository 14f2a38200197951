// SPDX-License-Identifier: MIT
/*
 * Paths and values as a user types them. An input is PATH=VALUE, for a struct with every type.
 * What is parsed must stay within its part, and each leaf must read back as it is printed.
 */
#include <stdlib.h>

#include "fuzz/fuzz.h"
#include "layout/layout.h"
#include "layout/structs.h"

#define MUST(condition) ((condition) ? (void)0 : abort())

struct all {
	struct scalars s;
	struct arrays a;
	struct arm arm;
};

PSMU_LAYOUT(all_layout, struct all, (s, &scalars_layout), (a, &arrays_layout), (arm, &arm_layout));

/* @value has only the bytes of @part. */
struct parsed {
	const struct layout *layout;
	struct layout_part part;
	char *value;
};

static int read_back(const char *path, const struct layout_part *leaf, void *context)
{
	const struct parsed *parsed = context;
	u64 at = leaf->offset - parsed->part.offset;
	char text[64] = "", again[sizeof(text)] = "";
	FILE *out;

	if (at >= parsed->part.size)
		return 0;
	out = fmemopen(text, sizeof(text), "w");
	MUST(out);
	leaf_print(out, leaf->node, parsed->value + at);
	MUST(!fclose(out) && !layout_parse(parsed->layout, leaf, text, again));
	/* What follows a NaN in brackets is not printed. */
	MUST(!memcmp(again, parsed->value + at, leaf->size) || strstr(text, "nan"));
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct layout *layout;
	char *path = strndup((const char *)data, size), *text;
	struct parsed parsed;

	MUST(path && (layout || !layout_build(&all_layout, NULL, &layout)));
	parsed.layout = layout;
	text = strchrnul(path, '=');
	if (*text)
		*text++ = '\0';
	if (layout_find(layout, path, &parsed.part)) {
		MUST(parsed.part.offset + parsed.part.size <= sizeof(struct all));
		parsed.value = calloc(parsed.part.size, 1);
		MUST(parsed.value);
		if (!layout_parse(layout, &parsed.part, text, parsed.value))
			MUST(!layout_walk(layout, "", read_back, &parsed));
		free(parsed.value);
	}
	free(path);
	return 0;
}
