// SPDX-License-Identifier: MIT
/*
 * The class Port, with read() and write() for the usual values.
 *
 * The subclass supplies _bind(), which calls _configure() once the layout is known; _pack(), for
 * any other value that is written; and the _default of an input without a layout or a writer.
 */
#include "ext.h"

/* A longer copy lets other Python threads run. */
#define MAX_QUICK_BYTES (64 << 10)
/* The largest struct that is filled from a tuple here. */
#define MAX_FLAT_BYTES 512

/**
 * struct port - an input, an output or a parameter
 * @header: Python's
 * @root: its member
 * @port: the library's port, which lasts while @root is open
 * @size: the bytes in its value; 0 until it is configured
 * @number: if its value is one number, a copy of that field; otherwise its type is 0
 * @is_output: it can be written
 * @may_wait: reading it, or writing an output, can wait for another member
 * @is_flat: it is a small struct of numbers, whose dtype has them in the order of their offsets
 * @dtype: of an array that holds its bytes
 * @shape: of that array
 * @unpack: makes the result of read() from that array; None if that is the array itself
 */
struct port {
	PyObject header;
	struct root *root;
	struct psmu_port *port;
	size_t size;
	struct psmu_layout_field number;
	bool is_output;
	bool may_wait;
	bool is_flat;
	PyObject *dtype;
	PyObject *shape;
	PyObject *unpack;
};

static PyObject *numpy_empty, *numpy_ndarray, *numpy_void, *numpy_dtype;
static PyObject *dtype_name, *pack_name, *default_name;

int ports_init(void)
{
	PyObject *numpy = PyImport_ImportModule("numpy");

	if (!numpy)
		return -1;
	numpy_empty = PyObject_GetAttrString(numpy, "empty");
	numpy_ndarray = numpy_empty ? PyObject_GetAttrString(numpy, "ndarray") : NULL;
	numpy_void = numpy_ndarray ? PyObject_GetAttrString(numpy, "void") : NULL;
	numpy_dtype = numpy_void ? PyObject_GetAttrString(numpy, "dtype") : NULL;
	dtype_name = numpy_dtype ? PyUnicode_InternFromString("dtype") : NULL;
	pack_name = dtype_name ? PyUnicode_InternFromString("_pack") : NULL;
	default_name = pack_name ? PyUnicode_InternFromString("_default") : NULL;
	Py_DECREF(numpy);
	return default_name ? 0 : -1;
}

/* ---- The library's calls ---- */

static int attempt_read(struct root *root, struct call *call)
{
	return psmu_port_read(call->object, call->result, call->result_size);
}

static int attempt_write(struct root *root, struct call *call)
{
	return psmu_port_write(call->object, call->arg, call->arg_size);
}

static int attempt_skip(struct root *root, struct call *call)
{
	return psmu_port_skip(call->object);
}

static int attempt_present(struct root *root, struct call *call)
{
	return psmu_port_present(call->object);
}

static int attempt_gone(struct root *root, struct call *call)
{
	return psmu_port_gone(call->object);
}

static int attempt_borrow_read(struct root *root, struct call *call)
{
	return psmu_port_borrow_read(call->object, (const void **)&call->result);
}

static int attempt_borrow_write(struct root *root, struct call *call)
{
	return psmu_port_borrow_write(call->object, &call->result);
}

static int release(struct root *root, void *port)
{
	return psmu_port_release(port);
}

static int finish_read(struct root *root, struct call *call)
{
	return attempt_borrow_read(root, call) ?: psmu_port_release(call->object);
}

static bool is_quick(const struct port *port)
{
	return !port->may_wait && port->size <= MAX_QUICK_BYTES;
}

static int read_bytes(struct port *port, void *value, size_t size)
{
	return root_run(port->root, &(struct call){ .attempt = attempt_read,
						    .finish = finish_read,
						    .object = port->port,
						    .result = value,
						    .result_size = size,
						    .is_quick = is_quick(port) });
}

