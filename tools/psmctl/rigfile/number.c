// SPDX-License-Identifier: MIT
#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "base/nearest.h"
#include "psmctl/cli/argument.h"
#include "psmctl/format/utf8.h"
#include "psmctl/rigfile/characters.h"
#include "psmctl/rigfile/number.h"
#include "uapi/psm.h"

/* As many as any double is printed with, and few enough to multiply by a unit's factor. */
#define MAX_DIGITS 17
/* Far out of every range, even after all the zeros that fit in a file. */
#define MAX_EXPONENT 100000000
#define TOO_LARGE UINT64_MAX

/* @digits times 10 to the @exponent. @digits is valid if @nr_digits is at most MAX_DIGITS. */
struct decimal {
	u64 digits;
	size_t nr_digits;
	s64 exponent;
};

/**
 * struct unit - of time, or of a rate
 * @name: as it is written
 * @factor: with @exponent, the nanoseconds in one of it; for a rate, in one cycle
 * @exponent: a power of 10
 * @is_rate: a larger number means a shorter time
 * @mistaken: other names that people try; the start of one gets this unit as the nearest
 */
struct unit {
	const char *name;
	u32 factor;
	int exponent;
	bool is_rate;
	const char *mistaken[2];
};

static const struct unit units[] = {
	{ "ns", 1, 0, false, { "nsecs", "nanoseconds" } },
	{ "us", 1, 3, false, { "usecs", "microseconds" } },
	/* The micro sign, and the Greek letter. */
	{ "\u00b5s", 1, 3, false, {} },
	{ "\u03bcs", 1, 3, false, {} },
	{ "ms", 1, 6, false, { "msecs", "milliseconds" } },
	{ "s", 1, 9, false, { "secs", "seconds" } },
	{ "min", 6, 10, false, { "mins", "minutes" } },
	{ "h", 36, 11, false, { "hrs", "hours" } },
	{ "Hz", 1, 9, true, { "hertz", "fps" } },
	{ "kHz", 1, 6, true, {} },
	{ "MHz", 1, 3, true, {} },
};

/* What a key takes: up to @most_ns, which is @most in words; and perhaps a rate. */
struct time_range {
	u64 most_ns;
	const char *most;
	bool takes_rate;
};

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/* Zeros wait in *@zeros until another digit follows, so those at the end take no room. */
static const char *take_digits(const char *at, struct decimal *number, s64 *zeros, bool is_fraction)
{
	for (; is_digit(*at); at += at[1] == '_' && is_digit(at[2]) ? 2 : 1) {
		number->exponent -= is_fraction;
		if (*at == '0') {
			*zeros += !!number->nr_digits;
			continue;
		}
		number->nr_digits += *zeros + 1;
		for (; *zeros; --*zeros)
			number->digits *= 10;
		number->digits = 10 * number->digits + (*at - '0');
	}
	return at;
}

static const char *take_exponent(const char *start, struct decimal *number)
{
	const char *at = start + 1;
	s64 exponent = 0;

	if (*start != 'e' && *start != 'E')
		return start;
	at += *at == '-' || *at == '+';
	if (!is_digit(*at))
		return start;
	for (; is_digit(*at); at++)
		exponent = min_u64(10 * exponent + (*at - '0'), MAX_EXPONENT);
	number->exponent += start[1] == '-' ? -exponent : exponent;
	return at;
}

/* Takes such as 2, .5, 1_000 or 1e-3. Returns what follows, or NULL if there is no number. */
static const char *take_decimal(const char *at, struct decimal *number)
{
	s64 zeros = 0;

	*number = (struct decimal){};
	at += *at == '+';
	if (!is_digit(at[*at == '.']))
		return NULL;
	at = take_digits(at, number, &zeros, false);
	if (*at == '.')
		at = take_digits(at + 1, number, &zeros, true);
	number->exponent += zeros;
	return take_exponent(at, number);
}

/*
 * @dividend times 10 to the @exponent, divided by @divisor, to the nearest whole number; or
 * TOO_LARGE. Neither is 0, so each loop ends within 40 rounds.
 */
static u64 divide(u64 dividend, s64 exponent, u64 divisor)
{
	u64 quotient, rest;

	for (; exponent < 0; exponent++) {
		if (__builtin_mul_overflow(divisor, 10, &divisor))
			return 0;
	}
	quotient = dividend / divisor;
	rest = dividend % divisor;
	for (; exponent > 0; exponent--) {
		if (quotient >= TOO_LARGE / 10)
			return TOO_LARGE;
		quotient = 10 * quotient + 10 * rest / divisor;
		rest = 10 * rest % divisor;
	}
	return quotient + (rest >= divisor - rest);
}

char *rigfile_parse_count(const char *text, u64 least, u64 most, u64 *count)
{
	struct decimal number;
	const char *end = take_decimal(text, &number);
	/* Some would mean a thousand by 1.000. */
	bool is_whole = end && !*end && (!strchr(text, '.') || strpbrk(text, "eE")) &&
			number.exponent >= 0 && number.nr_digits <= MAX_DIGITS;
	u64 value = is_whole && number.digits ? divide(number.digits, number.exponent, 1) : 0;

	if (!is_whole || value < least || value > most)
		return need_format("'%s' is not a whole number from %llu to %llu", EXCERPT(text),
				   least, most);
	*count = value;
	return NULL;
}

