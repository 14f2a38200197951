// SPDX-License-Identifier: MIT
/* The class Variable: one of a built-in type, with explicit bookings. Its values are bytes here. */
#include "ext.h"

#include <psmu/borrow.h>
#include <psmu/containers.h>

/* The library's variable lasts while @root is open, since Python cannot destroy it. */
struct variable {
	PyObject header;
	struct root *root;
	struct psmu_var *var;
};

static int attempt_call(struct root *root, struct call *call)
{
	return psmu_call(root->thread, call->object, call->method, call->arg, call->arg_size,
			 call->result, call->result_size);
}

static int attempt_borrow(struct root *root, struct call *call)
{
	return psmu_borrow(root->thread, call->object, call->method, &call->result,
			   &call->result_size);
}

/* The method does not run, so a pop that was cancelled has taken nothing. */
static int finish_call(struct root *root, struct call *call)
{
	return psmu_wait(root->thread, call->object, call->method);
}

static int attempt_await(struct root *root, struct call *call)
{
	return psmu_await(root->thread, call->object, call->count);
}

static int release(struct root *root, void *var)
{
	return psmu_release(root->thread, var);
}

/* _call(method, argument, result_size) gives the method's own result, and a bytearray. */
static PyObject *variable_call(struct variable *variable, PyObject *args)
{
	struct call call = { .attempt = attempt_call,
			     .finish = finish_call,
			     .object = variable->var };
	PyObject *result;
	Py_ssize_t size;
	Py_buffer arg;
	int ret = -1;

	if (!PyArg_ParseTuple(args, "iy*n", &call.method, &arg, &size))
		return NULL;
	result = PyByteArray_FromStringAndSize(NULL, 0);
	if (result && !PyByteArray_Resize(result, size > 0 ? size : 0)) {
		call.arg = arg.buf;
		call.arg_size = arg.len;
		call.result = PyByteArray_AsString(result);
		call.result_size = PyByteArray_Size(result);
		ret = root_run(variable->root, &call);
	}
	PyBuffer_Release(&arg);
	if (ret >= 0)
		return Py_BuildValue("iN", ret, result);
	Py_XDECREF(result);
	return NULL;
}

static PyObject *variable_borrow(struct variable *variable, PyObject *args)
{
	struct call call = { .attempt = attempt_borrow,
			     .finish = finish_call,
			     .object = variable->var };
	bool only_reads;

	if (!PyArg_ParseTuple(args, "i", &call.method))
		return NULL;
	only_reads = call.method == PSMU_READ || call.method == PSMU_LAST ||
		     call.method == PSMU_TAKE || call.method == PSMU_POP;
	return root_borrow(variable->root, &call, !only_reads, release);
}

static PyObject *variable_await(struct variable *variable, PyObject *args)
{
	struct call call = { .attempt = attempt_await,
			     .finish = attempt_await,
			     .object = variable->var };
	int ret;

	if (!PyArg_ParseTuple(args, "K", &call.count) || root_check_owner(variable->root))
		return NULL;
	if (variable->root->member)
		return raise_error(-EINVAL, "a member with ports goes on only by its ticks()");
	ret = root_run(variable->root, &call);
	return ret < 0 ? NULL : PyBool_FromLong(ret);
}

/* _book(method, count, is_for_this_tick) */
static PyObject *variable_book(struct variable *variable, PyObject *args)
{
	struct root *root = variable->root;
	int method, is_for_this_tick;
	unsigned int count;

	if (!PyArg_ParseTuple(args, "iIp", &method, &count, &is_for_this_tick) || root_settle(root))
		return NULL;
	if (is_for_this_tick)
		return none_or_raise(root, psmu_rebook(root->thread, variable->var, method, count));
	return none_or_raise(root, psmu_predict(root->thread, variable->var, method, count));
}

static const struct psmu_type *find_type(const char *name)
{
	static const struct {
		const char *name;
		const struct psmu_type *(*get)(void);
	} types[] = {
		{ "var", psmu_type_var },	  { "reg", psmu_type_reg },
		{ "signal", psmu_type_signal },	  { "mvar", psmu_type_mvar },
		{ "ivar", psmu_type_ivar },	  { "fifo", psmu_type_fifo },
		{ "counter", psmu_type_counter }, { "event", psmu_type_event },
		{ "set", psmu_type_set },	  { "map", psmu_type_map },
	};
	size_t i;

	for (i = 0; i < sizeof(types) / sizeof(*types); i++) {
		if (!strcmp(name, types[i].name))
			return types[i].get();
	}
	return NULL;
}

/* Returns the library's variable, or NULL with an exception. */
static struct psmu_var *obtain(struct root *root, const char *verb, const char *name,
			       const struct psmu_type *type, const struct psmu_var_opts *opts)
{
	struct psmu_var *var;
	int ret;

	if (root_settle(root))
		return NULL;
	if (!strcmp(verb, "declare"))
		ret = psmu_var_declare(root->thread, name, type, opts, &var);
	else if (!strcmp(verb, "create"))
		ret = psmu_var_create(root->thread, name, type, opts, &var);
	else
		ret = psmu_var_open(root->thread, name, type, opts, &var);
	if (ret)
		root_raise(root, ret);
	return ret ? NULL : var;
}

/* Variable(root, verb, name, type, layout, initial, capacity, kind, op, flags, key_size) */
static PyObject *variable_new(PyTypeObject *class, PyObject *args, PyObject *keywords)
{
	struct psmu_var_opts opts = { .size = sizeof(opts) };
	PyObject *description, *initial;
	const char *verb, *name, *type;
	struct psmu_var *var = NULL;
	struct built_layout built;
	struct variable *variable;
	struct root *root;

	if (!PyArg_ParseTuple(args, "O!sssOOnIIII", root_type, &root, &verb, &name, &type,
			      &description, &initial, &opts.capacity, &opts.kind, &opts.op,
			      &opts.flags, &opts.key_size))
		return NULL;
	if (!layout_from_python(description, &built) &&
	    !take_initial(initial, built.layout, &opts.initial)) {
		opts.layout = built.layout;
		var = obtain(root, verb, name, find_type(type), &opts);
	}
	layout_free(&built);
	variable = var ? (struct variable *)PyType_GenericAlloc(class, 0) : NULL;
	if (!variable)
		return NULL;
	variable->root = (struct root *)Py_NewRef(&root->header);
	variable->var = var;
	return &variable->header;
}

static PyObject *variable_get_root(struct variable *variable, void *unused)
{
	return Py_NewRef(&variable->root->header);
}

static void variable_dealloc(struct variable *variable)
{
	Py_DECREF(&variable->root->header);
	object_free(&variable->header);
}

static PyMethodDef methods[] = {
	METHOD("_await", variable_await, METH_VARARGS),
	METHOD("_book", variable_book, METH_VARARGS),
	METHOD("_borrow", variable_borrow, METH_VARARGS),
	METHOD("_call", variable_call, METH_VARARGS),
	{},
};

static PyGetSetDef attributes[] = {
	{ .name = "_root", .get = (getter)variable_get_root },
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_new, variable_new },
	{ Py_tp_dealloc, variable_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, attributes },
	{},
};

PyType_Spec variable_spec = {
	.name = "psmu._ext.Variable",
	.basicsize = sizeof(struct variable),
	.flags = BASE_CLASS_FLAGS,
	.slots = slots,
};
