/* SPDX-License-Identifier: MIT */
/* Layouts that are made without the macros, as a binding makes them. */
#ifndef SELFTESTS_LAYOUT_BY_HAND_H
#define SELFTESTS_LAYOUT_BY_HAND_H

#include <psmu/layout.h>

#include "libpsmu/helpers.h"

#define LAYOUT(size, ...)                                                \
	(&(const struct psmu_layout){                                    \
		size, (const struct psmu_layout_field[]){ __VA_ARGS__ }, \
		ARRAY_SIZE(((const struct psmu_layout_field[]){ __VA_ARGS__ })) })

/* Each takes further members of the struct psmu_layout_field, such as SHAPE(2, 3). */
#define FIELD(name_, at, type_, size, ...)                                                \
	{                                                                                 \
		.name = (name_), .offset = (at), .type = (type_), .element_size = (size), \
		__VA_ARGS__                                                               \
	}
#define F64(name, at, ...) FIELD(name, at, PSMU_FIELD_F64, 8, __VA_ARGS__)
#define U8(name, at, ...) FIELD(name, at, PSMU_FIELD_U8, 1, __VA_ARGS__)
#define STRUCT(name, at, inner, ...) \
	FIELD(name, at, PSMU_FIELD_STRUCT, (inner)->value_size, .layout = (inner), __VA_ARGS__)
#define SHAPE(...) \
	.shape = (const size_t[]){ __VA_ARGS__ }, .rank = ARRAY_SIZE(((size_t[]){ __VA_ARGS__ }))

/* A layout, in one block for free() with its fields and their names. */
struct many {
	struct psmu_layout layout;
	struct psmu_layout_field fields[];
};

/* @count bytes, each a field whose name is its index, with leading zeros up to @length. */
static inline struct many *many_fields(size_t count, size_t length)
{
	struct many *many =
		malloc(sizeof(*many) + count * (sizeof(struct psmu_layout_field) + length + 1));
	char *name;

	MUST(many);
	many->layout = (struct psmu_layout){ count, many->fields, count };
	name = (char *)&many->fields[count];
	for (size_t i = 0; i < count; i++, name += length + 1) {
		snprintf(name, length + 1, "%0*zu", (int)length, i);
		many->fields[i] = (struct psmu_layout_field)U8(name, i);
	}
	return many;
}

/* Structs inside one another. The one at index i is i + 1 deep. */
struct nest {
	struct psmu_layout layouts[PSMU_MAX_NESTING + 1];
	struct psmu_layout_field fields[PSMU_MAX_NESTING + 1];
};

/* Each struct has the one field @name, and the innermost is a byte. */
static inline void nest_init(struct nest *nest, const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(nest->layouts); i++) {
		nest->fields[i] = (struct psmu_layout_field)U8(name, 0);
		if (i)
			nest->fields[i] =
				(struct psmu_layout_field)STRUCT(name, 0, &nest->layouts[i - 1]);
		nest->layouts[i] = (struct psmu_layout){ 1, &nest->fields[i], 1 };
	}
}

#endif /* SELFTESTS_LAYOUT_BY_HAND_H */
