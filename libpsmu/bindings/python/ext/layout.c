// SPDX-License-Identifier: MIT
/*
 * Layouts to and from their description in Python, which is made of tuples:
 *
 *	layout = (value_size, (field, ...))
 *	field = (name, unit, type, element_size, offset, shape, layout or None)
 */
#include "ext.h"

struct layout_block {
	struct layout_block *next;
	max_align_t data[];
};

static void *allocate(struct built_layout *built, size_t size)
{
	struct layout_block *block = calloc(1, sizeof(*block) + size);

	if (!block)
		return PyErr_NoMemory();
	block->next = built->blocks;
	built->blocks = block;
	return block->data;
}

void layout_free(struct built_layout *built)
{
	while (built->blocks) {
		struct layout_block *block = built->blocks;

		built->blocks = block->next;
		free(block);
	}
}

static bool check_tuple(PyObject *object)
{
	if (PyTuple_Check(object))
		return true;
	PyErr_SetString(PyExc_TypeError, "a layout is described by tuples");
	return false;
}

static bool build_shape(struct built_layout *built, PyObject *tuple,
			struct psmu_layout_field *field)
{
	Py_ssize_t i, rank = PyTuple_Size(tuple);
	size_t *shape;

	if (rank > PSMU_MAX_RANK)
		return raise_error(-EINVAL, "an array has more than %d dimensions", PSMU_MAX_RANK);
	if (!rank)
		return true;
	shape = allocate(built, rank * sizeof(*shape));
	for (i = 0; !PyErr_Occurred() && i < rank; i++)
		shape[i] = PyLong_AsSize_t(PyTuple_GetItem(tuple, i));
	field->shape = shape;
	field->rank = rank;
	return !PyErr_Occurred();
}

static struct psmu_layout *build(struct built_layout *built, PyObject *description,
				 unsigned int depth);

static bool build_field(struct built_layout *built, PyObject *description,
			struct psmu_layout_field *field, unsigned int depth)
{
	PyObject *shape, *inner;

	if (!check_tuple(description) ||
	    !PyArg_ParseTuple(description, "zzInnO!O", &field->name, &field->unit, &field->type,
			      &field->element_size, &field->offset, &PyTuple_Type, &shape,
			      &inner) ||
	    !build_shape(built, shape, field))
		return false;
	if (inner != Py_None)
		field->layout = build(built, inner, depth + 1);
	return inner == Py_None || field->layout;
}

/* The library checks the limits exactly. Here they only bound the stack and the time. */
static struct psmu_layout *build(struct built_layout *built, PyObject *description,
				 unsigned int depth)
{
	struct psmu_layout *layout;
	struct psmu_layout_field *fields;
	Py_ssize_t i, size, count;
	PyObject *tuple;

	if (!check_tuple(description) ||
	    !PyArg_ParseTuple(description, "nO!", &size, &PyTuple_Type, &tuple))
		return NULL;
	count = PyTuple_Size(tuple);
	built->nr_fields += count;
	if (depth > PSMU_MAX_NESTING || built->nr_fields > PSMU_MAX_FIELDS + 1) {
		raise_error(-EINVAL, "the layout has too many fields, or is nested too deeply");
		return NULL;
	}
	layout = allocate(built, sizeof(*layout) + count * sizeof(*fields));
	if (!layout)
		return NULL;
	fields = (struct psmu_layout_field *)(layout + 1);
	*layout = (struct psmu_layout){ size, fields, count };
	for (i = 0; i < count; i++) {
		if (!build_field(built, PyTuple_GetItem(tuple, i), &fields[i], depth))
			return NULL;
	}
	return layout;
}

/* None gives no layout. Returns 0 or -1; call layout_free() in either case. */
int layout_from_python(PyObject *description, struct built_layout *built)
{
	*built = (struct built_layout){};
	if (description == Py_None)
		return 0;
	built->layout = build(built, description, 0);
	return built->layout ? 0 : -1;
}

/* @bytes is None, or one value with @layout. Returns 0 or -1. */
int take_initial(PyObject *bytes, const struct psmu_layout *layout, const void **initial)
{
	if (bytes == Py_None)
		return 0;
	if (layout && PyBytes_Check(bytes) && (size_t)PyBytes_Size(bytes) == layout->value_size) {
		*initial = PyBytes_AsString(bytes);
		return 0;
	}
	raise_error(-EINVAL, "the initial value is not the bytes of one value");
	return -1;
}

PyObject *check_layout(PyObject *module, PyObject *description)
{
	struct built_layout built;
	int ret = layout_from_python(description, &built);

	if (!ret && (ret = psmu_layout_check(built.layout)))
		raise_last_error(ret);
	layout_free(&built);
	return ret ? NULL : Py_NewRef(Py_None);
}

/* Puts @item into a new tuple, and takes over both references. Returns the tuple, or NULL. */
static PyObject *fill(PyObject *tuple, size_t index, PyObject *item)
{
	if (!item || PyTuple_SetItem(tuple, (Py_ssize_t)index, item))
		Py_CLEAR(tuple);
	return tuple;
}

static PyObject *field_to_python(const struct psmu_layout_field *field)
{
	PyObject *shape = PyTuple_New(field->rank);
	size_t i;

	for (i = 0; shape && i < field->rank; i++)
		shape = fill(shape, i, PyLong_FromSize_t(field->shape[i]));
	if (!shape)
		return NULL;
	return Py_BuildValue("NNInnNN", text_to_python(field->name), text_to_python(field->unit),
			     field->type, field->element_size, field->offset, shape,
			     layout_to_python(field->layout));
}

/* NULL gives None. */
PyObject *layout_to_python(const struct psmu_layout *layout)
{
	PyObject *fields;
	size_t i;

	if (!layout)
		Py_RETURN_NONE;
	fields = PyTuple_New((Py_ssize_t)layout->nr_fields);
	for (i = 0; fields && i < layout->nr_fields; i++)
		fields = fill(fields, i, field_to_python(&layout->fields[i]));
	return fields ? Py_BuildValue("nN", layout->value_size, fields) : NULL;
}