static PyObject *write_bytes(struct port *port, const void *value, size_t size)
{
	struct call call = { .attempt = attempt_write,
			     .object = port->port,
			     .arg = value,
			     .arg_size = size,
			     .is_quick = is_quick(port) };

	return root_run(port->root, &call) < 0 ? NULL : Py_NewRef(Py_None);
}

static int test_presence(struct port *port)
{
	return root_run(port->root, &(struct call){ .attempt = attempt_present,
						    .finish = attempt_present,
						    .object = port->port,
						    .is_quick = !port->may_wait });
}

/* ---- Reading ---- */

/* Returns 1 once the port is configured, 0 for an input that has no writer yet, or -1. */
static int bind_layout(struct port *port)
{
	PyObject *result;

	if (root_settle(port->root))
		return -1;
	/* This gives 0, or the library's reason why the input cannot be read now. */
	if (!psmu_port_layout(port->port))
		return test_presence(port) < 0 ? -1 : 0;
	result = PyObject_CallMethod(&port->header, "_bind", NULL);
	Py_XDECREF(result);
	if (result && !port->size)
		raise_error(-EINVAL, "the port has not been configured");
	return result && port->size ? 1 : -1;
}

static PyObject *read_array(struct port *port)
{
	PyObject *array = PyObject_CallFunctionObjArgs(numpy_empty, port->shape, port->dtype, NULL);
	PyObject *value = NULL;
	Py_buffer buffer;
	int ret;

	if (array && !PyObject_GetBuffer(array, &buffer, PyBUF_WRITABLE)) {
		ret = read_bytes(port, buffer.buf, buffer.len);
		PyBuffer_Release(&buffer);
		if (!ret && port->unpack == Py_None)
			return array;
		if (!ret)
			value = PyObject_CallFunctionObjArgs(port->unpack, array, NULL);
	}
	Py_XDECREF(array);
	return value;
}

static PyObject *port_read(struct port *port, PyObject *unused)
{
	int ret = port->size ? 1 : bind_layout(port);
	union number number;

	if (ret <= 0)
		return ret ? NULL : PyObject_GetAttr(&port->header, default_name);
	if (!port->number.type)
		return read_array(port);
	if (read_bytes(port, &number, port->size))
		return NULL;
	return number_to_python(port->number.type, &number);
}

static PyObject *port_present(struct port *port, PyObject *unused)
{
	int ret = test_presence(port);

	return ret < 0 ? NULL : PyBool_FromLong(ret);
}

static PyObject *port_gone(struct port *port, PyObject *unused)
{
	struct call call = { .attempt = attempt_gone, .object = port->port, .is_quick = true };
	int ret = root_run(port->root, &call);

	return ret < 0 ? NULL : PyBool_FromLong(ret);
}

/* Gives None for an input that has neither a layout nor a writer. */
static PyObject *port_borrow(struct port *port, PyObject *unused)
{
	struct call call = { .object = port->port, .is_quick = !port->may_wait };
	int ret = port->size ? 1 : bind_layout(port);

	if (ret <= 0)
		return ret ? NULL : Py_NewRef(Py_None);
	call.attempt = port->is_output ? attempt_borrow_write : attempt_borrow_read;
	call.finish = port->is_output ? NULL : finish_read;
	call.result_size = port->size;
	return root_borrow(port->root, &call, port->is_output, release);
}

/* ---- Writing ---- */

/* The member must be open, since the layout is the library's. */
static bool fill_from_tuple(const struct port *port, PyObject *tuple, char *bytes)
{
	const struct psmu_layout *layout = psmu_port_layout(port->port);
	size_t i;

	if ((size_t)PyTuple_Size(tuple) != layout->nr_fields)
		return false;
	for (i = 0; i < layout->nr_fields; i++) {
		const struct psmu_layout_field *field = &layout->fields[i];

		if (!number_from_python(field, PyTuple_GetItem(tuple, (Py_ssize_t)i),
					bytes + field->offset))
			return false;
	}
	return true;
}

static bool has_shape(const Py_buffer *buffer, PyObject *shape)
{
	int i;

	if (buffer->ndim != PyTuple_Size(shape))
		return false;
	for (i = 0; i < buffer->ndim; i++) {
		if (buffer->shape[i] != PyLong_AsSsize_t(PyTuple_GetItem(shape, i)))
			return false;
	}
	return true;
}

