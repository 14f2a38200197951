// SPDX-License-Identifier: MIT
/* The calls to try: making their arguments, and showing values to the reader. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

#define MAX_SHOWN 8
/* How many values a result of any size has room for, by default. */
#define RESULT_VALUES 4

static const int64_t integers[] = { 1, 2, 0, -1 };
/* Sums of these round, and their minimum can depend on the order. */
static const double reals[] = { 0.1, 0.4, -1e20, 0.0, -0.0, NAN };
/* Bytes of no known kind may be doubles, so they get some of those too. */
#define GUESSED_REALS 2

union scalar {
	int64_t i64;
	int32_t i32;
	int8_t i8;
	double f64;
	float f32;
};

static bool is_real(enum psmu_kind kind)
{
	return kind == PSMU_F64 || kind == PSMU_F32;
}

/* PSMU_BYTES if the method's @declared size does not say that it holds the variable's values. */
static enum psmu_kind kind_of(const struct checker *checker, size_t declared, size_t size)
{
	enum psmu_kind kind = checker->prototype.object.kind;
	bool values = declared == PSMU_VALUE_SIZE || declared == PSMU_KEY_SIZE ||
		      declared == PSMU_ANY_SIZE;

	return values && size % kind_size(kind) == 0 ? kind : PSMU_BYTES;
}

static enum psmu_kind widest_integer(size_t size)
{
	if (size % sizeof(int32_t))
		return PSMU_BYTES;
	return size % sizeof(int64_t) ? PSMU_I32 : PSMU_I64;
}

/* The elements of a vector differ, so that no one sample is the minimum in every element. */
static void fill_numbers(char *bytes, size_t size, enum psmu_kind kind, unsigned int index)
{
	size_t at, width = kind_size(kind);

	for (at = 0; at < size; at += width, index++) {
		int64_t integer = integers[index % ARRAY_SIZE(integers)];
		double real = reals[index % ARRAY_SIZE(reals)];
		union scalar number = { .i64 = integer };

		if (kind == PSMU_F64)
			number.f64 = real;
		else if (kind == PSMU_F32)
			number.f32 = (float)real;
		else if (kind == PSMU_I32)
			number.i32 = (int32_t)integer;
		else if (kind == PSMU_BYTES)
			number.i8 = (int8_t)integer;
		memcpy(bytes + at, &number, width);
	}
}

static bool fill_default(char *bytes, size_t size, enum psmu_kind kind, unsigned int index)
{
	size_t count = is_real(kind) ? ARRAY_SIZE(reals) : ARRAY_SIZE(integers);

	if (index < count)
		fill_numbers(bytes, size, kind == PSMU_BYTES ? widest_integer(size) : kind, index);
	else if (kind == PSMU_BYTES && size % sizeof(double) == 0 && index < count + GUESSED_REALS)
		fill_numbers(bytes, size, PSMU_F64, index - count);
	else
		return false;
	return true;
}

static bool default_sample(struct psmu_sample *sample, void *context)
{
	const struct checker *checker = context;
	size_t declared =
		checker->type->methods[checker->prototype.policy->by_id[sample->method]->index]
			.arg_size;
	size_t key_size = checker->prototype.object.key_size;

	if (!sample->arg_size)
		return !sample->index;
	if (!fill_default(sample->arg, sample->arg_size,
			  kind_of(checker, declared, sample->arg_size), sample->index))
		return false;
	/* Two keys, so that each comes with different values. */
	if (declared == PSMU_VALUE_SIZE && key_size && key_size < sample->arg_size)
		fill_default(sample->arg, key_size, kind_of(checker, PSMU_KEY_SIZE, key_size),
			     sample->index % 2);
	return true;
}

static size_t size_of(const struct checker *checker, size_t declared, size_t nr_values)
{
	const struct psmu_object *object = &checker->prototype.object;

	if (declared == PSMU_VALUE_SIZE)
		return object->value_size;
	if (declared == PSMU_KEY_SIZE)
		return object->key_size;
	if (declared == PSMU_ANY_SIZE)
		return nr_values * (object->value_size ?: sizeof(int64_t));
	return declared;
}

