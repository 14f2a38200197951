/* SPDX-License-Identifier: MIT */
/* The preprocessor's part of PSMU_LAYOUT() and PSMU_FIELDS(). Nothing here is for programs. */
#ifndef PSMU_FIELD_LIST_H
#define PSMU_FIELD_LIST_H

/* clang-format off */

#define PSMU__JOIN(a, ...) PSMU__JOIN_NOW(a, __VA_ARGS__)
#define PSMU__JOIN_NOW(a, ...) a##__VA_ARGS__
#define PSMU__SECOND(...) PSMU__SECOND_NOW(__VA_ARGS__)
#define PSMU__SECOND_NOW(a, b, ...) b

/* Takes the parentheses off its argument, if that has any. */
#define PSMU__BARE(item) PSMU__JOIN(PSMU__DROP_, PSMU__MARK item)
#define PSMU__MARK(...) PSMU__MARK __VA_ARGS__
#define PSMU__DROP_PSMU__MARK

/*
 * Turns the items x, (y, "m") into the list (a, b, x, 0, 0) (a, b, y, "m", 0, 0).
 *
 * A macro cannot call itself. So each step leaves the call of the next for a later scan of its
 * result, and PSMU__SCAN() makes enough scans.
 */
#define PSMU__LIST(a, b, ...) PSMU__SCAN(PSMU__STEP(a, b, __VA_ARGS__, (), ~))
#define PSMU__STEP(a, b, item, next, ...) \
	(a, b, PSMU__BARE(item), 0, 0) PSMU__STEP_FOR(PSMU__BARE(next)) PSMU__LATER ()(a, b, next, __VA_ARGS__)
#define PSMU__STEP_FOR(...) PSMU__STEP_BY(__VA_ARGS__, ~)
#define PSMU__STEP_BY(first, ...) PSMU__SECOND(PSMU__IF_EMPTY_##first, PSMU__GO_ON, ~)
#define PSMU__IF_EMPTY_ ~, PSMU__STOP
#define PSMU__GO_ON() PSMU__STEP
#define PSMU__STOP() PSMU__NOTHING
#define PSMU__NOTHING(...)
#define PSMU__LATER
#define PSMU__SCAN(...) PSMU__SCAN64(PSMU__SCAN64(PSMU__SCAN64(PSMU__SCAN64(__VA_ARGS__))))
#define PSMU__SCAN64(...) PSMU__SCAN16(PSMU__SCAN16(PSMU__SCAN16(PSMU__SCAN16(__VA_ARGS__))))
#define PSMU__SCAN16(...) PSMU__SCAN4(PSMU__SCAN4(PSMU__SCAN4(PSMU__SCAN4(__VA_ARGS__))))
#define PSMU__SCAN4(...) PSMU__SCAN1(PSMU__SCAN1(PSMU__SCAN1(__VA_ARGS__)))
#define PSMU__SCAN1(...) __VA_ARGS__

/* Goes through such a list with @pass##_A and @pass##_B, which take turns. */
#define PSMU__FOR_EACH(pass, list) PSMU__FINISH(pass##_A list)
#define PSMU__FINISH(...) PSMU__FINISH_NOW(__VA_ARGS__)
#define PSMU__FINISH_NOW(...) __VA_ARGS__##_END

#ifndef __cplusplus

#define PSMU__INTEGER(type, first) \
	((first) + (sizeof(type) > 1) + (sizeof(type) > 2) + (sizeof(type) > 4))

/* The enum psmu_field_type of a type that is no array. */
#define PSMU__TYPE_OF(type) _Generic(*(__typeof__(type) *)0,               \
	_Bool: PSMU_FIELD_BOOL,                                            \
	char: PSMU_FIELD_TEXT,                                             \
	signed char: PSMU_FIELD_I8,                                        \
	unsigned char: PSMU_FIELD_U8,                                      \
	short: PSMU__INTEGER(short, PSMU_FIELD_I8),                        \
	unsigned short: PSMU__INTEGER(short, PSMU_FIELD_U8),               \
	int: PSMU__INTEGER(int, PSMU_FIELD_I8),                            \
	unsigned int: PSMU__INTEGER(int, PSMU_FIELD_U8),                   \
	long: PSMU__INTEGER(long, PSMU_FIELD_I8),                          \
	unsigned long: PSMU__INTEGER(long, PSMU_FIELD_U8),                 \
	long long: PSMU_FIELD_I64,                                         \
	unsigned long long: PSMU_FIELD_U64,                                \
	float: PSMU_FIELD_F32,                                             \
	double: PSMU_FIELD_F64,                                            \
	default: PSMU_FIELD_STRUCT)