/* Checks a number that take_decimal() has found in @text, up to @end. */
static char *check_decimal(const char *text, const struct decimal *number, const char *end)
{
	if (*end == ',')
		return need_format("'%s' has a comma; numbers have a decimal point, and no comma",
				   EXCERPT(text));
	if (number->nr_digits > MAX_DIGITS)
		return need_format("'%s' has more than %d significant digits", EXCERPT(text),
				   MAX_DIGITS);
	return NULL;
}

static const char *skip_spaces(const char *at)
{
	for (;;) {
		const char *next = at;
		u32 code = utf8_next(&next);

		if (code != ' ' && code != '\t' && !rigfile_is_odd_space(code))
			return at;
		at = next;
	}
}

static const struct unit *find_unit(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
		if (!strcmp(units[i].name, name))
			return &units[i];
	}
	return NULL;
}

static bool is_mistaken_for(const struct unit *unit, const char *name)
{
	size_t length = strlen(name);

	for (size_t i = 0; i < ARRAY_SIZE(unit->mistaken) && unit->mistaken[i]; i++) {
		if (length > 1 && !strncasecmp(name, unit->mistaken[i], length))
			return true;
	}
	return false;
}

static const char *nearest_unit(const char *name, bool takes_rate)
{
	struct nearest nearest = { .word = name };

	for (const struct unit *unit = units; unit < units + ARRAY_SIZE(units); unit++) {
		if (unit->is_rate && !takes_rate)
			continue;
		if (is_mistaken_for(unit, name))
			return unit->name;
		nearest_offer(&nearest, unit->name);
	}
	return nearest.best;
}

static char *refuse_time(const char *text)
{
	return need_format("'%s' is not a time, such as 1ms or 0.5s", EXCERPT(text));
}

static char *refuse_unit(const char *text, const char *name, bool takes_rate)
{
	if (strpbrk(name, "0123456789"))
		return refuse_time(text);
	return need_format("unknown unit '%s'; the nearest is '%s' (of ns, us, ms, s, min, h%s)",
			   EXCERPT(name), nearest_unit(name, takes_rate),
			   takes_rate ? ", Hz, kHz, MHz" : "");
}

static char *parse_trimmed_time(const char *text, const struct time_range *range, u64 *ns)
{
	struct decimal number;
	const char *end = take_decimal(text, &number), *name;
	char *reason = end ? check_decimal(text, &number, end) : refuse_time(text);
	const struct unit *unit;
	u64 value;

	if (!end || reason)
		return reason;
	name = skip_spaces(end);
	unit = find_unit(*name ? name : "s");
	if (!unit)
		return refuse_unit(text, name, range->takes_rate);
	if (unit->is_rate && !range->takes_rate)
		return need_format("'%s' is a rate, which only a period may be", EXCERPT(text));
	if (!number.digits)
		return need_format("'%s' is not more than 0", EXCERPT(text));

	if (unit->is_rate)
		value = divide(unit->factor, unit->exponent - number.exponent, number.digits);
	else
		value = divide(number.digits * unit->factor, unit->exponent + number.exponent, 1);
	if (!value || value > range->most_ns)
		return need_format("'%s' is too %s a time; from 1 ns to %s is possible",
				   EXCERPT(text), value ? "long" : "short", range->most);
	*ns = value;
	return NULL;
}

static char *parse_time(const char *text, const struct time_range *range, u64 *ns)
{
	char *trimmed = argument_trim(text), *reason = parse_trimmed_time(trimmed, range, ns);

	free(trimmed);
	return reason;
}

char *rig_parse_time(const char *text, u64 *ns)
{
	return parse_time(text, &(struct time_range){ INT64_MAX, "292 years", false }, ns);
}

char *rigfile_parse_period(const char *text, u64 *ns)
{
	return parse_time(text, &(struct time_range){ PSM_MAX_PERIOD_NS, "39 hours", true }, ns);
}

char *rigfile_parse_timeout(const char *text, u64 *ns)
{
	return parse_time(text, &(struct time_range){ PSM_MAX_PERIOD_NS, "39 hours", false }, ns);
}

static char *parse_factor(const char *text, double *speed)
{
	struct decimal number;
	const char *end = take_decimal(text, &number);
	char *reason = end ? check_decimal(text, &number, end) : NULL;
	char without_point[48];
	double value;

	if (reason)
		return reason;
	if (!end || *end || !number.digits)
		return need_format(
			"'%s' is not a speed; use 'max' or a positive number, such as 0.5",
			EXCERPT(text));
	/* Only the decimal point depends on the locale. */
	snprintf(without_point, sizeof(without_point), "%llue%lld", number.digits, number.exponent);
	value = strtod(without_point, NULL);
	if (!isnormal(value))
		return need_format("'%s' is out of range for a speed", EXCERPT(text));
	*speed = value;
	return NULL;
}

char *rig_parse_speed(const char *text, double *speed)
{
	char *trimmed = argument_trim(text), *reason = NULL;

	if (!strcmp(trimmed, "max"))
		*speed = INFINITY;
	else
		reason = parse_factor(trimmed, speed);
	free(trimmed);
	return reason;
}
