// SPDX-License-Identifier: MIT
/* Types and leaves as text. */
#include <float.h>
#include <stdlib.h>

#include "layout/c-locale.h"
#include "layout/layout.h"

const char *field_type_name(u32 type)
{
	static const char *const names[] = {
		[PSMU_FIELD_BOOL] = "bool",	[PSMU_FIELD_I8] = "int8",
		[PSMU_FIELD_I16] = "int16",	[PSMU_FIELD_I32] = "int32",
		[PSMU_FIELD_I64] = "int64",	[PSMU_FIELD_U8] = "uint8",
		[PSMU_FIELD_U16] = "uint16",	[PSMU_FIELD_U32] = "uint32",
		[PSMU_FIELD_U64] = "uint64",	[PSMU_FIELD_F32] = "float32",
		[PSMU_FIELD_F64] = "float64",	[PSMU_FIELD_TEXT] = "text",
		[PSMU_FIELD_STRUCT] = "struct",
	};

	return names[type];
}

/* Such as "float32[3][4]" or "text(16)". */
void node_print_type(FILE *out, const struct layout *layout, const struct layout_node *node)
{
	u32 i;

	fputs(field_type_name(node->type), out);
	if (node->type == PSMU_FIELD_TEXT)
		fprintf(out, "(%llu)", node->element_size);
	for (i = 0; i < node->rank; i++)
		fprintf(out, "[%llu]", node_shape(layout, node)[i]);
}

/* With no more digits than it takes to read back exactly. */
static void print_real(FILE *out, double number, bool single)
{
	locale_t previous = c_locale_enter();
	char text[40];
	int digits;

	for (digits = single ? FLT_DIG : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, number);
		if ((single ? strtof(text, NULL) : strtod(text, NULL)) == number)
			break;
	}
	c_locale_leave(previous);
	fputs(text, out);
}

/* Several times quicker than fprintf(), which counts in the million numbers of a camera frame. */
static void print_unsigned(FILE *out, u64 number)
{
	char text[sizeof("18446744073709551615")], *start = text + sizeof(text);

	do
		*--start = (char)('0' + number % 10);
	while (number /= 10);
	fwrite(start, 1, text + sizeof(text) - start, out);
}

/* Prints a bool or a number, or a text as it is. @element need not be aligned. */
void leaf_print(FILE *out, const struct layout_node *node, const void *element)
{
	union leaf_value leaf = {};

	memcpy(&leaf, element, field_type_size(node->type));
	switch (node->type) {
	case PSMU_FIELD_BOOL:
		fputs(leaf.u8 ? "true" : "false", out);
		break;
	case PSMU_FIELD_I8:
	case PSMU_FIELD_I16:
		fprintf(out, "%d", node->type == PSMU_FIELD_I8 ? leaf.i8 : leaf.i16);
		break;
	case PSMU_FIELD_I32:
	case PSMU_FIELD_I64:
		fprintf(out, "%lld", node->type == PSMU_FIELD_I32 ? leaf.i32 : leaf.i64);
		break;
	case PSMU_FIELD_U8:
	case PSMU_FIELD_U16:
		print_unsigned(out, node->type == PSMU_FIELD_U8 ? leaf.u8 : leaf.u16);
		break;
	case PSMU_FIELD_U32:
	case PSMU_FIELD_U64:
		print_unsigned(out, node->type == PSMU_FIELD_U32 ? leaf.u32 : leaf.u64);
		break;
	case PSMU_FIELD_F32:
		print_real(out, leaf.f32, true);
		break;
	case PSMU_FIELD_F64:
		print_real(out, leaf.f64, false);
		break;
	default:
		fwrite(element, 1, strnlen(element, node->element_size), out);
	}
}
