/* SPDX-License-Identifier: MIT */
/* The name that a misspelt one most likely stands for. */
#ifndef PSMU_BASE_NEAREST_H
#define PSMU_BASE_NEAREST_H

/* Set @word and zero the rest. @best is the nearest name so far, at @distance; or NULL. */
struct nearest {
	const char *word;
	const char *best;
	unsigned int distance;
};

/* @name must outlast @nearest. Of two equally near, the first in the order of bytes wins. */
void nearest_offer(struct nearest *nearest, const char *name);

#endif /* PSMU_BASE_NEAREST_H */
