// SPDX-License-Identifier: MIT
/* A bucket is a value's leading bits, and the number of bits after those. */
#include "psmctl/log/histogram.h"

#define STEPS (1U << HISTOGRAM_BITS)

void histogram_add(struct histogram *histogram, uint64_t value)
{
	unsigned int shift = 63 - __builtin_clzll(value | STEPS) - HISTOGRAM_BITS;

	histogram->buckets[shift * STEPS + (value >> shift)]++;
	histogram->count++;
	if (value > histogram->max)
		histogram->max = value;
}

static uint64_t highest_in(size_t bucket)
{
	unsigned int shift = bucket < 2 * STEPS ? 0 : bucket / STEPS - 1;

	return ((uint64_t)(bucket - shift * STEPS + 1) << shift) - 1;
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned int percent)
{
	uint64_t rank = (histogram->count * percent + 99) / 100, seen = histogram->buckets[0];
	size_t bucket = 0;

	while (seen < rank)
		seen += histogram->buckets[++bucket];
	return highest_in(bucket) < histogram->max ? highest_in(bucket) : histogram->max;
}
