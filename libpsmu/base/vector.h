/* SPDX-License-Identifier: MIT */
/* Arrays that grow. */
#ifndef PSMU_BASE_VECTOR_H
#define PSMU_BASE_VECTOR_H

#include <errno.h>
#include <stddef.h>

#define VECTOR(type)             \
	struct {                 \
		type *at;        \
		size_t count;    \
		size_t capacity; \
	}

void *vector_grow(void *pointer_to_array, size_t *count, size_t *capacity, size_t size);

/* Gives a new zeroed element at the end; or NULL, with the last error set. */
#define vector_add(vector)                                                                       \
	((typeof((vector)->at))vector_grow(&(vector)->at, &(vector)->count, &(vector)->capacity, \
					   sizeof(typeof(*(vector)->at))))

#define vector_last(vector) (&(vector)->at[(vector)->count - 1])

/* Adds the given value at the end. Gives 0; or -ENOMEM, with the last error set. */
#define vector_append(vector, ...) \
	(vector_add(vector) ? (*vector_last(vector) = __VA_ARGS__, 0) : -ENOMEM)

#endif /* PSMU_BASE_VECTOR_H */
