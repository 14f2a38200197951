// SPDX-License-Identifier: MIT
/* Single numbers and bools, without numpy. */
#include "ext.h"

#include <float.h>
#include <math.h>

bool is_number(const struct psmu_layout_field *field)
{
	return !field->rank && field->type <= PSMU_FIELD_F64;
}

PyObject *number_to_python(uint32_t type, const union number *number)
{
	switch (type) {
	case PSMU_FIELD_BOOL:
		return PyBool_FromLong(number->u8);
	case PSMU_FIELD_I8:
		return PyLong_FromLong((int8_t)number->u8);
	case PSMU_FIELD_I16:
		return PyLong_FromLong((int16_t)number->u16);
	case PSMU_FIELD_I32:
		return PyLong_FromLong((int32_t)number->u32);
	case PSMU_FIELD_I64:
		return PyLong_FromLongLong((int64_t)number->u64);
	case PSMU_FIELD_U8:
		return PyLong_FromLong(number->u8);
	case PSMU_FIELD_U16:
		return PyLong_FromLong(number->u16);
	case PSMU_FIELD_U32:
		return PyLong_FromUnsignedLong(number->u32);
	case PSMU_FIELD_U64:
		return PyLong_FromUnsignedLongLong(number->u64);
	case PSMU_FIELD_F32:
		return PyFloat_FromDouble(number->f32);
	default:
		return PyFloat_FromDouble(number->f64);
	}
}

static bool from_real(uint32_t type, double real, union number *number)
{
	if (type == PSMU_FIELD_F64) {
		number->f64 = real;
		return true;
	}
	if (type != PSMU_FIELD_F32 || !(fabs(real) <= FLT_MAX))
		return false;
	number->f32 = (float)real;
	return true;
}

static bool from_integer(const struct psmu_layout_field *field, long long integer,
			 union number *number)
{
	bool is_signed = field->type >= PSMU_FIELD_I8 && field->type <= PSMU_FIELD_I64;
	uint64_t highest = field->type == PSMU_FIELD_BOOL ?
				   1 :
				   UINT64_MAX >> (64 - 8 * field->element_size + is_signed);

	if (field->type >= PSMU_FIELD_F32)
		return from_real(field->type, (double)integer, number);
	if (integer < 0 ? !is_signed || ~(uint64_t)integer > highest : (uint64_t)integer > highest)
		return false;
	if (field->element_size == sizeof(number->u8))
		number->u8 = integer;
	else if (field->element_size == sizeof(number->u16))
		number->u16 = integer;
	else if (field->element_size == sizeof(number->u32))
		number->u32 = integer;
	else
		number->u64 = integer;
	return true;
}

/*
 * Stores a float, an int or a bool that plainly fits @field. Returns false for any other value,
 * which the Python code then converts or refuses. This neither raises nor runs Python code.
 */
bool number_from_python(const struct psmu_layout_field *field, PyObject *value, void *to)
{
	union number number;
	int overflow = 0;
	bool fits;

	if (PyFloat_Check(value))
		fits = from_real(field->type, PyFloat_AsDouble(value), &number);
	else
		fits = PyLong_Check(value) &&
		       from_integer(field, PyLong_AsLongLongAndOverflow(value, &overflow), &number);
	if (!fits || overflow)
		return false;
	memcpy(to, &number, field->element_size);
	return true;
}
