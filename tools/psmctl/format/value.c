// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/value.h"
#include "psmctl/psmctl.h"

/* Printable ASCII, perhaps with line ends, and with nothing but zeroes after it. */
static bool is_text(const char *bytes, size_t count)
{
	size_t length = strnlen(bytes, count);

	for (size_t i = 0; i < length; i++)
		if ((bytes[i] < ' ' || bytes[i] > '~') && bytes[i] != '\n')
			return false;
	/* One character and then zeroes is more likely a small number. */
	if (length < 2 && count > 1)
		return false;
	return length && !memchr_inv(bytes + length, 0, count - length);
}

static void put_text(FILE *out, const char *bytes, size_t count)
{
	putc('"', out);
	fwrite(bytes, 1, strnlen(bytes, count), out);
	putc('"', out);
}

static void put_bytes(FILE *out, const char *bytes, size_t count)
{
	static const char digits[] = "0123456789abcdef";

	if (is_text(bytes, count)) {
		put_text(out, bytes, count);
		return;
	}
	for (size_t i = 0; i < count; i++) {
		unsigned char byte = bytes[i];

		fwrite((char[]){ i ? ' ' : '<', digits[byte / 16], digits[byte % 16] }, 1, 3, out);
	}
	putc('>', out);
}

static void put_numbers(FILE *out, const struct layout_node *node, const char *numbers,
			size_t count)
{
	if (count == 1) {
		leaf_print(out, node, numbers);
		return;
	}
	for (size_t i = 0; i < count; i++) {
		fputs(i ? ", " : "[", out);
		leaf_print(out, node, numbers + i * node->element_size);
	}
	putc(']', out);
}

char *value_text(const struct value *value, u64 most)
{
	const struct layout_node *node = node_of_kind(value->info.kind);
	size_t size = min_u64(value->size, most), length;
	char *text = NULL;
	FILE *out;

	if (size < node->element_size || value_is_absent(value))
		return NULL;
	out = need(open_memstream(&text, &length));
	if (value->info.kind == PSMU_BYTES)
		put_bytes(out, value->info.value, size);
	else
		put_numbers(out, node, value->info.value, size / node->element_size);
	if (value->info.value_bytes > size)
		fprintf(out, "... (%" PRIu64 " bytes)", value->info.value_bytes);
	return need(fclose(out) ? NULL : text);
}

char *leaf_text(const struct layout_node *node, const void *element)
{
	char *text = NULL;
	size_t length;
	FILE *out = need(open_memstream(&text, &length));

	if (node->type == PSMU_FIELD_TEXT)
		put_text(out, element, node->element_size);
	else
		leaf_print(out, node, element);
	return need(fclose(out) ? NULL : text);
}
