/* SPDX-License-Identifier: MIT */
/*
 * A sketch stands for a piece of a value, in about a fortieth of its size. It has a hash of each
 * block, which finds the blocks in which other bytes differ, and the exclusive or of all blocks,
 * which gives back the old contents of one of them, as the parity disk of a RAID does.
 */
#ifndef PSMCTL_REPLAY_SKETCH_H
#define PSMCTL_REPLAY_SKETCH_H

#include "base/util.h"

#define SKETCH_BLOCK 256

static inline size_t sketch_size(size_t size)
{
	return SKETCH_BLOCK + (size + SKETCH_BLOCK - 1) / SKETCH_BLOCK * sizeof(u32);
}

/* Writes sketch_size(@size) bytes. */
void sketch_make(char *sketch, const char *bytes, size_t size);

/*
 * Turns @size other @bytes into those that @sketch was made of, as far as it can. Returns how many
 * at the start are now sure to be those; if that is not all, the next block differs.
 */
size_t sketch_restore(const char *sketch, char *bytes, size_t size);

#endif /* PSMCTL_REPLAY_SKETCH_H */