/* Gets the buffer of an array or a record that needs no conversion. Returns false for all else. */
static bool get_exact_buffer(const struct port *port, PyObject *value, Py_buffer *buffer)
{
	PyObject *dtype, *type = (PyObject *)Py_TYPE(value);
	bool is_exact;

	if (type != numpy_ndarray && type != numpy_void)
		return false;
	dtype = PyObject_GetAttr(value, dtype_name);
	is_exact = dtype && PyObject_RichCompareBool(dtype, port->dtype, Py_EQ) > 0 &&
		   !PyObject_GetBuffer(value, buffer, PyBUF_C_CONTIGUOUS);
	Py_XDECREF(dtype);
	if (is_exact && !has_shape(buffer, port->shape)) {
		PyBuffer_Release(buffer);
		is_exact = false;
	}
	PyErr_Clear();
	return is_exact;
}

static PyObject *write_array(struct port *port, PyObject *value)
{
	PyObject *packed, *result;
	Py_buffer buffer;
	int ret;

	if (!get_exact_buffer(port, value, &buffer)) {
		packed = PyObject_CallMethodObjArgs(&port->header, pack_name, value, NULL);
		ret = packed ? PyObject_GetBuffer(packed, &buffer, PyBUF_SIMPLE) : -1;
		Py_XDECREF(packed);
		if (ret)
			return NULL;
	}
	result = write_bytes(port, buffer.buf, buffer.len);
	PyBuffer_Release(&buffer);
	return result;
}

static PyObject *port_write(struct port *port, PyObject *value)
{
	char bytes[MAX_FLAT_BYTES];

	/* The library explains the mistake. */
	if (!port->is_output || !port->size)
		return write_bytes(port, NULL, 0);
	if (port->number.type && number_from_python(&port->number, value, bytes))
		return write_bytes(port, bytes, port->size);
	if (root_check(port->root))
		return NULL;
	if (port->is_flat && PyTuple_Check(value) && fill_from_tuple(port, value, bytes))
		return write_bytes(port, bytes, port->size);
	return write_array(port, value);
}

static PyObject *port_skip(struct port *port, PyObject *unused)
{
	struct call call = { .attempt = attempt_skip, .object = port->port, .is_quick = true };

	return root_run(port->root, &call) < 0 ? NULL : Py_NewRef(Py_None);
}

/* ---- Declaring ---- */

/* Returns the library's port, or NULL with an exception. */
static struct psmu_port *declare(struct root *root, const char *role, const char *name,
				 const struct psmu_layout *layout,
				 const struct psmu_port_opts *opts)
{
	struct psmu_port *port;

	if (root_check(root) || root_check_member(root))
		return NULL;
	if (!strcmp(role, "input"))
		port = psmu_member_input(root->member, name, layout, opts);
	else if (!strcmp(role, "output"))
		port = psmu_member_output(root->member, name, layout, opts);
	else
		port = psmu_member_parameter(root->member, name, layout, opts);
	if (!port)
		root_raise(root, psmu_member_error(root->member));
	return port;
}

/* Port(root, role, name, layout, initial, flags, op). There is no __init__() to skip or to repeat. */
static PyObject *port_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct psmu_port_opts opts = { .size = sizeof(opts) };
	struct psmu_port *declared = NULL;
	PyObject *description, *initial;
	struct built_layout built;
	const char *role, *name;
	struct root *root;
	struct port *port;

	if (!PyArg_ParseTuple(args, "O!ssOOII", root_type, &root, &role, &name, &description,
			      &initial, &opts.flags, &opts.op))
		return NULL;
	if (!layout_from_python(description, &built) &&
	    !take_initial(initial, built.layout, &opts.initial))
		declared = declare(root, role, name, built.layout, &opts);
	layout_free(&built);
	port = declared ? (struct port *)PyType_GenericAlloc(type, 0) : NULL;
	if (!port)
		return NULL;
	port->root = (struct root *)Py_NewRef(&root->header);
	port->port = declared;
	port->is_output = !strcmp(role, "output");
	port->may_wait = strcmp(role, "input") ? opts.op > PSMU_OP_NONE :
						 !(opts.flags & PSMU_PORT_DELAYED);
	return &port->header;
}