static int check_sample(const struct checker *checker, unsigned int method,
			const struct psmu_sample *sample, const struct sample *defaults)
{
	if (var_check_sizes(&checker->prototype, method, sample->arg_size, sample->result_size))
		return set_error(-EINVAL, "sample %u: %s", sample->index, psmu_last_error());
	if (sample->arg_size > max_u64(defaults->arg_size, PSMU_MAX_SAMPLE_SIZE) ||
	    sample->result_size > max_u64(defaults->result_size, PSMU_MAX_SAMPLE_SIZE))
		return set_error(-EINVAL, "sample %u of %s has more than %d bytes", sample->index,
				 checker->type->methods[method].name, PSMU_MAX_SAMPLE_SIZE);
	return 0;
}

/* Returns how many @generate has made, or an error. */
static int add_samples(struct checker *checker, unsigned int index, psmu_sample_fn generate,
		       void *context)
{
	const struct psmu_method *method = &checker->type->methods[index];
	struct sample defaults = { NULL, size_of(checker, method->arg_size, 1),
				   size_of(checker, method->result_size, RESULT_VALUES), index };
	int count;

	for (count = 0; count < PSMU_MAX_SAMPLES; count++) {
		void *arg = calloc(1, max_u64(defaults.arg_size, PSMU_MAX_SAMPLE_SIZE));
		struct psmu_sample sample = { method->id, count, arg, defaults.arg_size,
					      defaults.result_size };

		if (!arg)
			return set_memory_error();
		if (!generate(&sample, context)) {
			free(arg);
			break;
		}
		checker->samples[checker->nr_samples++] =
			(struct sample){ arg, sample.arg_size, sample.result_size, index };
		if (check_sample(checker, index, &sample, &defaults))
			return -EINVAL;
	}
	return count;
}

int samples_make(struct checker *checker)
{
	unsigned int i;

	for (i = 0; i < checker->table->nr_methods; i++) {
		const struct psmu_method *method = &checker->type->methods[i];
		bool varies = size_of(checker, method->arg_size, 1) ||
			      method->result_size == PSMU_ANY_SIZE;
		int ret = 0;

		if (varies && checker->opts.sample)
			ret = add_samples(checker, i, checker->opts.sample, checker->opts.context);
		if (!ret)
			ret = add_samples(checker, i, default_sample, checker);
		if (ret < 0)
			return ret;
	}
	return 0;
}

void samples_free(struct checker *checker)
{
	while (checker->nr_samples)
		free(checker->samples[--checker->nr_samples].arg);
}

/* Prints the fewest digits that read back as @value. */
static void print_real(FILE *out, double value, enum psmu_kind kind)
{
	char text[32];
	int digits;

	for (digits = 6; digits <= 17; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, value);
		if (kind == PSMU_F32 ? strtof(text, NULL) == value : strtod(text, NULL) == value)
			break;
	}
	fputs(text, out);
}

/* Guesses that eight bytes are a double: read as one, a count or an index is far out of range. */
static bool looks_real(union scalar number)
{
	return fabs(number.f64) > 1e-30 && fabs(number.f64) < 1e30;
}

static void print_number(FILE *out, union scalar number, enum psmu_kind kind)
{
	if (is_real(kind))
		print_real(out, kind == PSMU_F64 ? number.f64 : number.f32, kind);
	else if (kind == PSMU_I64)
		fprintf(out, "%" PRId64, number.i64);
	else
		fprintf(out, "%d", kind == PSMU_I32 ? number.i32 : number.i8);
}

/* @declared is the method's arg_size or result_size. */
void sample_print(FILE *out, const struct checker *checker, size_t declared, const void *bytes,
		  size_t size)
{
	enum psmu_kind known = kind_of(checker, declared, size);
	enum psmu_kind kind = known == PSMU_BYTES ? widest_integer(size) : known;
	size_t i, width = kind_size(kind), count = size / width;

	fputs(count > 1 ? "{" : "", out);
	for (i = 0; i < min_u64(count, MAX_SHOWN); i++) {
		union scalar number = { 0 };
		bool guess;

		memcpy(&number, (const char *)bytes + i * width, width);
		guess = known == PSMU_BYTES && kind == PSMU_I64 && looks_real(number);
		fputs(i ? ", " : "", out);
		print_number(out, number, guess ? PSMU_F64 : kind);
	}
	fputs(count > MAX_SHOWN ? ", ...}" : count > 1 ? "}" : "", out);
}
