// SPDX-License-Identifier: MIT
/* In which ticks a member runs. All is in whole numbers, so that no error adds up. */
#include <float.h>

#include "base/error.h"
#include "rig/member.h"

/* This many seconds, in nanoseconds, stay below 2^63. */
#define MAX_DENOMINATOR (1ULL << 33)
#define MIN_ROUNDED_PERIOD_NS (100 * NSEC_PER_USEC)

/* Returns @a * @b / @c, rounded down, or PSM_NEVER if that is no tick. @c is below 2^63. */
static u64 multiply_divide(u64 a, u64 b, u64 c, u64 *remainder)
{
	u64 product, quotient = 0, rest = 0;
	int bit;

	if (!__builtin_mul_overflow(a, b, &product)) {
		*remainder = product % c;
		return product / c;
	}
	/* By the bits of @a, since 32-bit machines have no 128-bit numbers. */
	for (bit = 63; bit >= 0; bit--) {
		quotient = 2 * quotient + 2 * rest / c;
		rest = 2 * rest % c;
		if (a >> bit & 1) {
			quotient += b / c + (rest + b % c) / c;
			rest = (rest + b % c) % c;
		}
		if (quotient > PSM_MAX_TICK)
			return PSM_NEVER;
	}
	*remainder = rest;
	return quotient;
}

/* The first tick from @tick on in which the member runs, or PSM_NEVER. */
u64 rate_next_tick(const struct rate *rate, u64 tick)
{
	u64 run, next, remainder = 0;

	if (!tick)
		return 0;
	/* Run number k is due at k * ticks / runs. This finds the first that is after @tick - 1. */
	run = multiply_divide(tick - 1, rate->runs, rate->ticks, &remainder) + 1;
	next = multiply_divide(run, rate->ticks, rate->runs, &remainder);
	return next >= PSM_MAX_TICK ? PSM_NEVER : next + !!remainder;
}

/* Finds the simplest fraction that rounds to @number, or the nearest, by continued fractions. */
static void find_fraction(double number, u64 *numerator, u64 *denominator)
{
	u64 p[2] = { 0, 1 }, q[2] = { 1, 0 }, a, b = 1ULL << 62;

	/* The number as @a / @b, which is exact unless it is tiny. */
	while (number * (double)b >= 0x1p62)
		b /= 2;
	for (a = (u64)(number * (double)b); b;) {
		u64 term = a / b, rest = a % b, next_p, next_q;
		double nearest;

		if (q[1] && term > (MAX_DENOMINATOR - q[0]) / q[1])
			break;
		next_p = term * p[1] + p[0];
		next_q = term * q[1] + q[0];
		p[0] = p[1];
		q[0] = q[1];
		p[1] = next_p;
		q[1] = next_q;
		nearest = (double)next_p / (double)next_q;
		if (nearest - number <= number * DBL_EPSILON &&
		    number - nearest <= number * DBL_EPSILON)
			break;
		a = b;
		b = rest;
	}
	*numerator = p[1];
	*denominator = q[1];
}

/*
 * A period such as 1/120 s has been rounded to whole nanoseconds, and a rate of 30 Hz must still
 * mean every fourth tick. Returns that many ticks in a second; or 0 if the period is to be taken
 * as it is. Any short period is near some such fraction, so those are.
 */
static u64 rounded_frequency(u64 period_ns)
{
	u64 frequency = (NSEC_PER_SEC + period_ns / 2) / period_ns;

	if (period_ns < MIN_ROUNDED_PERIOD_NS || !frequency || !(period_ns % NSEC_PER_USEC))
		return 0;
	return period_ns - NSEC_PER_SEC / frequency <= 1 ? frequency : 0;
}

/* Returns 0, or -EINVAL with the last error set. */
int rate_of_hz(double hz, u64 period_ns, struct rate *rate)
{
	u64 runs, seconds, frequency;

	if (!(hz >= 1e-9 && hz <= 1e9))
		return set_error(-EINVAL, "cannot run at %g Hz; a rate is from 1e-9 to 1e9", hz);
	if (!period_ns)
		return set_error(-EINVAL, "cannot run at %g Hz in a domain that has no period", hz);
	/* The period may have been rounded up. */
	if (hz * (double)(period_ns - 1) > NSEC_PER_SEC)
		return set_error(-EINVAL, "cannot run at %g Hz, as the clock ticks at %g Hz", hz,
				 NSEC_PER_SEC / (double)period_ns);
	find_fraction(hz, &runs, &seconds);
	frequency = rounded_frequency(period_ns);
	rate->ticks = seconds * (frequency ?: NSEC_PER_SEC);
	if (__builtin_mul_overflow(runs, frequency ? 1 : period_ns, &rate->runs) ||
	    rate->runs >= rate->ticks)
		*rate = (struct rate){ 1, 1 };
	return 0;
}