static PyObject *port_layout(struct port *port, PyObject *unused)
{
	PyObject *description;
	int collects;

	if (root_check_owner(port->root))
		return NULL;
	/* A finalizer could close the member, and so free the layout. */
	collects = PyGC_Disable();
	description = layout_to_python(psmu_port_layout(port->port));
	if (collects)
		PyGC_Enable();
	return description;
}

/* read() copies bytes into an array of this dtype, so it must not hold pointers. */
static bool is_plain_dtype(PyObject *dtype)
{
	PyObject *has_objects;

	if (!PyObject_TypeCheck(dtype, (PyTypeObject *)numpy_dtype))
		return false;
	has_objects = PyObject_GetAttrString(dtype, "hasobject");
	Py_XDECREF(has_objects);
	return has_objects == Py_False;
}

static bool is_flat(const struct psmu_layout *layout)
{
	size_t i;

	for (i = 0; i < layout->nr_fields; i++) {
		if (!layout->fields[i].name || !is_number(&layout->fields[i]))
			return false;
	}
	return layout->value_size <= MAX_FLAT_BYTES;
}

/* _configure(dtype, shape, unpack, is_in_order) */
static PyObject *port_configure(struct port *port, PyObject *args)
{
	const struct psmu_layout *layout;
	PyObject *dtype, *shape, *unpack;
	int is_in_order;

	if (!PyArg_ParseTuple(args, "OO!Op", &dtype, &PyTuple_Type, &shape, &unpack, &is_in_order))
		return NULL;
	if (!is_plain_dtype(dtype))
		return raise_error(-EINVAL, "a port needs a dtype without objects");
	if (root_check_owner(port->root))
		return NULL;
	layout = psmu_port_layout(port->port);
	if (!layout || port->size)
		Py_RETURN_NONE;
	port->dtype = Py_NewRef(dtype);
	port->shape = Py_NewRef(shape);
	port->unpack = Py_NewRef(unpack);
	port->size = layout->value_size;
	port->is_flat = is_in_order && is_flat(layout);
	if (!layout->fields->name && is_number(layout->fields))
		port->number = *layout->fields;
	Py_RETURN_NONE;
}

static PyObject *port_get_root(struct port *port, void *unused)
{
	return Py_NewRef(&port->root->header);
}

static void port_dealloc(struct port *port)
{
	Py_XDECREF(port->dtype);
	Py_XDECREF(port->shape);
	Py_XDECREF(port->unpack);
	Py_DECREF(&port->root->header);
	object_free(&port->header);
}

static PyMethodDef methods[] = {
	{ "read", AS_FUNCTION(port_read), METH_NOARGS,
	  "read($self, /)\n--\n\n"
	  "Return the value, as a Python number or a numpy copy. An input waits for its writer." },
	{ "write", AS_FUNCTION(port_write), METH_O,
	  "write($self, value, /)\n--\n\n"
	  "Give an output its value for this tick. A value that is refused changes nothing." },
	METHOD("_borrow", port_borrow, METH_NOARGS),
	METHOD("_configure", port_configure, METH_VARARGS),
	METHOD("_layout", port_layout, METH_NOARGS),
	METHOD("_present", port_present, METH_NOARGS),
	METHOD("_gone", port_gone, METH_NOARGS),
	METHOD("_skip", port_skip, METH_NOARGS),
	{},
};

static PyGetSetDef attributes[] = {
	{ .name = "_root", .get = (getter)port_get_root },
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_new, port_new },
	{ Py_tp_dealloc, port_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, attributes },
	{},
};

PyType_Spec port_spec = {
	.name = "psmu._ext.Port",
	.basicsize = sizeof(struct port),
	.flags = BASE_CLASS_FLAGS,
	.slots = slots,
};