/* An expression. Only within a struct can that have an assertion. */
#define PSMU__ASSERT_SCALAR(type) ((void)sizeof(struct {                               \
	_Static_assert(PSMU__TYPE_OF(type) < PSMU_FIELD_TEXT,                          \
		       #type " is no number: see PSMU_LAYOUT and PSMU_ARRAY_LAYOUT");  \
	int unused;                                                                    \
}))

/* After a comma an array has become a pointer. */
#define PSMU__IS_ARRAY(type) (!__builtin_types_compatible_p(type, __typeof__((void)0, *(type *)0)))
/* The type with its first dimension taken off, or as it is if it has none. */
#define PSMU__ELEMENT(type) \
	__typeof__(__builtin_choose_expr(PSMU__IS_ARRAY(type), *(type *)0, *(type (*)[1])0)[0])
#define PSMU__RANK(id) \
	(PSMU__IS_ARRAY(id##0) + PSMU__IS_ARRAY(id##1) + PSMU__IS_ARRAY(id##2) + PSMU__IS_ARRAY(id##3) + \
	 PSMU__IS_ARRAY(id##4) + PSMU__IS_ARRAY(id##5) + PSMU__IS_ARRAY(id##6) + PSMU__IS_ARRAY(id##7))
/* The size of an array's last dimension. */
#define PSMU__ROW_SIZE(id)                                                                \
	(PSMU__IS_ARRAY(id##7) ? sizeof(id##7) : PSMU__IS_ARRAY(id##6) ? sizeof(id##6) :  \
	 PSMU__IS_ARRAY(id##5) ? sizeof(id##5) : PSMU__IS_ARRAY(id##4) ? sizeof(id##4) :  \
	 PSMU__IS_ARRAY(id##3) ? sizeof(id##3) : PSMU__IS_ARRAY(id##2) ? sizeof(id##2) :  \
	 PSMU__IS_ARRAY(id##1) ? sizeof(id##1) : sizeof(id##0))
#define PSMU__LENGTH(array, element) (sizeof(array) / (sizeof(element)))
/* Not a pointer or a union, even if that has a struct's size. */
#define PSMU__IS_STRUCT(type) \
	(__builtin_classify_type(*(type *)0) == __builtin_classify_type(*(struct psmu_layout_field *)0))
#define PSMU__IS_LAYOUT(extra) \
	_Generic(extra, const struct psmu_layout *: 1, struct psmu_layout *: 1, default: 0)

/* Defines @id##0 as @type, each further type with a dimension less, and the array's shape. */
#define PSMU__ANALYSE(id, type, extra, label)                                                   \
	typedef __typeof__(type) id##0;                                                         \
	typedef PSMU__ELEMENT(id##0) id##1;                                                     \
	typedef PSMU__ELEMENT(id##1) id##2;                                                     \
	typedef PSMU__ELEMENT(id##2) id##3;                                                     \
	typedef PSMU__ELEMENT(id##3) id##4;                                                     \
	typedef PSMU__ELEMENT(id##4) id##5;                                                     \
	typedef PSMU__ELEMENT(id##5) id##6;                                                     \
	typedef PSMU__ELEMENT(id##6) id##7;                                                     \
	typedef PSMU__ELEMENT(id##7) id##8;                                                     \
	enum { id##kind = PSMU__TYPE_OF(id##8), id##is_text = (int)id##kind == PSMU_FIELD_TEXT }; \
	_Static_assert((int)id##kind == PSMU_FIELD_STRUCT ?                                     \
			       PSMU__IS_STRUCT(id##8) && PSMU__IS_LAYOUT(extra) : !PSMU__IS_LAYOUT(extra), \
		       label " must be made of bools, numbers or chars; or be a struct, with its layout"); \
	static const size_t id##shape[] = {                                                     \
		PSMU__LENGTH(id##0, id##1), PSMU__LENGTH(id##1, id##2), PSMU__LENGTH(id##2, id##3), \
		PSMU__LENGTH(id##3, id##4), PSMU__LENGTH(id##4, id##5), PSMU__LENGTH(id##5, id##6), \
		PSMU__LENGTH(id##6, id##7), PSMU__LENGTH(id##7, id##8),                         \
	};

/* A struct psmu_layout_field, after PSMU__ANALYSE(). The last dimension of chars is the text's length. */
#define PSMU__FIELD(id, name, offset, extra)                                                    \
	{ name,                                                                                 \
	  _Generic(extra, char *: (extra), const char *: (extra), default: NULL),               \
	  __builtin_choose_expr(PSMU__IS_LAYOUT(extra), extra, NULL),                           \
	  id##shape,                                                                            \
	  offset,                                                                               \
	  id##is_text ? PSMU__ROW_SIZE(id) : sizeof(id##8),                                     \
	  id##kind,                                                                             \
	  PSMU__RANK(id) - (id##is_text && PSMU__IS_ARRAY(id##0)) },

/* Pass 1: a struct of the listed members alone. If one is missing, it differs from the real one. */
#define PSMU__MIRROR(name, type, member, ...) \
	char member[sizeof(((type *)0)->member)] __attribute__((aligned(__alignof__(((type *)0)->member))));
#define PSMU__MIRROR_A(...) PSMU__MIRROR(__VA_ARGS__) PSMU__MIRROR_B
#define PSMU__MIRROR_B(...) PSMU__MIRROR(__VA_ARGS__) PSMU__MIRROR_A
#define PSMU__MIRROR_A_END
#define PSMU__MIRROR_B_END

/* Pass 2: each member's types and shape. */
#define PSMU__TYPES(name, type, member, extra, ...)                                             \
	_Static_assert(offsetof(type, member) == offsetof(struct psmu__##name, member),         \
		       "list all members of " #type " in order: " #member " is out of place");  \
	PSMU__ANALYSE(psmu__##name##__##member##__, ((type *)0)->member, extra, #member)
#define PSMU__TYPES_A(...) PSMU__TYPES(__VA_ARGS__) PSMU__TYPES_B
#define PSMU__TYPES_B(...) PSMU__TYPES(__VA_ARGS__) PSMU__TYPES_A
#define PSMU__TYPES_A_END
#define PSMU__TYPES_B_END

/* Pass 3: the fields. */
#define PSMU__ENTRY(name, type, member, extra, ...) \
	PSMU__FIELD(psmu__##name##__##member##__, #member, offsetof(type, member), extra)
#define PSMU__ENTRY_A(...) PSMU__ENTRY(__VA_ARGS__) PSMU__ENTRY_B
#define PSMU__ENTRY_B(...) PSMU__ENTRY(__VA_ARGS__) PSMU__ENTRY_A
#define PSMU__ENTRY_A_END
#define PSMU__ENTRY_B_END

#define PSMU__DEFINE_LAYOUT(name, type)                            \
	static const struct psmu_layout name __attribute__((unused)) = { \
		sizeof(type), psmu__##name##_fields, PSMU__LENGTH(psmu__##name##_fields, struct psmu_layout_field) }

#define PSMU__LAYOUT(name, type, list)                                                          \
	struct __attribute__((aligned(__alignof__(type)))) psmu__##name {                       \
		PSMU__FOR_EACH(PSMU__MIRROR, list)                                              \
	};                                                                                      \
	_Static_assert(sizeof(type) == sizeof(struct psmu__##name), "list all members of " #type); \
	PSMU__FOR_EACH(PSMU__TYPES, list)                                                       \
	static const struct psmu_layout_field psmu__##name##_fields[] = { PSMU__FOR_EACH(PSMU__ENTRY, list) }; \
	PSMU__DEFINE_LAYOUT(name, type)

#define PSMU__ARRAY_LAYOUT(name, type, extra, ...)                                              \
	PSMU__ANALYSE(psmu__##name##__, type, extra, #type)                                     \
	static const struct psmu_layout_field psmu__##name##_fields[] = {                              \
		PSMU__FIELD(psmu__##name##__, NULL, 0, extra)                                   \
	};                                                                                      \
	PSMU__DEFINE_LAYOUT(name, type)

#endif

/* clang-format on */

#endif /* PSMU_FIELD_LIST_H */
