/* SPDX-License-Identifier: MIT */
/* Hashes that are the same in every run and on every machine. None is cryptographic. */
#ifndef PSMU_BASE_HASH_H
#define PSMU_BASE_HASH_H

#include "base/util.h"

#define HASH_START 0xcbf29ce484222325ULL
#define GOLDEN_RATIO_64 0x9e3779b97f4a7c15ULL

/* FNV-1a, by Fowler, Noll and Vo. */
static inline u64 hash_bytes(u64 hash, const void *bytes, size_t size)
{
	const unsigned char *at;

	for (at = bytes; size; at++, size--)
		hash = (hash ^ *at) * 0x100000001b3ULL;
	return hash;
}

/* The output function of SplitMix64, by Steele, Lea and Flood. */
static inline u64 hash_mix(u64 word)
{
	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9ULL;
	word = (word ^ word >> 27) * 0x94d049bb133111ebULL;
	return word ^ word >> 31;
}

static inline u64 hash_u64(u64 hash, u64 word)
{
	return hash_mix(hash + GOLDEN_RATIO_64) ^ word;
}

/* Quicker than hash_bytes() on large values, but the result depends on the byte order. */
static inline u64 hash_words(u64 hash, const void *bytes, size_t size)
{
	const char *at = bytes;
	u64 word;

	for (; size >= sizeof(word); at += sizeof(word), size -= sizeof(word)) {
		memcpy(&word, at, sizeof(word));
		hash = hash_u64(hash, word);
	}
	return hash_bytes(hash_mix(hash), at, size);
}

/*
 * As hash_words(), in four chains that the CPU works on side by side. On large values that is about
 * three times as quick.
 */
static inline u64 hash_lanes(u64 hash, const void *bytes, size_t size)
{
	u64 words[4], a = 1, b = 2, c = 3, d = 4;
	const char *at = bytes;

	if (size < 4 * sizeof(words))
		return hash_words(hash, at, size);
	for (; size >= sizeof(words); at += sizeof(words), size -= sizeof(words)) {
		memcpy(words, at, sizeof(words));
		a = hash_u64(a, words[0]);
		b = hash_u64(b, words[1]);
		c = hash_u64(c, words[2]);
		d = hash_u64(d, words[3]);
	}
	return hash_words(hash_u64(hash_u64(hash_u64(hash_u64(hash, a), b), c), d), at, size);
}

/* SplitMix64. */
static inline u64 random_next(u64 *state)
{
	return hash_mix(*state += GOLDEN_RATIO_64);
}

#endif /* PSMU_BASE_HASH_H */
