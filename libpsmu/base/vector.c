// SPDX-License-Identifier: MIT
#include <stdint.h>
#include <string.h>

#include "base/cache.h"
#include "base/error.h"
#include "base/vector.h"

void *vector_grow(void *pointer_to_array, size_t *count, size_t *capacity, size_t size)
{
	char *array;

	memcpy(&array, pointer_to_array, sizeof(array));
	if (*count == *capacity) {
		size_t more = *capacity + *capacity / 2 + 4;

		array = more > SIZE_MAX / size ? NULL :
						 cached_realloc(array, *count * size, more * size);
		if (!array) {
			set_memory_error();
			return NULL;
		}
		memcpy(pointer_to_array, &array, sizeof(array));
		*capacity = more;
	}
	return memset(array + (*count)++ * size, 0, size);
}
