// SPDX-License-Identifier: MIT
#include "psmctl/replay/sketch.h"

#include "base/hash.h"

#define BLOCK_WORDS (SKETCH_BLOCK / sizeof(u64))

struct block {
	u64 words[BLOCK_WORDS];
};

/* The last block is filled up with zeros. */
static struct block block_at(const char *bytes, size_t size, size_t offset)
{
	struct block block = { 0 };

	memcpy(&block, bytes + offset, min_u64(size - offset, sizeof(block)));
	return block;
}

static u32 hash_of(const struct block *block)
{
	return hash_mix(hash_lanes(0, block, sizeof(*block)));
}

static size_t place_of_hash(size_t offset)
{
	return SKETCH_BLOCK + offset / SKETCH_BLOCK * sizeof(u32);
}

static void xor_into(struct block *to, const struct block *from)
{
	for (size_t i = 0; i < BLOCK_WORDS; i++)
		to->words[i] ^= from->words[i];
}

void sketch_make(char *sketch, const char *bytes, size_t size)
{
	struct block parity = { 0 };

	for (size_t offset = 0; offset < size; offset += SKETCH_BLOCK) {
		struct block block = block_at(bytes, size, offset);
		u32 hash = hash_of(&block);

		memcpy(sketch + place_of_hash(offset), &hash, sizeof(hash));
		xor_into(&parity, &block);
	}
	memcpy(sketch, &parity, sizeof(parity));
}

/*
 * @changes is the exclusive or of what has changed in all blocks. They may all be this block's; or
 * else one word of them may be, if the blocks have changed in different words.
 */
static bool undo_changes(struct block *block, const struct block *changes, u32 hash)
{
	for (size_t i = 0; i < BLOCK_WORDS; i++) {
		block->words[i] ^= changes->words[i];
		if (hash_of(block) == hash)
			return true;
		block->words[i] ^= changes->words[i];
	}
	xor_into(block, changes);
	return hash_of(block) == hash;
}

size_t sketch_restore(const char *sketch, char *bytes, size_t size)
{
	struct block changes, block;
	u32 hash;

	memcpy(&changes, sketch, sizeof(changes));
	for (size_t offset = 0; offset < size; offset += SKETCH_BLOCK) {
		block = block_at(bytes, size, offset);
		xor_into(&changes, &block);
	}
	for (size_t offset = 0; offset < size; offset += SKETCH_BLOCK) {
		block = block_at(bytes, size, offset);
		memcpy(&hash, sketch + place_of_hash(offset), sizeof(hash));
		if (hash_of(&block) == hash)
			continue;
		if (!undo_changes(&block, &changes, hash))
			return offset;
		memcpy(bytes + offset, &block, min_u64(size - offset, sizeof(block)));
	}
	return size;
}
