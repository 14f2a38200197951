/* SPDX-License-Identifier: MIT */
/* Percentiles of any number of times, to about 3%, in a fixed space. Start with zeroes. */
#ifndef PSMCTL_LOG_HISTOGRAM_H
#define PSMCTL_LOG_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

/* Each power of two has 1 << HISTOGRAM_BITS buckets. */
#define HISTOGRAM_BITS 5

struct histogram {
	uint64_t count;
	uint64_t max;
	uint64_t buckets[64 << HISTOGRAM_BITS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
/* An upper bound on the lowest @percent of the values; 0 if there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned int percent);

#endif /* PSMCTL_LOG_HISTOGRAM_H */
