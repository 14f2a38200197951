// SPDX-License-Identifier: MIT
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/util.h"
#include "psmctl/format/value.h"
#include "psmctl/psmctl.h"

size_t value_element_size(enum psmu_kind kind)
{
	if (kind == PSMU_I64 || kind == PSMU_F64)
		return sizeof(int64_t);
	return kind == PSMU_I32 || kind == PSMU_F32 ? sizeof(int32_t) : 1;
}

size_t value_count(const struct psmu_var_info *var)
{
	if (!var->value)
		return 0;
	return min_u64(var->value_bytes, PSMU_MAX_VIEW) / value_element_size(var->kind);
}

static struct element real_element(double number, bool single)
{
	struct element element = { .finite = isfinite(number) };

	for (int digits = single ? FLT_DIG : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
		snprintf(element.text, sizeof(element.text), "%.*g", digits, number);
		if ((single ? strtof(element.text, NULL) : strtod(element.text, NULL)) == number)
			break;
	}
	return element;
}

struct element value_element(const struct psmu_var_info *var, size_t index)
{
	size_t size = value_element_size(var->kind);
	struct element element = { .finite = true };
	union {
		int64_t i64;
		double f64;
		int32_t i32;
		float f32;
		unsigned char byte;
	} number = {};

	memcpy(&number, (const char *)var->value + index * size, size);
	if (var->kind == PSMU_F64 || var->kind == PSMU_F32)
		return real_element(var->kind == PSMU_F64 ? number.f64 : number.f32,
				    var->kind == PSMU_F32);
	if (var->kind != PSMU_I64)
		number.i64 = var->kind == PSMU_I32 ? number.i32 : number.byte;
	snprintf(element.text, sizeof(element.text), "%" PRId64, number.i64);
	return element;
}

bool value_is_absent(const struct psmu_var_info *var)
{
	return !strcmp(var->state, "absent");
}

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

static void put_bytes(FILE *out, const char *bytes, size_t count)
{
	if (is_text(bytes, count)) {
		fprintf(out, "\"%.*s\"", (int)count, bytes);
		return;
	}
	for (size_t i = 0; i < count; i++)
		fprintf(out, "%c%02x", i ? ' ' : '<', (unsigned char)bytes[i]);
	fputc('>', out);
}

static void put_numbers(FILE *out, const struct psmu_var_info *var, size_t count)
{
	if (count == 1) {
		fputs(value_element(var, 0).text, out);
		return;
	}
	for (size_t i = 0; i < count; i++)
		fprintf(out, "%s%s", i ? ", " : "[", value_element(var, i).text);
	fputc(']', out);
}

char *value_text(const struct psmu_var_info *var)
{
	size_t count = value_count(var), size;
	char *text = NULL;
	FILE *out;

	if (!count || value_is_absent(var))
		return NULL;
	out = need(open_memstream(&text, &size));
	if (var->kind == PSMU_BYTES)
		put_bytes(out, var->value, count);
	else
		put_numbers(out, var, count);
	if (var->value_bytes > PSMU_MAX_VIEW)
		fprintf(out, "... (%" PRIu64 " bytes)", var->value_bytes);
	return need(fclose(out) ? NULL : text);
}

void value_json(struct json *json, const struct psmu_var_info *var)
{
	static const char *const kinds[] = {
		[PSMU_BYTES] = "bytes", [PSMU_I64] = "i64", [PSMU_F64] = "f64",
		[PSMU_I32] = "i32",	[PSMU_F32] = "f32",
	};

	if (!var->value || value_is_absent(var)) {
		json_null(json, "kind");
		json_null(json, "value");
		json_null(json, "value_bytes");
		return;
	}
	json_string(json, "kind", kinds[var->kind]);
	json_begin_array(json, "value");
	for (size_t i = 0; i < value_count(var); i++) {
		struct element element = value_element(var, i);

		/* JSON has no infinity and no NaN. */
		if (element.finite)
			json_literal(json, NULL, element.text);
		else
			json_string(json, NULL, element.text);
	}
	json_end_array(json);
	json_number(json, "value_bytes", var->value_bytes);
}
