// SPDX-License-Identifier: MIT
#include "base/nearest.h"

#include "base/util.h"

/* Only so many bytes of a name are compared. */
#define MAX_LENGTH 64

static char folded(char c)
{
	return c >= 'A' && c <= 'Z' ? (char)(c - 'A' + 'a') : c;
}

/* How many letters must be added, removed, replaced or swapped with the next. Case is ignored. */
static unsigned int edit_distance(const char *a, const char *b)
{
	size_t i, j, length_a = strnlen(a, MAX_LENGTH), length_b = strnlen(b, MAX_LENGTH);
	u8 table[MAX_LENGTH + 1][MAX_LENGTH + 1];

	for (i = 0; i <= length_a; i++) {
		for (j = 0; j <= length_b; j++) {
			u64 best = i + j;

			if (i && j)
				best = min_u64(min_u64(table[i - 1][j], table[i][j - 1]) + 1,
					       table[i - 1][j - 1] +
						       (folded(a[i - 1]) != folded(b[j - 1])));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				best = min_u64(best, table[i - 2][j - 2] + 1);
			table[i][j] = best;
		}
	}
	return table[length_a][length_b];
}

void nearest_offer(struct nearest *nearest, const char *name)
{
	unsigned int distance = edit_distance(nearest->word, name);

	if (nearest->best && (distance > nearest->distance ||
			      (distance == nearest->distance && strcmp(name, nearest->best) >= 0)))
		return;
	nearest->best = name;
	nearest->distance = distance;
}
