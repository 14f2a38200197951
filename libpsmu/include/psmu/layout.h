/* SPDX-License-Identifier: MIT */
/*
 * Layouts: what the bytes of a value mean. All who give a variable a layout must agree on it, in
 * whatever language, and tools then show the value by its fields.
 */
#ifndef PSMU_LAYOUT_H
#define PSMU_LAYOUT_H

#include <psmu.h>
#include <psmu/field-list.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most fields in a layout, with those of nested ones. An array counts as one. */
#define PSMU_MAX_FIELDS 1000000
/* The most structs inside one another. */
#define PSMU_MAX_NESTING 32
/* The most dimensions of an array. */
#define PSMU_MAX_RANK 32
/* The longest name or unit of a field, in bytes; and the most that all of a layout's can take. */
#define PSMU_FIELD_NAME_MAX 4095
#define PSMU_MAX_LAYOUT_TEXT (256U << 20)

/**
 * enum psmu_field_type - what one element of a field is; numbers are in the machine's byte order
 * @PSMU_FIELD_BOOL: one byte, 0 or 1
 * @PSMU_FIELD_I8: int8_t
 * @PSMU_FIELD_I16: int16_t
 * @PSMU_FIELD_I32: int32_t
 * @PSMU_FIELD_I64: int64_t
 * @PSMU_FIELD_U8: uint8_t
 * @PSMU_FIELD_U16: uint16_t
 * @PSMU_FIELD_U32: uint32_t
 * @PSMU_FIELD_U64: uint64_t
 * @PSMU_FIELD_F32: float
 * @PSMU_FIELD_F64: double
 * @PSMU_FIELD_TEXT: text, which ends at a zero byte or with the element. The rest is padding.
 * @PSMU_FIELD_STRUCT: another layout
 */
enum psmu_field_type {
	PSMU_FIELD_BOOL = 1,
	PSMU_FIELD_I8,
	PSMU_FIELD_I16,
	PSMU_FIELD_I32,
	PSMU_FIELD_I64,
	PSMU_FIELD_U8,
	PSMU_FIELD_U16,
	PSMU_FIELD_U32,
	PSMU_FIELD_U64,
	PSMU_FIELD_F32,
	PSMU_FIELD_F64,
	PSMU_FIELD_TEXT,
	PSMU_FIELD_STRUCT,
};

/**
 * struct psmu_layout_field - one element, or an array of them, within a value
 * @name: its name; NULL if it is the whole value, and so the layout's only field
 * @unit: such as "rad/s", or NULL. Units are compared as text, and never converted.
 * @layout: with PSMU_FIELD_STRUCT, the layout of an element, which has named fields
 * @shape: the @rank lengths of an array, none of them 0; the last index varies fastest
 * @offset: where it begins in the value, in bytes
 * @element_size: the bytes in one element
 * @type: an enum psmu_field_type
 * @rank: its number of dimensions; 0 for a single element
 */
struct psmu_layout_field {
	const char *name;
	const char *unit;
	const struct psmu_layout *layout;
	const size_t *shape;
	size_t offset;
	size_t element_size;
	uint32_t type;
	uint32_t rank;
};

/**
 * struct psmu_layout - the fields of a value; the library copies what it needs of this
 * @value_size: the bytes in the value; those in no field are padding
 * @fields: its fields, in any order; they must not overlap
 * @nr_fields: how many there are, at least 1
 */
struct psmu_layout {
	size_t value_size;
	const struct psmu_layout_field *fields;
	size_t nr_fields;
};

/**
 * psmu_layout_scalar() - the layout of one number or bool
 * @type: from PSMU_FIELD_BOOL to PSMU_FIELD_F64
 *
 * Return: the layout, which lasts for ever; or NULL for another @type.
 */
const struct psmu_layout *psmu_layout_scalar(enum psmu_field_type type);

/**
 * psmu_layout_check() - whether a layout is valid
 * @layout: the layout
 *
 * Each function that is given a layout makes this check itself.
 *
 * Return: 0. It can fail with:
 * * -EINVAL - @layout is NULL or past a limit, or has a field that is wrong or overlaps another
 * * -ENOMEM - there is no memory
 */
int psmu_layout_check(const struct psmu_layout *layout);

#ifndef __cplusplus

/**
 * PSMU_SCALAR() - the layout of one number or bool, such as PSMU_SCALAR(double)
 * @type: a C type
 *
 * Return: a pointer to the layout.
 */
#define PSMU_SCALAR(type) (PSMU__ASSERT_SCALAR(type), psmu_layout_scalar(PSMU__TYPE_OF(type)))

/**
 * PSMU_LAYOUT() - define the layout of a struct, such as PSMU_LAYOUT(xy, struct point, x, y);
 * @name: for the static struct psmu_layout that this defines
 * @type: the struct
 * @...: all its members, in order; up to 256. Write one with a unit as (theta, "rad"), and one that
 *	is a struct or an array of structs as (tip, &pose_layout).
 *
 * The compiler supplies the types, offsets and shapes, for arrays of up to 8 dimensions, and
 * notices a member that is left out, unless padding could be in its place. An array of char is
 * text.
 */
#define PSMU_LAYOUT(name, type, ...) PSMU__LAYOUT(name, type, PSMU__LIST(name, type, __VA_ARGS__))

/**
 * PSMU_ARRAY_LAYOUT() - define the layout of an array, such as PSMU_ARRAY_LAYOUT(q, double[7]);
 * @name: for the static struct psmu_layout that this defines
 * @...: the array's type; and then a unit, or for an array of structs a pointer to their layout
 */
#define PSMU_ARRAY_LAYOUT(name, ...) PSMU__ARRAY_LAYOUT(name, __VA_ARGS__, 0, 0)

#endif

#ifdef __cplusplus
}
#endif

/* The macros for C++17, so that a header which uses them may come before <psmu.hpp>. */
#if defined(__cplusplus) && __cplusplus >= 201703L
#if __has_include("psmu/fields.hpp")
extern "C++" {
#include <psmu/fields.hpp>
}
#endif
#endif

#endif /* PSMU_LAYOUT_H */
